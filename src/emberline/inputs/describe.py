"""What is said of a whole study: the summary that `emberline check` shows, assumptions and warnings.

Money is in millions of dollars.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from emberline.inputs.distribution.outages import topic_of
from emberline.inputs.lines import RULES
from emberline.inputs.lookup import name_branches
from emberline.inputs.text import listing
from emberline.model.investments import BURIAL_NAME
from emberline.model.outages import horizon_of
from emberline.study import Economics, Floats, Ints, Mask, Measure, Outages, People, Site, Study, Unmatched
from emberline.study.classes import classify
from emberline.study.power_flow import islands, regions
from emberline.study.terms import TRANSMISSION, Terms

_RULE_MEANINGS = {
    "already_buried": ("Lines already buried", "no fire risk and no cost"),
    "must_bury": ("Lines that must be buried", "paid for from the budget"),
    "never_bury": ("Lines that may not be buried", "above ground in every plan"),
    "never_off": ("Lines that stay on", "never switched off, and so buried if ever at high risk"),
}


@dataclass(frozen=True)
class GridSummary:
    """Counts and totals of what is in service."""

    buses: int
    branches: int
    branches_out_of_service: int
    generators: int
    dc_links: int
    miles: float
    capacity_mw: float
    peak_load_mw: float


@dataclass(frozen=True)
class DaySummary:
    """A day's risk with every line on, and how many lines must (`high`) or may (`medium`) be off."""

    day: date
    total_risk: float
    over_cap: bool
    high: int
    medium: int


@dataclass(frozen=True)
class CountSummary:
    """`kind` is `protected group`, `index`, `income band` or `other`."""

    name: str
    kind: str
    people: float
    share: float


@dataclass(frozen=True)
class SegmentSummary:
    """`circuits` counts the segments that the source feeds directly."""

    segments: int
    circuits: int
    customers: float


@dataclass(frozen=True)
class RecordSummary:
    """One named record, after its scale. `share` is its part of all the customer-hours lost."""

    name: str
    dates: int
    segments: int
    customer_hours: float
    share: float


@dataclass(frozen=True)
class OutageSummary:
    """An outage fell on `dates` of the horizon's `days`. Customer-hours are not weighted."""

    days: int
    dates: int
    segments: int
    customer_hours: float
    unmatched: tuple[Unmatched, ...]
    records: tuple[RecordSummary, ...] = ()


@dataclass(frozen=True)
class Island:
    """A part of the grid that no branch or DC line in service joins to the rest."""

    buses: int
    first_bus: str
    peak_load_mw: float
    capacity_mw: float


@dataclass(frozen=True)
class Description:
    """`buriable` counts the lines that a plan could bury, and `rules` the lines under each rule.

    A study of recorded `outages` has no fire risk, and so no `days`.
    """

    name: str
    note: str
    grid: GridSummary
    islands: tuple[Island, ...]
    periods: int
    demand_mwh: float
    cap: float
    days: tuple[DaySummary, ...]
    buriable: int
    buriable_cost: float
    rules: Mapping[str, int]
    population: float
    buses_with_people: int
    tracts: int | None
    counts: tuple[CountSummary, ...]
    assumptions: Mapping[str, str]
    warnings: tuple[str, ...]
    terms: Terms = TRANSMISSION
    segments: SegmentSummary | None = None
    outages: OutageSummary | None = None


def describe(study: Study) -> Description:
    """Sum up a study's grid, days and people."""
    may_bury, people = buriable(study), study.people
    return Description(
        name=study.name,
        note=study.note,
        grid=_grid(study),
        islands=_islands(study),
        periods=len(study.load.times),
        demand_mwh=float(study.demand_mwh.sum()),
        cap=study.risk.cap,
        days=() if study.outages else _days(study),
        buriable=int(may_bury.sum()),
        buriable_cost=float(study.grid.branches.cost[may_bury].sum()),
        rules={rule: int(getattr(study.rules, rule).sum()) for rule in RULES},
        population=float(people.population.sum()),
        buses_with_people=int(np.count_nonzero(people.population)),
        tracts=len(people.tracts.id) if people.tracts else None,
        counts=tuple(_count(people, name) for name in people.counts),
        assumptions=study.assumptions,
        warnings=study.warnings,
        terms=study.terms,
        segments=_segments(study),
        outages=_outages(study),
    )


