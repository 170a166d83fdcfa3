"""What toggling a few branches does to a period's shed, by a small LP in the changes to its dispatch.

A toggle needs no new factorisation: it is a transfer between the branch's ends, held equal to what the
branch would carry. The answers only steer the search, so they may be a little off.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from emberline.solving.dispatch.period import Controls, Operation
from emberline.solving.dispatch.ptdf import NONE, PENALTY, PtdfLp, Ptdfs, injected
from emberline.solving.tuning import TOLERANCE
from emberline.study import Floats, Grid, Ints
from emberline.study.study import Conditions

FRICTION = 2e-4  # A MW of redispatch costs this, which keeps distant units from moving needlessly.
_MARGINAL = 0.01  # A move whose cost is this near its price is kept for the next topology.


@dataclass(frozen=True, eq=False)
class Point:
    """A dispatch and its prices. The `marginal` controls are those most likely to move next."""

    ends: Ints
    terms: Floats
    demand: Floats
    setting: Floats
    cost: float
    flow: Floats
    price: Floats
    line_price: Floats
    marginal: Ints

    @classmethod
    def of(cls, grid: Grid, now: Conditions, weights: Floats, at: Operation) -> Point:
        supplied = np.flatnonzero((now.most_supply != 0) | (now.least_supply != 0))
        controls = Controls(grid, supplied, np.flatnonzero(now.demand > 0))
        terms, setting = controls.terms(now, weights), controls.of(at.supply, at.shed, at.links)
        inside = np.flatnonzero(np.minimum(setting - terms[1], terms[2] - setting) > TOLERANCE.noise)
        return cls(
            controls.ends, terms, now.demand, setting, at.cost, at.flow, at.price, at.line_price, inside
        )


class Redispatch(PtdfLp):
    """A period's best dispatch, `point`, found from one `near` it.

    It covers only the congested islands and those of `changed` branches. A move raises or lowers one
    control, so that friction can be charged on it. The toggles' transfers follow the moves.
    """

    def __init__(self, ptdfs: Ptdfs, near: Point, changed: Ints) -> None:
        cost, least, most = near.terms
        room = np.r_[most - near.setting, near.setting - least].clip(min=0)
        self._moves = np.flatnonzero(room > TOLERANCE.feasible)
        terms = np.array([np.r_[cost, -cost] + FRICTION, np.zeros(len(room)), room])[:, self._moves]
        injection = injected(near.ends, near.setting, len(near.demand)) - near.demand
        super().__init__(ptdfs, injection, np.hstack([near.ends, near.ends[::-1]])[:, self._moves], terms)
        self._near, self._toggled = near, np.zeros(0, dtype=np.int64)
        binding = np.flatnonzero(near.line_price)
        self._activate_islands(np.r_[binding, changed])
        self.add_transfers(np.flatnonzero(np.isin(self._moves % len(cost), near.marginal, kind="table")))
        self.add_lines(binding[ptdfs.network.on[binding]])
        self.point = self._point(np.inf) or near

    def toggled(self, line: int, below: float) -> Redispatch | None:
        """With this branch toggled too, or None once it is clear that the cost is not `below` this."""
        other = copy(self)
        other._lp = self._lp.copy()
        other._toggle(line)
        point = other._point(below)
        if point is None or point.cost >= below:
            return None
        other.point = point
        return other

    def _toggle(self, line: int) -> None:
        """An opened branch's flow is all taken by a transfer, and a closed one's is a transfer back."""
        ptdfs, lines = self.ptdfs, np.array([line])
        self._activate_islands(lines)
        # Without a limit, only rounding would stop a transfer across a bridge.
        ends, limits = ptdfs.ends_of(lines), np.array([-1, 1]) * PENALTY**2
        if ptdfs.off[line]:
            ends, limits = (
                ends[::-1],
                np.clip([limit[line] for limit in ptdfs.grid.branches.flow_limits], *limits),
            )
        self._toggled, self._outside = (
            np.append(self._toggled, line),
            np.append(self._outside, self._terms.shape[1]),
        )
        self._transfers = np.hstack([self._transfers, ends])
        self._terms = np.column_stack([self._terms, [0.0, *limits]])
        self.add_transfers(self._outside[-1:])
        self._limits = self._limits.copy()
        self._limits[:, line] = 0.0
        # Two islands have independent angles, so KVL does not limit a branch that joins them.
        if np.ptp(ptdfs.islands_of(lines)) == 0 and line not in self.line:
            self.add_lines(lines)

    def _entries(self, line: Ints, island: Ints, columns: Ints) -> Floats:
        """A toggled branch's row is its flow less its transfer, which must be 0."""
        entries, toggle = super()._entries(line, island, columns), self._transfer[columns] - len(self._moves)
        entries[:, toggle >= 0] -= line[:, np.newaxis] == self._toggled[toggle[toggle >= 0]]
        return entries

    def _point(self, below: float) -> Point | None:
        near, count, moves = self._near, len(self._near.setting), len(self._moves)
        before, precision = float(near.terms[0] @ near.setting), (near.cost / 10 + 0.01) * TOLERANCE.rough
        if (found := self.optimum(precision=precision, below=below - before)) is None:
            return None
        moved = np.bincount(self._moves, found.mw[:moves], 2 * count)
        line_price = found.line_price * (np.abs(found.line_price) > TOLERANCE.feasible)
        line_price[self._toggled] = found.reduced_cost[moves:] * self.ptdfs.off[self._toggled]
        found.flow[self._toggled] = found.mw[moves:]
        return replace(
            near,
            setting=near.setting + moved[:count] - moved[count:],
            cost=before + found.cost - FRICTION * float(moved.sum()),
            flow=found.flow,
            price=np.where(self.active[:NONE], found.price, near.price),
            line_price=line_price,
            marginal=self._moves[np.abs(found.reduced_cost[:moves]) < _MARGINAL] % count,
        )

    def _activate_islands(self, lines: Ints) -> None:
        """Give the islands of these branches their balance, and those that DC links could draw on."""
        links, buses = self.ptdfs.grid.links, self.ptdfs.ends_of(lines).ravel()
        if not self.active[buses].all():
            buses = np.r_[buses, links.from_bus, links.to_bus]
            self.add_islands(np.unique(self.ptdfs.island[buses[~self.active[buses]]]))
