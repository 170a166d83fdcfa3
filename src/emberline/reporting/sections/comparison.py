"""Plans side by side: the models at one budget, each measure alone, and the points of a frontier."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from emberline.model.investments import choice_names
from emberline.model.objectives import NetBenefit
from emberline.model.problem import OVERALL
from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Cell, Chart, Column, Row, Section, Table, Text, grouped
from emberline.reporting.findings import across_models, change_in_total, sheds, what_useless_lines_spare
from emberline.reporting.scope import Scope
from emberline.reporting.sections import columns as cols
from emberline.reporting.wording import network_wording
from emberline.results import comparisons
from emberline.results.metrics.groups import NO_SHED, unfair_above
from emberline.results.plan import Plan
from emberline.results.runs import Results
from emberline.study import Study

_VERDICTS = {
    comparisons.PROVEN: "Yes, proven",
    comparisons.THESE_PLANS: "For these two plans",
    comparisons.WITHIN_GAPS: "None shown",
}
_CHOICES = {comparisons.MIX: "The mix", comparisons.NOTHING: "Nothing built"}


def comparison(scope: Scope) -> Section:
    if scope.results.is_comparison:  # its plans do not share a budget
        return Section("models", "", [])
    several = len({plan.model for plan in scope.funded}) > 1

    def blocks(plans: list[Plan]) -> list[Block]:
        runs = [run for run in scope.results.missing if run.budget == plans[0].budget]
        names = "; ".join(
            f"{words.model_name(run.model)}, {words.status(run.status).lower()}" for run in runs
        )
        absent = [Text(f"Left out, with no plan at this budget: {names}.", "absent")] if runs else []
        beside = _side_by_side(scope, plans) if several else []
        said = [] if scope.results.kind == "frontier" else [Text(across_models(plans))]
        return [*said, *absent, *beside, _price_table(scope, plans)]

    switch = scope.by_budget(blocks, "Choose a model and a budget that have a plan with money to spend.")
    shown = [switch] if switch.options else []
    if several:
        return Section("models", "The models side by side", shown)
    return Section("models", "Avoidable loss and useless spending", shown)


def _side_by_side(scope: Scope, plans: list[Plan]) -> list[Block]:
    budget, first = plans[0].problem.budget, [scope.baseline] if scope.baseline else []
    marked = partial(_marked, scope.baseline, plans)
    groups = cols.of_kinds(comparisons.stacked([*first, *plans], marked), "overall", "protected", "other")
    at = words.at_budget(plans[0].budget)
    losses = (
        "Read down a column to see what each model does for one group. A difference smaller than "
        f"{network_wording(scope.study).margins} means nothing."
    )
    if groups["harmed"].any():
        losses += f" {cols.FLAG} marks a loss that is more than with nothing built."
    ratios = "A group's loss over everyone's."
    if groups["left_behind"].any():
        ratios += (
            f" {cols.FLAG} marks a model's worst-off protected group where its ratio is above "
            f"{unfair_above(budget):g} and another model here at least halves its loss."
        )
    shared = groups[groups["kind"] != "overall"]
    drawn = _fairness_charts(plans, cols.of_kinds(groups, "protected"), at) if any(map(sheds, plans)) else []
    lost = _wide(scope, groups, "shed_fraction", cols.loss_cell)
    unfairness = _wide(scope, shared, "unfairness_ratio", cols.ratio_cell)
    return [
        Table("shed_by_model", f"{words.share_lost(scope.study)} {at}", losses, *lost),
        *drawn,
        Table("unfairness_by_model", f"Unfairness ratios {at}", ratios, *unfairness),
    ]


def _marked(baseline: Plan | None, plans: list[Plan], plan: Plan) -> pd.DataFrame:
    """`marked_groups`, but a group counts as left behind only if another model at least halves its loss."""

    def has_remedy(name: str) -> bool:
        halving = (each for each in plans if each.shed_fraction[name] <= plan.shed_fraction[name] / 2)
        return any(comparisons.clearly_less(each, plan, name) for each in halving)

    table = cols.marked_groups(plan, baseline)
    return table.assign(left_behind=table["left_behind"] & table["group"].map(has_remedy))


def _wide(
    scope: Scope, groups: pd.DataFrame, key: str, cell: Callable[[Row], Cell]
) -> tuple[pd.DataFrame, list[Column], Sequence[Row]]:
    """A table's frame, columns and rows, with a row per model and a column per group."""
    names = enumerate(words.labels(groups["group"].unique()))
    columns = [cols.model_column(scope), *(Column(name, cell).for_part(at) for at, name in names)]
    return groups[["model", "budget", "group", key]].reset_index(drop=True), columns, grouped(groups, "model")


