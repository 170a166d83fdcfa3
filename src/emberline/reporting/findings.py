"""The sentences that sum a plan up. None states a difference that is within the gaps."""

from __future__ import annotations

from collections.abc import Sequence

from emberline.model.investments import BURIAL_NAME, measure_names
from emberline.model.objectives import BudgetShare
from emberline.model.problem import OVERALL
from emberline.reporting import formats as fmt
from emberline.reporting import words
from emberline.reporting.proof import at_stake, where_the_doubt_lies
from emberline.results.comparisons import (
    clearly_less,
    least_shed_plan,
    minimises_total_shed,
    shed_span,
    worst_off,
)
from emberline.results.metrics.aggregation import index_coverage
from emberline.results.metrics.days import off_by_day
from emberline.results.metrics.purchases import built_sites, buried_lines, treated_lines
from emberline.results.metrics.shares import NO_SHED
from emberline.results.plan import Plan
from emberline.study import Study

_TRIFLE = 1e-3


def sheds(plan: Plan) -> bool:
    return plan.shed_fraction[OVERALL] >= NO_SHED


def what_to_bury(plan: Plan) -> str:
    study, budget = plan.study, fmt.money(plan.budget)
    if any(plan.measures.values()) or plan.investments.units.any():
        return _what_to_build(plan)
    lines, nouns = buried_lines(plan), f"{study.terms.line}s"
    if lines.empty and plan.budget:
        nothing = "builds nothing" if study.measures or study.sites else f"buries no {nouns}"
        return f"This plan {nothing} and spends none of its {budget}."
    if lines.empty:
        return f"With no budget, no {nouns} are buried."
    bought = f"{words.lines(study, len(lines))}, {fmt.number(lines['miles'].sum())} miles in all"
    if plan.problem.kept is not None:
        return f"The buried {nouns} were settled beforehand: {bought}, at a cost of {fmt.money(plan.cost)}."
    sentence = f"Bury {bought}, at a cost of {fmt.money(plan.cost)} out of a budget of {budget}."
    key = lines.loc[lines["cost"].idxmax()]
    which = f"runs from {key['from_name']} to {key['to_name']}"
    which += f" ({key['branch_name']})" if key.get("branch_name") else ""
    which = f"is {key['to_name']}" if study.segments else which
    if len(lines) == 1:
        return f"{sentence} It {which}."
    return f"{sentence} The costliest {which}, at {fmt.money(key['cost'])}."


def _what_to_build(plan: Plan) -> str:
    lines, parts = treated_lines(plan), []
    for name in measure_names(plan.study):
        if len(own := lines[lines["measure"] == name]):
            size = f"{fmt.number(own['miles'].sum())} miles, {fmt.money(own['cost'].sum())}"
            count = words.lines(plan.study, len(own))
            parts.append(
                f"bury {count} ({size})"
                if name == BURIAL_NAME
                else f"treat {count} with \u201c{name}\u201d ({size})"
            )
    for name, own in built_sites(plan).groupby("measure", sort=False):
        where = own["name"].iloc[0] if len(own) == 1 else words.buses(plan.study, len(own))
        size, cost = words.power(own["mw"].sum()), fmt.money(own["cost"].sum())
        parts.append(f"build {size} of \u201c{name}\u201d at {where} ({cost})")
    work, cost = fmt.listed(parts), fmt.money(plan.cost)
    if plan.problem.kept is not None:
        return f"The work was settled beforehand, at a cost of {cost}: {work}."
    return f"{work[0].upper()}{work[1:]}. That is {cost} out of a budget of {fmt.money(plan.budget)}."


def what_it_saves(plan: Plan, baseline: Plan | None) -> str:
    shed, days = plan.shed_mwh, words.days(plan.study)
    part = f"{fmt.percent(plan.shed_fraction[OVERALL])} of {words.demand(plan.study)}"
    lost, without = f"{part} ({words.shed(plan.study, shed)}) is lost", words.no_budget(plan.problem)
    now = f"Over the {days}, {lost if sheds(plan) else 'no one loses power'}."
    if plan is baseline or not (plan.budget or (baseline and plan.problem.risk_weight)):
        return now
    if baseline is None:
        return f"{now} These results hold no plan without a budget, so the saving is not known."
    before = fmt.percent(baseline.shed_fraction[OVERALL])
    change = words.shed(plan.study, abs(baseline.shed_mwh - shed))
    if clearly_less(plan, baseline):
        saves = f"{now} {without.capitalize()} {before} is lost, so the plan saves {change}."
        if baseline.status == "within_gap":
            return saves
        proven = words.shed(plan.study, baseline.bound * plan.study.demand_mwh.sum() - shed)
        return f"{saves} The no-budget run was cut short, so only {proven} of that saving is proven."
    if clearly_less(baseline, plan):
        return f"{now} That is {change} more than {without}, when {before} is lost."
    if sheds(plan) or sheds(baseline):
        return f"{now} Given the gaps, that cannot be told apart from the {before} lost {without}."
    return f"{now} The same is true {without}."


