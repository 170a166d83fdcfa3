"""The sentences that answer a challenge, or sum up a comparison.

That a rival does better is a fact about two plans. That none could is said only from a bound.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from emberline.model.problem import OVERALL
from emberline.reporting import findings, words
from emberline.reporting import formats as fmt
from emberline.results.comparisons import minimises_total_shed, net_benefit, worst_group_shed
from emberline.results.differences import CHANGES, changed_sites, line_changes
from emberline.results.metrics.bills import peak_bill
from emberline.results.metrics.groups import NO_SHED
from emberline.results.plan import Plan
from emberline.results.runs import FILING, Results

_WORTH_SAYING = 1e-3  # of the figure that is bettered
_LEAST_BENEFIT = 0.01  # A multiple of a smaller share says only that the filing does next to nothing.
_MINUTE = 1 / 60


def verdict(results: Results) -> dict[str, str]:
    """Headings, each with what is said under it."""
    plans = {plan.model: plan for plan in results.plans}
    if results.kind == "comparison":
        first, *others = results.plans
        said = {words.plan_name(plan): _against(first, plan) for plan in others}
        said = {words.plan_name(first): f"It {_outcome(first, results.baseline)}.", **said}
        return said | {"How sure this is": _unfinished(results.plans)}
    if (filing := plans.get(FILING)) is None:
        return {"The filing": "It has not been scored, so nothing can be set against it."}
    return {
        "The same benefit for less": _for_less(filing, plans.get("least-cost")),
        "More for the same money": _for_the_same_money(filing, plans, results.baseline),
        "Who gains": _who_gains(filing, plans),
        "Does the filing repay its cost?": _repayment(filing, plans.get("best-value")),
        "Bills": _bills(filing, plans.get("least-cost")),
        "The filing": f"{filing.list_name or 'It'} {_outcome(filing, results.baseline)}.",
        "How sure this is": _how_sure(filing, results),
    }


def _has_risk(plan: Plan) -> bool:
    return not math.isnan(plan.risk_left)


def _loss(plan: Plan) -> str:
    """In hours, where the study has people to count them for."""
    if plan.study.people.population.any():
        return fmt.hours(plan.hours_without_power[OVERALL])
    return words.shed(plan.study, plan.shed_mwh)


def _outcome(plan: Plan, baseline: Plan | None) -> str:
    """What follows the plan's name in a sentence."""
    study, loss = plan.study, f"{_loss(plan)} lost"
    if study.people.population.any():
        loss = f"the average {study.terms.person} without power for {_loss(plan)}"
    risk = f"{fmt.share(plan.risk_left)} of the fire risk, and " * _has_risk(plan)
    said = f"costs {fmt.money(plan.cost)}. It leaves {risk}{loss} over the {words.days(study)}"
    if baseline is None or not plan.cost:
        return said
    before = f"{fmt.share(baseline.risk_left)} and " * _has_risk(plan) + _loss(baseline)
    return f"{said}, against {before} with nothing built"


def _is_less(value: float, other: float) -> bool:
    return value < other * (1 - _WORTH_SAYING) - NO_SHED


def _sheds_less(plan: Plan, filing: Plan) -> bool:
    """Where the filing's own shutoffs have a gap, a rival must beat the best that they could be."""
    least = filing.bound if minimises_total_shed(filing) else filing.shed_fraction[OVERALL]
    return _is_less(plan.shed_fraction[OVERALL], least)


def _for_less(filing: Plan, plan: Plan | None) -> str:
    if plan is None:
        return ""
    same = "no more lost power" + " and no more fire risk" * _has_risk(plan)
    least = fmt.money(plan.bound, rounding=math.floor)
    if not _is_less(plan.cost, filing.cost):
        return f"No clearly cheaper plan with {same} was found, and none can cost less than {least}."
    saved = filing.cost - plan.cost
    return (
        f"On the study's assumptions, the filing could cost {fmt.money(saved)} less, or "
        f"{fmt.share(saved / filing.cost)}. The least-cost plan spends {fmt.money(plan.cost)} in place of "
        f"{fmt.money(filing.cost)}, with {same}.{_more_hours(filing, plan)}"
    )


