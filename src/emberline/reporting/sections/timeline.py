"""The sections on time: a schedule's answer, its years, who waits, and what any plan does to bills."""

import math
from functools import partial

import numpy as np
import pandas as pd

from emberline.model.investments import choice_names
from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.reporting import charts, findings, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Chart, Column, Facts, Row, Section, Table, Text
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.timing import timeline
from emberline.results.metrics.bills import Bills, has_bills
from emberline.results.metrics.economics import terms_of
from emberline.results.plan import Plan
from emberline.results.schedule import Schedule
from emberline.results.waiting import Relief

_OURS, _THEIRS = "This order", "The list's order"


def answer(scope: Scope) -> Section:
    schedule = scope.results.schedule
    assert schedule
    blocks: list[Block] = [Facts(timeline(schedule).items(), style="opening")]
    orders = {_OURS: Relief.of(schedule), _THEIRS: Relief.of(schedule.listed)}
    series = [
        charts.Series(name * bool(schedule.listed), relief.arrived(OVERALL), slot)
        for (name, relief), slot in zip(orders.items(), (0, None), strict=True)
        if relief and not math.isnan(relief.wait(OVERALL))
    ]
    if series:
        draw = partial(charts.by_year, series, (_axis(schedule), "Share of the relief"), percent=True)
        caption = "The relief is all the lost power that the finished work saves. Higher is sooner."
        blocks.append(Chart("relief_by_year", "How soon the relief arrives", caption, draw))
    return Section("summary", "In brief", blocks, "In brief")


def _each_year(schedule: Schedule) -> str:
    days = words.days(schedule.programme.study)
    return f"Each year is the study's {days} again, with the work that was done before that year."


def _axis(schedule: Schedule | None) -> str:
    return f"Year, where 1 is {schedule.first_year}" if schedule and schedule.first_year else "Year"


def _risk_chart(schedule: Schedule) -> Chart:
    series = [charts.Series(_OURS * bool(schedule.listed), schedule.years["risk_left"])]
    series += [charts.Series(_THEIRS, schedule.listed.years["risk_left"], None)] if schedule.listed else []
    draw = partial(charts.by_year, series, (_axis(schedule), "Share of all fire risk"), percent=True)
    return Chart("risk_by_year", "The fire risk that is left", "Lower is safer.", draw)


def year_by_year(scope: Scope) -> Section:
    schedule, blocks = scope.results.schedule, list[Block]()
    if schedule is not None:
        blocks += [_spending_chart(schedule), *_hours_chart(schedule)]
        blocks += [_risk_chart(schedule)] if all_risk(scope.study) > 0 else []
        blocks += [_bill_chart(schedule.financing, schedule)] if schedule.financing else []
        blocks += [year_table(schedule), _work_table(schedule)]
        if schedule.listed:
            own = year_table(schedule.listed)
            blocks.append(
                Table("list_years", "The list's own order", own.caption, own.frame, own.columns, folded=True)
            )
    return Section("years", "Year by year", blocks, "Years")


def _spending_chart(schedule: Schedule) -> Chart:
    years = range(1, schedule.programme.years + 1)
    spent = schedule.work.pivot_table("cost", "year", "measure", "sum").reindex(years).fillna(0)
    names = enumerate(choice_names(schedule.programme.study))
    series = [charts.Series(words.measure(name), spent[name], slot) for slot, name in names if name in spent]
    labels = [fmt.capitalised(words.years(schedule, year)) for year in years]
    draw = partial(charts.bars, labels, series, "$ million", percent=False)
    return Chart("work_by_year", "The work of each year", "What is spent on each measure.", draw)


def _hours_chart(schedule: Schedule) -> list[Block]:
    study, years = schedule.programme.study, schedule.years
    if not study.people.population.any():
        return []
    series = [charts.Series(words.label(OVERALL), years["hours_without_power"], None)]
    series += [
        charts.Series(words.label(name), years[f"hours_{name}"], slot)
        for slot, name in enumerate(findings.groups_shown(study))
    ]
    draw = partial(
        charts.by_year, series, (_axis(schedule), f"Hours over {words.days(study)}"), percent=False
    )
    caption = f"For the average {study.terms.person} of each group. {_each_year(schedule)}"
    return [Chart("hours_by_year", "Each group's hours without power", caption, draw)]


def _year_column(schedule: Schedule | None, heading: str = "Year", key: str = "year") -> Column:
    def show(row: Row) -> str:
        if pd.isna(row[key]):
            return fmt.MISSING
        return f"{int(row[key])}" + (
            f" ({words.years(schedule, int(row[key]))})" if schedule and schedule.first_year else ""
        )

    return Column(heading, show, numeric=key != "year", key=key)


def year_table(schedule: Schedule) -> Table:
    study, rows = schedule.programme.study, schedule.years
    columns = [
        _year_column(schedule),
        cols.cost_column("Spent"),
        Column.of("Length", "miles", fmt.number, "miles"),
    ]
    columns.append(Column.of(words.lost(study), "shed_fraction", partial(fmt.percent, extra=1)))
    columns += [Column.of("Risk left", "risk_left", fmt.share)] * (all_risk(study) > 0)
    if (bills := schedule.bills) is not None:
        rows = rows.join(bills.set_index("year")["monthly_bill"], on="year").fillna({"monthly_bill": 0})
        columns.append(Column.of("Added to a bill", "monthly_bill", fmt.bill, "a month"))
    if study.people.population.any():
        over = f"in {fmt.compact(schedule.programme.finished.sources.first.horizon()[1].sum())} days"
        columns.append(Column.of("Hours lost", "hours_without_power", fmt.number, over))
        for name in findings.groups_shown(study):
            columns.append(
                Column(words.label(name), partial(_hours_of, name), "hours", key=f"hours_of_{name}")
            )
    caption = f"{_each_year(schedule)} The last row has all the work in service."
    return Table("years", "The work and the outcome of each year", caption, rows, columns)


