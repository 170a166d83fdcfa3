"""A solution: what is bought and switched off, who loses power, and how near the best that is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from emberline.model.goal import Goal, goal_of
from emberline.model.investments import BURIAL_NAME, Decisions, Investments, branch_numbers
from emberline.model.outages import all_risk, live_risk
from emberline.model.problem import Problem, bus_shares, shed_fractions
from emberline.model.sites import SiteOutput
from emberline.study import Floats, Study

Status = Literal["within_gap", "time_limit", "stalled", "interrupted"]
SMALLEST_GAP = 1e-6  # The solvers' tolerances cannot prove a smaller gap.


@dataclass(frozen=True)
class RuleOfThumb:
    """Bury the riskiest lines per dollar, then switch off the riskiest until the cap holds.

    It ignores the model's policies. `underground` holds 1-based branch numbers.
    """

    underground: tuple[int, ...]
    cost: float
    shed_mwh: Mapping[str, float]


@dataclass(frozen=True)
class Explanation:
    """What further dispatches say about a plan. Shed is in MWh, by `overall` and each count of people.

    `avoidable_shed_mwh` is the plan's shed minus the least possible on the same daily topologies.

    `returning_shed_mwh` gives, for each treated branch number, the least shed with that line left
    untreated minus the least shed with its measure. The line is then off on days when it is high
    or does not fit under the cap, and all other switching stays. It is None where that is infeasible.

    `useless` lists treated branch numbers that can all be dropped together with no more shed or live
    risk, and `useless_spending` is their cost.

    `tie_range` gives each count's least and most shed fraction over all the dispatches of this
    plan that are equally good.

    `site_shed_mwh` gives, for each site's name and bus id, the shed that returns without all its units there.
    """

    avoidable_shed_mwh: float
    returning_shed_mwh: Mapping[int, Mapping[str, float] | None]
    useless: tuple[int, ...]
    useless_spending: float
    tie_range: Mapping[str, tuple[float, float]]
    rule_of_thumb: RuleOfThumb | None
    site_shed_mwh: Mapping[str, Mapping[int, Mapping[str, float] | None]] = field(default_factory=dict)


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / objective if objective >= 1e-9 else 0.0


def stated_budget(budget: float) -> float | None:
    """A problem's budget as results give it."""
    return budget if budget < np.inf else None


def gap_needed(problem: Problem, gap: float, objective: float) -> float:
    """The relative gap that meets a request for `gap`.

    Most of a yearly total is loss that no plan removes, so there the net benefit must be that near.
    """
    if problem.no_budget_objective is None or objective <= 0:
        return gap
    return min(gap, max(gap * abs(problem.no_budget_objective - objective) / objective, SMALLEST_GAP))


def objective_at(problem: Problem, goal: Goal, shed_mwh: Floats, decisions: Decisions) -> float:
    """The objective as it is stated: a fraction, or millions of dollars."""
    return problem.pricing.scale * (goal.value(goal.weights @ shed_mwh) + problem.fixed_term(decisions))


def demand_behind(problem: Problem, fractions: Floats) -> float:
    """The demand that turns the solver's objective into MWh, at the shed fractions of `Goal.names`.

    It is all the demand, or the worst-off group's, or the groups' mean as the objective weighs them.
    Of groups that tie for worst, the largest counts.
    """
    goal, study = goal_of(problem), problem.study
    if 0 < problem.pricing.shed < 1:
        return float(study.demand_mwh.sum()) / problem.pricing.shed
    demand = np.array([study.demand_mwh @ bus_shares(study, name) for name in goal.names])
    if goal.power is None:
        worst = goal.pieces @ fractions >= goal.value(fractions) * (1 - 1e-4) - 1e-12
        return float((goal.pieces @ demand)[worst].max())
    weights = goal.tangent(fractions)
    return float(weights @ demand / weights.sum())


def disproves(objective: float, bound: float) -> bool:
    """Whether a plan is below a lower bound by more than the solvers' tolerances."""
    return bound > objective * (1 + 1e-5) + 1e-8


def false_bound_warning(bound: float) -> str:
    return f"The solver's bound of {bound:.9g} is above a verified plan, and was dropped."


