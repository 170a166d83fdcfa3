"""The whole MILP: what is bought (5, 8), the shed of each outage source, and the goal."""

from dataclasses import dataclass

import numpy as np

from emberline.model.goal import Goal, add_goal
from emberline.model.investments import Decisions, Investments, measure_costs, unit_costs
from emberline.model.networks.base import Variables
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, spread
from emberline.model.sites import Units, add_units
from emberline.model.switching import over_measures
from emberline.study import Floats, Ints, Mask

_WHOLE = 1e-5  # A count this near a whole number is that number, as solvers have a tolerance.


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
        on_lines = measure_costs(study) if index is None else self.problem.costs_for(index)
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
    units = units or add_units(builder, problem.least_units, problem.most_units)
    purchases = Purchases(problem, invest, units)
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
        owed = problem.share_of(policy) * problem.budget - problem.spent_on(policy.index, problem.required)
        builder.rows("budget_policy", 1, (0, *purchases.spending(policy.index)), lower=owed)


def add_live_risk(builder: Builder, problem: Problem) -> Ints:
    """Where the objective counts risk, a variable for each day's term in it, in `RISK_UNITS`."""
    counted = np.full(len(problem.study.risk.days), problem.risk_price > 0)
    return spread(builder.variables("live_risk", int(counted.sum())), counted)


@dataclass(frozen=True, eq=False)
class Formulation:
    """A program for a problem, and where its variables are.

    `on` is `days` x branches, and follows from the `purchases` except where a branch is `switched`.
    It leaves out the other days, since a season that is solved day by day has a program for each.
    The objective is a shed fraction x `unit`.
    """

    builder: Builder
    purchases: Purchases
    days: list[int]
    on: Ints
    switched: Mask
    fractions: Ints
    level: int
    unit: float

    @property
    def invest(self) -> Ints:
        return self.purchases.lines

    def decisions(self, x: Floats) -> Decisions:
        """The plan at a solution. A medium branch that is not `switched` is left on."""
        investments, study = self.purchases.chosen(x), self.purchases.problem.study
        off = np.zeros(study.risk.values.shape, dtype=bool)
        off[self.days] = self.switched & (x[self.on] < 0.5)
        return Decisions(investments, off).under(study, investments)

    def start(self, plan: Decisions) -> tuple[Ints, Floats]:
        """The variables and values that set out a plan."""
        variables, values = self.purchases.values(plan.investments)
        return np.r_[variables, self.on[self.switched]], np.r_[values, ~plan.off[self.days][self.switched]]


def whole_milp(problem: Problem, goal: Goal, pieces: Floats) -> Formulation:
    study, builder = problem.study, Builder()
    purchases, live = add_investments(builder, problem), add_live_risk(builder, problem)
    add_budget_policies(builder, purchases)
    on, switched = np.full(study.risk.values.shape, ABSENT), np.zeros(study.risk.values.shape, dtype=bool)
    variables = Variables(
        builder, problem.space, purchases.lines, purchases.units, live, on, switched, goal.may_reward_shed
    )
    aims = add_goal(builder, study, goal, pieces, problem.sources.formulate(variables), live)
    return Formulation(builder, purchases, list(range(len(on))), on, switched, *aims)