def _hours_of(name: str, row: Row) -> str:
    return fmt.number(row[f"hours_{name}"])


def _work_table(schedule: Schedule) -> Table:
    study = schedule.programme.study

    columns = [
        _year_column(schedule),
        Column("Where", partial(cols.place_of, study), numeric=False),
        Column.text("Measure", "measure", words.measure),
        Column.of("Length", "miles", fmt.tenths, "miles"),
        cols.cost_column(),
        Column.of("Done by then", "progress", fmt.part),
    ]
    caption = "A project that takes several years has a row for each."
    return Table(
        "schedule", "Every project, year by year", caption, schedule.work_by_branch, columns, folded=True
    )


def waiting(scope: Scope) -> Section:
    schedule, blocks = scope.results.schedule, list[Block]()
    if schedule and (relief := Relief.of(schedule)):
        blocks.append(_group_waits(schedule, relief))
        blocks += _place_waits(schedule, relief)
    return Section("waiting", "Who waits longest", blocks, "Waiting")


def _hours_columns() -> list[Column]:
    return [Column.of(f"Hours {when}", f"hours_{when}", fmt.number) for when in ("before", "after")]


def _group_waits(schedule: Schedule, relief: Relief) -> Table:
    table = relief.by_group()
    columns = [cols.GROUP, Column.of("Average wait", "years_of_waiting", fmt.tenths, "years")]
    if listed := Relief.of(schedule.listed):
        table["years_of_waiting_as_listed"] = listed.by_group()["years_of_waiting"]
        columns.append(Column.of("In the list's order", "years_of_waiting_as_listed", fmt.tenths, "years"))
    columns += [_year_column(schedule, "Half has come by year", "halfway_year"), *_hours_columns()]
    caption = (
        "A group's relief is all the loss that the finished work saves it. Its wait is the years until that "
        "arrives, on average: work in year 1 has a wait of 1. A dash means that the group does not clearly "
        f"gain. Hours are over the study's {words.days(schedule.programme.study)}."
    )
    rows = table.sort_values("years_of_waiting", ascending=False, kind="stable")
    return Table("waits_by_group", "Each group's wait for relief", caption, table, columns, rows)


def _place_waits(schedule: Schedule, relief: Relief) -> list[Block]:
    study, table = schedule.programme.study, relief.by_bus()
    if table.empty:
        return []
    terms, years = study.terms, np.arange(2, table["halfway_year"].max() + 1)
    people = np.bincount(table["halfway_year"], table["people"])[years]
    labels = [fmt.capitalised(words.years(schedule, year)) for year in years]
    draw = partial(charts.bars, labels, [charts.Series("", people)], terms.people.capitalize(), percent=False)
    caption = (
        f"By the year from which half of their {terms.bus}'s relief has come. Those who gain nothing are "
        "left out."
    )
    columns = [
        cols.bus_column(study),
        _year_column(schedule, "Half has come by year", "halfway_year"),
        Column.of(terms.people.capitalize(), "people", fmt.fixed),
        *_hours_columns(),
    ]
    return [
        Chart("people_by_year", f"When relief reaches how many {terms.people}", caption, draw),
        Table("waits_by_bus", f"The {terms.buses} that gain, from the last", "", table, columns, folded=True),
    ]


def bills(scope: Scope) -> Section:
    blocks = [scope.by_plan(partial(_bill_blocks, scope))] if has_bills(scope.study) and scope.funded else []
    return Section("bills", "What it does to bills", blocks)


def _bill_blocks(scope: Scope, plan: Plan) -> list[Block]:
    if not plan.cost:
        return [Text("This plan spends nothing.")]
    schedule, terms = scope.results.schedule, terms_of(plan.study)
    own = (schedule and schedule.financing) or Bills.at_once(plan)
    columns = [
        _year_column(schedule),
        Column.of("Added to a bill", "monthly_bill", fmt.bill, "a month"),
        cols.cost_column("Revenue requirement", "revenue_requirement"),
        *(cols.cost_column(words.label(key), key) for key in ("depreciation", "return_on_capital", "upkeep")),
    ]
    caption = fmt.sentences(
        "With no schedule, all is taken to be built in year 1." * (schedule is None),
        "From the year after it is spent, money is repaid evenly over its measure's life, with upkeep and a "
        f"return of {fmt.setting(terms.cost_of_capital or 0)} before tax on what is left. That is shared "
        f"equally among {fmt.compact(terms.ratepayers or 0)} ratepayers. Prices do not rise, and no savings "
        "are counted.",
    )
    table = Table("bills", "The revenue requirement of each year", caption, own.table, columns)
    return [table] if schedule else [_bill_chart(own, None), table]


def _bill_chart(own: Bills, schedule: Schedule | None) -> Chart:
    series = [charts.Series(_OURS * bool(schedule and schedule.listed), own.table["monthly_bill"])]
    if schedule and schedule.listed and (theirs := schedule.listed.bills) is not None:
        series.append(charts.Series(_THEIRS, theirs["monthly_bill"], None))
    draw = partial(charts.by_year, series, (_axis(schedule), "Dollars a month"), percent=False)
    return Chart(
        "monthly_bill",
        "What is added to a monthly bill",
        "For the average ratepayer, until the last life ends.",
        draw,
    )
