"""What one plan buys and switches off: its lines and its local supply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from emberline.model.investments import BURIAL_NAME, Investments, measure_costs, measure_names, risk_removed
from emberline.model.outages import risk_by_day
from emberline.model.problem import OVERALL, bus_shares
from emberline.model.sites import drawn_mwh
from emberline.results.metrics.days import off_by_day
from emberline.results.metrics.economics import line_ratios, site_ratios
from emberline.results.solution import Solution
from emberline.study import Floats, Ints, Study
from emberline.study.days import runs_of

LONGEST_RUN = 14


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


def buried_lines(plan: Solution) -> pd.DataFrame:
    """A row per buried line: its ends, miles, cost and the shed that returns without it."""
    table = treated_lines(plan)
    return table[table["measure"] == BURIAL_NAME].drop(columns="measure").reset_index(drop=True)


def treated_lines(plan: Solution) -> pd.DataFrame:
    """A row per line and measure, with its miles, its cost in millions of dollars, and any economics.

    `returning_shed_mwh` and `returning_risk` come back if that one row is dropped, and `useless` marks lines
    that can all be dropped with no more shed or risk. The shed and the mark are missing where the plan has
    no explanation. Where a plan treats parts of segments, `part` is the share of the segment's miles.
    """
    study, explanation, bought, source = (
        plan.study,
        plan.explanation,
        plan.investments,
        plan.problem.sources.first,
    )
    line, measure = np.nonzero(bought.taken.T)
    useless = np.isin(line + 1, explanation.useless) if explanation else [None] * len(line)
    part, risk = bought.extent[measure, line], risk_by_day(study).sum(axis=0)[line]
    table = named_branches(study, line).assign(
        miles=study.grid.branches.miles[line] * part,
        **({} if bought.parts is None else {"part": part}),
        measure=pd.array(np.array(measure_names(study))[measure], dtype="string"),
        cost=measure_costs(study)[measure, line] * part,
        **source.line_columns(line, plan.problem.classes),
        risk_reduction=risk * risk_removed(study)[measure] * part,
        returning_risk=source.returning_risk(plan.decisions, plan.problem.classes)[measure, line],
        returning_shed_mwh=returning_by_group(plan, [OVERALL])[OVERALL],
        useless=pd.array(useless, dtype="boolean"),
    )
    if study.economics is None:
        return table
    returning = (table[key].to_numpy(dtype=float) for key in ("returning_shed_mwh", "returning_risk"))
    return table.join(line_ratios(plan, *returning))


def returning_by_group(plan: Solution, names: Sequence[str]) -> dict[str, Floats]:
    """For each group, the MWh of shed that come back without each row of `treated_lines`."""
    bought = plan.investments
    line, measure = np.nonzero(bought.taken.T)
    if bought.parts is None:
        known = plan.explanation.returning_shed_mwh if plan.explanation else {}
        worths = [known.get(branch + 1) or {} for branch in line.tolist()]
        return {name: np.array([worth.get(name, np.nan) for worth in worths], dtype=float) for name in names}
    # The explanation has whole segments. Only recorded outages have parts, and they need no dispatch.
    shares = np.array([bus_shares(plan.study, name) for name in names]).T
    each = [plan.problem.sources.returning_shed(plan.decisions, shares, k) for k in range(len(bought.taken))]
    return dict(zip(names, np.array(each)[measure, line].T, strict=True))


def shutoffs(plan: Solution) -> pd.DataFrame:
    """A row per day and line that is off."""
    days, positions = np.nonzero(off_by_day(plan))
    columns = plan.problem.sources.first.shutoff_columns(plan.decisions, days, positions)
    table = named_branches(plan.study, positions).assign(**columns)
    table.insert(0, "date", np.array([day.isoformat() for day in plan.study.risk.days])[days])
    return table


def built_sites(plan: Solution) -> pd.DataFrame:
    """A row per measure and bus, with its cost in millions of dollars, and any economics.

    `returning_shed_mwh` is the shed that comes back without all those units, in all and for each protected
    group. It is missing where the plan has no explanation.
    """
    study, units = plan.study, plan.investments.units_in(plan.study)
    (rows, at), buses = np.nonzero(units), study.grid.buses
    sites, built = [study.sites[row] for row in rows], units[rows, at]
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
        table[key] = _returning_at_sites(plan, name)
    if study.economics is None:
        return table
    return table.join(site_ratios(plan, table["returning_shed_mwh"].to_numpy()))


def _returning_at_sites(plan: Solution, group: str) -> Floats:
    study, known = plan.study, plan.explanation.site_shed_mwh if plan.explanation else {}
    places = (
        (study.sites[k].name, int(study.grid.buses.id[at])) for k, at in np.argwhere(plan.investments.units)
    )
    return np.array([(known.get(site, {}).get(bus) or {}).get(group, np.nan) for site, bus in places], float)


def project_worths(plan: Solution, names: Sequence[str]) -> tuple[Floats, Floats]:
    """What comes back without each project: the shed, as groups x projects, and the live risk."""
    on_lines = returning_by_group(plan, names)
    shed = np.array([np.r_[on_lines[name], _returning_at_sites(plan, name)] for name in names])
    risk = plan.problem.sources.first.returning_risk(plan.decisions, plan.problem.classes)
    return shed, plan.investments.of_projects(risk)


def named_projects(study: Study, bought: Investments) -> pd.DataFrame:
    """Where each project is, with its measure and its miles. A site has its `bus`, `name` and `units`."""
    line, measure = np.nonzero(bought.taken.T)
    table = named_branches(study, line).assign(measure=np.array(measure_names(study))[measure])
    table["miles"] *= bought.extent[measure, line]
    if not bought.units.any():
        return table
    (site, bus), buses = np.nonzero(bought.units), study.grid.buses
    sites = {"bus": buses.id[bus], "name": [buses.name[at] for at in bus], "units": bought.units[site, bus]}
    table = pd.concat([table, pd.DataFrame(sites).assign(measure=[study.sites[at].name for at in site])])
    whole = dict.fromkeys(("branch", "from_bus", "to_bus", "bus", "units"), "Int64")
    return table.astype(whole).reset_index(drop=True)


@dataclass(frozen=True)
class Projects:
    """A project is a measure on one line, or a site at one bus. `unpaid` ones have a ratio below 1.

    Those two figures are None where the study has no values, or the ratios were not worked out.
    """

    projects: int
    unpaid_projects: int | None
    unpaid_cost: float | None


def count_projects(plan: Solution) -> Projects:
    tables = treated_lines(plan), built_sites(plan)
    count = sum(map(len, tables))
    if "ratio" not in tables[0] or (count and plan.explanation is None):
        return Projects(count, None, None)
    # A project that just breaks even must not be counted for a rounding error.
    costs = [table["cost"][table["ratio"] < 1 - 1e-9] for table in tables]
    return Projects(count, sum(map(len, costs)), float(sum(each.sum() for each in costs)))


def worst_run(plan: Solution, baseline: Solution | None, bus: int) -> Ints:
    """The run of consecutive days in which the bus at this position loses most before the plan.

    Where it loses nothing, it is the run in which the whole grid does. A long run is cut to its worst
    `LONGEST_RUN` days.
    """
    load, shed = plan.study.load, plan.shed_mw
    worst = shed if baseline is None else baseline.shed_mw
    own, everyone = (np.bincount(load.day, load.hours * mw.sum(axis=1)) for mw in (worst[:, [bus]], worst))
    if baseline is None and plan.site_output is not None:
        here = np.nonzero(plan.investments.units)[1] == bus
        own = own + np.bincount(load.day, load.hours * plan.site_output.given[:, here].sum(axis=1))
    spans = [
        run[start : start + LONGEST_RUN]
        for run in runs_of(plan.study.risk.days)
        for start in range(max(len(run) - LONGEST_RUN, 0) + 1)
    ]
    return max(spans, key=lambda days: (round(own[days].sum(), 6), everyone[days].sum()))


def site_periods(plan: Solution, baseline: Solution | None, bus: int) -> pd.DataFrame:
    """A row per period of `worst_run`, for all the units at the bus.

    `grid_mw` is what the bus takes from the rest of the grid, and is negative where it feeds it.
    """
    study, output = plan.study, plan.site_output
    assert output is not None
    periods = np.flatnonzero(np.isin(study.load.day, worst_run(plan, baseline, bus)))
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
