"""The models beside each other at one budget, and the price of each policy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Cell, Chart, Column, Row, Section, Table, Text
from emberline.reporting.figures import charts
from emberline.reporting.findings import sheds
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import (
    FLAG,
    cost_column,
    loss_cell,
    marked_groups,
    model_column,
    of_kinds,
    ratio_cell,
    risk_columns,
    shed_column,
)
from emberline.results.comparisons import (
    PROVEN,
    THESE_PLANS,
    WITHIN_GAPS,
    clearly_less,
    least_shed_plan,
    policy_prices,
    run_summary,
    stacked,
)
from emberline.results.metrics.groups import unfair_above
from emberline.results.plan import Plan

_VERDICTS = {PROVEN: "Yes, proven", THESE_PLANS: "For these two plans", WITHIN_GAPS: "None shown"}


def comparison(scope: Scope) -> Section:
    several = len({plan.model for plan in scope.funded}) > 1

    def blocks(plans: list[Plan]) -> list[Block]:
        beside = _side_by_side(scope, plans) if several else []
        return [*_left_out(scope, plans[0].budget), *beside, _price_table(scope, plans)]

    switch = scope.by_budget(blocks, "Choose a model and a budget that have a plan with money to spend.")
    names = (
        ("Models", "The models side by side")
        if several
        else ("Avoidable", "Avoidable loss and useless spending")
    )
    return Section("models", *names, [switch] if switch.options else [])


def _left_out(scope: Scope, budget: float) -> list[Block]:
    runs = [run for run in scope.results.missing if run.budget == budget]
    names = fmt.listed(f"{run.model} ({words.status(run.status).lower()})" for run in runs)
    return [Text(f"Left out, with no plan at this budget: {names}.", "absent")] if runs else []


def _side_by_side(scope: Scope, plans: list[Plan]) -> list[Block]:
    budget, first = plans[0].budget, [scope.baseline] if scope.baseline else []
    marked = partial(_marked, scope.baseline, plans)
    groups = of_kinds(stacked([*first, *plans], marked), "overall", "protected", "other")
    at = f"at {fmt.money(budget)}"
    losses = (
        "Read down a column to see what each model does for one group. A difference smaller than the gaps "
        f"{'' if scope.study.segments else 'or the tie-break ranges '}means nothing."
    )
    losses += f" {FLAG} marks a loss that is more than with no budget." if groups["harmed"].any() else ""
    ratios = "A group's loss over everyone's."
    if groups["left_behind"].any():
        ratios += (
            f" {FLAG} marks a model's worst-off protected group where its ratio is above "
            f"{unfair_above(budget):g} and another model here at least halves its loss."
        )
    shared = groups[groups["kind"] != "overall"]
    drawn = _charts(plans, of_kinds(groups, "protected"), at) if any(map(sheds, plans)) else []
    lost = _wide(scope, groups, "shed_fraction", loss_cell)
    unfairness = _wide(scope, shared, "unfairness_ratio", ratio_cell)
    return [
        Table("shed_by_model", f"{words.share_lost(scope.study)} {at}", losses, *lost),
        *drawn,
        Table("unfairness_by_model", f"Unfairness ratios {at}", ratios, *unfairness),
    ]


def _marked(baseline: Plan | None, plans: list[Plan], plan: Plan) -> pd.DataFrame:
    """Beside other models, a group that is left behind matters where one of them would do much for it."""

    def has_remedy(name: str) -> bool:
        halving = (each for each in plans if each.shed_fraction[name] <= plan.shed_fraction[name] / 2)
        return any(clearly_less(each, plan, name) for each in halving)

    table = marked_groups(plan, baseline)
    return table.assign(left_behind=table["left_behind"] & table["group"].map(has_remedy))


def _wide(
    scope: Scope, groups: pd.DataFrame, key: str, cell: Callable[[Row], Cell]
) -> tuple[pd.DataFrame, list[Column], Sequence[Row]]:
    """A table's frame, columns and rows, with a row per model and a column per group."""
    rows = [
        {"model": model, "cells": [cell(row) for row in part.to_dict("records")]}
        for model, part in groups.groupby("model", sort=False)
    ]
    names = enumerate(groups["group"].unique())
    columns = [Column(words.label(group), partial(_cell_at, at)) for at, group in names]
    frame = groups[["model", "budget", "group", key]].reset_index(drop=True)
    return frame, [model_column(scope), *columns], rows


