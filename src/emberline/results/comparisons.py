"""Plans beside each other, and which of their differences are larger than their gaps."""

from collections.abc import Callable, Sequence, Set
from datetime import date

import numpy as np
import pandas as pd

from emberline.model.objectives import NetBenefit, TotalShed
from emberline.model.outages import horizon_of
from emberline.model.problem import OVERALL, Problem
from emberline.results.metrics.groups import NO_SHED, group_hours, ratio, share_matrix, shed_by_group
from emberline.results.plan import EVALUATED, Plan
from emberline.study import Floats

PROVEN, THESE_PLANS, WITHIN_GAPS = "proven", "these plans only", "within the gaps"
MIX, NOTHING = "mix", "none"
FRACTION, MILLIONS, MILLIONS_A_YEAR = "fraction", "$ million", "$ million a year"
LIST_MODEL, A_LIST = f"lines{EVALUATED}", "the list"


def model_of(plan: Plan) -> str:
    """What a table's `model` column holds: the model's code, or the name of the list that was evaluated."""
    if plan.list_name and plan.model.endswith(EVALUATED):
        return plan.list_name
    return A_LIST if plan.model == LIST_MODEL else plan.model


def objective_unit(problem: Problem) -> str:
    if isinstance(problem.model.objective, NetBenefit):
        return MILLIONS_A_YEAR
    return MILLIONS if problem.in_millions else FRACTION


def proof_of(plan: Plan) -> dict[str, float | str]:
    unit = objective_unit(plan.problem)
    return {"objective": plan.objective, "bound": plan.bound, "gap": plan.gap, "objective_unit": unit}


def net_benefit(plan: Plan) -> float | None:
    """In millions of dollars a year, where the study has values and the no-budget plan is known."""
    return (plan.economics or {}).get("net_benefit")


def switches_for_risk(problem: Problem) -> bool:
    """Whether a plan may switch off more than the daily limits require, to lower the risk."""
    return problem.counts_risk and problem.sources.first.plans_shutoffs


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
    problem = plan.problem
    if problem.pricing.shed > 0 and (problem.risk_weight or problem.in_millions):
        # The whole gap of a sum of shed, risk and cost may lie in the shed.
        slack = plan.absolute_gap / max(plan.shed_mwh, NO_SHED) * value + NO_SHED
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


def hours_columns(plan: Plan) -> dict[str, float]:
    hours = plan.hours_without_power
    by_group = {f"hours_{name}": hours[name] for name in plan.study.people.counts}
    return {"hours_without_power": hours[OVERALL], **by_group}


def least_shed_plan(plans: Sequence[Plan], budget: float | None) -> Plan | None:
    """The plan of this budget that has no aim or rule but the least total shed."""
    plain = (plan for plan in plans if minimises_total_shed(plan) and not plan.problem.model.policies)
    return next((plan for plan in plain if plan.budget == budget), None)


def stacked(plans: Sequence[Plan], measure: Callable[[Plan], pd.DataFrame]) -> pd.DataFrame:
    """One table for each plan, end to end, after the columns `model` and `budget`."""
    tables = [measure(plan).assign(model=model_of(plan), budget=budget_of(plan)) for plan in plans]
    table = pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)
    return table[["model", "budget", *table.columns[:-2]]]


def budget_of(plan: Plan) -> float:
    """What a table's `budget` column holds. It is blank where there is no limit on cost."""
    return np.nan if plan.budget is None else plan.budget


