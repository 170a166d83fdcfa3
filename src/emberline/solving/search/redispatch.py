"""What toggling a few branches does to a period's shed, by a small LP in the changes to its dispatch.

A toggle needs no new factorisation: it is a transfer between the branch's ends, held equal to what the
branch would carry. The answers only steer the search, so they may be a little off.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from emberline.solving.backends.lp import Lp, LpSolution, SolverFailure, Vectors
from emberline.solving.dispatch.period import Operation
from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.power_flow import network_without
from emberline.study.study import Conditions

NO_BUS = -1
"""The other end of a transfer that only injects or only withdraws. It is in no island."""

_KEPT_ROWS = 1000  # At most this many PTDF rows are cached, since each has an entry for every bus.
_INSIDE_MW = 1e-6  # A control this close to a limit is at it, within the solver's tolerance.
_FRICTION = 2e-4  # A MW of redispatch costs this, which keeps distant units from moving needlessly.
_MARGINAL = 0.01  # A move whose cost is this near its price is kept for the next topology.
_PENALTY = 1e3  # Violating a limit costs this, as in the dispatch itself.
_OVERLOAD_MW = 1e-4  # A smaller overload is ignored.
_NEGLIGIBLE = 1e-7  # A smaller dual, or room to move, counts as 0.
_LARGEST_TRANSFER = 1e6  # Without this limit in MW, only rounding would limit a transfer across a bridge.
_NEW_ROWS = 16  # A round adds this many rows. Relieving the worst overloads usually relieves the rest.
_NEW_MOVES = 40  # A round adds this many columns.
_MOST_ROUNDS = 40  # A toggle that needs more rounds than this is rejected.
_NONE = -1


class PtdfCache:
    """One topology's PTDF rows, computed on demand. An off branch has the flow its angles would drive."""

    def __init__(self, grid: Grid, off: Mask) -> None:
        self.grid, self.off = grid, off
        self.network = network_without(grid, off)
        least, most = grid.branches.flow_limits
        self.least = np.where(self.network.on, least, -np.inf)
        self.most = np.where(self.network.on, most, np.inf)
        self.island = np.append(self.network.island, NO_BUS)
        self._slot, self._used = np.full(len(off), -1), 0
        self._rows = np.empty((min(_KEPT_ROWS, len(off)), len(self.island)))

    def flows(self, injection: Floats) -> Floats:
        branches, angle = self.grid.branches, self.network.angles(injection)
        across = angle[branches.from_bus] - angle[branches.to_bus]
        return np.asarray(branches.susceptance * (across - branches.shift))

    def effects(self, lines: Ints, into: Ints, out_of: Ints) -> Floats:
        """Lines x transfers: the MW on each line for 1 MW of each transfer."""
        slots = self._slots(lines)[:, np.newaxis]
        return np.asarray(self._rows[slots, into] - self._rows[slots, out_of])

    def own_share(self, lines: Ints) -> Floats:
        """The MW on each line for 1 MW sent between its own ends."""
        slots, start, end = self._slots(lines), self.grid.branches.from_bus, self.grid.branches.to_bus
        return np.asarray(self._rows[slots, start[lines]] - self._rows[slots, end[lines]])

    def bus_prices(self, lines: Ints, line_prices: Floats) -> Floats:
        slots = self._slots(lines)
        return np.asarray(line_prices @ self._rows[slots])

    def islands_of(self, lines: Ints) -> Ints:
        """2 x lines: the island at each end."""
        branches = self.grid.branches
        return np.array([self.island[branches.from_bus[lines]], self.island[branches.to_bus[lines]]])

    def _slots(self, lines: Ints) -> Ints:
        new = lines[self._slot[lines] < 0]
        if self._used + len(new) > len(self._rows):
            self._slot[:], self._used, new = -1, 0, lines
            self._rows = np.empty((max(len(self._rows), len(new)), len(self.island)))
        if len(new):
            slots = self._slot[new] = self._used + np.arange(len(new))
            self._rows[slots, :NO_BUS], self._rows[slots, NO_BUS] = self.network.closing_ptdf_rows(new), 0.0
            self._used += len(new)
        return np.asarray(self._slot[lines])


