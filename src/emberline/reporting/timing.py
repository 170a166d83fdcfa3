"""The sentences that sum a schedule up. Only an order that was proven is called the best."""

import math

import numpy as np

from emberline.model.objectives import NetBenefit
from emberline.model.problem import OVERALL
from emberline.reporting import findings, words
from emberline.reporting import formats as fmt
from emberline.results.schedule import Schedule
from emberline.results.solution import SMALLEST_GAP
from emberline.results.waiting import Relief
from emberline.study import Floats

_A_WHILE = 0.5 / 12  # In years. A shorter difference between two waits is called none.
_SAME_PACE = 1e-3


def timeline(schedule: Schedule) -> dict[str, str]:
    """Headings, each with what is said under it."""
    relief = Relief.of(schedule)
    return {
        "The work": fmt.sentences(_work(schedule), _outcome(schedule)),
        "Against the list's own order": _sooner(schedule, relief),
        "Who waits longest": _waits(schedule, relief) if relief else "",
        "Bills": _bills(schedule),
        "How sure this is": fmt.sentences(_proof(schedule), _unevaluated(schedule)),
    }


def _pace(work: Floats) -> str:
    cost, miles = work.tolist()
    limits = [fmt.money(cost)] * (cost < math.inf) + [f"{fmt.compact(miles)} miles"] * (0 < miles < math.inf)
    return f"{fmt.listed(limits)} a year"


def _work(schedule: Schedule) -> str:
    programme = schedule.programme
    span = words.years(schedule, int(schedule.spans.min()), int(schedule.spans.max()))
    cost, miles = programme.needs.sum(axis=1)
    size = fmt.money(cost) + f" and {fmt.compact(miles)} miles" * bool(miles)
    pace = f", at up to {_pace(programme.limits)}" * programme.is_limited
    own = ", as the list has it" * (schedule.basis == "list")
    return f"{fmt.counted(len(programme.capital), 'project')}, of {size} in all, in {span}{pace}{own}."


def _outcome(schedule: Schedule) -> str:
    first, last, study = schedule.yearly_plans[0], schedule.finished, schedule.programme.study
    if first is None or last is None:
        return ""
    lost = f"the loss from {words.shed(study, first.shed_mwh)} to {words.shed(study, last.shed_mwh)}"
    if study.people.population.any():
        before, after = (fmt.hours(plan.hours_without_power[OVERALL]) for plan in (first, last))
        lost = f"the average {study.terms.person}'s time without power from {before} to {after}"
    risk = f", and the fire risk left from {fmt.share(first.risk_left)} to {fmt.share(last.risk_left)}"
    return (
        f"Over the study's {words.days(study)}, that takes {lost}{risk * (not math.isnan(last.risk_left))}."
    )


def _lead(years: float) -> str:
    months = round(12 * abs(years))
    amount = fmt.counted(months, "month") if months < 24 else fmt.years(round(abs(years), 1))
    return f"{amount} {'sooner' if years > 0 else 'later'}" if abs(years) > _A_WHILE else "about as soon"


def _sooner(schedule: Schedule, ours: Relief | None) -> str:
    listed, programme = schedule.listed, schedule.programme
    if listed is None or ours is None or (theirs := Relief.of(listed)) is None:
        return ""
    sentences, waits = [], [relief.wait(OVERALL) for relief in (ours, theirs)]
    if not math.isnan(waits[0]):
        sentences.append(
            f"In this order, the same projects bring their relief from outages {_lead(waits[1] - waits[0])}: "
            f"after {fmt.tenths(waits[0])} years on average, against {fmt.tenths(waits[1])}."
        )
    if not math.isnan(lead := theirs.wait_for_safety - ours.wait_for_safety):
        sentences.append(f"They remove their fire risk {_lead(lead)}.")
    if listed.objective < schedule.objective * (1 - SMALLEST_GAP):
        sentences.append("On the aim of the schedule, the list's own order does better.")
    busiest = programme.work(listed.progress).max(axis=1)
    if not programme.allows(listed.progress):
        sentences.append(f"The list's order breaks the limits, as it takes up to {_pace(busiest)}.")
    spent = [programme.work(each.progress)[0].cumsum() for each in (schedule, listed)]
    if (ahead := (spent[0] - spent[1]).max()) > _SAME_PACE * spent[0][-1]:
        sentences.append(
            f"A part of any gain is a faster pace, since spending runs up to {fmt.money(ahead)} ahead of the "
            "list's."
        )
    return fmt.sentences(*sentences)


