"""The least weighted shed of one period on a fixed topology.

Few line limits ever bind and few buses ever shed. So the LP starts with the generators and one
balance per island, and gains a line's row when a power flow overloads it and a bus's column when
the prices say that it should shed. What is left out is then proven not to matter.
"""

from dataclasses import dataclass

import numpy as np

from emberline.solving.backends.lp import Lp, LpSolution, SolverFailure, Vectors
from emberline.study import Floats, Ints, Mask
from emberline.study.power_flow import Network
from emberline.study.study import Conditions

OVERLOAD_MW = 1e-6  # An overload this small is within the solver's tolerance.
# Weights near 1 are scaled up, so that differences of a millionth stay above the solver's tolerance.
_COST_UNITS = 1e3
_PENALTIES = (1e3, 1e5, 1e7)  # A violated limit costs each in turn, as larger ones are less accurate.
NEGLIGIBLE = 1e-9  # HiGHS itself drops smaller entries.
SMALL_ISLAND = 150  # Up to this many buses, adding all shed columns is cheaper than pricing them.
_BATCH = 32  # A round adds this many rows. Relieving the worst overloads usually relieves the rest.
_HEADROOM = 0.1  # A trial supply keeps this share of each limit spare, so that it also suits the next period.
_HEADROOM_PENALTY = 1e-3  # Using that headroom costs this, which is too little ever to cause shed.
_NEARLY_FULL = 0.98  # A line loaded to this share of its limit is likely to bind in the next LP.
_SUPPLY, _SHED, _LINK, _SLACK = range(4)


