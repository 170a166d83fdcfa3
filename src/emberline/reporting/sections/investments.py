"""The lists of what a plan buys, each with its cost and its worth."""

from __future__ import annotations

from functools import partial

import pandas as pd

from emberline.model.outages import all_risk
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Cell, Column, Row, Table, column, text_column
from emberline.reporting.sections.columns import bus_column, cost_column, shed_column
from emberline.results.metrics.days import off_by_day
from emberline.results.metrics.purchases import built_sites, buried_lines, returning_shed, treated_lines
from emberline.results.plan import Plan
from emberline.study import Study

_TRIFLE = 1e-6


def investment_tables(plan: Plan, baseline: Plan | None) -> list[Table]:
    lines = [_lines(plan, baseline)] if plan.investments.treated.any() else []
    return lines + ([_sites(plan)] if plan.investments.units.any() else [])


def line_name(study: Study, row: Row, remark: str = "") -> Cell:
    if study.segments:
        return Cell(row["to_name"], remark)
    details = row.get("branch_name"), f"{study.terms.line} {row['branch']}", remark
    return Cell(f"{row['from_name']} to {row['to_name']}", ", ".join(filter(None, details)))


def _lines(plan: Plan, baseline: Plan | None) -> Table:
    study, noun = plan.study, plan.study.terms.line
    lines = treated_lines(plan) if study.measures else buried_lines(plan)
    columns = [
        Column(noun.capitalize(), lambda row: line_name(study, row, _remark(plan, row)), numeric=False),
        *([text_column("Measure", "measure", words.measure)] if study.measures else []),
        column("Length", "miles", fmt.tenths, "miles"),
        cost_column(),
    ]
    if _has_high_days(study):
        columns.append(column("High-risk days", "high_risk_days", str))
    if baseline is not None:
        lines["days_off_with_no_budget"] = off_by_day(baseline)[:, plan.investments.treated].sum(axis=0)
        columns.append(column("Days off", "days_off_with_no_budget", str, "with no budget"))
    if plan.problem.risk_weight or (study.outages and all_risk(study)):
        columns.append(column("Risk removed", "risk_reduction", fmt.compact))
    if plan.explanation is not None:
        returning = returning_shed(plan).pivot(index="branch", columns="group", values="returning_shed_mwh")
        returning = returning[list(study.people.groups)].add_prefix("returning_shed_mwh_")
        lines = lines.join(returning, on="branch")
        columns += _worth_columns(study, lines)
    title = f"The {words.lines(study, len(lines), words.spending(study))}"
    return Table(f"{words.spending(study)}_lines", title, _line_caption(plan), _by_worth(lines), columns)


def _has_high_days(study: Study) -> bool:
    return study.outages is None and bool((study.risk.values >= study.risk.high).any())


def _remark(plan: Plan, row: Row) -> str:
    if pd.notna(row["useless"]) and row["useless"]:
        return "saves no power"
    idle = plan.explanation is not None and row["returning_shed_mwh"] <= _TRIFLE
    if idle and plan.problem.risk_weight and row["risk_reduction"] > 0:
        return "bought for its risk"
    return "bought for other days" if idle and "topped_up_to" in plan.provenance else ""


def _line_caption(plan: Plan) -> str:
    study, noun = plan.study, plan.study.terms.line
    left = "untreated" if study.measures else "above ground"
    sentences = [f"On a high-risk day a {noun} that is {left} must be switched off."] * _has_high_days(study)
    if plan.problem.risk_weight:
        sentences.append("This model weighs risk too, so it may buy a measure that saves no power.")
    if plan.explanation is None:
        return " ".join([*sentences, f"The loss that returns without each {noun} was not worked out."])
    sentences.append(
        f"The last columns give the loss that returns, in all and by group, if that one {noun} is left {left}"
        + ("." if study.outages else " and the other switching stays. Planning afresh could win some back.")
    )
    if noun != "circuit":
        sentences.append(f"{noun.capitalize()}s can depend on each other, so the rows do not add up.")
    if study.outages is None:
        sentences.append("A dash means that the grid could not then be run within the rules.")
    if study.economics is not None:
        sentences.append(f"A {noun}'s value for money is counted from what returns.")
    return " ".join(sentences)


def _sites(plan: Plan) -> Table:
    study, built = plan.study, built_sites(plan)
    columns = [
        bus_column(study),
        text_column("Measure", "measure", words.label),
        column("Units", "units", fmt.fixed),
        column("Power", "mw", fmt.compact, "MW"),
        cost_column(),
    ]
    if built["storage_mwh"].any():
        columns.insert(
            -1, column("Storage", "storage_mwh", lambda mwh: fmt.compact(mwh) if mwh else "", "MWh")
        )
    caption = "The loss that returns without each was not worked out for this plan."
    if plan.explanation is not None:
        columns += _worth_columns(study, built)
        caption = (
            "The last columns give the loss that returns, in all and by group, without all the units of that "
            "row, if the switching stays. Sites can depend on each other, so the rows do not add up."
        )
    title = f"Local supply at {words.buses(study, built['bus'].nunique())}"
    return Table("sites", title, caption, _by_worth(built), columns)


def _worth_columns(study: Study, table: pd.DataFrame) -> list[Column]:
    columns = []
    if "ratio" in table:
        columns.append(column("Benefit-cost ratio", "ratio", partial(fmt.fixed, places=2)))
    elif "break_even" in table:
        unit = f"a {study.terms.unit.removesuffix('s')}"
        columns.append(column("Break-even value", "break_even", fmt.dollars, unit))
    columns.append(shed_column(study, "Loss that returns", "returning_shed_mwh"))
    for name in study.people.groups:
        columns.append(column(words.label(name), f"returning_shed_mwh_{name}", fmt.number, "of that"))
    return columns


def _by_worth(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["returning_shed_mwh", "cost"], ascending=False, ignore_index=True)
