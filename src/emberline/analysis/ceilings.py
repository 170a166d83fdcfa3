"""Which ceilings on the worst group a frontier is solved under."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

from emberline.analysis.curve import is_below, total, undominated
from emberline.model.objectives import TotalShed
from emberline.model.policies import ShedCeiling
from emberline.model.presets import Model
from emberline.model.problem import Problem
from emberline.results.metrics.comparisons import worst_group_shed as worst
from emberline.results.plan import Plan
from emberline.results.solution import relative_gap
from emberline.running.reuse import bound_for

# A ceiling nearer than this to a point could give the same point again, within the solver's tolerances.
_LEAST_STEP = 1e-4


def even_ceilings(least: Plan, fairest: Plan, points: int) -> list[Problem]:
    """Loosest first, as each bound holds for the next. The last ceiling is the fairest plan's own level."""
    high, low = worst(least), worst(fairest)
    if not is_below(low, high):
        return []
    return [_under(high + (low - high) * step / (points - 1), least) for step in range(1, points)]


def open_ceilings(plans: Sequence[Plan], gap: float) -> Iterator[Problem]:
    """A ceiling just below each point after which the bounds leave room for another.

    Once there is none, every plan is matched by a point, to within the gap in both total and worst shed.
    """
    step = max(gap, _LEAST_STEP)
    for point, fairer in pairwise(undominated(plans)):
        problem = _under(max(worst(point) * (1 - step), worst(fairer)), point)
        if relative_gap(total(fairer), bound_for(problem, plans)) > step:
            yield problem


def _under(level: float, plan: Plan) -> Problem:
    ceiling = ShedCeiling(float(f"{level * (1 + 1e-7):.9g}"))  # rounded, so that a resumed run repeats it
    return Problem(plan.study, Model(TotalShed(), (ceiling,)), plan.budget)
