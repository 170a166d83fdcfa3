"""The sections that sum a plan up: the first screen, its hours without power, and its value for money."""

import math
from dataclasses import asdict
from functools import partial

import pandas as pd

from emberline.model.objectives import NetBenefit
from emberline.model.problem import OVERALL
from emberline.reporting import charts, findings, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import (
    Block,
    Cell,
    Chart,
    Column,
    Facts,
    Headlines,
    Option,
    Row,
    Section,
    Switch,
    Table,
    Text,
    grouped,
)
from emberline.reporting.scope import Scope, plan_key
from emberline.reporting.sections.columns import GROUP, against_budget, of_kinds, shed_column
from emberline.reporting.sections.comparison import frontier_verdict, mix_against_each
from emberline.reporting.sections.validation import how_it_holds_up, on_these_days
from emberline.reporting.wording import source_wording
from emberline.results.comparisons import (
    best_budgets,
    net_benefit,
    proof_of,
    risk_left,
    shed_by_record,
    worst_off,
)
from emberline.results.metrics.economics import appraise, has_values, sensitivity, terms_of
from emberline.results.metrics.groups import LONG_OUTAGES, hours_by_group
from emberline.results.metrics.purchases import built_sites
from emberline.results.plan import Plan
from emberline.study import Measure, Site, Study


def summary(scope: Scope) -> Section:
    if not scope.plans:
        return Section("summary", "In brief", "In brief", [Text("None of the runs gave a plan.", "caution")])
    options = list(scope.by_plan(partial(first_screen, scope)).options)
    for run in scope.results.missing:
        text = f"There is no plan for {words.run_title(run)}. {words.why_no_plan(run)}"
        options.append(Option(plan_key(run), {}, [Text(text, "caution")]))
    blocks: list[Block] = [Switch("plan", options)]
    if scope.results.missing:
        runs = fmt.counted(len(scope.results.missing), "run")
        blocks.append(Text(f"{runs} gave no plan. The table of all runs, near the end, says why.", "absent"))
    return Section("summary", "In brief", "In brief", blocks)


def first_screen(scope: Scope, plan: Plan) -> list[Block]:
    season, baseline = findings.on_every_day(plan, scope.baseline)
    said = {
        "What to build" if plan.problem.kept is None else "What is built": findings.what_to_build(plan),
        "Who gains" if plan.cost else "What is lost": fmt.sentences(
            findings.who_gains(season, baseline), findings.what_each_record_loses(season, baseline)
        ),
        "Who is still worst off": findings.who_is_left(season),
        "The fire risk that is left": fmt.sentences(
            findings.what_risk_is_left(season, baseline),
            findings.how_the_ceiling_is_met(plan, scope.baseline),
        ),
        "Is it worth it?": findings.what_it_is_worth(season, baseline),
        "How sure this is": findings.how_sure_in_brief(plan),
    }
    return [Facts(said.items(), style="opening"), *_hours_chart(season, baseline)]


def in_detail(scope: Scope) -> Section:
    return Section("findings", "Findings", "The findings", [scope.by_plan(partial(plan_in_detail, scope))])


def plan_in_detail(scope: Scope, plan: Plan) -> list[Block]:
    results = scope.results
    said = {
        "What is lost" if plan.budget == 0 else "What it saves": findings.what_it_saves(plan, scope.baseline),
        "Who loses most power": findings.who_is_worst_off(plan),
        "Why": findings.why_power_is_lost(plan),
        "What is left out": findings.what_is_unmatched(plan.study),
        "What could be avoided": findings.what_is_avoidable(plan),
        "Against a rule of thumb": findings.against_rule_of_thumb(plan, scope.baseline),
        "Against each measure alone": mix_against_each(plan),
    }
    if results.kind == "frontier":
        said.update([frontier_verdict(results)])
    elif plan is not scope.baseline and not results.is_comparison:
        same_budget = [each for each in scope.funded if each.budget == plan.budget]
        said["Across the models"] = findings.across_models(same_budget)
        if results.planning is not None:
            said["On other days"] = how_it_holds_up(results.planning, plan, scope.baseline)
    said["The proof"] = findings.how_sure(plan)
    return [
        *on_these_days(plan),
        Text(f"{words.plan_name(plan)}: {words.model_description(plan.problem)}"),
        _headlines(plan, scope.baseline),
        Facts(said.items(), style="findings"),
    ]


