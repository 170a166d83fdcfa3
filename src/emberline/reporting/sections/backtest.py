"""Whether a choice of investments holds on days that it was not made for."""

from __future__ import annotations

import math
from functools import partial

import pandas as pd

from emberline.model.outages import all_risk
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import (
    Block,
    Cell,
    Chart,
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
from emberline.reporting.sections.columns import cost_column
from emberline.reporting.sections.investments import line_name
from emberline.results.comparisons import clearly_less, risk_left
from emberline.results.folder import Results
from emberline.results.folds import HINDSIGHT, NO_BUDGET, ON_THE_BLOCK, PLANNED, RULE, TRAINING, agreement
from emberline.results.metrics.shares import NO_SHED
from emberline.study import Study

TITLES = {NO_BUDGET: "No budget", PLANNED: "Planned", HINDSIGHT: "Hindsight", RULE: "Rule of thumb"}
_SLOTS = {NO_BUDGET: None, RULE: 1, PLANNED: 0, HINDSIGHT: 2}
_NAMED = 3


def backtest(scope: Scope) -> list[Section]:
    results = scope.results
    said = Facts([(heading, text) for heading, text in verdicts(results).items() if text], style="opening")
    absent: list[Block] = [
        Text(f"{run.name} has no plan. {words.status(run.status)}. {run.reason}", "absent")
        for run in results.missing
    ]
    return [
        Section("verdict", "In brief", "Would the choice hold on other days?", [said, _chart(results)]),
        Section("blocks", "Blocks", "Block by block", [*_blocks(results), *absent]),
        Section("agreement", "Agreement", "What the folds agree on", [_agreement(results)]),
    ]


def verdicts(results: Results) -> dict[str, str]:
    plans = [plan for fold in results.folds for plan in fold.plans.values()]
    trained = next((fold.plans[TRAINING] for fold in results.folds if TRAINING in fold.plans), None)
    unfinished = sum(fold.status != "within_gap" for fold in results.folds)
    sure = f"The widest gap of any run is {fmt.gap(max((plan.gap for plan in plans), default=1.0))}."
    if unfinished:
        sure += f" A run is open or has no plan in {fmt.counted(unfinished, 'block')}."
    test = (
        f"Each of {len(results.folds)} blocks of days is left out in turn, and planned for from the others."
    )
    if trained:
        test += f" The model is {trained.model} ({words.model_title(trained.problem)}), "
        test += f"at {fmt.money(trained.budget)}."
    return {
        "The test": test,
        "How it holds": _how_it_holds(results),
        "What is always chosen": _always_chosen(results),
        "How sure this is": sure,
    }


def _how_it_holds(results: Results) -> str:
    folds = [fold for fold in results.folds if all(role in fold.plans for role in ON_THE_BLOCK)]
    demand = sum(fold.plans[PLANNED].study.demand_mwh.sum() for fold in folds)
    if not demand:
        return "No block has all four of its figures yet."
    lost = {role: sum(fold.plans[role].shed_mwh for fold in folds) / demand for role in ON_THE_BLOCK}
    which = (
        "the days left out"
        if len(folds) == len(results.folds)
        else f"the {fmt.counted(len(folds), 'finished block')}"
    )
    sentences = [
        f"On {which}, the plans lose {fmt.percent(lost[PLANNED])} of {words.demand(results.study)}, "
        f"against {fmt.percent(lost[NO_BUDGET])} with no budget, "
        f"{fmt.percent(lost[RULE])} by the rule of thumb and "
        f"{fmt.percent(lost[HINDSIGHT])} with hindsight."
    ]
    possible, kept = lost[NO_BUDGET] - lost[HINDSIGHT], lost[NO_BUDGET] - lost[PLANNED]
    is_clear = any(clearly_less(fold.plans[HINDSIGHT], fold.plans[NO_BUDGET]) for fold in folds)
    if is_clear and possible > NO_SHED and 0 <= kept <= possible * (1 + 1e-6):
        sentences.append(f"That is {fmt.share(kept / possible)} of what hindsight saves.")
    if beaten := [fold.block for fold in folds if clearly_less(fold.plans[RULE], fold.plans[PLANNED])]:
        sentences.append(f"The rule of thumb loses less in {fmt.listed(beaten)}.")
    return " ".join(sentences)


def _always_chosen(results: Results) -> str:
    study, table = results.study, agreement(results.study, results.folds)
    if any(TRAINING not in fold.plans for fold in results.folds):
        return "Not every fold has a plan, so it is not known what they all agree on."
    if table.empty:
        return "No fold invests in anything."
    always = table[table["in_every_fold"]]
    if always.empty:
        return f"None of the {fmt.counted(len(table), 'investment')} is made in every fold."
    dearest = always.sort_values("cost", ascending=False).head(_NAMED).to_dict("records")
    names = fmt.listed(
        f"{row['measure']} at {row['name']}"
        if _is_site(row)
        else words.branch_title(study, row["branch"] - 1)
        for row in dearest
    )
    return (
        f"Every fold makes {len(always):,} of the {fmt.counted(len(table), 'investment')} that any makes, "
        f"for {fmt.money(always['cost'].sum())}. "
        f"{'The costliest are' if len(always) > _NAMED else 'That is'} {names}."
    )


def _is_site(row: Row) -> bool:
    return bool(pd.isna(row["branch"]))


def _place(study: Study, row: Row) -> Cell:
    if _is_site(row):
        return Cell(row["name"], f"at least {fmt.counted(row['units'], 'unit')}")
    return line_name(study, row)


def _chart(results: Results) -> Chart:
    table = results.table
    series = [charts.Series(TITLES[role], table[role], slot) for role, slot in _SLOTS.items()]
    draw = partial(
        charts.bars, labels=list(table["block"]), series=series, unit=words.share_lost(results.study)
    )
    caption = "A choice holds where the planned bar is near the one for hindsight."
    return Chart("backtest", "Loss on each block that was left out", caption, draw)


def _blocks(results: Results) -> list[Block]:
    def figure(role: str, row: Row) -> Cell:
        worst = row[f"{role}_worst_group"]
        return Cell(fmt.percent(row[role]), "" if math.isnan(worst) else f"worst group {fmt.percent(worst)}")

    def outcome(row: Row) -> Cell:
        gap = "" if math.isnan(row["gap"]) else f"widest gap {fmt.gap(row['gap'])}"
        return Cell(words.status(row["status"]), gap, flagged=row["status"] != "within_gap")

    study, table = results.study, results.table
    columns = [text_column("Block", "block"), column("Days", "days", fmt.fixed)]
    columns += [
        Column(TITLES[role], partial(figure, role), words.lost(study).lower()) for role in ON_THE_BLOCK
    ]
    columns.append(Column("Outcome", outcome, numeric=False))
    caption = (
        "Planned keeps the investments that were chosen on the other blocks. Hindsight chooses them on the "
        f"block itself. The rule of thumb buries {words.by_rule_of_thumb(study)} on the other blocks."
    )
    caption += "" if study.outages else " The shutoffs are planned afresh for all four."
    rows = table.astype({"days": float}).to_dict("records")
    return [Table("backtest", "Loss on each block", caption, table, columns, rows), *_risk(results)]


def _risk(results: Results) -> list[Block]:
    if not all_risk(results.study):
        return []
    rows = (
        {"block": fold.block} | {role: risk_left(plan)[1] for role, plan in fold.plans.items()}
        for fold in results.folds
    )
    table = pd.DataFrame(rows, columns=["block", *ON_THE_BLOCK])
    columns = [
        text_column("Block", "block"),
        *(column(TITLES[role], role, fmt.share) for role in ON_THE_BLOCK),
    ]
    caption = "The share of the fire risk that each of those plans leaves live."
    return [Table("backtest_live_risk", "Live risk on each block", caption, table, columns)]


def _agreement(results: Results) -> Table:
    noun, count = results.study.terms.line, len(results.folds)
    columns = [
        Column(
            "Where" if results.study.sites else noun.capitalize(),
            partial(_place, results.study),
            numeric=False,
        ),
        text_column("Measure", "measure", words.measure),
        cost_column(),
        Column(
            "Chosen in", lambda row: "Every fold" if row["in_every_fold"] else f"{row['folds']} of {count}"
        ),
        text_column("Not chosen without", "not_chosen_without"),
    ]
    caption = (
        "An investment that every fold makes does not rest on any one block. Where plans are almost equally "
        "good, folds can differ by chance."
    )
    table = agreement(results.study, results.folds)
    return Table("agreement", "Each investment that any fold makes", caption, table, columns)
