"""The curve of total shed against worst-group shed, or against live risk, for one budget."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest
from numbers import Integral
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.model.objectives import PRESETS, Model, RiskTradeOff, ShedCeiling, TotalShed, definition_of
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL, Problem
from emberline.results.comparisons import worst_group_shed as worst
from emberline.results.plan import Plan, linked
from emberline.results.runs import EVERY_DAY, Entry, Results, point_name
from emberline.results.solution import relative_gap
from emberline.runs.baseline import BASELINE_RUN, solve_for_comparison
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.reuse import adopt, bound_for, is_proven, same_problem
from emberline.runs.runner import Question, Runner
from emberline.solving import Options, check_problem
from emberline.store.files import NO_BUDGET, WORKING

_MOST_POINTS = 100
_BASELINE_SHARE = 0.15
LEAST_SHED, FAIREST = "BL-M1", "E-M6"
# A ceiling nearer than this to a point could give the same point again, within the solver's tolerances.
_LEAST_STEP = 1e-4
# At 0 and 1 one of the two figures would count for nothing, and could be far worse than it need be.
END_WEIGHTS = (0.001, 0.999)


class Frontier(Question):
    """The runs' own plans are working files; the points are made from them.

    `runs` holds those that are posed so far, at first the ends. `steps` names all that may follow:
    each finds a point or rules one out.
    """

    def __init__(
        self, invocation: Invocation, runs: dict[str, Problem], points: int, *, fill: bool, **request: Any
    ) -> None:
        for problem in runs.values():
            check_problem(problem)
        first = next(iter(runs.values()))
        problems = dict.fromkeys(map(point_name, range(points)), first)
        request = {"budget": first.budget, "points": points, **request}
        super().__init__(invocation, "frontier", problems, request)
        self.runs, self.points = runs, points
        self.steps = [f"frontier-{number}" for number in range(2, 4 * points)] if fill else []
        self.prefixes = {run: f"{WORKING}{run}." for run in (*runs, *self.steps)} | {BASELINE_RUN: NO_BUDGET}

    @abstractmethod
    def _first_steps(self, ledger: Ledger) -> dict[str, Problem]:
        """The runs that follow the ends, with any that an earlier command posed."""

    @abstractmethod
    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]: ...

    @abstractmethod
    def _points(self, plans: dict[str, Plan]) -> list[Plan]: ...

    def _spare(self) -> list[str]:
        return self.steps

    def pose(self, runner: Runner) -> None:
        """The ends, then the runs between them. The baseline comes first only for a relief policy."""
        self.invocation.monitor.on_runs(self.points + 1)
        first = next(iter(self.runs))
        has_baseline = runner.solve_needed_baseline(self.runs[first], _BASELINE_SHARE)
        self.runs = runner.measured(self.runs)
        runner.fix_deadline()
        runner.leave_time_for_baseline()
        runner.run(self.runs, 3 / (self.points + 2) if self.steps else 1.0)
        least = runner.batch.require(first)
        if all(name in runner.ledger.plans for name in self.runs):
            self._trace(runner)
        if not has_baseline and self.invocation.study.economics is None:
            solve_for_comparison(runner.batch, least.provenance["seconds"])
        elif not has_baseline:
            runner.solve_baseline(1.0, explain=False)

    def _trace(self, runner: Runner) -> None:
        """Look between the points for more, until there are enough or the time runs out."""
        steps = self._first_steps(runner.ledger)
        while True:
            self.runs |= steps
            self.invocation.monitor.on_runs(len(self.runs))
            runner.run(steps)
            plans = _own_plans(runner.ledger)
            ended = (name for name in plans if plans[name].status not in ("time_limit", "interrupted"))
            if self.runs.keys() - ended:
                return
            spare = [name for name in self._spare() if name not in self.runs]
            steps = self._untried(list(plans.values()), spare[: self.points - len(self._points(plans))])
            if not steps:
                return

    def plans(self, ledger: Ledger) -> dict[str, Plan]:
        points = (linked(point, ledger.plans.values()) for point in self._points(_own_plans(ledger)))
        return dict(zip(self.problems, points, strict=False))

    def results(self, ledger: Ledger) -> Results | None:
        if not (points := tuple(self.plans(ledger).values())):
            return None
        shown = {point.model for point in points}
        unshown = (name for name, problem in self.runs.items() if problem.model.name not in shown)
        missing = tuple(filter(None, (self._unsettled(ledger, name) for name in unshown)))
        return Results("frontier", self.invocation.study, points, missing, ledger.plans.get(BASELINE_RUN))

    def copies(self, results: Results) -> dict[str, Plan | None]:
        return dict(zip_longest(self.problems, results.plans))

    def listed(self, ledger: Ledger, results: Results) -> Iterable[Entry]:
        points = zip(self.problems, results.plans, strict=False)
        return *(Entry.of(name, plan.problem) for name, plan in points), *results.missing

    def _unsettled(self, ledger: Ledger, name: str) -> Entry | None:
        """A run that gave no point is of no interest only if it has proven that there is none to give."""
        plan = ledger.plans.get(name)
        entry = Entry.of(name, self.runs[name])
        if plan is None:
            return ledger.failures.get(name, entry)
        if is_proven(plan, self.invocation.options) or plan.status == "within_gap":
            return None
        reason = f"It added no point, but ended at a gap of {plan.gap:.2%}, so one may be missing."
        return entry.ended("no_plan", reason)


class FairnessFrontier(Frontier):
    """The least total shed under ceilings on the worst group: even ones first."""

    def __init__(self, invocation: Invocation, budget: float, points: int) -> None:
        _check_points(points)
        ends = {name: Problem(invocation.study, PRESETS[name], budget) for name in (LEAST_SHED, FAIREST)}
        super().__init__(invocation, ends, int(points), fill=True)

    def _first_steps(self, ledger: Ledger) -> dict[str, Problem]:
        saved = ledger.plans
        steps = _named(self.steps, even_ceilings(saved[LEAST_SHED], saved[FAIREST], self.points))
        return steps | {name: saved[name].problem for name in self._spare() if name in saved}

    def _spare(self) -> list[str]:
        return self.steps[self.points - 1 :]

    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]:
        problems = open_ceilings(plans, self.invocation.options.gap)
        new = (each for each in problems if not any(same_problem(each, run) for run in self.runs.values()))
        return _named(names, new)

    def _points(self, plans: dict[str, Plan]) -> list[Plan]:
        return points_of(plans, self.invocation.options, self.points)


class RiskFrontier(Frontier):
    """`RiskTradeOff` with the model's policies: at the `weights` given, or at as many as the points need."""

    def __init__(
        self,
        invocation: Invocation,
        model: Model,
        budget: float,
        points: int,
        weights: Sequence[float] | None,
    ) -> None:
        points = points if weights is None else len(weights)
        _check_points(points, "--points" if weights is None else "The number of different risk weights")
        models = (at_weight(model, weight) for weight in weights or END_WEIGHTS)
        runs = {each.name: Problem(invocation.study, each, budget) for each in models}
        request = {
            "risk weighting": list(weights) if weights else "automatic",
            "set of policies": definition_of(model)["policies"],
        }
        super().__init__(invocation, runs, int(points), fill=weights is None, **request)
        self._model = model

    def _first_steps(self, ledger: Ledger) -> dict[str, Problem]:
        saved = (name for name in self.steps if name in ledger.plans)
        return {name: self._at(ledger.plans[name].problem.risk_weight) for name in saved}

    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]:
        weights = open_weights(plans, [run.risk_weight for run in self.runs.values()])
        return dict(zip(names, map(self._at, weights), strict=False))

    def _points(self, plans: dict[str, Plan]) -> list[Plan]:
        """A plan that was measured against an earlier baseline is left out."""
        problems = ((plan, self._at(plan.problem.risk_weight)) for plan in plans.values())
        current = (plan for plan, posed in problems if same_problem(plan.problem, posed))
        return undominated(current, risk_share, self.points)

    def _at(self, weight: float) -> Problem:
        return replace(next(iter(self.runs.values())), model=at_weight(self._model, weight))


def _own_plans(ledger: Ledger) -> dict[str, Plan]:
    plans = ledger.plans.items()
    return {name: plan for name, plan in plans if name != BASELINE_RUN and not name.endswith(EVERY_DAY)}


def _named(names: Iterable[str], problems: Iterable[Problem]) -> dict[str, Problem]:
    pairs = zip(names, problems, strict=False)
    return {name: replace(problem, model=replace(problem.model, name=name)) for name, problem in pairs}


def _check_points(points: int, what: str = "--points") -> None:
    if not isinstance(points, Integral) or not 2 <= points <= _MOST_POINTS:
        raise InputError(f"{what} is {points}. Give a whole number from 2 to {_MOST_POINTS}.")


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
    return Problem(plan.study, Model(TotalShed(), (ceiling,)), plan.problem.budget)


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
