"""What can be met, where no plan meets a model's ceilings."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from emberline.errors import InfeasibleError
from emberline.model.objectives import Objective, Policy, RiskCeiling, RiskTradeOff, ShedCeiling, WorstGroup
from emberline.model.problem import OVERALL
from emberline.solving.backends.control import Stopped
from emberline.solving.state import Run
from emberline.solving.tuning import TOLERANCE

_MOST_SECONDS = 30.0  # Each ceiling gets this long, as the answer only guides the next attempt.


def what_can_be_met(run: Run, solve: Callable[[Run], None]) -> list[str]:
    """A sentence for each ceiling, with the others kept. If none is to blame by itself, each goes alone."""
    policies = run.problem.model.policies
    ceilings = [policy for policy in policies if isinstance(policy, ShedCeiling | RiskCeiling)]
    run.stage = "finding what can be met"

    def sentences(condition: str, *, alone: bool) -> Iterator[str]:
        for ceiling in ceilings:
            others = tuple(each for each in policies if each not in (ceilings if alone else [ceiling]))
            figure, objective = _as_objective(run, ceiling)
            if found := _least(run, solve, objective, others):
                yield f"{condition} {figure} can be brought down to {found}."

    kept = list(sentences("With the other rules kept," if len(policies) > 1 else "At best,", alone=False))
    return kept or list(sentences("With no other ceiling,", alone=True) if len(ceilings) > 1 else ())


def _as_objective(run: Run, ceiling: ShedCeiling | RiskCeiling) -> tuple[str, Objective]:
    if isinstance(ceiling, RiskCeiling):
        return "the risk left", RiskTradeOff(1.0)
    groups = run.problem.groups_of(ceiling.groups)
    whose = "overall" if groups == (OVERALL,) else "worst group's"
    return f"the {whose} shed fraction", WorstGroup(groups)


def _least(run: Run, solve: Callable[[Run], None], objective: Objective, policies: tuple[Policy, ...]) -> str:
    """The best figure found, rounded up so that it can be given as the ceiling, and its bound."""
    model = replace(run.problem.model, objective=objective, policies=policies)
    problem = replace(run.problem, model=model, no_budget_objective=None)
    control = run.control.part(0.4, _MOST_SECONDS)
    trial = Run(
        problem,
        replace(run.options, gap=TOLERANCE.loose, absolute_gap=0.0),
        control,
        run.memory,
        run.dispatcher,
    )
    with suppress(InfeasibleError, Stopped):
        solve(trial)
    if (best := trial.plan_to_report) is None:
        return ""
    if best.value < 1e-12:
        return "0"
    step = 10.0 ** (math.floor(math.log10(best.value)) - 3)
    reached, bound = math.ceil(best.value / step - 1e-7) * step, math.floor(trial.bound / step) * step
    return f"{reached:.4g}, and no plan gets below {bound:.4g}"
