"""What is bought, and which branches are on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.model.constraints.sites import Units, add_choice_of_units
from emberline.model.investments import (
    Investments,
    classes_by_measure,
    measure_costs,
    spending_on,
    unit_costs,
)
from emberline.model.live_risk import risk_price
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, spread
from emberline.study import Floats, Ints, Mask

_CAP_UNITS, RISK_UNITS = 1e3, 1e4  # keep a line's part above the solver's tolerance
_WHOLE = 1e-5  # above the solver's tolerance on a whole number


@dataclass(frozen=True, eq=False)
class Purchases:
    """The variables for what is bought. `lines` is measures x branches."""

    problem: Problem
    lines: Ints
    units: Units

    def chosen(self, x: Floats) -> Investments:
        """Parts of units are rounded down, and then up, the largest first, while the budget lasts."""
        problem, study = self.problem, self.problem.study
        if problem.kept is not None:
            return problem.kept
        bought = Investments(problem.required.taken | ((self.lines != ABSENT) & (x[self.lines] > 0.5)))
        counts, costs = self.units.at(x), unit_costs(study)
        whole = np.floor(counts + _WHOLE).astype(np.int64)
        spare = problem.budget - bought.cost(study) - (costs * whole).sum()
        parts = counts - whole
        for site, zone in np.argwhere(parts > _WHOLE)[np.argsort(-parts[parts > _WHOLE], kind="stable")]:
            if costs[site, 0] <= spare:
                whole[site, zone], spare = whole[site, zone] + 1, spare - costs[site, 0]
        return bought.with_units(self.units.built(whole, study.demand_mwh))

    def values(self, investments: Investments) -> tuple[Ints, Floats]:
        """The variables and values that set out these investments."""
        units, lines, some = self.units, self.lines != ABSENT, self.units.count != ABSENT
        counts = [np.bincount(units.zone, row) for row in investments.units_in(self.problem.study)]
        values = np.r_[investments.taken[lines], np.reshape(counts, some.shape)[some]]
        return np.r_[self.lines[lines], units.count[some]], values.astype(float)

    def spending(self, index: str | None = None) -> tuple[Ints, Floats]:
        """The variables, with what each costs: in all, or as it counts for an index."""
        study, count = self.problem.study, self.units.count
        on_lines = measure_costs(study) if index is None else spending_on(study, index)
        share = np.ones(count.shape[1]) if index is None else study.people.share(index)[self.units.bus]
        on_units = unit_costs(study) * share * (self.problem.kept is None)
        return np.r_[self.lines.ravel(), count.ravel()], np.r_[on_lines.ravel(), on_units.ravel()]


def add_investments(
    builder: Builder,
    problem: Problem,
    divisible: Mask | bool = False,
    offered: Mask | bool = True,
    units: Units | None = None,
) -> Purchases:
    """`y[m, l]` for each `offered` choice, at most one a branch, with `sum of cost * y <= budget` (5).

    A `divisible` choice is relaxed. The budget also pays for the `units`: by default, any that are allowed.
    """
    choices = problem.choices & offered
    partly = choices & divisible
    wholly = choices & ~partly
    invest = spread(builder.variables("invest", int(wholly.sum()), 0, 1, integer=True), wholly)
    invest[partly] = builder.variables("invest_part", int(partly.sum()), 0, 1)
    spare = max(problem.budget - problem.required.cost(problem.study), 0.0)
    purchases = Purchases(problem, invest, units or add_choice_of_units(builder, problem))
    builder.rows("budget", 1, (0, *purchases.spending()), upper=spare)
    owed = problem.owed & ~problem.required.treated
    lines = owed | (choices.sum(axis=0) > 1)
    builder.each("one_measure", *_summed(invest, lines), lower=np.where(owed, 1, -np.inf)[lines], upper=1)
    return purchases


def add_budget_policies(builder: Builder, purchases: Purchases) -> None:
    """`sum of y * cost * (v[from] + v[to]) / 2 + sum of units * cost * v[bus] >= share * budget` (8)."""
    problem, study = purchases.problem, purchases.problem.study
    for policy in problem.budget_policies:
        owed = problem.share_of(policy) * problem.budget - problem.required.spending(study, policy.index)
        builder.rows("budget_policy", 1, (0, *purchases.spending(policy.index)), lower=owed)


def add_live_risk(builder: Builder, problem: Problem) -> Ints:
    """Where the objective counts risk, a variable for each day's term in it, in `RISK_UNITS`."""
    counted = np.full(len(problem.study.risk.days), risk_price(problem) > 0)
    return spread(builder.variables("live_risk", int(counted.sum())), counted)