def shed_by_record(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    """A row for each named outage record. The `no_budget_` column is NaN where there is no such plan."""
    now, before = plan.shed_by_record, baseline.shed_by_record if baseline else {}
    table = pd.DataFrame({"record": list(now), "shed_mwh": list(now.values())})
    table["no_budget_shed_mwh"] = [before.get(name, np.nan) for name in now]
    return table.assign(saved_mwh=table["no_budget_shed_mwh"] - table["shed_mwh"])


def risk_left(plan: Plan) -> tuple[float, float]:
    """The live risk, and its share of all the risk before any measure. Both are NaN if there is none."""
    return (np.nan, np.nan) if np.isnan(share := plan.risk_left) else (plan.live_risk, share)


def units_and_risk(plan: Plan) -> dict[str, float]:
    live, share = risk_left(plan)
    units = {"units": int(plan.investments.units.sum())} if plan.study.sites else {}
    return {**units, "live_risk": live, "live_risk_fraction": share}


def run_summary(plans: Sequence[Plan]) -> pd.DataFrame:
    """A row per plan: what it buys, what is shed, and how near the best it is."""
    return pd.DataFrame(
        {
            "model": model_of(plan),
            "budget": budget_of(plan),
            "status": plan.status,
            **proof_of(plan),
            "absolute_gap": np.nan if plan.problem.in_millions else plan.absolute_gap,
            "seconds": plan.provenance.get("seconds", np.nan),
            "lines": int(plan.investments.treated.sum()),
            "miles": plan.investments.miles(plan.study).sum(),
            "cost": plan.cost,
            "total_shed_fraction": plan.shed_fraction[OVERALL],
            "worst_group_shed_fraction": worst_group_shed(plan),
            "hours_without_power": plan.hours_without_power[OVERALL],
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
        "model": model_of(plan),
        "budget": budget_of(plan),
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


def best_budgets(plans: Sequence[Plan]) -> list[Plan]:
    """For each model, the plan with the most net benefit, if any has some. Of equals, the least budget."""
    best: dict[str, tuple[float, Plan]] = {}
    for plan in sorted(plans, key=lambda plan: plan.problem.budget):
        net = net_benefit(plan.every_day or plan)
        if net is not None and plan.budget != 0 and net > best.get(plan.model, (0.0, plan))[0] + 1e-9:
            best[plan.model] = net, plan
    return [plan for _, plan in best.values()]


def choices_of(plan: Plan, baseline: Plan | None) -> dict[str, Plan]:
    """The mix, each measure alone, and no measure at all."""
    return {MIX: plan, **plan.alone, **({NOTHING: baseline} if baseline else {})}


def each_measure(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "measure": name,
            "status": each.status,
            "lines": int(each.investments.treated.sum()),
            "miles": each.investments.miles(each.study).sum(),
            "cost": each.cost,
            "shed_mwh": each.shed_mwh,
            "shed_fraction": each.shed_fraction[OVERALL],
            "hours": each.hours_without_power[OVERALL],
            **proof_of(each),
            **(each.economics or {}),
            **units_and_risk(each),
        }
        for name, each in choices_of(plan, baseline).items()
    )


def each_measure_by_group(plan: Plan, baseline: Plan | None) -> pd.DataFrame:
    tables = []
    for name, each in choices_of(plan, baseline).items():
        table = shed_by_group(each)[["group", "kind", "shed_mwh", "shed_fraction"]]
        tables.append(table.assign(hours=group_hours(each)))
        tables[-1].insert(0, "measure", name)
    return pd.concat(tables, ignore_index=True)


def planned_and_evaluated(planned: Plan, evaluated: Plan, baseline: Plan | None = None) -> pd.DataFrame:
    """Shed fractions and unfairness ratios: `planned_`, over all evaluated days, and `unseen_`.

    The unseen days are the evaluated days that were not planning days. With the no-budget plan of
    the evaluated days, the `saved_` columns give the share of its shed that the buried lines save.
    """
    columns = ["shed_fraction", "unfairness_ratio"]
    before = shed_by_group(planned).set_index("group")[columns].add_prefix("planned_")
    table = shed_by_group(evaluated)[["group", "kind", *columns]].join(before, on="group")
    seen = set(horizon_of(planned.study)[0])
    others = set(horizon_of(evaluated.study)[0]) - seen
    unseen = _fractions_on(evaluated, others)
    table["unseen_shed_fraction"] = unseen
    table["unseen_unfairness_ratio"] = _over(unseen, unseen[:1])
    if baseline is not None:
        for name, days in (("saved_on_planning_days", seen), ("saved_on_other_days", others)):
            table[name] = 1 - _over(_fractions_on(evaluated, days), _fractions_on(baseline, days))
    return table


def _over(shed: Floats, other: Floats) -> Floats:
    return ratio(shed, np.where(other >= NO_SHED, other, 0))


def _fractions_on(plan: Plan, days: Set[date]) -> Floats:
    """Each group's shed fraction over these days alone."""
    study, shares = plan.study, share_matrix(plan.study)
    counted = np.array([day in days for day in study.risk.days], dtype=float)
    demand = plan.problem.sources.first.demand_on(days)
    return ratio(shares @ (counted @ plan.daily_shed_mwh()), shares @ demand)
