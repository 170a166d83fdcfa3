"""A radial distribution network, and the shutoffs that were recorded on it."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

from emberline.study.arrays import Floats, Frozen, Ints


@dataclass(frozen=True, eq=False)
class Segments(Frozen):
    """Segment `k` is branch `k` and bus `k` of the grid. The one further bus, the last, is the source.

    `parent` is the segment that feeds each, or -1 for the source; it may come later in the order.
    With `in_customer_hours`, a bus's load is its customers, so every MW of the study is a customer and
    every MWh a customer-hour. Without `placed` there are no coordinates, and the grid has zeros for them.
    `switches` names, for each segment of a feeder, those that cut it off: none for one at a source.
    """

    name: tuple[str, ...]
    parent: Ints
    customers: Floats
    in_customer_hours: bool
    placed: bool
    switches: tuple[tuple[str, ...], ...] = ()
    yearly_risk: Floats | None = None

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class Unmatched(Frozen):
    """A circuit of the record that is not among the segments, with its rows in the file.

    `share` is its part of all the customer-hours that the utility recorded in the horizon.
    """

    name: str
    rows: tuple[int, ...]
    customer_hours: float
    share: float


@dataclass(frozen=True, eq=False)
class Outages(Frozen):
    """Segment `segment[k]` was off on `Risk.days[day[k]]`, and lost `customer_hours[k]`, before any weight.

    Each pair comes once, by day and then segment. One that lost nothing was still off, for those below it.
    `horizon` has every day, with a shutoff or not, and `weights` how many days each stands for.
    """

    day: Ints
    segment: Ints
    customer_hours: Floats
    horizon: tuple[date, ...]
    weights: Floats
    unmatched: tuple[Unmatched, ...] = ()
