"""Which method solves a problem, and the plans that its answer must not be worse than."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from emberline.errors import InfeasibleError
from emberline.solving.backends.control import Control, Stopped
from emberline.solving.checks import require_consistent_rules
from emberline.solving.methods.ceilings import what_can_be_met
from emberline.solving.methods.direct import solve_directly
from emberline.solving.search.investments import complete, offer_rule_of_thumb
from emberline.solving.state import Candidate, Memory, Run
from emberline.solving.tuning import TOLERANCE

_AUXILIARY_TIME_SHARE = 0.5  # The study without its last option gets this share of the time.

Method = Callable[[Run], None]
Solved = dict[frozenset[str], Candidate | None]
"""The best plan without each set of options that has been left out."""


def solve(run: Run, auto: Method) -> None:
    method = auto if run.options.method == "auto" else _solve_whole
    try:
        _solve(run, method, {}, _AUXILIARY_TIME_SHARE)
    except InfeasibleError as error:
        raise InfeasibleError(" ".join([str(error), *what_can_be_met(run, method)])) from error
    finally:
        run.take_up_reserve()


def _solve(run: Run, method: Method, solved: Solved, share: float) -> None:
    """One more option must not give a worse plan, so the study is also solved without each of its options.

    One of those runs comes first, so that its plan is in hand however hard the options make the problem.
    """
    problem = run.problem
    if problem.has_choices:
        offer_rule_of_thumb(run)
    # With parts the program is linear, and is solved exactly.
    may_fall_short = run.options.method == "auto" and not problem.study.divisible
    options = problem.options if problem.only is None and may_fall_short else []
    if options:
        _solve_without(run, method, options.pop(), solved, run.control.part(share))
    method(run)
    for option in options:
        # Without an option that the plan does not use, the whole search would only be made again.
        plan = run.plan_to_report
        if run.is_small or (plan and plan.decisions.investments.uses(problem.study, option)):
            _solve_without(run, method, option, solved, run.control)


def _solve_whole(run: Run) -> None:
    complete(run, run.problem.required, prove=True)
    solve_directly(run)


def _solve_without(run: Run, method: Method, option: str, solved: Solved, control: Control) -> None:
    """This ends once its bound shows that it cannot beat the plan in hand, which one LP often does."""
    to_beat = min(run.to_beat, run.plan_to_report.value if run.plan_to_report else np.inf)
    if run.bound >= to_beat * (1 - TOLERANCE.noise):
        return
    without = run.problem.without | {option}
    if without not in solved:
        run.stage = f"solving without {option}"
        problem, memory = (
            replace(run.problem, without=without),
            run.memory.without.setdefault(option, Memory()),
        )
        fewer = Run(problem, run.options, control, memory, run.dispatcher)
        fewer.to_beat, fewer.on_better = to_beat, lambda: run.reserve(fewer.plan_to_report)
        with suppress(InfeasibleError, Stopped):
            require_consistent_rules(problem)
            _solve(fewer, method, solved, share=1.0)
        solved[without] = fewer.plan_to_report
    run.reserve(solved[without])
    run.control.check()
