"""The relaxation's MILP: a quick solution from a shortlist, and a bound over all the lines."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.investments import Decisions, measure_costs
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.lp import Lp
from emberline.solving.backends.milp import Ending, MilpResult, Request, solve_milp
from emberline.solving.bound.relaxation import Relaxation
from emberline.solving.state.run import Run
from emberline.study import Floats, Mask

_SHORTLIST = 110  # choices: few enough to branch on quickly, and usually enough to hold the best
_DEAREST_LISTED = 0.015  # a reduced cost above this part of the LP's value is seldom in the best choice
_NODES_OF_A_GUESS = 600  # a guess proves nothing, so it must be quick
_GAP_OF_A_GUESS, _WIDEST_GAP_OF_A_GUESS = 0.6, 0.006  # part of the run's gap, which the plan must fit in
_GAP_OF_THE_SAME_LINES = 0.05  # likewise; only a few switches or units are left to choose
_NODE_ROWS_OF_A_GUESS = 4_000_000  # since a node's time grows with the rows
_WHOLE = 1e-4  # nearer than this to a whole number, a value is the LP's noise
_UNDECIDED = 0.05  # splitting on a choice nearer than this to 0 or 1 leaves all the work in one half


def shortlist_solution(
    run: Run, relaxation: Relaxation, earlier: Decisions | None, below: float, *, rough: bool
) -> Floats | None:
    """A good solution among the lines that the LP or an earlier choice favours. It proves nothing."""
    root, program, formulation = relaxation.root, relaxation.program, relaxation.master.formulation
    if root is None:
        return None
    choices = _choices(relaxation)
    dearest = np.sort(root.reduced_costs[choices])[:_SHORTLIST].max(initial=0.0)
    listed = (root.x > 1e-6) | (root.reduced_costs <= min(dearest, _DEAREST_LISTED * root.objective))
    for plan in filter(None, (earlier, run.best.decisions if run.best else None)):
        listed[formulation.invest[plan.investments.treated & (formulation.invest != ABSENT)]] = True
    restricted = replace(program, upper=np.where(choices & ~listed, 0.0, program.upper))
    gap = min(_GAP_OF_A_GUESS * run.gap, _WIDEST_GAP_OF_A_GUESS)
    lean = relaxation.suits_plain_branching
    nodes = _NODES_OF_A_GUESS
    # Where the proof will start from this very solution, a poor one costs more than the nodes saved.
    if rough or not lean:
        nodes = max(min(nodes, _NODE_ROWS_OF_A_GUESS // len(program.row_lower)), _SHORTLIST)
    request = Request(gap, nodes=nodes, cutoff=below * formulation.unit, lean=lean)
    return solve_milp(restricted, request, run.options.solver, run.control).x


def rounded_solution(run: Run, relaxation: Relaxation) -> Floats | None:
    """Where there are too many switches to branch on: whole lines by a dive, and on all that the LP uses."""
    program, choices = relaxation.program, _choices(relaxation)
    x = None if relaxation.root is None else relaxation.root.x
    lp, lower, upper = Lp(program), program.lower.copy(), program.upper.copy()
    while x is not None and (parts := np.flatnonzero(choices & (np.abs(x - x.round()) > _WHOLE))).size:
        choice = parts[x[parts].argmax()]
        lower[choices & (x > 1 - _WHOLE)] = 1.0
        for taken in (1.0, 0.0):
            run.control.check()
            lower[choice] = upper[choice] = taken
            lp.set_bounds(lower, upper)
            if found := lp.solve():
                break
        x = None if found is None else found.x
    return None if x is None else np.where(program.integer, np.ceil(x - _WHOLE), x)


def same_lines_solution(run: Run, relaxation: Relaxation, earlier: Decisions) -> Floats | None:
    """The relaxation's solution with the earlier choice of lines."""
    program, choices = relaxation.program, _choices(relaxation)
    chosen = np.isin(np.arange(len(choices)), relaxation.master.formulation.invest[earlier.investments.taken])
    lower, upper = np.where(choices, chosen, [program.lower, program.upper])
    program = replace(program, lower=lower, upper=upper, integer=program.integer & ~choices)
    if program.integer.any():
        request = Request(
            run.gap * _GAP_OF_THE_SAME_LINES, nodes=_NODES_OF_A_GUESS, lean=relaxation.suits_plain_branching
        )
        return solve_milp(program, request, run.options.solver, run.control).x
    found = Lp(program).solve()
    return None if found is None else found.x


def prove(run: Run, relaxation: Relaxation, request: Request) -> MilpResult:
    """Solve the relaxation, or show that nothing in it is below the request's cutoff."""
    root, program = relaxation.root, relaxation.program
    if root is None:
        return MilpResult(Ending.INFEASIBLE, None, np.inf)
    if root.objective >= request.cutoff:
        return MilpResult(Ending.REACHED_GAP, None, root.objective)
    if not (program.integer & (np.abs(root.x - np.round(root.x)) > 1e-9)).any():
        return MilpResult(Ending.REACHED_GAP, root.x, root.objective)
    # A line whose reduced cost alone lifts the LP above the cutoff is in no solution below it.
    hopeless = program.integer & (root.objective + root.reduced_costs > request.cutoff * (1 + 1e-7))
    program = replace(program, upper=np.where(hopeless, 0.0, program.upper))
    halves = _halves(run, relaxation, program) if request.lean and request.cutoff < np.inf else [program]
    bounds = [root.objective] * len(halves)

    def solve(half: int) -> MilpResult:
        def on_bound(bound: float) -> None:
            bounds[half] = max(bounds[half], bound)
            request.on_bound(min(bounds))

        watched = replace(request, on_bound=on_bound)
        result = solve_milp(halves[half], watched, run.options.solver, run.control)
        on_bound(result.bound)
        return result

    results = run.control.map(solve, range(len(halves)), heavy=True)
    found = [result.x for result in results if result.x is not None]
    best = min(found, key=lambda x: float(program.cost @ x), default=None)
    cut_short = any(result.ending is Ending.CUT_SHORT for result in results)
    return MilpResult(Ending.CUT_SHORT if cut_short else Ending.REACHED_GAP, best, min(bounds))


def _halves(run: Run, relaxation: Relaxation, program: Program) -> list[Program]:
    """The program with the LP's most undecided choice taken, and with it not, to be solved side by side."""
    assert relaxation.root is not None
    invest, x = relaxation.master.formulation.invest, relaxation.root.x
    undecided = (invest != ABSENT) * program.integer[invest] * np.minimum(x[invest], 1 - x[invest])
    if program.upper[program.integer].sum() < _SHORTLIST or undecided.max() < _UNDECIDED:
        return [program]
    chosen = np.arange(len(x)) == invest.flat[np.argmax(undecided**2 * measure_costs(run.problem.study))]
    return [
        replace(program, lower=np.where(chosen, 1.0, program.lower)),
        replace(program, upper=np.where(chosen, 0.0, program.upper)),
    ]


def _choices(relaxation: Relaxation) -> Mask:
    program = relaxation.program
    return program.integer & np.isin(np.arange(len(program.cost)), relaxation.master.formulation.invest)
