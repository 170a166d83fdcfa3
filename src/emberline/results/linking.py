"""Giving a plan the other plans that belong with it.

They are known by what they are and not by their names, so one that is out of date is never taken.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from emberline.model.investments import choice_names
from emberline.results.plan import Plan

EVALUATED = "-evaluated"


def linked(plan: Plan, others: Collection[Plan]) -> Plan:
    """With its no-budget plan, its plans for each measure alone and its evaluation on every day."""
    here = [other for other in others if other.study is plan.study]
    baseline = next((other for other in here if other.is_baseline), None)
    no_budget = linked(baseline, others) if baseline and not plan.is_baseline else None
    alone = {other.problem.only: other for other in here if _is_alone_of(other, plan)}
    season = next((other for other in others if _is_every_day_of(other, plan)), None)
    return replace(
        plan,
        no_budget=no_budget,
        alone={name: linked(alone[name], others) for name in choice_names(plan.study) if name in alone},
        every_day=season and replace(linked(season, others), planning=bare(plan)),
    )


def bare(plan: Plan) -> Plan:
    return replace(plan, no_budget=None, planning=None, alone={}, every_day=None)


def _is_alone_of(other: Plan, plan: Plan) -> bool:
    ours, theirs = plan.problem, other.problem
    return (
        ours.only is None
        and theirs.only is not None
        and (theirs.model, theirs.budget, theirs.baseline) == (ours.model, ours.budget, ours.baseline)
    )


def _is_every_day_of(other: Plan, plan: Plan) -> bool:
    name = plan.model if plan.is_baseline else plan.model + EVALUATED
    return (
        plan.study.representative is not None
        and plan.problem.only is None
        and (other.model, other.budget) == (name, plan.budget)
        and set(plan.study.risk.days) < set(other.study.risk.days)
        and other.investments.key == plan.investments.key
    )