def _more_hours(filing: Plan, plan: Plan) -> str:
    """The same lost power can fall where more people live."""
    before, after = (each.hours_without_power[OVERALL] for each in (filing, plan))
    if not after > max(before * 1.01, before + _MINUTE):
        return ""
    person, more = plan.study.terms.person, fmt.hours(after - before)
    return f" But its loss falls on more people, so the average {person} is without power for {more} more."


def _for_the_same_money(filing: Plan, plans: Mapping[str, Plan], baseline: Plan | None) -> str:
    safest, surest, sentences = plans.get("least-risk"), plans.get("least-outage"), []
    nothing, safe = baseline or filing, ", with no more fire risk" * _has_risk(filing)
    if safest and _is_less(safest.risk_left, filing.risk_left):
        gain = _more("fire risk", nothing.risk_left, filing.risk_left, safest.risk_left)
        how = ", by its shutoffs as well as by what it builds" * filing.problem.sources.first.plans_shutoffs
        sentences.append(
            f"The least-risk plan removes {gain}, with no more lost power. It leaves "
            f"{fmt.share(safest.risk_left)} of the risk in place of {fmt.share(filing.risk_left)}{how}."
        )
    elif safest:
        sentences.append("No plan was found that leaves clearly less fire risk with no more lost power.")
    if surest and _sheds_less(surest, filing):
        gain = _more("power", nothing.shed_mwh, filing.shed_mwh, surest.shed_mwh)
        less = f"{fmt.compact(filing.shed_mwh - surest.shed_mwh)} {filing.study.terms.unit}"
        sentences.append(f"The least-outage plan saves {gain}{safe}: a further {less}.")
    elif surest:
        sentences.append(f"No plan was found that loses clearly less power{safe}.")
    return " ".join(sentences)


def _more(what: str, nothing: float, filed: float, rival: float) -> str:
    """The rival's benefit against the filing's, from what is left with nothing built and under each."""
    times = (nothing - rival) / (nothing - filed) if filed < nothing * (1 - _LEAST_BENEFIT) else 0.0
    if times >= 1.01:
        return f"{fmt.hundredths(times)} times as much {what} as the filing"
    return f"more {what} than the filing"


def _who_gains(filing: Plan, plans: Mapping[str, Plan]) -> str:
    surest, fairest, sentences = plans.get("least-outage"), plans.get("fairest"), []
    if surest and _sheds_less(surest, filing) and (change := _change_in_hours(filing, surest)):
        sentences.append(f"Under least-outage, {change}")
    if fairest and _is_less(after := worst_group_shed(fairest), before := worst_group_shed(filing)):
        sentences.append(
            f"Under fairest, no protected group loses more than {fmt.percent(after, 1)} of its power, "
            f"against {fmt.percent(before, 1)} under the filing."
        )
    return " ".join(sentences)


def _change_in_hours(reference: Plan, plan: Plan) -> str:
    """Everyone's change, the protected group that gains most, and every one that loses."""
    study = plan.study
    if not study.people.population.any():
        return ""
    gains = {
        name: hours - plan.hours_without_power[name] for name, hours in reference.hours_without_power.items()
    }
    amount = f"{fmt.hours(abs(gains[OVERALL]))} {'less' if gains[OVERALL] > 0 else 'more'}"
    said = f"the average {study.terms.person} loses {amount if abs(gains[OVERALL]) >= _MINUTE else 'as much'}"
    most = max(study.people.groups, key=gains.__getitem__, default=None)
    if most is not None and gains[most] >= _MINUTE:
        said += f". Of the protected groups, {words.members(study, most)} gain most: {fmt.hours(gains[most])}"
    losers = [name for name in study.people.groups if gains[name] <= -_MINUTE]
    if losers:
        worse = fmt.listed(
            f"{words.members(study, name)} ({fmt.hours(-gains[name])} more)" for name in losers
        )
        said += f". Worse off are {worse}"
    return f"{said}."