def injected(into: Ints, out_of: Ints, mw: Floats, buses: int) -> Floats:
    """What these transfers put in at each bus."""
    return np.asarray((np.bincount(into + 1, mw, buses + 1) - np.bincount(out_of + 1, mw, buses + 1))[1:])


@dataclass(frozen=True, eq=False)
class Controls:
    """Each bus's supply and shed, and each DC link, as a transfer `into` one bus and `out_of` another."""

    into: Ints
    out_of: Ints
    cost: Floats
    least: Floats
    most: Floats
    demand: Floats


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch and its prices. The `marginal` controls are those most likely to move next.

    The `flow` of a branch that is off is what the angles across it would drive.
    """

    controls: Controls
    setting: Floats
    cost: float
    flow: Floats
    price: Floats
    line_price: Floats
    marginal: Ints

    @classmethod
    def of(cls, grid: Grid, now: Conditions, weights: Floats, at: Operation) -> Point:
        supplied = np.flatnonzero((now.most_supply != 0) | (now.least_supply != 0))
        loaded, links = np.flatnonzero(now.demand > 0), grid.links
        controls = Controls(
            into=np.r_[supplied, loaded, links.to_bus],
            out_of=np.r_[np.full(len(supplied) + len(loaded), NO_BUS), links.from_bus],
            cost=np.r_[np.zeros(len(supplied)), weights[loaded], np.zeros(len(links.minimum))],
            least=np.r_[now.least_supply[supplied], np.zeros(len(loaded)), links.minimum],
            most=np.r_[now.most_supply[supplied], now.demand[loaded], links.maximum],
            demand=now.demand,
        )
        setting = np.r_[at.supply[supplied], at.shed[loaded], at.links]
        inside = np.minimum(setting - controls.least, controls.most - setting) > _INSIDE_MW
        return cls(controls, setting, at.cost, at.flow, at.price, at.line_price, np.flatnonzero(inside))


def largest(score: Floats, count: int) -> Ints:
    """The places of up to this many positive scores, largest first."""
    positive = np.flatnonzero(score > 0)
    return positive[np.argsort(-score[positive], kind="stable")[:count]]


class Redispatch:
    """A period's best dispatch, `point`, to within `precision` of its cost, found from one `near` it.

    The LP starts with few rows and moves, and gains those that overloads and prices call for. It covers
    only the congested islands and those of `changed` branches.
    """

    def __init__(self, grid: PtdfCache, near: Point, changed: Ints, precision: float) -> None:
        self._grid, self._near, self._precision, controls = grid, near, precision, near.controls
        supplied = injected(controls.into, controls.out_of, near.setting, len(controls.demand))
        self._injection = supplied - controls.demand
        self._flow = grid.flows(self._injection)
        self._surplus = np.bincount(grid.network.island, self._injection)
        # A move raises or lowers one control, so that friction can be charged on it.
        self._ends = np.hstack([[controls.into, controls.out_of], [controls.out_of, controls.into]])
        self._cost = np.r_[controls.cost, -controls.cost] + _FRICTION
        self._room = np.r_[controls.most - near.setting, near.setting - controls.least].clip(min=0)
        self._lp, nothing = Lp(presolve="off"), np.zeros(0, dtype=np.int64)
        # A row is for a line or an island. A column is for a move, a toggle or a missed limit.
        self._line, self._island, self._limits = nothing, nothing, np.zeros((2, 0))
        self._move, self._transfer, self._terms = nothing, nothing.reshape(2, 0), np.zeros((3, 0))
        self._toggled, self._toggle_columns, self._outside = nothing, nothing, nothing

        binding = np.flatnonzero(near.line_price)
        self._activate_islands(np.r_[binding, changed])
        self._add_moves(np.r_[near.marginal, near.marginal + len(controls.cost)])
        self._add_lines(binding[grid.network.on[binding]])
        point = self._optimised(np.inf)
        if point is None:
            raise SolverFailure("A period could not be dispatched again.")
        self.point = point

    def toggled(self, line: int, below: float) -> Redispatch | None:
        """With this branch toggled too, or None once it is clear that the cost is not `below` this."""
        other = copy(self)
        other._lp = self._lp.copy()
        other._toggle(line)
        point = other._optimised(below)
        if point is None or point.cost >= below:
            return None
        other.point = point
        return other

    def _toggle(self, line: int) -> None:
        """An opened branch's flow is all taken by a transfer, and a closed one's is a transfer back."""
        grid, branches, lines = self._grid, self._grid.grid.branches, np.array([line])
        self._activate_islands(lines)
        ends = np.array([branches.from_bus[lines], branches.to_bus[lines]])
        limits = np.array([-_LARGEST_TRANSFER, _LARGEST_TRANSFER])
        if grid.off[line]:
            ends, limits = ends[::-1], np.clip([limit[line] for limit in branches.flow_limits], *limits)
        self._limits = np.where(self._line == line, [[-np.inf], [np.inf]], self._limits)
        self._lp.set_row_limits(*self._limits)
        self._toggled = np.append(self._toggled, line)
        self._toggle_columns = np.append(self._toggle_columns, len(self._move))
        self._add_columns(np.array([_NONE]), ends, np.append(0.0, limits)[:, np.newaxis])
        # Two islands have independent angles, so KVL does not limit a branch that joins them.
        if np.ptp(grid.islands_of(lines)) == 0:
            self._add_rows(lines, np.array([_NONE]), np.full((2, 1), -self._flow[line]))

    def _optimised(self, below: float) -> Point | None:
        grid, before = self._grid, float(self._near.controls.cost @ self._near.setting)
        for _ in range(_MOST_ROUNDS):
            self._lp.set_costs(self._terms[0])
            self._lp.set_bounds(*self._terms[1:])
            if (found := self._lp.solve()) is None:
                return None
            price, outside = self._prices(found), self._outside
            into, out_of = self._ends[:, outside]
            saving = (price[into] - price[out_of] - self._cost[outside]).clip(min=0)
            room = self._room[outside]
            if before + found.objective - saving @ room >= below:
                return None
            moved = injected(self._transfer[0], self._transfer[1], found.x, len(self._injection))
            flow = grid.flows(self._injection + moved)
            flow[self._toggled] = found.x[self._toggle_columns]
            excess = np.maximum(flow - grid.most, grid.least - flow) - _OVERLOAD_MW
            excess[self._toggled] = excess[self._line[self._line != _NONE]] = 0.0
            overloaded = largest(excess / (np.abs(flow) + 1), _NEW_ROWS)
            if saving @ room > self._precision:
                self._add_moves(outside[largest(saving * np.sqrt(room), _NEW_MOVES)])
            elif not len(overloaded):
                return self._point(found, price, flow, before)
            self._add_lines(overloaded)
        return None

    def _point(self, found: LpSolution, price: Floats, flow: Floats, before: float) -> Point:
        near, line, count = self._near, self._line, len(self._near.setting)
        moved = np.bincount(self._move + 1, found.x, 2 * count + 1)[1:]
        binding = (line != _NONE) & (np.abs(found.duals) > _NEGLIGIBLE)
        line_price = np.bincount(line[binding], found.duals[binding], len(flow)).astype(float)
        line_price[self._toggled] = found.reduced_costs[self._toggle_columns] * self._grid.off[self._toggled]
        return Point(
            controls=near.controls,
            setting=near.setting + moved[:count] - moved[count:],
            cost=before + found.objective - _FRICTION * float(moved.sum()),
            flow=flow,
            price=np.where(self._active, price, np.append(near.price, 0.0))[:NO_BUS],
            line_price=line_price,
            marginal=self._move[(self._move != _NONE) & (np.abs(found.reduced_costs) < _MARGINAL)] % count,
        )

    def _prices(self, found: LpSolution) -> Floats:
        binding = (self._line != _NONE) & (found.duals != 0)
        by_island = np.bincount(self._island + 1, found.duals * (self._line == _NONE), len(self._surplus) + 1)
        by_lines = self._grid.bus_prices(self._line[binding], found.duals[binding])
        return np.asarray(by_island[self._grid.island + 1] + by_lines)

    @property
    def _active(self) -> np.ndarray:
        active = np.zeros(len(self._surplus) + 1, dtype=bool)
        active[self._island[self._line == _NONE]] = True
        return np.asarray(active[self._grid.island])

    def _activate_islands(self, lines: Ints) -> None:
        """Give the islands of these branches their balance, and those that DC links could draw on."""
        if len(new := np.setdiff1d(self._grid.islands_of(lines), self._island)):
            links = self._grid.grid.links
            linked = self._grid.island[[links.from_bus, links.to_bus]]
            new = np.union1d(new, np.setdiff1d(linked, self._island))
            self._add_rows(np.full(len(new), _NONE), new, np.tile(-1.0 * self._surplus[new], (2, 1)))
            usable = self._active[self._ends].any(axis=0) & (self._room > _NEGLIGIBLE)
            usable[self._move[self._move != _NONE]] = False
            self._outside = np.flatnonzero(usable)

    def _add_moves(self, moves: Ints) -> None:
        wanted = np.isin(self._outside, moves, kind="table")
        moves, self._outside = self._outside[wanted], self._outside[~wanted]
        terms = np.array([self._cost[moves], np.zeros(len(moves)), self._room[moves]])
        self._add_columns(moves, self._ends[:, moves], terms)

    def _add_lines(self, lines: Ints) -> None:
        if len(lines):
            limits = np.array([self._grid.least[lines], self._grid.most[lines]]) - self._flow[lines]
            self._add_rows(lines, np.full(len(lines), _NONE), limits)

    def _add_columns(self, move: Ints, ends: Ints, terms: Floats, entries: Floats | None = None) -> None:
        """`terms` are each column's cost, least and most."""
        entries = self._entries(self._line, self._island, ends) if entries is None else entries
        self._lp.add_columns(Vectors.of(entries.T))
        self._move = np.concatenate([self._move, move])
        self._transfer, self._terms = np.hstack([self._transfer, ends]), np.hstack([self._terms, terms])

    def _add_rows(self, line: Ints, island: Ints, limits: Floats) -> None:
        """Each may be missed at a penalty, so that the LP always has prices."""
        entries = self._entries(line, island, self._transfer)
        entries[:, self._toggle_columns] -= line[:, np.newaxis] == self._toggled
        self._lp.add_rows(limits[0], limits[1], Vectors.of(entries))
        self._line, self._island = np.concatenate([self._line, line]), np.concatenate([self._island, island])
        self._limits, count = np.hstack([self._limits, limits]), 2 * len(line)
        own = np.eye(len(self._line), len(line), len(line) - len(self._line))
        terms = np.repeat([[_PENALTY], [0.0], [np.inf]], count, axis=1)
        self._add_columns(np.full(count, _NONE), np.full((2, count), NO_BUS), terms, np.hstack([own, -own]))

    def _entries(self, line: Ints, island: Ints, ends: Ints) -> Floats:
        entries, is_line = np.empty((len(line), ends.shape[1])), line != _NONE
        entries[is_line] = self._grid.effects(line[is_line], *ends)
        into, out_of = (island[~is_line, np.newaxis] == self._grid.island[end] for end in ends)
        entries[~is_line] = into.astype(float) - out_of
        return entries
