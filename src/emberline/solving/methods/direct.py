"""The direct method: the whole MILP, handed to the solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from emberline.model.milp import Formulation, whole_milp
from emberline.solving.backends.milp import Ending, MilpResult, Request, solve_milp
from emberline.solving.checks.infeasibility import infeasible
from emberline.solving.checks.size import require_memory
from emberline.solving.state.run import Run

# HiGHS's peak memory per bus or branch in a period, measured on Texas-scale grids.
_BYTES_TO_SOLVE = 4600
_FIRST_GAP, _SAFER_GAP = 0.99, 0.5  # parts of the run's: the rest is for big-M leaks and a norm's tangents
_MISSED_BY_TANGENTS = 1 / 10  # of the gap: more is worth another tangent


def solve_directly(run: Run, solve: Callable[[Run, Formulation, bool], MilpResult] | None = None) -> None:
    """A norm is approached from below by its tangents, so it takes a few MILPs. Any other model takes one.

    `solve` takes the solver's place.
    """
    if solve is None and not run.closed:
        require_memory(run.problem, _BYTES_TO_SOLVE, "Use --method auto, which seldom builds it.")
    pieces, strict = run.goal.first_pieces(), False
    while not run.closed:
        run.stage = "building the whole MILP"
        whole = whole_milp(run.problem, run.goal, pieces)
        run.stage = "solving the whole MILP"
        result = (solve or _solve)(run, whole, strict)
        if result.ending is Ending.INFEASIBLE and run.best_known is None:
            raise infeasible(run.problem)
        run.control.check()
        if result.x is None:
            return
        fractions = result.x[whole.fractions] / whole.unit
        if run.goal.value(fractions) > (pieces @ fractions).max() * (1 + run.gap * _MISSED_BY_TANGENTS):
            pieces = np.vstack([pieces, run.goal.tangent(fractions)])
        elif strict:
            return
        else:
            strict = True


def _solve(run: Run, whole: Formulation, strict: bool) -> MilpResult:
    request = Request(
        gap=run.gap * (_SAFER_GAP if strict or run.goal.power else _FIRST_GAP),
        enough=lambda: run.enough * whole.unit,
        start=None if run.best_known is None else whole.start(run.best_known.decisions),
        strict=strict,
        on_solution=lambda x: run.offer(whole.decisions(x)),
        on_bound=lambda bound: run.raise_bound(bound / whole.unit, "whole MILP"),
    )
    result = solve_milp(whole.builder.build(), request, run.options.solver, run.control)
    if result.ending is not Ending.INFEASIBLE:
        request.on_bound(result.bound)
    if result.x is not None:
        request.on_solution(result.x)
    return result
