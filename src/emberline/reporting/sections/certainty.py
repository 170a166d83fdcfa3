"""Each run's objective, bound, gap and time."""

from __future__ import annotations

import math

import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import (
    Block,
    Cell,
    Column,
    Facts,
    Row,
    Section,
    Table,
    Text,
    column,
    text_column,
)
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.reporting.sections.budgets import against_budget
from emberline.reporting.sections.columns import lost_column, model_column, risk_columns, shed_column
from emberline.results.comparisons import run_summary
from emberline.results.metrics.days import gap_by_day
from emberline.results.plan import Plan

_PROOF = (
    "Each plan comes with a bound: a proof that no plan under the same rules does better than that on the "
    "model's own aim. The gap is the distance from the plan to its bound, as a share of the plan's figure. "
    "It says nothing about other figures, nor about errors in the data, which can be far larger."
)
_TROUBLE = (
    "The solver met numerical trouble in the runs below. Each plan was still checked against every rule. "
    "Where a tie-break did not converge, who loses power is one of several equally good outcomes, so read "
    "each group's figure with its tie-break range. Where a bound was dropped, the gap shown does not use it."
)
_CURVES = (
    (
        "objective",
        "What each model minimises",
        "Objective",
        "Models with different aims are not comparable here.",
    ),
    ("gap", "Proven gap", "Gap", "Smaller is surer."),
    ("seconds", "Time to solve", "Seconds", "A run can be quick because it builds on earlier ones."),
)


def certainty(scope: Scope) -> Section:
    missing = [
        {"model": run.model, "budget": run.budget, "status": run.status, "reason": run.reason}
        for run in scope.results.missing
    ]
    runs = pd.DataFrame([*run_summary(scope.plans).assign(reason="").to_dict("records"), *missing])
    rows = runs.sort_values("status", key=lambda status: status == "within_gap", kind="stable").to_dict(
        "records"
    )
    columns = [model_column(scope), column("Budget", "budget", fmt.compact, "$ million")]
    if scope.plans:
        columns += [
            lost_column(scope.study, "total_shed_fraction"),
            *risk_columns(scope.study),
            column("Objective", "objective", fmt.precise_percent),
            column("Bound", "bound", fmt.precise_percent),
            column("Gap", "gap", lambda gap: fmt.gap(gap) if math.isfinite(gap) else fmt.MISSING),
            shed_column(scope.study, "Absolute gap", "absolute_gap"),
            column("Time", "seconds", fmt.number, "seconds"),
        ]
    columns.append(Column("Outcome", _outcome, numeric=False))
    caption = words.worded(
        scope.study,
        "The objective is the figure that the model minimises. Runs that fell short come first. Under an aim "
        "of fairness, the absolute gap is in the worst-off group's {demand}, or in the groups' average. A "
        "run has reached the requested gap once it is within either.",
    )
    if any(plan.problem.risk_weight for plan in scope.plans):
        caption += (
            " With a weight on risk, the objective, bound and gap are of the weighted sum, and the absolute "
            "gap is the loss that would count for as much."
        )
    table = Table("runs", "All runs", caption, runs, columns, rows)
    blocks = [Text(_PROOF), *_solver_warnings(scope), *_doubts(scope), *_charts(scope), table]
    return Section("certainty", "Certainty", "How sure the figures are", blocks)


def _solver_warnings(scope: Scope) -> list[Block]:
    warned = [
        (f"{plan.model} at {fmt.money(plan.budget)}", " ".join(plan.provenance["warnings"]))
        for plan in scope.plans
        if plan.provenance.get("warnings")
    ]
    return [Text(_TROUBLE, "caution"), Facts(warned)] if warned else []


def _doubts(scope: Scope) -> list[Block]:
    def of_plan(plan: Plan) -> list[Block]:
        if not plan.gap_shares:
            return []
        nouns = f"{scope.study.terms.line}s"
        columns = [
            text_column("Day", "date"),
            shed_column(scope.study, "At stake", "at_stake_mwh"),
            Column(nouns.capitalize(), lambda row: Cell(row["branch_names"], row["branches"]), numeric=False),
        ]
        caption = (
            f"The plan is verified, but on these days it is not proven that no other choice of {nouns} "
            "would lose less. The loss at stake may be real, or may only be beyond the proof."
        )
        return [Table("doubts", f"Where the doubt lies for {plan.model}", caption, gap_by_day(plan), columns)]

    return [scope.by_plan(of_plan)] if any(plan.gap_shares for plan in scope.plans) else []


def _outcome(row: Row) -> Cell:
    return Cell(words.status(row["status"]), row["reason"], flagged=row["status"] != "within_gap")


def _charts(scope: Scope) -> list[Block]:
    runs = {
        model: run_summary([plan for plan in scope.funded if plan.model == model])
        for model in scope.swept_models
    }
    if all(len(each) < 2 for each in runs.values()):
        return []
    blocks: list[Block] = []
    for key, title, unit, caption in _CURVES:
        ordered = enumerate((model, each.sort_values("budget")) for model, each in runs.items())
        series = [charts.Series(model, each[key], slot, each["budget"]) for slot, (model, each) in ordered]
        blocks.append(against_budget(f"runs_{key}", title, caption, series, unit, key != "seconds"))
    return blocks