def _segments(study: Study) -> SegmentSummary | None:
    if (segments := study.segments) is None:
        return None
    circuits, customers = int((segments.parent < 0).sum()), float(segments.customers.sum())
    return SegmentSummary(len(segments), circuits, customers)


def _outages(study: Study) -> OutageSummary | None:
    if (outages := study.outages) is None:
        return None
    dates, segments, lost = _extent(outages)
    named = zip(outages.names, map(_extent, outages.by_record), strict=False)
    records = tuple(RecordSummary(name, *own, own[-1] / lost) for name, own in named)
    return OutageSummary(len(outages.horizon), dates, segments, lost, outages.unmatched, records)


def _extent(outages: Outages) -> tuple[int, int, float]:
    return len(np.unique(outages.day)), len(np.unique(outages.segment)), float(outages.customer_hours.sum())


def _grid(study: Study) -> GridSummary:
    grid, live = study.grid, study.grid.branches.in_service
    return GridSummary(
        buses=len(grid.buses),
        branches=int(live.sum()),
        branches_out_of_service=int((~live).sum()),
        generators=len(grid.generators.bus),
        dc_links=len(grid.links.from_bus),
        miles=float(grid.branches.miles[live].sum()),
        capacity_mw=float(grid.generators.maximum.sum()),
        peak_load_mw=float(_peak_load(study, np.zeros(len(grid.buses), dtype=np.int64))[0]),
    )


def _days(study: Study) -> tuple[DaySummary, ...]:
    risk, classes = study.risk, classify(study)
    totals = classes.exposure.sum(axis=1).tolist()
    return tuple(
        DaySummary(day, total, total > risk.cap, int(high.sum()), int(medium.sum()))
        for day, total, high, medium in zip(risk.days, totals, classes.high, classes.medium, strict=True)
    )


def _count(people: People, name: str) -> CountSummary:
    kinds = {"protected group": people.groups, "index": people.indices, "income band": people.income_bands}
    kind = next((kind for kind, names in kinds.items() if name in names), "other")
    count, population = float(people.counts[name].sum()), float(people.population.sum())
    return CountSummary(name, kind, count, count / population if population else 0.0)


def _islands(study: Study) -> tuple[Island, ...]:
    """The grid's islands, from the largest to the smallest."""
    grid = study.grid
    label = regions(grid, islands(grid, grid.branches.in_service & (grid.branches.susceptance != 0)))
    sizes, first = np.bincount(label), np.unique(label, return_index=True)[1]
    capacity = np.bincount(label[grid.generators.bus], grid.generators.maximum, len(sizes))
    peak = _peak_load(study, label)
    return tuple(
        Island(int(sizes[k]), grid.buses.name[first[k]], float(peak[k]), float(capacity[k]))
        for k in np.argsort(-sizes, kind="stable")
    )


def _peak_load(study: Study, label: Ints) -> Floats:
    """The peak demand in MW of each set of buses that share a label."""
    peak = np.zeros(label.max() + 1)
    for day in range(len(study.risk.days)):
        for demand in study.load.mw.at(study.load.periods_of(day)).clip(min=0):
            peak = np.maximum(peak, np.bincount(label, demand))
    return peak


