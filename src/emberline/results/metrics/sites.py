"""The local supply that one plan builds, and what it does through the worst days."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.model.problem import OVERALL
from emberline.model.sites import drawn_mwh
from emberline.results.metrics.economics import site_ratios
from emberline.study import Ints
from emberline.study.days import runs_of

if TYPE_CHECKING:
    from emberline.results.plan import Plan

LONGEST_RUN = 14


def built_sites(plan: Plan) -> pd.DataFrame:
    """A row per measure and bus, with its cost in millions of dollars, and any economics.

    `returning_shed_mwh` is the shed that comes back without all those units, in all and for each protected
    group. It is missing where the plan has no explanation.
    """
    study, units = plan.study, plan.investments.units_in(plan.study)
    (rows, at), buses = np.nonzero(units), study.grid.buses
    sites, built = [study.sites[row] for row in rows], units[rows, at]
    known = plan.explanation.site_shed_mwh if plan.explanation else {}
    worths = [
        known.get(site.name, {}).get(int(bus)) or {} for site, bus in zip(sites, buses.id[at], strict=True)
    ]
    table = pd.DataFrame(
        {
            "bus": buses.id[at],
            "name": pd.array([buses.name[bus] for bus in at], dtype="string"),
            "measure": pd.array([site.name for site in sites], dtype="string"),
            "kind": pd.array([site.kind for site in sites], dtype="string"),
            "units": built,
            "mw": built * [site.unit_mw for site in sites],
            "storage_mwh": built * [site.unit_mw * site.hours for site in sites],
            "cost": plan.investments.site_costs(study)[rows, at],
        }
    )
    for name in (OVERALL, *study.people.groups):
        key = "returning_shed_mwh" + ("" if name == OVERALL else f"_{name}")
        table[key] = np.array([worth.get(name, np.nan) for worth in worths], dtype=float)
    if study.economics is None:
        return table
    return table.join(site_ratios(plan, table["returning_shed_mwh"].to_numpy()))


def worst_run(plan: Plan, bus: int) -> Ints:
    """The run of consecutive days in which the bus at this position loses most before the plan.

    Where it loses nothing, it is the run in which the whole grid does. A long run is cut to its worst
    `LONGEST_RUN` days.
    """
    load, shed = plan.study.load, plan.shed_mw
    worst = shed if plan.no_budget is None else plan.no_budget.shed_mw
    own, everyone = (np.bincount(load.day, load.hours * mw.sum(axis=1)) for mw in (worst[:, [bus]], worst))
    if plan.no_budget is None and plan.site_output is not None:
        here = np.nonzero(plan.investments.units)[1] == bus
        own = own + np.bincount(load.day, load.hours * plan.site_output.given[:, here].sum(axis=1))
    spans = [
        run[start : start + LONGEST_RUN]
        for run in runs_of(plan.study.risk.days)
        for start in range(max(len(run) - LONGEST_RUN, 0) + 1)
    ]
    return max(spans, key=lambda days: (round(own[days].sum(), 6), everyone[days].sum()))


def site_periods(plan: Plan, bus: int) -> pd.DataFrame:
    """A row per period of `worst_run`, for all the units at the bus.

    `grid_mw` is what the bus takes from the rest of the grid, and is negative where it feeds it.
    """
    study, output = plan.study, plan.site_output
    assert output is not None
    periods = np.flatnonzero(np.isin(study.load.day, worst_run(plan, bus)))
    sites = built_sites(plan)
    here = (sites["bus"] == study.grid.buses.id[bus]).to_numpy()
    load, shed = study.load.mw.at(periods)[:, bus], plan.shed_mw[:, [bus]].toarray()[periods, 0]
    given, charge = output.given[periods], output.taken[periods] @ here
    supply = {
        f"{kind}_mw": given @ (here & (sites["kind"] == kind).to_numpy(dtype=bool))
        for kind in ("generator", "solar", "battery")
    }
    full = sites["storage_mwh"][here].sum()
    after = full - drawn_mwh(study, plan.investments, output) @ here
    before = np.roll(after, 1)
    before[np.searchsorted(study.load.day, [run[0] for run in runs_of(study.risk.days)])] = full
    return pd.DataFrame(
        {
            "time": [study.load.times[period] for period in periods],
            "hours": study.load.hours[periods],
            "load_mw": load,
            "shed_mw": shed,
            **supply,
            "charge_mw": charge,
            "grid_mw": load - shed + charge - given @ here,
            "stored_before_mwh": before[periods],
            "stored_after_mwh": after[periods],
        }
    )
