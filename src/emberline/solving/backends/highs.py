"""MILPs on HiGHS."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import (
    NO_SOLUTION,
    SolverFailure,
    new_highs,
    pass_program,
)
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.backends.tree import branch_and_bound
from emberline.solving.tuning import TOLERANCE
from emberline.study import Floats, Ints

_Status = highspy.HighsModelStatus
_CUT_SHORT = ("kInterrupt", "kTimeLimit", "kSolutionLimit", "kIterationLimit", "kObjectiveTarget")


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
    highs = new_highs()
    highs.setOptionValue("presolve", "choose" if presolve else "off")
    highs.setOptionValue("mip_rel_gap", request.gap)
    highs.setOptionValue("mip_abs_gap", TOLERANCE.tie)
    highs.setOptionValue("objective_target", request.target)
    highs.setOptionValue("mip_feasibility_tolerance", TOLERANCE.tie if request.strict else TOLERANCE.noise)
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
    if status in NO_SOLUTION:
        return MilpResult(Ending.INFEASIBLE, None, np.inf)
    if status != _Status.kOptimal and status.name not in _CUT_SHORT:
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
    return x if np.abs(x - result.x).max() <= TOLERANCE.zero else None


def _watch(highs: highspy.Highs, request: Request, control: Control, *, is_mip: bool) -> list[Exception]:
    """Hook up the callbacks. An exception must not cross the solver, so it stops it and is kept."""
    failures: list[Exception] = []

    def report(news: Callable[[Any], object], value: object) -> None:
        try:
            news(value)
        except Exception as error:
            failures.append(error)

    def poll(event: Any) -> None:
        bound = event.data_out.mip_dual_bound if is_mip else -np.inf
        if np.isfinite(bound) and not failures:
            report(request.on_bound, min(bound, request.cutoff))
        # An infinite bound is about to be reported as infeasibility, which an interrupt would hide.
        is_enough = min(request.enough(), request.cutoff) <= bound < np.inf
        event.interrupt(bool(failures or control.should_stop() or is_enough))

    def found(event: Any) -> None:
        if not failures:
            report(request.on_solution, np.array(event.data_out.mip_solution))

    if is_mip:
        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(found)
    else:
        highs.cbSimplexInterrupt.subscribe(poll)
    highs.setOptionValue("time_limit", max(control.seconds_left, 0.01))
    return failures
