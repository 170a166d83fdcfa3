"""The user's terms for setting a plan's cost against its benefit."""

from __future__ import annotations

from dataclasses import dataclass

from emberline.study.arrays import Frozen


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

    @property
    def value_of_shed(self) -> float | None:
        """Dollars for one unit of the study's shed, where the study says."""
        return self.value_of_customer_hour if self.value_of_lost_load is None else self.value_of_lost_load
