"""The lines that one plan treats and switches off."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.model.investments import BURIAL_NAME, measure_names
from emberline.model.problem import OVERALL
from emberline.results.investments import branch_numbers
from emberline.results.metrics.economics import line_ratios, risk_reduction
from emberline.results.metrics.shares import group_kinds
from emberline.study import Ints, Mask, Study

if TYPE_CHECKING:
    from emberline.results.plan import Plan


def named_branches(study: Study, positions: Ints) -> pd.DataFrame:
    """The number, end buses and length of the branches at these positions, and any names of theirs."""
    buses, branches = study.grid.buses, study.grid.branches
    starts, ends = branches.from_bus[positions], branches.to_bus[positions]
    names = branches.name and pd.array([branches.name[at] for at in positions], dtype="string")
    return pd.DataFrame(
        {
            "branch": positions + 1,
            **({"branch_name": names} if branches.name else {}),
            "from_bus": buses.id[starts],
            "to_bus": buses.id[ends],
            "from_name": pd.array([buses.name[bus] for bus in starts], dtype="string"),
            "to_name": pd.array([buses.name[bus] for bus in ends], dtype="string"),
            "miles": branches.miles[positions],
        }
    )


def off_by_day(plan: Plan) -> Mask:
    """Days x branches: those that the plan switches off, or whose recorded shutoff it does not prevent."""
    return plan.problem.sources.off_by_day(plan.decisions)


def buried_lines(plan: Plan) -> pd.DataFrame:
    table = treated_lines(plan)
    return table[table["measure"] == BURIAL_NAME].drop(columns="measure").reset_index(drop=True)


def treated_lines(plan: Plan) -> pd.DataFrame:
    """A row per line that takes a measure, with its cost in millions of dollars, and any economics.

    `returning_shed_mwh` is the shed that comes back if that one line is dropped, and `useless` marks lines
    that can all be dropped with no more shed. Both are missing where the plan has no explanation.
    """
    study, explanation = plan.study, plan.explanation
    treated = np.flatnonzero(plan.investments.treated)
    useless = np.isin(treated + 1, explanation.useless) if explanation else [None] * len(treated)
    measures = np.array(measure_names(study))[plan.investments.taken[:, treated].argmax(axis=0)]
    table = named_branches(study, treated).assign(
        measure=pd.array(measures, dtype="string"),
        cost=plan.investments.costs(study)[treated],
        **plan.problem.sources.first.line_columns(treated, plan.problem.classes),
        risk_reduction=risk_reduction(plan)[treated],
        returning_shed_mwh=_returning(plan, OVERALL),
        useless=pd.array(useless, dtype="boolean"),
    )
    if study.economics is None:
        return table
    return table.join(line_ratios(plan, table["returning_shed_mwh"].to_numpy(dtype=float)))


def returning_shed(plan: Plan) -> pd.DataFrame:
    """For each treated line and group, the MWh of shed that come back if that one line is dropped."""
    names, treated = list(group_kinds(plan.study)), np.flatnonzero(plan.investments.treated)
    return pd.DataFrame(
        {
            "branch": np.repeat(treated + 1, len(names)),
            "group": pd.array(names * len(treated), dtype="string"),
            "returning_shed_mwh": np.array([_returning(plan, name) for name in names]).T.ravel(),
        }
    )


def shutoffs(plan: Plan) -> pd.DataFrame:
    """A row per day and line that is off."""
    days, positions = np.nonzero(off_by_day(plan))
    columns = plan.problem.sources.first.shutoff_columns(plan.decisions, days, positions)
    table = named_branches(plan.study, positions).assign(**columns)
    table.insert(0, "date", np.array([day.isoformat() for day in plan.study.risk.days])[days])
    return table


def _returning(plan: Plan, name: str) -> list[float]:
    known = plan.explanation.returning_shed_mwh if plan.explanation else {}
    return [
        (known.get(branch) or {}).get(name, np.nan) for branch in branch_numbers(plan.investments.treated)
    ]