def _headlines(plan: Plan, baseline: Plan | None) -> Headlines:
    study, bought = plan.study, plan.investments
    miles = float(bought.miles(study).sum())
    other = None if baseline is plan else baseline
    lost, without = words.shed(study, plan.shed_mwh), words.no_budget(plan.problem)
    if other is not None:
        lost = f"{fmt.percent(other.shed_fraction[OVERALL])} {without}"
    heading = f"{words.lines_heading(study)} {words.buried_or_treated(study)}"
    heading += ", at least in part" * bool(plan.parts)
    size = f"{fmt.compact(miles)} miles, {fmt.money(bought.costs(study).sum())}"
    items = [(heading, f"{bought.treated.sum():,}", size)]
    if study.sites:
        built = built_sites(plan)
        size = f"{words.power(built['mw'].sum())}, {fmt.money(built['cost'].sum())}"
        items.append(("Sites built", f"{built['bus'].nunique():,}", size))
    items.append((words.lost(study), fmt.percent(plan.shed_fraction[OVERALL]), lost))
    if not math.isnan(live := risk_left(plan)[1]):
        beside = "of all the fire risk" if other is None else f"{fmt.share(risk_left(other)[1])} {without}"
        items.append(("Live risk", fmt.share(live), beside))
    if (worst := worst_off(plan)) and findings.sheds(plan):
        names = fmt.listed(words.labels(worst))
        items.append(("Worst-off group", fmt.percent(plan.shed_fraction[worst[0]]), names))
    if not findings.has_no_choice(plan):
        items.append(("Proven gap", words.gap(proof_of(plan)), "at most, on its own aim"))
    return Headlines(items)


def hours(scope: Scope) -> Section:
    switch = scope.by_plan(lambda plan: [hours_table(*findings.on_every_day(plan, scope.baseline))])
    blocks = [switch] if scope.study.people.population.any() else []
    if any(plan.shed_by_record for plan in scope.plans[:1]):
        blocks.append(scope.by_plan(lambda plan: [_record_table(plan, scope.baseline)]))
    return Section("hours", "Hours", "Hours without power", blocks)


def _record_table(plan: Plan, baseline: Plan | None) -> Table:
    study, other = plan.study, None if baseline is plan else baseline
    columns = [Column.text("Record", "record", words.label), shed_column(study, "This plan")]
    if other is not None:
        columns.append(shed_column(study, words.baseline_title(plan.problem), "no_budget_shed_mwh"))
        columns.append(shed_column(study, "Saved", "saved_mwh"))
    table = shed_by_record(plan, other)
    caption = f"The records add up to all that is lost over the {words.days(study)}."
    caption += " A saving below zero means that the plan adds to those outages." * any(table["saved_mwh"] < 0)
    return Table("shed_by_record", "The loss from each record of outages", caption, table, columns)


def _hours_chart(plan: Plan, baseline: Plan | None) -> list[Block]:
    study, other = plan.study, None if baseline is plan else baseline
    groups = of_kinds(hours_by_group(plan, other), "overall", "protected", "index")
    if not (groups[["hours", "no_budget_hours"]] > 0).any(axis=None):
        return []
    series = [charts.Series("This plan", groups["hours"])]
    if other is not None:
        series.append(charts.Series(words.baseline_title(plan.problem), groups["no_budget_hours"], None))
    labels = [
        words.label(row.group) + (" areas" if row.kind == "index" else "") for row in groups.itertuples()
    ]
    draw = partial(charts.bars, labels, series, unit="Hours without power", percent=False)
    caption = f"For the average {study.terms.person} of each group, over the {words.days(study)}."
    return [Chart("hours_by_group", "Hours without power", caption, draw)]


