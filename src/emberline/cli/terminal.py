"""Printing text, tables and progress. Users' text stays text, with no markup or control characters."""

from __future__ import annotations

import math
import re
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from emberline.cli import process
from emberline.reporting import formats as fmt
from emberline.runs.monitor import Monitor

if TYPE_CHECKING:
    from emberline.reporting import blocks
    from emberline.results.plan import Plan
    from emberline.solving import Progress
    from emberline.study import Study

_COLUMN_GAP, _HEADING_WIDTH = 2, 9  # characters
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LINES = 2.0
_SECONDS_OF_SILENCE = 30.0


def console(*, stderr: bool = False) -> Console:
    on_screen = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=None if on_screen else 160
    )


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROL.sub(" ", str(text)), style=style)


def say(text: str = "", style: str = "") -> None:
    console().print(plain(text, style), soft_wrap=True)


def show_error(text: str) -> None:
    console(stderr=True).print(Text("Error: ", style="bold red") + plain(text), soft_wrap=True)


def show_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], *, text: int = 1
) -> None:
    """The first `text` columns are words, and the rest are figures.

    A table that is too wide for the screen is shown in parts, each of which repeats the first column.
    """
    screen, cells = console(), [[plain(cell) for cell in row] for row in rows]
    widths = [
        max([0, *map(cell_len, header.split("\n")), *(row[at].cell_len for row in cells)]) + _COLUMN_GAP
        for at, header in enumerate(headers)
    ]
    parts = [[0]]
    for at in range(1, len(headers)):
        fits = sum(widths[each] for each in [*parts[-1], at]) <= screen.width + _COLUMN_GAP
        if not fits and len(parts[-1]) > 1:
            parts.append([0])
        parts[-1].append(at)
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        table.show_header = any(headers)
        for at in part:
            table.add_column(plain(headers[at]), justify="left" if at < text else "right", overflow="fold")
        for row in cells:
            table.add_row(*(row[at] for at in part))
        say()
        say(title if part is parts[0] else f"{title} (continued)", "bold")
        screen.print(table)


def show_blocks(*shown: blocks.Block, omit: tuple[str, ...] = ()) -> None:
    """Print the report's sentences and tables, without the columns whose keys start with any of `omit`."""
    from emberline.reporting import blocks

    for block in shown:
        if isinstance(block, blocks.Text):
            say(block.text)
        elif isinstance(block, blocks.Facts):
            say("\n".join(text for _, text in block.items))
        elif isinstance(block, blocks.Table):
            columns = [each for each in block.columns if not each.key.startswith(omit)]
            headers = ["\n".join(_heading_lines(each)) for each in columns]
            rows = ([_cell_text(each, row) for each in columns] for row in block.records())
            text = next((at for at, each in enumerate(columns) if each.numeric), len(columns))
            show_table(block.title, headers, rows, text=text)


def _heading_lines(column: blocks.Column) -> list[str]:
    width = max(_HEADING_WIDTH, len(column.unit) + 3)  # the unit, in brackets, takes about that room anyway
    lines = textwrap.wrap(column.heading, width, break_long_words=False, break_on_hyphens=False)
    return [*lines, f"({column.unit})"] if column.unit else lines


def _cell_text(column: blocks.Column, row: blocks.Row) -> str:
    """The detail beneath a name is kept. That beneath a figure is left to the report, for want of room."""
    cell = column.cell(row)
    return f"{cell.text} ({cell.detail})" if cell.detail and not column.numeric else cell.text


# Status lines and `check` use a fixed number of decimals, where the report's formats vary theirs.
def percent(fraction: float | None, digits: int = 3) -> str:
    if fraction is None or math.isnan(fraction):
        return "-"
    return f"{abs(fraction) if abs(fraction) < 1e-12 else fraction:.{digits}%}"


def money(millions: float) -> str:
    return fmt.short_money(millions) if abs(millions) >= 999.95 else f"${millions:,.1f}M"


