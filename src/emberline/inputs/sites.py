"""The measures at buses: where each may go, and what it can give in each period."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load import LoadSection, buses_with_demand
from emberline.inputs.load.availability import read_availability
from emberline.inputs.load.section import AvailabilitySection
from emberline.inputs.lookup import positions
from emberline.inputs.measures import BatterySection, SiteSection, SolarSection
from emberline.inputs.money import IN_MILLIONS
from emberline.inputs.problems import both
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid, Load, Mask, Site
from emberline.study.sites import UNLIMITED

_PLAUSIBLE_PER_MW = (0.02, 100.0)


def read_site(
    section: SiteSection, timing: LoadSection, days: Sequence[date], load: Load, grid: Grid, sources: Sources
) -> Site:
    where = f"{sources.study_file}: measure {section.name!r}"
    allowed, availability = both(
        lambda: _allowed(section, load, grid, where, sources),
        lambda: _availability(section, timing.timezone, days, load, where, sources),
    )
    least, most = _PLAUSIBLE_PER_MW
    if not least <= (per_mw := section.cost / section.unit_mw) <= most:
        remedy = IN_MILLIONS if per_mw > most else "Check that unit_mw is not in kW."
        sources.warnings.append(f"{section.name!r} costs ${per_mw:,.3g} million a MW. {remedy}")
    sources.assumptions[f"Measure: {section.name}"] = _in_words(section, allowed, sources)
    stated = section.model_dump(exclude={"buses", "most_units", "availability", "column", "sheet", "year"})
    return Site(**stated, most_units=allowed * (section.most_units or UNLIMITED), availability=availability)


def _allowed(section: SiteSection, load: Load, grid: Grid, where: str, sources: Sources) -> Mask:
    if section.buses is None:
        return buses_with_demand(load.mw)
    ids = grid.buses.id[:-1] if sources.segments else grid.buses.id
    found = positions(ids, np.array([sources.bus_names.listed(bus) for bus in section.buses], dtype=float))
    if unknown := [repr(bus) for bus, at in zip(section.buses, found, strict=True) if at < 0]:
        remedy = (
            "Give its name, in quotation marks."
            if sources.segments
            else "Give the number of a bus in service, or a name that only it has."
        )
        raise InputError(f"{where}: buses: there is no {sources.bus_names.kind} {listing(unknown)}. {remedy}")
    return np.isin(np.arange(len(grid.buses)), found)


def _availability(
    section: SiteSection, zone: str, days: Sequence[date], load: Load, where: str, sources: Sources
) -> Floats:
    if not isinstance(section, SolarSection):
        return np.ones(len(load.times))
    path = sources.file(section.availability, f"measure {section.name!r}: availability")
    choices = section.model_dump(include={"column", "sheet", "year"})
    entry = AvailabilitySection(table=section.availability, fuel="solar", **choices)
    availability = read_availability(path, entry, zone, days, load)
    if not availability.any():
        sources.warnings.append(f"{where}: its availability is 0 throughout the horizon, so it is of no use.")
    starts = np.array([int(time[11:13]) for time in load.times])
    if (availability[(starts >= 23) | (starts + load.hours <= 4)] > 0.05).any():
        sources.warnings.append(
            f"{where}: {section.availability} has sun in the middle of the night. Check that its times are "
            "local, not UTC, and that it has a row for each hour and not each day."
        )
    return availability


def _in_words(section: SiteSection, allowed: Mask, sources: Sources) -> str:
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
    places = f"{allowed.sum():,} of the {'segments' if sources.segments else 'buses'}"
    return f"{unit} is assumed to cost ${section.cost:g} million. {limit} may go at each of {places}."
