"""One day's periods on one topology.

Islands are independent unless a DC link joins them into a region, and most regions shed nothing in most
periods. A power flow that serves them within every limit proves that, so only the rest need an LP.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from emberline.model.investments import Investments
from emberline.model.networks.base import Dispatch
from emberline.model.sites import by_bus, ratings
from emberline.solving.backends.control import Control
from emberline.solving.dispatch.period import Operation, PeriodLp
from emberline.solving.dispatch.ptdf import Ptdfs
from emberline.solving.dispatch.ties import break_ties
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask, Study
from emberline.study.grid import Branches, DcLinks, Grid
from emberline.study.power_flow import Network, SingularNetworkError, islands, network_without, regions
from emberline.study.study import Conditions, conditions_of

Table = TypeVar("Table", Branches, DcLinks)
_STACKED_BUSES = 1500  # Small regions share an LP up to this size. Beyond it, dense rows cost more.


@dataclass(frozen=True, eq=False)
class Piece:
    """Whole islands as a grid of their own, which may hold the same island in several periods.

    `buses`, `branches` and `links` give each item's position in the whole grid, and `bus_period` and
    `link_period` the period that it stands for.
    """

    network: Network
    buses: Ints
    branches: Ints
    links: Ints
    bus_period: Ints
    link_period: Ints

    @classmethod
    def of(cls, grid: Grid, on: Mask, chosen: Mask) -> Piece:
        """`chosen` is periods x buses, and must not part the ends of a DC link or of a branch that is on."""
        place = (np.cumsum(chosen) - 1).reshape(chosen.shape)

        def joining(table: Table, used: Mask | bool) -> tuple[Ints, Ints, Table]:
            period, items = np.nonzero(chosen[:, table.from_bus] & used)
            start, end = place[period, table.from_bus[items]], place[period, table.to_bus[items]]
            return period, items, replace(table.reordered(items), from_bus=start, to_bus=end)

        bus_period, buses = np.nonzero(chosen)
        _, branches, branch_table = joining(grid.branches, on)
        link_period, links, link_table = joining(grid.links, True)
        part = replace(grid, buses=grid.buses.reordered(buses), branches=branch_table, links=link_table)
        return cls(Network(part, branch_table.in_service), buses, branches, links, bus_period, link_period)

    def serve(self, now: Conditions, served: Floats, like: Floats) -> tuple[Floats, Floats, Mask]:
        """Try to meet `served` with no LP, by moving the supply `like` in proportion until it balances.

        All are periods x buses. Returns the supply, the links' MW, and the buses of the regions that fail.
        """
        network, island = self.network, self.network.island
        branches, links = network.grid.branches, network.grid.links
        carried = np.clip(0.0, links.minimum, links.maximum)
        drawn = served + np.bincount(links.from_bus, carried, len(island))
        drawn -= np.bincount(links.to_bus, carried, len(island))
        units = np.flatnonzero((now.most_supply != 0).any(axis=0) | (now.least_supply != 0).any(axis=0))
        least, most = now.least_supply[:, units], now.most_supply[:, units]
        at, size = island[units], island.max() + 1
        output = like[:, units].clip(least, most)
        lacking = _totals(island, drawn, size) - _totals(at, output, size)
        room = np.where(lacking[:, at] > 0, most - output, output - least)
        all_room = _totals(at, room, size)
        supply = np.zeros(served.shape)
        supply[:, units] = output + room * (lacking / all_room.clip(min=TOLERANCE.noise))[:, at]
        unbalanced = np.abs(lacking) > np.where(all_room > TOLERANCE.noise, all_room, 0.0)
        flow, (lowest, highest) = network.flows(supply - drawn), branches.flow_limits
        period, line = np.nonzero((flow > highest + TOLERANCE.noise) | (flow < lowest - TOLERANCE.noise))
        region, region_of_island = regions(network.grid, island), np.zeros(size, dtype=np.int64)
        region_of_island[island] = region
        failed = _totals(region_of_island, unbalanced, size) > 0
        failed[period, region[branches.from_bus[line]]] = True
        return supply, carried, failed.take(region, axis=1)


def _totals(labels: Ints, values: Floats | Mask, size: int) -> Floats:
    """Each row's sum for each label."""
    return np.array([np.bincount(labels, row, size) for row in values], dtype=float)


