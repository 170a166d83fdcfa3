"""A plan: what to bury, what to switch off, who loses power, and how near the best that is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from emberline.display import Displayed
from emberline.model.goal import goal_of
from emberline.model.investments import Decisions, Investments
from emberline.model.outages import live_risk
from emberline.model.problem import Baseline, Problem, bus_shares, shed_fractions
from emberline.model.sites import SiteOutput
from emberline.results import series
from emberline.results.explanation import Explanation
from emberline.results.investments import branch_numbers, stated
from emberline.results.metrics import days, economics, groups, hours, lines, sites
from emberline.results.metrics.naming import in_own_terms
from emberline.storage import StrPath
from emberline.study import Floats, Study

Status = Literal["within_gap", "time_limit", "stalled", "interrupted"]


def relative_gap(objective: float, bound: float) -> float:
    return (objective - bound) / objective if objective >= 1e-9 else 0.0


def demand_behind(problem: Problem, fractions: Floats) -> float:
    """The demand that turns a difference of objectives into MWh, at the shed fractions of `Goal.names`.

    It is all the demand, or the worst-off group's, or the groups' mean as the objective weighs them.
    Of groups that tie for worst, the largest counts.
    """
    goal, study = goal_of(problem), problem.study
    if 0 < problem.risk_weight < 1:
        return float(study.demand_mwh.sum()) / (1 - problem.risk_weight)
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
    """A day on which a plan is not proven: the MWh at stake, and the branches that it turns on.

    `day` is an index of the study's days, and `lines` are 0-based rows of its branches.
    """

    day: int
    mwh: float
    lines: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """The result of a solve. `shed_mw` is periods x buses.

    `bound` is a proven lower bound on the objective of every plan for the same problem.
    `explanation` is None where it was not asked for or the run was cut short.
    `no_budget` is the study's BL-M0 plan, where it was worked out beside this one, and `planning`
    the plan whose lines an evaluation keeps. `doubts` say where a gap that stayed open lies.

    `alone` holds the plan that the same model and budget give with each measure by itself, where those were
    asked for. A plan from representative days has its evaluation on the whole horizon in `every_day`.
    Where `study.in_customer_hours`, every name that says MWh holds customer-hours.
    """

    problem: Problem
    decisions: Decisions
    shed_mw: sparse.csr_array
    bound: float
    status: Status
    explanation: Explanation | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    no_budget: Plan | None = None
    planning: Plan | None = None
    doubts: tuple[GapShare, ...] = ()
    alone: Mapping[str, Plan] = field(default_factory=dict)
    every_day: Plan | None = None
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
    def budget(self) -> float:
        return self.problem.budget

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
        goal = goal_of(self.problem)
        return goal.value(goal.weights @ self.bus_shed_mwh) + self.problem.risk_term(self.decisions)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @cached_property
    def absolute_gap(self) -> float:
        """The objective less the bound, in MWh. Under a group objective they are that group's MWh."""
        fractions = goal_of(self.problem).weights @ self.bus_shed_mwh
        return max(self.objective - self.bound, 0.0) * demand_behind(self.problem, fractions)

    @cached_property
    def shed_fraction(self) -> dict[str, float]:
        """Shed over demand, `overall` and for every count of people."""
        return shed_fractions(self.study, self.bus_shed_mwh)

    @cached_property
    def hours_without_power(self) -> dict[str, float]:
        """The average person's hours over the weighted horizon, `overall` and for every count of people."""
        return hours.hours_without_power(self)

    @property
    def economics(self) -> dict[str, float | None] | None:
        """Yearly cost and benefit in millions, break-even value and ratio. None without `[economics]`."""
        baseline = self if self.is_baseline else self.no_budget
        return economics.stated(self, baseline) if self.study.economics else None

    @property
    def measures(self) -> dict[str, list[int]]:
        """The branches that take each measure other than burial, as 1-based rows of the case."""
        return dict(stated(self.investments, self.study).get("measures", {}))

    @property
    def sites(self) -> dict[str, dict[int, int]]:
        """For each site's name, the units that are built at each bus id."""
        return self.investments.units_by_bus(self.study)

    @cached_property
    def live_risk(self) -> float:
        """The risk left on the lines that are on, over the weighted days, or a year's with `[outages]`."""
        return live_risk(self.study, self.decisions)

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

    @property
    def shed(self) -> pd.DataFrame:
        """`time`, `bus` and `mw` of each nonzero shed, as in shed.csv."""
        return series.shed_table(self)

    @property
    def storage(self) -> pd.DataFrame:
        """Each battery's charge and discharge in the periods when it runs, as in storage.csv."""
        return series.site_table(self, series.STORAGE_FILE)

    @property
    def supply(self) -> pd.DataFrame:
        """The output of each other site in the periods when it runs, as in supply.csv."""
        return series.site_table(self, series.SUPPLY_FILE)

    @property
    def buried_lines(self) -> pd.DataFrame:
        """A row for each buried line: its ends, miles, cost and the shed that returns without it."""
        return in_own_terms(lines.buried_lines(self), self.study)

    @property
    def treated_lines(self) -> pd.DataFrame:
        """The same for every line that takes a measure, burial included, with the measure's name."""
        return in_own_terms(lines.treated_lines(self), self.study)

    @property
    def built_sites(self) -> pd.DataFrame:
        """A row for each site at each bus: its units, MW, cost and the shed that returns without it."""
        return in_own_terms(sites.built_sites(self), self.study)

    @property
    def hours_by_group(self) -> pd.DataFrame:
        """Each group's hours without power, the hours saved, and its people above 8, 24 and 48 hours."""
        return in_own_terms(hours.hours_by_group(self, self.no_budget), self.study)

    @property
    def shed_by_group(self) -> pd.DataFrame:
        """Each group's shed, unfairness ratio and tie-break range."""
        return in_own_terms(groups.shed_by_group(self), self.study)

    @property
    def benefits_by_group(self) -> pd.DataFrame:
        """Each group's part of the spending and of the risk reduction."""
        return in_own_terms(groups.benefits_by_group(self), self.study)

    @property
    def shed_by_bus(self) -> pd.DataFrame:
        return in_own_terms(days.shed_by_bus(self), self.study)

    @property
    def shutoffs(self) -> pd.DataFrame:
        """A row for each line on each day that it is off."""
        return in_own_terms(lines.shutoffs(self), self.study)

    @property
    def daily(self) -> pd.DataFrame:
        """Each day's lines off, shed, and risk against the cap."""
        return in_own_terms(days.daily(self), self.study)

    def save(self, folder: StrPath, *, overwrite: bool = False) -> Path:
        """Write a plan folder. Other results in it are replaced only with `overwrite`."""
        from emberline.results.output import save_unless_taken

        save_unless_taken(self, Path(folder), overwrite=overwrite)
        return Path(folder)

    def __repr__(self) -> str:
        figures = f"objective {self.objective:.6g}, gap {self.gap:.2%}, {self.status}"
        bought = f"{len(self.underground)} lines buried"
        bought += "".join(f", {len(numbers)} {name}" for name, numbers in self.measures.items())
        bought += "".join(f", {sum(units.values())} {name}" for name, units in self.sites.items())
        return f"<Plan {self.model} at ${self.budget:g}M: {bought}, {figures}>"


def baseline_from(plan: Plan) -> Baseline:
    """What relief policies measure against, from a no-budget plan."""
    study, shed = plan.study, plan.bus_shed_mwh
    theirs = {name: float(shed @ bus_shares(study, name)) for name in study.people.counts}
    return Baseline(plan.shed_mwh, theirs)