def why_power_is_lost(plan: Plan) -> str:
    return f"{_shutoffs(plan)} {_reach_of_indices(plan)}".strip() if sheds(plan) else ""


def _shutoffs(plan: Plan) -> str:
    study, off = plan.study, off_by_day(plan)
    lines = int(off.any(axis=0).sum())
    if study.outages:
        dates = fmt.counted(int(off.any(axis=1).sum()), "date")
        start = f"Recorded shutoffs remain on {words.lines(study, lines)}, over {dates}."
        if not (treated := int((off.any(axis=0) & plan.investments.treated).sum())):
            return start
        above = ", or one above is still off" if study.terms.line == "segment" else ""
        return f"{start} On {treated:,} of them the plan's measure prevents only a part{above}."
    forced = int((off & plan.investments.classes(study).high).any(axis=0).sum())
    if not lines:
        return f"No {study.terms.line} is switched off, so shutoffs are not the cause."
    start = f"The plan switches off {words.lines(study, lines)} on one day or more"
    reasons = "for reasons such as the daily risk cap" + ("" if study.segments else " or congestion")
    reasons = "by choice, with the risk weighed against the loss" if plan.problem.risk_weight else reasons
    if not forced:
        return f"{start}, {reasons}."
    if forced == lines:
        return f"{start}, because high fire risk requires it."
    return f"{start}: {forced:,} because high fire risk requires it, and {lines - forced:,} {reasons}."


def what_is_unmatched(study: Study) -> str:
    if study.outages is None or not (unmatched := study.outages.unmatched):
        return ""
    return (
        f"The record names {fmt.counted(len(unmatched), 'circuit')} that the study lacks, with "
        f"{fmt.share(sum(each.share for each in unmatched))} of the utility's recorded customer-hours. "
        "No figure here counts them."
    )


def _reach_of_indices(plan: Plan) -> str:
    people, worst = plan.study.people, worst_off(plan)
    if people.tracts is None or not people.indices or not worst or plan.shed_fraction[worst[0]] < NO_SHED:
        return ""
    covered = index_coverage(plan)
    theirs = covered[covered["group"] == worst[0]].set_index("index")["shed_covered"]
    parts = [f"{fmt.share(part)} for {words.label(index)}" for index, part in theirs.items()]
    return (
        f"The part of the {words.label(worst[0])} group's loss that falls in tracts flagged as vulnerable "
        f"is {fmt.listed(parts)}."
    )


def who_is_worst_off(plan: Plan) -> str:
    worst, fractions = worst_off(plan), plan.shed_fraction
    if not worst or not sheds(plan):
        return ""
    most = fractions[worst[0]]
    if most < NO_SHED:
        return "None of the protected groups loses power."
    loss = f"{fmt.percent(most)} of its {words.demand(plan.study)}"
    if shed_span(plan, worst[0])[0] > shed_span(plan)[1]:
        loss += f", {fmt.fixed(most / fractions[OVERALL], 2)} times the overall rate"
    if len(worst) == 1:
        return f"Of the protected groups, the {words.label(worst[0])} group is worst off: it loses {loss}."
    names = fmt.listed(map(words.label, worst))
    return (
        f"Of the protected groups, the {names} groups are worst off, too close to put in order. "
        f"The hardest hit loses {loss}."
    )


def what_is_avoidable(plan: Plan) -> str:
    if plan.explanation is None:
        return ""
    avoidable, useless = plan.explanation.avoidable_shed_mwh, plan.explanation.useless_spending
    sentences, nouns = [], f"{plan.study.terms.line}s"
    if avoidable > max(plan.gap, _TRIFLE) * plan.shed_mwh and sheds(plan):
        sentences.append(
            f"The {nouns} that stay on could carry {words.shed(plan.study, avoidable)} of the power that is "
            "cut. It is cut only to serve the model's aim or rules."
        )
    if useless > 0:
        left = "untreated" if plan.study.measures else "above ground"
        sentences.append(
            f"{nouns.capitalize()} costing {fmt.money(useless)} could be left {left} with no more loss."
        )
        if any(isinstance(policy, BudgetShare) for policy in plan.problem.model.policies):
            sentences.append("The rule on spending might then not be met.")
    return " ".join(sentences)