@dataclass(frozen=True, eq=False)
class Day:
    """A day's periods, ready to be dispatched on any topology."""

    study: Study
    periods: Ints
    hours: Floats
    conditions: Conditions
    supplied: Mask

    @classmethod
    def of(cls, study: Study, day: int, least: Floats | None = None, most: Floats | None = None) -> Day:
        """`least` and `most` are further supply, as the day's periods x buses."""
        periods = study.load.periods_of(day)
        conditions = conditions_of(study, periods)
        if least is not None and most is not None:
            supply = conditions.least_supply + least, conditions.most_supply + most
            conditions = Conditions(conditions.demand, *supply)
        supplied = ((conditions.most_supply != 0) | (conditions.least_supply != 0)).any(axis=0)
        return cls(study, periods, study.load.hours[periods], conditions, np.asarray(supplied))

    @classmethod
    def with_approximate_sites(cls, study: Study, day: int, investments: Investments) -> Day:
        """For a search. Each battery counts as a generator that empties it evenly through the day."""
        if not investments.units.any():
            return cls.of(study, day)
        sites = [study.sites[site] for site in np.nonzero(investments.units)[0]]
        part = [min(site.hours * site.efficiency / 24, 1) if site.kind == "battery" else 1 for site in sites]
        rated = ratings(study, investments)[study.load.periods_of(day)] * part
        most = by_bus(rated, investments, len(study.grid.buses))
        return cls.of(study, day, 0 * most, most)

    @property
    def counted_hours(self) -> Floats:
        return np.asarray(self.study.load.counted_hours[self.periods])

    @property
    def by_load(self) -> Ints:
        """The day's periods, as positions within it, from the highest load to the lowest."""
        return np.argsort(-self.conditions.demand.sum(axis=1), kind="stable")

    @property
    def peak(self) -> Conditions:
        return self.conditions[int(self.by_load[0])]

    def at_peak(self, off: Mask, weights: Floats) -> Operation | None:
        lp = self.lp(off)
        return None if lp is None else lp.solve(self.peak, weights, prove=False)

    def lp(self, off: Mask) -> PeriodLp | None:
        """None where the topology has no determined power flow."""
        with suppress(SingularNetworkError):
            return PeriodLp(Ptdfs(network_without(self.study.grid, off), off), self.supplied)
        return None


@dataclass(frozen=True, eq=False)
class Solved:
    """A day's dispatch, and the lines that were nearly full in its LPs."""

    dispatch: Dispatch
    tight: Mask


class _Infeasible(Exception):
    """No dispatch of some period meets the limits."""


@dataclass(eq=False)
class _Draft:
    """A dispatch in the making, as dense tables."""

    shed: Floats
    supply: Floats
    links: Floats
    tight: Mask
    ties_unbroken: bool

    @classmethod
    def of(cls, solved: Solved) -> _Draft:
        made = solved.dispatch
        tables = made.shed.toarray(), made.supply.toarray(), made.links.copy()
        return cls(*tables, solved.tight.copy(), made.ties_unbroken)

    def finished(self) -> Solved:
        shed, supply = _sparse(self.shed), _sparse(self.supply)
        return Solved(Dispatch(shed, supply, self.links, self.ties_unbroken), self.tight)


