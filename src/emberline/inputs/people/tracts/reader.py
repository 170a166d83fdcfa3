"""People from census tracts: the files joined, the indices worked out, and the tracts linked to buses."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from emberline.inputs.people import names, units
from emberline.inputs.people.mapping import refuse_unfound
from emberline.inputs.people.section import PeopleSection
from emberline.inputs.people.tracts.assignment import Points, assign, nearest
from emberline.inputs.people.tracts.caching import cached_tracts
from emberline.inputs.people.tracts.connecticut import with_one_coding
from emberline.inputs.people.tracts.file import TractFile, read_tract_file
from emberline.inputs.people.tracts.indices import index_counts
from emberline.inputs.people.tracts.joining import Joined, join
from emberline.inputs.people.tracts.outlines import read_outlines
from emberline.inputs.people.tracts.selection import FAR_KM, select
from emberline.inputs.problems import Problems, gather
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid, Mask, Tracts

WORTH_CACHING_BYTES = 2_000_000
SMALL_GROUP_PERCENT = 5
_WEIGHTS = {
    "inverse_distance": "the inverse of their distance",
    "distance": "their distance, the farthest taking most",
}


def read_tracts(section: PeopleSection, grid: Grid, has_load: Mask, sources: Sources) -> Tracts:
    problems, files = Problems(), {}
    for name in section.tracts:
        with problems.gathering():
            files[name] = sources.file(name, "people.tracts")
    if not has_load.any():
        problems.add(f"{sources.study_file}: people.tracts: no bus has load to take people. Check the load.")
    problems.raise_any()
    build = partial(_from_files, files, section, grid, has_load)
    if sum(path.stat().st_size for path in files.values()) < WORTH_CACHING_BYTES:
        tracts = build(sources)
    else:
        tracts = cached_tracts(build, section, grid.buses, has_load, sources)
    if section.outlines is None:
        return tracts
    return replace(tracts, outlines=read_outlines(section.outlines, section.outline_id, tracts.id, sources))


def at_buses(tracts: Tracts, count: Floats, grid: Grid) -> Floats:
    """A count of people by tract, as a count by bus."""
    shares = count[tracts.link_tract] * tracts.link_weight
    return np.asarray(np.bincount(tracts.link_bus, shares, minlength=len(grid.buses)), dtype=float)


def _from_files(
    files: dict[str, Path], section: PeopleSection, grid: Grid, has_load: Mask, noted: Sources
) -> Tracts:
    where = f"{noted.study_file}: people.tracts"
    joined = _join_files(files, section, where, noted)
    buses = Points(grid.buses.latitude[has_load], grid.buses.longitude[has_load])
    chosen = select(joined, buses, section, where, noted.warnings)
    centres = Points(joined.latitude[chosen], joined.longitude[chosen])
    links = assign(centres, buses, section.weights)
    if (remote := nearest(buses, centres)[1] > FAR_KM).any():
        noted.warnings.append(
            f"Buses over {FAR_KM:g} km from every tract, whose people are borrowed from the nearest: "
            f"{listing(grid.buses.id[has_load][remote])}. Check that the files cover the whole grid."
        )
    noted.assumptions["People"] = (
        f"{chosen.sum():,} tracts with {joined.population[chosen].sum():,.0f} people are each split among "
        f"their nearest buses with load, in proportion to {_WEIGHTS[section.weights]}."
    )
    _warn_of_blanks(joined, chosen, noted)
    _warn_of_rounding(joined, chosen, section, noted)
    counts = (
        joined.counts | index_counts(joined, chosen, section, noted) | _income_bands(joined, chosen, section)
    )
    return Tracts(
        id=tuple(joined.id[chosen]),
        latitude=centres.latitude,
        longitude=centres.longitude,
        population=joined.population[chosen],
        counts={name: np.nan_to_num(count[chosen]) for name, count in counts.items()},
        values={name: values[chosen] for name, values in joined.values.items() if name not in counts},
        link_tract=links.tract,
        link_bus=np.flatnonzero(has_load)[links.bus],
        link_weight=links.weight,
    )


def _join_files(files: dict[str, Path], section: PeopleSection, where: str, noted: Sources) -> Joined:
    tables = gather(lambda name: read_tract_file(name, files[name], section), files)
    mapped = {name for table in tables for name in table.mapped}
    refuse_unfound(
        section, mapped, [header for table in tables for header in table.headers], str(noted.study_file)
    )
    joined = join(with_one_coding(tables, noted), where)
    plain = {name: count for name, count in joined.counts.items() if joined.used[name][0].plain}
    origin = listing(dict.fromkeys(joined.used[name][0].file for name in plain))
    noted.warnings += units.check_counts(plain, joined.population, section, f"{where}: {origin}")
    _note_overlap(joined, tables, section, noted)
    used = {field.file for fields in joined.used.values() for field in fields}
    if unused := [name for name in files if name not in used]:
        noted.warnings.append(
            f"Nothing is taken from {listing(unused)}. To use a column of it, name that in people.columns."
        )
    origins: dict[str, list[str]] = {}
    for name, fields in joined.used.items():
        for field in fields:
            same = field.origin.lower() == name
            origins.setdefault(field.file, []).append(name if same else f"{name} ({field.origin})")
    noted.assumptions["Census columns"] = " ".join(
        f"From {table.title}: {', '.join(origins[table.name])}." for table in tables if table.name in origins
    )
    return joined


def _note_overlap(joined: Joined, tables: list[TractFile], section: PeopleSection, noted: Sources) -> None:
    cejst = {table.name for table in tables if table.title.endswith("(CEJST)")}
    # Its share of white people alone leaves out those who are Hispanic.
    races = [name for name in names.RACES[2:] if any(f.file in cejst for f in joined.used.get(name, ()))]
    if races:
        noted.assumptions["Races"] = overlap = (
            f"CEJST's race shares ({listing(races)}) include Hispanic people, so they overlap with its "
            "Hispanic share, unlike the census counts. One person can be in two groups."
        )
        if not set(names.RACES).isdisjoint(section.groups):
            noted.warnings.append(
                f"{overlap} For groups that do not overlap, add the Planning Database or ACS table B03002."
            )


def _warn_of_blanks(joined: Joined, chosen: Mask, noted: Sources) -> None:
    blanks = {name: int(np.isnan(count[chosen]).sum()) for name, count in joined.counts.items()}
    if listed := [f"{name} ({tracts:,})" for name, tracts in blanks.items() if tracts]:
        noted.warnings.append(
            f"Counts that are missing in some tracts, and taken as 0 there: {listing(listed)}."
        )


def _warn_of_rounding(joined: Joined, chosen: Mask, section: PeopleSection, noted: Sources) -> None:
    """CEJST gives its shares in whole percents, which can be most of a small group."""
    for name in (name for name in section.groups if name in joined.counts):
        percent = np.nan_to_num(100 * joined.counts[name][chosen] / joined.population[chosen])
        if 0 < percent.mean() < SMALL_GROUP_PERCENT and np.allclose(percent, percent.round()):
            noted.warnings.append(
                f"{joined.used[name][0].file} gives {name} in whole percents of a tract, too coarse for so "
                "small a group. Add a file that counts it, such as the Planning Database or ACS table B03002."
            )


def _income_bands(joined: Joined, chosen: Mask, section: PeopleSection) -> dict[str, Floats]:
    """All of a tract's people are in the band of its median household income."""
    if (
        names.MEDIAN_INCOME not in joined.values
        or not section.income_bands
        or names.bands_among(joined.counts)
    ):
        return {}
    income = joined.values[names.MEDIAN_INCOME]
    band = np.where(income > 0, np.digitize(income, section.income_bands), -1)  # 0 stands for unknown
    return {
        name: joined.population * (band == k)
        for k, name in enumerate(names.band_names(section.income_bands))
        if (band[chosen] == k).any() or name in section.groups
    }
