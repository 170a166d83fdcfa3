"""What one run may take from another of the same study: a start, a bound or a better plan."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import isclose

from emberline.model.goal import Goal, goal_of
from emberline.model.investments import Decisions, Investments
from emberline.model.objectives import (
    BudgetShare,
    NetBenefit,
    Policy,
    ReliefShare,
    RiskCeiling,
    ShedCeiling,
    definition_of,
)
from emberline.model.problem import Problem
from emberline.model.verify import breaks_risk_ceiling, investment_faults
from emberline.results.plan import Plan
from emberline.results.solution import disproves, false_bound_warning, gap_needed, objective_at
from emberline.runs.ledger import Ledger
from emberline.solving import Options

# Each start costs the solver a power flow of every period.
_MOST_STARTS = 4
# A smaller relative gain is round-off. Across goals it must be larger, since a min-max plan that is barely
# better may shed far more in all.
_ROUND_OFF, _ROUND_OFF_ACROSS_GOALS = 1e-8, 1e-6


def same_problem(one: Problem, other: Problem) -> bool:
    return (
        definition_of(one.model) == definition_of(other.model)
        and one.budget == other.budget
        and one.only == other.only
        and _same_baseline(one, other)
        and same_investments(one.kept, other.kept)
    )


def same_goal(one: Problem, other: Problem) -> bool:
    """Whether the two differ only in what may be bought, and so dispatch the same lines alike."""
    ours, theirs = (
        [policy for policy in problem.model.policies if not isinstance(policy, BudgetShare)]
        for problem in (one, other)
    )
    return one.model.objective == other.model.objective and ours == theirs and _same_baseline(one, other)


def starts_for(problem: Problem, plans: Sequence[Plan]) -> tuple[Decisions, ...]:
    """The warm starts: first the model's own best, then those that do best by its goal."""
    goal = goal_of(problem)

    def rank(plan: Plan) -> tuple[bool, float]:
        fractions, decisions = goal.weights @ plan.bus_shed_mwh, plan.decisions
        fails = (goal.rows @ fractions > goal.limits + 1e-9).any() or breaks_risk_ceiling(problem, decisions)
        return bool(fails), objective_at(problem, goal, plan.bus_shed_mwh, decisions)

    ranked = sorted((plan for plan in plans if may_invest_as(problem, plan)), key=rank)
    own = [plan for plan in ranked if plan.model == problem.model.name][:1]
    distinct = {(plan.investments.key, plan.decisions.off.tobytes()): plan.decisions for plan in own + ranked}
    return tuple(distinct.values())[:_MOST_STARTS]


def beside_no_budget(problem: Problem, plans: Sequence[Plan]) -> Problem:
    """A problem for the most net benefit, with the total that it is counted from, if that is known."""
    baseline = next((plan for plan in plans if plan.is_baseline), None)
    if baseline is None or not isinstance(problem.model.objective, NetBenefit):
        return problem
    total = objective_at(problem, goal_of(problem), baseline.bus_shed_mwh, baseline.decisions)
    return replace(problem, no_budget_objective=total)


def bound_for(problem: Problem, plans: Sequence[Plan]) -> float:
    def stands(plan: Plan) -> bool:
        below = (other for other in plans if disproves(other.objective, plan.bound))
        return not any(_relaxes(plan.problem, other.problem) for other in below)

    bounds = (plan.bound for plan in plans if _relaxes(plan.problem, problem) and stands(plan))
    return max(bounds, default=0.0)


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
        and same_investments(loose.kept, tight.kept)
        and all(_implied(policy, loose, tight) for policy in loose.model.policies)
    )


def _implied(policy: Policy, loose: Problem, tight: Problem) -> bool:
    if isinstance(policy, ShedCeiling):
        ceilings = (other for other in tight.model.policies if isinstance(other, ShedCeiling))
        return any(other.groups == policy.groups and other.limit <= policy.limit for other in ceilings)
    if isinstance(policy, RiskCeiling):
        return tight.risk_ceiling <= loose.risk_ceiling
    if isinstance(policy, BudgetShare) and loose.budget != tight.budget:
        return False  # a larger budget also demands more spending on the index
    if isinstance(policy, ReliefShare) and not _same_baseline(loose, tight):
        return False
    return policy in tight.model.policies


def same_investments(one: Investments | None, other: Investments | None) -> bool:
    return (one and one.key) == (other and other.key)