class Topology:
    """A day with some branches off. Each method returns None where a period is infeasible.

    A `rough` one skips the tie-break and keeps its LPs warm, so its answers depend on the earlier ones.
    """

    def __init__(self, day: Day, off: Mask, control: Control, *, rough: bool = False) -> None:
        self.day, self._off, self._control, self._rough = day, off, control, rough
        self._grid = grid = day.study.grid
        self._on = grid.branches.in_service & ~off & (grid.branches.susceptance != 0)
        self._region = region = regions(grid, islands(grid, self._on))
        self._live = np.isin(region, region[np.r_[np.flatnonzero(day.supplied), grid.links.from_bus]])
        self._large = np.bincount(region)[region] > TUNING.few_buses
        self._pieces: dict[bytes, Piece] = {}
        self._lps: dict[Piece, PeriodLp] = {}
        self._served: dict[bytes, tuple[Solved, Mask]] = {}

    def least_shed(self, near: tuple[Mask, Solved] | None = None) -> Solved | None:
        """The least total shed. `near` is a similar topology and its dispatch, most of which is reused."""
        branches, shape = self._grid.branches, self.day.conditions.demand.shape
        weights = np.ones(shape[1])
        with suppress(SingularNetworkError, _Infeasible):
            if near is None:
                links, tight = np.zeros((shape[0], len(self._grid.links.minimum))), np.zeros_like(self._on)
                draft = _Draft(np.zeros(shape), np.zeros(shape), links, tight, False)
                # A large region has no trial supply until an LP has given one.
                short = self._serve_all(draft, ~self._large, weights) | self._large
            else:
                draft, changed = _Draft.of(near[1]), self._off != near[0]
                ends = np.r_[branches.from_bus[changed], branches.to_bus[changed]]
                short = self._serve_all(draft, np.isin(self._region, self._region[ends]), weights)
            return self._optimise_all(draft, short, weights)
        return None

    def reweighted(self, least: Solved, weights: Floats) -> Solved | None:
        """The least weighted shed. A region that `least` serves in full stays so, unless shed is rewarded."""
        rewarded = (weights < -TOLERANCE.zero) & self._live
        known = self._served.get(rewarded.tobytes())
        with suppress(SingularNetworkError, _Infeasible):
            draft = _Draft.of(least if known is None else known[0])
            if known is None:
                short = self._spread((draft.shed > 0) & self._live)
                short |= self._serve_all(draft, self._spread(rewarded[np.newaxis])[0], weights)
                known = draft.finished() if rewarded.any() else least, short
                # Converging duals alternate among a few sets of buses with negative weights.
                self._served = dict(
                    [*self._served.items(), (rewarded.tobytes(), known)][-TUNING.cached // 2 :]
                )
            return self._optimise_all(draft, known[1], weights) if known[1].any() else known[0]
        return None

    def _serve_all(self, draft: _Draft, chosen: Mask, weights: Floats) -> Mask:
        """Serve these regions from a supply like the draft's. Returns the periods x buses that need an LP."""
        short, periods = np.zeros(draft.shed.shape, dtype=bool), np.arange(len(draft.shed))
        for buses in filter(np.any, [*self._large_regions(chosen), chosen & ~self._large]):
            piece = self._piece(buses[np.newaxis])
            short[:, buses] = self._serve(draft, piece, periods, weights, draft.supply[:, buses])
        return short

    def _optimise_all(self, draft: _Draft, short: Mask, weights: Floats) -> Solved:
        for buses in self._large_regions(np.asarray(short.any(axis=0))):
            self._solve_in_turn(draft, buses, short[:, buses.argmax()], weights)
        for stack in self._stacks(short & ~self._large):
            piece = self._piece(stack)
            self._optimise(draft, piece, self._lp(draft, piece), 0, weights)
        return draft.finished()

    def _large_regions(self, among: Mask) -> list[Mask]:
        return [self._region == number for number in np.unique(self._region[among & self._large])]

    def _serve(self, draft: _Draft, piece: Piece, periods: Ints, weights: Floats, like: Floats) -> Mask:
        """Shed only what is cut off or rewarded, which no dispatch can beat. Returns where that fails."""
        self._control.check()
        cells = np.ix_(periods, piece.buses)
        now = _at(self.day.conditions, *cells)
        shed = now.demand * (~self._live | (weights < -TOLERANCE.zero))[piece.buses]
        supply, carried, failed = piece.serve(now, now.demand - shed, like)
        # What is written where this fails is replaced by the LP's answer.
        draft.shed[cells], draft.supply[cells] = shed, supply
        draft.links[np.ix_(periods, piece.links)] = carried
        return failed

    def _solve_in_turn(self, draft: _Draft, buses: Mask, short: Mask, weights: Floats) -> None:
        """Dispatch a large region from the peak down. A supply often scales to lower loads."""
        piece, order = self._piece(buses[np.newaxis]), self.day.by_load
        lp, left, ours = self._lp(draft, piece), order[short[order]], weights[piece.buses]
        while len(left):
            period, left = int(left[0]), left[1:]
            found = self._optimise(draft, piece, lp, period, weights)
            if len(left) and not found.shed[ours >= -TOLERANCE.zero].any():
                like = found.supply[np.newaxis]
                # The next period is tried alone first, as the rest are seldom served where it is not.
                if not self._serve(draft, piece, left[:1], weights, like).any() and len(left := left[1:]):
                    left = left[self._serve(draft, piece, left, weights, like).any(axis=1)]

    def _optimise(self, draft: _Draft, piece: Piece, lp: PeriodLp, period: int, weights: Floats) -> Operation:
        self._control.check()
        cells, weights = (period + piece.bus_period, piece.buses), weights[piece.buses]
        now = _at(self.day.conditions, *cells)
        found = lp.solve(now, weights)
        if found.violation:
            raise _Infeasible
        if not self._rough:
            found = break_ties(lp, now, weights, found)
            draft.tight[piece.branches[lp.nearly_full(found.flow)]] = True
        draft.shed[cells], draft.supply[cells] = found.shed, found.supply
        draft.links[period + piece.link_period, piece.links] = found.links
        draft.ties_unbroken |= found.ties_unbroken
        return found

    def _stacks(self, cells: Mask) -> list[Mask]:
        """Split these periods x buses into runs of whole periods, each of which is solved as one LP."""
        sizes = cells.sum(axis=1)
        stack = np.cumsum(sizes) // _STACKED_BUSES
        return [cells & (stack == number)[:, np.newaxis] for number in np.unique(stack[sizes > 0])]

    def _spread(self, marked: Mask) -> Mask:
        """Periods x buses: the whole of each region in which a bus is marked."""
        period, bus = np.divmod(np.flatnonzero(marked), marked.shape[1])
        hit = np.zeros((len(marked), self._region.max() + 1), dtype=bool)
        hit[period, self._region[bus]] = True
        return hit.take(self._region, axis=1)

    def _piece(self, chosen: Mask) -> Piece:
        key = np.flatnonzero(chosen).tobytes()
        if key not in self._pieces:
            self._pieces[key] = Piece.of(self._grid, self._on, chosen)
        return self._pieces[key]

    def _lp(self, draft: _Draft, piece: Piece) -> PeriodLp:
        if piece in self._lps:
            return self._lps[piece]
        # Starting with the buses that shed and the lines that bound before saves finding them again.
        likely_shed = draft.shed[:, piece.buses].sum(axis=0) > 0
        lp = PeriodLp(Ptdfs(piece.network, ~piece.network.on), self.day.supplied[piece.buses], likely_shed)
        lp.add_lines(np.flatnonzero(draft.tight[piece.branches] & piece.network.on))
        if self._rough:
            self._lps[piece] = lp
        return lp


def _at(day: Conditions, periods: Ints | int, buses: Ints) -> Conditions:
    places = periods * day.demand.shape[1] + buses
    return Conditions(day.demand.take(places), day.least_supply.take(places), day.most_supply.take(places))


def _sparse(table: Floats) -> sparse.csr_array:
    """Several times quicker than SciPy's own conversion."""
    places = np.flatnonzero(table != 0)
    starts = np.searchsorted(places, np.arange(len(table) + 1) * table.shape[1])
    return sparse.csr_array((table.ravel()[places], places % table.shape[1], starts), shape=table.shape)
