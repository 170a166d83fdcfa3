"""Plans beside each other, and which of their differences are larger than their gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from emberline.model.objectives import TotalShed
from emberline.model.outages import all_risk, live_risk
from emberline.model.problem import OVERALL
from emberline.results.metrics.shares import NO_SHED

if TYPE_CHECKING:
    from emberline.results.plan import Plan

PROVEN, THESE_PLANS, WITHIN_GAPS = "proven", "these plans only", "within the gaps"


def minimises_total_shed(plan: Plan) -> bool:
    """Whether the plan's bound is a bound on total shed."""
    return isinstance(plan.problem.model.objective, TotalShed)


def shed_span(plan: Plan, name: str = OVERALL) -> tuple[float, float]:
    """A shed fraction with its tie-break range, widened by the plan's gap.

    This is the least that a difference must clear to be worth stating. It is no bound: a gap
    bounds only the plan's own objective.
    """
    value = plan.shed_fraction[name]
    ranges = plan.explanation.tie_range if plan.explanation else {}
    least, most = ranges.get(name, (value, value))
    slack = max(plan.gap, 0.0) * value + NO_SHED
    if 0 < (weight := plan.problem.risk_weight) < 1:  # the whole gap of the weighted sum may lie in the shed
        total = max(plan.shed_fraction[OVERALL], NO_SHED)
        slack = max(plan.objective - plan.bound, 0.0) / (1 - weight) * value / total + NO_SHED
    return min(least, value) - slack, max(most, value) + slack


def clearly_less(plan: Plan, other: Plan, name: str = OVERALL) -> bool:
    """Whether `name` loses less under `plan` by more than the gaps and the tie-breaks."""
    return shed_span(plan, name)[1] < shed_span(other, name)[0]


def worst_off(plan: Plan) -> list[str]:
    """The protected group that loses most, then those that cannot be told from it."""
    ranked = sorted(plan.study.people.groups, key=lambda name: -plan.shed_fraction[name])
    return [name for name in ranked if shed_span(plan, name)[1] >= shed_span(plan, ranked[0])[0]]


def worst_group_shed(plan: Plan) -> float:
    return max((plan.shed_fraction[name] for name in plan.study.people.groups), default=np.nan)


def least_shed_plan(plans: Sequence[Plan], budget: float) -> Plan | None:
    """The plan of this budget that has no aim or rule but the least total shed."""
    plain = (plan for plan in plans if minimises_total_shed(plan) and not plan.problem.model.policies)
    return next((plan for plan in plain if plan.budget == budget), None)


def stacked(plans: Sequence[Plan], measure: Callable[[Plan], pd.DataFrame]) -> pd.DataFrame:
    """One table for each plan, end to end, after the columns `model` and `budget`."""
    tables = {(plan.model, plan.budget): measure(plan) for plan in plans}
    filled = {key: table for key, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["model", "budget"]).reset_index(level=[0, 1]).reset_index(drop=True)


def risk_left(plan: Plan) -> tuple[float, float]:
    """The live risk, and its share of all the risk before any measure. Both are NaN if there is none."""
    live, whole = live_risk(plan.study, plan.decisions), all_risk(plan.study)
    return (live, live / whole) if whole > 0 else (np.nan, np.nan)


def units_and_risk(plan: Plan) -> dict[str, float]:
    live, share = risk_left(plan)
    units = {"units": int(plan.investments.units.sum())} if plan.study.sites else {}
    return {**units, "live_risk": live, "live_risk_fraction": share}


def run_summary(plans: Sequence[Plan]) -> pd.DataFrame:
    """A row per plan: what it buys, what is shed, and how near the best it is."""
    return pd.DataFrame(
        {
            "model": plan.model,
            "budget": plan.budget,
            "status": plan.status,
            "objective": plan.objective,
            "bound": plan.bound,
            "gap": plan.gap,
            "absolute_gap": plan.absolute_gap,
            "seconds": plan.provenance.get("seconds", np.nan),
            "lines": int(plan.investments.treated.sum()),
            "miles": plan.study.grid.branches.miles @ plan.investments.treated,
            "cost": plan.cost,
            "total_shed_fraction": plan.shed_fraction[OVERALL],
            "worst_group_shed_fraction": worst_group_shed(plan),
            **units_and_risk(plan),
        }
        for plan in plans
    )


def policy_prices(plans: Sequence[Plan]) -> pd.DataFrame:
    """Each plan's shed above that of the least-shed plan of the same budget.

    Where a plan minimises total shed, the two bounds prove that the price of its policies is from
    `least_price_mwh` to `most_price_mwh`. Under another objective nothing bounds total shed, and a
    difference holds for these two plans only.
    """
    return pd.DataFrame(_price(plan, least_shed_plan(plans, plan.budget)) for plan in plans)


def _price(plan: Plan, reference: Plan | None) -> dict[str, object]:
    shed, demand = plan.shed_mwh, plan.study.demand_mwh.sum()
    extra, relative, least, most, verdict = np.nan, np.nan, np.nan, np.nan, ""
    if reference is not None and reference is not plan:
        extra = shed - reference.shed_mwh
        if reference.objective >= NO_SHED:
            relative = extra / reference.shed_mwh
        differs = clearly_less(reference, plan) or clearly_less(plan, reference)
        verdict = THESE_PLANS if differs else WITHIN_GAPS
        if minimises_total_shed(plan):
            least = max(plan.bound - reference.objective, 0.0) * demand
            most = max(plan.objective - reference.bound, 0.0) * demand
            verdict = PROVEN if clearly_less(reference, plan) and least > 0 else WITHIN_GAPS
    explanation = plan.explanation
    return {
        "model": plan.model,
        "budget": plan.budget,
        "shed_mwh": shed,
        "extra_shed_mwh": extra,
        "relative_extra_shed": relative,
        "least_price_mwh": least,
        "most_price_mwh": most,
        "verdict": verdict,
        "avoidable_shed_mwh": explanation.avoidable_shed_mwh if explanation else np.nan,
        "useless_spending": explanation.useless_spending if explanation else np.nan,
        **units_and_risk(plan),
    }
