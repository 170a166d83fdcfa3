"""One plan's shed and risk, by day and by bus."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.results.metrics.lines import off_by_day
from emberline.results.metrics.shares import ratio

if TYPE_CHECKING:
    from emberline.results.plan import Plan


def daily(plan: Plan) -> pd.DataFrame:
    """A row per day: the lines that are off, the shed, and the risk before and after the plan.

    Where days have weights, the demand and the shed are those of all the days that each stands for.
    Recorded shutoffs have a row for each date with one, and no daily risk.
    """
    study, off = plan.study, off_by_day(plan)
    load = study.load
    shed = np.bincount(load.day, load.hours * plan.shed_mw.sum(axis=1))
    source = plan.problem.sources.first
    demand = (
        replace(study, load=replace(load, day_weights=None, hours=source.real_hours()))
        .daily_demand_mwh()
        .sum(axis=1)
    )
    table = pd.DataFrame(
        {
            "date": [day.isoformat() for day in study.risk.days],
            **({} if load.day_weights is None else {"weight": load.day_weights}),
            "lines_off": off.sum(axis=1),
            "miles_off": off @ study.grid.branches.miles,
            "demand_mwh": demand * load.weights,
            "shed_mwh": shed * load.weights,
            "shed_fraction": np.nan_to_num(ratio(shed, demand)),
        }
    )
    return table.assign(**source.day_columns(plan.decisions, plan.problem.classes))


def doubts(plan: Plan) -> pd.DataFrame:
    """A row per day on which an open gap lies, from the most at stake to the least."""
    study = plan.study
    rows = [
        (
            study.risk.days[doubt.day].isoformat(),
            doubt.mwh,
            " ".join(str(line + 1) for line in doubt.lines),
            "; ".join(study.grid.branch_name(line) for line in doubt.lines),
        )
        for doubt in sorted(plan.doubts, key=lambda doubt: -doubt.mwh)
    ]
    return pd.DataFrame(rows, columns=["date", "at_stake_mwh", "branches", "branch_names"])


def shed_by_bus(plan: Plan) -> pd.DataFrame:
    """A row per bus that sheds, from the most MWh to the least."""
    study, shed = plan.study, plan.bus_shed_mwh
    buses = study.grid.buses
    order = np.argsort(-shed, kind="stable")[: np.count_nonzero(shed > 0)]
    return pd.DataFrame(
        {
            "bus": buses.id[order],
            "name": pd.array([buses.name[bus] for bus in order], dtype="string"),
            "people": study.people.population[order],
            "demand_mwh": study.demand_mwh[order],
            "shed_mwh": shed[order],
            "shed_fraction": ratio(shed[order], study.demand_mwh[order]),
        }
    )