def _same_baseline(one: Problem, other: Problem) -> bool:
    if one.baseline is None or other.baseline is None:
        return one.baseline is other.baseline
    first, second = (
        (baseline.shed_mwh, *baseline.vulnerable_shed_mwh.values())
        for baseline in (one.baseline, other.baseline)
    )
    return all(isclose(a, b, rel_tol=1e-12) for a, b in zip(first, second, strict=True))


def is_proven(plan: Plan, options: Options, slack: float = 0.0) -> bool:
    """Whether the plan is within either of the two gaps, give or take this part of its objective."""
    if plan.gap <= gap_needed(plan.problem, options.gap, plan.objective) + slack:
        return True
    return plan.absolute_gap > 0 and plan.absolute_gap * (1 - slack / plan.gap) <= options.absolute_gap > 0


def better(found: Plan, incumbent: Plan) -> Plan:
    """Of two equally good plans, the newer, unless only the older is explained.

    A finished solve's plan stands even if it is a little worse, since only it has been tidied and explained.
    """
    if abs(found.objective - incumbent.objective) <= 1e-6 * incumbent.objective + 1e-12:
        return incumbent if incumbent.explanation and not found.explanation else found
    finished = found.status in ("within_gap", "stalled")
    return found if finished or found.objective < incumbent.objective else incumbent


def adopt(source: Plan, run: Plan, options: Options) -> Plan:
    """`run`, with its own problem and bound, and the decisions of a plan that is feasible for it."""
    explanation = source.explanation
    if explanation is not None and (source.budget, source.problem.only) != (run.budget, run.problem.only):
        at_this_budget = run.explanation.rule_of_thumb if run.explanation else None
        explanation = replace(explanation, rule_of_thumb=at_this_budget)
    plan = replace(run, decisions=source.decisions, shed_mw=source.shed_mw, site_output=source.site_output)
    plan = replace(plan, explanation=explanation, doubts=())
    return with_best_bound(with_warnings(plan, source.warnings), [run.bound], options)


def with_best_bound(plan: Plan, bounds: Iterable[float], options: Options) -> Plan:
    """A bound above the plan is false. It is dropped, since cutting it down would claim a gap of 0."""
    best, dropped = 0.0, []
    for bound in bounds:
        if disproves(plan.objective, bound):
            dropped.append(false_bound_warning(bound))
        else:
            best = max(best, bound)
    plan = with_warnings(replace(plan, bound=min(best, plan.objective)), dropped)
    if plan.status != "interrupted" and is_proven(plan, options):
        return replace(plan, status="within_gap", doubts=())
    return replace(plan, status="stalled") if dropped and plan.status == "within_gap" else plan


def with_warnings(plan: Plan, more: Iterable[str]) -> Plan:
    texts = list(dict.fromkeys([*plan.warnings, *more]))
    return replace(plan, provenance={**plan.provenance, "warnings": texts}) if texts else plan


def share_plans(ledger: Ledger, options: Options) -> None:
    """Give each run the best plan that it could have used.

    That is one with a smaller budget or with one measure alone, or any if the run's own gap is open. Warm
    starts do not see to this where runs go side by side, are resumed, or come before the better plan.
    """
    for name in sorted(ledger.plans, key=lambda name: (ledger.plans[name].problem.budget, name)):
        run = ledger.plans[name]
        if run.is_baseline or run.problem.kept is not None:
            continue
        goal = goal_of(run.problem)
        others = [plan for plan in ledger.plans.values() if plan.study is run.study]
        usable = [(value, plan) for plan in others if (value := _value_for(run, goal, plan)) is not None]
        if usable:
            source = min(usable, key=lambda pair: pair[0])[1]
            if source.explanation and not same_goal(source.problem, run.problem):
                source = replace(source, explanation=replace(source.explanation, tie_range={}))
            ledger.put(name, adopt(source, run, options))


def _value_for(run: Plan, goal: Goal, plan: Plan) -> float | None:
    """The plan's value by the run's objective, if the run should take it."""
    fractions = goal.weights @ plan.bus_shed_mwh
    value = objective_at(run.problem, goal, plan.bus_shed_mwh, plan.decisions)
    alike = same_goal(plan.problem, run.problem)
    if value >= run.objective * (1 - (_ROUND_OFF if alike else _ROUND_OFF_ACROSS_GOALS)) - 1e-12:
        return None
    ours, theirs = run.problem, plan.problem
    had_less = theirs.budget < ours.budget or (theirs.only is not None and ours.only is None)
    wanted = had_less or run.status != "within_gap" or disproves(value, run.bound)
    allowed = (alike or goal.allows(fractions, tolerance=0.0)) and may_invest_as(ours, plan)
    return value if wanted and allowed and not breaks_risk_ceiling(ours, plan.decisions) else None
