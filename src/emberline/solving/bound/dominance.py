"""Which measures the flow relaxation needs. It sees little of one but its cost and the days it frees."""

from __future__ import annotations

import numpy as np

from emberline.model.investments import classes_by_measure, measure_costs
from emberline.model.problem import Problem
from emberline.study import Mask


def freed_days(problem: Problem) -> Mask:
    """Measures x days x branches: whether the measure takes the branch out of the high class."""
    return np.array([problem.classes.high & ~under.high for under in classes_by_measure(problem.study)])


def undominated(problem: Problem) -> Mask:
    """The choices, less each that frees no more days than a cheaper one on its line, or than none."""
    if not problem.study.measures or problem.budget_policies or problem.risk_weight or _cap_can_bind(problem):
        return problem.choices
    freed, costs = freed_days(problem), measure_costs(problem.study)
    kept = problem.choices & freed.any(axis=1)
    for measure in range(len(kept)):
        as_good = kept & (costs <= costs[measure]) & (freed >= freed[measure]).all(axis=1)
        kept[measure] &= ~np.delete(as_good, measure, axis=0).any(axis=0)
    return np.asarray(kept)


def _cap_can_bind(problem: Problem) -> bool:
    """Whether some choice of measures puts the branches that must stay on above the cap."""
    options = [problem.required.classes(problem.study), *classes_by_measure(problem.study)]
    possible = [True, *problem.choices]
    risks = [each.exposure * (each.stays_on & where) for each, where in zip(options, possible, strict=True)]
    return bool((np.max(risks, axis=0).sum(axis=1) > problem.study.risk.cap).any())
