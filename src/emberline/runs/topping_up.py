"""Spending what a plan on representative days leaves of its budget, on the shed of all the days."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emberline.model.investments import Investments, measure_costs, risk_removed
from emberline.model.objectives import Model
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.results.solution import disproves
from emberline.runs.batch import Batch
from emberline.runs.reuse import adopt, is_proven, may_invest_as, with_warnings
from emberline.study import Study
from emberline.study.classes import ROUNDING

_REPLANNING_SHARE = 0.3  # of the time that is left then: the representative days are few
_BEYOND_THE_BOUND = (
    "The gap is against plans that treat only lines at risk on the representative days. This plan beats "
    "them all by treating others too, so there may be a better one of its kind. Use more days."
)


def top_up(batch: Batch, seasons: Mapping[str, Study], share: float) -> list[Plan]:
    """Add to each of these runs' plans whatever does most on its season. Returns the plans for the seasons.

    A plan's own investments stay, or give way to stronger measures, so its own days lose nothing.
    """
    ledger, options = batch.ledger, batch.invocation.options
    problems: dict[str, Problem] = {}
    asked_as: dict[str, str] = {}
    for name, season in seasons.items():
        plan = ledger.plans[name]
        model = Model(plan.problem.model.objective, (), plan.model)
        problem = Problem(season, model, plan.budget, at_least=plan.investments)
        if _is_due(plan) and _can_buy_more(problem, plan.investments):
            asked_as[name] = next((other for other in problems if _alike(problems[other], problem)), name)
            problems.setdefault(asked_as[name], problem)
    if not problems:
        return []
    batch.invocation.monitor.on_stage("Spending the rest of the budget on the other days")
    found = batch.run_unsaved(problems, {}, share=share, options=replace(options, explain=False))
    seasonal = {name: found[run] for name, run in asked_as.items() if run in found}

    replans, starts = {}, {}
    for name, season_plan in seasonal.items():
        plan, bought = ledger.plans[name], season_plan.investments
        if bought.key != plan.investments.key:
            replans[name] = replace(plan.problem, kept=bought)
            starts[name] = plan.decisions.under(plan.study, bought)
    replanned = batch.run_unsaved(replans, starts, share=_REPLANNING_SHARE, options=options)
    for name, season_plan in seasonal.items():
        plan = ledger.plans[name]
        if name in replans:
            plan = _with_more(batch, name, replanned.get(name))
        if season_plan.status in ("within_gap", "stalled") and not batch.invocation.clock.is_over:
            plan = replace(plan, provenance={**plan.provenance, "topped_up_to": plan.cost})
        ledger.put(name, plan)
    return list(found.values())


def _is_due(plan: Plan) -> bool:
    is_free_to_choose = not plan.is_baseline and plan.problem.only is None
    return is_free_to_choose and plan.provenance.get("topped_up_to") != plan.cost


def _can_buy_more(problem: Problem, bought: Investments) -> bool:
    study = problem.study
    left, removed = problem.budget * (1 + ROUNDING) - bought.cost(study), risk_removed(study)
    stronger = problem.eligible & (removed[:, np.newaxis] > removed @ bought.taken)
    room = problem.most_units > bought.units_in(study)
    return bool((measure_costs(study) - bought.costs(study) <= left)[stronger].any()) or any(
        buses.any() and site.cost <= left for site, buses in zip(study.sites, room, strict=True)
    )


def _alike(one: Problem, other: Problem) -> bool:
    first, second = (
        (each.study, each.model.objective, each.budget, each.at_least and each.at_least.key)
        for each in (one, other)
    )
    return first == second


def _with_more(batch: Batch, name: str, replanned: Plan | None) -> Plan:
    """The run's plan with the further investments, unless they would spoil it on its own days."""
    plan, options = batch.ledger.plans[name], batch.invocation.options
    if replanned is not None:
        # Lines that are at risk only on other days are outside the problem that the bound was proven for.
        run = plan
        if not may_invest_as(plan.problem, replanned) and disproves(replanned.objective, plan.bound):
            run = with_warnings(replace(plan, bound=replanned.objective), [_BEYOND_THE_BOUND])
        topped = adopt(_explained_as(plan, replanned), run, options)
        if is_proven(topped, options) or topped.objective <= plan.objective * (1 + 1e-6):
            return topped
    if not batch.invocation.clock.is_over:
        batch.invocation.monitor.on_notice(
            f"{name} leaves money unspent that would lower the shed on other days, since spending it "
            "would break a policy or raise the shed on the representative days. Use more days."
        )
    return plan


def _explained_as(plan: Plan, replanned: Plan) -> Plan:
    """A line that was bought for the other days is not useless for doing nothing on these."""
    if (explanation := replanned.explanation) is None:
        return replanned
    same = (plan.investments.taken == replanned.investments.taken).all(axis=0)
    useless = tuple(number for number in explanation.useless if same[number - 1])
    explanation = replace(
        explanation,
        useless=useless,
        useless_spending=float(plan.investments.costs(plan.study)[[k - 1 for k in useless]].sum()),
        rule_of_thumb=plan.explanation.rule_of_thumb if plan.explanation else None,
    )
    return replace(replanned, explanation=explanation)
