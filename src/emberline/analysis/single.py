"""One plan in one folder, with the no-budget plan beside it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from emberline.analysis.baseline import (
    BASELINE_RUN,
    NEEDED_FOR_RELIEF,
    check_baseline_is_used,
    leaving_time_for_comparison,
    measured_against,
    relief_baseline,
    solve_baseline,
    solve_for_comparison,
)
from emberline.analysis.further import Further
from emberline.errors import InputError
from emberline.model.problem import Problem
from emberline.results.definition import definition_of
from emberline.results.plan import Plan
from emberline.results.runs import Kind, run_name
from emberline.running.batch import Batch, open_batch
from emberline.running.invocation import Invocation
from emberline.running.sharing import share_plans
from emberline.solving import check_problem
from emberline.store.files import NO_BUDGET, PLANNING, PlanFiles, file_names
from emberline.store.formats import MANIFEST_FILE

_BASELINE_SHARE = 1 / 3


def solve_one(
    invocation: Invocation,
    problem: Problem,
    kind: Kind = "plan",
    planning: Plan | None = None,
    **request: Any,
) -> Plan:
    """An evaluation gives the plan that it keeps, if any, and as `request` all else that it depends on."""
    check_problem(problem)
    model = problem.model
    asked = {"model": model.name, "definition": definition_of(model), "budget": problem.budget}
    manifest = invocation.manifest(kind, **asked, **request)
    name = run_name(model.name, problem.budget)
    if name == BASELINE_RUN and invocation.baseline is not None:
        raise InputError(
            f"{model.name} is the baseline itself. Leave --baseline out, or choose another model."
        )
    check_baseline_is_used(invocation, [problem])
    further = Further(invocation, {name: problem})
    prefix_of = {BASELINE_RUN: NO_BUDGET, name: ""}
    store = invocation.store(
        lambda out, run: PlanFiles(out, prefix_of[run]) if run in prefix_of else PlanFiles(out / run)
    )
    prefixes = [*prefix_of.values(), *[PLANNING] * (planning is not None)]
    with invocation.folder(
        manifest, file_names(invocation.study, *prefixes), list(further.entries)
    ) as output:
        store.load(dict.fromkeys([name, BASELINE_RUN]))
        further.resume(output, store)

        def record(changed: str = "") -> None:
            if output is not None and name in store.plans:
                output.keep()
            if output is not None and further.entries:
                listing = further.listed_in(manifest, store)
                store.save(output.folder / MANIFEST_FILE, partial(listing.write, output.folder))

        store.on_change = record
        record()
        if output is not None and planning is not None:
            PlanFiles(output.folder, PLANNING).write(planning)
        with open_batch(invocation, store) as batch:
            _solve(batch, name, problem, further)
            store.link()
    return replace(store.plans[name], planning=planning)


def _solve(batch: Batch, name: str, problem: Problem, further: Further) -> None:
    """Relief and money are counted from the baseline, so for them it is solved first, and in full."""
    invocation, store = batch.invocation, batch.store
    is_needed = problem.needs_baseline and invocation.baseline is None
    comes_first = name != BASELINE_RUN and (is_needed or invocation.study.economics is not None)
    if comes_first:
        solve_baseline(batch, _BASELINE_SHARE * further.own_share, explain=is_needed)
    if is_needed:
        batch.require(BASELINE_RUN, NEEDED_FOR_RELIEF)
    if problem.needs_baseline:
        problem = measured_against(problem, relief_baseline(batch))
    compared = name != BASELINE_RUN and not comes_first
    holds_back = compared and BASELINE_RUN not in store.plans
    clock = leaving_time_for_comparison(invocation.clock) if holds_back else None
    batch.run({name: problem}, share=further.own_share, clock=clock)
    plan = batch.require(name)
    if compared:
        solve_for_comparison(batch, plan.provenance["seconds"])
    further.solve_alone(batch, {name: problem})
    if further.entries:
        share_plans(store, invocation.options)
    further.top_up(batch)
    further.evaluate_every_day(batch, {name: store.plans[name]})
