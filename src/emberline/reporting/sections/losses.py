"""Who loses power under one plan, and when."""

from __future__ import annotations

import math
from functools import partial

import pandas as pd

from emberline.model.outages import horizon_of
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Column, Row, Section, Table, Text, column, text_column
from emberline.reporting.figures import charts
from emberline.reporting.findings import sheds
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import (
    FLAG,
    GROUP,
    bus_column,
    by_income,
    loss_cell,
    lost_column,
    marked_groups,
    ratio_cell,
    shed_column,
    without_bands,
)
from emberline.results.metrics.days import daily, shed_by_bus
from emberline.results.metrics.groups import shed_by_group, unfair_above
from emberline.results.plan import Plan

_BUSES_SHOWN = 20


def losses(scope: Scope) -> Section:
    return Section("losses", "Who loses", "Who still loses power", [scope.by_plan(partial(_blocks, scope))])


def _blocks(scope: Scope, plan: Plan) -> list[Block]:
    groups, days = shed_by_group(plan), daily(plan)
    if not sheds(plan):
        return [
            Text("No one loses power under this plan."),
            group_table(plan, scope.baseline),
            _day_table(plan, days),
        ]
    bars = partial(_bars, words.share_lost(plan.study), None if plan is scope.baseline else scope.baseline)
    caption = words.worded(plan.study, "Each bar is the share of a group's own {demand} that is cut off.")
    if _has_tie_ranges(plan):
        caption += " A whisker spans the tie-break range, where there is one."
    blocks: list[Block] = [bars("shed_by_group", "Loss by group", caption, without_bands(groups))]
    if plan.study.people.income_bands:
        caption = "People are placed by the median household income of their census tract."
        bands = by_income(groups, plan.study)
        blocks.append(bars("shed_by_income", "Loss by income", caption, bands))
    tables = [group_table(plan, scope.baseline), _day_table(plan, days), _bus_table(plan)]
    return [*blocks, _day_chart(scope, plan, days), _place_chart(plan), *tables]


def _bars(
    unit: str, baseline: Plan | None, name: str, title: str, caption: str, groups: pd.DataFrame
) -> Chart:
    series = [charts.Series("This plan", groups["shed_fraction"])]
    if baseline is not None:
        series.append(charts.Series("No budget", groups["group"].map(baseline.shed_fraction), None))
    draw = partial(
        charts.bars,
        labels=[words.label(group) for group in groups["group"]],
        series=series,
        unit=unit,
        ranges=(groups["least_shed_fraction"], groups["most_shed_fraction"]),
    )
    return Chart(name, title, caption, draw)


def group_table(plan: Plan, baseline: Plan | None) -> Table:
    groups, marked = shed_by_group(plan), marked_groups(plan, baseline)
    caption = "The unfairness ratio is a group's loss over everyone's: 2 means twice as hard hit. "
    if marked["harmed"].any():
        caption += f"{FLAG} marks a loss that is more than with no budget. "
    if marked["left_behind"].any():
        caption += f"{FLAG} marks the worst-off protected group, "
        caption += f"as its ratio is above {unfair_above(plan.budget):g}. "
    columns = [
        GROUP,
        Column(words.lost(plan.study), loss_cell),
        Column("Unfairness ratio", ratio_cell),
        shed_column(plan.study, "Lost in all"),
        column(
            f"Per {plan.study.terms.person}", "shed_kwh_per_person", fmt.number, plan.study.terms.small_unit
        ),
        column(plan.study.terms.people.capitalize(), "people", fmt.fixed),
    ]
    if _has_tie_ranges(plan):
        columns.insert(3, Column("Tie-break range", _tie_range))
        caption += (
            "The same lines can often be run in several equally good ways that cut off different people. "
            "The tie-break range is the least and the most that a group could lose among them."
        )
    elif plan.study.segments is None:
        caption += "Tie-break ranges were not worked out for this plan."
    return Table(
        "shed_by_group", "Loss and unfairness by group", caption, groups, columns, marked.to_dict("records")
    )


def _has_tie_ranges(plan: Plan) -> bool:
    return plan.study.segments is None and plan.explanation is not None and bool(plan.explanation.tie_range)


def _tie_range(row: Row) -> str:
    if math.isnan(row["least_shed_fraction"]):
        return fmt.MISSING
    return fmt.between(fmt.percent(row["least_shed_fraction"]), fmt.percent(row["most_shed_fraction"]))


def _day_chart(scope: Scope, plan: Plan, days: pd.DataFrame) -> Chart:
    dates, planning = plan.study.risk.days, scope.results.planning
    planned = set(horizon_of(planning.study)[0] if planning else ())
    draw = partial(
        charts.by_day,
        days=[f"{day.day} {day:%b}" if dates[0].year == dates[-1].year else f"{day:%b %Y}" for day in dates],
        values=days["shed_fraction"],
        unit=words.share_lost(plan.study),
        planning=[at for at, day in enumerate(dates) if day in planned],
    )
    caption = words.worded(plan.study, "The share of each day's {demand} that is cut off, over everyone.")
    caption += " Only the dates with a recorded shutoff have a bar." if plan.study.outages else ""
    return Chart("shed_by_day", "Loss by day", caption, draw)


def _day_table(plan: Plan, days: pd.DataFrame) -> Table:
    study, noun = plan.study, plan.study.terms.line
    columns = [
        text_column("Day", "date"),
        *([column("Stands for", "weight", fmt.compact, "days")] if "weight" in days else []),
        column(f"{noun.capitalize()}s off", "lines_off", fmt.fixed),
        column("Length off", "miles_off", fmt.number, "miles"),
        shed_column(study, "Lost"),
        lost_column(study),
    ]
    title, caption = (
        "The shutoffs that remain, day by day",
        "Only the dates with a recorded shutoff are here.",
    )
    if study.outages is None:
        title = "Shutoffs and fire risk, day by day"
        caption = f"Fire risk is in the study's own units. A {noun} that is buried or off carries none."
        columns.append(column(f"Risk with every {noun} on", "total_risk", fmt.compact))
        columns.append(column("Risk under the plan", "remaining_risk", fmt.compact))
        columns += [column("Risk cap", "cap", fmt.compact)] * math.isfinite(study.risk.cap)
    caption += " The amount lost is for all the days that one stands for." if "weight" in days else ""
    return Table("daily", title, caption, days, columns, folded=True)


def _place_chart(plan: Plan) -> Chart:
    buses, terms = shed_by_bus(plan).head(10), plan.study.terms
    series = [charts.Series("", buses["shed_mwh"])]
    draw = partial(
        charts.bars, labels=list(buses["name"]), series=series, unit=f"{terms.unit} lost", percent=False
    )
    caption = f"These account for {fmt.share(buses['shed_mwh'].sum() / plan.shed_mwh)} of all the loss."
    return Chart("shed_by_bus", f"The {terms.buses} that lose the most", caption, draw)


def _bus_table(plan: Plan) -> Table:
    buses, bus = shed_by_bus(plan), plan.study.terms.bus
    columns = [
        bus_column(plan.study),
        column(f"{plan.study.terms.people.capitalize()} served", "people", fmt.fixed),
        shed_column(plan.study, "Lost"),
        lost_column(plan.study),
    ]
    rows = buses.head(_BUSES_SHOWN).to_dict("records")
    caption = (
        f"The first {len(rows)} of {len(buses):,}. The CSV file has all." if len(buses) > len(rows) else ""
    )
    return Table("shed_by_bus", f"Loss by {bus}", caption, buses, columns, rows, folded=True)
