"""The study file's `[outages]` table, and the rows that both forms of its record are read into."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import Field

from emberline.inputs.sources import Section
from emberline.inputs.table import Table
from emberline.inputs.text import listing
from emberline.study import Floats, Ints, Mask, Unmatched

_LONGEST_DAYS = 10


class OutagesSection(Section):
    table: str
    utility: str | None = None
    renamed: dict[str, str] = Field(default_factory=dict)


@dataclass(frozen=True)
class Records:
    """The shutoffs within the horizon. `day` is a position in it; a segment may have several on a day."""

    day: Ints
    segment: Ints
    customers: Floats
    hours: Floats
    unmatched: tuple[Unmatched, ...] = ()


def overlong(table: Table, used: Mask, hours: Floats) -> list[str]:
    """A warning for shutoffs so long that their duration is probably a mistake."""
    if not (rows := table.rows[used & (hours > 24 * _LONGEST_DAYS)]).size:
        return []
    return [
        f"{table.where}, row {listing(rows)}: off for over {_LONGEST_DAYS} days, and counted as recorded. "
        "Check for minutes given as hours, or a slip in a date."
    ]
