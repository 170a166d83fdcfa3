"""What one run may take from another of the same study: a start or a bound."""

from __future__ import annotations

from collections.abc import Sequence
from math import isclose

from emberline.model.goal import goal_of
from emberline.model.investments import Decisions
from emberline.model.policies import BudgetShare, Policy, ReliefShare, ShedCeiling
from emberline.model.problem import Problem
from emberline.model.verify import investment_faults
from emberline.results.definition import definition_of
from emberline.results.plan import Plan
from emberline.results.solution import disproves

# Each start costs the solver a power flow of every period.
_MOST_STARTS = 4


def same_problem(one: Problem, other: Problem) -> bool:
    return (
        definition_of(one.model) == definition_of(other.model)
        and one.budget == other.budget
        and one.only == other.only
        and _same_baseline(one, other)
        and _same_kept(one, other)
    )


def same_goal(one: Problem, other: Problem) -> bool:
    """Whether the two differ only in what may be bought, and so dispatch the same lines alike."""
    ours, theirs = (
        [policy for policy in problem.model.policies if not isinstance(policy, BudgetShare)]
        for problem in (one, other)
    )
    return one.model.objective == other.model.objective and ours == theirs and _same_baseline(one, other)


def starts_for(problem: Problem, plans: Sequence[Plan]) -> tuple[Decisions, ...]:
    """The most promising plans: first the model's own best, then those that do best by its goal."""
    goal = goal_of(problem)

    def promise(plan: Plan) -> tuple[bool, float]:
        fractions = goal.weights @ plan.bus_shed_mwh
        value = goal.value(fractions) + problem.risk_term(plan.decisions)
        return bool((goal.rows @ fractions > goal.limits + 1e-9).any()), value

    ranked = sorted((plan for plan in plans if may_invest_as(problem, plan)), key=promise)
    own = [plan for plan in ranked if plan.model == problem.model.name][:1]
    distinct = {(plan.investments.key, plan.decisions.off.tobytes()): plan.decisions for plan in own + ranked}
    return tuple(distinct.values())[:_MOST_STARTS]


def bound_for(problem: Problem, plans: Sequence[Plan]) -> float:
    def stands(plan: Plan) -> bool:
        below = (other for other in plans if disproves(other.objective, plan.bound))
        return not any(_relaxes(plan.problem, other.problem) for other in below)

    return max(
        (plan.bound for plan in plans if _relaxes(plan.problem, problem) and stands(plan)), default=0.0
    )


def may_invest_as(problem: Problem, plan: Plan) -> bool:
    """Whether the plan's investments fit this problem's budget, line rules and budget policies."""
    return not investment_faults(problem, plan.investments)


def _relaxes(loose: Problem, tight: Problem) -> bool:
    """Whether every plan for `tight` is one for `loose`, with the same objective."""
    return (
        loose.model.objective == tight.model.objective
        and loose.budget >= tight.budget
        and loose.only in (None, tight.only)
        and loose.at_least is None
        and _same_kept(loose, tight)
        and all(_implied(policy, loose, tight) for policy in loose.model.policies)
    )


def _implied(policy: Policy, loose: Problem, tight: Problem) -> bool:
    if isinstance(policy, ShedCeiling):
        ceilings = (other for other in tight.model.policies if isinstance(other, ShedCeiling))
        return any(other.groups == policy.groups and other.limit <= policy.limit for other in ceilings)
    if isinstance(policy, BudgetShare) and loose.budget != tight.budget:
        return False  # a larger budget also demands more spending on the index
    if isinstance(policy, ReliefShare) and not _same_baseline(loose, tight):
        return False
    return policy in tight.model.policies


def _same_kept(one: Problem, other: Problem) -> bool:
    if one.kept is None or other.kept is None:
        return one.kept is other.kept
    return one.kept.key == other.kept.key


def _same_baseline(one: Problem, other: Problem) -> bool:
    if one.baseline is None or other.baseline is None:
        return one.baseline is other.baseline
    first, second = (
        (baseline.shed_mwh, *baseline.vulnerable_shed_mwh.values())
        for baseline in (one.baseline, other.baseline)
    )
    return all(isclose(a, b, rel_tol=1e-12) for a, b in zip(first, second, strict=True))
