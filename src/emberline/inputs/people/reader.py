"""The `[people]` table into `People`, with the checks that both of its forms share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.errors import InputError
from emberline.inputs.people import names
from emberline.inputs.people.bus_table import read_bus_table
from emberline.inputs.people.section import PeopleSection
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid, Mask, People, Segments, Tracts


def read_people(section: PeopleSection, grid: Grid, has_load: Mask, sources: Sources) -> People:
    """Who lives at each bus. Tracts are assigned to the buses that `has_load` marks."""
    if section.table is not None:
        tracts = None
        population, counts = read_bus_table(section.table, section, grid, sources)
    else:
        from emberline.inputs.people.tracts.reader import at_buses, read_tracts

        tracts = read_tracts(section, grid, has_load, sources)
        if sources.segments:
            tracts = _as_customers(tracts, sources.segments, grid, sources)
        population = at_buses(tracts, tracts.population, grid)
        counts = {name: at_buses(tracts, count, grid) for name, count in tracts.counts.items()}
    _refuse_unusable(section, counts, has_load, sources)
    indices = (
        name for name in (*names.PUBLISHED_INDICES, *section.indices, *section.rules) if name in counts
    )
    people = People(
        population=population,
        counts=counts,
        groups=section.groups,
        indices=tuple(dict.fromkeys(indices)),
        income_bands=names.bands_among(counts),
        tracts=tracts,
    )
    _warn_of_gaps(people, grid, has_load, sources)
    return people


def _as_customers(tracts: Tracts, segments: Segments, grid: Grid, sources: Sources) -> Tracts:
    """A feeder serves only some of a tract's people, and it knows where they are better than the tract."""
    bus = tracts.link_bus
    people = np.bincount(bus, tracts.population[tracts.link_tract] * tracts.link_weight, len(grid.buses))
    sources.assumptions["People"] += " Each segment then counts its customers, in the same proportions."
    return replace(tracts, link_weight=tracts.link_weight * segments.customers[bus] / people[bus])


def _refuse_unusable(
    section: PeopleSection, counts: dict[str, Floats], has_load: Mask, sources: Sources
) -> None:
    problems, files = Problems(), section.table or listing(section.tracts)
    if "overall" in counts:
        raise InputError(
            f"{sources.study_file}: people: a count in {files} may not be named 'overall', "
            "which stands for all load in the results. Rename it."
        )
    for key, listed in (("groups", section.groups), ("indices", section.indices)):
        for name in listed:
            if name not in counts:
                problems.add(
                    f"{sources.study_file}: people.{key}: there is no count {name!r} in {files}."
                    f"{names.suggestion(name, counts)} The counts are: {listing(counts, 20) or 'none'}. "
                    "Choose among them, or name its column in people.columns."
                )
    if empty := [name for name in section.groups if name in counts and not counts[name][has_load].any()]:
        problems.add(
            f"{sources.study_file}: people.groups: there are no people in {listing(empty)} at any bus "
            f"with load, by {files}. Correct the counts, or leave the group out."
        )
    problems.raise_any()


def _warn_of_gaps(people: People, grid: Grid, has_load: Mask, sources: Sources) -> None:
    if empty := [name for name, count in people.counts.items() if not count[has_load].any()]:
        sources.warnings.append(
            f"No people at a bus with load are in {listing(empty)}, so its shed shows as 0."
        )
    kind, known_as = ("Segments", np.array(grid.buses.name)) if sources.segments else ("Buses", grid.buses.id)
    if (unpeopled := has_load & (people.population == 0)).any():
        sources.warnings.append(
            f"{kind} with load but no people: {listing(known_as[unpeopled])}. "
            "Their shed counts overall, and for no group."
        )
    if (unserved := ~has_load & (people.population > 0)).any():
        sources.warnings.append(
            f"{kind} with people but no load: {listing(known_as[unserved])}. "
            f"Their {people.population[unserved].sum():,.0f} people can never lose power in this study."
        )