def _repayment(filing: Plan, best: Plan | None) -> str:
    if (net := net_benefit(filing)) is None:
        return ""
    amount = f"{fmt.money(abs(net))} a year {'more' if net >= 0 else 'less'} than it costs"
    sentences = [f"At the study's values, it brings {amount}.", findings.unpaid_projects(filing)]
    if best and (most := net_benefit(best)) is not None and not best.cost:
        sentences.append("The best-value plan builds nothing.")
    elif best and most is not None:
        sentences.append(
            f"The best-value plan costs {fmt.money(best.cost)} and nets {fmt.money(most)} a year."
        )
    return fmt.sentences(*sentences)


def _bills(filing: Plan, cheapest: Plan | None) -> str:
    if not (peak := peak_bill(filing)) > 0:
        return ""
    other = f", and the least-cost plan {fmt.bill(peak_bill(cheapest))}" if cheapest else ""
    return (
        f"Built all at once, the filing would add up to {fmt.bill(peak)} a month to the average bill{other}."
    )


def _unfinished(plans: Sequence[Plan]) -> str:
    short = [plan.model for plan in plans if plan.status != "within_gap"]
    return f"Short of the requested gap, so better plans may exist: {fmt.listed(short)}." if short else ""


def _how_sure(filing: Plan, results: Results) -> str:
    rivals = [plan for plan in results.plans if plan is not filing]
    short = [plan.model for plan in rivals if plan.status != "within_gap"]
    widest = max((plan.gap for plan in rivals if plan.model not in (*short, "best-value")), default=None)
    sentences = []
    if widest is not None:
        near = "to be" if widest < NO_SHED else f"within {fmt.gap(widest)} of"
        sentences.append(f"Each {'finished ' * bool(short)}rival is proven {near} the best on its own aim.")
    for plan in rivals:
        if plan.model == "best-value" and plan.gap >= NO_SHED:
            sentences.append(f"For best-value, up to {findings.at_stake(plan)} more may be possible.")
    sentences.append(_unfinished(rivals))
    if results.missing:
        sentences.append(f"With no plan: {fmt.listed(run.name for run in results.missing)}.")
    if filing.problem.sources.first.plans_shutoffs:
        sentences.append(
            "Each plan also chooses its own shutoffs, so a part of any gain may come from switching and not "
            "from building."
        )
        if filing.problem.kept is not None and filing.gap >= NO_SHED:
            sentences.append(f"The filing's are within {fmt.gap(filing.gap)} of the best for its aim.")
    return fmt.sentences(*sentences)


def _what_differs(reference: Plan, plan: Plan) -> str:
    """What follows the plan's name in a sentence."""
    study, sites = plan.study, len(changed_sites(reference, plan))
    counts = Counter(CHANGES[change] for change in line_changes(reference, plan))
    verbs = {"added": "adds", "dropped": "drops", "changed": "changes the work on"}
    parts = [f"{verb} {words.lines(study, counts[key])}" for key, verb in verbs.items() if key in counts]
    parts += [f"differs in {fmt.counted(sites, 'site')}"] * bool(sites)
    return fmt.listed(parts) if parts else "makes the same investments"


def _against(reference: Plan, plan: Plan) -> str:
    extra = plan.cost - reference.cost
    cost = f"{fmt.money(abs(extra))} {'more' if extra > 0 else 'less'}" if abs(extra) > 1e-6 else "the same"
    risk = f" It leaves {fmt.share(plan.risk_left)} of the fire risk." * _has_risk(plan)
    hours = _change_in_hours(reference, plan) or f"it loses {_loss(plan)}."
    return f"It {_what_differs(reference, plan)}, and costs {cost}.{risk} {fmt.capitalised(hours)}"