def hours_table(plan: Plan, baseline: Plan | None) -> Table:
    terms, other = plan.study.terms, None if baseline is plan else baseline
    columns = [GROUP, Column.of("This plan", "hours", fmt.number, "hours")]
    if other is not None:
        columns.append(Column.of(words.baseline_title(plan.problem), "no_budget_hours", fmt.number, "hours"))
        columns.append(Column.of("Saved", "hours_saved", fmt.number, "hours"))
    for limit in LONG_OUTAGES:
        key = f"people_above_{limit}h"
        columns.append(Column(f"Over {limit} hours", partial(_long_outage_cell, key), terms.people, key=key))
    caption = (
        f"The hours are averages for one {terms.person}, in all over the {words.days(plan.study)}. An "
        "average hides those who are cut off for days, so the last columns count them. Where only part of "
        f"a {terms.bus} {source_wording(plan.study).partly_off}, its {terms.people} are "
        "taken to share that evenly; if they do not take turns, some lose more."
    )
    table = hours_by_group(plan, other)
    return Table("hours_by_group", "Hours without power, by group", caption, table, columns)


def _long_outage_cell(key: str, row: Row) -> Cell:
    before = row[f"no_budget_{key}"]
    return Cell(fmt.fixed(row[key]), "" if math.isnan(before) else f"was {fmt.fixed(before)}")


def value(scope: Scope) -> Section:
    blocks: list[Block] = []
    if scope.study.economics is not None and scope.funded:
        blocks = [scope.by_plan(lambda plan: _value_blocks(*findings.on_every_day(plan, scope.baseline)))]
        if has_values(scope.study.economics) and scope.swept_models and scope.baseline:
            blocks.append(scope.by_model(partial(_net_benefits, scope)))
        blocks.append(Text(_economic_assumptions(scope.study), "absent"))
    return Section("value", "Value", "Is it worth the money?", blocks)


def _economic_assumptions(study: Study) -> str:
    terms, unit = terms_of(study), study.terms.one_unit
    values = []
    if terms.value_of_shed is not None:
        values.append(f"lost power at {fmt.dollars(terms.value_of_shed)} a {unit}")
    if terms.value_of_risk is not None:
        values.append(f"a unit of risk at ${fmt.compact(terms.value_of_risk)}")
    measures: list[Measure | Site] = [*study.measures, *study.sites]
    differ = any(each.life_years or each.upkeep is not None for each in measures)
    own = " Some measures have their own life or upkeep." if differ else ""
    valued = f"It values {fmt.listed(values)}." if values else "It gives no value, and none is assumed."
    return (
        f"The study assumes that its horizon stands for {fmt.years(terms.horizon_years)}, a discount rate of "
        f"{fmt.setting(terms.discount_rate)}, a life of {fmt.compact(terms.life_years)} years, and upkeep of "
        f"{fmt.setting(terms.upkeep)} of the cost each year.{own} {valued}"
        + (" Fire risk has no value in these figures." if terms.value_of_risk is None else "")
    )


def _value_blocks(plan: Plan, baseline: Plan | None) -> list[Block]:
    if plan.cost == 0:
        return [Text("This plan spends nothing.")]
    if baseline is None:
        return [Text(findings.what_it_is_worth(plan, None))]
    figures, unit = appraise(plan, baseline), plan.study.terms.one_unit
    saved = f"{words.shed(plan.study, figures.yearly_shed_removed)} saved a year"
    items = [("Yearly cost", fmt.short_money(figures.yearly_cost), f"for {fmt.money(plan.cost)} now")]
    if not math.isnan(figures.yearly_benefit):
        verdict = "the benefit covers the cost" if figures.ratio >= 1 else "the benefit is less than the cost"
        items.append(("Yearly benefit", fmt.short_money(figures.yearly_benefit), "at the study's values"))
        items.append(("Benefit-cost ratio", fmt.ratio(figures.ratio), verdict))
        items.append(("Net benefit", fmt.short_money(figures.net_benefit), "a year"))
    items.append(("Break-even value", fmt.dollars(figures.break_even), f"a {unit}, with {saved}"))
    blocks: list[Block] = [Headlines(items)]
    if unpaid := findings.unpaid_projects(plan):
        blocks.append(Text(unpaid))
    if figures.yearly_risk_removed < 0:
        is_priced = bool(terms_of(plan.study).value_of_risk)
        counted = "That counts against it." if is_priced else "That is not priced here."
        more = fmt.compact(-figures.yearly_risk_removed)
        cap = ", within the cap" * math.isfinite(plan.study.risk.cap)
        blocks.append(Text(f"The plan leaves {more} more units of fire risk live each year{cap}. {counted}"))
    return [*blocks, _sensitivity(plan, baseline)]


