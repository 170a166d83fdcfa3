"""A plan's shed under the DC and the AC equations, beside that of the grid with every line on."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd

from emberline.ac.least_shed import Task, solve_periods
from emberline.errors import InputError
from emberline.model.investments import Decisions, Investments
from emberline.model.sites import SiteOutput, ratings
from emberline.results.ac_check import FAILED, GROUP_COLUMNS, PERIOD_COLUMNS, SOLVED, AcCheck
from emberline.results.metrics.groups import group_kinds, ratio, share_matrix
from emberline.results.plan import Plan
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.horizon import Dispatcher
from emberline.study import Floats, Ints, Study
from emberline.study.grid import AcData

_REAL_POWER_ONLY = (
    "The plan's sites give real power only, so where they alone supply an island, most of its load may be "
    "shed for lack of reactive power. The grid with every line on has no sites."
)


def daily_peaks(study: Study) -> Ints:
    """Each day's period of most demand, or the first of them."""
    days = (study.load.periods_of(day) for day in range(len(study.risk.days)))
    return np.array([day[study.load.mw.at(day).clip(min=0).sum(axis=1).argmax()] for day in days])


def check_plan(
    plan: Plan, ac: AcData, periods: Ints, workers: int, on_stage: Callable[[str], None]
) -> AcCheck:
    study, shares = plan.study, share_matrix(plan.study)  # whose first row is everyone
    off = [tuple(np.flatnonzero(day).tolist()) for day in plan.decisions.off]
    sites = [tuple((at, row[at]) for at in np.flatnonzero(row).tolist()) for row in _site_mw(plan, periods)]
    planned = [Task(t, off[study.load.day[t]], own) for t, own in zip(periods.tolist(), sites, strict=True)]
    all_on = [Task(period, ()) for period in periods.tolist()]
    tasks = list(dict.fromkeys(planned + all_on))

    on_stage("Solving the DC equations with every line on")
    all_on_dc = _all_on_dc(study, periods, shares)
    on_stage(f"Solving the AC equations: 0 of {len(tasks)}")
    shed, reason = {}, {}
    with closing(solve_periods(study, ac, tasks, workers)) as outcomes:
        for task, outcome in zip(tasks, outcomes, strict=True):
            shed[task], reason[task] = shares @ outcome.shed, outcome.reason
            on_stage(f"Solving the AC equations: {len(shed)} of {len(tasks)}")

    mw = {  # periods x groups
        "dc": plan.shed_mw[periods] @ shares.T,
        "ac": np.array([shed[task] for task in planned]),
        "all_on_dc": all_on_dc,
        "all_on_ac": np.array([shed[task] for task in all_on]),
    }
    demand = np.array([shares @ study.load.mw.at(period)[0].clip(min=0) for period in periods[:, np.newaxis]])
    table = {f"{name}_shed_mw": values[:, 0].round(4) for name, values in mw.items()}
    table |= {"time": [study.load.times[period] for period in periods], "demand_mw": demand[:, 0].round(4)}
    for prefix, own in (("", planned), ("all_on_", all_on)):
        table[f"{prefix}reason"] = [reason[task] for task in own]
        table[f"{prefix}status"] = [FAILED if reason[task] else SOLVED for task in own]
    groups = _by_group(study, study.load.counted_hours[periods], demand, mw)
    notes = (*ac.notes, _REAL_POWER_ONLY) if plan.investments.units.any() else ac.notes
    return AcCheck(plan, pd.DataFrame(table)[list(PERIOD_COLUMNS)], groups, notes)


def _site_mw(plan: Plan, periods: Ints) -> Floats:
    """Periods x buses, in MW. Generators and solar offer all they can, and batteries follow the plan."""
    study, investments, size = plan.study, plan.investments, len(plan.study.grid.buses)
    if not investments.units.any():
        return np.zeros((len(periods), 0))
    offered = ratings(study, investments)[periods]
    is_battery = np.array([site.kind == "battery" for site in study.sites])[np.nonzero(investments.units)[0]]
    if is_battery.any():
        if (output := plan.site_output) is None:
            raise InputError("The plan has batteries but no record of their charge. Solve it again.")
        offered = np.where(is_battery, (output.given - output.taken)[periods], offered)
    return SiteOutput(offered, 0 * offered).net(investments, size)


def _all_on_dc(study: Study, periods: Ints, shares: Floats) -> Floats:
    """Each group's DC shed with every line on. NaN if minimums or angle limits make that infeasible."""
    off = np.zeros((len(study.risk.days), len(study.grid.branches)), dtype=bool)
    all_on, control = Decisions(Investments.burying(study, False), off), Control()
    weights = np.ones(len(study.grid.buses))
    # A new thread, since HiGHS refuses one on which the caller has run it with a larger thread count.
    with ThreadPoolExecutor(1, thread_name_prefix="emberline") as pool:
        try:
            dispatch = pool.submit(Dispatcher(study).dispatch, all_on, weights, control).result()
        finally:
            control.cancelled.set()
    if dispatch is None:
        return np.full((len(periods), len(shares)), np.nan)
    return np.asarray(dispatch.shed[periods] @ shares.T)


def _by_group(study: Study, hours: Floats, demand: Floats, mw: dict[str, Floats]) -> pd.DataFrame:
    """Every column covers the same periods: those in which the plan's grid was solved."""
    solved, kinds = np.isfinite(mw["ac"][:, 0]), group_kinds(study)
    demand_mwh = hours[solved] @ demand[solved]
    share = {name: ratio(hours[solved] @ values[solved], demand_mwh).round(9) for name, values in mw.items()}
    change = (share["ac"] - share["dc"]) - (share["all_on_ac"] - share["all_on_dc"])
    table = {f"{name}_shed_fraction": values for name, values in share.items()}
    named = {"group": list(kinds), "kind": list(kinds.values()), "change": change.round(9)}
    return pd.DataFrame(table | named)[list(GROUP_COLUMNS)]
