"""One plan's shed, risk and local supply: by period, by day and by bus."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from emberline.model.sites import SiteOutput
from emberline.results.metrics.groups import ratio
from emberline.results.solution import Solution
from emberline.study import Mask


def daily(plan: Solution) -> pd.DataFrame:
    """A row per day: the lines that are off, the shed, and the risk before and after the plan.

    Where days have weights, the demand and the shed are those of all the days that each stands for.
    Recorded shutoffs have a row for each date with one, and no daily risk.
    """
    study, off = plan.study, off_by_day(plan)
    load = study.load
    shed = np.bincount(load.day, load.hours * plan.shed_mw.sum(axis=1))
    source = plan.problem.sources.first
    unweighted = replace(study, load=replace(load, day_weights=None, hours=source.real_hours()))
    demand = unweighted.daily_demand_mwh().sum(axis=1)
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


def gap_by_day(plan: Solution) -> pd.DataFrame:
    """A row per day on which an open gap lies, from the most at stake to the least."""
    study = plan.study
    rows = [
        (
            study.risk.days[share.day].isoformat(),
            share.mwh,
            " ".join(str(line + 1) for line in share.lines),
            "; ".join(study.grid.branch_name(line) for line in share.lines),
        )
        for share in sorted(plan.doubts, key=lambda share: -share.mwh)
    ]
    return pd.DataFrame(rows, columns=["date", "at_stake_mwh", "branches", "branch_names"])


def shed_by_bus(plan: Solution) -> pd.DataFrame:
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


def off_by_day(plan: Solution) -> Mask:
    """Days x branches: those that the plan switches off, or whose recorded shutoff it does not prevent."""
    return plan.problem.sources.off_by_day(plan.decisions)


def shed_table(plan: Solution) -> pd.DataFrame:
    study, cells = plan.study, sparse.coo_array(plan.shed_mw)
    order = np.lexsort((cells.col, cells.row))
    order = order[cells.data[order] != 0]
    times, period, mw = np.array(study.load.times, dtype=object), cells.row[order], cells.data[order]
    amounts = plan.problem.network.shed_columns(mw, study.load.hours[period])
    return pd.DataFrame({"time": times[period], "bus": study.grid.buses.id[cells.col[order]], **amounts})


def site_table(plan: Solution, *, batteries: bool) -> pd.DataFrame:
    """The rows of storage.csv or of supply.csv: one for each period in which an installation runs."""
    study, (site, bus) = plan.study, np.nonzero(plan.investments.units)
    idle = np.zeros((len(study.load.times), len(site)))
    output = plan.site_output or SiteOutput(idle, idle)
    belongs = np.array([(study.sites[k].kind == "battery") == batteries for k in site], bool)
    period, at = np.nonzero(((output.given != 0) | (output.taken != 0)) & belongs)
    given, taken = output.given[period, at] + 0.0, output.taken[period, at] + 0.0
    columns = {
        "time": np.array(study.load.times, dtype=object)[period],
        "bus": study.grid.buses.id[bus[at]],
        "measure": np.array([each.name for each in study.sites], dtype=object)[site[at]],
    }
    amounts = {"charge_mw": taken, "discharge_mw": given} if batteries else {"mw": given}
    return pd.DataFrame(columns | amounts)