def _sensitivity(plan: Plan, baseline: Plan) -> Table:
    table, terms = sensitivity(plan, baseline), terms_of(plan.study)
    unit = plan.study.terms.one_unit
    rows = grouped(table.sort_values("discount_rate", kind="stable"), "discount_rate")

    def rate(row: Row) -> Cell:
        own = row["discount_rate"] == terms.discount_rate
        return Cell(fmt.setting(row["discount_rate"]), "the study's" if own else "")

    columns = [
        Column("Discount rate", rate, numeric=False),
        Column.of("Yearly cost", "yearly_cost", fmt.number, "$ million"),
        Column.of("Break-even value", "break_even", fmt.dollars, f"a {unit}"),
    ]
    caption = (
        "The plan stays as it is. It pays wherever the value of lost power is above the break-even value."
    )
    for at, worth in enumerate(table["value_of_shed"].dropna().unique()):
        own = ", the study's" if worth == terms.value_of_shed else ""
        columns.append(Column(f"Ratio at {fmt.dollars(worth)}", _ratio_cell, f"a {unit}{own}").for_part(at))
    return Table("sensitivity", "How the verdict moves", caption, table, columns, rows)


def _ratio_cell(row: Row) -> Cell:
    return Cell(fmt.ratio(row["ratio"]), "pays" if row["ratio"] >= 1 else "")


def best_budget(plans: list[Plan]) -> str:
    """`plans` are one model's, and each has a budget."""
    name = words.plan_name(plans[-1])
    if not (best := best_budgets(plans)):
        return f"No budget of {name} here brings more than it costs, at the study's values."
    budget, net = best[0].problem.budget, net_benefit(best[0].every_day or best[0]) or 0.0
    edge = " A larger one might bring more." * (budget == max(plan.problem.budget for plan in plans))
    if isinstance(best[0].problem.model.objective, NetBenefit):
        edge = f" That plan spends {fmt.money(best[0].cost)}."
    return (
        f"Of the budgets solved for {name}, {fmt.money(budget)} has the most net benefit: "
        f"{fmt.money(net)} a year.{edge}"
    )


def _net_benefits(scope: Scope, model: str) -> list[Block]:
    plans = scope.of_model(model)
    best, name = best_budgets(plans), words.model_name(model)
    table = pd.DataFrame(asdict(appraise(*findings.on_every_day(plan, scope.baseline))) for plan in plans)
    table.insert(0, "budget", [plan.budget for plan in plans])
    table["most_net_benefit"] = [plan in best for plan in plans]

    def budget(row: Row) -> Cell:
        return Cell(fmt.money(row["budget"]), "most net benefit" if row["most_net_benefit"] else "")

    columns = [
        Column("Budget", budget, numeric=False),
        Column.of("Yearly cost", "yearly_cost", fmt.number, "$ million"),
        Column.of("Yearly benefit", "yearly_benefit", fmt.number, "$ million"),
        Column.of("Net benefit", "net_benefit", fmt.number, "$ million a year"),
        Column.of("Ratio", "ratio", fmt.ratio),
    ]
    series = [
        charts.Series("Benefit", table["yearly_benefit"], 0, table["budget"]),
        charts.Series("Cost", table["yearly_cost"], None, table["budget"]),
    ]
    reading, unit = "The net benefit is the height of the benefit above the cost.", "$ million a year"
    return [
        Table("net_benefit", f"Net benefit by budget, {name}", best_budget(plans), table, columns),
        against_budget("net_benefit", f"Benefit and cost, {name}", reading, series, unit, percent=False),
    ]
