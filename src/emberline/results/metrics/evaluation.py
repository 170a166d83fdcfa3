"""A plan on the days that it was made for, beside the same buried lines on other days."""

from __future__ import annotations

from collections.abc import Set
from datetime import date
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.results.metrics.groups import shed_by_group
from emberline.results.metrics.shares import NO_SHED, ratio, share_matrix
from emberline.study import Floats
from emberline.study.days import horizon_of

if TYPE_CHECKING:
    from emberline.results.plan import Plan


def planned_and_evaluated(planned: Plan, evaluated: Plan, baseline: Plan | None = None) -> pd.DataFrame:
    """Shed fractions and unfairness ratios: `planned_`, over all evaluated days, and `unseen_`.

    The unseen days are the evaluated days that were not planning days. With the no-budget plan of
    the evaluated days, the `saved_` columns give the share of its shed that the buried lines save.
    """
    columns = ["shed_fraction", "unfairness_ratio"]
    before = shed_by_group(planned).set_index("group")[columns].add_prefix("planned_")
    table = shed_by_group(evaluated)[["group", "kind", *columns]].join(before, on="group")
    seen = set(horizon_of(planned.study)[0])
    others = set(horizon_of(evaluated.study)[0]) - seen
    unseen = _fractions_on(evaluated, others)
    table["unseen_shed_fraction"] = unseen
    table["unseen_unfairness_ratio"] = _over(unseen, unseen[:1])
    if baseline is not None:
        for name, days in (("saved_on_planning_days", seen), ("saved_on_other_days", others)):
            table[name] = 1 - _over(_fractions_on(evaluated, days), _fractions_on(baseline, days))
    return table


def _over(shed: Floats, other: Floats) -> Floats:
    return ratio(shed, np.where(other >= NO_SHED, other, 0))


def _fractions_on(plan: Plan, days: Set[date]) -> Floats:
    """Each group's shed fraction over these days alone."""
    study, shares = plan.study, share_matrix(plan.study)
    counted = np.array([day in days for day in study.risk.days], dtype=float)
    demand = plan.problem.sources.first.demand_on(days)
    return ratio(shares @ (counted @ plan.daily_shed_mwh()), shares @ demand)
