"""The fast method on a radial network: the whole MILP, whose LP is first decomposed if it is large."""

import numpy as np

from emberline.model.milp import Formulation
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.bound.decomposition import Decomposition
from emberline.solving.methods.direct import solve_directly
from emberline.solving.search.investments import complete
from emberline.solving.state import Run
from emberline.solving.tuning import TUNING
from emberline.study import Floats, Mask

_MANY_CHOICES = 2000  # With fewer choices of measures and switching, the whole MILP takes seconds.
_SHORTLISTS = (30, 150, 600)  # Successive restricted MILPs leave this many more segments free.
_LINKING = ("budget", "live_risk", "most_switched", "objective", "risk_c", "shed_")  # the rows' first letters


def solve_radial(run: Run) -> None:
    problem = run.problem
    complete(run, problem.required, prove=True)
    switches = problem.classes.medium.sum() * problem.counts_risk
    if problem.choices.sum() + switches > _MANY_CHOICES and not problem.most_units.any():
        solve_directly(run, _solve_by_decomposition)
    solve_directly(run)


def _solve_by_decomposition(run: Run, whole: Formulation, strict: bool) -> MilpResult:
    """Bound by the LP, then solve a MILP over the segments that are fractional or changed last."""
    if strict:
        return MilpResult(Ending.CUT_SHORT, None, 0.0)
    run.stage = "proving the bound"
    program, (names, counts) = whole.builder.build(), zip(*whole.builder.row_blocks, strict=True)
    lp = Decomposition(program, np.repeat([name.startswith(_LINKING) for name in names], counts), run.control)
    bound, is_solved = 0.0, False
    for proven, value in lp.rounds():
        if proven == np.inf:
            return MilpResult(Ending.INFEASIBLE, None, proven)
        bound, is_solved = max(bound, proven), True
        run.raise_bound(bound / whole.unit, "decomposition")
        # With no integers the LP's solution is the plan, and its last digits cost little.
        if program.integer.any() and (run.closed or value - bound <= run.gap * TUNING.slight * bound):
            break
    if not is_solved:
        return MilpResult(Ending.CUT_SHORT, None, 0.0)

    run.stage = "choosing lines"
    fractional = program.integer & (np.abs(lp.x - lp.x.round()) > 1e-6)
    if not fractional.any():
        run.offer(whole.decisions(lp.x))
    for length in _SHORTLISTS:
        if run.closed:
            break
        x = _best_nearby(run, program, lp, _shortlist(whole, lp, fractional, length), bound)
        if x is not None:
            run.offer(whole.decisions(x))
    return MilpResult(Ending.CUT_SHORT, lp.x, bound)


def _shortlist(whole: Formulation, lp: Decomposition, fractional: Mask, length: int) -> Mask:
    """The integer variables that are left free: those of some segments, and any that are fractional."""
    choices = np.vstack([whole.invest, np.where(whole.switched, whole.on, ABSENT)])
    real = choices != ABSENT
    is_open = (fractional[choices] & real).any(axis=0)
    is_open[np.argsort(-(lp.unrest[choices] * real).sum(axis=0), kind="stable")[:length]] = True
    listed = fractional.copy()
    listed[choices[real & is_open]] = True
    return listed


def _best_nearby(run: Run, program: Program, lp: Decomposition, listed: Mask, bound: float) -> Floats | None:
    """The best solution that keeps the LP's other integers. Blocks with none listed are left out whole."""
    x = np.where(program.integer, lp.x.round(), lp.x)
    is_open = (lp.block < 0) | np.isin(lp.block, lp.block[listed])
    free = is_open & (listed | ~program.integer)
    part = program.settled(~free, x).part(np.flatnonzero(abs(program.matrix) @ free), np.flatnonzero(free))
    # Stopping a little inside the gap leaves room for a norm's missing tangents.
    target = bound * (1 + min(run.gap, run.allowed_gap) * (1 - 2 * TUNING.fine))
    request = Request(run.gap * TUNING.coarse, nodes=TUNING.quick_nodes, target=target, strict=True)
    if (found := run.solve_milp(part, request).x) is None:
        return None
    x[free] = found
    return x