def _fairness_charts(plans: list[Plan], protected: pd.DataFrame, at: str) -> list[Block]:
    if protected.empty:
        return []
    models, runs = [*map(words.model_name, protected["model"].unique())], comparisons.run_summary(plans)
    limit = unfair_above(plans[0].problem.budget)
    by_group = enumerate(protected.groupby("group", sort=False)["unfairness_ratio"])
    series = [charts.Series(words.label(name), ratios, slot) for slot, (name, ratios) in by_group]
    dots = partial(charts.dots, models, series, "Unfairness ratio", limit)
    pairs = [
        charts.Series("Worst-off protected group", runs["worst_group_shed_fraction"], 0),
        charts.Series("Everyone", runs["total_shed_fraction"], None),
    ]
    bars = partial(charts.bars, [*map(words.plan_name, plans)], pairs, words.share_lost(plans[0].study))
    reading = "A mark to the right of 1 is a group hit harder than average."
    if protected["budget"].iloc[0] == 0 and unfair_above(0) != limit:
        reading += f" The {models[0]} plan is flagged only above {unfair_above(0):g}."
    lengths = "Shorter bars are better. Bars of like length are fairer."
    return [
        Chart("shed_by_model", f"The worst-off group {at}", lengths, bars),
        Chart("unfairness_by_model", f"Unfairness {at}", reading, dots),
    ]


def _price_table(scope: Scope, plans: list[Plan]) -> Table:
    prices, reference = comparisons.policy_prices(plans), comparisons.least_shed_plan(plans, plans[0].budget)
    study = scope.study
    columns = [cols.model_column(scope), cols.shed_column(study, "Lost in all"), *cols.risk_columns(study)]
    title, caption = "What could be avoided", ""
    if reference is not None and len(plans) > 1:
        title = "The price of each policy"
        columns.append(Column("Extra loss", _extra_loss, study.terms.unit))
        columns.append(Column("A real difference?", partial(_price_verdict, study.terms.unit)))
        caption = (
            f"Extra loss is measured against {words.plan_name(reference)}, which seeks only the least total. "
            "It is proven where the bounds show that no plan under the policy can avoid it, and a range "
            "shows where the true price lies. Under any other aim, nothing bounds the total, and an equally "
            "good plan might lose less. "
        )
    nouns = f"{study.terms.line}s"
    if network_wording(study).shows_avoidable(prices["avoidable_shed_mwh"].to_numpy()):
        columns.append(cols.shed_column(study, "Avoidable loss", "avoidable_shed_mwh"))
        caption += (
            f"Avoidable loss is power cut only to serve the model's aim or rules, which the same {nouns} "
            "could have carried. "
        )
    columns.append(cols.cost_column("Useless spending", "useless_spending"))
    harm = what_useless_lines_spare(plans)
    caption += f"Useless spending is on {nouns} that can all be dropped with no more {harm}."
    if any(plan.explanation is None for plan in plans):
        caption += " A dash there means that it was not worked out for that plan."
    title += f" {words.at_budget(plans[0].budget)}" * (not words.is_settled(plans[0].problem))
    return Table("policy_prices", title, caption, prices, columns)


