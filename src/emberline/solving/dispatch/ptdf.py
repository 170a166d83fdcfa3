"""The lazy LP of a DC power flow, in power transfer distribution factors (PTDFs).

Its variables are transfers, into one bus and out of another, on top of given injections. Few line limits
ever bind and few transfers are ever used. So it gains a line's row when a power flow overloads that line,
and a transfer's column when the prices say that it pays. What is left out is then proven not to matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.solving.backends.lp import Lp, SolverFailure, Vectors
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask
from emberline.study.power_flow import Network

NONE = -1
"""No line, island or transfer. As a bus, it is the other end of a transfer that only injects or withdraws."""

PENALTY = 1e3  # A MW over a limit costs this, where a MW of shed costs at most 1.
_KEPT_ROWS = 1000  # The cache is emptied at this many PTDF rows, since each has an entry for every bus.


def largest(score: Floats, count: int) -> Ints:
    """The places of up to this many positive scores, largest first."""
    positive = np.flatnonzero(score > 0)
    return positive[np.argsort(-score[positive], kind="stable")[:count]]


def injected(ends: Ints, mw: Floats, buses: int) -> Floats:
    """What these transfers put in at each bus. `ends` is (into, out of) x transfers."""
    return np.asarray((np.bincount(ends[0] + 1, mw, buses + 1) - np.bincount(ends[1] + 1, mw, buses + 1))[1:])


class Ptdfs:
    """One topology's PTDF rows, computed on demand. An `off` branch has the flow its angles would drive."""

    def __init__(self, network: Network, off: Mask) -> None:
        self.network, self.grid, self.off = network, network.grid, off
        self.limits = np.where(network.on, self.grid.branches.flow_limits, [[-np.inf], [np.inf]])
        self.island = np.append(network.island, NONE)
        self._slot, self._used = np.full(len(off), NONE), 0
        self._rows = np.empty((min(_KEPT_ROWS, len(off)), len(self.island)))

    def flows(self, injection: Floats) -> Floats:
        branches, angle = self.grid.branches, self.network.angles(injection)
        across = angle[branches.from_bus] - angle[branches.to_bus]
        return np.asarray(branches.susceptance * (across - branches.shift))

    def overloaded(self, flow: Floats, tolerance: float = TOLERANCE.noise) -> Ints:
        """The lines beyond their limits, worst first."""
        excess = np.maximum(flow - self.limits[1], self.limits[0] - flow)
        lines = np.flatnonzero(excess > tolerance)
        return lines[np.argsort(-excess[lines] / (np.abs(flow[lines]) + 1.0), kind="stable")]

    def effects(self, lines: Ints, ends: Ints) -> Floats:
        """Lines x transfers: the MW on each line for 1 MW of each transfer."""
        slots = self._slots(lines)[:, np.newaxis]
        return np.asarray(self._rows[slots, ends[0]] - self._rows[slots, ends[1]])

    def own_share(self, lines: Ints) -> Floats:
        """The MW on each line for 1 MW sent between its own ends."""
        slots, (start, end) = self._slots(lines), self.ends_of(lines)
        return np.asarray(self._rows[slots, start] - self._rows[slots, end])

    def bus_prices(self, lines: Ints, line_prices: Floats) -> Floats:
        slots = self._slots(lines)
        return np.asarray(line_prices @ self._rows[slots])

    def ends_of(self, lines: Ints) -> Ints:
        return np.array([self.grid.branches.from_bus[lines], self.grid.branches.to_bus[lines]])

    def islands_of(self, lines: Ints) -> Ints:
        """2 x lines: the island at each end."""
        return self.island[self.ends_of(lines)]

    def _slots(self, lines: Ints) -> Ints:
        new = lines[self._slot[lines] == NONE]
        if self._used + len(new) > len(self._rows):
            self._slot[:], self._used, new = NONE, 0, lines
            self._rows = np.empty((max(len(self._rows), 2 * len(new)), len(self.island)))
        if len(new):
            slots = self._slot[new] = self._used + np.arange(len(new))
            self._rows[slots, :NONE], self._rows[slots, NONE] = self.network.ptdf_rows(new), 0.0
            self._used += len(new)
        return np.asarray(self._slot[lines])


