"""The mix of measures beside what the same money does with each of them alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from emberline.model.problem import OVERALL
from emberline.results.metrics.groups import shed_by_group
from emberline.results.metrics.runs import units_and_risk

if TYPE_CHECKING:
    from emberline.results.plan import Plan

MIX, NOTHING = "mix", "none"


def choices_of(plan: Plan, baseline: Plan | None) -> dict[str, Plan]:
    """The mix, each measure alone, and no measure at all."""
    return {MIX: plan, **plan.alone, **({NOTHING: baseline} if baseline else {})}


def each_measure(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "measure": name,
            "status": each.status,
            "lines": int(each.investments.treated.sum()),
            "miles": each.study.grid.branches.miles @ each.investments.treated,
            "cost": each.cost,
            "shed_mwh": each.shed_mwh,
            "shed_fraction": each.shed_fraction[OVERALL],
            "hours": each.hours_without_power[OVERALL],
            "objective": each.objective,
            "bound": each.bound,
            "gap": each.gap,
            **(each.economics or {}),
            **units_and_risk(each),
        }
        for name, each in choices_of(plan, baseline).items()
    )


def each_measure_by_group(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    tables = []
    for name, each in choices_of(plan, baseline).items():
        table = shed_by_group(each)[["group", "kind", "shed_mwh", "shed_fraction"]]
        tables.append(table.assign(hours=table["group"].map(each.hours_without_power)))
        tables[-1].insert(0, "measure", name)
    return pd.concat(tables, ignore_index=True)
