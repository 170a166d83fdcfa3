"""What the money buys: each line and site, whom they serve, and what a larger budget does."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import pandas as pd

from emberline.model.outages import all_risk
from emberline.model.problem import OVERALL
from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import (
    Block,
    Chart,
    Column,
    Option,
    Row,
    Section,
    Switch,
    Table,
    Text,
    grouped,
)
from emberline.reporting.findings import against_rule_of_thumb, what_is_avoidable
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.wording import network_wording, source_wording
from emberline.results.comparisons import stacked
from emberline.results.metrics import purchases
from emberline.results.metrics.days import off_by_day
from emberline.results.metrics.groups import UNATTRIBUTED, benefits_by_group, rule_of_thumb, shed_by_group
from emberline.results.plan import Plan
from emberline.study import Study

_NEGLIGIBLE_MWH = 1e-6
_MOST_SITES = 24
_NEGLIGIBLE_MW = 1e-6
_BENEFIT_BARS = {  # the column that has each one's shares, and its caption
    "dollars_per_person": ("spending_share", "Money spent on a group's own {buses}."),
    "risk_reduction_per_person": (
        "risk_reduction_share",
        "The fire risk that is taken off the {line}s there.",
    ),
}
_BUDGET_CURVES = {  # the title, unit and caption of each
    "shed_fraction": (
        "Loss",
        "Share of {demand} lost",
        "A curve that stays high is a group that the money does not reach.",
    ),
    "shed_kwh_per_person": (
        "Loss per {person}",
        "{small_unit}",
        "The loss of the average member of each group.",
    ),
    "dollars_per_person": (
        "Spending per {person}",
        "Dollars",
        "More spending near a group need not mean less loss. What falls where no one is served is left out.",
    ),
    "risk_reduction_per_person": (
        "Risk removed per {person}",
        "Units of risk",
        "The fire risk that the investments take off the {line}s, where {people} are served.",
    ),
}


def spending(scope: Scope) -> Section:
    switch = scope.by_plan(partial(_spending_blocks, scope))
    return Section("spending", "What the money buys", [switch])


def _spending_blocks(scope: Scope, plan: Plan) -> list[Block]:
    study, tables = plan.study, investment_tables(plan, scope.baseline)
    rule = _rule_of_thumb(plan, scope.baseline)
    if not tables:
        nothing = "builds nothing" if study.sites else f"buries no {study.terms.line}s"
        return [Text(fmt.sentences(f"This plan {nothing}.", what_is_avoidable(plan))), *rule]
    benefits = benefits_by_group(plan)
    return [
        Text(what_is_avoidable(plan)),
        *tables,
        *_benefit_charts(study, benefits),
        _benefit_table(study, benefits),
        *rule,
    ]


def _benefit_charts(study: Study, benefits: pd.DataFrame) -> Iterator[Chart]:
    groups = cols.of_kinds(benefits, "overall", "protected", "other", "index")
    for key, (share, caption) in _BENEFIT_BARS.items():
        if benefits[share].notna().any():
            title, unit, _ = (words.worded(study, text) for text in _BUDGET_CURVES[key])
            unattributed = cols.of_kinds(benefits, UNATTRIBUTED)[share].sum()
            if unattributed >= 5e-4:
                caption += f" The {fmt.share(unattributed)} that falls where no one is served is left out."
            series = [charts.Series("", groups[key])]
            draw = partial(charts.bars, words.labels(groups["group"]), series, unit, percent=False)
            yield Chart(key, title, words.worded(study, caption), draw)


def _benefit_table(study: Study, benefits: pd.DataFrame) -> Table:
    has_risk, has_budget = benefits["risk_reduction"].any(), bool(benefits["budget_share"].any())
    columns = [
        cols.GROUP,
        Column.of(f"Share of {study.terms.people}", "people_share", fmt.share),
        Column.of("Share of spending", "spending_share", fmt.share),
        *[Column.of("Share of budget", "budget_share", fmt.share)] * has_budget,
        *([Column.of("Share of risk removed", "risk_reduction_share", fmt.share)] if has_risk else []),
        cols.cost_column("Spending", "spending"),
        Column.of(f"Per {study.terms.person}", "dollars_per_person", fmt.number, "dollars"),
    ]
    network = network_wording(study)
    text = fmt.sentences(
        network.cost_sharing,
        "A site's cost goes to the {people} of its {bus}." * bool(study.sites),
        "What falls where no one is served is unattributed, and is left out of the figures per {person}.",
        "Groups overlap.",
        network.distant_benefit,
    )
    caption = words.worded(study, text)
    return Table("benefits_by_group", "Spending and risk reduction by group", caption, benefits, columns)


def _rule_of_thumb(plan: Plan, baseline: Plan | None) -> list[Block]:
    budget = plan.problem.budgeted_as(plan.investments).budget
    if plan.problem.kept is not None or not (budget or source_wording(plan.study).rule_without_budget):
        return []
    rule = plan.explanation.rule_of_thumb if plan.explanation else None
    if rule is None:
        return [Text("There is no comparison with a rule of thumb for this plan.", "absent")]
    table = rule_of_thumb(plan)
    columns = [
        cols.GROUP,
        Column.of("Lost under the rule of thumb", "rule_shed_fraction", fmt.percent),
        Column.of("Lost under this plan", "shed_fraction", fmt.percent),
        cols.shed_column(plan.study, "Saved by this plan", "saved_mwh"),
    ]
    caption = against_rule_of_thumb(plan, baseline)
    if rule.underground:
        buried = words.lines(plan.study, len(rule.underground))
        caption += f" The rule buries {buried} for {fmt.money(rule.cost)}."
    rows = cols.without_bands(table)
    return [Table("rule_of_thumb", "Against a rule of thumb", caption, table, columns, rows)]


def investment_tables(plan: Plan, baseline: Plan | None) -> list[Table]:
    lines = [_line_table(plan, baseline)] if plan.investments.treated.any() else []
    return lines + ([_site_table(plan)] if plan.investments.units.any() else [])


def _line_table(plan: Plan, baseline: Plan | None) -> Table:
    study, noun = plan.study, plan.study.terms.line
    lines = purchases.treated_lines(plan) if study.measures else purchases.buried_lines(plan)
    columns = [
        Column(noun.capitalize(), lambda row: cols.line_name(study, row, _remark(plan, row)), numeric=False),
        *([Column.text("Measure", "measure", words.measure)] if study.measures else []),
        *([Column.of("Part", "part", fmt.part, "of miles")] if "part" in lines else []),
        Column.of("Length", "miles", fmt.tenths, "miles"),
        cols.cost_column(),
    ]
    if _has_high_days(study):
        columns.append(Column.of("High-risk days", "high_risk_days", str))
    if baseline is not None:
        lines["days_off_with_no_budget"] = off_by_day(baseline).sum(axis=0)[lines["branch"] - 1]
        without = f"with {words.baseline_title(plan.problem).lower()}"
        columns.append(Column.of("Days off", "days_off_with_no_budget", str, without))
    if all_risk(study) > 0:
        columns.append(Column.of("Risk removed", "risk_reduction", fmt.compact))
        if plan.problem.sources.first.plans_shutoffs:  # otherwise the two are the same
            columns.append(Column.of("Live risk that returns", "returning_risk", fmt.compact))
    if plan.explanation is not None:
        returning = purchases.returning_by_group(plan, study.people.groups) if study.people.groups else {}
        lines = lines.assign(**{f"returning_shed_mwh_{name}": shed for name, shed in returning.items()})
        columns += _worth_columns(study, lines)
    kind = words.buried_or_treated(study)
    title = f"The {words.lines(study, lines['branch'].nunique(), kind)}"
    return Table(f"{kind}_lines", title, _line_caption(plan), _by_worth(lines), columns)


def _has_high_days(study: Study) -> bool:
    return bool((study.risk.values >= source_wording(study).high_risk).any())


def _remark(plan: Plan, row: Row) -> str:
    """A line that removes live risk is of some use, even if it saves no power."""
    if plan.explanation is None or not row["returning_shed_mwh"] <= _NEGLIGIBLE_MWH:
        return ""
    power = "adds to the loss" if row["returning_shed_mwh"] < -_NEGLIGIBLE_MWH else "saves no power"
    if row["returning_risk"] > 0:
        return f"removes risk, but {power}"
    if row["useless"]:
        return power + " and removes no live risk" * (all_risk(plan.study) > 0)
    return "bought for other days" if "topped_up_to" in plan.provenance else ""


def _line_caption(plan: Plan) -> str:
    study, noun = plan.study, plan.study.terms.line
    left = "untreated" if study.measures else "above ground"
    sentences = [f"On a high-risk day a {noun} that is {left} must be switched off."] * _has_high_days(study)
    if plan.problem.counts_risk and plan.problem.kept is None:
        sentences.append("This model counts risk too, so it may buy a measure that saves no power.")
    if plan.parts:
        sentences.append(f"A {noun} has a row for each measure, with the miles that take it.")
    if plan.explanation is None:
        return " ".join([*sentences, f"The loss that returns without each {noun} was not worked out."])
    source = source_wording(study)
    undone = "that one row's work is not done" if plan.parts else f"that one {noun} is left {left}"
    return fmt.sentences(
        *sentences,
        f"The last columns give the loss that returns, in all and by group, if {undone}"
        + source.other_switching,
        words.worded(study, network_wording(study).dependence),
        source.infeasible_note,
        f"A {noun}'s value for money is counted from what returns." if study.economics else "",
    )


def _site_table(plan: Plan) -> Table:
    study, built = plan.study, purchases.built_sites(plan)
    columns = [
        cols.bus_column(study),
        Column.text("Measure", "measure", words.label),
        Column.of("Units", "units", fmt.fixed),
        Column.of("Power", "mw", fmt.compact, "MW"),
        cols.cost_column(),
    ]
    if built["storage_mwh"].any():
        storage = Column.of("Storage", "storage_mwh", lambda mwh: fmt.compact(mwh) if mwh else "", "MWh")
        columns.insert(-1, storage)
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
        columns.append(cols.RATIO)
    elif "break_even" in table:
        unit = f"a {study.terms.one_unit}"
        columns.append(Column.of("Break-even value", "break_even", fmt.dollars, unit))
    columns.append(cols.shed_column(study, "Loss that returns", "returning_shed_mwh"))
    for name in study.people.groups:
        columns.append(Column.of(words.label(name), f"returning_shed_mwh_{name}", fmt.number, "of that"))
    return columns


def _by_worth(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["returning_shed_mwh", "cost"], ascending=False, ignore_index=True)


def sites(scope: Scope) -> Section:
    built = any(plan.investments.units.any() for plan in scope.plans)
    return Section("sites", "A site through its worst days", [scope.by_plan(_site_blocks)] * built)


def _site_blocks(plan: Plan) -> list[Block]:
    if not plan.investments.units.any():
        return [Text("This plan builds no local supply.")]
    if plan.site_output is None:
        return [Text("What this plan's sites do was not saved with it.", "absent")]
    built = purchases.built_sites(plan)
    worth = built.groupby("bus")[["returning_shed_mwh", "cost"]].sum()
    ids = worth.sort_values(["returning_shed_mwh", "cost"], ascending=False, kind="stable").index
    options = [_site(plan, built[built["bus"] == bus]) for bus in ids[:_MOST_SITES]]
    cut = Text(f"The menu has the {_MOST_SITES} of the {len(ids):,} sites that save the most.", "absent")
    return [Switch("site", options), *[cut] * (len(ids) > _MOST_SITES)]


def _site(plan: Plan, built: pd.DataFrame) -> Option:
    study, bus, name = plan.study, int(built["bus"].iloc[0]), built["name"].iloc[0]
    table = purchases.site_periods(plan, plan.no_budget, study.grid.buses.id.tolist().index(bus))
    flows = {
        "Generator": table["generator_mw"],
        "Solar": table["solar_mw"],
        "Battery": table["battery_mw"],
        "From the grid": table["grid_mw"].clip(lower=0),
        "Lost": table["shed_mw"],
        "Charging": -table["charge_mw"],
        "To the grid": table["grid_mw"].clip(upper=0),
    }
    flows = {key: mw for key, mw in flows.items() if key == "Lost" or mw.abs().max() > _NEGLIGIBLE_MW}
    dates = table["time"].str[:10]
    days = [date.fromisoformat(day) for day in dates]
    clock = {"days": [f"{day.day} {day:%b}" for day in days], "hours": table["hours"]}
    energy = pd.DataFrame({"Load": table["load_mw"], **flows}).abs().mul(table["hours"], axis=0)
    energy = energy.groupby(dates.rename("date")).sum()
    title = words.numbered(study, name, study.terms.bus, bus)
    units = fmt.listed(f"{words.power(row.mw)} of \u201c{row.measure}\u201d" for row in built.itertuples())
    said = (
        f"{title} has {units}. Over its worst run ({fmt.span(sorted(set(days)))}) it loses "
        f"{words.shed(study, energy['Lost'].sum())} of the {words.shed(study, energy['Load'].sum())} that it "
        "asks for. This is one way to run the site, and others may lose as little."
    )
    reading = "Above zero is where the power comes from. Any beyond the load goes where it shows below zero."
    draw = partial(charts.supply, **clock, flows=flows, load=table["load_mw"])
    blocks: list[Block] = [Text(said), Chart("site_supply", f"Load and supply at {name}", reading, draw)]
    if full := built["storage_mwh"].sum():
        stored = [table["stored_before_mwh"].iloc[0], *table["stored_after_mwh"]]
        draw = partial(charts.charge, **clock, stored=stored, full=full)
        reading = "A battery is full when a run of days starts, as shutoffs are announced, and may end empty."
        blocks.append(Chart("site_charge", f"Charge at {name}", reading, draw))
    columns = [Column.text("Day", "date"), *(Column.of(key, key, fmt.number, "MWh") for key in energy)]
    rows, caption = energy.reset_index(), "The CSV file has each period."
    blocks.append(Table("site_periods", f"{name}, day by day", caption, table, columns, rows, folded=True))
    return Option(str(bus), {"site": network_wording(study).site_tag(name, bus)}, blocks, title)


def budgets(scope: Scope) -> Section:
    models = scope.swept_models
    blocks: list[Block] = []
    if models:
        otherwise = "Choose a model that has plans at several budgets."
        blocks.append(scope.by_model(partial(_budget_curves, scope), otherwise))
    if len(models) > 1:
        chart = partial(_under_each_model, scope)
        caption = "Lower is better for this group."
        blocks += scope.by_group(lambda name: [chart("budget_by_model", name, caption)])
        blocks.append(chart("budget_overall", OVERALL, "What the same plans do to the total."))
    if models and scope.baseline:
        blocks.append(Text(f"Every curve starts from the {words.plan_name(scope.baseline)} plan.", "absent"))
    return Section("budgets", "What a larger budget does", blocks)


def _per_person(plan: Plan) -> pd.DataFrame:
    keys = ["group", "kind"]
    benefits = benefits_by_group(plan)[[*keys, "dollars_per_person", "risk_reduction_per_person"]]
    return shed_by_group(plan)[[*keys, "shed_fraction", "shed_kwh_per_person"]].merge(benefits, on=keys)


def _budget_curves(scope: Scope, model: str) -> list[Block]:
    plans, name = scope.of_model(model), words.model_name(model)
    table = stacked(plans, _per_person).drop(columns="model")
    study = plans[0].study
    person, has_risk = study.terms.person, all_risk(study) > 0
    groups, bands = cols.of_kinds(table, "overall", "protected"), cols.by_income(table, study)
    blocks: list[Block] = []
    for key, texts in _BUDGET_CURVES.items():
        if key == "risk_reduction_per_person" and not has_risk:
            continue
        title, unit, caption = (words.worded(study, text) for text in texts)
        series, percent = _group_series(groups, key), key == "shed_fraction"
        chart = cols.against_budget(f"budget_{key}", f"{title}, {name}", caption, series, unit, percent)
        blocks.append(chart)
    if study.people.income_bands:
        title, caption = f"Loss by income, {name}", "By the median household income of each census tract."
        series = _group_series(bands, "shed_fraction")
        blocks.append(cols.against_budget("budget_income", title, caption, series, words.share_lost(study)))
    columns = [
        cols.GROUP,
        Column.of("Budget", "budget", fmt.compact, "$ million"),
        cols.lost_column(study),
        Column.of(f"Lost per {person}", "shed_kwh_per_person", fmt.number, study.terms.small_unit),
        Column.of(f"Spent per {person}", "dollars_per_person", fmt.number, "dollars"),
        *[Column.of(f"Risk removed per {person}", "risk_reduction_per_person", fmt.compact)] * has_risk,
    ]
    rows = [row for group in grouped(table, "group") for row in group["parts"]]
    title = f"The figures behind these charts, {name}"
    return [*blocks, Table("by_budget", title, "", table, columns, rows, folded=True)]


def _group_series(table: pd.DataFrame, key: str) -> list[charts.Series]:
    return [
        charts.Series(words.label(name), part[key], slot - 1 if slot else None, part["budget"])
        for slot, (name, part) in enumerate(table.groupby("group", sort=False))
    ]


def _under_each_model(scope: Scope, name: str, group: str, caption: str) -> Chart:
    series = []
    for slot, model in enumerate(scope.swept_models):
        plans = scope.of_model(model)
        losses = [plan.shed_fraction[group] for plan in plans]
        series.append(
            charts.Series(words.model_name(model), losses, slot, [plan.problem.budget for plan in plans])
        )
    title = f"{words.label(group)}: loss under each model"
    return cols.against_budget(name, title, caption, series, words.share_lost(scope.study))