class PtdfRows:
    """One period's balances and line limits in an LP, whose `columns` are transfers between these `ends`.

    A row is for a `line` or for an island. Only the islands with a row are `active`, and are watched.
    """

    def __init__(self, ptdfs: Ptdfs, lp: Lp, injection: Floats, columns: Ints, ends: Ints) -> None:
        self.ptdfs, self._lp, self._columns, self._ends = ptdfs, lp, columns, ends
        self.line = self._island = np.zeros(0, dtype=np.int64)
        self.active, self._limits = np.zeros(len(ptdfs.island), dtype=bool), ptdfs.limits
        self._start_from(injection)

    def add_islands(self, islands: Ints) -> None:
        self._add_rows(np.full(len(islands), NONE), islands)
        self.active = self.active | np.isin(self.ptdfs.island, islands, kind="table")

    def add_lines(self, lines: Ints) -> None:
        if len(lines):
            self._add_rows(lines, np.full(len(lines), NONE))

    def flows(self, x: Floats) -> Floats:
        return self.ptdfs.flows(
            self._injection + injected(self._ends, x[self._columns], len(self._injection))
        )

    def missing_lines(self, flow: Floats, tolerance: float = TOLERANCE.noise) -> Ints:
        """The worst overloads among the lines with no row. Relieving those usually relieves the rest."""
        lines = self.ptdfs.overloaded(flow, tolerance)
        if len(lines):
            lines = lines[
                self.active[self.ptdfs.ends_of(lines)[0]] & ~np.isin(lines, self.line, kind="table")
            ]
        return lines[: TUNING.batch]

    def _start_from(self, injection: Floats) -> None:
        self._injection, self._flow = injection, self.ptdfs.flows(injection)
        self.surplus = np.bincount(self.ptdfs.network.island, injection)

    def _row_limits(self, line: Ints, island: Ints) -> Floats:
        limits, is_line = np.tile(-self.surplus[island], (2, 1)), line != NONE
        limits[:, is_line] = self._limits[:, line[is_line]] - self._flow[line[is_line]]
        return np.asarray(limits)

    def _add_rows(self, line: Ints, island: Ints) -> None:
        rows = Vectors.of(self._entries(line, island, np.arange(len(self._columns))))
        lower, upper = self._row_limits(line, island)
        self._lp.add_rows(lower, upper, Vectors(rows.starts, self._columns[rows.places], rows.values))
        self.line, self._island = np.concatenate([self.line, line]), np.concatenate([self._island, island])

    def _entries(self, line: Ints, island: Ints, columns: Ints) -> Floats:
        entries, is_line, ends = np.empty((len(line), len(columns))), line != NONE, self._ends[:, columns]
        entries[is_line] = self.ptdfs.effects(line[is_line], ends)
        into, out_of = (island[~is_line, np.newaxis] == self.ptdfs.island[end] for end in ends)
        entries[~is_line] = into.astype(float) - out_of
        return entries


@dataclass(frozen=True, eq=False)
class Optimum:
    """`mw` and `reduced_cost` are by transfer. `violation` is the MW by which the limits are missed.

    A price is what 1 MW more at a bus or on a line would save. `cost` includes the penalty on a violation.
    """

    mw: Floats
    reduced_cost: Floats
    flow: Floats
    price: Floats
    line_price: Floats
    cost: float
    violation: float


