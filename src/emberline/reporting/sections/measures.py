"""What the same money does with each measure alone, and with the mix."""

from __future__ import annotations

from functools import partial

import pandas as pd

from emberline.model.investments import choice_names
from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Cell, Chart, Column, Row, Section, Table, Text, column
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import (
    GROUP,
    cost_column,
    lost_column,
    of_kinds,
    risk_columns,
    unit_columns,
    without_bands,
)
from emberline.results.comparisons import MIX, NOTHING, each_measure, each_measure_by_group
from emberline.results.metrics.shares import NO_SHED
from emberline.results.plan import Plan
from emberline.study import Study

_NOT_SOLVED = (
    "What each measure would do alone has not been solved. Run the same solve or sweep again with "
    "--each-measure."
)


def measures(scope: Scope) -> Section:
    asked = any(plan.alone for plan in scope.plans) or any(run.only for run in scope.results.further_missing)
    is_choice = scope.results.kind in ("plan", "sweep") and any(
        not each.problem.only for each in scope.funded
    )
    blocks: list[Block] = [scope.by_plan(partial(_blocks, scope))] if asked else []
    if (scope.study.measures or scope.study.sites) and is_choice and not asked:
        blocks = [Text(_NOT_SOLVED, "absent")]
    return Section("measures", "Measures", "Each measure alone, and the mix", blocks)


def choice(name: str) -> str:
    return {MIX: "The mix", NOTHING: "No budget"}.get(name) or f"{words.measure(name)} alone"


def mix_against_each(plan: Plan) -> str:
    """The mix is called better only where it is below the bound of every measure alone."""
    if not plan.alone:
        return ""
    name, best = min(plan.alone.items(), key=lambda pair: pair[1].objective)
    others = [
        f"{words.measure(each).lower()} {fmt.percent(alone.objective)}" for each, alone in plan.alone.items()
    ]
    start = (
        f"With the same {fmt.money(plan.budget)}, {words.aim(plan.problem)} is {fmt.percent(plan.objective)} "
        f"under the mix. With one measure alone it is: {fmt.listed(others)}."
    )
    if plan.objective >= min(alone.bound for alone in plan.alone.values()) * (1 - 1e-6) - NO_SHED:
        return f"{start} Given the gaps, the mix is not shown to beat {choice(name).lower()}."
    rivals = "any one measure" if len(plan.alone) == len(choice_names(plan.study)) else "any of those"
    saved = 1 - plan.objective / best.objective
    margin = f"It is {fmt.share(saved)} below {choice(name).lower()}."
    return f"{start} It is proven that the mix beats {rivals}. {margin}"


def _blocks(scope: Scope, plan: Plan) -> list[Block]:
    if plan is scope.baseline:
        return [Text("With no budget, no measure is bought.")]
    absent: list[Block] = [
        Text(f"{choice(run.only)} has no plan. {words.status(run.status)}. {run.reason}", "absent")
        for run in scope.results.further_missing
        if run.only and (run.model, run.budget) == (plan.model, plan.budget)
    ]
    if not plan.alone:
        return absent or [Text(_NOT_SOLVED, "absent")]
    study, groups = plan.study, each_measure_by_group(plan, scope.baseline)
    return [
        Text(mix_against_each(plan)),
        *absent,
        _overall(scope, plan),
        _chart(study, groups),
        _by_group(study, groups),
    ]


def _overall(scope: Scope, plan: Plan) -> Table:
    table, terms = each_measure(plan, scope.baseline), plan.study.terms
    columns = [
        Column("Choice", lambda row: choice(row["measure"]), numeric=False),
        column(f"{terms.line.capitalize()}s", "lines", fmt.fixed),
        column("Length", "miles", fmt.number, "miles"),
        *unit_columns(plan.study),
        cost_column(),
        lost_column(plan.study),
        *risk_columns(plan.study),
        column("Without power", "hours", fmt.number, f"hours a {terms.person}"),
    ]
    if "ratio" in table:
        table["ratio"] = table["ratio"].astype(float)
        columns.append(column("Benefit-cost ratio", "ratio", partial(fmt.fixed, places=2)))
    columns.append(
        Column("Gap", lambda row: Cell(fmt.gap(row["gap"]), flagged=row["status"] != "within_gap"))
    )
    caption = (
        "Each row is solved in its own right, under the same model and budget. A measure may leave money "
        "unspent where more of it would save nothing. Costs and effects are the study's assumptions."
    )
    if plan.study.rules.must_bury.any():
        caption += f" The {terms.line}s that must be buried are buried under every measure."
    return Table("each_measure", "The same money, spent each way", caption, table, columns)


def _chart(study: Study, groups: pd.DataFrame) -> Chart:
    shown = of_kinds(groups, OVERALL, "protected")
    series = [
        charts.Series(choice(name), part["shed_fraction"], None if name == NOTHING else slot)
        for slot, (name, part) in enumerate(shown.groupby("measure", sort=False))
    ]
    labels = [words.label(name) for name in shown["group"].unique()]
    draw = partial(charts.bars, labels=labels, series=series, unit=words.share_lost(study))
    return Chart("each_measure", "Loss by group, under each choice", "Shorter bars are better.", draw)


def _by_group(study: Study, groups: pd.DataFrame) -> Table:
    rows = [
        {"group": group, "kind": part["kind"].iloc[0], "under": part.set_index("measure").to_dict("index")}
        for group, part in without_bands(groups).groupby("group", sort=False)
    ]
    columns = [GROUP, *(Column(choice(name), partial(_cell, name)) for name in groups["measure"].unique())]
    caption = (
        f"The share of a group's {words.demand(study)} that is lost, and its average hours without power. "
        "The mix is best on the model's own aim, and need not be best for every group."
    )
    return Table("each_measure_by_group", "Each group, under each choice", caption, groups, columns, rows)


def _cell(name: str, row: Row) -> Cell:
    return Cell(fmt.percent(row["under"][name]["shed_fraction"]), fmt.hours(row["under"][name]["hours"]))
