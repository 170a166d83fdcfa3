"""Making one plan of two for the same problem: the better decisions, the better bound, all the warnings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from emberline.results.plan import Plan
from emberline.results.solution import disproves, false_bound_warning
from emberline.solving import Options


def is_proven(plan: Plan, options: Options, slack: float = 0.0) -> bool:
    """Whether the plan is within either of the two gaps, give or take this part of its objective."""
    if plan.gap <= options.gap + slack:
        return True
    return plan.absolute_gap * (1 - slack / plan.gap) <= options.absolute_gap > 0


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
    plan = replace(
        run, decisions=source.decisions, shed_mw=source.shed_mw, explanation=explanation, gap_shares=()
    )
    plan = replace(plan, site_output=source.site_output)
    return with_best_bound(with_warnings(plan, warnings_of(source)), [run.bound], options)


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
        return replace(plan, status="within_gap", gap_shares=())
    return replace(plan, status="stalled") if dropped and plan.status == "within_gap" else plan


def warnings_of(plan: Plan) -> list[str]:
    return list(plan.provenance.get("warnings", ()))


def with_warnings(plan: Plan, more: Iterable[str]) -> Plan:
    texts = list(dict.fromkeys([*warnings_of(plan), *more]))
    return replace(plan, provenance={**plan.provenance, "warnings": texts}) if texts else plan