@dataclass(frozen=True)
class GapShare:
    """One day's share of an open gap: the MWh at stake, and the branches that they depend on.

    `day` is an index of the study's days, and `lines` are 0-based rows of its branches.
    """

    day: int
    mwh: float
    lines: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A plan's data, of which every metric is a function. `shed_mw` is periods x buses.

    `bound` is a proven lower bound on the objective of every plan for the same problem.
    `explanation` is None where it was not asked for or the run was cut short.
    `doubts`, named as in plan.json, attributes an open gap to days.
    Where `study.in_customer_hours`, every name that says MWh holds customer-hours.
    """

    problem: Problem
    decisions: Decisions
    shed_mw: sparse.csr_array
    bound: float
    status: Status
    explanation: Explanation | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    doubts: tuple[GapShare, ...] = ()
    site_output: SiteOutput | None = None

    @property
    def study(self) -> Study:
        return self.problem.study

    @property
    def model(self) -> str:
        return self.problem.model.name

    @property
    def is_baseline(self) -> bool:
        return self.problem.model.is_baseline

    @property
    def budget(self) -> float | None:
        return stated_budget(self.problem.budget)

    @property
    def warnings(self) -> list[str]:
        return list(self.provenance.get("warnings", ()))

    @property
    def investments(self) -> Investments:
        return self.decisions.investments

    @cached_property
    def bus_shed_mwh(self) -> Floats:
        return np.asarray(self.shed_mw.T @ self.study.load.counted_hours)

    @property
    def shed_mwh(self) -> float:
        return float(self.bus_shed_mwh.sum())

    def daily_shed_mwh(self) -> sparse.csr_array:
        """Days x buses."""
        counted, day = self.study.load.counted_hours, self.study.load.day
        shape = len(self.study.risk.days), len(counted)
        by_day = sparse.csr_array((counted, (day, np.arange(len(day)))), shape=shape)
        return sparse.csr_array(by_day @ self.shed_mw)

    @cached_property
    def objective(self) -> float:
        return objective_at(self.problem, goal_of(self.problem), self.bus_shed_mwh, self.decisions)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @cached_property
    def absolute_gap(self) -> float:
        """The objective less the bound, in MWh. Under a group objective they are that group's MWh."""
        fractions = goal_of(self.problem).weights @ self.bus_shed_mwh
        open_part = max(self.objective - self.bound, 0.0) / self.problem.pricing.scale
        return open_part * demand_behind(self.problem, fractions)

    @cached_property
    def shed_fraction(self) -> dict[str, float]:
        """Shed over demand, `overall` and for every count of people."""
        return shed_fractions(self.study, self.bus_shed_mwh)

    @property
    def measures(self) -> dict[str, list[int]]:
        """The branches that take each measure other than burial, as 1-based rows of the case."""
        lines = self.investments.lines_by_measure(self.study)
        return {name: numbers for name, numbers in lines.items() if name != BURIAL_NAME}

    @property
    def sites(self) -> dict[str, dict[int, int]]:
        """For each site's name, the units that are built at each bus id."""
        return self.investments.units_by_bus(self.study)

    @cached_property
    def live_risk(self) -> float:
        """The risk left on the lines that are on, over the weighted days, or a year's with `[outages]`."""
        return live_risk(self.study, self.decisions)

    @property
    def risk_left(self) -> float:
        """The live risk over all the risk before any measure. It is NaN if the study has none."""
        return self.live_risk / (all_risk(self.study) or np.nan)

    @property
    def shed_by_record(self) -> dict[str, float]:
        """Each named outage record's part of the shed."""
        parts = self.problem.sources.shed_by_record(self.decisions)
        return {name: float(shed.sum()) for name, shed in parts.items()}

    @property
    def parts(self) -> dict[str, dict[int, float]]:
        """For each measure that covers only a part of some segments, that part by their 1-based rows."""
        return self.investments.parts_by_measure(self.study)

    @property
    def list_name(self) -> str | None:
        """The name of the file, for the evaluation of a list."""
        return self.provenance["list"]["name"] if "list" in self.provenance else None

    @property
    def underground(self) -> list[int]:
        """The buried branches, as 1-based rows of the case."""
        return branch_numbers(self.decisions.buried)

    @property
    def off(self) -> dict[str, list[int]]:
        """The branches that are off on each day, as 1-based rows of the case."""
        by_day = zip(self.study.risk.days, self.decisions.off, strict=True)
        return {day.isoformat(): branch_numbers(off) for day, off in by_day}

    @property
    def cost(self) -> float:
        """What the plan spends, in millions of dollars."""
        return self.investments.cost(self.study)