def add_switching(
    builder: Builder, problem: Problem, day: int, invest: Ints, switched: Mask, live: int = ABSENT
) -> Ints:
    """The variable that says whether each branch is on, or `ABSENT` where there is no choice.

    Each of the `switched` branches has its own `z`. It is on under a measure that leaves it low or
    buries it, `z >= y` (4), and a high one is on only under a measure that leaves it less, `z <= y` (3).
    Under a measure that leaves it medium, `w <= y` says that it is on. The risk that is on is at most
    the cap (6). A branch that is not `switched` is on whenever it is medium, and then counts nothing.
    The same risk sets the day's term in the objective, `live`.
    """
    today, treated = problem.required.classes(problem.study, day), classes_by_measure(problem.study, day)
    held = np.where([under.stays_on for under in treated], invest, ABSENT)
    free = np.array([under.medium for under in treated]) & (invest != ABSENT)
    on = spread(builder.variables(f"on_{day}", int(switched.sum()), 0, 1, integer=True), switched)

    optional = free & switched
    on_treated = spread(builder.variables(f"on_treated_{day}", int(optional.sum()), 0, 1), optional)
    builder.each(f"is_treated_{day}", (on_treated[optional], 1), (invest[optional], -1), upper=0)
    ways = np.where(optional, on_treated, held)
    lines = switched & (today.high | (ways != ABSENT).any(axis=0))
    untreated = np.where(today.high, 0, np.inf)[lines]
    builder.each(f"treated_is_on_{day}", (on[lines], 1), *_summed(ways, lines, -1), lower=0, upper=untreated)

    risk = today.exposure * (today.stays_on | (switched & today.medium))
    change = (np.array([under.exposure for under in treated]) - risk) * (switched | ~today.medium)
    if today.cap < np.inf:
        unit = (today.cap or today.exposure.max(initial=0.0) or 1.0) / _CAP_UNITS
        terms = (0, on, risk / unit), (0, ways, change / unit)
        builder.rows(f"risk_cap_{day}", 1, *terms, upper=today.room(~today.stays_on) / unit)
    if live != ABSENT:
        price = risk_price(problem) * problem.study.load.weight_of(day) * RISK_UNITS
        terms, held_on = (
            ((0, on, -price * risk), (0, ways, -price * change)),
            today.live_risk(~today.stays_on),
        )
        builder.rows(
            f"live_risk_{day}", 1, (0, live, 1), *terms, lower=price * held_on, upper=price * held_on
        )

    limited = on[switched & today.limited]
    if len(limited) > today.most_switched:
        builder.rows(f"most_switched_{day}", 1, (0, limited, 1), lower=len(limited) - today.most_switched)

    freeing = np.where(today.high & ~switched, np.where(free, invest, held), ABSENT)
    return np.where(switched, on, _add_any(builder, f"freed_{day}", freeing))


def _add_any(builder: Builder, name: str, invest: Ints) -> Ints:
    """For each branch, one variable that says whether it takes any of these measures."""
    several = (invest != ABSENT).sum(axis=0) > 1
    total = spread(builder.variables(name, int(several.sum()), 0, 1), several)
    builder.each(name, (total[several], -1), *_summed(invest, several), lower=0, upper=0)
    return np.where(several, total, invest.max(axis=0))


def _summed(variables: Ints, lines: Mask, sign: int = 1) -> list[tuple[Ints, int]]:
    """The terms that add up each of these lines' variables over the measures."""
    return [(measure[lines], sign) for measure in variables]


def switchable(problem: Problem, day: int) -> Mask:
    """The branches that some plan may leave on or switch off on this day."""
    once_treated = problem.choices & [under.medium for under in classes_by_measure(problem.study, day)]
    return np.asarray(problem.required.classes(problem.study, day).medium | once_treated.any(axis=0))


def always_on(problem: Problem, day: int) -> Mask:
    """The branches that every plan has on: low-risk ones, and those that it must bury."""
    today = problem.required.classes(problem.study, day)
    return np.asarray(problem.study.grid.branches.in_service & today.stays_on)


def possibly_on(problem: Problem, day: int) -> Mask:
    """The branches that some plan has on."""
    return np.asarray(
        problem.study.grid.branches.in_service & ~problem.utmost.classes(problem.study, day).high
    )
