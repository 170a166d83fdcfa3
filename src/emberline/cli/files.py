"""The commands that read and write files, and solve nothing."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import emberline
from emberline.cli import flags
from emberline.cli.show_study import show_description
from emberline.cli.terminal import say


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def example(folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")]) -> None:
    """Write the built-in fictional region as a study that you can edit."""
    say(f"Wrote {emberline.write_example(folder)}. The region and its people are fictional.")
    say("Beside it are measures.toml, sites.toml and distribution.toml, which show the other kinds of study.")


def check(study: flags.StudyFile) -> None:
    """Validate a study, and describe its grid, days and people."""
    show_description(emberline.check(study))


def prepare(
    study: flags.StudyFile,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the two tables.")],
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a study's fire risk and people as risk.csv and buses.csv."""
    for path in emberline.prepare(study, out, overwrite=overwrite):
        say(f"Wrote {path}")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A plan, sweep or other results.")],
    note: Annotated[str, Option(metavar="TEXT", help="A line of your own for the top of the page.")] = "",
    tables: Annotated[bool, Option("--tables", help="Also write each table to DIR/tables.")] = False,
    figures: Annotated[FigureFormat | None, Option(help="Also write each figure to DIR/figures.")] = None,
    geojson: Annotated[bool, Option("--geojson", help="Also write each plan to DIR/geojson.")] = False,
) -> None:
    """Write DIR/report.html, which opens in any browser with no network."""
    kind: Any = figures.value if figures else None
    say(f"Wrote {emberline.report(folder, note=note, tables=tables, figures=kind, geojson=geojson)}")
    for name, asked in (("tables", tables), ("figures", figures), ("geojson", geojson)):
        if asked:
            say(f"Wrote {folder / name}")
