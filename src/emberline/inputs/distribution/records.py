"""The study file's `[outages]` table, and the rows that both forms of its record are read into."""

from __future__ import annotations

from dataclasses import dataclass

from pydantic import Field

from emberline.inputs.sources import Section
from emberline.study import Floats, Ints, Unmatched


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
