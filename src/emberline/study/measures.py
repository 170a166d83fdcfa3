"""The ways to treat a line, other than burying it."""

from __future__ import annotations

from dataclasses import dataclass

from emberline.study.arrays import Floats, Frozen, Mask


@dataclass(frozen=True, eq=False)
class Measure(Frozen):
    """A treated branch keeps `1 - risk_removed` of its risk.

    `cost`, in millions of dollars, and `allowed` have one entry per branch. `life_years` and `upkeep`
    are None where the measure has none of its own. `outages_removed` is the part of a segment's
    recorded customer-hours that it prevents.
    """

    name: str
    cost: Floats
    risk_removed: float
    allowed: Mask
    life_years: float | None = None
    upkeep: float | None = None
    outages_removed: float = 0.0