class PtdfLp(PtdfRows):
    """An LP of its own. `transfers` are all that it may use, and `terms` their cost, least and most.

    A transfer with no column is at 0. Each row may be missed at a penalty, so that there are always prices.
    """

    def __init__(self, ptdfs: Ptdfs, injection: Floats, transfers: Ints, terms: Floats) -> None:
        nothing = np.zeros(0, dtype=np.int64)
        super().__init__(ptdfs, Lp(presolve="off"), injection, nothing, nothing.reshape(2, 0))
        self._transfers, self._terms = transfers, terms
        self._transfer = self._outside = nothing  # by column, and those that could get one

    def add_islands(self, islands: Ints) -> None:
        super().add_islands(islands)
        usable = self.active[self._transfers[0]] | self.active[self._transfers[1]]
        usable[self._transfer[self._transfer != NONE]] = False
        self._outside = np.flatnonzero(usable)

    def add_transfers(self, transfers: Ints) -> None:
        """Give columns to those of these that have none, and are in an active island."""
        wanted = np.isin(self._outside, transfers, kind="table")
        transfers, self._outside = self._outside[wanted], self._outside[~wanted]
        new = self._note_columns(transfers, self._transfers[:, transfers])
        self._lp.add_columns(Vectors.of(self._entries(self.line, self._island, new).T))

    def optimum(
        self, *, penalty: float = PENALTY, precision: float = 0.0, below: float = np.inf
    ) -> Optimum | None:
        """The least cost to within `precision`, or None once it is clear that it is not `below` this."""
        batch, tolerance = TUNING.batch, TOLERANCE.rough if precision else TOLERANCE.noise
        self._lp.set_row_limits(*self._row_limits(self.line, self._island))
        while True:
            is_slack = self._transfer == NONE
            cost, least, most = np.where(
                is_slack, np.c_[[penalty, 0, np.inf]], self._terms[:, self._transfer]
            )
            self._lp.set_costs(cost * TOLERANCE.cost_units)
            self._lp.set_bounds(least, most)
            if (found := self._lp.solve()) is None:
                raise SolverFailure(
                    "A branch's limits allow no flow at all. Check its rating and angle limits."
                )
            duals, value = found.duals / TOLERANCE.cost_units, found.objective / TOLERANCE.cost_units
            binding = (self.line != NONE) & (duals != 0)
            price = np.bincount(self._island + 1, duals * (self.line == NONE), len(self.surplus) + 1)
            price = price[self.ptdfs.island + 1] + self.ptdfs.bus_prices(self.line[binding], duals[binding])
            outside, (into, out_of) = self._outside, self._transfers.take(self._outside, axis=1)
            saving = price[into] - price[out_of] - self._terms[0, outside]
            paying = np.flatnonzero(saving > TOLERANCE.zero)
            saving, room = saving[paying], self._terms[2, outside[paying]]
            if value - saving @ room >= below:
                return None
            flow = self.flows(found.x)
            lines = self.missing_lines(flow, tolerance)
            if saving @ room > precision:
                self.add_transfers(outside[paying[largest(saving * np.sqrt(room), batch)]])
                batch *= 2
            elif not len(lines):
                break
            self.add_lines(lines)
        mw, reduced_cost = np.zeros(self._terms.shape[1]), np.full(self._terms.shape[1], np.inf)
        mw[self._transfer[~is_slack]] = found.x[~is_slack]
        reduced_cost[self._transfer[~is_slack]] = found.reduced_costs[~is_slack] / TOLERANCE.cost_units
        line_price = np.bincount(self.line[binding], duals[binding], len(flow)).astype(float)
        return Optimum(
            mw, reduced_cost, flow, price[:NONE], line_price, value, float(found.x[is_slack].sum())
        )

    def _add_rows(self, line: Ints, island: Ints) -> None:
        first, slack = len(self.line), np.arange(2 * len(line))
        super()._add_rows(line, island)
        self._lp.add_columns(Vectors(slack, first + slack // 2, np.tile([1.0, -1.0], len(line))))
        self._note_columns(np.full(len(slack), NONE), np.full((2, len(slack)), NONE))

    def _note_columns(self, transfers: Ints, ends: Ints) -> Ints:
        first = len(self._columns)
        self._transfer, self._ends = (
            np.concatenate([self._transfer, transfers]),
            np.hstack([self._ends, ends]),
        )
        self._columns = np.arange(len(self._transfer))
        return self._columns[first:]
