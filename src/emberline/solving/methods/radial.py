"""A large radial network: minimum cuts prove the bound, and a MILP over the doubtful segments is the plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.milp import Formulation
from emberline.model.program import ABSENT
from emberline.solving.backends.milp import Ending, MilpResult, Request, solve_milp
from emberline.solving.bound.closures import price
from emberline.solving.methods.direct import solve_directly
from emberline.solving.search.spending import complete
from emberline.solving.state.run import Run

_MANY_CHOICES = 2000  # with fewer, the whole MILP takes seconds
_LP_GAP, _PLAN_GAP = 1 / 20, 1 / 4  # parts of the run's
_NEAR_BOUND = 0.8  # of the run's gap: such a plan closes it, with room for a norm's missing tangents
_SHORTLISTS = (150, 600)  # segments
_NODES = 200  # a shortlist proves nothing, so it must be quick


def solve_radial(run: Run) -> None:
    problem = run.problem
    complete(run, problem.required, prove=True)
    if problem.choices.sum() > _MANY_CHOICES and not problem.most_units.any():
        solve_directly(run, solve_by_closures)
    solve_directly(run)


def solve_by_closures(run: Run, whole: Formulation, strict: bool) -> MilpResult:
    """Segments are in doubt where the LP takes part of a measure, and next where the last closures differ."""
    if strict or whole.switched.any():
        return MilpResult(Ending.CUT_SHORT, None, 0.0)
    run.stage = "proving the bound"
    program, invest, strength = whole.builder.build(), whole.invest, run.problem.sources.first.effects()
    names, counts = zip(*whole.builder.row_blocks, strict=True)
    ignored = np.repeat(np.array(names) == "fed_if_both", counts)
    real, closures, bound, x = invest != ABSENT, [], 0.0, None
    for priced in price(program, invest[np.argsort(strength, kind="stable")], ignored):
        closures.append(priced.closure[invest] * real)
        bound, x = max(bound, priced.bound), priced.x
        run.raise_bound(bound / whole.unit, "minimum cuts")
        run.control.check()
        if run.closed or priced.value - bound <= run.gap * _LP_GAP * bound:
            break
    if x is None:
        return MilpResult(Ending.CUT_SHORT, None, 0.0)

    run.stage = "choosing lines"
    taken = x[invest] * real
    doubt = sum(age * (np.abs(closure - taken) > 1e-6).any(axis=0) for age, closure in enumerate(closures, 1))
    is_part = (np.abs(taken - taken.round()) > 1e-6).any(axis=0)
    for length in _SHORTLISTS:
        if run.closed:
            break
        is_open = is_part.copy()
        is_open[np.argsort(-np.asarray(doubt), kind="stable")[:length]] = True
        lower, upper, settled = program.lower.copy(), program.upper.copy(), real & ~is_open
        lower[invest[settled]] = upper[invest[settled]] = taken[settled].round()
        target = bound * (1 + run.gap * _NEAR_BOUND)
        request = Request(run.gap * _PLAN_GAP, nodes=_NODES, target=target, strict=True)
        found = solve_milp(
            replace(program, lower=lower, upper=upper), request, run.options.solver, run.control
        )
        if found.x is not None:
            run.offer(whole.decisions(found.x))
    return MilpResult(Ending.CUT_SHORT, x, bound)