@dataclass(frozen=True, eq=False)
class Operation:
    """One period's MW, and its prices: the weighted shed that 1 MW more at a bus or on a line would save.

    `violation` is the MW by which no dispatch can meet the limits; `cost` includes a penalty on it.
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


class PeriodLp:
    """Solves one period after another on a topology, each from the last one's basis."""

    def __init__(self, network: Network, supplied: Mask, likely_shed: Mask | bool = False) -> None:
        """`supplied` buses can inject in some period. `likely_shed` ones get their shed columns at once."""
        self.network = network
        grid, island = network.grid, network.island
        least, most = grid.branches.flow_limits
        self.least, self.most = np.where(network.on, least, -np.inf), np.where(network.on, most, np.inf)
        live = np.zeros(island.max() + 1, dtype=bool)
        live[island[supplied]] = live[island[grid.links.from_bus]] = live[island[grid.links.to_bus]] = True
        self.live = live[island]
        self._islands = int(live.sum())
        self._balance_row = (np.cumsum(live) - 1).clip(min=0)[island]
        self.lines = np.zeros(0, dtype=np.int64)
        self._ptdf_rows = self._store = np.zeros((0, len(island)))
        self._idle_flow = network.flows(np.zeros(len(island)))
        self._kind = np.zeros(0, dtype=np.int64)
        self._item = np.zeros(0, dtype=np.int64)
        # What each column injects: a sign at a bus. A DC link has two entries, and a slack none.
        self._entry_column, self._entry_bus, self._entry_sign = self._kind, self._kind, np.zeros(0)
        self._may_shed = np.zeros(len(island), dtype=bool)
        self._lp = Lp(presolve="off")
        zeros = np.zeros(self._islands)
        self._lp.add_rows(zeros, zeros, Vectors.of(np.zeros((self._islands, 0))))
        self._add_slacks(0, self._islands)
        self._add_columns(_SUPPLY, np.flatnonzero(supplied))
        self._add_columns(_LINK, np.arange(len(grid.links.minimum)))
        is_small = np.bincount(island)[island] <= SMALL_ISLAND
        self._add_columns(_SHED, np.flatnonzero(self.live & (is_small | likely_shed)))

    def solve(self, now: Conditions, weights: Floats, *, prove: bool = True) -> Operation:
        """`weights` is each bus's cost of 1 MW of shed, at most about 1 in size.

        Unless `prove` is off, a violation means that the period has no feasible dispatch.
        """
        operation = self._optimise(now, weights, _PENALTIES[0])
        if prove and operation.violation > 0 and self._optimise(now, 0 * weights, 1.0).violation == 0:
            for penalty in _PENALTIES[1:]:
                operation = self._optimise(now, weights, penalty)
                if operation.violation == 0:
                    return operation
            raise SolverFailure("A period's dispatch is too ill-conditioned. Check the case's reactances.")
        return operation

    def supply_with_headroom(self, now: Conditions, weights: Floats) -> Floats:
        """A supply that keeps clear of the limits where it can. It is only a trial, and may break them."""
        signs = np.where(weights < -NEGLIGIBLE, -1.0, 1.0)
        return self._optimise(now, signs, _HEADROOM_PENALTY, _HEADROOM).supply

    def nearly_full(self, flow: Floats) -> Ints:
        """Those of the LP's lines that are at their limits, or close."""
        lines = self.lines
        flow = flow[lines] / _NEARLY_FULL
        return np.asarray(lines[(flow >= self.most[lines]) | (flow <= self.least[lines])])

    def ptdf_rows(self, lines: Ints) -> Floats:
        """The PTDF rows of these lines, reusing those that the LP already has."""
        row = np.full(len(self.least), -1)
        row[self.lines] = np.arange(len(self.lines))
        found, known = np.empty((len(lines), len(self.live))), row[lines] >= 0
        found[known] = self._ptdf_rows[row[lines[known]]]
        if not known.all():
            found[~known] = self.network.ptdf_rows(lines[~known])
        return found

    def overloaded(self, flow: Floats) -> Ints:
        """The lines beyond their limits, worst first."""
        excess = np.maximum(flow - self.most, self.least - flow)
        lines = np.flatnonzero(excess > OVERLOAD_MW)
        return lines[np.argsort(-excess[lines] / (np.abs(flow[lines]) + 1.0), kind="stable")]

    def _optimise(self, now: Conditions, weights: Floats, penalty: float, spare: float = 0.0) -> Operation:
        served = now.demand * self.live
        balance = np.bincount(self._balance_row, served, self._islands)[: self._islands].astype(float)
        batch = _BATCH
        while True:
            found = self._solve_lp(now, weights, penalty, spare, balance, served)
            injected = self._entry_sign * found.x[self._entry_column]
            flow = self.network.flows(np.bincount(self._entry_bus, injected, len(served)) - served)
            price, line_price = self._prices(found, weights)
            saving = np.where((served > 0) & ~self._may_shed, price - weights, 0.0)
            buses = np.flatnonzero(saving > NEGLIGIBLE)
            lines = self.overloaded(flow)
            lines = lines[~np.isin(lines, self.lines)] if len(lines) else lines
            if not len(buses) and not len(lines):
                break
            self._add_columns(_SHED, buses[np.argsort(-saving[buses], kind="stable")[:batch]])
            self.add_lines(lines[:_BATCH])
            batch *= 2

        def values(kind: int, count: int) -> Floats:
            columns = self._kind == kind
            return np.bincount(self._item[columns], found.x[columns], count).astype(float)

        shed = (now.demand - served + values(_SHED, len(served))).clip(0, now.demand)
        violation = float(found.x[self._kind == _SLACK].sum())
        violation = violation if violation > 10 * OVERLOAD_MW else 0.0
        supply, links = values(_SUPPLY, len(served)), found.x[self._kind == _LINK]
        cost = float(weights @ shed) + penalty * violation
        return Operation(shed, supply, links, flow, price, line_price, cost, violation)

    def _solve_lp(
        self, now: Conditions, weights: Floats, penalty: float, spare: float, balance: Floats, served: Floats
    ) -> LpSolution:
        links, kind, item = self.network.grid.links, self._kind, self._item
        supply, shed, link = kind == _SUPPLY, kind == _SHED, kind == _LINK
        cost, lower, upper = penalty * (kind == _SLACK), np.zeros(len(kind)), np.full(len(kind), np.inf)
        lower[supply], upper[supply] = now.least_supply[item[supply]], now.most_supply[item[supply]]
        lower[link], upper[link] = links.minimum, links.maximum
        cost[shed], upper[shed] = weights[item[shed]], now.demand[item[shed]]
        base_flow = self._idle_flow[self.lines] - self._ptdf_rows @ served
        self._lp.set_costs(cost * _COST_UNITS)
        self._lp.set_bounds(lower, upper)
        self._lp.set_row_limits(
            np.concatenate([balance, (1 - spare) * self.least[self.lines] - base_flow]),
            np.concatenate([balance, (1 - spare) * self.most[self.lines] - base_flow]),
        )
        found = self._lp.solve()
        if found is None:
            raise SolverFailure("A branch's limits allow no flow at all. Check its rating and angle limits.")
        return found

    def _prices(self, found: LpSolution, weights: Floats) -> tuple[Floats, Floats]:
        duals = np.append(found.duals / _COST_UNITS, 0.0)
        line_price = np.zeros(len(self.least))
        line_price[self.lines] = duals[self._islands : -1]
        binding = np.flatnonzero(line_price[self.lines])
        price = duals[self._balance_row] + duals[self._islands + binding] @ self._ptdf_rows[binding]
        return np.where(self.live, price, weights), line_price

    def _add_columns(self, kind: int, items: Ints) -> None:
        if not len(items):
            return
        links, count, column = self.network.grid.links, len(items), np.arange(len(items))
        buses, signs = items, np.ones(count)
        if kind == _LINK:
            buses, signs = np.concatenate([links.to_bus, links.from_bus]), np.concatenate([signs, -signs])
            column = np.tile(column, 2)
        if kind == _SHED:
            self._may_shed[items] = True
        matrix = np.zeros((self._islands + len(self.lines), count))
        np.add.at(matrix, (self._balance_row[buses], column), signs)
        if len(self.lines):
            matrix[self._islands :] = _effects(self._ptdf_rows, buses, signs, column, count)
        self._entry_column = np.concatenate([self._entry_column, len(self._kind) + column])
        self._entry_bus = np.concatenate([self._entry_bus, buses])
        self._entry_sign = np.concatenate([self._entry_sign, signs])
        self._append(kind, items, Vectors.of(matrix.T))

    def add_lines(self, lines: Ints) -> None:
        """Give these lines, which must be on, their rows."""
        if not len(lines):
            return
        zeros, entries = np.zeros(len(lines)), (self._entry_bus, self._entry_sign, self._entry_column)
        ptdf_rows = self.network.ptdf_rows(lines)
        before, after = len(self.lines), len(self.lines) + len(lines)
        if after > len(self._store):
            self._store = np.empty((2 * after, len(self.live)))
            self._store[:before] = self._ptdf_rows
        self._store[before:after] = ptdf_rows
        self._ptdf_rows = self._store[:after]
        effects = _effects(ptdf_rows, *entries, len(self._kind))
        self._lp.add_rows(zeros, zeros, Vectors.of(effects))
        self.lines = np.concatenate([self.lines, lines])
        self._add_slacks(self._islands + before, len(lines))

    def _add_slacks(self, first_row: int, rows: int) -> None:
        """Let each of the last rows be missed at a penalty, so that the LP always has prices."""
        column = np.arange(2 * rows)
        self._append(_SLACK, 0 * column, Vectors(column, first_row + column // 2, np.tile([1.0, -1.0], rows)))

    def _append(self, kind: int, items: Ints, columns: Vectors) -> None:
        self._lp.add_columns(columns)
        self._kind = np.concatenate([self._kind, np.full(len(items), kind)])
        self._item = np.concatenate([self._item, items])


def _effects(ptdf_rows: Floats, buses: Ints, signs: Floats, column: Ints, columns: int) -> Floats:
    """Lines x columns: the flow that one unit of each column causes."""
    effects = np.zeros((len(ptdf_rows), columns))
    for sign in (1.0, -1.0):
        effects[:, column[signs == sign]] += sign * ptdf_rows[:, buses[signs == sign]]
    return effects