def _waits(schedule: Schedule, relief: Relief) -> str:
    terms, left_out = relief.finished.study.terms, round(relief.people_left_out)
    never = f"There is no relief for {left_out:,} of the {terms.people} who lose power." * bool(left_out)
    return fmt.sentences(_groups(relief), _places(schedule, relief), never)


def _groups(relief: Relief) -> str:
    study, everyone = relief.finished.study, relief.wait(OVERALL)
    waits = {name: relief.wait(name) for name in findings.groups_shown(study)}
    gainers = sorted((name for name in waits if not math.isnan(waits[name])), key=waits.__getitem__)
    sentences = [f"Relief comes after {fmt.tenths(everyone)} years on average."] * (not math.isnan(everyone))
    said = [(words.members(study, name), f"{fmt.tenths(waits[name])} years") for name in gainers]
    if len(gainers) == 1:
        sentences.append(f"{fmt.capitalised(said[0][0])} wait {said[0][1]}.")
    elif gainers and waits[gainers[-1]] - waits[gainers[0]] <= _A_WHILE:
        sentences.append("The groups that gain wait about equally long.")
    elif gainers:
        (first, least), (last, longest) = said[0], said[-1]
        sentences.append(f"Of the groups shown, {last} wait longest: {longest}, against {least} for {first}.")
    if others := [words.members(study, name) for name in waits if name not in gainers]:
        sentences.append(f"There is no clear relief at all for {fmt.listed(others)}.")
    return fmt.sentences(*sentences)


def _places(schedule: Schedule, relief: Relief) -> str:
    study, places = relief.finished.study, relief.by_bus()
    if places.empty or places["halfway_year"].nunique() == 1:
        return ""
    worst = places.iloc[0]
    last, year = places[places["halfway_year"] == worst["halfway_year"]], int(worst["halfway_year"])
    name = words.numbered(study, worst["name"], study.terms.bus, int(worst["bus"]))
    count = round(last["people"].sum())
    who = f"{count:,} {study.terms.people} wait" if count > 1 else f"One {study.terms.person} waits"
    where = f"{words.buses(study, len(last))}, and the hardest hit is {name}" if len(last) > 1 else name
    return (
        f"{who} until {words.years(schedule, year)} for most of their relief. They are in {where}, with "
        f"{fmt.hours(worst['hours_before'])} without power."
    )


def _bills(schedule: Schedule) -> str:
    if (bills := schedule.bills) is None or not bills["monthly_bill"].any():
        return ""
    peak, last = bills.loc[bills["monthly_bill"].idxmax()], int(bills["year"].max())
    return (
        f"The work adds most to the average monthly bill in {words.years(schedule, int(peak['year']))}: "
        f"{fmt.bill(peak['monthly_bill'])}. Ratepayers pay {fmt.money(bills['revenue_requirement'].sum())} "
        f"in all, until {words.years(schedule, last)}."
    )


def _aim(schedule: Schedule) -> str:
    problem = schedule.programme.finished
    is_valued = isinstance(problem.model.objective, NetBenefit)
    loss = "the value of the lost power and of the live risk" if is_valued else words.aim(problem)
    terms = problem.study.economics
    rate = f"discounted at {fmt.setting(terms.discount_rate)}" if terms else "not discounted"
    return f"{loss}, summed over the {fmt.counted(schedule.programme.years, 'year')} and {rate}"


def _proof(schedule: Schedule) -> str:
    programme, gap = schedule.programme, schedule.gap
    parts = "Work helps from the year after it is done, and is assumed to help in proportion to its miles."
    if not programme.helps_in_parts:
        widest = np.nanmax([0.0, *schedule.years["gap"]])
        parts = (
            "A project helps from the year after it is finished. Each year's shutoffs are within "
            f"{fmt.gap(widest)} of the best."
        )
    if schedule.basis == "list":
        return f"The order is the list's own, so none is claimed to be the best. {parts}"
    if schedule.basis != "proven":
        by = "worth for the money" if schedule.basis == "worth" else "a rule of thumb, for want of time"
        start = f"The order is by {by}, and is not proven: another could do better."
        return f"{start} Its aim is {_aim(schedule)}. {parts}"
    if gap is None:
        return f"The order is not proven. Its aim is {_aim(schedule)}. {parts}"
    further = "any further" if gap <= SMALLEST_GAP else f"by more than {fmt.gap(gap)}"
    return (
        f"It is proven that no order of this work within these limits can cut the aim {further}: "
        f"{_aim(schedule)}. {parts}"
    )


def _unevaluated(schedule: Schedule) -> str:
    years = [year for year, plan in enumerate(schedule.yearly_plans, 1) if plan is None]
    named = fmt.listed(words.years(schedule, year) for year in years)
    return f"There are no figures for {named}, so none for the waits." * bool(years)
