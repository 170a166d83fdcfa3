"""A programme's order of work, the plan that is in service in each year, and the tables that follow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from emberline.model.investments import Investments
from emberline.model.problem import OVERALL
from emberline.model.programme import Programme
from emberline.results.comparisons import hours_columns, worst_group_shed
from emberline.results.metrics.bills import Bills, has_bills
from emberline.results.metrics.purchases import named_projects
from emberline.results.plan import Plan
from emberline.results.solution import disproves, relative_gap
from emberline.study import Floats, Ints

FINISHED = "plan"
_DECIMALS = 10  # Beyond these, a cost or a length has only the solver's round-off.
Basis = Literal["proven", "worth", "rule_of_thumb", "list"]


def year_name(year: int, *, listed: bool = False) -> str:
    return f"{'list-' * listed}year-{year}"


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The `basis` of the order is a `proven` optimum, `worth` for the money, or the `list` itself.

    It is the `rule_of_thumb` where there has been no time to find the worth of all the projects.
    `progress` is the programme's, and `listed_progress` that of a list whose own order is set beside it.
    `first_year` is the calendar's name for year 1. The order of the first `unsettled` years may still change.
    `plans` holds the evaluations by the names of their runs.
    """

    programme: Programme
    progress: Floats
    basis: Basis
    lower_bound: float | None = None
    listed_progress: Floats | None = None
    first_year: int | None = None
    unsettled: int = 0
    plans: Mapping[str, Plan] = field(default_factory=dict)

    @cached_property
    def in_service(self) -> list[Investments]:
        return self.programme.in_service(self.progress)

    @cached_property
    def runs(self) -> dict[bytes, tuple[str, Investments]]:
        """The name of the one run for each set of investments that is in service in some year, by its key."""
        listed = [] if self.listed_progress is None else self.programme.in_service(self.listed_progress)
        # The last name for a key stands. So a run keeps its name while the years before it are reordered.
        named = [(year_name(year), each) for year, each in enumerate(self.in_service, 1)]
        named += [(year_name(year, listed=True), each) for year, each in enumerate(listed, 1)]
        named += [(year_name(1), self.in_service[0]), (FINISHED, self.programme.investments)]
        return {each.key: (name, each) for name, each in named}

    def plan_with(self, investments: Investments) -> Plan | None:
        plan = self.plans.get(self.runs[investments.key][0])
        return plan if plan and plan.investments.key == investments.key else None

    @property
    def finished(self) -> Plan | None:
        return self.plan_with(self.programme.investments)

    @cached_property
    def yearly_plans(self) -> list[Plan | None]:
        """From year 1 to the one after the last. A year has None until it has been evaluated."""
        return [self.plan_with(each) for each in self.in_service]

    @cached_property
    def listed(self) -> Schedule | None:
        """The list's own order, where there is another to set it beside."""
        if self.listed_progress is None:
            return None
        own = replace(
            self, progress=self.listed_progress, basis="list", lower_bound=None, listed_progress=None
        )
        vars(own)["runs"] = self.runs
        return own

    @cached_property
    def objective(self) -> float:
        """The discounted sum of the years' losses. It is NaN while a year has no plan."""
        plans = list(filter(None, self.yearly_plans[:-1]))
        if len(plans) < self.programme.years:
            return math.nan
        return self.programme.loss([plan.bus_shed_mwh for plan in plans], [plan.risk_left for plan in plans])

    @property
    def bound(self) -> float | None:
        """What no order can beat, where that is proven. One that the evaluated years disprove is dropped."""
        if self.lower_bound is None or disproves(self.objective, self.lower_bound):
            return None
        return float(np.fmin(self.lower_bound, self.objective))

    @property
    def gap(self) -> float | None:
        is_known = self.bound is not None and not math.isnan(self.objective)
        return relative_gap(self.objective, self.bound or 0.0) if is_known else None

    @cached_property
    def spans(self) -> Ints:
        """The year in which each project is started and that in which it is finished, in two rows."""
        return np.array([(self.progress == 0).sum(axis=0) + 1, (self.progress < 1).sum(axis=0) + 1])

    @property
    def work(self) -> pd.DataFrame:
        """The rows of schedule.csv. `progress` is the part of the project that is done by that year's end."""
        return self.programme.finished.network.in_own_terms(self.work_by_branch)

    @cached_property
    def work_by_branch(self) -> pd.DataFrame:
        programme, done = self.programme, np.diff(self.progress, axis=0, prepend=0)
        year, project = np.nonzero(done)
        cost, miles = (programme.needs[:, project] * done[year, project]).round(_DECIMALS)
        table = named_projects(programme.study, programme.investments).iloc[project].reset_index(drop=True)
        table = table.assign(year=year + 1, miles=miles, cost=cost, progress=self.progress[year, project])
        first = ["year", "measure", "miles", "cost"]
        return table[[*first, *table.columns.drop(first)]]

    @cached_property
    def years(self) -> pd.DataFrame:
        """The rows of years.csv: each year's work, and the outcome of what was done before it."""
        programme, year = self.programme, np.arange(1, len(self.in_service) + 1)
        cost, miles = np.pad(programme.work(self.progress).round(_DECIMALS), ((0, 0), (0, 1)))
        hours = ["hours_without_power", *(f"hours_{name}" for name in programme.study.people.counts)]
        columns = ["shed_fraction", "risk_left", *hours, "worst_group_shed_fraction", "status", "gap"]
        outcomes = pd.DataFrame(
            [_outcome(plan) if plan else {} for plan in self.yearly_plans], columns=columns
        )
        table = pd.DataFrame({"year": year, "cost": cost, "miles": miles}).join(outcomes.infer_objects())
        if self.first_year is not None:
            table["calendar_year"] = year + self.first_year - 1
        folders = (self.runs[each.key][0] for each in self.in_service)
        return table.assign(
            folder=[plan and name for plan, name in zip(self.yearly_plans, folders, strict=True)]
        )

    @cached_property
    def financing(self) -> Bills | None:
        spending = np.diff(self.progress, axis=0, prepend=0) @ self.programme.capital
        return Bills(self.programme.study, spending) if has_bills(self.programme.study) else None

    @property
    def bills(self) -> pd.DataFrame | None:
        """The rows of bills.csv, where the study has a cost of capital and ratepayers."""
        return self.financing.table if self.financing else None

    def __repr__(self) -> str:
        return (
            f"<Schedule of {self.progress.shape[1]} projects over {self.programme.years} years: {self.basis}>"
        )


def _outcome(plan: Plan) -> dict[str, float | str]:
    shed = {"shed_fraction": plan.shed_fraction[OVERALL], "worst_group_shed_fraction": worst_group_shed(plan)}
    return {
        **shed,
        **hours_columns(plan),
        "risk_left": plan.risk_left,
        "status": plan.status,
        "gap": plan.gap,
    }
