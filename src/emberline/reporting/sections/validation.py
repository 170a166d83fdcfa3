"""Whether a plan holds up on days that it was not made for, and under the AC equations."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from emberline.model.objectives import NetBenefit, TotalShed
from emberline.model.outages import all_risk, horizon_of
from emberline.model.problem import OVERALL, Problem
from emberline.reporting import charts, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Cell, Chart, Column, Facts, Row, Section, Table, Text
from emberline.reporting.drawing import Picture
from emberline.reporting.findings import at_stake
from emberline.reporting.scope import Scope
from emberline.reporting.sections.columns import GROUP, cost_column, line_name, outcome, without_bands
from emberline.reporting.wording import source_wording
from emberline.results import runs
from emberline.results.ac_check import LOCAL_SOLVE, SOLVED, AcCheck
from emberline.results.comparisons import clearly_less, planned_and_evaluated, risk_left
from emberline.results.metrics.days import daily
from emberline.results.metrics.economics import appraise, terms_of
from emberline.results.metrics.groups import NO_SHED, group_hours, shed_by_group
from emberline.results.plan import Plan
from emberline.results.runs import HINDSIGHT, NO_BUDGET, ON_THE_BLOCK, PLANNED, RULE, TRAINING, Fold, Results
from emberline.study import Study

_SAVED = {"Planning days": "saved_on_planning_days", "Other days": "saved_on_other_days"}
_NO_POLICIES = "The plan's policies held on its planning days. They are not applied here."
_ROLES = {NO_BUDGET: "Nothing built", PLANNED: "Planned", HINDSIGHT: "Hindsight", RULE: "Rule of thumb"}
_ROLE_SLOTS = {NO_BUDGET: None, RULE: 1, PLANNED: 0, HINDSIGHT: 2}
_INVESTMENTS_NAMED = 3
_AC_CASES = {
    "dc": "Plan, DC",
    "ac": "Plan, AC",
    "all_on_dc": "Every line on, DC",
    "all_on_ac": "Every line on, AC",
}
_AC_PURPOSE = (
    "The other figures in this report come from a DC model, which has no voltages, reactive power or losses. "
    "This check keeps the plan's lines, and sheds load until the AC equations hold within the case's limits. "
)
_AC_OTHER_AIM = (
    "The AC solve seeks the least total shed, and not this plan's own aim or policies. "
    "Part of each group's change may come from that, and not from the AC equations."
)
_AC_FREEDOMS = (
    "Each generator may hold any voltage within the limits, capacitors and reactors may be turned down, and "
    "taps stay as they are. Load is shed wherever that keeps the total least, so it can move between groups."
)
_MOST_FAILURES = 10


def season(scope: Scope) -> Section:
    blocks: list[Block] = []
    if scope.study.representative:
        blocks = [scope.by_plan(_season_blocks), _representative_days(scope)]
    return Section("season", "The representative days, and every day", blocks)


def on_these_days(study: Study, what: str) -> list[Block]:
    if not study.representative:
        return []
    days = fmt.counted(len(study.risk.days), "representative day")
    return [Text(f"{what} for the {days}, weighted to stand for the season.", "caution")]


def both_figures(plan: Plan) -> str:
    days = fmt.counted(len(plan.study.risk.days), "representative day")
    part = f"{fmt.percent(plan.shed_fraction[OVERALL])} of {plan.study.terms.demand}"
    start = f"On the {days}, weighted, {part} is lost."
    if plan.every_day is None:
        return f"{start} The plan has not been evaluated on every day, so all its figures are estimates."
    whole, lost = plan.every_day, fmt.percent(plan.every_day.shed_fraction[OVERALL])
    return (
        f"{start} Evaluated on all {len(whole.study.risk.days):,} days, {lost} is. "
        f"The gap of {fmt.gap(plan.gap)} is for the {days}: on every day, other investments may do "
        f"better by more. With these, the shutoffs for every day are within {fmt.gap(whole.gap)} of the best."
    )


def _season_blocks(plan: Plan) -> list[Block]:
    whole = plan.every_day
    if whole is None:
        return [Text(both_figures(plan), "caution")]
    table = shed_by_group(plan)[["group", "kind", "shed_fraction"]]
    table["every_day_shed_fraction"] = table["group"].map(whole.shed_fraction)
    table = table.assign(hours=group_hours(plan), every_day_hours=group_hours(whole))
    lost = words.lost(plan.study).lower()
    columns = [
        GROUP,
        Column.of("Representative days", "shed_fraction", fmt.percent, lost),
        Column.of("Every day", "every_day_shed_fraction", fmt.percent, lost),
        Column.of("Representative days", "hours", fmt.number, "hours"),
        Column.of("Every day", "every_day_hours", fmt.number, "hours"),
    ]
    policies = "Policies are met on the representative days. On every day, the shutoffs follow the aim alone."
    dates, unit = whole.study.risk.days, words.share_lost(plan.study)
    labels = [f"{day.day} {day:%b}" for day in dates]
    planning = [at for at, day in enumerate(dates) if day in plan.study.risk.days]
    draw = partial(charts.by_day, labels, daily(whole)["shed_fraction"], unit, planning)
    caption = policies if plan.problem.model.policies else ""
    return [
        Text(both_figures(plan)),
        Chart("shed_on_every_day", "Loss on every day", "The share that is cut off on each day.", draw),
        Table("season", "Both figures, by group", caption, table, columns, without_bands(table)),
    ]


def _representative_days(scope: Scope) -> Table:
    days, weights = horizon_of(scope.study)
    table = pd.DataFrame({"date": [day.isoformat() for day in days], "weight": weights})
    columns = [Column.text("Day", "date"), Column.of("Stands for", "weight", fmt.compact, "days")]
    caption = (
        f"The day on which high-risk {scope.study.terms.line}s cut off the most is always kept. The days are "
        "those whose weighted danger, place by place, comes nearest to the whole season's."
    )
    return Table("representative_days", "The days that were planned on", caption, table, columns, folded=True)


def evaluation(scope: Scope) -> Section:
    results = scope.results
    blocks: list[Block] = []
    if results.kind == "evaluation":
        absent = Text("The investments came from a list, so there are no planning days to compare.", "absent")
        planned = results.planning
        blocks = evaluation_blocks(planned, results.plans[0], scope.baseline) if planned else [absent]
    return Section("evaluation", "How the plan holds up on other days", blocks, "Other days")


def how_it_holds_up(planned: Plan, evaluated: Plan, baseline: Plan | None) -> str:
    overall = planned_and_evaluated(planned, evaluated, baseline).iloc[0]
    study, days = evaluated.study, horizon_of(planned.study)[0]
    new_days = len(set(horizon_of(study)[0]) - set(days))
    investments = words.investments(study)
    start = (
        f"On the days that the {investments} were chosen for ({fmt.span(days)}), "
        f"{fmt.percent(overall['planned_shed_fraction'])} of {study.terms.demand} was lost."
    )
    if math.isnan(overall["unseen_shed_fraction"]):
        lost = fmt.percent(overall["shed_fraction"])
        return f"{start} This evaluation has no other dates, and loses {lost}."
    lost = fmt.percent(overall["unseen_shed_fraction"])
    sentences = f"{start} On the {fmt.counted(new_days, 'other day')}, {lost} is lost."
    if baseline is None or not clearly_less(evaluated, baseline):
        return sentences
    savings = [
        f"{fmt.share(overall[key])} on the {name.lower()}"
        for name, key in _SAVED.items()
        if math.isfinite(overall[key])
    ]
    return f"{sentences} Of the loss with nothing built, the {investments} save {fmt.listed(savings)}."


def evaluation_blocks(planned: Plan, evaluated: Plan, baseline: Plan | None) -> list[Block]:
    study, table = evaluated.study, planned_and_evaluated(planned, evaluated, baseline)
    periods = {"Planning days": "planned_", "Other days": "unseen_", "All evaluated days": ""}
    if table["unseen_shed_fraction"].isna().all():
        del periods["Other days"]
    shed = {name: f"{prefix}shed_fraction" for name, prefix in periods.items()}
    columns = [GROUP]
    columns += [Column.of(name, key, fmt.percent, words.lost(study).lower()) for name, key in shed.items()]
    for name, prefix in periods.items():
        columns.append(Column.of(name, f"{prefix}unfairness_ratio", fmt.times, "unfairness"))
    blocks: list[Block] = [Text(how_it_holds_up(planned, evaluated, baseline))]
    if planned.problem.model.policies:
        blocks.append(Text(_NO_POLICIES, "absent"))
    draw = _evaluation_bars(table, dict(list(shed.items())[:2]), words.share_lost(study))
    caption = "Days differ in fire danger, so a different level need not mean a poor plan."
    blocks.append(Chart("evaluation_shed", "Loss on the planning days and on the others", caption, draw))
    saved = {name: key for name, key in _SAVED.items() if baseline and table[key].notna().any()}
    if saved and "Other days" in periods:
        columns += [Column.of(name, key, fmt.share, "loss saved") for name, key in saved.items()]
        draw = _evaluation_bars(table, saved, "Share of the no-budget loss that is saved")
        caption = "A plan that fits only its own days saves much less on the others."
        caption += " Below zero, a group loses more."
        blocks.append(Chart("evaluation_saved", "What the investments save", caption, draw))
    caption = "Other days are the evaluated days that were not planning days."
    caption += source_wording(study).replanned.format(shutoffs="Shutoffs", plans="each")
    return [*blocks, Table("evaluation", "Planning days beside other days", caption, table, columns)]


def _evaluation_bars(table: pd.DataFrame, keys: dict[str, str], unit: str) -> Callable[[], Picture]:
    groups = without_bands(table)
    series = [charts.Series(text, groups[key], int(text == "Planning days")) for text, key in keys.items()]
    return partial(charts.bars, words.labels(groups["group"]), series, unit)


def backtest(scope: Scope) -> list[Section]:
    results = scope.results
    said = Facts(verdicts(results).items(), style="opening")
    absent: list[Block] = [
        Text(f"{run.name} has no plan. {words.why_no_plan(run)}", "absent") for run in results.missing
    ]
    chart = _backtest_chart(results)
    return [
        Section("verdict", "Would the choice hold on other days?", [said, chart], "In brief"),
        Section("blocks", "Block by block", [block_table(results), *_block_risk(results), *absent], "Blocks"),
        Section("agreement", "What the folds agree on", [_agreement_table(results)], "Agreement"),
    ]


def verdicts(results: Results) -> dict[str, str]:
    plans = [plan for fold in results.folds for plan in fold.plans.values()]
    trained = next((fold.plans[TRAINING] for fold in results.folds if TRAINING in fold.plans), None)
    unfinished = sum(fold.status != "within_gap" for fold in results.folds)
    sure = (
        f"Each plan is proven within {fmt.gap(max((plan.gap for plan in plans), default=1.0))} of the best."
    )
    if unfinished:
        sure += f" A run is open or has no plan in {fmt.counted(unfinished, 'block')}."
    count = len(results.folds)
    test = f"Each of {count} blocks of days is left out in turn, and planned for from the others."
    if trained:
        test += f" The model is {words.run_title(trained)}: {words.model_title(trained.problem)}."
    if valued := [plan for plan in plans if isinstance(plan.problem.model.objective, NetBenefit)]:
        widest = max(valued, key=lambda plan: plan.objective - plan.bound)
        sure += f" No run for net benefit could gain more than {at_stake(widest)}."
    return {
        "The test": test,
        "How it holds": _held_out_loss(results),
        "What is always chosen": _always_chosen(results),
        "How sure this is": sure,
    }


def _held_out_loss(results: Results) -> str:
    folds = [fold for fold in results.folds if all(role in fold.plans for role in ON_THE_BLOCK)]
    demand = sum(fold.plans[PLANNED].study.demand_mwh.sum() for fold in folds)
    if not demand:
        return "No block has all four of its figures yet."
    lost = {role: sum(fold.plans[role].shed_mwh for fold in folds) / demand for role in ON_THE_BLOCK}
    which = "days left out" if len(folds) == len(results.folds) else fmt.counted(len(folds), "finished block")
    sentences = [
        f"On the {which}, the plans lose {fmt.percent(lost[PLANNED])} of {results.study.terms.demand}, "
        f"against {fmt.percent(lost[NO_BUDGET])} with nothing built, "
        f"{fmt.percent(lost[RULE])} by the rule of thumb and "
        f"{fmt.percent(lost[HINDSIGHT])} with hindsight."
    ]
    possible, kept = lost[NO_BUDGET] - lost[HINDSIGHT], lost[NO_BUDGET] - lost[PLANNED]
    is_clear = any(clearly_less(fold.plans[HINDSIGHT], fold.plans[NO_BUDGET]) for fold in folds)
    if is_clear and possible > NO_SHED and 0 <= kept <= possible * (1 + 1e-6):
        sentences.append(f"That is {fmt.share(kept / possible)} of what hindsight saves.")
    if beaten := [fold.block for fold in folds if clearly_less(fold.plans[RULE], fold.plans[PLANNED])]:
        sentences.append(f"The rule of thumb loses less in {fmt.listed(beaten)}.")
    return fmt.sentences(*sentences, _held_out_risk(folds), _held_out_net_benefit(folds))


def _held_out_risk(folds: Sequence[Fold]) -> str:
    if not (whole := sum(all_risk(fold.plans[PLANNED].study) for fold in folds)):
        return ""
    left = {
        role: fmt.share(sum(fold.plans[role].live_risk for fold in folds) / whole) for role in ON_THE_BLOCK
    }
    return (
        f"The plans leave {left[PLANNED]} of the fire risk live, against {left[NO_BUDGET]} with nothing "
        f"built, {left[RULE]} by the rule of thumb and {left[HINDSIGHT]} with hindsight."
    )


def _held_out_net_benefit(folds: Sequence[Fold]) -> str:
    """Plans for net benefit each spend what they like, so their losses alone do not rank them."""
    if not isinstance(folds[0].plans[HINDSIGHT].problem.model.objective, NetBenefit):
        return ""
    years = [terms_of(fold.plans[PLANNED].study).horizon_years for fold in folds]

    def yearly(role: str) -> str:
        nets = [appraise(fold.plans[role], fold.plans[NO_BUDGET]).net_benefit for fold in folds]
        return fmt.money(float(np.average(nets, weights=years)))

    return (
        f"A year's net benefit is {yearly(PLANNED)} as planned, {yearly(RULE)} by the rule of thumb and "
        f"{yearly(HINDSIGHT)} with hindsight."
    )


def _always_chosen(results: Results) -> str:
    study, table = results.study, runs.agreement(results.study, results.folds)
    if any(TRAINING not in fold.plans for fold in results.folds):
        return "Not every test has a plan, so it is not known what they all agree on."
    if table.empty:
        return "No plan invests in anything."
    always = table[table["in_every_fold"]]
    if always.empty:
        return f"None of the {fmt.counted(len(table), 'investment')} is chosen every time."
    dearest = always.sort_values("cost", ascending=False).head(_INVESTMENTS_NAMED).to_dict("records")
    names = fmt.listed(
        f"{row['measure']} at {row['name']}"
        if _is_site(row)
        else words.branch_title(study, row["branch"] - 1)
        for row in dearest
    )
    return (
        f"Whichever block is left out, {len(always):,} of {fmt.counted(len(table), 'investment')} "
        f"{'is' if len(always) == 1 else 'are'} chosen, "
        f"for {fmt.money(always['cost'].sum())}. "
        f"{'The costliest are' if len(always) > _INVESTMENTS_NAMED else 'That is'} {names}."
    )


def _is_site(row: Row) -> bool:
    return bool(pd.isna(row["branch"]))


def _investment_name(study: Study, row: Row) -> Cell:
    if _is_site(row):
        return Cell(row["name"], f"at least {fmt.counted(row['units'], 'unit')}")
    return line_name(study, row)


def _hindsight(results: Results) -> list[Problem]:
    return [fold.plans[HINDSIGHT].problem for fold in results.folds if HINDSIGHT in fold.plans]


def _backtest_chart(results: Results) -> Chart:
    table = results.table
    series = [charts.Series(_ROLES[role], table[role], slot) for role, slot in _ROLE_SLOTS.items()]
    draw = partial(charts.bars, list(table["block"]), series, words.share_lost(results.study))
    caption = "A choice holds where the planned bar is near the one for hindsight."
    if any(each.in_millions or each.counts_risk for each in _hindsight(results)):
        caption = "This model counts more than the loss, so a shorter bar need not be a better plan."
    return Chart("backtest", "Loss on each block that was left out", caption, draw)


def block_table(results: Results) -> Table:
    def figure(role: str, row: Row) -> Cell:
        worst = row[f"{role}_worst_group"]
        return Cell(fmt.percent(row[role]), "" if math.isnan(worst) else f"worst group {fmt.percent(worst)}")

    def status(row: Row) -> Cell:
        return outcome(row["status"], "" if math.isnan(row["gap"]) else f"widest gap {fmt.gap(row['gap'])}")

    study, table, source = results.study, results.table, source_wording(results.study)
    columns = [Column.text("Block", "block"), Column.of("Days", "days", fmt.fixed)]
    lost = words.lost(study).lower()
    columns += [Column(_ROLES[role], partial(figure, role), lost) for role in ON_THE_BLOCK]
    columns.append(Column("Outcome", status, numeric=False))
    caption = (
        "Planned keeps the investments that were chosen on the other blocks. Hindsight chooses them on the "
        f"block itself. The rule of thumb buries {words.worded(study, source.rule_buries)} on the other "
        "blocks."
    )
    caption += source.replanned.format(shutoffs="The shutoffs", plans="all four")
    if any(problem.model.policies for problem in _hindsight(results)):
        caption += " On the block itself, only hindsight is held to the model's policies and ceilings."
    return Table("backtest", "Loss on each block", caption, table, columns, table.astype({"days": float}))


def _block_risk(results: Results) -> list[Block]:
    if not all_risk(results.study):
        return []
    rows = (
        {"block": fold.block} | {role: risk_left(plan)[1] for role, plan in fold.plans.items()}
        for fold in results.folds
    )
    table = pd.DataFrame(rows, columns=["block", *ON_THE_BLOCK])
    columns = [Column.text("Block", "block")]
    columns += [Column.of(_ROLES[role], role, fmt.share) for role in ON_THE_BLOCK]
    caption = "The share of the fire risk that each of those plans leaves live."
    return [Table("backtest_live_risk", "Live risk on each block", caption, table, columns)]


def _agreement_table(results: Results) -> Table:
    heading = "Where" if results.study.sites else results.study.terms.line.capitalize()
    count = len(results.folds)
    columns = [
        Column(heading, partial(_investment_name, results.study), numeric=False),
        Column.text("Measure", "measure", words.measure),
        cost_column(),
        Column(
            "Chosen in", lambda row: "Every fold" if row["in_every_fold"] else f"{row['folds']} of {count}"
        ),
        Column.text("Not chosen without", "not_chosen_without"),
    ]
    caption = (
        "An investment that every fold makes does not rest on any one block. Where plans are almost equally "
        "good, folds can differ by chance."
    )
    if results.study.divisible:
        caption += (
            " The cost is that of the least part that any of those folds treats, assumed in proportion."
        )
    table = runs.agreement(results.study, results.folds)
    return Table("agreement", "Each investment that any fold makes", caption, table, columns)


def ac_check(scope: Scope) -> Section:
    checks = {check.plan: check for check in scope.results.ac_checks}

    def of_plan(plan: Plan) -> list[Block]:
        if plan in checks:
            return _ac_blocks(checks[plan])
        return [Text("This plan has not been checked against the AC equations.", "absent")]

    blocks: list[Block] = [Text(_AC_PURPOSE + LOCAL_SOLVE), scope.by_plan(of_plan)] if checks else []
    return Section("ac", "Whether the grid can hold its voltage", blocks)


def _ac_blocks(check: AcCheck) -> list[Block]:
    solved, model = int((check.periods["status"] == SOLVED).sum()), check.plan.problem.model
    blocks: list[Block] = []
    if failures := check.failures:
        failed = f"{fmt.counted(len(failures), 'solve')} failed, and gave no figure."
        blocks.append(Text(fmt.sentences(failed, *failures[:_MOST_FAILURES]), "caution"))
    if solved:
        dc, ac = map(fmt.percent, check.groups.iloc[0][["dc_shed_fraction", "ac_shed_fraction"]])
        periods = len(check.plan.study.load.times)
        said = (
            f"Over the {fmt.counted(solved, 'period')} solved, of the study's {periods:,}, the plan sheds "
            f"{dc} of demand under the DC model and {ac} under the AC equations."
        )
        blocks.append(Text(said))
        if model.policies or not isinstance(model.objective, TotalShed):
            blocks.append(Text(_AC_OTHER_AIM, "caution"))
        blocks.append(ac_group_table(check))
    blocks.append(ac_period_table(check))
    assumed = "Assumed for this plan and case", " ".join(check.notes)
    return [*blocks, Facts([("What the check may change", _AC_FREEDOMS), assumed])]


def ac_group_table(check: AcCheck) -> Table:
    columns = [
        Column.text("Group", "group", words.label),
        *(Column.of(heading, f"{kind}_shed_fraction", fmt.percent) for kind, heading in _AC_CASES.items()),
        Column.of("Change", "change", _percentage_points, "percentage points"),
    ]
    caption = (
        "The share of each group's demand that is shed, in the periods solved. The change is the rise "
        "from DC to AC, less the same rise with every line on, so the case's own troubles are not charged "
        "to the plan."
    )
    return Table("ac_by_group", "How each group's figure moves", caption, check.groups, columns)


def ac_period_table(check: AcCheck) -> Table:
    def shed(key: str, row: Row) -> Cell:
        return Cell("Failed", flagged=True) if math.isnan(row[key]) else Cell(fmt.number(row[key]))

    columns = [Column.text("Time", "time"), Column.of("Demand", "demand_mw", fmt.number, "MW")]
    for kind, heading in _AC_CASES.items():
        columns.append(Column(heading, partial(shed, f"{kind}_shed_mw"), "MW"))
    caption = "An island with no generator loses all its load under both models."
    title, periods = "Shed in each period checked", check.periods
    return Table("ac_by_period", title, caption, periods, columns, folded=len(periods) > 12)


def _percentage_points(change: float) -> str:
    return ("+" if round(100 * change, 2) > 0 else "") + fmt.fixed(100 * change, 2)
