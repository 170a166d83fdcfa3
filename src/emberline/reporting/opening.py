"""The few sentences that a reader sees first, in hours and dollars. The terminal says the same."""

from __future__ import annotations

import math

from emberline.model.outages import horizon_of
from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.findings import sheds
from emberline.reporting.proof import at_stake
from emberline.results.comparisons import clearly_less, risk_left, shed_span
from emberline.results.metrics.economics import MILLION, Appraisal, appraise, has_values, terms_of
from emberline.results.metrics.groups import LONG_OUTAGES, hours_by_group
from emberline.results.metrics.shares import NO_SHED
from emberline.results.plan import Plan


def lived(plan: Plan, baseline: Plan | None) -> tuple[Plan, Plan | None]:
    """The plan and the no-budget plan on every day, where a plan from a few has been evaluated on all."""
    if plan.every_day is None:
        return plan, baseline
    return plan.every_day, plan.every_day if plan is baseline else baseline and baseline.every_day


def who_gains(plan: Plan, baseline: Plan | None) -> str:
    study, now = plan.study, plan.hours_without_power
    if not study.people.population.any():
        return ""
    start = f"Over the {words.days(study)}, the average {study.terms.person} is"
    start += f" without power for {fmt.hours(now[OVERALL])}" if now[OVERALL] > 0 else " never without power"
    if baseline is None or baseline is plan or not (sheds(plan) or sheds(baseline)):
        return f"{start}."
    before = baseline.hours_without_power
    start += f", against {fmt.hours(before[OVERALL])} {words.no_budget(plan.problem)}."
    gainers = [name for name in study.people.groups if clearly_less(plan, baseline, name)]
    gainers = [name for name in gainers if before[name] > now[name]]
    if not gainers:
        is_clear = clearly_less(plan, baseline) or clearly_less(baseline, plan) or not sheds(baseline)
        return start if is_clear else f"{start} Given the gaps, those cannot be told apart."
    most = max(gainers, key=lambda name: before[name] - now[name])
    saved = fmt.hours(before[most] - now[most])
    return f"{start} Of the protected groups, the {words.label(most)} group gains most: {saved} each."


def who_is_left(plan: Plan) -> str:
    """Groups that cannot be told from the worst off, given the gap and the tie-breaks, are named with it."""
    study, hours = plan.study, plan.hours_without_power
    if not sheds(plan) or hours[OVERALL] <= 0:
        return ""
    sentences, ranked = [], sorted(study.people.groups, key=lambda name: -hours[name])
    if ranked and hours[ranked[0]] > 0:
        least = _hours_span(plan, ranked[0])[0]
        worst = [name for name in ranked if _hours_span(plan, name)[1] >= least]
        names = f"The {fmt.listed(map(words.label, worst))} group{'s' * (len(worst) > 1)}"
        each = f"{'up to ' * (len(worst) > 1)}{fmt.hours(hours[ranked[0]])}"
        sentences.append(f"{names}, with {each} on average.")
    everyone = hours_by_group(plan, None).iloc[0]
    counts = {limit: everyone[f"people_above_{limit}h"] for limit in LONG_OUTAGES}
    parts = [f"{fmt.fixed(count)} more than {limit}" for limit, count in counts.items() if count >= 0.5]
    if not parts:
        evenly = words.worded(study, "If each {bus}'s {people} share its loss evenly")
        return " ".join([*sentences, f"{evenly}, no one loses more than {LONG_OUTAGES[0]} hours in all."])
    parts[0] = parts[0].replace(" more", f" {study.terms.people} lose more") + " hours in all"
    return " ".join([*sentences, f"Averages hide the worst: {fmt.listed(parts)}."])


def _hours_span(plan: Plan, name: str) -> tuple[float, float]:
    scale = plan.hours_without_power[name] / max(plan.shed_fraction[name], NO_SHED)
    least, most = shed_span(plan, name)
    return least * scale, most * scale


def what_risk_is_left(plan: Plan, baseline: Plan | None) -> str:
    """Nothing, where the study gives no fire risk."""
    live, part = risk_left(plan)
    if math.isnan(part):
        return ""
    risk = f"yearly fire risk on these {plan.study.terms.line}s" if plan.study.outages else "fire risk"
    sentence = f"{fmt.share(part)} of the {risk} stays live ({fmt.compact(live)} in the study's units)"
    if baseline is None or baseline is plan:
        return f"{sentence}."
    return f"{sentence}, against {fmt.share(risk_left(baseline)[1])} {words.no_budget(plan.problem)}."


def what_it_is_worth(plan: Plan, baseline: Plan | None) -> str:
    """Nothing, unless the study has `[economics]`."""
    if plan.study.economics is None or plan.cost == 0:
        return ""
    terms, figures = terms_of(plan.study), appraise(plan, baseline)
    cost = f"It costs {fmt.money(figures.yearly_cost)} a year"
    if baseline is None:
        return f"{cost}. With no no-budget plan here, its benefit is not known."
    basis = f"{_break_even(plan, figures)} {_basis(plan)} {_open_baseline(baseline)}".strip()
    if not has_values(terms):
        return f"{cost}. {basis}"
    unvalued = " Only fire risk is valued in that." if terms.value_of_shed is None else ""
    return (
        f"{cost} and, at the study's values, brings {fmt.money(figures.yearly_benefit)}: a benefit-cost "
        f"ratio of {fmt.fixed(figures.ratio, 2)}.{unvalued} {basis}"
    )


def _basis(plan: Plan) -> str:
    days = fmt.counted(len(horizon_of(plan.study)[0]), "day")
    sentence = f"This takes the {days} to stand for {fmt.years(terms_of(plan.study).horizon_years)}."
    if plan.study.outages or not plan.problem.risk_weight:
        return sentence
    return (
        f"{sentence} It is counted from the plan {words.no_budget(plan.problem)}, so it includes what the "
        "other choice of shutoffs changes."
    )


def _break_even(plan: Plan, figures: Appraisal) -> str:
    if math.isnan(figures.break_even):
        return "It saves no power, so it has no break-even value."
    if figures.break_even <= 0:
        return "The fire risk that it removes repays it alone."
    unit = plan.study.terms.unit.removesuffix("s")
    return f"It breaks even if a {unit} kept on is worth {fmt.dollars(figures.break_even)}."


def _open_baseline(baseline: Plan) -> str:
    if baseline.status == "within_gap":
        return ""
    terms = terms_of(baseline.study)
    yearly = baseline.absolute_gap / terms.horizon_years
    value = terms.value_of_shed
    excess = fmt.money(yearly * value / MILLION) if value else words.shed(baseline.study, yearly)
    return f"The no-budget run stayed open, so the saving may be overstated by up to {excess} a year."


def how_sure_in_brief(plan: Plan) -> str:
    scope = "for the data given"
    if plan.study.representative:
        scope = f"for the {fmt.counted(len(plan.study.risk.days), 'representative day')}, not for every day"
    rival = "other choice of shutoffs" if plan.problem.kept is not None else "plan under the same rules"
    if plan.objective < NO_SHED or plan.gap < NO_SHED:
        return f"No {rival} does better on the model's own aim. That is proven {scope}."
    short = (
        "" if plan.status == "within_gap" else f"{words.status(plan.status)}, short of the requested gap. "
    )
    aim = "weighted sum of loss and risk" if plan.problem.risk_weight else "loss that the model minimises"
    return (
        f"{short}No {rival} can cut the {aim} by more than {fmt.gap(plan.gap)} "
        f"({at_stake(plan)}). That is proven {scope}."
    )
