"""A frontier as it stands: the runs that are still to try, and the points that they have given."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from emberline.analysis.baseline import BASELINE_RUN
from emberline.analysis.ceilings import even_ceilings, open_ceilings
from emberline.analysis.curve import FAIREST, LEAST_SHED, points_of, undominated
from emberline.analysis.risk_weights import at_weight, open_weights, risk_share
from emberline.model.presets import PRESETS, Model
from emberline.model.problem import Problem
from emberline.results.folder import Results
from emberline.results.plan import Plan, linked
from emberline.results.runs import EVERY_DAY, FRONTIER_FILE, Entry, point_name
from emberline.running.batch import Batch
from emberline.running.clock import Clock
from emberline.running.invocation import Invocation
from emberline.running.merging import is_proven
from emberline.running.reuse import same_problem
from emberline.running.store import RunStore
from emberline.store.files import PlanFiles
from emberline.store.formats import STUDY_FILE, Manifest
from emberline.store.output import OutputFolder


class Curve(ABC):
    """The runs' own plans are working files; the points are made from them.

    `runs` holds those that are posed so far, at first the ends. `steps` names all that may follow:
    each finds a point or rules one out.
    """

    def __init__(self, invocation: Invocation, runs: dict[str, Problem], points: int) -> None:
        self.runs, self.points = runs, points
        self.steps = [f"frontier-{number}" for number in range(2, 4 * points)]
        self._invocation = invocation

    @abstractmethod
    def _first_steps(self, store: RunStore) -> dict[str, Problem]:
        """With those that an earlier command made."""

    @abstractmethod
    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]: ...

    @abstractmethod
    def _points(self, plans: dict[str, Plan]) -> list[Plan]: ...

    def trace(self, batch: Batch, clock: Clock) -> None:
        """Look between the points for more, until there are enough or the time runs out."""
        steps = self._first_steps(batch.store)
        while True:
            self.runs |= steps
            self._invocation.monitor.on_runs(len(self.runs))
            batch.run(steps, clock=clock)
            plans = _own_plans(batch.store)
            if any(
                name not in plans or plans[name].status in ("time_limit", "interrupted") for name in self.runs
            ):
                return
            spare = [name for name in self._spare() if name not in self.runs]
            steps = self._untried(list(plans.values()), spare[: self.points - len(self._points(plans))])
            if not steps:
                return

    def _spare(self) -> list[str]:
        return self.steps

    def results(self, store: RunStore) -> Results:
        points = tuple(linked(point, store.plans.values()) for point in self._points(_own_plans(store)))
        shown = {point.model for point in points}
        unshown = (name for name, problem in self.runs.items() if problem.model.name not in shown)
        missing = tuple(filter(None, (self._unsettled(store, name) for name in unshown)))
        return Results("frontier", self._invocation.study, points, missing, store.plans.get(BASELINE_RUN))

    def _unsettled(self, store: RunStore, name: str) -> Entry | None:
        """A run that gave no point is of no interest only if it has proven that there is none to give."""
        plan = store.plans.get(name)
        entry = Entry(name=name, model=self.runs[name].model.name, budget=self.runs[name].budget)
        if plan is None:
            return store.failures.get(name, entry)
        if is_proven(plan, self._invocation.options) or plan.status == "within_gap":
            return None
        reason = f"It added no point, but ended at a gap of {plan.gap:.2%}, so one may be missing."
        return entry.model_copy(update={"status": "no_plan", "reason": reason})

    def publish(self, store: RunStore, output: OutputFolder, manifest: Manifest) -> None:
        results = self.results(store)
        if not results.plans:
            return
        entries = [
            Entry(name=point_name(position), model=plan.model, budget=plan.budget)
            for position, plan in enumerate(results.plans)
        ]
        for entry, plan in zip(entries, results.plans, strict=True):
            files = PlanFiles(output.folder / entry.name)
            store.save(files.path(), partial(files.write, plan, twin=output.folder / STUDY_FILE))
        output.keep()
        runs = (*entries, *results.missing)
        store.save_runs(output.folder / FRONTIER_FILE, results.table, manifest, runs)
        for position in range(len(entries), self.points):
            files = PlanFiles(output.folder / point_name(position))
            store.save(files.path(), files.remove)


class FairnessCurve(Curve):
    """The least total shed under ceilings on the worst group: even ones first."""

    def __init__(self, invocation: Invocation, budget: float, points: int) -> None:
        ends = {name: Problem(invocation.study, PRESETS[name], budget) for name in (LEAST_SHED, FAIREST)}
        super().__init__(invocation, ends, points)

    def _first_steps(self, store: RunStore) -> dict[str, Problem]:
        saved = store.plans
        steps = _named(self.steps, even_ceilings(saved[LEAST_SHED], saved[FAIREST], self.points))
        return steps | {name: saved[name].problem for name in self._spare() if name in saved}

    def _spare(self) -> list[str]:
        return self.steps[self.points - 1 :]

    def _untried(self, plans: list[Plan], names: Iterable[str]) -> dict[str, Problem]:
        problems = open_ceilings(plans, self._invocation.options.gap)
        return _named(
            names,
            (each for each in problems if not any(same_problem(each, run) for run in self.runs.values())),
        )

    def _points(self, plans: dict[str, Plan]) -> list[Plan]:
        return points_of(plans, self._invocation.options, self.points)


class RiskCurve(Curve):
    """`RiskTradeOff` with the model's policies at these weights, and with `fill` at others between them."""

    def __init__(
        self,
        invocation: Invocation,
        model: Model,
        budget: float,
        weights: Sequence[float],
        points: int,
        *,
        fill: bool,
    ) -> None:
        models = (at_weight(model, weight) for weight in weights)
        runs = {each.name: Problem(invocation.study, each, budget) for each in models}
        super().__init__(invocation, runs, points)
        self._model, self.steps = model, self.steps if fill else []

    def _first_steps(self, store: RunStore) -> dict[str, Problem]:
        return {
            name: self._at(store.plans[name].problem.risk_weight)
            for name in self.steps
            if name in store.plans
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


def _own_plans(store: RunStore) -> dict[str, Plan]:
    plans = store.plans.items()
    return {name: plan for name, plan in plans if name != BASELINE_RUN and not name.endswith(EVERY_DAY)}


def _named(names: Iterable[str], problems: Iterable[Problem]) -> dict[str, Problem]:
    pairs = zip(names, problems, strict=False)
    return {name: replace(problem, model=replace(problem.model, name=name)) for name, problem in pairs}
