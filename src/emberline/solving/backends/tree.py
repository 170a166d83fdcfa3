"""Branch and bound on warm HiGHS LPs, for a large LP with a few binary choices under a budget.

HiGHS's own search takes no cutoff, and spends most of its time on cuts that do not help such programs.
"""

from __future__ import annotations

import sys
from bisect import insort
from collections.abc import Callable
from copy import copy, deepcopy
from dataclasses import dataclass, replace
from functools import partial
from heapq import merge
from itertools import chain
from operator import attrgetter

import highspy
import numpy as np
from scipy import sparse

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Basis, Lp, LpSolution, new_highs, pass_program
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.study import Floats, Mask

_WHOLE = 1e-6  # HiGHS's own integrality tolerance
_BYTES_OF_BASES = 200e6  # beyond this, waiting nodes start from whatever basis is there
_NODES_ALONE = 12  # by when there are nodes enough for two, and the search is worth a second LP
_PIVOTS_OF_A_ROUND, _PIVOTS_OF_A_START = 2000, 40  # a dozen nodes, so that the divers seldom wait long
_FIRST_ROUNDING, _ROUNDING_INTERVAL = (
    40,
    1.6,
)  # nodes, by when the dearest choices are made; then ever more seldom
_NEARBY, _NODES_NEARBY = 40, 200  # choices left to a rounding, which presolve makes quick to search
_DOWN, _UP = 0, 1
_BY_BOUND = attrgetter("bound")


def search(program: Program, request: Request, control: Control) -> MilpResult | None:
    """None where the program does not suit this search."""
    reduced = presolved(program) if program.integer.any() else None
    if reduced is None:
        return None
    smaller = reduced.program
    binary = (smaller.lower == 0) & (smaller.upper == 1)
    if not smaller.integer.any() or not binary[smaller.integer].all():
        return None
    return _Tree(reduced, request).search(control)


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
    smaller = Program(
        cost=np.array(lp.col_cost_),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        integer=integer,
        matrix=sparse.csc_array(
            (matrix.value_, matrix.index_, matrix.start_), shape=(lp.num_row_, lp.num_col_)
        ).tocsr(),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
    )
    return Presolved(smaller, lp.offset_, highs)


@dataclass(frozen=True, eq=False)
class _Node:
    """The choices `taken`, and those still `allowed`. `step` is the last: which, which way and how far."""

    bound: float
    taken: Mask
    allowed: Mask
    basis: Basis | None = None
    step: tuple[int, int, float] | None = None


class _Tree:
    """Best bound first. Two divers work in rounds of so many pivots, so that no timing changes the result."""

    def __init__(self, reduced: Presolved, request: Request) -> None:
        self._reduced, self._request = reduced, request
        self._divers = [_Diver(reduced, request)]
        self._waiting: list[_Node] = []
        self._value = np.inf
        self._x: Floats | None = None

    def search(self, control: Control) -> MilpResult:
        request, divers, solved, next_rounding = self._request, self._divers, 0, float(_FIRST_ROUNDING)
        most = sys.maxsize if request.nodes is None else request.nodes
        while True:
            cutoff, nodes = divers[0].cutoff, [*self._waiting[:1], *(diver.dive for diver in divers)]
            bound = min([cutoff, *(node.bound for node in nodes if node)])
            if bound >= cutoff:
                found = self._x is not None
                return MilpResult(Ending.REACHED_GAP, self._x, cutoff) if found else request.nothing_found()
            if solved:
                request.on_bound(bound)
            if solved >= most or bound >= request.enough() or control.should_stop():
                return MilpResult(Ending.CUT_SHORT, self._x, bound)
            if solved == _NODES_ALONE and len(divers) == 1:
                divers.append(divers[0].twin())
            if solved >= next_rounding and self._reduced.program.integer.sum() > _NEARBY:
                next_rounding = solved * _ROUNDING_INTERVAL
                self._round(partial(_Diver.round_off, control=control), control)
            else:
                share = 1 if len(divers) == 1 else (most - solved + 1) // 2
                solved += self._round(partial(_Diver.work, nodes=share, control=control), control)

    def _round(self, task: Callable[[_Diver], int], control: Control) -> int:
        """Deal out the waiting nodes, and pool what the divers find. Says how many nodes they solved."""
        divers = self._divers
        has_room = len(self._waiting) * sum(self._reduced.program.matrix.shape) < _BYTES_OF_BASES
        for place, diver in enumerate(divers):
            diver.waiting, diver.keeps_bases = self._waiting[place :: len(divers)], has_room
            diver.lessons = []
        solved = control.map(task, divers, heavy=True)
        self._waiting = list(merge(*(diver.waiting for diver in divers), key=_BY_BOUND))
        cutoff, lessons = min(diver.cutoff for diver in divers), [diver.lessons for diver in divers]
        for diver in divers:
            for lesson in chain(*(each for each in lessons if each is not diver.lessons)):
                diver.effects.record(*lesson)
            diver.cutoff = cutoff
            if diver.value < self._value:
                self._value, self._x = diver.value, self._reduced.original(diver.x)
                self._request.on_solution(self._x)
        return sum(solved)