def assumptions_of(study: Study, read: Mapping[str, str]) -> dict[str, str]:
    """The assumptions that the readers stated, and then those that no single reader can, by topic."""
    risk, line = study.risk, study.terms.line
    remedy = "buried, or treated to below that" if study.measures else "buried"
    assumptions = {
        **read,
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
        adding = [name for name, least in _least_removed(study).items() if least < 0]
        adds = f"adds some where it uses {listing(map(repr, adding))}" if adding else "adds none"
        assumptions[topic_of(study.outages.names)] += f" A plan prevents some of these, and {adds}."
    if study.segments:
        in_parts = (
            "Each may be treated in parts. A measure on a part of its miles is assumed to cost, and to "
            "remove, that part of what it would on the whole."
        )
        assumptions[f"{line.capitalize()}s"] = (
            (in_parts if study.divisible else "Each is switched and treated whole.")
            + " It has power when it and all between it and the source are on." * (line == "segment")
            + " Demand and shed are in customer-hours." * study.in_customer_hours
        )
    for rule, (topic, meaning) in _RULE_MEANINGS.items():
        if (branches := getattr(study.rules, rule)).any():
            assumptions[topic] = f"The study names {name_branches(study.grid, branches)}: {meaning}."
            if study.measures and rule == "never_off":
                assumptions[topic] = assumptions[topic].replace("so buried", "so treated")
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


def _least_removed(study: Study) -> dict[str, float]:
    """By measure, the least part that it removes of any record. Below 0, it adds outages."""
    stated = {BURIAL_NAME: study.burial_outages_removed} | {
        each.name: each.outages_removed for each in _plain(study)
    }
    return {name: float(np.min(parts)) for name, parts in stated.items()}


def _economics(study: Study, terms: Economics) -> str:
    sentences = [
        f"The horizon stands for {_years(terms.horizon_years)}, and the discount rate is "
        f"{terms.discount_rate * 100:g}%.",
        _lifetime("A buried line", terms.life_years, terms.upkeep),
    ]
    for each in _measures(study):
        upkeep = terms.upkeep if each.upkeep is None else each.upkeep
        sentences.append(_lifetime(f"The measure {each.name!r}", each.life_years or terms.life_years, upkeep))
    for what, value in (
        ("A MWh of lost load", terms.value_of_lost_load),
        ("A customer's hour without power", terms.value_of_customer_hour),
        ("A unit of risk", terms.value_of_risk),
    ):
        if value is not None:
            sentences.append(f"{what} is valued at ${value:,.10g}.")
    return " ".join(sentences)


def _lifetime(subject: str, life: float, upkeep: float) -> str:
    return f"{subject} lasts {_years(life)}, with upkeep of {upkeep * 100:g}% of its cost a year."


def _measures(study: Study) -> tuple[Measure | Site, ...]:
    return *_plain(study), *study.sites


def _plain(study: Study) -> list[Measure]:
    """The measures on lines that have a life and effects of their own."""
    return [each for each in study.measures if not each.combines]


def _years(count: float) -> str:
    return f"{count:g} year{'s' * (count != 1)}"


def _economics_warnings(study: Study) -> list[str]:
    terms, warnings = study.economics, []
    if terms is None:
        own = [each.name for each in _measures(study) if (each.life_years, each.upkeep) != (None, None)]
        return [f"Without [economics], the life and upkeep of {listing(own)} are not used."] if own else []
    if (days := horizon_of(study)[1].sum()) > 366 * terms.horizon_years:
        warnings.append(
            f"The horizon counts for {days:,.10g} days, more than economics.horizon_years = "
            f"{terms.horizon_years:g} can hold, so yearly benefits are overstated."
        )
    if 0 < (terms.value_of_lost_load or 0) < 500:
        warnings.append(
            f"economics.value_of_lost_load = {terms.value_of_lost_load:g} is read as dollars a MWh, and is "
            "near the price of power. Write 9000 for $9 a kWh."
        )
    return warnings


def buriable(study: Study) -> Mask:
    """The lines whose burial could change something, and that the rules let a plan bury."""
    if not study.outages or not study.segments:
        return classify(study).buriable
    rules, was_off = study.rules, np.isin(np.arange(len(study.segments)), study.outages.segment)
    return np.asarray((was_off & ~rules.never_bury | rules.must_bury) & ~rules.already_buried)


def warnings_of(study: Study) -> list[str]:
    """The warnings that can be given only once the whole study has been read."""
    warnings = _economics_warnings(study)
    if not study.outages and (idle := [each.name for each in _plain(study) if each.outages_removed]):
        warnings.append(f"Without [outages], the outages_removed of {listing(idle)} is not used.")
    if study.outages and (doubling := [name for name, least in _least_removed(study).items() if least < -1]):
        warnings.append(
            f"The outages_removed of {listing(doubling)} is below -1, which more than doubles the outages. "
            "If it is a percentage, write -0.05 for -5%."
        )
    free = buriable(study) & (study.grid.branches.cost == 0)
    if free.any():
        hazard = "shutoffs" if study.outages else "fire risk"
        lengths = "miles" if study.segments else "buses' coordinates"
        warnings.append(
            f"Burying costs nothing for {name_branches(study.grid, free)}, despite {hazard}. "
            f"Check the {lengths}, or give a length or a cost in lines.table."
        )
    if short := [island for island in _islands(study) if island.peak_load_mw > island.capacity_mw]:
        places = (
            f"{island.first_bus} ({island.peak_load_mw:,.1f} MW against {island.capacity_mw:,.1f})"
            for island in short
        )
        warnings.append(
            f"Peak load is above the generators' capacity in the part of the grid around {listing(places)}, "
            "so load may be shed there even with every line on."
        )
    return warnings
