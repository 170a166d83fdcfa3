"""The least weighted shed of one period on a fixed topology."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.ptdf import NONE, PENALTY, PtdfLp, Ptdfs
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.study import Conditions

_NEARLY_FULL = 0.98  # A line loaded to this share of its limit is likely to bind in the next LP.


@dataclass(frozen=True, eq=False)
class Operation:
    """One period's MW, and its prices: the weighted shed that 1 MW more at a bus or on a line would save.

    `violation` is the MW by which no dispatch can meet the limits; `cost` includes a penalty on it.
    The `flow` of a branch that is off is what the angles across it would drive.
    """

    shed: Floats
    supply: Floats
    links: Floats
    flow: Floats
    price: Floats
    line_price: Floats
    cost: float
    violation: float
    ties_unbroken: bool = False


@dataclass(frozen=True, eq=False)
class Controls:
    """What a dispatch sets, as transfers: the supply at some buses, the shed at some, and each DC link."""

    grid: Grid
    supplied: Ints
    loaded: Ints

    @property
    def ends(self) -> Ints:
        links, buses = self.grid.links, np.r_[self.supplied, self.loaded]
        return np.array([np.r_[buses, links.to_bus], np.r_[np.full(len(buses), NONE), links.from_bus]])

    def terms(self, now: Conditions, weights: Floats) -> Floats:
        """Each one's cost, least and most."""
        links, nothing = self.grid.links, np.zeros(len(weights))
        cost = self.of(nothing, weights, np.zeros(len(links.minimum)))
        least = self.of(now.least_supply, nothing, links.minimum)
        return np.array([cost, least, self.of(now.most_supply, now.demand, links.maximum)])

    def of(self, supply: Floats | Mask, shed: Floats | Mask, links: Floats) -> Floats:
        return np.concatenate([supply[self.supplied], shed[self.loaded], links])

    def split(self, mw: Floats) -> tuple[Floats, Floats, Floats]:
        """The supply and the shed by bus, and the links' MW."""
        (supply, shed), first = np.zeros((2, len(self.grid.buses))), len(self.supplied)
        supply[self.supplied], shed[self.loaded] = mw[:first], mw[first : first + len(self.loaded)]
        return supply, shed, mw[first + len(self.loaded) :]


class PeriodLp(PtdfLp):
    """Solves one period after another on a topology, each from the last one's basis."""

    def __init__(self, ptdfs: Ptdfs, supplied: Mask, likely_shed: Mask | bool = False) -> None:
        """`supplied` buses can inject in some period. `likely_shed` ones get their shed columns at once."""
        island, links = ptdfs.network.island, ptdfs.grid.links
        self.network, self._controls = (
            ptdfs.network,
            Controls(ptdfs.grid, np.flatnonzero(supplied), np.arange(len(island))),
        )
        super().__init__(ptdfs, np.zeros(len(island)), self._controls.ends, np.zeros((3, 0)))
        self.add_islands(np.unique(np.r_[island[supplied], island[links.from_bus], island[links.to_bus]]))
        self.live = self.active[:NONE]
        may_shed = (np.bincount(island)[island] <= TUNING.few_buses) | likely_shed
        self.add_transfers(np.flatnonzero(self._controls.of(supplied, may_shed, np.ones(len(links.minimum)))))

    def solve(self, now: Conditions, weights: Floats, *, prove: bool = True) -> Operation:
        """`weights` is each bus's cost of 1 MW of shed, at most about 1 in size.

        Unless `prove` is off, a violation means that the period has no feasible dispatch.
        """
        operation = self._operation(now, weights, PENALTY)
        if prove and operation.violation > 0 and self._operation(now, 0 * weights, 1.0).violation == 0:
            for penalty in (1e2 * PENALTY, 1e4 * PENALTY):  # The larger ones are less accurate.
                operation = self._operation(now, weights, penalty)
                if operation.violation == 0:
                    return operation
            raise SolverFailure("A period's dispatch is too ill-conditioned. Check the case's reactances.")
        return operation

    def nearly_full(self, flow: Floats) -> Ints:
        """Those of the LP's lines that are at their limits, or close."""
        lines = self.line[self.line != NONE]
        flow, (least, most) = flow[lines] / _NEARLY_FULL, self.ptdfs.limits[:, lines]
        return np.asarray(lines[(flow >= most) | (flow <= least)])

    def _operation(self, now: Conditions, weights: Floats, penalty: float) -> Operation:
        self._terms = self._controls.terms(now, weights)
        self._start_from(-now.demand * self.live)
        found = self.optimum(penalty=penalty)
        assert found is not None
        supply, shed, links = self._controls.split(found.mw)
        shed = np.where(self.live, shed.clip(0, now.demand), now.demand)
        violation = found.violation if found.violation > 10 * TOLERANCE.noise else 0.0
        price, cost = np.where(self.live, found.price, weights), float(weights @ shed) + penalty * violation
        return Operation(shed, supply, links, found.flow, price, found.line_price, cost, violation)
