"""The curve of total shed against worst-group shed, or against live risk, for one budget."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from numbers import Integral
from typing import Any

from emberline.errors import InputError
from emberline.model.objectives import PRESETS, Model, definition_of
from emberline.model.problem import Problem
from emberline.questions.points import (
    END_WEIGHTS,
    FAIREST,
    LEAST_SHED,
    at_weight,
    even_ceilings,
    open_ceilings,
    open_weights,
    points_of,
    risk_share,
    undominated,
)
from emberline.results.folder import Results
from emberline.results.plan import Plan, linked
from emberline.results.runs import EVERY_DAY, Entry, point_name
from emberline.runs.baseline import BASELINE_RUN, solve_for_comparison
from emberline.runs.invocation import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.reuse import is_proven, same_problem
from emberline.runs.runner import Question, Runner
from emberline.solving import check_problem
from emberline.store.files import NO_BUDGET, WORKING

_MOST_POINTS = 100
_BASELINE_SHARE = 0.15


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
        super().__init__(
            invocation, "frontier", problems, {"budget": first.budget, "points": points, **request}
        )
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
        return _named(
            names,
            (each for each in problems if not any(same_problem(each, run) for run in self.runs.values())),
        )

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
        return {
            name: self._at(ledger.plans[name].problem.risk_weight)
            for name in self.steps
            if name in ledger.plans
        }

    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]:
        weights = open_weights(plans, [run.risk_weight for run in self.runs.values()])
        return dict(zip(names, map(self._at, weights), strict=False))

    def _points(self, plans: dict[str, Plan]) -> list[Plan]:
        """A plan that was measured against an earlier baseline is left out."""
        current = (
            plan for plan in plans.values() if same_problem(plan.problem, self._at(plan.problem.risk_weight))
        )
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
