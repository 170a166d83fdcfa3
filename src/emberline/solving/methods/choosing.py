"""Which method solves a problem, and the plans that its answer must not be worse than."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from emberline.errors import InfeasibleError
from emberline.model.investments import BURIAL, BURIAL_NAME
from emberline.solving.checks.infeasibility import require_consistent_rules
from emberline.solving.methods.direct import solve_directly
from emberline.solving.methods.fast import solve_fast
from emberline.solving.methods.radial import solve_by_closures, suits_closures
from emberline.solving.search.rule_of_thumb import offer_rule_of_thumb
from emberline.solving.search.spending import complete
from emberline.solving.state.memory import StudyMemory
from emberline.solving.state.run import Run

_PROVEN = 1e-6  # the solvers' tolerances: no plan can be shown to be better by less


def solve(run: Run) -> None:
    problem = run.problem
    if problem.has_choices:
        offer_rule_of_thumb(run)
    has_other_measures = problem.choices[BURIAL + 1 :].any() or problem.unit_choices.any()
    compares = has_other_measures and problem.only is None and run.options.method == "auto"
    # Sites make a radial MILP so large that its solver is long in finding a fair plan.
    burial_first = compares and problem.study.segments is not None and problem.unit_choices.any()
    if burial_first:
        _try_burial_alone(run)
    if run.options.method == "direct" or problem.study.segments is not None:
        complete(run, problem.required, prove=True)
        if run.options.method == "auto" and suits_closures(problem):
            solve_directly(run, solve_by_closures)
        solve_directly(run)
    else:
        solve_fast(run)
    if compares and not burial_first:
        _try_burial_alone(run)


def _try_burial_alone(run: Run) -> None:
    """Within the gap, a plan with measures could be worse than the one without. Mostly an LP shows not."""
    if run.best is not None and run.bound >= run.best.value * (1 - _PROVEN):
        return
    run.stage = "comparing with burial alone"
    problem = replace(run.problem, only=BURIAL_NAME)
    alone = Run(problem, run.options, run.control, StudyMemory(run.memory.dispatcher))
    alone.to_beat = np.inf if run.best is None else run.best.value
    with suppress(InfeasibleError):
        require_consistent_rules(problem)
        solve(alone)
    if alone.best is not None:
        run.offer(alone.best.decisions)
