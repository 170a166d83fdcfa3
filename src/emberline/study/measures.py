"""What a plan may buy, where it may, and on what terms its cost is set against its benefit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Literal

import numpy as np

from emberline.study.arrays import Floats, Frozen, Ints, Mask

SiteKind = Literal["generator", "solar", "battery"]
UNLIMITED = 10**9
"""The `most_units` of a bus where only the budget is a limit."""

ByRecord = float | tuple[float, ...]
"""One figure for all of a study's outage records, or one for each in their order."""


@dataclass(frozen=True, eq=False)
class Measure(Frozen):
    """A way to treat a line, other than burying it. A treated branch keeps `1 - risk_removed` of its risk.

    `cost`, in millions of dollars, and `allowed` have one entry per branch. `life_years` and `upkeep`
    are None where the measure has none of its own. `outages_removed` is the part of a segment's
    recorded customer-hours that it prevents, and is negative where it adds some. A measure that `combines`
    others has their joint cost and effects here, and is repaid over their lives.
    """

    name: str
    cost: Floats
    risk_removed: float
    allowed: Mask
    life_years: float | None = None
    upkeep: float | None = None
    outages_removed: ByRecord = 0.0
    combines: tuple[str, ...] = ()


def combined_effects(parts: Sequence[Measure]) -> tuple[float, ByRecord]:
    """The `risk_removed` and `outages_removed` of these measures at once: what they leave multiplies."""
    left = np.prod(np.broadcast_arrays(*(1 - np.array(part.outages_removed) for part in parts)), axis=0)
    outages = tuple((1 - left).tolist()) if left.ndim else float(1 - left)
    return 1 - prod(1 - part.risk_removed for part in parts), outages


@dataclass(frozen=True, eq=False)
class LineRules(Frozen):
    """One flag per branch for each thing that the planner has settled."""

    already_buried: Mask
    must_bury: Mask
    never_bury: Mask
    never_off: Mask

    @classmethod
    def none(cls, branches: int) -> LineRules:
        return cls(*(np.zeros(branches, dtype=bool) for _ in range(4)))


@dataclass(frozen=True, eq=False)
class Site(Frozen):
    """Local supply, built in whole units of `unit_mw` that each `cost` some millions of dollars, above 0.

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


@dataclass(frozen=True, eq=False)
class Economics(Frozen):
    """`horizon_years` is the time that the weighted horizon stands for. Rates are fractions a year.

    `life_years` and `upkeep` hold for burial, and for a measure that has none of its own. Values are in
    dollars, not millions. Of the two for shed, a study has at most the one in the unit of its shed.
    """

    horizon_years: float
    discount_rate: float
    life_years: float
    upkeep: float = 0.0
    value_of_lost_load: float | None = None
    value_of_customer_hour: float | None = None
    value_of_risk: float | None = None
    cost_of_capital: float | None = None
    ratepayers: float | None = None

    @property
    def value_of_shed(self) -> float | None:
        """Dollars for one unit of the study's shed, where the study says."""
        return self.value_of_customer_hour if self.value_of_lost_load is None else self.value_of_lost_load

    @property
    def values_anything(self) -> bool:
        """Whether a plan can have a benefit above 0."""
        return bool(self.value_of_shed or self.value_of_risk)
