"""MILPs on HiGHS, by its own search or by a plain branch and bound on its warm-started LPs.

The second suits a large LP with a few binary choices under a budget. HiGHS's own search takes no cutoff,
and spends most of its time on cuts that do not help such programs.
"""

from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import count
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Basis, Lp, LpSolution, SolverFailure, new_highs, pass_program
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.study import Floats, Ints, Mask

_Status = highspy.HighsModelStatus
_CUT_SHORT = (
    _Status.kInterrupt,
    _Status.kTimeLimit,
    _Status.kSolutionLimit,
    _Status.kIterationLimit,
    _Status.kObjectiveTarget,
)
_LEAN = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 100,
    "mip_pscost_minreliable": 1,
}
_INTEGRALITY_TOLERANCE = 1e-6  # This is HiGHS's own tolerance.
_BYTES_OF_BASES = 200e6  # Beyond this much memory, a waiting node keeps no basis of its own.
_DOWN, _UP = 0, 1


def solve(program: Program, request: Request, control: Control) -> MilpResult:
    result = branch_and_bound(program, request, control) if request.lean else None
    result = result or _run(program, request, control, presolve=True)
    if result is None or result.ending is Ending.INFEASIBLE:
        # Presolve can misjudge a big-M model, and "infeasible" is a proof: under a cutoff, it closes the gap.
        result = _run(program, request, control, presolve=False)
    if result is None:
        raise SolverFailure("HiGHS could not solve the model. Check the study for extreme numbers.")
    return request.nothing_found() if result.ending is Ending.INFEASIBLE else result


def _run(program: Program, request: Request, control: Control, *, presolve: bool) -> MilpResult | None:
    highs = new_highs(**_LEAN) if request.lean else new_highs()
    highs.setOptionValue("presolve", "choose" if presolve else "off")
    highs.setOptionValue("mip_rel_gap", request.gap)
    highs.setOptionValue("mip_abs_gap", 1e-8)
    highs.setOptionValue("objective_target", request.target)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8 if request.strict else 1e-6)
    if request.nodes is not None:
        highs.setOptionValue("mip_max_nodes", request.nodes)
    pass_program(highs, program, integer=True)
    is_mip = bool(program.integer.any())
    start = _completed(program, *request.start, control) if request.start is not None and is_mip else None
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    failures = _watch(highs, request, control, is_mip=is_mip)
    highs.run()
    if failures:
        raise failures[0]

    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return MilpResult(Ending.INFEASIBLE, None, np.inf)
    if status != _Status.kOptimal and status not in _CUT_SHORT:
        return None
    solved = status == _Status.kOptimal
    feasible = solved or info.primal_solution_status == highspy.kSolutionStatusFeasible
    bound = info.mip_dual_bound if is_mip else info.objective_function_value if solved else -np.inf
    below_cutoff = feasible and info.objective_function_value <= request.cutoff
    x = np.array(highs.getSolution().col_value) if below_cutoff else None
    ending = Ending.REACHED_GAP if solved else Ending.CUT_SHORT
    return MilpResult(ending, x, min(float(bound), request.cutoff))


def _completed(program: Program, variables: Ints, values: Floats, control: Control) -> Floats | None:
    """A whole solution with these values, if an LP finds one.

    HiGHS would complete a partial start by a smaller MILP, and report that one's bound as the program's.
    """
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[variables] = upper[variables] = values.clip(lower[variables], upper[variables])
    fixed = replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
    result = _run(fixed, Request(gap=0.0), control, presolve=True)
    if result is None or result.x is None:
        return None
    x = np.where(program.integer, result.x.round(), result.x)
    return x if np.abs(x - result.x).max() <= 1e-9 else None


def _watch(highs: highspy.Highs, request: Request, control: Control, *, is_mip: bool) -> list[Exception]:
    """Hook up the callbacks. An exception must not cross the solver, so it stops it and is kept."""
    failures: list[Exception] = []

    def poll(event: Any) -> None:
        bound = event.data_out.mip_dual_bound if is_mip else -np.inf
        if np.isfinite(bound):
            request.on_bound(min(bound, request.cutoff))
        # An infinite bound is about to be reported as infeasibility, which an interrupt would hide.
        event.interrupt(bool(failures or control.should_stop() or request.enough() <= bound < np.inf))

    def found(event: Any) -> None:
        try:
            request.on_solution(np.array(event.data_out.mip_solution))
        except Exception as error:
            failures.append(error)

    if is_mip:
        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(found)
    else:
        highs.cbSimplexInterrupt.subscribe(poll)
    highs.setOptionValue("time_limit", max(control.seconds_left, 0.01))
    return failures


def branch_and_bound(program: Program, request: Request, control: Control) -> MilpResult | None:
    """None where the program does not suit this search. INFEASIBLE is said of the presolved program."""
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


@dataclass(frozen=True, eq=False)
class _Node:
    """The choices `taken`, and those still `allowed`. `step` is the last: which, which way and how far."""

    bound: float
    taken: Mask
    allowed: Mask
    basis: Basis | None = None
    step: tuple[int, int, float] | None = None


