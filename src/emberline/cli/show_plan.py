"""What the terminal shows of one plan. The sections are imported only on use, so that --help is instant."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from emberline.cli.terminal import money, percent, say, show_blocks
from emberline.reporting import formats as fmt

if TYPE_CHECKING:
    from emberline.results.ac_check import AcCheck
    from emberline.results.plan import Plan

_MOST_INVESTMENTS, _MOST_PERIODS = 50, 31
_INVESTMENT_DETAILS = ("high_risk_days", "days_off", "risk_reduction", "break_even", "returning_shed_mwh_")
HOW_TO_RESUME = "the same command, without --overwrite, carries on from here"
_STATUS = {
    "within_gap": "within the gap that was asked for",
    "time_limit": f"stopped by the time limit; {HOW_TO_RESUME}",
    "stalled": "the search could not close the gap further",
    "interrupted": f"interrupted; {HOW_TO_RESUME}",
}


def show_plan(plan: Plan, out: Path) -> None:
    _show_heading(plan)
    _show_hours(plan)
    _show_investments(plan)
    show_each_measure(plan)
    _show_losses(plan)
    say(f"Saved in {out}. For maps and charts: emberline report {out}")


def show_evaluation(plan: Plan, out: Path) -> None:
    from emberline.reporting.sections.validation import evaluation_blocks

    if plan.planning is not None:
        say()
        blocks = evaluation_blocks(plan.planning, plan, plan.no_budget)
        show_blocks(*blocks, omit=("planned_unfairness", "unseen_unfairness", "unfairness", "saved"))
    show_plan(plan, out)


def _show_heading(plan: Plan) -> None:
    from emberline.model.outages import horizon_of
    from emberline.reporting.findings import at_stake, gap_attribution

    days = horizon_of((plan.every_day or plan).study)[0]
    say()
    say(f"{plan.study.name}: {plan.model} at {money(plan.budget)}, {days[0]} to {days[-1]}", "bold")
    if plan.study.note:
        say(f"Note: {plan.study.note}")
    of_what = "(shed and live risk, weighted)" if plan.problem.risk_weight else f"of {plan.study.terms.load}"
    figures = f"Objective {percent(plan.objective, 4)} {of_what}, bound {percent(plan.bound, 4)}"
    say(f"{figures}, gap {fmt.gap(plan.gap)} ({at_stake(plan)}): {_STATUS[plan.status]}.")
    if attribution := gap_attribution(plan):
        say(attribution)


def _show_hours(plan: Plan) -> None:
    from emberline.reporting import findings, words
    from emberline.reporting.sections.columns import without_bands
    from emberline.reporting.sections.summary import hours_table
    from emberline.reporting.sections.validation import both_figures

    season, baseline = findings.on_every_day(plan, plan.no_budget)
    people = plan.study.terms.people
    if plan.study.people.population.any():
        table = hours_table(season, baseline)
        title = f"Hours without power, over the {words.days(season.study)}"
        show_blocks(replace(table, title=title, rows=without_bands(table.frame).assign(kind="")))
        say(f"The hours are averages. The last columns count the {people} who lose more in all.")
        if worth := findings.what_it_is_worth(season, baseline):
            say(f"\n{worth}")
    if plan.study.representative:
        say(f"\n{both_figures(plan)}\nThe figures below are for the representative days.")


def _show_investments(plan: Plan) -> None:
    from emberline.reporting.findings import what_to_bury
    from emberline.reporting.sections.spending import investment_tables

    say(f"\n{what_to_bury(plan)}")
    for table in investment_tables(plan, None):
        if table.length > _MOST_INVESTMENTS:
            table = replace(table, rows=table.frame.nlargest(_MOST_INVESTMENTS, "cost"))
        show_blocks(table, omit=_INVESTMENT_DETAILS)
        if table.length < len(table.frame):
            say(f"These are the {table.length} dearest. plan.json has all {len(table.frame):,}.")
    if plan.study.sites and not plan.investments.units.any():
        say("No site is built.")


def show_each_measure(plan: Plan) -> None:
    if not plan.alone:
        return
    from emberline.model.investments import choice_names
    from emberline.reporting.sections import comparison
    from emberline.results.comparisons import each_measure_by_group

    overall = comparison.choice_table(plan, plan.no_budget)
    overall = replace(overall, title=f"{overall.title}: {plan.model} at {money(plan.budget)}")
    groups = comparison.choice_group_table(plan.study, each_measure_by_group(plan, plan.no_budget))
    show_blocks(overall, groups, omit=("lines", "miles", "units", "live_risk", "hours"))
    say(comparison.mix_against_each(plan))
    for name in choice_names(plan.study):
        if name not in plan.alone:
            say(f"{comparison.choice(name)} gave no plan. The report says why.")


def _show_losses(plan: Plan) -> None:
    from emberline.reporting import findings, words
    from emberline.reporting.sections.losses import group_table

    study, baseline, explanation = plan.study, plan.no_budget, plan.explanation
    show_blocks(group_table(plan, baseline), omit=("shed_kwh_per_person", "people"))
    before = ""
    if baseline is not None:
        without = words.no_budget(plan.problem).capitalize()
        before = f" {without}, {words.shed(study, baseline.shed_mwh)} (gap {fmt.gap(baseline.gap)})."
    say(f"\nThis plan sheds {words.shed(study, plan.shed_mwh)}.{before}")
    if risk := findings.what_risk_is_left(plan, baseline):
        say(risk)
    if explanation is None:
        return
    if (rule := explanation.rule_of_thumb) is not None and plan.problem.kept is None:
        say(f"The rule of thumb would shed {words.shed(study, rule.shed_mwh['overall'])}.")
    if (avoidable := explanation.avoidable_shed_mwh) >= 0.5:
        say(f"{words.shed(study, avoidable)} of the shed is avoidable with the same lines on.")
    if explanation.useless:
        say(f"{money(explanation.useless_spending)} goes to {study.terms.line}s that reduce no shed.")


def show_ac_check(check: AcCheck) -> None:
    from emberline.reporting.sections.validation import ac_group_table, ac_period_table
    from emberline.results.ac_check import LOCAL_SOLVE, SOLVED

    periods, table = check.periods, ac_period_table(check)
    if len(periods) > _MOST_PERIODS:
        title = f"Shed in the {_MOST_PERIODS} of {len(periods):,} periods that failed or rose most"
        rise = (periods["ac_shed_mw"] - periods["dc_shed_mw"]).fillna(math.inf)
        table = replace(table, title=title, rows=periods.loc[rise.nlargest(_MOST_PERIODS).index].sort_index())
    show_blocks(table, omit=("demand_mw",))
    if solved := int((periods["status"] == SOLVED).sum()):
        title = f"Share of each group's demand that is shed, over the {fmt.counted(solved, 'period')} solved"
        show_blocks(replace(ac_group_table(check), title=title))
        say("The change is the rise from DC to AC, less the same rise with every line on.")
    say()
    for failure in check.failures[:_MOST_PERIODS]:
        say(f"Failed: {failure}", "yellow")
    if len(check.failures) > _MOST_PERIODS:
        say(f"{len(check.failures):,} solves failed in all.", "yellow")
    say(LOCAL_SOLVE)
