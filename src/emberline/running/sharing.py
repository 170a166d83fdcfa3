"""Letting runs that have ended take each other's better plans.

Starts do not see to this where runs go side by side, are resumed, or come before the better plan.
"""

from __future__ import annotations

from dataclasses import replace

from emberline.model.goal import Goal, goal_of
from emberline.results.plan import Plan
from emberline.results.solution import disproves
from emberline.running.merging import adopt
from emberline.running.reuse import may_invest_as, same_goal
from emberline.running.store import RunStore
from emberline.solving import Options

# A min-max plan that is better by less than this may shed far more in all.
_ROUND_OFF, _ROUND_OFF_ACROSS_GOALS = 1e-8, 1e-6


def share_plans(store: RunStore, options: Options) -> None:
    """Give each run the best plan that it could have used.

    That is one with a smaller budget or with one measure alone, or any if the run's own gap is open.
    """
    for name in sorted(store.plans, key=lambda name: (store.plans[name].budget, name)):
        run = store.plans[name]
        if run.is_baseline or run.problem.kept is not None:
            continue
        goal = goal_of(run.problem)
        others = [plan for plan in store.plans.values() if plan.study is run.study]
        usable = [(value, plan) for plan in others if (value := _value_for(run, goal, plan)) is not None]
        if usable:
            source = min(usable, key=lambda pair: pair[0])[1]
            if source.explanation and not same_goal(source.problem, run.problem):
                source = replace(source, explanation=replace(source.explanation, tie_range={}))
            store.put(name, adopt(source, run, options))


def _value_for(run: Plan, goal: Goal, plan: Plan) -> float | None:
    """The plan's value by the run's objective, if the run should take it."""
    fractions = goal.weights @ plan.bus_shed_mwh
    value = goal.value(fractions) + run.problem.risk_term(plan.decisions)
    alike = same_goal(plan.problem, run.problem)
    if value >= run.objective * (1 - (_ROUND_OFF if alike else _ROUND_OFF_ACROSS_GOALS)) - 1e-12:
        return None
    had_less = plan.budget < run.budget or (plan.problem.only is not None and run.problem.only is None)
    wanted = had_less or run.status != "within_gap" or disproves(value, run.bound)
    allowed = (alike or goal.allows(fractions, tolerance=0.0)) and may_invest_as(run.problem, plan)
    return value if wanted and allowed else None