class _Diver:
    """Dives from the best of its `waiting` nodes, for as long as the dive looks promising."""

    def __init__(self, reduced: Presolved, request: Request) -> None:
        self._program, self._offset = reduced.program, reduced.offset
        self._gap, self.cutoff = request.gap, request.cutoff
        self._choices = np.flatnonzero(reduced.program.integer)
        self._lp = Lp(reduced.program, presolve="off")
        self._budget_shares = _budget_shares(reduced.program)
        self._least_if_taken = np.full(len(self._choices), -np.inf)
        nothing = np.zeros(len(self._choices), dtype=bool)
        self.dive: _Node | None = _Node(-np.inf, nothing, ~nothing)
        self.waiting: list[_Node] = []
        self.keeps_bases = True
        self.value, self.x = np.inf, np.zeros(0)
        self.effects = _Effects(self._budget_shares + 1e-3)
        self.lessons: list[tuple[int, int, float, float]] = []

    def twin(self) -> _Diver:
        twin = copy(self)
        twin._lp, twin.effects, twin.dive = self._lp.copy(), deepcopy(self.effects), None
        return twin

    def work(self, nodes: int, control: Control) -> int:
        """Solve up to so many nodes, and say how many."""
        solved = pivots = 0
        while solved < nodes and pivots < _PIVOTS_OF_A_ROUND and not control.should_stop():
            if self.dive is None:
                if self._least_waiting >= self.cutoff:
                    break
                self.dive = self.waiting.pop(0)
                if self.dive.basis is not None:
                    self._lp.start_from(self.dive.basis)
            self.dive = self._explore(self.dive)
            solved, pivots = solved + 1, pivots + self._lp.pivots + _PIVOTS_OF_A_START
        return solved

    def round_off(self, control: Control) -> int:
        """Search the choices that the best node leaves in doubt, as a much smaller program of their own.

        A dive ends many nodes down, and seldom well. This finds solutions only, and settles no node.
        """
        if self._least_waiting >= self.cutoff:
            return 0
        node, program, basis = self.waiting[0], self._program, self._lp.basis()
        if node.basis is not None:
            self._lp.start_from(node.basis)
        self._lp.set_bounds(node.taken.astype(float), node.allowed.astype(float), self._choices)
        found = self._lp.solve(below=self.cutoff - self._offset)
        self._lp.start_from(basis)
        if found is None:
            return 0
        x = found.x[self._choices]
        sureness = np.abs(found.reduced_costs[self._choices]) / (self._budget_shares + 1e-3)
        sureness = np.where(node.allowed & ~node.taken, sureness - np.minimum(x, 1 - x), np.inf)
        settled = np.argsort(sureness, kind="stable")[_NEARBY:]
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self._choices[settled]] = upper[self._choices[settled]] = x[settled] > 1 - _WHOLE
        request = Request(self._gap / 2, nodes=_NODES_NEARBY, cutoff=self.cutoff - self._offset)
        nearby = search(replace(program, lower=lower, upper=upper), request, control)
        if nearby and nearby.x is not None:
            self._keep(nearby.x)
        return 0

    def _keep(self, x: Floats) -> None:
        self.x, self.value = x, float(self._program.cost @ x) + self._offset
        self.cutoff = min(self.cutoff, self.value - self._gap * abs(self.value))

    @property
    def _least_waiting(self) -> float:
        return self.waiting[0].bound if self.waiting else np.inf

    def _explore(self, node: _Node) -> _Node | None:
        """Solve the node, and give the child to dive into, if any."""
        affordable = self._budget_shares <= 1 + _WHOLE - self._budget_shares @ node.taken
        allowed = node.taken | (node.allowed & affordable & (self._least_if_taken < self.cutoff))
        self._lp.set_bounds(node.taken.astype(float), allowed.astype(float), self._choices)
        found = self._lp.solve(below=self.cutoff - self._offset)
        value = np.inf if found is None else found.objective + self._offset
        if node.step is not None and min(value, self.cutoff) < np.inf:
            self.lessons.append((*node.step, min(value, self.cutoff) - node.bound))
            self.effects.record(*self.lessons[-1])
        if found is None or value >= self.cutoff:
            return None
        x = found.x[self._choices]
        if (np.minimum(x, 1 - x) <= _WHOLE).all():
            self._keep(found.x)
            return None
        nearer, farther = self._children(node, allowed, found, value)
        self._put_aside(farther)
        if value <= (self._least_waiting + self.cutoff) / 2:
            return nearer
        self._put_aside(nearer)
        return None

    def _children(self, node: _Node, allowed: Mask, found: LpSolution, value: float) -> tuple[_Node, _Node]:
        """Settle each choice whose reduced cost alone would pass the cutoff, and branch on one other."""
        x, reduced_cost = found.x[self._choices], found.reduced_costs[self._choices]
        if node.step is None:
            self._least_if_taken = np.where(x <= _WHOLE, value + reduced_cost, value)
        hopeless = (x <= _WHOLE) & (value + reduced_cost >= self.cutoff)
        needed = (x >= 1 - _WHOLE) & (value - reduced_cost >= self.cutoff)
        taken, allowed = node.taken | needed, allowed & ~hopeless
        choice = self.effects.most_telling(x)
        basis = self._lp.basis() if self.keeps_bases else None
        chosen = np.arange(len(x)) == choice
        down = _Node(value, taken, allowed & ~chosen, basis, (choice, _DOWN, x[choice]))
        up = _Node(value, taken | chosen, allowed, basis, (choice, _UP, 1 - x[choice]))
        return (up, down) if x[choice] >= 0.5 else (down, up)

    def _put_aside(self, node: _Node) -> None:
        insort(self.waiting, node, key=_BY_BOUND)


