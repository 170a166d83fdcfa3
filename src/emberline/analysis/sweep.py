"""Every model at every budget, against one baseline."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from emberline.analysis.baseline import (
    BASELINE_RUN,
    NEEDED_FOR_RELIEF,
    check_baseline_is_used,
    measured_against,
    problem_for,
    relief_baseline,
    solve_baseline,
)
from emberline.analysis.further import Further
from emberline.errors import InputError
from emberline.model.presets import PRESETS, Model
from emberline.model.problem import Problem, baseline_problem
from emberline.results.definition import definition_of
from emberline.results.folder import Results
from emberline.results.runs import SUMMARY_FILE, Entry, run_name
from emberline.running.batch import Batch, open_batch
from emberline.running.invocation import Invocation
from emberline.running.sharing import share_plans
from emberline.running.store import RunStore
from emberline.solving import check_problem
from emberline.store.files import PlanFiles
from emberline.store.output import OutputFolder

_LEAST_BASELINE_SHARE = 0.15


def run_sweep(invocation: Invocation, models: Sequence[Model], budgets: Sequence[float]) -> Results:
    problems = _problems(invocation, models, budgets)
    check_baseline_is_used(invocation, problems.values())
    manifest, store = invocation.manifest("sweep"), invocation.store(lambda out, run: PlanFiles(out / run))
    further = Further(invocation, problems)
    with invocation.folder(manifest, [SUMMARY_FILE], [*problems, *further.entries]) as output:
        entries = _entries(problems, output)
        store.load(entries)
        store.failures = {name: entry for name, entry in entries.items() if entry.status == "infeasible"}
        _check_saved(store, problems)
        further.resume(output, store)

        def results() -> Results:
            plans = tuple(store.plans[name] for name in entries if name in store.plans)
            missing = tuple(
                store.failures.get(name, entries[name]) for name in entries if name not in store.plans
            )
            found = Results("sweep", invocation.study, plans, missing, store.plans.get(BASELINE_RUN))
            return replace(found, further_missing=further.missing(store))

        def record(changed: str = "") -> None:
            if output is not None:
                if store.plans or any(entry.status == "infeasible" for entry in store.failures.values()):
                    output.keep()
                runs = (store.failures.get(name, entry) for name, entry in entries.items())
                listing = further.listed_in(manifest, store)
                store.save_runs(output.folder / SUMMARY_FILE, results().table, listing, runs)

        store.on_change = record
        record()
        invocation.monitor.on_runs(len(problems) + further.count)
        with open_batch(invocation, store) as batch:
            solve_baseline(batch, max(_LEAST_BASELINE_SHARE, 1 / len(problems)) * further.own_share)
            runs = _with_baseline(batch, problems)
            unmeasured = problems.keys() - runs.keys() - {BASELINE_RUN}
            batch.run(runs, share=further.own_share)
            further.solve_alone(batch, runs)
            share_plans(store, invocation.options)
            if not store.plans:
                name = _least_settled(store, [BASELINE_RUN, *runs])
                batch.require(name, NEEDED_FOR_RELIEF if name == BASELINE_RUN and unmeasured else "")
            further.top_up(batch)
            further.evaluate_every_day(
                batch, {name: store.plans[name] for name in entries if name in store.plans}
            )
            store.link()
        return results()


def _least_settled(store: RunStore, startable: Sequence[str]) -> str:
    """The run that explains a sweep with no plans: it is infeasible only if every run that could start is."""
    infeasible = {name for name, entry in store.failures.items() if entry.status == "infeasible"}
    return next((name for name in startable if name not in infeasible), BASELINE_RUN)


def _problems(
    invocation: Invocation, models: Sequence[Model], budgets: Sequence[float]
) -> dict[str, Problem]:
    """The models without policies come first, as their plans and bounds help the others most."""
    if not models or not budgets:
        raise InputError("A sweep needs at least one model and one budget.")
    problems = {BASELINE_RUN: baseline_problem(invocation.study)}
    ranks = {name: rank for rank, name in enumerate(PRESETS)}
    for model in sorted(models, key=lambda model: ranks.get(model.name, len(ranks))):
        for budget in sorted(budgets):
            problem = problem_for(invocation.study, model, budget)
            name = run_name(model.name, problem.budget)
            if definition_of(problems.setdefault(name, problem).model) != definition_of(model):
                raise InputError(f"Two different models are called {model.name}. Give each its own name.")
    faults: list[str] = []
    for name, problem in problems.items():
        try:
            if name != BASELINE_RUN:
                check_problem(problem)
        except InputError as error:
            faults += error.problems
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return problems


def _entries(problems: dict[str, Problem], output: OutputFolder | None) -> dict[str, Entry]:
    """The runs that the folder has already, and those that this sweep adds to it."""
    entries = {entry.name: entry for entry in output.earlier.runs} if output and output.earlier else {}
    for name, problem in problems.items():
        # A proof of infeasibility stands only where the name is sure to mean the same problem.
        is_fixed = problem.model.name in PRESETS and not problem.needs_baseline
        if name not in entries or entries[name].status != "infeasible" or not is_fixed:
            entries[name] = Entry(name=name, model=problem.model.name, budget=problem.budget)
    return entries


def _check_saved(store: RunStore, problems: dict[str, Problem]) -> None:
    models = {problem.model.name: definition_of(problem.model) for problem in problems.values()}
    for name, plan in store.plans.items():
        saved = definition_of(plan.problem.model)
        misplaced = run_name(plan.model, plan.budget) != name
        if misplaced or models.get(plan.model, saved) != saved:
            raise InputError(
                f"The saved run {name} is of another model or budget than the one of that name now. "
                "Choose another folder, or replace the results with --overwrite."
            )


def _with_baseline(batch: Batch, problems: dict[str, Problem]) -> dict[str, Problem]:
    """The runs after the baseline, less the relief models if there is no baseline for them."""
    baseline = (
        relief_baseline(batch) if any(problem.needs_baseline for problem in problems.values()) else None
    )
    failure = batch.store.failures.get(BASELINE_RUN)
    runs = {}
    for name, problem in problems.items():
        if name != BASELINE_RUN and (baseline or not problem.needs_baseline):
            runs[name] = measured_against(problem, baseline)
        elif name != BASELINE_RUN and failure:
            batch.fail(name, problem, "no_plan", failure.reason + NEEDED_FOR_RELIEF)
    return runs