def _extra_loss(row: Row) -> Cell:
    relative = row["relative_extra_shed"]
    return Cell(fmt.number(row["extra_shed_mwh"]), fmt.share(relative) if math.isfinite(relative) else "")


def _price_verdict(unit: str, row: Row) -> Cell:
    """A price that is within the gaps can still be large, so its bounds are shown too."""
    least, most = row["least_price_mwh"], row["most_price_mwh"]
    detail = "within the gaps" if row["verdict"] == comparisons.WITHIN_GAPS else ""
    if math.isfinite(most):
        detail = f"{fmt.between(fmt.number(least), fmt.number(most))} {unit}"
    return Cell(_VERDICTS.get(row["verdict"], fmt.MISSING), detail)


def measures(scope: Scope) -> Section:
    asked = any(plan.alone for plan in scope.plans) or any(run.only for run in scope.results.further_missing)
    blocks: list[Block] = [scope.by_plan(partial(_measure_blocks, scope))] if asked else []
    return Section("measures", "Each measure alone, and the mix", blocks)


def choice(name: str) -> str:
    return _CHOICES.get(name) or f"{words.measure(name)} alone"


def mix_against_each(plan: Plan) -> str:
    if not plan.alone:
        return ""
    aim, plans = words.aim(plan.problem), [plan, *plan.alone.values()]
    figures, write = (
        [each.objective for each in plans],
        fmt.money if plan.problem.in_millions else fmt.percent,
    )
    nets = [net for net in map(comparisons.net_benefit, plans) if net is not None]
    if isinstance(plan.problem.model.objective, NetBenefit) and len(nets) == len(plans):
        aim, figures = "a year's net benefit", nets
    mix, *alone = map(write, figures)
    others = fmt.listed(
        f"{words.measure(name).lower()} {own}" for name, own in zip(plan.alone, alone, strict=True)
    )
    start = "With no limit on cost" if plan.budget is None else f"With the same {fmt.money(plan.budget)}"
    return (
        f"{start}, {aim} is {mix} under the mix. With one measure alone it is: {others}. {mix_verdict(plan)}"
    )


def mix_verdict(plan: Plan) -> str:
    """The mix is called better only where it is below the bound of every measure alone."""
    name, best = min(plan.alone.items(), key=lambda pair: pair[1].objective)
    if plan.objective >= min(alone.bound for alone in plan.alone.values()) * (1 - 1e-6) - NO_SHED:
        return f"Given the gaps, the mix is not shown to beat {choice(name).lower()}."
    rivals = (
        "any one measure"
        if len(plan.alone) == len(choice_names(plan.study))
        else "each measure that has a plan"
    )
    saved = best.objective - plan.objective
    margin = f"is {fmt.money(saved) if plan.problem.in_millions else fmt.share(saved / best.objective)} below"
    if isinstance(plan.problem.model.objective, NetBenefit):
        margin = f"nets {fmt.money(saved)} a year more than"
    return f"It is proven that the mix beats {rivals}. It {margin} {choice(name).lower()}."


def _measure_blocks(scope: Scope, plan: Plan) -> list[Block]:
    if plan is scope.baseline:
        return [Text("With no budget, no measure is bought.")]
    absent: list[Block] = [
        Text(f"{choice(run.only)} has no plan. {words.why_no_plan(run)}", "absent")
        for run in scope.results.further_missing
        if run.only and (run.model, run.budget) == (plan.model, plan.budget)
    ]
    if not plan.alone:
        return absent or [
            Text("What each measure would do alone was not worked out for this plan.", "absent")
        ]
    study, groups = plan.study, comparisons.each_measure_by_group(plan, scope.baseline)
    overall, by_group = choice_table(plan, scope.baseline), choice_group_table(study, groups)
    return [Text(mix_against_each(plan)), *absent, overall, _choice_chart(study, groups), by_group]


