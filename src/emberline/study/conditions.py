"""What each bus asks for and can give, period by period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.study.arrays import Floats, Ints
from emberline.study.study import Study


@dataclass(frozen=True, eq=False)
class Conditions:
    """MW by bus, with or without a leading axis of periods.

    A negative load is supply that may be curtailed, and never demand.
    """

    demand: Floats
    least_supply: Floats
    most_supply: Floats

    def __getitem__(self, period: int | Ints) -> Conditions:
        return Conditions(self.demand[period], self.least_supply[period], self.most_supply[period])

    def mean(self, hours: Floats) -> Conditions:
        weight = hours / hours.sum()
        return Conditions(weight @ self.demand, weight @ self.least_supply, weight @ self.most_supply)


def conditions_of(study: Study, periods: Ints) -> Conditions:
    units, availability = study.grid.generators, study.load.availability
    load = study.load.mw.at(periods)
    most = units.maximum * (np.ones((len(periods), 1)) if availability is None else availability.at(periods))

    def by_bus(output: Floats) -> Floats:
        return np.array([np.bincount(units.bus, row, load.shape[1]) for row in output], dtype=float)

    return Conditions(
        demand=load.clip(min=0),
        least_supply=by_bus(np.minimum(units.minimum, most)),
        most_supply=by_bus(most) - load.clip(max=0),
    )
