"""One topology's response to transfers of power, worked out line by line as the search asks for it."""

from __future__ import annotations

import numpy as np

from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.power_flow import network_without

NO_BUS = -1
"""The other end of a transfer that only injects or only withdraws. It is in no island."""

_KEPT_ROWS = 1000  # each is as long as the grid


class Sensitivities:
    """A branch that is off counts with what it would carry at the angles across it."""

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
