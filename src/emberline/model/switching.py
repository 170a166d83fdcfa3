"""Which branches are on each day: the risk classes (3, 4), the daily cap (6) and the live risk.

Numbers in brackets, here and in the other constraint families, are the paper's equations.
"""

from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Investments, classes_by_measure
from emberline.model.program import ABSENT, Builder, spread
from emberline.study import Ints, Mask, Study

# Risk is scaled up in the cap and in the objective, to keep one line's part above the solver's tolerance.
_CAP_UNITS, RISK_UNITS = 1e3, 1e4


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """What the constraints on switching and flows need to know of a problem.

    Every plan buys what is `required`, and may spend `spare` on any of the `choices` (measures x branches).
    No plan leaves a branch less risk than `utmost` does, or charges batteries with more than `most_charge` MW
    at once. `risk_share` is what a unit of live risk adds to the risk left, or 0 where that does not count.
    """

    study: Study
    required: Investments
    choices: Mask
    utmost: Investments
    most_charge: float
    risk_share: float
    spare: float

    def switchable(self, day: int) -> Mask:
        """The branches that some plan may either leave on or switch off on this day."""
        once_treated = self.choices & [under.medium for under in classes_by_measure(self.study, day)]
        return np.asarray(self.required.classes(self.study, day).medium | once_treated.any(axis=0))

    def always_on(self, day: int) -> Mask:
        """The branches that every plan has on: low-risk ones, and those that it must bury."""
        today = self.required.classes(self.study, day)
        return np.asarray(self.study.grid.branches.in_service & today.stays_on)

    def possibly_on(self, day: int) -> Mask:
        """The branches that some plan has on."""
        return np.asarray(self.study.grid.branches.in_service & ~self.utmost.classes(self.study, day).high)


def add_switching(
    builder: Builder, space: SearchSpace, day: int, invest: Ints, switched: Mask, live: int = ABSENT
) -> Ints:
    """The variable that says whether each branch is on, or `ABSENT` where there is no choice.

    Each of the `switched` branches has its own `z`. It is on under a measure that leaves it low or
    buries it, `z >= y` (4), and a high one is on only under a measure that leaves it less, `z <= y` (3).
    Under a measure that leaves it medium, `w <= y` says that it is on. The risk that is on is at most
    the cap (6). A branch that is not `switched` is on whenever it is medium, and then counts nothing.
    The same risk sets the day's part of the risk left, `live`.
    """
    today, treated = space.required.classes(space.study, day), classes_by_measure(space.study, day)
    held = np.where([under.stays_on for under in treated], invest, ABSENT)
    free = np.array([under.medium for under in treated]) & (invest != ABSENT)
    on = spread(builder.variables(f"on_{day}", int(switched.sum()), 0, 1, integer=True), switched)

    optional = free & switched
    on_treated = spread(builder.variables(f"on_treated_{day}", int(optional.sum()), 0, 1), optional)
    builder.each(f"is_treated_{day}", (on_treated[optional], 1), (invest[optional], -1), upper=0)
    ways = np.where(optional, on_treated, held)
    lines = switched & (today.high | (ways != ABSENT).any(axis=0))
    untreated = np.where(today.high, 0, np.inf)[lines]
    treated_on = over_measures(ways, lines, -1)
    builder.each(f"treated_is_on_{day}", (on[lines], 1), *treated_on, lower=0, upper=untreated)

    risk = today.exposure * (today.stays_on | (switched & today.medium))
    change = (np.array([under.exposure for under in treated]) - risk) * (switched | ~today.medium)
    if today.cap < np.inf:
        unit = (today.cap or today.exposure.max(initial=0.0) or 1.0) / _CAP_UNITS
        terms = (0, on, risk / unit), (0, ways, change / unit)
        builder.rows(f"risk_cap_{day}", 1, *terms, upper=today.room(~today.stays_on) / unit)
    if live != ABSENT:
        share = space.risk_share * space.study.load.weight_of(day) * RISK_UNITS
        terms = (0, on, -share * risk), (0, ways, -share * change)
        held_on = share * today.live_risk(~today.stays_on)
        builder.rows(f"live_risk_{day}", 1, (0, live, 1), *terms, lower=held_on, upper=held_on)

    limited = on[switched & today.limited]
    if len(limited) > today.most_switched:
        builder.rows(f"most_switched_{day}", 1, (0, limited, 1), lower=len(limited) - today.most_switched)

    freeing = np.where(today.high & ~switched, np.where(free, invest, held), ABSENT)
    return np.where(switched, on, add_any_measure(builder, f"freed_{day}", freeing))


def add_any_measure(builder: Builder, name: str, invest: Ints) -> Ints:
    """For each branch, one variable that says whether it takes any of these measures."""
    several = (invest != ABSENT).sum(axis=0) > 1
    total = spread(builder.variables(name, int(several.sum()), 0, 1), several)
    builder.each(name, (total[several], -1), *over_measures(invest, several), lower=0, upper=0)
    return np.where(several, total, invest.max(axis=0))


def over_measures(variables: Ints, lines: Mask, sign: int = 1) -> list[tuple[Ints, int]]:
    """The terms that add up each of these lines' variables over the measures."""
    return [(measure[lines], sign) for measure in variables]
