"""The study file's `[[measures]]`, which are the alternatives to burial, and the sites that they offer.

Costs, shares and rates are easily given in the wrong unit, so each has a type that checks for it.
"""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from emberline.errors import InputError
from emberline.inputs.availability import AvailabilitySection, Year, read_availability
from emberline.inputs.load import buses_with_demand
from emberline.inputs.lookup import Names, positions
from emberline.inputs.problems import both
from emberline.inputs.sources import Listed, Section, Sources
from emberline.inputs.table import column_key
from emberline.inputs.text import listing, quoted, repeated
from emberline.study import Floats, Grid, Load, Mask, Site
from emberline.study.measures import UNLIMITED, SiteKind

IN_MILLIONS = "Money is in millions of dollars, so write 7 for $7,000,000."
MAX_COST_PER_MILE, MAX_COST = 1e3, 1e5

_BURIAL = {"underground", "undergrounded", "undergrounding", "burial", "buried", "bury"}
# A measure's name is used for columns, keys and folders, so it may not be one of those in use.
_RESERVED = (
    {"off", "none", "mix", "all", "total", "overall", "baseline", "measure", "measures", "site", "sites"}
    | {"line", "lines", "branch", "bus", "segment", "name", "kind", "time", "date", "miles", "units"}
    | {"cost", "spent", "yearly", "worth", "model", "budget", "status", "objective", "bound", "gap"}
)

_PLAUSIBLE_PER_MW = (0.02, 100.0)


def _cost_up_to(most: float) -> AfterValidator:
    def in_millions(cost: float) -> float:
        if cost > most:
            raise ValueError(f"{cost:,.0f} is too much. {IN_MILLIONS}")
        return cost

    return AfterValidator(in_millions)


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        example = f"{value / 100:g} for {value:g}%" if 2 <= value <= 100 else "0.62 for 62%"
        raise ValueError(f"{value:g} is outside 0 to 1. Give a fraction, such as {example}.")
    return value


def _rate(value: float) -> float:
    if value == 1:
        raise ValueError("1 would be 100% a year. Give a fraction, such as 0.01 for 1%.")
    return _share(value)


Positive = Annotated[float, Field(gt=0)]
Cost = Annotated[Positive, _cost_up_to(MAX_COST)]
CostPerMile = Annotated[Positive, _cost_up_to(MAX_COST_PER_MILE)]
Share = Annotated[float, AfterValidator(_share)]
Rate = Annotated[float, AfterValidator(_rate)]
Years = Annotated[float, Field(gt=0, le=1000)]


def _checked_name(name: str) -> str:
    name = " ".join(name.split())
    if not re.fullmatch(r"[^\W\d_][\w -]{0,39}", name):
        raise ValueError(
            f"{quoted(name)} cannot head a column. Start with a letter, and use at most 40 letters, "
            "digits, spaces, hyphens and underscores."
        )
    if column_key(name) in _BURIAL:
        raise ValueError(
            f"{quoted(name)} is reserved for burial, which every study has. Set its cost under "
            "[undergrounding], or choose another name."
        )
    if column_key(name) in _RESERVED:
        raise ValueError(f"{quoted(name)} is reserved, as tables and results use it. Choose another name.")
    return name


def _not_empty(buses: tuple[int, ...]) -> tuple[int, ...]:
    if not buses:
        raise ValueError("the list is empty. Name some, or leave it out for all that have load.")
    return buses


class AnyMeasure(Section):
    name: Annotated[str, AfterValidator(_checked_name)]
    life_years: Years | None = None
    upkeep: Rate | None = None


class MeasureSection(AnyMeasure):
    kind: Literal["line"] = "line"
    cost_per_mile: CostPerMile
    risk_removed: Share | None = None
    outages_removed: Share | None = None

    @property
    def columns(self) -> tuple[str, str, str]:
        """The columns of `lines.table` for its cost, its cost a mile, and where it is ruled out."""
        key = column_key(self.name)
        return f"{key}_cost", f"{key}_cost_per_mile", f"never_{key}"


class SiteSection(AnyMeasure):
    kind: SiteKind
    unit_mw: Annotated[float, Field(gt=0, le=1e5)]
    cost: Cost
    buses: Annotated[Listed, AfterValidator(_not_empty)] | None = None
    most_units: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


class SolarSection(SiteSection):
    availability: str
    column: str | None = None
    sheet: str | None = None
    year: Year | None = None


class BatterySection(SiteSection):
    hours: Annotated[float, Field(gt=0, le=8784)]
    efficiency: Annotated[Share, Field(gt=0)]


