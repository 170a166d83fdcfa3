"""The variables for what a plan buys, with the budget (5) and the policies on spending (8)."""

from dataclasses import dataclass

import numpy as np

from emberline.model.investments import Investments, measure_costs, unit_costs
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, spread
from emberline.model.sites import Units, add_units
from emberline.model.switching import over_measures
from emberline.study import Floats, Ints, Mask

_WHOLE = 1e-5  # A count this near a whole number is that number, as solvers have a tolerance.
_LEAST_PART = 1e-9  # The same holds for the part of a segment that takes a measure.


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
        extent = np.where(self.lines == ABSENT, 0.0, x[self.lines])
        bought = Investments.covering(
            problem.required.taken + (self._tidy(extent) if study.divisible else extent > 0.5) * 1.0
        )
        counts, costs = self.units.at(x), unit_costs(study)
        whole = np.floor(counts + _WHOLE).astype(np.int64)
        spare = problem.budget - bought.cost(study) - (costs * whole).sum()
        parts = counts - whole
        for site, zone in np.argwhere(parts > _WHOLE)[np.argsort(-parts[parts > _WHOLE], kind="stable")]:
            if costs[site, 0] <= spare:
                whole[site, zone], spare = whole[site, zone] + 1, spare - costs[site, 0]
        return bought.with_units(self.units.built(whole, study.demand_mwh))

    def _tidy(self, extent: Floats) -> Floats:
        """Parts without the solver's round-off, which could take them past a segment's end or the budget."""
        extent = np.where(np.abs(extent - extent.round()) < _LEAST_PART, extent.round(), extent).clip(0, 1)
        extent /= extent.sum(axis=0).clip(min=1)
        problem, is_part = self.problem, extent < 1
        spent = measure_costs(problem.study) * extent
        over = spent.sum() + problem.required.cost(problem.study) - problem.budget
        if 0 < over < _WHOLE * spent[is_part].sum():
            extent[is_part] *= 1 - over / spent[is_part].sum()
        return extent

    def values(self, investments: Investments) -> tuple[Ints, Floats]:
        """The variables and values that set out these investments."""
        units, lines, some = self.units, self.lines != ABSENT, self.units.count != ABSENT
        counts = [np.bincount(units.zone, row) for row in investments.units_in(self.problem.study)]
        values = np.r_[investments.extent[lines], np.reshape(counts, some.shape)[some]]
        return np.r_[self.lines[lines], units.count[some]], values.astype(float)

    def spending(self, index: str | None = None) -> tuple[Ints, Floats]:
        """The variables, with what each costs: in all, or as it counts for an index."""
        study, count = self.problem.study, self.units.count
        on_lines = measure_costs(study) if index is None else self.problem.costs_for(index)
        share = np.ones(count.shape[1]) if index is None else study.people.share(index)[self.units.bus]
        return self.at_prices(on_lines, unit_costs(study) * share)

    def at_prices(self, lines: Floats | float, units: Floats | float) -> tuple[Ints, Floats]:
        """The variables, with their prices. What is `required` is left out, as its price is settled."""
        count = self.units.count
        on_units = np.broadcast_to(units * (self.problem.kept is None), count.shape)
        prices = np.r_[np.broadcast_to(lines, self.lines.shape).ravel(), on_units.ravel()]
        return np.r_[self.lines.ravel(), count.ravel()], prices


def add_investments(
    builder: Builder,
    problem: Problem,
    divisible: Mask | bool = False,
    offered: Mask | bool = True,
    units: Units | None = None,
) -> Purchases:
    """`y[m, l]` for each `offered` choice, at most one a branch, with `sum of cost * y <= budget` (5).

    A `divisible` choice is relaxed, as all are in a divisible study. The budget also pays for the `units`: by
    default, any that are allowed.
    """
    choices = problem.choices & offered
    partly = choices & (divisible | problem.study.divisible)
    wholly = choices & ~partly
    invest = spread(builder.variables("invest", int(wholly.sum()), 0, 1, integer=True), wholly)
    invest[partly] = builder.variables("invest_part", int(partly.sum()), 0, 1)
    spare = max(problem.budget - problem.required.cost(problem.study), 0.0)
    units = units or add_units(builder, problem.least_units, problem.most_units)
    purchases = Purchases(problem, invest, units)
    if spare < np.inf:
        builder.rows("budget", 1, (0, *purchases.spending()), upper=spare)
    owed = problem.owed & ~problem.required.treated
    lines = owed | (choices.sum(axis=0) > 1)
    least = np.where(owed, 1, -np.inf)[lines]
    builder.each("one_measure", *over_measures(invest, lines), lower=least, upper=1)
    return purchases


def add_budget_policies(builder: Builder, purchases: Purchases) -> None:
    """`sum of y * cost * (v[from] + v[to]) / 2 + sum of units * cost * v[bus] >= share * budget` (8)."""
    problem = purchases.problem
    for policy in problem.budget_policies:
        bought, theirs = purchases.spending(policy.index)
        if problem.budget == np.inf:
            theirs = theirs - problem.share_of(policy) * purchases.spending()[1]
        owed = problem.owed_to(policy, problem.required) - problem.spent_on(policy.index, problem.required)
        builder.rows("budget_policy", 1, (0, bought, theirs), lower=owed)
