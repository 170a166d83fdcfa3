"""The first screen, a few sentences and one picture, and the findings that follow it."""

from __future__ import annotations

import math
from functools import partial

from emberline.model.problem import OVERALL
from emberline.reporting import findings, opening, words
from emberline.reporting import formats as fmt
from emberline.reporting.blocks import Block, Facts, Headlines, Option, Section, Switch, Text
from emberline.reporting.scope import Scope, run_key
from emberline.reporting.sections.evaluation import how_it_holds_up
from emberline.reporting.sections.frontier import verdict
from emberline.reporting.sections.hours import hours_chart
from emberline.reporting.sections.measures import mix_against_each
from emberline.reporting.sections.season import on_these_days
from emberline.results.comparisons import risk_left, worst_off
from emberline.results.metrics.purchases import built_sites
from emberline.results.plan import Plan


def summary(scope: Scope) -> Section:
    if not scope.plans:
        return Section("summary", "In brief", "In brief", [Text("None of the runs gave a plan.", "caution")])
    options = list(scope.by_plan(partial(first_screen, scope)).options)
    for run in scope.results.missing:
        text = f"{run.model} has no plan at {fmt.money(run.budget)}. {words.status(run.status)}. {run.reason}"
        options.append(Option(run_key(run.model, run.budget), {}, [Text(text, "caution")]))
    blocks: list[Block] = [Switch("plan", options)]
    if scope.results.missing:
        runs = fmt.counted(len(scope.results.missing), "run")
        blocks.append(Text(f"{runs} gave no plan. The table of all runs, near the end, says why.", "absent"))
    return Section("summary", "In brief", "In brief", blocks)


def first_screen(scope: Scope, plan: Plan) -> list[Block]:
    season, baseline = opening.lived(plan, scope.baseline)
    said = {
        "What to build" if plan.problem.kept is None else "What is built": findings.what_to_bury(plan),
        "Who gains" if plan.cost else "What is lost": opening.who_gains(season, baseline),
        "Who is still worst off": opening.who_is_left(season),
        "The fire risk that is left": opening.what_risk_is_left(season, baseline),
        "Is it worth it?": opening.what_it_is_worth(season, baseline),
        "How sure this is": opening.how_sure_in_brief(plan),
    }
    sentences = Facts([(heading, text) for heading, text in said.items() if text], style="opening")
    return [sentences, *hours_chart(season, baseline)]


def in_detail(scope: Scope) -> Section:
    return Section("findings", "Findings", "The findings", [scope.by_plan(partial(plan_in_detail, scope))])


def plan_in_detail(scope: Scope, plan: Plan) -> list[Block]:
    results = scope.results
    said = {
        "What it saves" if plan.budget else "What is lost": findings.what_it_saves(plan, scope.baseline),
        "Who loses most power": findings.who_is_worst_off(plan),
        "Why": findings.why_power_is_lost(plan),
        "What is left out": findings.what_is_unmatched(plan.study),
        "What could be avoided": findings.what_is_avoidable(plan),
        "Against a rule of thumb": findings.against_rule_of_thumb(plan, scope.baseline),
        "Against each measure alone": mix_against_each(plan),
    }
    if results.kind == "frontier":
        said.update([verdict(results)])
    elif plan is not scope.baseline:
        same_budget = [each for each in scope.funded if each.budget == plan.budget]
        said["Across the models"] = findings.across_models(same_budget)
        if results.planning is not None:
            said["On other days"] = how_it_holds_up(results.planning, plan, scope.baseline)
    said["The proof"] = findings.how_sure(plan)
    return [
        *on_these_days(plan),
        Text(f"{plan.model}: {words.model_description(plan.problem)}"),
        _headlines(plan, scope.baseline),
        Facts([(heading, text) for heading, text in said.items() if text], style="findings"),
    ]


def _headlines(plan: Plan, baseline: Plan | None) -> Headlines:
    study, bought = plan.study, plan.investments
    miles = float(study.grid.branches.miles[bought.treated].sum())
    other = None if baseline is plan else baseline
    lost, without = words.shed(study, plan.shed_mwh), words.no_budget(plan.problem)
    if other is not None:
        lost = f"{fmt.percent(other.shed_fraction[OVERALL])} {without}"
    heading = f"{study.terms.line.capitalize()}s {words.spending(study)}"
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
        items.append(
            (
                "Worst-off group",
                fmt.percent(plan.shed_fraction[worst[0]]),
                fmt.listed(map(words.label, worst)),
            )
        )
    return Headlines([*items, ("Proven gap", fmt.gap(plan.gap), "at most, on its own aim")])
