"""A plan from representative days: those days, and its figures on them and on every day."""

from __future__ import annotations

from functools import partial

import pandas as pd

from emberline.model.outages import horizon_of
from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Chart, Section, Table, Text, column, text_column
from emberline.reporting.figures import charts
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, without_bands
from emberline.results.metrics.days import daily
from emberline.results.metrics.groups import shed_by_group
from emberline.results.plan import Plan


def season(scope: Scope) -> Section:
    blocks: list[Block] = [scope.by_plan(_blocks), _days(scope)] if scope.study.representative else []
    return Section("season", "Season", "The representative days, and every day", blocks)


def on_these_days(plan: Plan) -> list[Block]:
    if not plan.study.representative:
        return []
    days = fmt.counted(len(plan.study.risk.days), "representative day")
    return [
        Text(f"From here on, the figures are for the {days}, weighted to stand for the season.", "caution")
    ]


def both_figures(plan: Plan) -> str:
    days = fmt.counted(len(plan.study.risk.days), "representative day")
    part = f"{fmt.percent(plan.shed_fraction[OVERALL])} of {words.demand(plan.study)}"
    start = f"On the {days}, weighted, {part} is lost."
    if plan.every_day is None:
        return f"{start} The plan has not been evaluated on every day, so all its figures are estimates."
    whole, lost = plan.every_day, fmt.percent(plan.every_day.shed_fraction[OVERALL])
    return (
        f"{start} Evaluated on all {len(whole.study.risk.days):,} days, {lost} is. "
        f"The gap of {fmt.gap(plan.gap)} is for the {days}: on every day, other investments may do "
        f"better by more. With these, the shutoffs for every day are within {fmt.gap(whole.gap)} of the best."
    )


def _blocks(plan: Plan) -> list[Block]:
    whole = plan.every_day
    if whole is None:
        return [Text(both_figures(plan), "caution")]
    table = shed_by_group(plan)[["group", "kind", "shed_fraction"]]
    table["every_day_shed_fraction"] = table["group"].map(whole.shed_fraction)
    table["hours"] = table["group"].map(plan.hours_without_power)
    table["every_day_hours"] = table["group"].map(whole.hours_without_power)
    lost = words.lost(plan.study).lower()
    columns = [
        GROUP,
        column("Representative days", "shed_fraction", fmt.percent, lost),
        column("Every day", "every_day_shed_fraction", fmt.percent, lost),
        column("Representative days", "hours", fmt.number, "hours"),
        column("Every day", "every_day_hours", fmt.number, "hours"),
    ]
    caption = "Policies are met on the representative days. On every day, the shutoffs follow the aim alone."
    dates = whole.study.risk.days
    draw = partial(
        charts.by_day,
        days=[f"{day.day} {day:%b}" for day in dates],
        values=daily(whole)["shed_fraction"],
        unit=words.share_lost(plan.study),
        planning=[at for at, day in enumerate(dates) if day in plan.study.risk.days],
    )
    rows = without_bands(table).to_dict("records")
    return [
        Text(both_figures(plan)),
        Chart("shed_on_every_day", "Loss on every day", "The share that is cut off on each day.", draw),
        Table(
            "season",
            "Both figures, by group",
            caption * bool(plan.problem.model.policies),
            table,
            columns,
            rows,
        ),
    ]


def _days(scope: Scope) -> Table:
    days, weights = horizon_of(scope.study)
    table = pd.DataFrame({"date": [day.isoformat() for day in days], "weight": weights})
    columns = [text_column("Day", "date"), column("Stands for", "weight", fmt.compact, "days")]
    caption = (
        f"The day on which high-risk {scope.study.terms.line}s cut off the most is always kept. The days are "
        "those whose weighted danger, place by place, comes nearest to the whole season's."
    )
    return Table("representative_days", "The days that were planned on", caption, table, columns, folded=True)
