"""The tie-break's quadratic program, whose feasible set is often a point or a sliver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse
from scipy.linalg import orth

from emberline.model.program import Program
from emberline.solving.backends.lp import Lp, SolverFailure
from emberline.study import Floats

_EXACT, _NEAR = 1e-13, 1e-6  # relative gaps: to skip the interior point, and to stand in for it
_INDEPENDENT = 1e-5  # a smaller singular value may be rounding
_FEW_LOADS = 25  # linear steps take about one move for each, and beyond this an interior point is quicker
_FEW_MOVES, _MOST_MOVES = 3, 1000  # a sliver is crossed in a few, and hundreds of loads in hundreds
_COST_UNITS = 1e3  # keeps small slopes above the solver's tolerance


@dataclass(frozen=True, eq=False)
class Step:
    """Minimise `curvature @ (start + step) ** 2`, where a step of 0 is feasible.

    The step is within `bounds`, `held @ step` is 0, and `limited @ step` is within `room`.
    """

    curvature: Floats
    start: Floats
    bounds: tuple[Floats, Floats]
    held: Floats
    limited: Floats
    room: tuple[Floats, Floats]


def best_step(step: Step) -> Floats | None:
    """None where no method converges."""
    if _is_pinned(step):
        return np.zeros(len(step.start))
    program = _limits(step)
    loads = int(np.count_nonzero(step.curvature))
    moves = _FEW_MOVES + (2 * loads if loads <= _FEW_LOADS else 0)
    found = _by_linear_steps(step, program, tolerance=_EXACT, moves=moves)
    found = _by_interior_point(step, program) if found is None else found
    return _by_linear_steps(step, program, tolerance=_NEAR, moves=_MOST_MOVES) if found is None else found


def _is_pinned(step: Step) -> bool:
    """Whether the held rows fix every curved variable, however the others move."""
    curved = step.curvature > 0
    if curved.sum() > len(step.held):
        return False
    effects, absorbed = step.held[:, curved], orth(step.held[:, ~curved])
    left = effects - absorbed @ (absorbed.T @ effects)
    return bool(np.linalg.svd(left, compute_uv=False).min() > _INDEPENDENT)


def _limits(step: Step) -> Program:
    rows, zeros = np.vstack([step.held, step.limited]), np.zeros(len(step.held))
    return Program(
        cost=step.curvature * step.start,
        lower=step.bounds[0].clip(max=0),
        upper=step.bounds[1].clip(min=0),
        integer=np.zeros(len(step.start), dtype=bool),
        matrix=sparse.csr_array(np.where(np.abs(rows) > 1e-10, rows, 0.0)),
        row_lower=np.concatenate([zeros, step.room[0].clip(max=0)]),
        row_upper=np.concatenate([zeros, step.room[1].clip(min=0)]),
    )


def _by_interior_point(step: Step, program: Program) -> Floats | None:
    held = len(step.held)
    # The best dispatches have no interior, which can stall the solver. Shorter steps get past that.
    for tolerance, stride in ((1e-9, 0.99), (1e-9, 0.9), (1e-7, 0.8), (1e-5, 0.95)):
        solver = piqp.SparseSolver()
        solver.settings.tau, solver.settings.iterative_refinement_always_enabled = stride, True
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-12
        solver.settings.max_iter = 80
        solver.setup(
            sparse.csc_matrix(sparse.diags_array(step.curvature)),
            program.cost,
            sparse.csc_matrix(program.matrix[:held]),
            np.zeros(held),
            sparse.csc_matrix(program.matrix[held:]),
            program.row_lower[held:],
            program.row_upper[held:],
            program.lower,
            program.upper,
        )
        solved, info = solver.solve() == piqp.PIQP_SOLVED, solver.result.info
        feasible = max(info.primal_res, info.dual_res) <= 1e-7
        if solved or (feasible and info.duality_gap <= _NEAR * (program.cost @ step.start)):
            return np.array(solver.result.x)
    return None


def _by_linear_steps(step: Step, program: Program, *, tolerance: float, moves: int) -> Floats | None:
    """Wolfe's method: the best blend of the corners so far, whose slope then leads to a new corner."""
    from scipy.optimize import nnls  # slow to import, and many runs never get here

    lp, x = Lp(program, presolve="off"), np.zeros(len(step.start))
    corners, curved = [x], step.curvature > 0
    for _ in range(moves):
        slope = step.curvature * (step.start + x)
        lp.set_costs(_COST_UNITS * slope)
        try:
            corner = lp.solve()
        except SolverFailure:
            return None
        if corner is None:
            return None
        size = slope @ (step.start + x)
        if slope @ (x - corner.x) <= tolerance * size:
            return x
        corners.append(corner.x)
        points = ((step.start + corners) * np.sqrt(step.curvature / size))[:, curved]
        # Least squares asks only that the parts sum to about 1, but their proportions are the best blend's.
        try:
            parts = nnls(np.vstack([points.T, np.ones(len(points))]), np.r_[np.zeros(curved.sum()), 1.0])[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        x = parts @ corners / parts.sum()
    return None
