"""The points of a frontier, chosen from the plans of its runs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from emberline.model.policies import ShedCeiling
from emberline.model.problem import OVERALL
from emberline.results.metrics.comparisons import worst_group_shed as worst
from emberline.results.plan import Plan
from emberline.running.merging import adopt
from emberline.solving import Options

LEAST_SHED, FAIREST = "BL-M1", "E-M6"


def total(plan: Plan) -> float:
    return plan.shed_fraction[OVERALL]


def is_below(one: float, other: float) -> bool:
    """Whether a shed fraction is less than another by more than the solver's tolerances."""
    return one < other * (1 - 1e-5) - 1e-12


def undominated(
    plans: Iterable[Plan], other: Callable[[Plan], float] = worst, most: int | None = None
) -> list[Plan]:
    """From least total shed: each sheds more than the one before, and has less of the `other` figure.

    Beyond `most`, those with the nearest neighbours are dropped.
    """
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (total(plan), other(plan))):
        if kept and not is_below(other(plan), other(kept[-1])):
            continue
        if kept and total(plan) <= total(kept[-1]) * (1 + 1e-7):
            kept.pop()
        kept.append(plan)
    while most is not None and len(kept) > most:
        del kept[min(range(1, len(kept) - 1), key=lambda at: other(kept[at - 1]) - other(kept[at + 1]))]
    return kept


def points_of(runs: Mapping[str, Plan], options: Options, most: int) -> list[Plan]:
    """Up to `most` undominated plans. Each end is given as a plan of the paper's model, with its bound.

    Every run has the same budget, so any run's plan is feasible for those two, which have no policies.
    """
    points = undominated(runs.values(), most=most)
    if FAIREST in runs and (len(points) > 1 or LEAST_SHED not in runs):
        points[-1] = _as_plan_of(points[-1], runs[FAIREST], options)
    if LEAST_SHED in runs:
        points[0] = _as_plan_of(points[0], runs[LEAST_SHED], options)
    return points


def _as_plan_of(point: Plan, run: Plan, options: Options) -> Plan:
    if point is run:
        return run
    plan = adopt(point, run, options)
    if plan.explanation is not None:
        plan = replace(plan, explanation=replace(plan.explanation, tie_range=_tie_ranges(point, run)))
    return replace(plan, provenance={**plan.provenance, "found_by": point.model})


def _tie_ranges(point: Plan, end: Plan) -> Mapping[str, tuple[float, float]]:
    """The point's ranges among the dispatches that the end's model finds equally good, if they are known."""
    if end.explanation is not None and _is_tie(point, end):
        shed = point.shed_fraction
        return {
            name: (min(least, shed[name]), max(most, shed[name]))
            for name, (least, most) in end.explanation.tie_range.items()
        }
    if point.explanation is None or not point.explanation.tie_range:
        return {}
    ranges = point.explanation.tie_range
    highest = max(ranges[group][1] for group in point.study.people.groups)
    if end.model == FAIREST:  # none of those dispatches may be less fair than the point
        return {} if is_below(worst(point), highest) else ranges
    # A ceiling that no range reaches has ruled out no dispatch.
    ceilings = (policy.limit for policy in point.problem.model.policies if isinstance(policy, ShedCeiling))
    return ranges if is_below(highest, min(ceilings, default=0.0)) else {}


def _is_tie(point: Plan, end: Plan) -> bool:
    """Whether the point is one of the equally good dispatches of the end's own shutoffs."""
    return (
        np.array_equal(point.decisions.off, end.decisions.off)
        and not is_below(total(point), total(end))
        and not (end.model == FAIREST and is_below(worst(point), worst(end)))
    )
