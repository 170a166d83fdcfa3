"""What a report is made of. The page and the exports are both made from these records."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from emberline.reporting.figures import Picture

Row = Mapping[str, Any]
Tags = Mapping[str, str | float]

_MOST_SHOWN, _MOST_LINKED = 250, 2000


@dataclass(frozen=True)
class Cell:
    """`detail` is a second, smaller line."""

    text: str
    detail: str = ""
    flagged: bool = False


@dataclass(frozen=True)
class Column:
    heading: str
    show: Callable[[Row], str | Cell]
    unit: str = ""
    numeric: bool = True

    def cell(self, row: Row) -> Cell:
        shown = self.show(row)
        return Cell(shown) if isinstance(shown, str) else shown


def column(heading: str, key: str, form: Callable[[Any], str], unit: str = "") -> Column:
    return Column(heading, lambda row: form(row[key]), unit)


def text_column(heading: str, key: str, form: Callable[[Any], str] = str) -> Column:
    return Column(heading, lambda row: form(row[key]), numeric=False)


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is what is exported. The page shows its rows, or `rows` where they are given.

    To keep the page small, it shows only the first rows of a long table, and holds no file of a huge one.
    """

    name: str
    title: str
    caption: str
    frame: pd.DataFrame
    columns: Sequence[Column]
    rows: Sequence[Row] | None = None
    folded: bool = False

    @property
    def cells(self) -> list[list[Cell]]:
        rows = self.frame.head(_MOST_SHOWN).to_dict("records") if self.rows is None else self.rows
        return [[each.cell(row) for each in self.columns] for row in rows[:_MOST_SHOWN]]

    @property
    def length(self) -> int:
        return len(self.frame if self.rows is None else self.rows)

    @property
    def is_linked(self) -> bool:
        return len(self.frame) <= _MOST_LINKED


@dataclass(frozen=True, eq=False)
class Chart:
    """Nothing is drawn until the chart is shown or saved."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Picture]


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "absent", "caution"] = "plain"


@dataclass(frozen=True)
class Facts:
    """Pairs of a short heading and what is said under it."""

    items: Sequence[tuple[str, str]]
    title: str = ""
    style: Literal["opening", "findings", "terms"] = "terms"


@dataclass(frozen=True)
class Headlines:
    """Large figures: a heading, the figure and a line beneath it."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Map:
    """The place of the interactive map."""


@dataclass(frozen=True)
class Option:
    """`tags` become leading columns of its exported tables and parts of its figures' file names."""

    key: str
    tags: Tags
    blocks: Sequence[Block]
    title: str = ""


@dataclass(frozen=True)
class Switch:
    """Shows the option that the reader has chosen, or `otherwise` where there is none.

    One by group or site has a menu of its own, of its options' titles.
    """

    by: Literal["plan", "model", "budget", "group", "site"]
    options: Sequence[Option]
    otherwise: str = ""


Block = Table | Chart | Text | Facts | Headlines | Map | Switch


@dataclass(frozen=True)
class Section:
    anchor: str
    short: str
    title: str
    blocks: Sequence[Block]


def leaves(blocks: Sequence[Block], tags: Tags | None = None) -> Iterator[tuple[Block, Tags]]:
    """Every block under every option, with the tags of the options above it."""
    for block in blocks:
        if isinstance(block, Switch):
            for option in block.options:
                yield from leaves(option.blocks, {**(tags or {}), **option.tags})
        else:
            yield block, tags or {}
