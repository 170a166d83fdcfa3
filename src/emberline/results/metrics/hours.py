"""Hours without power. Those who share a bus are taken to share its loss evenly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from emberline.results.metrics.shares import group_kinds, head_counts, per_person, share_matrix
from emberline.study import Floats

if TYPE_CHECKING:
    from emberline.results.plan import Plan

LONG_OUTAGES = (8, 24, 48)
_ROUND_OFF = 1e-4  # hours: a bus that is dark for one day has not lost more than 24


def bus_hours(plan: Plan) -> Floats:
    """The hours that one person at each bus is without power, over the weighted horizon."""
    load, cells = plan.study.load, sparse.coo_array(plan.shed_mw)
    demand = load.mw.series[cells.row, load.mw.column[cells.col]] * load.mw.scale[cells.col]
    dark = cells.data / np.where(demand > 0, demand, np.inf) * load.counted_hours[cells.row]
    return np.asarray(np.bincount(cells.col, dark, len(plan.study.grid.buses)), dtype=float)


def hours_without_power(plan: Plan) -> dict[str, float]:
    study = plan.study
    averages = np.nan_to_num(per_person(study, bus_hours(plan) * study.people.population))
    return dict(zip(group_kinds(study), averages.tolist(), strict=True))


def hours_by_group(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    """The `no_budget_` columns and `hours_saved` are NaN where there is no no-budget plan."""
    kinds, own = group_kinds(plan.study), _figures(plan)
    before = own * np.nan if baseline is None else _figures(baseline)
    table = pd.DataFrame(
        {"group": list(kinds), "kind": list(kinds.values()), "people": head_counts(plan.study)}
    )
    return table.join([own, before.add_prefix("no_budget_")]).assign(
        hours_saved=before["hours"] - own["hours"]
    )


def _figures(plan: Plan) -> pd.DataFrame:
    people, dark = share_matrix(plan.study) * plan.study.people.population, bus_hours(plan)
    above = {f"people_above_{limit}h": people @ (dark > limit + _ROUND_OFF) for limit in LONG_OUTAGES}
    return pd.DataFrame({"hours": list(plan.hours_without_power.values()), **above})
