"""Hours without power for each group, and the people whom an average hides."""

from __future__ import annotations

import math
from functools import partial

from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.blocks import Block, Cell, Chart, Column, Row, Section, Table, column
from emberline.reporting.figures import charts
from emberline.reporting.opening import lived
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, of_kinds
from emberline.results.metrics.groups import LONG_OUTAGES, hours_by_group
from emberline.results.plan import Plan


def hours(scope: Scope) -> Section:
    switch = scope.by_plan(lambda plan: [_table(*lived(plan, scope.baseline))])
    return Section(
        "hours", "Hours", "Hours without power", [switch] * bool(scope.study.people.population.any())
    )


def hours_chart(plan: Plan, baseline: Plan | None) -> list[Block]:
    study, other = plan.study, None if baseline is plan else baseline
    groups = of_kinds(hours_by_group(plan, other), "overall", "protected", "index")
    if not (groups[["hours", "no_budget_hours"]] > 0).any(axis=None):
        return []
    series = [charts.Series("This plan", groups["hours"])]
    series += [charts.Series("No budget", groups["no_budget_hours"], None)] * (other is not None)
    labels = [
        words.label(row.group) + (" areas" if row.kind == "index" else "") for row in groups.itertuples()
    ]
    draw = partial(charts.bars, labels=labels, series=series, unit="Hours without power", percent=False)
    caption = f"For the average {study.terms.person} of each group, over the {words.days(study)}."
    return [Chart("hours_by_group", "Hours without power", caption, draw)]


def _table(plan: Plan, baseline: Plan | None) -> Table:
    terms, other = plan.study.terms, None if baseline is plan else baseline
    columns = [GROUP, column("This plan", "hours", fmt.number, "hours")]
    if other is not None:
        columns.append(column("No budget", "no_budget_hours", fmt.number, "hours"))
        columns.append(column("Saved", "hours_saved", fmt.number, "hours"))
    for limit in LONG_OUTAGES:
        columns.append(
            Column(f"Over {limit} hours", partial(_people, f"people_above_{limit}h"), terms.people)
        )
    caption = (
        f"The hours are averages for one {terms.person}, in all over the {words.days(plan.study)}. An "
        "average hides those who are cut off for days, so the last columns count them. Where only part of "
        f"a {terms.bus} {'was off' if plan.study.outages else 'loses power'}, its {terms.people} are "
        "taken to share that evenly; if they do not take turns, some lose more."
    )
    return Table(
        "hours_by_group", "Hours without power, by group", caption, hours_by_group(plan, other), columns
    )


def _people(key: str, row: Row) -> Cell:
    before = row[f"no_budget_{key}"]
    return Cell(fmt.fixed(row[key]), "" if math.isnan(before) else f"was {fmt.fixed(before)}")
