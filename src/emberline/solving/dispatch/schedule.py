"""When sites give and take power: one LP for a run of days, in the changes to the dispatch without them.

It covers only the regions that hold a site, and gains a line's row when a power flow overloads it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from emberline.model.investments import Decisions
from emberline.model.networks.base import ShedTerm
from emberline.model.program import ABSENT, Builder
from emberline.model.sites import Output, SiteOutput, Units, add_output, add_units
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Lp, Vectors
from emberline.solving.dispatch.day import Day, Solved
from emberline.solving.dispatch.period import OVERLOAD_MW, SMALL_ISLAND
from emberline.study import Floats, Ints, Mask, Study
from emberline.study.days import runs_of
from emberline.study.power_flow import Network, SingularNetworkError, network_without, regions

_COST_UNITS = 1e4  # Costs are scaled up by this, so that the frictions stay above the solver's tolerance.
# Each MWh from a site has this small cost, so that sites run only when they are needed.
_WEAR = {"solar": 1e-8, "generator": 2e-8, "battery": 3e-8}
# A MWh of redispatch in a large region costs this, which keeps distant units from moving needlessly.
_FRICTION = 1e-7
_NOISE_MW = 1e-9
_NEW_ROWS = 8  # A round adds rows for this many of a period's worst overloads. The rest usually go with them.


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
        try:
            days = [
                _Changes.of(builder, study, day, decisions, weights, bare[day], output, periods)
                for day in run.tolist()
            ]
        except SingularNetworkError:
            return None
        lp = _priced_for_wear(builder, study, output, periods)
        while (found := lp.solve()) is not None:
            control.check()
            if not sum(day.add_violated_limits(lp, found.x) for day in days):
                break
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
    return np.where((variables != ABSENT) & (x[variables] > _NOISE_MW), x[variables], 0.0)


@dataclass(frozen=True, eq=False)
class _Changes:
    """A day's variables, each adding `sign` MW at a `bus` in a `period` to the `injection` without sites."""

    network: Network
    injection: Floats
    variable: Ints
    period: Ints
    bus: Ints
    sign: Floats
    watched: Mask

    @classmethod
    def of(
        cls,
        builder: Builder,
        study: Study,
        number: int,
        decisions: Decisions,
        weights: Floats,
        bare: Solved | None,
        output: Output,
        run: Ints,
    ) -> _Changes:
        grid, day, links = study.grid, Day.of(study, number), study.grid.links
        now, hours, built = day.conditions, day.hours, decisions.investments.units
        network = network_without(grid, decisions.off[number])
        shed, supply, carried = now.demand, now.least_supply, np.tile(links.minimum, (len(hours), 1))
        if bare is not None:
            made = bare.dispatch
            shed, supply, carried = made.shed.toarray(), made.supply.toarray(), made.links
        region = regions(grid, network.island)
        stores = built[[site.kind == "battery" for site in study.sites]].any(axis=0)
        is_short = np.array([np.bincount(region, row)[region] > 0 for row in shed]) | (bare is None)
        covered = np.isin(region, region[stores]) | (is_short & np.isin(region, region[built.any(axis=0)]))
        is_large = np.bincount(region)[region] > SMALL_ISLAND
        entries = []

        def add(name: str, least: Floats, most: Floats, cost: Floats, buses: Ints, sign: float = 1.0) -> Ints:
            """`least` and `most` are periods x items."""
            period, item = np.nonzero((most - least > _NOISE_MW) & covered[:, buses])
            price = _COST_UNITS * np.broadcast_to(cost, most.shape)[period, item]
            variable = builder.variables(name, len(item), least[period, item], most[period, item], cost=price)
            entries.append((variable, period, buses[item], np.full(len(item), sign)))
            return item

        buses, nothing = np.arange(len(region)), np.zeros(shed.shape)
        # In a large region shed is not moved to other buses: there are thousands, and it seldom pays.
        may_shed = ~is_large | (shed > 0) | built.any(axis=0)
        shed_cost = np.outer(day.counted_hours, weights)
        add("shed", -shed * may_shed, (now.demand - shed) * may_shed, shed_cost, buses)
        friction = _FRICTION * np.outer(hours, is_large)
        add("raised", nothing, now.most_supply - supply, friction, buses)
        add("lowered", nothing, supply - now.least_supply, friction, buses, -1.0)
        link = add("dc_link", links.minimum - carried, links.maximum - carried, np.zeros(1), links.to_bus)
        entries.append((*entries[-1][:2], links.from_bus[link], -entries[-1][3]))
        today = np.searchsorted(run, day.periods)
        for variables, sign in ((output.given[today], 1.0), (output.taken[today], -1.0)):
            period, site, bus = np.nonzero((variables != ABSENT) & covered[:, np.newaxis])
            entries.append((variables[period, site, bus], period, bus, np.full(len(bus), sign)))

        injection = supply + shed - now.demand
        np.add.at(injection.T, links.to_bus, carried.T)
        np.subtract.at(injection.T, links.from_bus, carried.T)
        variable, period, bus, signs = (np.concatenate(column) for column in zip(*entries, strict=True))
        watched = covered[:, grid.branches.from_bus] & network.on
        changes = cls(network, injection, variable, period, bus, signs, watched)
        changes._add_balances(builder, covered, exact=bare is not None)
        return changes

    def _add_balances(self, builder: Builder, covered: Mask, *, exact: bool) -> None:
        """`exact` says that the injections balance already, but for rounding."""
        island = self.network.island
        cell = np.arange(len(covered))[:, np.newaxis] * len(island) + island
        cells, place = np.unique(cell[covered], return_inverse=True)
        lacking = -np.bincount(place, self.injection[covered], len(cells)) * (not exact)
        row = np.searchsorted(cells, cell[self.period, self.bus])
        builder.rows("balance", len(cells), (row, self.variable, self.sign), lower=lacking, upper=lacking)

    def add_violated_limits(self, lp: Lp, x: Floats) -> int:
        """Add rows for the lines that this solution overloads, and say how many."""
        network, moved = self.network, self.injection.copy()
        np.add.at(moved, (self.period, self.bus), self.sign * x[self.variable])
        flow, (least, most) = network.flows(moved), network.grid.branches.flow_limits
        excess = np.where(self.watched, np.maximum(flow - most, least - flow), 0.0)
        worst = np.argsort(-excess, axis=1, kind="stable")[:, :_NEW_ROWS]
        period, place = np.nonzero(np.take_along_axis(excess, worst, 1) > 2 * OVERLOAD_MW)
        if not len(period):
            return 0
        line = worst[period, place]
        self.watched[period, line] = False
        distinct, which = np.unique(line, return_inverse=True)
        row, entry = np.nonzero(period[:, np.newaxis] == self.period)
        effect = network.ptdf_rows(distinct)[which[row], self.bus[entry]] * self.sign[entry]
        effect[np.abs(effect) <= _NOISE_MW] = 0.0
        rows = sparse.csr_array((effect, (row, self.variable[entry])), shape=(len(line), len(x)))
        rows.eliminate_zeros()
        before = flow[period, line] - rows @ x
        lp.add_rows(least[line] - before, most[line] - before, Vectors.of_sparse(rows))
        return len(line)
