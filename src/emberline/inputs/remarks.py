"""The assumptions and warnings that only the whole study shows."""

from __future__ import annotations

import numpy as np

from emberline.inputs.contradictions import name_branches
from emberline.inputs.islands import find_islands
from emberline.inputs.text import listing
from emberline.study import Economics, Mask, Measure, Site, Study
from emberline.study.classes import classify
from emberline.study.days import horizon_of

_RULES = {
    "already_buried": ("Lines already buried", "no fire risk and no cost"),
    "must_bury": ("Lines that must be buried", "paid for from the budget"),
    "never_bury": ("Lines that may not be buried", "above ground in every plan"),
    "never_off": ("Lines that stay on", "never switched off, and so buried if ever at high risk"),
}


def assumptions_of(study: Study) -> dict[str, str]:
    risk, line = study.risk, study.terms.line
    remedy = "buried, or treated to below that" if study.measures else "buried"
    assumptions = {
        "Risk limits": (
            f"A {line} with a day's risk of {risk.high:,.10g} or more is off unless {remedy}, and one below "
            f"{risk.low:,.10g} stays on. Live {line}s above ground may total {risk.cap:,.10g} a day."
        ),
        "Policy share": (
            f"Under a policy, at least {study.policy_share * 100:g}% of the budget, or of the relief from "
            "shutoffs, goes to the people whom its index marks as vulnerable."
        ),
    }
    if left_out := " and ".join(f"risk.{key}" for key in study.default_limits):
        assumptions["Risk limits"] += (
            f" The study leaves out {left_out}: the paper's value holds, but none where the objective weighs "
            "risk against shed."
        )
    if study.outages:
        del assumptions["Risk limits"]
    if study.segments:
        assumptions[f"{line.capitalize()}s"] = (
            "Each is switched and treated whole."
            + " It has power when it and all between it and the source are on." * (line == "segment")
            + " Demand and shed are in customer-hours." * study.in_customer_hours
        )
    for rule, (topic, meaning) in _RULES.items():
        if (branches := getattr(study.rules, rule)).any():
            assumptions[topic] = f"The study names {name_branches(study.grid, branches)}: {meaning}."
    if study.measures and "Lines that stay on" in assumptions:
        assumptions["Lines that stay on"] = assumptions["Lines that stay on"].replace(
            "so buried", "so treated"
        )
    if study.most_switched is not None:
        assumptions["Switching"] = (
            "On a day whose medium and low lines fit under the cap untreated, at most "
            f"{study.most_switched:,} of those medium lines may be off."
        )
    if study.representative:
        assumptions["Representative days"] = (
            f"Plans are chosen on {study.representative:,} of the {len(risk.days):,} days, and then "
            "evaluated on them all."
        )
    if study.economics:
        assumptions["Economics"] = _economics(study, study.economics)
    return assumptions


def _economics(study: Study, terms: Economics) -> str:
    def lasting(subject: str, life: float | None, upkeep: float | None) -> str:
        life, upkeep = life or terms.life_years, terms.upkeep if upkeep is None else upkeep
        return f"{subject} lasts {_years(life)}, with upkeep of {upkeep * 100:g}% of its cost a year."

    values = {
        "A MWh of lost load": terms.value_of_lost_load,
        "A customer's hour without power": terms.value_of_customer_hour,
        "A unit of risk": terms.value_of_risk,
    }
    sentences = [
        f"The horizon stands for {_years(terms.horizon_years)}, and the discount rate is "
        f"{terms.discount_rate * 100:g}%.",
        lasting("A buried line", None, None),
        *(lasting(f"The measure {each.name!r}", each.life_years, each.upkeep) for each in _measures(study)),
        *(f"{what} is valued at ${value:,.10g}." for what, value in values.items() if value is not None),
    ]
    return " ".join(sentences)


def _measures(study: Study) -> tuple[Measure | Site, ...]:
    return *study.measures, *study.sites


def _years(count: float) -> str:
    return f"{count:g} year{'s' * (count != 1)}"


def _doubtful_economics(study: Study) -> list[str]:
    terms, doubts = study.economics, []
    if terms is None:
        own = [each.name for each in _measures(study) if (each.life_years, each.upkeep) != (None, None)]
        return [f"Without [economics], the life and upkeep of {listing(own)} are not used."] if own else []
    if (days := horizon_of(study)[1].sum()) > 366 * terms.horizon_years:
        doubts.append(
            f"The horizon counts for {days:,.10g} days, more than economics.horizon_years = "
            f"{terms.horizon_years:g} can hold, so yearly benefits are overstated."
        )
    if 0 < (terms.value_of_lost_load or 0) < 500:
        doubts.append(
            f"economics.value_of_lost_load = {terms.value_of_lost_load:g} is read as dollars a MWh, and is "
            "near the price of power. Write 9000 for $9 a kWh."
        )
    return doubts


def buriable(study: Study) -> Mask:
    """The lines whose burial could change something, and that the rules let a plan bury."""
    if not study.outages or not study.segments:
        return classify(study).buriable
    rules, was_off = study.rules, np.isin(np.arange(len(study.segments)), study.outages.segment)
    return np.asarray((was_off & ~rules.never_bury | rules.must_bury) & ~rules.already_buried)


def warnings_of(study: Study) -> list[str]:
    warnings = _doubtful_economics(study)
    if not study.outages and (idle := [each.name for each in study.measures if each.outages_removed]):
        warnings.append(f"Without [outages], the outages_removed of {listing(idle)} is not used.")
    free = buriable(study) & (study.grid.branches.cost == 0)
    if free.any():
        warnings.append(
            f"Burying costs nothing for {name_branches(study.grid, free)}, despite "
            f"{'shutoffs' if study.outages else 'fire risk'}. Check the "
            + ("miles" if study.segments else "buses' coordinates")
            + ", or give a length or a cost in lines.table."
        )
    if short := [island for island in find_islands(study) if island.peak_load_mw > island.capacity_mw]:
        places = (
            f"{island.first_bus} ({island.peak_load_mw:,.1f} MW against {island.capacity_mw:,.1f})"
            for island in short
        )
        warnings.append(
            f"Peak load is above the generators' capacity in the part of the grid around {listing(places)}, "
            "so load may be shed there even with every line on."
        )
    return warnings