def choice_table(plan: Plan, baseline: Plan | None) -> Table:
    table, terms = comparisons.each_measure(plan, baseline), plan.study.terms
    columns = [
        Column("Choice", lambda row: choice(row["measure"]), numeric=False),
        Column.of(f"{terms.line.capitalize()}s", "lines", fmt.fixed),
        Column.of("Length", "miles", fmt.number, "miles"),
        *([Column.of("Local supply", "units", fmt.fixed, "units")] if plan.study.sites else []),
        cols.cost_column(),
        cols.lost_column(plan.study),
        *cols.risk_columns(plan.study),
        Column.of("Without power", "hours", fmt.number, f"hours a {terms.person}"),
    ]
    if "ratio" in table:
        table["ratio"] = table["ratio"].astype(float)
        columns.append(cols.RATIO)
    gap = Column("Gap", lambda row: Cell(words.gap(row), flagged=row["status"] != "within_gap"))
    caption = (
        "Each row is solved in its own right, under the same model and any budget. A measure may leave money "
        "unspent where more would not serve the aim. Costs and effects are the study's assumptions."
    )
    if plan.study.rules.must_bury.any():
        caption += f" The {terms.line}s that must be buried are buried under every measure."
    title = "Each way to spend" if plan.problem.in_millions else "The same money, spent each way"
    return Table("each_measure", title, caption, table, [*columns, gap])


def _choice_chart(study: Study, groups: pd.DataFrame) -> Chart:
    shown = cols.of_kinds(groups, OVERALL, "protected")
    series = [
        charts.Series(choice(name), part["shed_fraction"], None if name == comparisons.NOTHING else slot)
        for slot, (name, part) in enumerate(shown.groupby("measure", sort=False))
    ]
    draw = partial(charts.bars, words.labels(shown["group"].unique()), series, words.share_lost(study))
    return Chart("each_measure", "Loss by group, under each choice", "Shorter bars are better.", draw)


def choice_group_table(study: Study, groups: pd.DataFrame) -> Table:
    def cell(row: Row) -> Cell:
        if math.isnan(row["hours"]):
            return Cell(fmt.percent(row["shed_fraction"] or math.nan))
        return Cell(fmt.percent(row["shed_fraction"]), fmt.hours(row["hours"]))

    rows, names = grouped(cols.without_bands(groups), "group"), enumerate(groups["measure"].unique())
    columns = [cols.GROUP, *(Column(choice(name), cell).for_part(at) for at, name in names)]
    caption = (
        f"The share of a group's {study.terms.demand} that is lost, and its average hours without power. "
        "The mix is best on the model's own aim, and need not be best for every group."
    )
    return Table("each_measure_by_group", "Each group, under each choice", caption, groups, columns, rows)


def frontier(scope: Scope) -> Section:
    results = scope.results
    blocks = _frontier_blocks(scope) if results.kind == "frontier" and results.plans else []
    return Section("frontier", frontier_verdict(results)[0] if blocks else "", blocks, "Trade-off")


def frontier_verdict(results: Results) -> tuple[str, str]:
    """A heading, and what the frontier shows."""
    if results.traces_risk:
        return "Loss against live risk", trade_of_risk(results)
    return "The price of fairness", price_of_fairness(results)


def trade_of_risk(results: Results) -> str:
    """Each gap is on a weighted sum, so it bounds neither the loss nor the risk on its own."""
    first, last = results.plans[0], results.plans[-1]
    lost = fmt.percents_apart(first.shed_fraction[OVERALL], last.shed_fraction[OVERALL])
    live = [fmt.share(comparisons.risk_left(plan)[1]) for plan in (first, last)]
    whole = results.study.terms.demand
    unfinished = " Some weights gave no plan, so the curve may lack points." * bool(results.missing)
    if first is last:
        alone = f"One plan is the best found at every weight: it loses {lost[0]} of {whole}"
        risk = "" if live[0] == fmt.MISSING else f" and leaves {live[0]} of the risk live"
        return f"{alone}{risk}.{unfinished}"
    return (
        f"From the first plan to the last, the live risk falls from {live[0]} of all the risk to {live[1]}, "
        f"while the loss rises from {lost[0]} of {whole} to {lost[1]}. Each plan is within "
        f"{fmt.gap(max(plan.gap for plan in results.plans))} of the best on its own weighted sum. Which "
        f"weight is right is a decision for people.{unfinished}"
    )


