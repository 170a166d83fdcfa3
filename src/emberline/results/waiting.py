"""Who waits how long for what a schedule brings.

A *wait* is the mean number of years until a unit of the relief arrives. Work in year 1 has a wait of 1.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from emberline.results.comparisons import clearly_less
from emberline.results.metrics.groups import bus_hours, group_hours, group_kinds, head_counts
from emberline.results.plan import Plan
from emberline.results.schedule import Schedule
from emberline.study import Floats, Ints

_LEAST_RELIEF = 1 / 60  # in hours


@dataclass(frozen=True, eq=False)
class Relief:
    """`plans` has each year's, from the first, with nothing built, to the one with all the work."""

    plans: list[Plan]

    @classmethod
    def of(cls, schedule: Schedule | None) -> "Relief | None":
        """None unless every year has been evaluated."""
        if schedule is None or not all(schedule.yearly_plans):
            return None
        return cls(list(filter(None, schedule.yearly_plans)))

    @property
    def finished(self) -> Plan:
        return self.plans[-1]

    def wait(self, group: str) -> float:
        """NaN for a group that does not clearly gain."""
        if not clearly_less(self.finished, self.plans[0], group):
            return math.nan
        return float((1 - self.arrived(group)).sum())

    def arrived(self, group: str) -> Floats:
        """The part of a group's relief that it has in each year."""
        return 1 - self._to_come([plan.shed_fraction[group] for plan in self.plans])

    @property
    def wait_for_safety(self) -> float:
        """The same for the fire risk that the work removes. Shutoffs are left out, as they vary by year."""
        study = self.finished.study
        risk = self.finished.problem.sources.first.risk_by_day().sum(axis=0)
        left = [risk @ plan.investments.risk_left(study) for plan in self.plans]
        return float(self._to_come(left).sum()) if left[0] > left[-1] else math.nan

    @staticmethod
    def _to_come(losses: ArrayLike) -> Floats:
        """From each year's loss, the part of the relief that it still lacks."""
        losses = np.asarray(losses, dtype=float)
        return np.asarray((losses - losses[-1]) / (losses[0] - losses[-1]))

    def _halfway(self, losses: ArrayLike) -> Ints:
        """The year from which at least half of the relief has come to stay."""
        is_short = self._to_come(losses) > 0.5
        return np.asarray(len(is_short) - is_short[::-1].argmax(axis=0) + 1)

    def by_group(self) -> pd.DataFrame:
        study, kinds = self.finished.study, group_kinds(self.finished.study)
        waits = [self.wait(name) for name in kinds]
        half = [
            None
            if math.isnan(wait)
            else int(self._halfway([plan.shed_fraction[name] for plan in self.plans]))
            for name, wait in zip(kinds, waits, strict=True)
        ]
        table = pd.DataFrame(
            {"group": list(kinds), "kind": list(kinds.values()), "people": head_counts(study)}
        )
        return table.assign(
            hours_before=group_hours(self.plans[0]),
            hours_after=group_hours(self.finished),
            years_of_waiting=waits,
            halfway_year=pd.array(half, dtype="Int64"),
        )

    @property
    def people_left_out(self) -> float:
        """Those who lose power at first, and gain nothing."""
        before, after = bus_hours(self.plans[0]), bus_hours(self.finished)
        is_left_out = (before >= _LEAST_RELIEF) & (before - after < _LEAST_RELIEF)
        return float(self.finished.study.people.population @ is_left_out)

    def by_bus(self) -> pd.DataFrame:
        """The places with people that gain, from those that wait longest, and of those the hardest hit."""
        study, hours = self.finished.study, np.array([bus_hours(plan) for plan in self.plans])
        at = np.flatnonzero((study.people.population >= 0.5) & (hours[0] - hours[-1] >= _LEAST_RELIEF))
        table = {"bus": study.grid.buses.id[at], "name": [study.grid.buses.name[bus] for bus in at]}
        table = pd.DataFrame(table).assign(
            people=study.people.population[at],
            hours_before=hours[0, at],
            hours_after=hours[-1, at],
            halfway_year=self._halfway(hours[:, at]),
        )
        return table.sort_values(["halfway_year", "hours_before"], ascending=False, ignore_index=True)
