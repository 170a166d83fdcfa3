"""The rows of summary.csv and frontier.csv."""

from __future__ import annotations

import codecs
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from emberline.model.objectives import RiskTradeOff
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.results.files import point_name, run_name
from emberline.results.manifest import Entry
from emberline.results.metrics.economics import best_budgets
from emberline.results.plan import Plan

SUMMARY_FILE, FRONTIER_FILE = "summary.csv", "frontier.csv"
BACKTEST_FILE = "backtest.csv"
TABLES = {"sweep": SUMMARY_FILE, "frontier": FRONTIER_FILE, "backtest": BACKTEST_FILE}

_COLUMNS = (
    *("folder", "model", "budget", "status", "objective", "bound", "gap", "seconds", "cost", "lines_buried"),
    *("shed_mwh", "total_shed_fraction", "worst_group_shed_fraction", "worst_group"),
)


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


def is_as_written(data: bytes) -> bool:
    """Whether a file has the columns and the line ends of one of these tables."""
    header = data.removeprefix(codecs.BOM_UTF8).partition(b"\n")[0]
    if header.startswith(b"block,days,no_budget,"):
        return header.endswith(b",status")
    header = header.replace(b",shed_customer_hours,", b",shed_mwh,")
    return header.startswith(",".join(_COLUMNS).encode()) and header.endswith((b",reason", b",extra_shed"))


def _frame(rows: list[dict[str, Any]], last: str, plans: Sequence[Plan]) -> pd.DataFrame:
    further = dict.fromkeys(key for row in rows for key in row if key not in (*_COLUMNS, last))
    for row in rows:
        row["budget"] = int(row["budget"]) if row["budget"] == int(row["budget"]) else row["budget"]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *further, last]).astype({"lines_buried": "Int64"})
    in_customer_hours = any(plan.study.in_customer_hours for plan in plans)
    return table.rename(columns={"shed_mwh": "shed_customer_hours"}) if in_customer_hours else table


def _row(name: str, plan: Plan) -> dict[str, Any]:
    fractions = plan.shed_fraction
    worst = max(plan.study.people.groups, key=fractions.__getitem__, default=OVERALL)
    figures = (
        *(name, plan.model, plan.budget, plan.status, plan.objective, plan.bound, plan.gap),
        *(plan.provenance.get("seconds"), plan.cost, len(plan.underground), plan.shed_mwh),
        *(fractions[OVERALL], fractions[worst], worst),
    )
    by_group = {f"shed_fraction_{group}": fractions[group] for group in plan.study.people.counts}
    return dict(zip(_COLUMNS, figures, strict=True)) | by_group | _later_columns(plan)


def _later_columns(plan: Plan) -> dict[str, Any]:
    """Hours and money are those of every day, where the plan has been evaluated on every day."""
    lived = plan.every_day or plan
    columns: dict[str, Any] = {"absolute_gap": plan.absolute_gap}
    columns |= {f"lines_{name}": len(numbers) for name, numbers in plan.measures.items()}
    columns |= {f"units_{name}": sum(units.values()) for name, units in plan.sites.items()}
    if isinstance(plan.problem.model.objective, RiskTradeOff):
        columns["risk_weight"] = plan.problem.risk_weight
    whole = all_risk(plan.study)
    columns |= {
        "live_risk": plan.live_risk,
        "live_risk_fraction": plan.live_risk / whole if whole else math.nan,
    }
    if plan.study.representative:
        columns["every_day_shed_fraction"] = plan.every_day and plan.every_day.shed_fraction[OVERALL]
    columns["hours_without_power"] = lived.hours_without_power[OVERALL]
    return columns | {
        key: math.nan if value is None else value for key, value in (lived.economics or {}).items()
    }