class Display(Monitor):
    """Progress on standard error: live bars on a terminal, and plain lines in a log."""

    def __init__(self) -> None:
        self.stop = process.stop
        self.console = console(stderr=True)
        self._stage, self._total = "", 0
        self._ended: set[str] = set()
        self._running: dict[str, str] = {}
        self._logged: dict[str, tuple[float, str]] = {}
        self._spinner = Spinner("dots")

    def seconds_used(self) -> float:
        return time.monotonic() - process.started

    def on_study(self, study: Study) -> None:
        self._stage = ""
        self._print(study.name, "bold")
        if study.note:
            self._print(f"Note: {study.note}")
        for warning in study.warnings:
            self.on_notice(warning)

    def on_stage(self, text: str) -> None:
        if text != self._stage and not self.console.is_terminal:
            self._print(text)
        self._stage = text

    def on_notice(self, text: str) -> None:
        self._print(f"Warning: {text}", "yellow")

    def on_runs(self, count: int) -> None:
        self._total = count

    def on_progress(self, run: str, progress: Progress) -> None:
        figures = _figures(progress.objective, progress.bound, progress.gap, progress.in_millions)
        line = f"{_run_name(run)}  {figures}  {progress.seconds:.0f} s  {progress.stage}"
        self._stage, self._running[run] = "", line
        self._ended.discard(run)
        when, before = self._logged.setdefault(run, (time.monotonic(), ""))
        wait = _SECONDS_OF_SILENCE if figures == before else _SECONDS_BETWEEN_LINES
        if not self.console.is_terminal and time.monotonic() - when >= wait:
            self._logged[run] = time.monotonic(), figures
            self._print(self._running[run])

    def on_result(self, run: str, plan: Plan | None, status: str) -> None:
        self._running.pop(run, None)
        self._ended.add(run)
        parts = [f"[{len(self._ended)}/{self._total}]"] if len(self._ended) <= self._total else []
        parts.append(_run_name(run, plan))
        if plan is not None:
            seconds = plan.provenance.get("seconds", 0)
            parts += [
                _figures(plan.objective, plan.bound, plan.gap, plan.problem.in_millions),
                f"{seconds:.1f} s",
            ]
        self._print("  ".join([*parts, status.replace("_", " ")]))

    def render(self) -> RenderableType:
        clock = f"{self.seconds_used():.0f} s in all"
        top = Table.grid(padding=(0, 1))
        if self._total:
            done = min(len(self._ended), self._total)
            bar = ProgressBar(total=self._total, completed=done, width=30)
            top.add_row(self._spinner, bar, plain(f"{done}/{self._total} runs, {clock}  {self._stage}"))
        else:
            top.add_row(self._spinner, plain(f"{clock}  {self._stage}"))
        return Group(*(plain(line) for line in list(self._running.values())), top)

    def _print(self, text: str, style: str = "") -> None:
        self.console.print(plain(text, style), soft_wrap=True)


@contextmanager
def watching() -> Iterator[Display]:
    """While this is open, a signal lets the run save its best plan before it ends."""
    display = Display()
    live = Live(console=display.console, get_renderable=display.render, transient=True, redirect_stdout=False)
    if display.console.is_terminal:
        live.start()
    process.solving.set()
    try:
        yield display
    except KeyboardInterrupt:
        display.on_notice("Stopped before there was a plan to save.")
        raise
    finally:
        live.stop()


def _run_name(run: str, plan: Plan | None = None) -> str:
    from emberline.reporting import words

    return words.plan_name(plan) if plan and plan.list_name else words.model_name(run)


def _figures(objective: float | None, bound: float, gap: float | None, in_millions: bool) -> str:
    least = fmt.objective(bound, in_millions, math.floor)
    if objective is None or gap is None:
        return f"best -  bound {least}  gap -"
    dollars = f" ({fmt.short_money(max(objective - bound, 0.0), rounding=math.ceil)})" * in_millions
    return f"best {fmt.objective(objective, in_millions)}  bound {least}  gap {fmt.gap(gap)}{dollars}"
