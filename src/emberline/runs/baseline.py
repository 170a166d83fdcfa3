"""The no-budget plan: what relief policies measure against, and what any plan's savings are counted from."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from emberline.errors import InputError
from emberline.model.objectives import BASELINE_MODEL, Model
from emberline.model.problem import Baseline, Problem, baseline_problem
from emberline.results.plan import Plan, baseline_from, unlinked
from emberline.results.runs import run_name
from emberline.runs.batch import Batch, FixedBaseline, Invocation
from emberline.runs.matching import other_conditions
from emberline.runs.monitor import Monitor
from emberline.runs.reuse import is_proven
from emberline.storage import StrPath
from emberline.store.loading import load_plan
from emberline.store.snapshot import snapshot_of
from emberline.study import Study

BASELINE_RUN = run_name(BASELINE_MODEL, 0)
NEEDED_FOR_RELIEF = (
    " A relief policy needs a baseline to be measured against. "
    "To use another plan as that, give its folder with --baseline (baseline= in Python)."
)


def problem_for(study: Study, model: Model, budget: float) -> Problem:
    return baseline_problem(study) if model.is_baseline else Problem(study, model, budget)


def measured_against(problem: Problem, baseline: Baseline | None) -> Problem:
    return replace(problem, baseline=baseline) if problem.needs_baseline else problem


def relief_baseline(batch: Batch) -> Baseline | None:
    """The figures that relief is measured against: those that were given, or else the no-budget plan's."""
    invocation, plan = batch.invocation, batch.ledger.plans.get(BASELINE_RUN)
    if invocation.baseline is not None:
        return invocation.baseline.figures
    if plan and not is_proven(plan, invocation.options, slack=1e-4) and not invocation.clock.stop.is_set():
        invocation.monitor.on_notice(
            f"Relief is measured against a no-budget plan that is only proven within {plan.gap:.1%}. "
            "A better one could change the relief models' plans."
        )
    return None if plan is None else baseline_from(plan)


def check_baseline_is_used(invocation: Invocation, problems: Iterable[Problem]) -> None:
    fixed = invocation.baseline
    if fixed and fixed.plan is None and not any(problem.needs_baseline for problem in problems):
        invocation.monitor.on_notice(
            "The baseline changes nothing here: no model has a relief policy, and savings are only "
            f"counted from this study's own {BASELINE_MODEL}."
        )


def _take_given_plan(batch: Batch) -> bool:
    """A no-budget plan that the user fixed is kept as it is, and never solved further."""
    fixed = batch.invocation.baseline
    if fixed is None or fixed.plan is None:
        return False
    batch.ledger.put(BASELINE_RUN, fixed.plan)
    batch.invocation.monitor.on_result(BASELINE_RUN, fixed.plan, "reused")
    return True


def solve_baseline(batch: Batch, share: float, *, explain: bool = True) -> None:
    """A baseline that saved plans are measured against is taken further only under a new time limit."""
    if _take_given_plan(batch):
        return
    invocation, plans = batch.invocation, batch.ledger.plans
    measured = [] if invocation.baseline else [name for name in plans if plans[name].problem.needs_baseline]
    saved = plans.get(BASELINE_RUN)
    if saved and measured and saved.status == "time_limit" and batch.had_this_limit(saved):
        invocation.monitor.on_result(BASELINE_RUN, saved, "reused")
    else:
        options = replace(invocation.options, explain=explain and invocation.options.explain)
        batch.run({BASELINE_RUN: baseline_problem(invocation.study)}, share=share, options=options)
    for name in measured if BASELINE_RUN in plans else ():
        problem = measured_against(plans[name].problem, baseline_from(plans[BASELINE_RUN]))
        if batch.incumbent(name, problem) is None:
            batch.ledger.put(name, replace(plans[name], status="interrupted"))


def solve_for_comparison(batch: Batch, seconds_spent: float) -> None:
    """Work out the baseline after the plans that were asked for, in a small part of the time they took."""
    invocation = batch.invocation
    if _take_given_plan(batch):
        return
    if BASELINE_RUN in batch.ledger.plans and batch.ledger.plans[BASELINE_RUN].status != "interrupted":
        return
    if invocation.clock.remaining > 1:
        gap = max(invocation.options.gap, 0.01)
        options = replace(invocation.options, method="auto", gap=gap, explain=False)
        clock = invocation.clock.at_most(max(5.0, seconds_spent / 2))
        batch.run({BASELINE_RUN: baseline_problem(invocation.study)}, clock=clock, options=options)


def read_baseline(given: Plan | StrPath, study: Study, monitor: Monitor) -> FixedBaseline:
    """Its study may differ from this one in line rules, costs, people and the order of rows, and no more."""
    plan = given if isinstance(given, Plan) else load_plan(given)
    label = "The baseline" if isinstance(given, Plan) else f"The baseline {given}"
    fingerprint = snapshot_of(plan.study).fingerprint
    is_same_study = fingerprint == snapshot_of(study).fingerprint
    if not is_same_study and (difference := next(other_conditions(plan.study, study), None)):
        raise InputError(
            f"{label} is a plan for another study, with other {difference}. "
            "Give a plan for this study's grid, days, load and fire risk."
        )
    order = np.argsort(plan.study.grid.buses.id)[np.argsort(np.argsort(study.grid.buses.id))]
    here = replace(unlinked(plan), problem=replace(plan.problem, study=study))
    figures = baseline_from(replace(here, shed_mw=plan.shed_mw[:, order]))
    if not plan.is_baseline or not is_same_study:
        budget = "" if plan.budget is None else f" at ${plan.budget:,g}M"
        monitor.on_notice(
            f"{label} is {plan.model}{budget} for {plan.study.name!r}, not this study's own "
            f"no-budget plan. Relief is counted from its shed of {figures.shed_mwh:,.0f} {study.terms.unit}."
        )
    origin = {
        "model": plan.model,
        "budget": plan.budget,
        "study": plan.study.name,
        "fingerprint": fingerprint,
    }
    return FixedBaseline(figures, origin, here if is_same_study and plan.is_baseline else None)
