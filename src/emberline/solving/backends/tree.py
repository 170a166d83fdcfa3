"""Branch and bound on HiGHS's warm-started LPs, for a large LP with a few binary choices under a budget.

HiGHS's own search takes no cutoff, and spends most of its time on cuts that do not help such programs.
The open nodes are dealt out to a fixed number of lanes, which work for a set number of pivots and then
pool what they have learnt. So the lanes can run in threads, and the result is the same if they do not.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from heapq import heappop, heappush

import highspy
import numpy as np
from scipy import sparse

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Basis, Lp, LpSolution, new_highs, pass_program
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Mask

# Each lane dives while a node is within this share of the way from the bound to the cutoff.
# Deep dives find solutions, and shallow ones raise the bound.
_DIVES = (1.0, 0.3, 0.1, 0.1)
_CANDIDATES = 8  # Strong branching looks at this many choices. A node with no more undecided is rounded.
_PIVOTS = 400  # A lane's work in a round. With more, the lanes repeat each other's strong branching.


def branch_and_bound(program: Program, request: Request, control: Control) -> MilpResult | None:
    """None where the program does not suit this search. INFEASIBLE is said of the presolved program."""
    reduced = presolved(program) if program.integer.any() else None
    if reduced is None:
        return None
    smaller = reduced.program
    binary = (smaller.lower == 0) & (smaller.upper == 1)
    if not smaller.integer.any() or not binary[smaller.integer].all():
        return None
    return _search(reduced, request, control)


@dataclass(frozen=True, eq=False)
class Presolved:
    """The original objective is that of `program` plus `offset`."""

    program: Program
    offset: float
    _highs: highspy.Highs

    def original(self, x: Floats) -> Floats:
        solution = highspy.HighsSolution()
        solution.col_value, solution.value_valid = x.tolist(), True
        self._highs.postsolve(solution)
        return np.array(self._highs.getSolution().col_value)


def presolved(program: Program) -> Presolved | None:
    """None where presolve changes nothing, or leaves nothing to solve."""
    highs = new_highs()
    pass_program(highs, program, integer=True)
    highs.presolve()
    if highs.getModelPresolveStatus() != highspy.HighsPresolveStatus.kReduced:
        return None
    lp = highs.getPresolvedLp()
    matrix, integer = lp.a_matrix_, np.zeros(lp.num_col_, dtype=bool)
    assert matrix.format_ == highspy.MatrixFormat.kColwise
    integer[[k for k, kind in enumerate(lp.integrality_) if kind == highspy.HighsVarType.kInteger]] = True
    entries = matrix.value_, matrix.index_, matrix.start_
    smaller = Program(
        cost=np.array(lp.col_cost_),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=integer,
        matrix=sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)).tocsr(),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
    )
    return Presolved(smaller, lp.offset_, highs)


@dataclass(frozen=True, order=True)
class _Node:
    """The choices `taken`, and those still `allowed`.

    `step` is the last branching, where its effect is not known yet: which way, on which choice and how far.
    """

    bound: float
    taken: Mask = field(compare=False)
    allowed: Mask = field(compare=False)
    basis: Basis | None = field(default=None, compare=False)
    step: tuple[int, int, float] | None = field(default=None, compare=False)


def _search(reduced: Presolved, request: Request, control: Control) -> MilpResult:
    shares = _budget_shares(reduced.program)
    lanes = [_Lane(reduced, shares, depth, request.gap, control) for depth in _DIVES]
    waiting = [_Node(-np.inf, shares < 0, shares >= 0)]
    cutoff, incumbent, history, met_cutoff = request.cutoff, None, np.zeros((2, 2, len(shares))), False
    while True:
        cutoff = min(cutoff, request.enough())
        bounds = [node.bound for node in (*waiting, *(lane.dive for lane in lanes)) if node]
        met_cutoff |= any(lane.met_cutoff for lane in lanes) or max(bounds, default=-np.inf) >= cutoff
        waiting = sorted(node for node in waiting if node.bound < cutoff)
        bound, nodes = min([cutoff, *bounds]), sum(lane.nodes for lane in lanes)
        if bound >= cutoff:
            if incumbent is None and not met_cutoff:
                return MilpResult(Ending.INFEASIBLE, None, np.inf)
            return MilpResult(Ending.REACHED_GAP, incumbent, cutoff)
        if nodes:
            request.on_bound(bound)
        if (request.nodes is not None and nodes >= request.nodes) or control.should_stop():
            return MilpResult(Ending.CUT_SHORT, incumbent, bound)
        has_room = len(waiting) * sum(reduced.program.matrix.shape) < TUNING.cache_bytes
        for place, lane in enumerate(sorted(lanes, key=lambda lane: lane.dive is not None)):
            lane.waiting, lane.history = waiting[place :: len(lanes)], history.copy()
            lane.cutoff, lane.keeps_bases = cutoff, has_room
            lane.deepest = bound + lane.depth * (cutoff - bound) if nodes else np.inf
        found = control.map(_Lane.work, lanes, heavy=len(reduced.program.cost) > TUNING.few_buses)
        waiting = [node for lane in lanes for node in lane.waiting]
        history = history + sum(lane.history - history for lane in lanes)
        best = min(range(len(lanes)), key=lambda place: lanes[place].cutoff)
        if (x := found[best]) is not None:
            cutoff, incumbent = lanes[best].cutoff, reduced.original(x)
            request.on_solution(incumbent)


class _Lane:
    """One solver's part of the search. `history` is (rise in the bound, tries) x (down, up) x choices."""

    def __init__(
        self, reduced: Presolved, shares: Floats, depth: float, gap: float, control: Control
    ) -> None:
        self._offset, self._choices = reduced.offset, np.flatnonzero(reduced.program.integer)
        self._shares, self.depth, self._gap, self._control = shares, depth, gap, control
        self._lp = Lp(reduced.program, presolve="off")
        self.waiting: list[_Node] = []
        self.dive: _Node | None = None
        self._best: Floats | None = None
        self.history: Floats = np.zeros(0)
        self.deepest = self.cutoff = np.inf
        self.nodes = self._pivots = 0
        self.met_cutoff = self.keeps_bases = False

    def work(self) -> Floats | None:
        """Explore nodes for a round, and give the best solution found."""
        self._best, self._pivots, has_rounded = None, 0, False
        while (self.dive or self.waiting) and self._pivots < _PIVOTS and not self._control.should_stop():
            node, self.nodes = self.dive or heappop(self.waiting), self.nodes + 1
            if self.dive is None and node.basis is not None:
                self._lp.start_from(node.basis)
            self.dive, (node, found) = None, self._solved(node)
            if found is None:
                continue
            x, basis = found.x[self._choices], self._lp.basis()
            if not has_rounded and _undecided(x).sum() <= _CANDIDATES:
                has_rounded = True
                self._round_down(node, x)
                self._lp.start_from(basis)
            for child in self._children(node, x, found.reduced_costs[self._choices], basis):
                if self.dive is None and child.bound <= self.deepest:
                    self.dive = child
                else:
                    heappush(self.waiting, child)
        return self._best

    def _round_down(self, node: _Node, x: Floats) -> None:
        """Branching is slow to settle what the last of the budget buys: one small line replaces another."""
        while True:
            taken = node.taken | (x > 1 - TOLERANCE.noise)
            node, found = self._solved(_Node(node.bound, taken, node.allowed & ~_undecided(x)))
            if found is None:
                return
            x = found.x[self._choices]

    def _solved(self, node: _Node) -> tuple[_Node, LpSolution | None]:
        """The node with its own bound, and its LP's solution if that is fractional and below the cutoff."""
        affordable = self._shares <= 1 + TOLERANCE.noise - self._shares @ node.taken
        allowed = node.taken | (node.allowed & affordable)
        self._lp.set_bounds(node.taken.astype(float), allowed.astype(float), self._choices)
        found = self._lp.solve(below=self.cutoff - self._offset)
        self._pivots += self._lp.pivots + TUNING.batch  # A solve costs something even with no pivots.
        value = np.inf if found is None else found.objective + self._offset
        self.met_cutoff |= self._lp.passed_its_limit if found is None else value >= self.cutoff
        if node.step is not None:
            way, choice, distance = node.step
            rise = min(value, self.cutoff, node.bound + abs(node.bound) + 1) - node.bound
            self.history[:, way, choice] += max(rise, 0.0) / distance, 1
        if found is not None and value < self.cutoff and not _undecided(found.x[self._choices]).any():
            self._best, self.cutoff = found.x, value - self._gap * abs(value)
        return _Node(value, node.taken, allowed), found if value < self.cutoff else None

    def _children(self, node: _Node, x: Floats, reduced_cost: Floats, basis: Basis) -> list[_Node]:
        """Settle each choice whose reduced cost alone would pass the cutoff, and branch on one other.

        A promising choice with no history has both its children solved first (reliability branching).
        """
        hopeless = (x <= TOLERANCE.noise) & (node.bound + reduced_cost >= self.cutoff)
        needed = (x >= 1 - TOLERANCE.noise) & (node.bound - reduced_cost >= self.cutoff)
        self.met_cutoff |= bool((hopeless | needed).any())
        taken, allowed = node.taken | needed, node.allowed & ~hopeless
        expected, options = self._expected_rises() * [x, 1 - x], []
        score = np.where(_undecided(x), (expected + TOLERANCE.zero).prod(axis=0), 0)
        for choice in np.argsort(-score, kind="stable")[: min(_CANDIDATES, np.count_nonzero(score))]:
            chosen = np.arange(len(x)) == choice
            pair = [
                _Node(node.bound, taken, allowed & ~chosen, step=(0, choice, x[choice])),
                _Node(node.bound, taken | chosen, allowed, step=(1, choice, 1 - x[choice])),
            ]
            if not self._is_reliable(choice) and not self._control.should_stop():
                for way, child in enumerate(pair):
                    pair[way] = self._solved(child)[0]
                    self._lp.start_from(basis)
                score[choice] = np.prod([max(child.bound - node.bound, TOLERANCE.zero) for child in pair])
            left = [child for child in pair[:: -1 if x[choice] > 0.5 else 1] if child.bound < self.cutoff]
            options.append((score[choice] if len(left) == len(pair) else np.inf, left))
            if len(left) < len(pair):
                break
        _, children = max(options, key=lambda option: option[0])
        return [replace(child, basis=basis if self.keeps_bases else None) for child in children]

    def _is_reliable(self, choice: int) -> bool:
        return bool(self.history[1, :, choice].all())

    def _expected_rises(self) -> Floats:
        """Pseudo-costs. A choice that has not been tried is judged by its share of the budget."""
        (rises, tries), sizes = self.history, self._shares + TOLERANCE.rough
        per_size = (rises.sum(axis=1) + TOLERANCE.zero) / (tries @ sizes + TOLERANCE.zero)
        return np.where(tries > 0, rises / tries.clip(min=1), np.outer(per_size, sizes))


def _undecided(x: Floats) -> Mask:
    return np.asarray(np.minimum(x, 1 - x) > TOLERANCE.noise)


def _budget_shares(program: Program) -> Floats:
    """Each choice's share of the budget, which is the tightest knapsack row over most of the choices."""
    shares = np.zeros(int(program.integer.sum()))
    for row in np.flatnonzero(abs(program.matrix).sign() @ program.integer > len(shares) / 2):
        entries = program.matrix[[row]].toarray()[0]
        for use, limit in ((entries, program.row_upper[row]), (-entries, -program.row_lower[row])):
            room = limit - use[use > 0] @ program.lower[use > 0]
            if (use >= 0).all() and 0 < room < np.inf and use[program.integer].sum() > room * shares.sum():
                shares = use[program.integer] / room
    return shares
