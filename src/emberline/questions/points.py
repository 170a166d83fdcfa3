"""The points of a frontier: which plans they are, and at which ceilings or risk weights to seek more."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from emberline.model.objectives import PRESETS, Model, RiskTradeOff, ShedCeiling, TotalShed
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL, Problem
from emberline.results.comparisons import worst_group_shed as worst
from emberline.results.plan import Plan
from emberline.results.solution import relative_gap
from emberline.runs.reuse import adopt, bound_for
from emberline.solving import Options

LEAST_SHED, FAIREST = "BL-M1", "E-M6"
# A ceiling nearer than this to a point could give the same point again, within the solver's tolerances.
_LEAST_STEP = 1e-4
# At 0 and 1 one of the two figures would count for nothing, and could be far worse than it need be.
END_WEIGHTS = (0.001, 0.999)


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
    if end.model == FAIREST:  # The range holds only if none of its dispatches is less fair than the point.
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


def risk_share(plan: Plan) -> float:
    return plan.live_risk / all_risk(plan.study)


def at_weight(model: Model, weight: float) -> Model:
    """With the model's policies, and named as by `--risk-weight`."""
    suffix = f"-{model.name}" if model.policies and model.name in PRESETS else ""
    return Model(RiskTradeOff(weight), model.policies, f"risk-{weight:.10g}{suffix}")


def open_weights(plans: Iterable[Plan], tried: Sequence[float]) -> list[float]:
    """The weights at which two neighbouring points are equally good, from the pair that is furthest apart.

    A plan that some weight prefers to both is preferred at that weight too.
    """
    steps = [
        (total(safer) - total(point), risk_share(point) - risk_share(safer))
        for point, safer in pairwise(undominated(plans, risk_share))
    ]
    steps.sort(key=lambda step: -step[0] * step[1])
    # The weights are rounded, so that a resumed run repeats them.
    ties = (float(f"{shed / (shed + risk):.4g}") for shed, risk in steps)
    least, most = END_WEIGHTS
    return [weight for weight in dict.fromkeys(ties) if least < weight < most and weight not in tried]