class _Tree:
    """Best bound first, diving from each node while its bound stays near the best."""

    def __init__(self, reduced: Presolved, request: Request) -> None:
        self._reduced, self._request = reduced, request
        self._choices = np.flatnonzero(reduced.program.integer)
        self._lp = Lp(reduced.program, presolve="off")
        self._budget_shares = _budget_shares(reduced.program)
        self._effects = _PseudoCosts(self._budget_shares + 1e-3)
        self._cutoff = request.cutoff
        self._least_if_taken = np.full(len(self._choices), -np.inf)
        self._incumbent: Floats | None = None
        self._waiting: list[tuple[float, int, _Node]] = []
        self._order = count()
        self._met_cutoff = False

    def search(self, control: Control) -> MilpResult:
        request, nothing = self._request, np.zeros(len(self._choices), dtype=bool)
        dive: _Node | None = _Node(-np.inf, nothing, ~nothing)
        for solved in count():
            bound = min(self._least_waiting, self._cutoff, np.inf if dive is None else dive.bound)
            if bound >= self._cutoff:
                return self._result(Ending.REACHED_GAP, self._cutoff)
            if solved:
                request.on_bound(bound)
            if solved == request.nodes or bound >= request.enough() or control.should_stop():
                break
            node = dive or heappop(self._waiting)[2]
            if dive is None and node.basis is not None:
                self._lp.start_from(node.basis)
            dive = self._explore(node)
        return self._result(Ending.CUT_SHORT, bound)

    @property
    def _least_waiting(self) -> float:
        return self._waiting[0][0] if self._waiting else np.inf

    def _result(self, ending: Ending, bound: float) -> MilpResult:
        if self._incumbent is None and ending is Ending.REACHED_GAP and not self._met_cutoff:
            return MilpResult(Ending.INFEASIBLE, None, np.inf)
        return MilpResult(ending, self._incumbent, bound)

    def _explore(self, node: _Node) -> _Node | None:
        """Solve the node, and give the child to dive into, if any."""
        affordable = self._budget_shares <= 1 + _INTEGRALITY_TOLERANCE - self._budget_shares @ node.taken
        allowed = node.taken | (node.allowed & affordable & (self._least_if_taken < self._cutoff))
        self._lp.set_bounds(node.taken.astype(float), allowed.astype(float), self._choices)
        found = self._lp.solve(below=self._cutoff - self._reduced.offset)
        value = np.inf if found is None else found.objective + self._reduced.offset
        self._met_cutoff |= self._lp.passed_its_limit if found is None else value >= self._cutoff
        if node.step is not None and min(value, self._cutoff) < np.inf:
            self._effects.record(*node.step, min(value, self._cutoff) - node.bound)
        if found is None or value >= self._cutoff:
            return None
        x = found.x[self._choices]
        if (np.minimum(x, 1 - x) <= _INTEGRALITY_TOLERANCE).all():
            self._incumbent = self._reduced.original(found.x)
            self._cutoff = value - self._request.gap * abs(value)
            self._request.on_solution(self._incumbent)
            return None
        nearer, farther = self._children(node, allowed, found, value)
        self._enqueue(farther)
        if value <= (self._least_waiting + self._cutoff) / 2:
            return nearer
        self._enqueue(nearer)
        return None

    def _children(self, node: _Node, allowed: Mask, found: LpSolution, value: float) -> tuple[_Node, _Node]:
        """Settle each choice whose reduced cost alone would pass the cutoff, and branch on one other."""
        x, reduced_cost = found.x[self._choices], found.reduced_costs[self._choices]
        if node.step is None:
            self._least_if_taken = np.where(x <= _INTEGRALITY_TOLERANCE, value + reduced_cost, value)
        hopeless = (x <= _INTEGRALITY_TOLERANCE) & (value + reduced_cost >= self._cutoff)
        needed = (x >= 1 - _INTEGRALITY_TOLERANCE) & (value - reduced_cost >= self._cutoff)
        taken, allowed = node.taken | needed, allowed & ~hopeless
        self._met_cutoff |= bool((hopeless | needed).any())
        choice = self._effects.branching_variable(x)
        has_room = len(self._waiting) * (len(found.x) + len(found.duals)) < _BYTES_OF_BASES
        basis = self._lp.basis() if has_room else None
        chosen = np.arange(len(x)) == choice
        down = _Node(value, taken, allowed & ~chosen, basis, (choice, _DOWN, x[choice]))
        up = _Node(value, taken | chosen, allowed, basis, (choice, _UP, 1 - x[choice]))
        return (up, down) if x[choice] >= 0.5 else (down, up)

    def _enqueue(self, node: _Node) -> None:
        heappush(self._waiting, (node.bound, next(self._order), node))


class _PseudoCosts:
    """Pseudo-costs: how much each choice has raised the bound. An untried one is judged by its size."""

    def __init__(self, sizes: Floats) -> None:
        self._sizes = sizes
        self._rises, self._tries = np.zeros((2, 2, len(sizes)))

    def record(self, choice: int, way: int, distance: float, rise: float) -> None:
        self._rises[way, choice] += max(rise, 0.0) / distance
        self._tries[way, choice] += 1

    def branching_variable(self, x: Floats) -> int:
        per_size = (self._rises.sum(axis=1) + 1e-9) / (self._tries @ self._sizes + 1e-9)
        expected = (self._rises + np.outer(per_size, self._sizes)) / (self._tries + 1)
        score = (expected[_DOWN] * x + 1e-9) * (expected[_UP] * (1 - x) + 1e-9)
        return int(np.argmax(np.where(np.minimum(x, 1 - x) > _INTEGRALITY_TOLERANCE, score, -1.0)))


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