def price_of_fairness(results: Results) -> str:
    if results.price_of_fairness is None:
        return "The frontier is unfinished, so the price of fairness is not known."
    least, fair = results.plans[0], results.plans[-1]
    text = _gain_in_fairness(least, fair)
    if comparisons.clearly_less(least, fair):
        extra = words.shed(results.study, fair.shed_mwh - least.shed_mwh)
        text += f" The fairest plan found loses {fmt.share(results.price_of_fairness)} more in all ({extra})."
    if not comparisons.minimises_total_shed(fair) and fair.bound >= NO_SHED:
        text += f" At this budget no plan can bring the worst-off group below {fmt.bound(fair.bound)}."
    return text


def _gain_in_fairness(least: Plan, fair: Plan) -> str:
    if least is fair:
        return "No trade-off shows at this budget: the plan with the least total loss is the fairest found."
    before, after = fmt.percents_apart(*map(comparisons.worst_group_shed, (least, fair)))
    least_before = comparisons.shed_span(least, comparisons.worst_off(least)[0])[0]
    most_after = comparisons.shed_span(fair, comparisons.worst_off(fair)[0])[1]
    if most_after >= least_before:
        return (
            f"The worst-off group loses {before} under the plan with the least total loss and {after} under "
            "the fairest. Given the gaps, those cannot be told apart."
        )
    return (
        "From the plan with the least total loss to the fairest, the worst-off group's loss falls from "
        f"{before} to {after}, {change_in_total(least, fair)}."
    )


def _frontier_blocks(scope: Scope) -> list[Block]:
    runs = comparisons.run_summary(scope.results.plans)
    runs.insert(0, "point", range(1, len(runs) + 1))
    lost = runs["total_shed_fraction"]
    runs["extra_shed_mwh"] = (lost - lost[0]) * scope.study.demand_mwh.sum()
    if scope.results.traces_risk:
        runs.insert(3, "risk_weight", [plan.problem.risk_weight for plan in scope.results.plans])
        key, axis = "live_risk_fraction", "Share of all risk that stays live"
        title, lower = "Total loss against live risk", "safer"
    else:
        key, axis = "worst_group_shed_fraction", "The worst-off group's loss"
        title, lower = "Total loss against the worst-off group's", "fairer"
    points = [str(point) for point in runs["point"]]
    draw = partial(charts.points, lost, runs[key], points, ("Everyone's loss", axis))
    reading = (
        f"Each point is a plan for the same budget. Lower is {lower}, and further left loses less in all. "
        "The axes need not start at zero, and the dashed line only joins the points."
    )
    treated = f"{words.lines_heading(scope.study)} {words.buried_or_treated(scope.study)}"
    columns = [
        Column.of("Point", "point", str),
        cols.model_column(scope),
        Column.of("Everyone's loss", "total_shed_fraction", fmt.precise_percent),
        *cols.risk_columns(scope.study),
        Column.of("Worst-off group's loss", "worst_group_shed_fraction", fmt.precise_percent),
        cols.shed_column(scope.study, "Extra loss", "extra_shed_mwh"),
        Column.of(treated, "lines", fmt.fixed),
        Column.of("Gap", "gap", fmt.gap),
    ]
    caption = (
        "A plan is left out if another is as good on both counts, so there may be fewer points than were "
        "asked for. Choose a point as the model, at the top of the page, to see its map and its groups."
    )
    chart = Chart("frontier", title, reading, draw)
    table = Table("frontier", "The plans on the frontier", caption, runs, columns)
    return [Text(frontier_verdict(scope.results)[1]), *([chart] if len(runs) > 1 else []), table]
