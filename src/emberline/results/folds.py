"""The folds of a backtest: each block of days, left out of the planning and then lived through."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emberline.model.investments import measure_costs, measure_names, unit_costs
from emberline.model.outages import horizon_of
from emberline.model.problem import OVERALL
from emberline.results.comparisons import worst_group_shed
from emberline.results.metrics.purchases import named_branches
from emberline.results.plan import Plan
from emberline.results.runs import Entry
from emberline.study import Mask, Study

TRAINING, TRAINING_BASELINE = "training", "training_no_budget"
NO_BUDGET, PLANNED, HINDSIGHT, RULE = "no_budget", "planned", "hindsight", "rule_of_thumb"
ON_THE_BLOCK = (NO_BUDGET, PLANNED, HINDSIGHT, RULE)


@dataclass(frozen=True, eq=False)
class Fold:
    """`plans` holds those that were found: `training`, on the other blocks, and the four on this one."""

    block: str
    plans: Mapping[str, Plan]
    status: str


def fold_name(block: str, role: str) -> str:
    return f"{block}-{role}"


def folds_of(entries: Iterable[Entry], plans: Mapping[str, Plan]) -> tuple[Fold, ...]:
    """A fold's status is that of its first run that is not within the gap."""
    blocks: dict[str, dict[str, Entry]] = {}
    for entry in entries:
        block, _, role = entry.name.rpartition("-")
        blocks.setdefault(block, {})[role] = entry
    folds = []
    for block, runs in blocks.items():
        found = {role: plans[entry.name] for role, entry in runs.items() if entry.name in plans}
        if PLANNED in found and not _keeps(found[PLANNED], found.get(TRAINING)):
            del found[PLANNED]
        statuses = (found[role].status if role in found else entry.status for role, entry in runs.items())
        folds.append(
            Fold(block, found, next((each for each in statuses if each != "within_gap"), "within_gap"))
        )
    return tuple(folds)


def _keeps(planned: Plan, training: Plan | None) -> bool:
    """A run that was stopped may have bettered a fold's plan, and not yet have evaluated the new one."""
    return training is not None and planned.investments.key == training.investments.key


def backtest_table(folds: Sequence[Fold]) -> pd.DataFrame:
    """The rows of backtest.csv. `gap` is the widest among a fold's runs."""
    rows = []
    for fold in folds:
        plans = {role: fold.plans[role] for role in ON_THE_BLOCK if role in fold.plans}
        row = {"block": fold.block, "status": fold.status}
        figures = {role: plan.shed_fraction[OVERALL] for role, plan in plans.items()}
        figures |= {f"{role}_worst_group": worst_group_shed(plan) for role, plan in plans.items()}
        figures |= {f"{role}_live_risk": plan.live_risk for role, plan in plans.items()}
        figures["days"] = max((len(horizon_of(plan.study)[0]) for plan in plans.values()), default=np.nan)
        figures["gap"] = max((plan.gap for plan in fold.plans.values()), default=np.nan)
        rows.append(row | figures)
    worst = (f"{role}_worst_group" for role in ON_THE_BLOCK)
    weighs_risk = any(plan.problem.risk_weight for fold in folds for plan in fold.plans.values())
    risks = (f"{role}_live_risk" for role in ON_THE_BLOCK if weighs_risk)
    columns = ["block", "days", *ON_THE_BLOCK, *worst, *risks, "gap", "status"]
    return pd.DataFrame(rows, columns=columns).astype({"days": "Int64"})


def agreement(study: Study, folds: Sequence[Fold]) -> pd.DataFrame:
    """A row for each investment that any fold makes, from those that most folds make.

    A site's row has its `bus` and no branch, with the fewest `units` of any fold that builds it there.
    """
    chosen = {fold.block: fold.plans[TRAINING].investments for fold in folds if TRAINING in fold.plans}

    def votes(made: Mask) -> dict[str, Any]:
        """`made` is folds x investments."""
        blocks = np.array(list(chosen), dtype=str)
        return {
            "folds": made.sum(axis=0),
            "in_every_fold": made.sum(axis=0) == len(folds),
            "not_chosen_without": [" ".join(blocks[~each]) for each in made.T],
        }

    costs = measure_costs(study)
    taken = np.array([each.taken for each in chosen.values()], dtype=bool).reshape(-1, *costs.shape)
    line, measure = np.nonzero(taken.any(axis=0).T)
    table = named_branches(study, line).assign(
        measure=np.array(measure_names(study))[measure],
        cost=costs[measure, line],
        **votes(taken[:, measure, line]),
    )
    if any(each.units.any() for each in chosen.values()):
        units, buses = np.array([each.units_in(study) for each in chosen.values()]), study.grid.buses
        site, bus = np.nonzero(units.any(axis=0))
        built = units[:, site, bus]
        fewest = np.where(built > 0, built, built.max()).min(axis=0)
        sites = {
            "bus": buses.id[bus],
            "name": [buses.name[at] for at in bus],
            "measure": [study.sites[at].name for at in site],
            "units": fewest,
            "cost": fewest * unit_costs(study)[site, 0],
        }
        table = pd.concat([table, pd.DataFrame(sites | votes(built > 0))])
        table = table.astype(dict.fromkeys(("branch", "from_bus", "to_bus", "bus", "units"), "Int64"))
    return table.sort_values("folds", ascending=False, kind="stable", ignore_index=True)