def _cell_at(at: int, row: Row) -> Cell:
    cell: Cell = row["cells"][at]
    return cell


def _charts(plans: list[Plan], protected: pd.DataFrame, at: str) -> list[Block]:
    if protected.empty:
        return []
    models, runs = list(protected["model"].unique()), run_summary(plans)
    by_group = enumerate(protected.groupby("group", sort=False))
    series = [
        charts.Series(words.label(name), part["unfairness_ratio"], slot) for slot, (name, part) in by_group
    ]
    dots = partial(
        charts.dots,
        labels=models,
        series=series,
        unit="Unfairness ratio",
        limit=unfair_above(plans[0].budget),
    )
    pairs = [
        charts.Series("Worst-off protected group", runs["worst_group_shed_fraction"], 0),
        charts.Series("Everyone", runs["total_shed_fraction"], None),
    ]
    bars = partial(
        charts.bars, labels=list(runs["model"]), series=pairs, unit=words.share_lost(plans[0].study)
    )
    reading = "A mark to the right of 1 is a group hit harder than average."
    if unfair_above(first := protected["budget"].iloc[0]) != unfair_above(plans[0].budget):
        reading += f" {models[0]} has no budget, so it is flagged only above {unfair_above(first):g}."
    lengths = "Shorter bars are better. Bars of like length are fairer."
    return [
        Chart("shed_by_model", f"The worst-off group {at}", lengths, bars),
        Chart("unfairness_by_model", f"Unfairness {at}", reading, dots),
    ]


def _price_table(scope: Scope, plans: list[Plan]) -> Table:
    prices, reference = policy_prices(plans), least_shed_plan(plans, plans[0].budget)
    columns = [model_column(scope), shed_column(scope.study, "Lost in all"), *risk_columns(scope.study)]
    title, caption = "What could be avoided", ""
    if reference is not None and len(plans) > 1:
        title = "The price of each policy"
        columns += [
            Column("Extra loss", _extra, scope.study.terms.unit),
            Column("A real difference?", partial(_verdict, scope.study.terms.unit)),
        ]
        caption = (
            f"Extra loss is measured against {reference.model}, which seeks only the least total. It is "
            "proven where the bounds show that no plan under the policy can avoid it, and a range shows "
            "where the true price lies. Where the aim is fairness, nothing bounds the total, and an equally "
            "fair plan might lose less. "
        )
    nouns = f"{scope.study.terms.line}s"
    if scope.study.segments is None or (prices["avoidable_shed_mwh"] > 0).any():
        columns.append(shed_column(scope.study, "Avoidable loss", "avoidable_shed_mwh"))
        caption += (
            f"Avoidable loss is power cut only to meet a policy or a fairness aim, which the same {nouns} "
            "could have carried. "
        )
    columns.append(cost_column("Useless spending", "useless_spending"))
    risk = " or risk" * any(plan.problem.risk_weight for plan in plans)
    caption += f"Useless spending is on {nouns} that can all be dropped with no more loss{risk}."
    if any(plan.explanation is None for plan in plans):
        caption += " A dash there means that it was not worked out for that plan."
    return Table("policy_prices", f"{title} at {fmt.money(plans[0].budget)}", caption, prices, columns)


def _extra(row: Row) -> Cell:
    relative = row["relative_extra_shed"]
    return Cell(fmt.number(row["extra_shed_mwh"]), fmt.share(relative) if math.isfinite(relative) else "")


def _verdict(unit: str, row: Row) -> Cell:
    """A price that is within the gaps can still be large, so its bounds are shown too."""
    least, most = row["least_price_mwh"], row["most_price_mwh"]
    detail = "within the gaps" if row["verdict"] == WITHIN_GAPS else ""
    if math.isfinite(most):
        detail = f"{fmt.between(fmt.number(least), fmt.number(most))} {unit}"
    return Cell(_VERDICTS.get(row["verdict"], fmt.MISSING), detail)
