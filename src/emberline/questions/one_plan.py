"""One plan in one folder, with the no-budget plan beside it: chosen afresh, or kept from other days."""

from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.model.investments import Investments
from emberline.model.objectives import Model, definition_of
from emberline.model.problem import Problem
from emberline.results.plan import Plan, unlinked
from emberline.results.runs import Entry, Kind, Results, results_of, run_name
from emberline.results.solution import stated_budget
from emberline.runs.auxiliary import keeping
from emberline.runs.baseline import BASELINE_RUN, solve_for_comparison
from emberline.runs.batch import Invocation
from emberline.runs.ledger import Ledger
from emberline.runs.matching import check_same_network
from emberline.runs.reuse import share_plans
from emberline.runs.runner import Question, Runner
from emberline.solving import check_problem
from emberline.store.files import NO_BUDGET, PLANNING
from emberline.store.plan_json import investments_from, stated_investments
from emberline.store.snapshot import snapshot_of

_BASELINE_SHARE = 1 / 3


class OnePlan(Question):
    """An evaluation gives the plan that it keeps, if any, and as `request` all else that it depends on."""

    def __init__(
        self,
        invocation: Invocation,
        problem: Problem,
        kind: Kind = "plan",
        planning: Plan | None = None,
        **request: Any,
    ) -> None:
        check_problem(problem)
        model = problem.model
        if model.is_baseline and invocation.baseline is not None:
            raise InputError(
                f"{model.name} is the baseline itself. Leave --baseline out, or choose another model."
            )
        self._name, self._planning = run_name(model.name, problem.budget), planning
        asked = {
            "model": model.name,
            "definition": definition_of(model),
            "budget": stated_budget(problem.budget),
        }
        super().__init__(invocation, kind, {self._name: problem}, asked | request)
        self.prefixes = {BASELINE_RUN: NO_BUDGET, self._name: ""} | ({PLANNING: PLANNING} if planning else {})

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        ledger.load(dict.fromkeys([self._name, BASELINE_RUN]))
        saved, listed = ledger.plans.get(self._name), self.invocation.listed
        if saved and saved.list_name and listed and saved.provenance["list"] != listed:
            ledger.put(self._name, replace(saved, provenance={**saved.provenance, "list": dict(listed)}))
        if self._planning is not None:
            ledger.write(PLANNING, self._planning)

    def pose(self, runner: Runner) -> None:
        """Relief and money are counted from the baseline, so for them it is solved first, and in full."""
        problem = self.problems[self._name]
        has_baseline = problem.model.is_baseline or runner.solve_needed_baseline(problem, _BASELINE_SHARE)
        if not has_baseline and problem.study.economics is not None:
            runner.solve_baseline(_BASELINE_SHARE, explain=False)
            has_baseline = True
        runs = runner.measured(self.problems)
        if not has_baseline and BASELINE_RUN not in runner.ledger.plans:
            runner.leave_time_for_baseline()
        runner.run(runs)
        plan = runner.batch.require(self._name)
        if not has_baseline:
            solve_for_comparison(runner.batch, plan.provenance["seconds"])
        if runner.auxiliary.entries:
            runner.auxiliary.solve_alone(runner.batch, runs)
            share_plans(runner.ledger, self.invocation.options)

    def results(self, ledger: Ledger) -> Results | None:
        plan = ledger.plans.get(self._name)
        return results_of(replace(plan, planning=self._planning)) if plan else None

    def listed(self, ledger: Ledger, results: Results) -> Iterable[Entry]:
        return ()


def evaluating(invocation: Invocation, given: Plan | Investments, model: Model) -> Problem:
    """Keep these investments, and plan only the shutoffs."""
    study, budget = invocation.study, 0.0
    if isinstance(given, Plan):
        check_same_network(given.study, study)
        _note_other_lines(invocation, given)
        budget, given = given.problem.budget, _carried_over(invocation, given)
    kept = given.on_lines(~study.rules.already_buried)
    return keeping(study, kept, model, max(budget, kept.cost(study)))


def evaluation(invocation: Invocation, given: Plan | Investments, model: Model) -> OnePlan:
    problem, planning = (
        evaluating(invocation, given, model),
        unlinked(given) if isinstance(given, Plan) else None,
    )
    listed = stated_investments(problem.required, invocation.study)
    request = {
        "list of buried lines": listed.pop("underground"),
        "planning study": planning and snapshot_of(planning.study).fingerprint,
    }
    return OnePlan(invocation, problem, "evaluation", planning, **request, **listed)


def _carried_over(invocation: Invocation, plan: Plan) -> Investments:
    """Each measure takes the cost and the effect that this study gives to its name."""
    try:
        bought = investments_from(stated_investments(plan.investments, plan.study), invocation.study)
    except ValueError as error:
        remedy = " Add it under [[measures]]." * ("the study has no" in str(error))
        raise InputError(f"The plan cannot be kept: {error}.{remedy}") from error
    now = {measure.name: measure.risk_removed for measure in invocation.study.measures}
    for measure in plan.study.measures:
        if plan.measures[measure.name] and now[measure.name] != measure.risk_removed:
            invocation.monitor.on_notice(
                f"{measure.name} removes {now[measure.name]:g} of a line's risk in this study. "
                f"The plan was made with {measure.risk_removed:g}."
            )
    unit_of = attrgetter("kind", "unit_mw", "hours", "efficiency")
    units = {site.name: unit_of(site) for site in invocation.study.sites}
    for site in plan.study.sites:
        if plan.sites[site.name] and units[site.name] != unit_of(site):
            invocation.monitor.on_notice(
                f"A unit of {site.name} differs in this study from the one that the plan was made with. "
                "The plan's numbers of units are kept."
            )
    return bought


def _note_other_lines(invocation: Invocation, planning: Plan) -> None:
    lost = np.flatnonzero(planning.study.rules.already_buried & ~invocation.study.rules.already_buried) + 1
    if len(lost):
        invocation.monitor.on_notice(
            f"The plan's study had {len(lost)} lines already buried, such as branch {lost[0]}, that this "
            "study has above ground. List them in this study too if they should count."
        )
