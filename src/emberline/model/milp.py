"""The whole MILP: what is bought (5, 8), the shed of each outage source, and the goal."""

from dataclasses import dataclass

import numpy as np

from emberline.model.goal import Goal, add_goal
from emberline.model.investments import Decisions
from emberline.model.networks.base import Variables
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, spread
from emberline.model.purchases import Purchases, add_budget_policies, add_investments
from emberline.study import Floats, Ints, Mask


def add_live_risk(builder: Builder, problem: Problem) -> Ints:
    """Where risk counts, a variable for each day's part of the risk left, in `RISK_UNITS`."""
    counted = np.full(len(problem.study.risk.days), problem.counts_risk)
    return spread(builder.variables("live_risk", int(counted.sum())), counted)


@dataclass(frozen=True, eq=False)
class Formulation:
    """A program for a problem, and where its variables are.

    `on` is `days` x branches, and follows from the `purchases` except where a branch is `switched`.
    It leaves out the other days, since a season that is solved day by day has a program for each, and
    recorded outages leave nothing to switch.
    The objective is the solver's x `unit`.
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
    days = list(range(len(live))) * problem.sources.first.plans_shutoffs
    on = np.full((len(days), len(study.grid.branches)), ABSENT)
    switched = np.zeros(on.shape, dtype=bool)
    variables = Variables(
        builder, problem.space, purchases.lines, purchases.units, live, on, switched, goal.may_reward_shed
    )
    aims = add_goal(builder, purchases, goal, pieces, problem.sources.formulate(variables), live, len(live))
    return Formulation(builder, purchases, days, on, switched, *aims)
