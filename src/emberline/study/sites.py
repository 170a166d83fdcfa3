"""Local supply that a plan may build at buses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from emberline.study.arrays import Floats, Frozen, Ints

SiteKind = Literal["generator", "solar", "battery"]
UNLIMITED = 10**9
"""The `most_units` of a bus where only the budget is a limit."""


@dataclass(frozen=True, eq=False)
class Site(Frozen):
    """Whole units, each of `unit_mw` and of `cost` millions of dollars, which is above 0.

    `most_units` is by bus, and 0 where none may go. `availability` is the part of `unit_mw` that can run in
    each period: all of it, but for solar. A battery stores `unit_mw * hours`, and keeps `efficiency` of the
    energy on the way in and again on the way out. `life_years` and `upkeep` are None where it has none.
    """

    name: str
    kind: SiteKind
    unit_mw: float
    cost: float
    most_units: Ints
    availability: Floats
    hours: float = 0.0
    efficiency: float = 1.0
    life_years: float | None = None
    upkeep: float | None = None

    def most_within(self, budget: float) -> Ints:
        """By bus, the most units that are allowed and that this much could buy."""
        return np.minimum(self.most_units, int(min(budget / self.cost * (1 + 1e-9), UNLIMITED)))
