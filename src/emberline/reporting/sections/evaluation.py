"""A plan's buried lines on days other than those that they were chosen for."""

from __future__ import annotations

import math
from functools import partial

import pandas as pd

from emberline.model.outages import horizon_of
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Section, Table, Text, column
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, without_bands
from emberline.results.comparisons import clearly_less, planned_and_evaluated
from emberline.results.plan import Plan

_SAVED = {"Planning days": "saved_on_planning_days", "Other days": "saved_on_other_days"}
_NO_POLICIES = "The plan's policies held on its planning days. They are not applied here."


def evaluation(scope: Scope) -> Section:
    results = scope.results
    blocks: list[Block] = []
    if results.kind == "evaluation" and results.planning is None:
        blocks = [
            Text("The investments came from a list, so there are no planning days to compare.", "absent")
        ]
    elif results.kind == "evaluation" and results.planning is not None:
        blocks = _blocks(results.planning, results.plans[0], scope.baseline)
    return Section("evaluation", "Other days", "How the plan holds up on other days", blocks)


def how_it_holds_up(planned: Plan, evaluated: Plan, baseline: Plan | None) -> str:
    overall = planned_and_evaluated(planned, evaluated, baseline).iloc[0]
    study, days = evaluated.study, horizon_of(planned.study)[0]
    new_days = len(set(horizon_of(study)[0]) - set(days))
    start = (
        f"On the days that the {words.investments(study)} were chosen for ({fmt.span(days)}), "
        f"{fmt.percent(overall['planned_shed_fraction'])} of {words.demand(study)} was lost."
    )
    if math.isnan(overall["unseen_shed_fraction"]):
        return (
            f"{start} This evaluation has no other dates, and loses {fmt.percent(overall['shed_fraction'])}."
        )
    lost = fmt.percent(overall["unseen_shed_fraction"])
    sentences = f"{start} On the {fmt.counted(new_days, 'other day')}, {lost} is lost."
    if baseline is None or not clearly_less(evaluated, baseline):
        return sentences
    savings = [
        f"{fmt.share(overall[key])} on the {name.lower()}"
        for name, key in _SAVED.items()
        if math.isfinite(overall[key])
    ]
    return (
        f"{sentences} Of the loss with no budget, the {words.investments(study)} save {fmt.listed(savings)}."
    )


def _blocks(planned: Plan, evaluated: Plan, baseline: Plan | None) -> list[Block]:
    table = planned_and_evaluated(planned, evaluated, baseline)
    periods = {"Planning days": "planned_", "Other days": "unseen_", "All evaluated days": ""}
    if table["unseen_shed_fraction"].isna().all():
        del periods["Other days"]
    columns = [GROUP]
    columns += [
        column(name, f"{key}shed_fraction", fmt.percent, words.lost(evaluated.study).lower())
        for name, key in periods.items()
    ]
    columns += [
        column(name, f"{key}unfairness_ratio", fmt.times, "unfairness") for name, key in periods.items()
    ]
    shown = dict(list(periods.items())[:2])
    blocks: list[Block] = [
        Text(how_it_holds_up(planned, evaluated, baseline)),
        *([Text(_NO_POLICIES, "absent")] if planned.problem.model.policies else []),
        _chart(
            "evaluation_shed",
            "Loss on the planning days and on the others",
            "Days differ in fire danger, so a different level need not mean a poor plan.",
            table,
            {name: f"{key}shed_fraction" for name, key in shown.items()},
            words.share_lost(evaluated.study),
        ),
    ]
    if baseline is not None and "Other days" in periods:
        saved = {name: key for name, key in _SAVED.items() if table[key].notna().any()}
        columns += [column(name, key, fmt.share, "loss saved") for name, key in saved.items()]
        caption = (
            "A plan that fits only its own days saves much less on the others. Below zero, a group loses "
            "more."
        )
        if saved:
            unit = "Share of the no-budget loss that is saved"
            blocks.append(
                _chart("evaluation_saved", "What the investments save", caption, table, saved, unit)
            )
    caption = "Other days are the evaluated days that were not planning days."
    caption += "" if evaluated.study.outages else " Shutoffs are planned afresh for each."
    return [*blocks, Table("evaluation", "Planning days beside other days", caption, table, columns)]


def _chart(
    name: str, title: str, caption: str, table: pd.DataFrame, keys: dict[str, str], unit: str
) -> Chart:
    groups = without_bands(table)
    series = [charts.Series(text, groups[key], int(text == "Planning days")) for text, key in keys.items()]
    draw = partial(
        charts.bars, labels=[words.label(group) for group in groups["group"]], series=series, unit=unit
    )
    return Chart(name, title, caption, draw)
