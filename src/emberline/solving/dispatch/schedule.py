"""When sites give and take power: one LP for a run of days, in the changes to the dispatch without them.

It covers only the regions that hold a site, and gains a line's row when a power flow overloads it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from emberline.model.investments import Decisions
from emberline.model.networks.base import ShedTerm
from emberline.model.program import ABSENT, Builder
from emberline.model.sites import Output, SiteOutput, Units, add_output, add_units
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Lp
from emberline.solving.dispatch.day import Day, Solved
from emberline.solving.dispatch.ptdf import NONE, PtdfRows, Ptdfs, injected
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Study
from emberline.study.days import runs_of
from emberline.study.power_flow import SingularNetworkError, network_without, regions

_COST_UNITS = 1e4  # Costs are scaled up by this, so that the frictions stay above the solver's tolerance.
# Each MWh from a site has this small cost, so that sites run only when they are needed.
_WEAR = {"solar": 1e-8, "generator": 2e-8, "battery": 3e-8}
# A MWh of redispatch in a large region costs this, which keeps distant units from moving needlessly.
_FRICTION = 1e-7


def best_schedule(
    study: Study, decisions: Decisions, weights: Floats, bare: Sequence[Solved | None], control: Control
) -> SiteOutput | None:
    """`bare` is each day's dispatch without the sites, where it has one. None if there is none with them."""
    built, parts = decisions.investments.units, []
    for run in runs_of(study.risk.days):
        builder = Builder()
        units = add_units(builder, built, built)
        periods = np.flatnonzero(np.isin(study.load.day, run))
        output = add_output(builder, study, units, list(periods[:, np.newaxis]))
        adders = []
        for day in run.tolist():
            today = np.searchsorted(periods, study.load.periods_of(day))
            own = Output(output.given[today], output.taken[today])
            try:
                adders.append(_add_changes(builder, study, decisions, day, weights, bare[day], own))
            except SingularNetworkError:
                return None
        lp = _priced_for_wear(builder, study, output, periods)
        by_period = [rows for adder in adders for rows in adder(lp)]
        while (found := lp.solve()) is not None:
            control.check()
            missing = [rows.missing_lines(rows.flows(found.x))[: TUNING.batch // 4] for rows in by_period]
            if not any(map(len, missing)):
                break
            for rows, lines in zip(by_period, missing, strict=True):
                rows.add_lines(lines)
        if found is None:
            return None
        parts.append(_output_in(found.x, output, units))
    return SiteOutput(*np.concatenate(parts, axis=1))


def islanded_schedule(
    study: Study, weights: Floats, builder: Builder, shed: ShedTerm, output: Output, units: Units
) -> SiteOutput:
    """The schedule of least weighted shed, where no power flows between the sites."""
    total = builder.variables("weighted_shed", 1, -np.inf, cost=_COST_UNITS)
    terms = (0, total, -1), (0, shed.variables, shed.hours * weights[shed.bus])
    builder.rows("weighted_shed", 1, *terms, lower=0, upper=0)
    found = _priced_for_wear(builder, study, output, np.arange(len(study.load.hours))).solve()
    assert found is not None
    return SiteOutput(*_output_in(found.x, output, units))


def _priced_for_wear(builder: Builder, study: Study, output: Output, periods: Ints) -> Lp:
    program = builder.build()
    wear = np.outer(study.load.hours[periods], [_WEAR[site.kind] for site in study.sites])[..., np.newaxis]
    for variables in (output.given, output.taken):
        real = variables != ABSENT
        program.cost[variables[real]] += _COST_UNITS * np.broadcast_to(wear, real.shape)[real]
    return Lp(program)


def _output_in(x: Floats, output: Output, units: Units) -> Floats:
    """What is given and what is taken, each as periods x installations."""
    variables = np.array([output.given, output.taken])[:, :, units.count != ABSENT]
    return np.where((variables != ABSENT) & (x[variables] > TOLERANCE.zero), x[variables], 0.0)


def _add_changes(
    builder: Builder,
    study: Study,
    decisions: Decisions,
    number: int,
    weights: Floats,
    bare: Solved | None,
    output: Output,
) -> Callable[[Lp], list[PtdfRows]]:
    """Add a day's variables. Returns what gives each of its periods its rows, once there is an LP."""
    grid, day, links = study.grid, Day.of(study, number), study.grid.links
    now, hours, built = day.conditions, day.hours, decisions.investments.units
    ptdfs = Ptdfs(network_without(grid, decisions.off[number]), decisions.off[number])
    shed, supply, carried = now.demand, now.least_supply, np.tile(links.minimum, (len(hours), 1))
    if bare is not None:
        shed, supply, carried = (
            bare.dispatch.shed.toarray(),
            bare.dispatch.supply.toarray(),
            bare.dispatch.links,
        )
    region = regions(grid, ptdfs.network.island)
    stores = built[[site.kind == "battery" for site in study.sites]].any(axis=0)
    is_short = np.array([np.bincount(region, row)[region] > 0 for row in shed]) | (bare is None)
    covered = np.isin(region, region[stores]) | (is_short & np.isin(region, region[built.any(axis=0)]))
    is_large, transfers = np.bincount(region)[region] > TUNING.few_buses, []

    def add(name: str, least: Floats, most: Floats, cost: Floats, ends: Ints) -> None:
        """`least` and `most` are periods x transfers."""
        period, item = np.nonzero((most - least > TOLERANCE.zero) & covered[:, ends.max(axis=0)])
        price = _COST_UNITS * np.broadcast_to(cost, most.shape)[period, item]
        variable = builder.variables(name, len(item), least[period, item], most[period, item], cost=price)
        transfers.append([period, variable, *ends[:, item]])

    into, by_link = (
        np.array([np.arange(len(region)), np.full(len(region), NONE)]),
        np.array([links.to_bus, links.from_bus]),
    )
    # In a large region shed is not moved to other buses: there are thousands, and it seldom pays.
    may_shed = ~is_large | (shed > 0) | built.any(axis=0)
    add("shed", -shed * may_shed, (now.demand - shed) * may_shed, np.outer(day.counted_hours, weights), into)
    friction = _FRICTION * np.outer(hours, is_large)
    add("raised", 0 * shed, now.most_supply - supply, friction, into)
    add("lowered", 0 * shed, supply - now.least_supply, friction, into[::-1])
    add("dc_link", links.minimum - carried, links.maximum - carried, np.zeros(1), by_link)
    for variables, ends in ((output.given, into), (output.taken, into[::-1])):
        period, site, bus = np.nonzero((variables != ABSENT) & covered[:, np.newaxis])
        transfers.append([period, variables[period, site, bus], *ends[:, bus]])
    table, net = np.hstack(transfers), supply + shed - now.demand

    def rows_of(lp: Lp, period: int) -> PtdfRows:
        injection = net[period] + injected(by_link, carried[period], len(region))
        own = table[1:, table[0] == period]
        rows = PtdfRows(ptdfs, lp, injection, own[0], own[1:])
        rows.surplus = rows.surplus * (bare is None)  # A dispatch balances already, but for rounding.
        rows.add_islands(np.unique(ptdfs.network.island[covered[period]]))
        return rows

    return lambda lp: [rows_of(lp, period) for period in np.flatnonzero(covered.any(axis=1)).tolist()]