def against_rule_of_thumb(plan: Plan, baseline: Plan | None) -> str:
    rule = plan.explanation.rule_of_thumb if plan.explanation else None
    demand = plan.study.demand_mwh.sum()
    if rule is None or demand == 0:
        return ""
    theirs, (least, most) = rule.shed_mwh[OVERALL], shed_span(plan)
    change = words.shed(plan.study, abs(theirs - plan.shed_mwh))
    start = f"Simply switching off the riskiest {plan.study.terms.line}s"
    if plan.study.outages and not rule.underground:
        return ""
    if rule.underground:
        start = f"Burying {words.by_rule_of_thumb(plan.study)}"
        start += "" if plan.study.outages else " and switching off the riskiest"
    loses = f"{start} would lose {fmt.percent(theirs / demand)} of {words.demand(plan.study)}"
    if theirs / demand > most:
        if rule.underground and baseline is not None and theirs / demand >= shed_span(baseline)[0]:
            loses += ", which is not clearly better than burying nothing"
        return f"{loses}. This plan saves {change} over that."
    if theirs / demand < least:
        ignored = "the weight on risk" if plan.problem.risk_weight else "groups and policies"
        return f"{loses}, {change} less than this plan. The rule ignores {ignored}."
    return f"{start} would lose about as much in total as this plan."


def how_sure(plan: Plan) -> str:
    """The gap is a share of the plan's figure, not of the best one, so the bound itself is stated."""
    aim = words.aim(plan.problem)
    if plan.objective < NO_SHED:
        return f"No plan can do better: {aim} is zero."
    settled = plan.problem.kept is not None and plan.cost > 0
    terms = f"these {words.investments(plan.study)}" if settled else "the same rules and budget"
    no_plan = f"no plan with {terms}"
    sentences = []
    if plan.status != "within_gap":
        sentences.append(f"The run fell short of the requested gap: {words.status(plan.status).lower()}.")
    if plan.gap < NO_SHED:
        sentences.append(
            f"For the data given, it is proven that {no_plan} does better on the model's own aim."
        )
    else:
        # With two decimals, a reader who works the gap out from these figures can get twice as much.
        reached, least = fmt.percent(plan.objective, extra=1), fmt.bound(plan.bound, extra=1)
        sentences.append(
            f"The model minimises {aim}, and this plan reaches {reached}. For the data given, it is proven "
            f"that {no_plan} gets below {least}, so at most {fmt.gap(plan.gap)} of that "
            f"{'weighted sum' if plan.problem.risk_weight else 'loss'} could still be "
            f"saved: {at_stake(plan)}. {where_the_doubt_lies(plan)}".strip()
        )
    others = "Figures for groups" if minimises_total_shed(plan) else "The total and the other figures"
    others = "The loss, the risk and the other figures" if plan.problem.risk_weight else others
    sentences.append(
        f"{others} describe this plan only: another that is as good could share the loss differently."
    )
    return " ".join(sentences)


def across_models(plans: Sequence[Plan]) -> str:
    """What the other models of one budget do for the group that the least-shed plan leaves worst off."""
    reference = least_shed_plan(plans, plans[0].budget)
    others = [plan for plan in plans if plan is not reference]
    if reference is None or not others or not sheds(reference) or not worst_off(reference):
        return ""
    group = worst_off(reference)[0]
    start = (
        f"At {fmt.money(reference.budget)}, the plan for least total loss ({reference.model}) leaves the "
        f"{words.label(group)} group losing {fmt.percent(reference.shed_fraction[group])}."
    )
    better = [plan for plan in others if clearly_less(plan, reference, group)]
    worse = [plan.model for plan in others if clearly_less(reference, plan, group)]
    end = f" The group loses more under {fmt.listed(worse)}." if worse else ""
    if not better:
        return f"{start} No other plan here does clearly better for that group.{end}"
    best = min(better, key=lambda plan: plan.shed_fraction[group])
    cheapest = min(
        (plan for plan in better if not clearly_less(best, plan, group)),
        key=lambda plan: plan.shed_fraction[OVERALL],
    )
    return (
        f"{start} The {cheapest.model} plan lowers that to {fmt.percent(cheapest.shed_fraction[group])}, "
        f"{change_in_total(reference, cheapest)}.{end}"
    )


def change_in_total(before: Plan, after: Plan) -> str:
    if not (clearly_less(before, after) or clearly_less(after, before)):
        return "with no clear change in the total loss"
    first, last = (plan.shed_fraction[OVERALL] for plan in (before, after))
    verb = "rises" if last > first else "falls"
    return f"while the total loss {verb} from {fmt.percent(first)} to {fmt.percent(last)}"
