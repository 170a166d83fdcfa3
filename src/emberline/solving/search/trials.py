"""A day's topologies, judged on a few periods that stand for it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.day import Day
from emberline.solving.search.controls import Point
from emberline.solving.search.redispatch import Redispatch
from emberline.solving.search.sensitivities import Sensitivities
from emberline.study import Floats, Mask
from emberline.study.power_flow import SingularNetworkError

_BANDS = (1 / 24, 4 / 24, 10 / 24)  # of the periods by load, finest at the peak, where congestion is
_MOST_TOGGLES = 10  # on one factorisation, since each adds a dense row to every LP
_FIRST_SHARE = 0.2  # of the gain that is asked for, which the most promising period must give alone
_PRECISION = 1e-5  # of a period's cost


@dataclass(frozen=True, eq=False)
class Trial:
    """A topology with its sampled periods dispatched. `grid` may be that of a few toggles ago.

    `charge` is what each branch costs by being on, where the objective counts risk.
    """

    off: Mask
    grid: Sensitivities
    periods: list[Redispatch]
    hours: Floats
    charge: Floats

    @classmethod
    def of(cls, day: Day, off: Mask, weights: Floats, charge: Floats) -> Trial | None:
        """None where the topology cannot be solved, so that the search passes it by."""
        order, grid = day.by_load, day.study.grid
        bands = np.split(order, np.unique(np.ceil(np.array(_BANDS) * len(order)).astype(int)))
        bands = [band for band in bands if len(band)]
        if (lp := day.lp(off)) is not None:
            with suppress(SolverFailure):
                means = (day.conditions[band].mean(day.hours[band]) for band in bands)
                points = [Point.of(grid, now, weights, lp.solve(now, weights, prove=False)) for now in means]
                hours = np.array([day.hours[band].sum() for band in bands])
                return _factorised(Sensitivities(grid, off), points, hours, charge, np.zeros_like(off))
        return None

    @property
    def cost(self) -> float:
        return float(self.hours @ [period.point.cost for period in self.periods] + self.charge @ ~self.off)

    def toggled(self, line: int, below: float, promise: Floats | None = None) -> Trial | None:
        """With this branch toggled, if that costs less than `below`. `promise` is by period."""
        if self.off[line] != self.grid.off[line]:
            fresh = self.refactorised()
            return fresh and fresh.toggled(line, below, promise)
        periods, spare = (
            list(self.periods),
            below - self.cost + self.charge[line] * (-1 if self.off[line] else 1),
        )
        order = np.arange(len(periods)) if promise is None else np.argsort(-promise, kind="stable")
        for place in order.tolist():
            before, hours = periods[place].point.cost, self.hours[place]
            allowed = spare if spare > 0 or place == order[-1] else spare * _FIRST_SHARE
            try:
                found = periods[place].toggled(line, before + allowed / hours)
            except SolverFailure:
                return None
            if found is None:
                return None
            periods[place], spare = found, spare - hours * (found.point.cost - before)
        return replace(self, off=self.off ^ (np.arange(len(self.off)) == line), periods=periods)

    def settled(self) -> Trial | None:
        """Ready for further toggles. One that joined two islands has changed which angles are free."""
        toggled = np.flatnonzero(self.off != self.grid.off)
        joined = np.ptp(self.grid.islands_of(toggled), axis=0).any()
        return self.refactorised() if joined or len(toggled) >= _MOST_TOGGLES else self

    def refactorised(self) -> Trial | None:
        changed, points = self.off != self.grid.off, [period.point for period in self.periods]
        with suppress(SingularNetworkError, SolverFailure):
            grid = Sensitivities(self.grid.grid, self.off) if changed.any() else None
            return self if grid is None else _factorised(grid, points, self.hours, self.charge, changed)
        return None


def _factorised(
    grid: Sensitivities, points: list[Point], hours: Floats, charge: Floats, changed: Mask
) -> Trial:
    lines = np.flatnonzero(changed)
    periods = [Redispatch(grid, point, lines, _PRECISION * point.cost + 1e-6) for point in points]
    return Trial(grid.off, grid, periods, hours, charge)
