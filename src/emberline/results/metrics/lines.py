"""The lines that one plan treats and switches off."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.model.investments import BURIAL_NAME, measure_names
from emberline.model.problem import OVERALL
from emberline.model.radial import Chains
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
    if plan.study.outages is None:
        return plan.decisions.off
    chains, off = Chains.of(plan.study), np.zeros_like(plan.decisions.off)
    off[chains.day, chains.segment] = chains.dark(plan.study, plan.decisions) > 0
    return off


def buried_lines(plan: Plan) -> pd.DataFrame:
    table = treated_lines(plan)
    return table[table["measure"] == BURIAL_NAME].drop(columns="measure").reset_index(drop=True)


def treated_lines(plan: Plan) -> pd.DataFrame:
    """A row per line that takes a measure, with its cost in millions of dollars, and any economics.

    On its `high_risk_days` an untreated line must be off. `returning_shed_mwh` is the shed that
    comes back if that one line is dropped, and `useless` marks lines that can all be dropped with
    no more shed; both are missing where the plan has no explanation.
    """
    study, classes, explanation = plan.study, plan.problem.classes, plan.explanation
    treated = np.flatnonzero(plan.investments.treated)
    days = np.array([day.isoformat() for day in study.risk.days])
    useless = np.isin(treated + 1, explanation.useless) if explanation else [None] * len(treated)
    measures = np.array(measure_names(study))[plan.investments.taken[:, treated].argmax(axis=0)]
    table = named_branches(study, treated).assign(
        measure=pd.array(measures, dtype="string"),
        cost=plan.investments.costs(study)[treated],
        high_risk_days=classes.high[:, treated].sum(axis=0),
        high_risk_dates=pd.array([" ".join(days[classes.high[:, at]]) for at in treated], dtype="string"),
        risk_reduction=risk_reduction(plan)[treated],
        returning_shed_mwh=_returning(plan, OVERALL),
        useless=pd.array(useless, dtype="boolean"),
    )
    if study.outages:
        table = table.drop(columns=["high_risk_days", "high_risk_dates"])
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
    """A row per day and line that is off. A `high_risk` line had to be; the others were chosen."""
    days, positions = np.nonzero(off_by_day(plan))
    risk, table = plan.study.risk, named_branches(plan.study, positions)
    if plan.study.outages is None:
        table["risk"] = risk.values[days, positions]
        table["high_risk"] = plan.investments.classes(plan.study).high[days, positions]
    table.insert(0, "date", np.array([day.isoformat() for day in risk.days])[days])
    return table


def _returning(plan: Plan, name: str) -> list[float]:
    known = plan.explanation.returning_shed_mwh if plan.explanation else {}
    return [
        (known.get(branch) or {}).get(name, np.nan) for branch in branch_numbers(plan.investments.treated)
    ]
