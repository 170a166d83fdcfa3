"""The whole MILP: every branch, bus and period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.model.constraints import decisions, power_flow, radial, shed, sites
from emberline.model.constraints.big_m import big_m
from emberline.model.goal import Goal
from emberline.model.problem import Decisions, Problem
from emberline.model.program import ABSENT, Builder
from emberline.model.radial import Chains
from emberline.study import Floats, Ints, Mask
from emberline.study.conditions import conditions_of


@dataclass(frozen=True, eq=False)
class Formulation:
    """A program for a problem, and where its variables are.

    `on` is `days` x branches, and follows from the `purchases` except where a branch is `switched`.
    It leaves out the other days, since a season that is solved day by day has a program for each.
    The objective is a shed fraction x `unit`.
    """

    builder: Builder
    purchases: decisions.Purchases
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
    study, builder, exact = problem.study, Builder(), goal.may_reward_shed
    purchases, live = decisions.add_investments(builder, problem), decisions.add_live_risk(builder, problem)
    decisions.add_budget_policies(builder, purchases)

    invest, on = purchases.lines, np.full(study.risk.values.shape, ABSENT)
    switched = np.zeros(on.shape, dtype=bool)
    for day in range(len(on) if study.outages is None else 0):
        switched[day] = decisions.switchable(problem, day) & _switching_matters(problem, goal, day)
        on[day] = decisions.add_switching(builder, problem, day, invest, switched[day], live[day])

    if study.segments is None:
        terms = _add_power_flows(builder, problem, on, purchases.units)
    else:
        chains, fixed = Chains.of(study), radial.Constants.added_to(builder)
        if study.outages is None:
            terms = radial.add_daily_shed(builder, problem, chains, on, purchases.units, fixed, exact=exact)
        else:
            terms = radial.add_recorded_shed(builder, problem, chains, invest, fixed, exact=exact)
            radial.add_yearly_risk(builder, problem, invest, live)
    aims = shed.add_goal(builder, study, goal, pieces, terms, live)
    return Formulation(builder, purchases, list(range(len(on))), on, switched, *aims)


def _switching_matters(problem: Problem, goal: Goal, day: int) -> bool:
    """On a radial network one more segment on never adds shed, so mostly all stay on."""
    if problem.study.segments is None or problem.risk_weight or goal.may_reward_shed:
        return True
    return not problem.required.classes(problem.study, day).within_cap(~decisions.possibly_on(problem, day))


def _add_power_flows(builder: Builder, problem: Problem, on: Ints, units: sites.Units) -> list[shed.ShedTerm]:
    study, grid, terms = problem.study, problem.study.grid, []
    output = sites.add_output(builder, study, units, list(np.arange(len(study.load.hours))[:, np.newaxis]))
    for day in range(len(on)):
        lines = decisions.possibly_on(problem, day) & (grid.branches.susceptance != 0)
        limits = big_m(problem, day, lines & (on[day] != ABSENT))
        for period in study.load.periods_of(day):
            now = conditions_of(study, np.array([period]))[0]
            flow = power_flow.add_branch_flows(builder, lines, on[day], limits)
            power_flow.add_voltage_law(builder, grid, flow, on[day], limits)
            local = (units.bus, output.given[period], 1), (units.bus, output.taken[period], -1)
            lost = power_flow.add_bus_balance(builder, grid, now, flow, *local)
            loaded = np.flatnonzero(lost != ABSENT)
            terms.append(shed.ShedTerm(lost[loaded], loaded, float(study.load.counted_hours[period])))
    return terms
