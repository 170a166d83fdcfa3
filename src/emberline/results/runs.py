"""The runs of one command: their names, and their rows in summary.csv and frontier.csv."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, StringConstraints

from emberline.model.objectives import RiskTradeOff
from emberline.model.problem import OVERALL, Problem
from emberline.results.comparisons import best_budgets, risk_left
from emberline.results.plan import Plan

SUMMARY_FILE, FRONTIER_FILE = "summary.csv", "frontier.csv"
BACKTEST_FILE = "backtest.csv"
TABLES = {"sweep": SUMMARY_FILE, "frontier": FRONTIER_FILE, "backtest": BACKTEST_FILE}

EVERY_DAY, ONLY = "-every-day", "-only-"
# A run's name is a folder's name on every system, and can never point outside the results.
NAME_PATTERN = r"^\w[\w.+-]*$"
Kind = Literal["plan", "sweep", "frontier", "evaluation", "backtest"]
Absence = Literal["infeasible", "no_plan", "not_run"]
SUMMARY_COLUMNS = (
    *("folder", "model", "budget", "status", "objective", "bound", "gap", "seconds", "cost", "lines_buried"),
    *("shed_mwh", "total_shed_fraction", "worst_group_shed_fraction", "worst_group"),
)


class Entry(BaseModel):
    """One run. `status` says why it has no plan, where its folder holds none.

    `only` names the measure of a run that may buy no other.
    """

    model_config = ConfigDict(frozen=True)

    name: Annotated[str, StringConstraints(pattern=NAME_PATTERN)]
    model: str
    budget: float
    status: Absence = "not_run"
    reason: str = ""
    only: str | None = None

    @classmethod
    def of(cls, name: str, problem: Problem) -> Entry:
        return cls(name=name, model=problem.model.name, budget=problem.budget, only=problem.only)

    def ended(self, status: Absence, reason: str) -> Entry:
        return self.model_copy(update={"status": status, "reason": reason})


def run_name(model: str, budget: float) -> str:
    return f"{model}-{budget:.15g}"


def name_of(problem: Problem) -> str:
    alone = ONLY + problem.only.replace(" ", "_") if problem.only else ""
    return run_name(problem.model.name, problem.budget) + alone


def point_name(position: int) -> str:
    return f"point-{position + 1}"


def summary_table(plans: Sequence[Plan], missing: Sequence[Entry]) -> pd.DataFrame:
    rows = [_row(run_name(plan.model, plan.budget), plan) for plan in plans]
    if any("net_benefit" in row for row in rows):
        best = best_budgets(plans)
        rows = [row | {"most_net_benefit": plan in best} for row, plan in zip(rows, plans, strict=True)]
    rows += [{"folder": entry.name, **entry.model_dump(exclude={"name", "only"})} for entry in missing]
    return _frame(rows, "reason", plans)


def frontier_table(points: Sequence[Plan]) -> pd.DataFrame:
    """`extra_shed` is how much more a point sheds in all than the first: 0.05 is 5% more."""
    least = points[0].shed_fraction[OVERALL] if points else 0.0
    rows = [
        _row(point_name(position), plan)
        | {"extra_shed": plan.shed_fraction[OVERALL] / least - 1 if least else 0.0}
        for position, plan in enumerate(points)
    ]
    return _frame(rows, "extra_shed", points)


def _frame(rows: list[dict[str, Any]], last: str, plans: Sequence[Plan]) -> pd.DataFrame:
    further = dict.fromkeys(key for row in rows for key in row if key not in (*SUMMARY_COLUMNS, last))
    for row in rows:
        row["budget"] = int(row["budget"]) if row["budget"] == int(row["budget"]) else row["budget"]
    table = pd.DataFrame(rows, columns=[*SUMMARY_COLUMNS, *further, last]).astype({"lines_buried": "Int64"})
    return table.rename(columns={"shed_mwh": f"shed_{plans[0].study.terms.unit_key}"}) if plans else table


def _row(name: str, plan: Plan) -> dict[str, Any]:
    fractions = plan.shed_fraction
    worst = max(plan.study.people.groups, key=fractions.__getitem__, default=OVERALL)
    figures = (
        *(name, plan.model, plan.budget, plan.status, plan.objective, plan.bound, plan.gap),
        *(plan.provenance.get("seconds"), plan.cost, len(plan.underground), plan.shed_mwh),
        *(fractions[OVERALL], fractions[worst], worst),
    )
    by_group = {f"shed_fraction_{group}": fractions[group] for group in plan.study.people.counts}
    return dict(zip(SUMMARY_COLUMNS, figures, strict=True)) | by_group | _later_columns(plan)


def _later_columns(plan: Plan) -> dict[str, Any]:
    """Hours and money are those of every day, where the plan has been evaluated on every day."""
    lived = plan.every_day or plan
    columns: dict[str, Any] = {"absolute_gap": plan.absolute_gap}
    columns |= {f"lines_{name}": len(numbers) for name, numbers in plan.measures.items()}
    columns |= {f"units_{name}": sum(units.values()) for name, units in plan.sites.items()}
    if isinstance(plan.problem.model.objective, RiskTradeOff):
        columns["risk_weight"] = plan.problem.risk_weight
    columns |= {"live_risk": plan.live_risk, "live_risk_fraction": risk_left(plan)[1]}
    if plan.study.representative:
        columns["every_day_shed_fraction"] = plan.every_day and plan.every_day.shed_fraction[OVERALL]
    columns["hours_without_power"] = lived.hours_without_power[OVERALL]
    return columns | {
        key: math.nan if value is None else value for key, value in (lived.economics or {}).items()
    }