class _Effects:
    """Pseudo-costs: how much each choice has raised the bound. An untried one is judged by its size."""

    def __init__(self, sizes: Floats) -> None:
        self._sizes = sizes
        self._rises, self._tries = np.zeros((2, 2, len(sizes)))

    def record(self, choice: int, way: int, distance: float, rise: float) -> None:
        self._rises[way, choice] += max(rise, 0.0) / distance
        self._tries[way, choice] += 1

    def most_telling(self, x: Floats) -> int:
        per_size = (self._rises.sum(axis=1) + 1e-9) / (self._tries @ self._sizes + 1e-9)
        expected = (self._rises + np.outer(per_size, self._sizes)) / (self._tries + 1)
        score = (expected[_DOWN] * x + 1e-9) * (expected[_UP] * (1 - x) + 1e-9)
        return int(np.argmax(np.where(np.minimum(x, 1 - x) > _WHOLE, score, -1.0)))


def _budget_shares(program: Program) -> Floats:
    """The part that each choice takes of the budget: the tightest row that most of them only use up."""
    shares = np.zeros(int(program.integer.sum()))
    for row in np.flatnonzero(abs(program.matrix).sign() @ program.integer > len(shares) / 2):
        entries = program.matrix[[row]].toarray()[0]
        for use, limit in ((entries, program.row_upper[row]), (-entries, -program.row_lower[row])):
            room = limit - use[use > 0] @ program.lower[use > 0]
            if (use >= 0).all() and 0 < room < np.inf and use[program.integer].sum() > room * shares.sum():
                shares = use[program.integer] / room
    return shares
