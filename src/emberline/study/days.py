"""What changes over the horizon: demand, available generation and fire risk."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from emberline.study.arrays import Floats, Frozen, Ints


@dataclass(frozen=True, eq=False)
class Profile(Frozen):
    """A periods x items table, kept small: item `i` is `scale[i] * series[:, column[i]]`."""

    series: Floats
    column: Ints
    scale: Floats

    def at(self, periods: Ints) -> Floats:
        """The table's rows for these periods."""
        return np.asarray(self.series[periods][:, self.column] * self.scale)


@dataclass(frozen=True, eq=False)
class Load(Frozen):
    """The periods of the horizon, in order.

    `times` holds each period's local start as `YYYY-MM-DD HH:MM`, all different: the repeated hour
    of a 25-hour day is `YYYY-MM-DD HH:MM (2)`. `day` is the position of its day in the study.
    `mw` is the load of each bus, negative for an injection. `availability` is the fraction of each
    generator's maximum that can run, where the study gives it. `day_weights` says how many days each
    day stands for, and is None where each stands for itself.
    """

    times: tuple[str, ...]
    hours: Floats
    day: Ints
    mw: Profile
    availability: Profile | None = None
    day_weights: Floats | None = None

    @cached_property
    def counted_hours(self) -> Floats:
        """The hours that each period stands for. Every sum over the horizon uses these, not `hours`."""
        return self.hours if self.day_weights is None else self.hours * self.day_weights[self.day]

    @property
    def weights(self) -> Floats:
        """How many days each day stands for."""
        return np.ones(self.day[-1] + 1) if self.day_weights is None else self.day_weights

    def weight_of(self, day: int) -> float:
        return 1.0 if self.day_weights is None else float(self.day_weights[day])

    def periods_of(self, day: int) -> Ints:
        return np.flatnonzero(self.day == day)


@dataclass(frozen=True, eq=False)
class Risk(Frozen):
    """`values` is days x branches, and 0 for a branch out of service.

    With `skip_calm_days`, every branch stays on whenever the day's total risk is below `cap`.
    """

    days: tuple[date, ...]
    values: Floats
    cap: float
    high: float
    low: float
    skip_calm_days: bool = False

    @cached_property
    def is_nil(self) -> bool:
        return not self.values.any()


def runs_of(days: Sequence[date]) -> list[Ints]:
    """The positions of each run of consecutive days. A battery is full at the start of a run."""
    gaps = np.diff([day.toordinal() for day in days]) != 1
    return np.split(np.arange(len(days)), np.flatnonzero(gaps) + 1)