KINDS: dict[str, type[AnyMeasure]] = {
    "line": MeasureSection,
    "generator": SiteSection,
    "solar": SolarSection,
    "battery": BatterySection,
}


def section_for(entry: object) -> type[AnyMeasure]:
    """The class that validates this entry. A ValueError if its kind is unknown or lacks its keys."""
    if not isinstance(entry, dict):
        return MeasureSection
    kind = entry.get("kind", "line")
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"{quoted(str(kind))} is not a kind. Give one of {listing(map(quoted, KINDS))}.")
    if "kind" not in entry and "unit_mw" in entry:
        raise ValueError('a measure at buses needs this key. Give "generator", "solar" or "battery".')
    for key in entry:
        if (owners := [name for name in KINDS if key in KINDS[name].model_fields]) and kind not in owners:
            raise ValueError(
                f"{quoted(kind)} has no `{key}`, which is for {listing(map(quoted, owners))}. "
                "Change the kind, or the key."
            )
    return KINDS[kind]


def name_clashes(measures: Sequence[AnyMeasure]) -> list[str]:
    if twice := repeated(column_key(measure.name) for measure in measures):
        return [f"more than one measure is named {quoted(name)}. Give each its own name." for name in twice]
    on_lines = [measure for measure in measures if isinstance(measure, MeasureSection)]
    shared = repeated(column for measure in on_lines for column in measure.columns)
    return [f"two measures would share the column {quoted(column)}. Rename one." for column in shared]


def read_site(section: SiteSection, zone: str, load: Load, grid: Grid, sources: Sources) -> Site:
    where = f"{sources.study_file}: measure {section.name!r}"
    allowed, availability = both(
        lambda: _allowed(section, load, grid, where, sources.bus_names),
        lambda: _availability(section, zone, load, where, sources),
    )
    least, most = _PLAUSIBLE_PER_MW
    if not least <= (per_mw := section.cost / section.unit_mw) <= most:
        remedy = IN_MILLIONS if per_mw > most else "Check that unit_mw is not in kW."
        sources.warnings.append(f"{section.name!r} costs ${per_mw:,.3g} million a MW. {remedy}")
    places = f"{allowed.sum():,} of the {sources.bus_names.plural}"
    sources.assumptions[f"Measure: {section.name}"] = _in_words(section, places)
    stated = section.model_dump(exclude={"buses", "most_units", "availability", "column", "sheet", "year"})
    return Site(**stated, most_units=allowed * (section.most_units or UNLIMITED), availability=availability)


def _allowed(section: SiteSection, load: Load, grid: Grid, where: str, names: Names) -> Mask:
    if section.buses is None:
        return buses_with_demand(load.mw)
    found = positions(grid.buses.id, np.array([names.listed(bus) for bus in section.buses], dtype=float))
    if unknown := [repr(bus) for bus, at in zip(section.buses, found, strict=True) if at < 0]:
        raise InputError(f"{where}: buses: there is no {names.kind} {listing(unknown)}. {names.remedy}")
    return np.isin(np.arange(len(grid.buses)), found)


def _availability(section: SiteSection, zone: str, load: Load, where: str, sources: Sources) -> Floats:
    if not isinstance(section, SolarSection):
        return np.ones(len(load.times))
    path = sources.file(section.availability, f"measure {section.name!r}: availability")
    choices = section.model_dump(include={"column", "sheet", "year"})
    entry = AvailabilitySection(table=section.availability, fuel="solar", **choices)
    availability = read_availability(path, entry, zone, load)
    if not availability.any():
        sources.warnings.append(f"{where}: its availability is 0 throughout the horizon, so it is of no use.")
    starts = np.array([int(time[11:13]) for time in load.times])
    if (availability[(starts >= 23) | (starts + load.hours <= 4)] > 0.05).any():
        sources.warnings.append(
            f"{where}: {section.availability} has sun in the middle of the night. Check that its times are "
            "local, not UTC, and that it has a row for each hour and not each day."
        )
    return availability


def _in_words(section: SiteSection, places: str) -> str:
    size = f"{section.unit_mw:g} MW"
    if isinstance(section, BatterySection):
        unit = (
            f"A battery of {size} for {section.hours:g} hours, which gives back "
            f"{section.efficiency**2:.0%} of what it takes and is full at the start of each run of days,"
        )
    elif isinstance(section, SolarSection):
        year = f" for {section.year}" if section.year else ""
        unit = f"Solar of {size}, which follows {section.availability}{year},"
    else:
        unit = f"A generator of {size}, which never runs out of fuel,"
    limit = f"At most {section.most_units:,}" if section.most_units else "Any number"
    return f"{unit} is assumed to cost ${section.cost:g} million. {limit} may go at each of {places}."
