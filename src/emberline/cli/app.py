"""The list of commands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option, Typer

import emberline
from emberline.cli import ac_check, download, files, flags, solving
from emberline.cli.terminal import say

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"emberline {emberline.__version__}")
        raise Exit


@app.callback()
def main(
    version: Annotated[bool, Option("--version", callback=_show_version, help="Show the version.")] = False,
    debug: Annotated[
        bool, Option("--debug", help="Show an error's traceback; goes with any command.")
    ] = False,
) -> None:
    """Plan what to bury, treat or build, and which lines to switch off on fire days, with a proven gap."""


_TASKS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start with the fictional example": (solving.demo, files.example),
    "Make plans": (solving.solve, solving.sweep, solving.frontier),
    "Test a plan": (solving.evaluate, solving.backtest, ac_check.ac_check),
    "Pass results on": (files.report, solving.export),
    "Prepare your own study": (files.check, files.prepare),
}
for task, commands in _TASKS.items():
    for command in commands:
        app.command(rich_help_panel=task)(flags.with_groups(command))
app.add_typer(download.app, name="download", rich_help_panel="Prepare your own study")
