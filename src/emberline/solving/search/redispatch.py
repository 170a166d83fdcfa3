"""What toggling a few branches does to a period's shed, by a small LP in the changes to its dispatch.

A toggle needs no new factorisation: it is a transfer between the branch's ends, held equal to what the
branch would carry. The answers only steer the search, so they may be a little off.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from emberline.solving.backends.lp import Lp, LpSolution, SolverFailure, Vectors
from emberline.solving.search.controls import Point, largest
from emberline.solving.search.sensitivities import NO_BUS, Sensitivities, injected
from emberline.study import Floats, Ints

_FRICTION = 2e-4  # on each MW moved, or units that hardly matter would roam and overload distant lines
_MARGINAL = 0.01  # a move whose cost is this near its price is kept for the next topology
_PENALTY = 1e3  # on a missed limit, as in the dispatch itself
_OVERLOAD_MW, _NEGLIGIBLE = 1e-4, 1e-7
_LARGEST_TRANSFER = 1e6  # MW: finite, as across a bridge only rounding errors would limit it
_NEW_ROWS, _NEW_MOVES = 16, 40  # a round: mending the worst usually mends the rest
_MOST_ROUNDS = 40  # a change that takes longer to absorb is a bad one
_NONE = -1


class Redispatch:
    """A period's best dispatch, `point`, to within `precision` of its cost, found from one `near` it.

    The LP starts with few rows and moves, and gains those that overloads and prices call for. It covers
    only the congested islands and those of `changed` branches.
    """

    def __init__(self, grid: Sensitivities, near: Point, changed: Ints, precision: float) -> None:
        self._grid, self._near, self._precision, controls = grid, near, precision, near.controls
        self._injection = controls.injection(near.setting)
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
        self._wake(np.r_[binding, changed])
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
        self._wake(lines)
        ends = np.array([branches.from_bus[lines], branches.to_bus[lines]])
        limits = np.array([-_LARGEST_TRANSFER, _LARGEST_TRANSFER])
        if grid.off[line]:
            ends, limits = ends[::-1], np.clip([limit[line] for limit in branches.flow_limits], *limits)
        self._limits = np.where(self._line == line, [[-np.inf], [np.inf]], self._limits)
        self._lp.set_row_limits(*self._limits)
        self._toggled = np.append(self._toggled, line)
        self._toggle_columns = np.append(self._toggle_columns, len(self._move))
        self._add_columns(np.array([_NONE]), ends, np.append(0.0, limits)[:, np.newaxis])
        # Two islands can be turned to any angle, so a branch that joins them carries what it likes.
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
            saving, room = (
                (price[into] - price[out_of] - self._cost[outside]).clip(min=0),
                self._room[outside],
            )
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
            price=np.where(self._awake, price, np.append(near.price, 0.0))[:NO_BUS],
            line_price=line_price,
            marginal=self._move[(self._move != _NONE) & (np.abs(found.reduced_costs) < _MARGINAL)] % count,
        )

    def _prices(self, found: LpSolution) -> Floats:
        binding = (self._line != _NONE) & (found.duals != 0)
        by_island = np.bincount(self._island + 1, found.duals * (self._line == _NONE), len(self._surplus) + 1)
        by_lines = self._grid.bus_prices(self._line[binding], found.duals[binding])
        return np.asarray(by_island[self._grid.island + 1] + by_lines)

    @property
    def _awake(self) -> np.ndarray:
        awake = np.zeros(len(self._surplus) + 1, dtype=bool)
        awake[self._island[self._line == _NONE]] = True
        return np.asarray(awake[self._grid.island])

    def _wake(self, lines: Ints) -> None:
        """Give the islands of these branches their balance, and those that DC links could draw on."""
        if len(new := np.setdiff1d(self._grid.islands_of(lines), self._island)):
            links = self._grid.grid.links
            new = np.union1d(
                new, np.setdiff1d(self._grid.island[[links.from_bus, links.to_bus]], self._island)
            )
            self._add_rows(np.full(len(new), _NONE), new, np.tile(-1.0 * self._surplus[new], (2, 1)))
            usable = self._awake[self._ends].any(axis=0) & (self._room > _NEGLIGIBLE)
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
