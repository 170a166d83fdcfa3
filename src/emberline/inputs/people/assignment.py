"""Which tracts belong to the study, and how each is split among buses (the paper's Appendix B).

The files of tracts are first joined on the tract id. Every tract that is then left out is reported.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from emberline.errors import InputError
from emberline.inputs.people import mapping
from emberline.inputs.people.mapping import POPULATION, ROLES, ROUNDING_PEOPLE, PeopleSection
from emberline.inputs.people.tract_file import Field, TractFile, is_census_id, refuse_lookalikes, state_of
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Ints, Mask
from emberline.study.grid import EARTH_RADIUS_KM, haversine_km

_BY_COUNTY, _BY_REGION = re.compile(r"090\d{8}"), re.compile(r"091[1-9]0\d{6}")
MIN_DISTANCE_KM = 0.001
TIE_KM = 1e-9

MAX_UNMATCHED_SHARE = 0.05
FAR_KM = 100.0
_CHECK_PLACES = (
    "Check that the files cover the grid's region, that latitude and longitude are not swapped, "
    "and that longitudes in the west are negative."
)


@dataclass(frozen=True)
class JoinedTracts:
    """Every tract that any file has, in order of id. A number is NaN where it is missing.

    `used` holds the fields that each name came from: several where files cover different states.
    """

    id: pd.Index
    latitude: Floats
    longitude: Floats
    population: Floats
    counts: dict[str, Floats]
    values: dict[str, Floats]
    used: dict[str, list[Field]]

    @cached_property
    def state(self) -> np.typing.NDArray[np.str_]:
        return np.array([state_of(tract) for tract in self.id])

    @cached_property
    def coverage(self) -> dict[str, Mask]:
        """For each file or set of like files that the study draws on, the tracts that it has a row for."""
        covered: dict[str, Mask] = {}
        for name, fields in self.used.items():
            files = " with ".join(dict.fromkeys(field.file for field in fields))
            if files not in covered and name != POPULATION:
                covered[files] = np.logical_or.reduce([self.id.isin(f.by_tract.index) for f in fields])
        return covered


def join(files: Sequence[TractFile], where: str) -> JoinedTracts:
    """One table of all the files' tracts, with each name taken from the files that rank first for it."""
    offered: dict[str, list[Field]] = {}
    for field in (field for file in files for field in file.fields):
        offered.setdefault(field.name, []).append(field)
    if absent := [role for role in ("latitude", "longitude", POPULATION) if role not in offered]:
        raise InputError(
            f"{where}: no file gives the tracts' {listing(absent)}. Add the Census's centres of population "
            "to the list, or name the columns in people.columns."
        )
    used = {name: _of_lowest_rank(fields) for name, fields in offered.items()}
    ids = pd.Index(sorted({tract for file in files for tract in file.ids}), dtype=object)

    def aligned(field: Field) -> Floats:
        return np.asarray(field.by_tract.reindex(ids), dtype=float)

    # Other files fill gaps in the best one's population, so that unmatched people can be counted.
    by_rank = sorted(offered[POPULATION], key=lambda field: field.rank)
    population = _first_given([aligned(field) for field in by_rank])
    problems, columns = Problems(), {}
    for name, fields in used.items():
        numbers = [aligned(f) * population if f.kind == "share" else aligned(f) for f in fields]
        columns[name] = _first_given(numbers)
        if name not in ROLES:
            problems.attempt(_refuse_conflict, ids, fields, numbers, columns[name], where)
        if fields[0].unrequested and mapping.exceeds_population(columns[name], population):
            used[name] = [replace(field, kind="value") for field in fields]
        elif fields[0].kind != "value":
            problems.attempt(_refuse_excess, ids, fields[0], columns[name], population, where)
    centres = listing(dict.fromkeys(field.file for field in used["latitude"]))
    places = columns["latitude"], columns["longitude"]
    problems.attempt(refuse_lookalikes, ids.tolist(), *places, f"{where}: {centres}")
    problems.raise_any()
    kinds = {name: fields[0].kind for name, fields in used.items() if name not in ROLES}
    return JoinedTracts(
        id=ids,
        latitude=columns["latitude"],
        longitude=columns["longitude"],
        population=population,
        counts={name: np.minimum(columns[name], population) for name in kinds if kinds[name] != "value"},
        values={name: columns[name] for name in kinds if kinds[name] == "value"},
        used=used,
    )


def _of_lowest_rank(fields: list[Field]) -> list[Field]:
    best = min(field.rank for field in fields)
    return [field for field in fields if field.rank == best]


def _first_given(columns: list[Floats]) -> Floats:
    return reduce(lambda first, second: np.where(np.isnan(first), second, first), columns)


def _refuse_conflict(
    ids: pd.Index, fields: list[Field], numbers: list[Floats], kept: Floats, where: str
) -> None:
    for field, own in zip(fields, numbers, strict=True):
        if (differs := ~np.isnan(own) & ~np.isclose(own, kept)).any():
            raise InputError(
                f"{where}: {listing(f.file for f in fields)} give different values of {field.name} for tract "
                f"{listing(ids[differs], 3)}. Keep one of the files, or rename the column in the other."
            )


def _refuse_excess(ids: pd.Index, field: Field, count: Floats, population: Floats, where: str) -> None:
    if (excess := (count > population + ROUNDING_PEOPLE) & (population > 0)).any():
        raise InputError(
            f"{where}: {field.name} ({field.origin} in {field.file}) is larger than the population in tract "
            f"{listing(ids[excess])}. If it was counted in another year, give its own total in "
            f'people.columns, as {field.name} = {{ count = "...", of = "..." }}.'
        )


def with_one_connecticut_coding(files: list[TractFile], sources: Sources) -> list[TractFile]:
    """The files with Connecticut's tract ids in the coding of the first file that has any.

    The ids changed in 2022, when planning regions replaced counties, but kept their last six digits.
    """
    ids = [tract for file in files for tract in file.ids]
    old, new = (_by_own_digits(filter(coding.fullmatch, ids)) for coding in (_BY_COUNTY, _BY_REGION))
    if not (shared := old.keys() & new.keys()):
        return files
    first = next(tract for tract in ids if _BY_COUNTY.fullmatch(tract) or _BY_REGION.fullmatch(tract))
    kept, other = (old, new) if _BY_COUNTY.fullmatch(first) else (new, old)
    sources.assumptions["Connecticut's tracts"] = (
        "The state's county codes changed in 2022 and the files have both kinds, so "
        f"{len(shared):,} tracts are joined on their own six digits."
    )

    def recoded(file: TractFile) -> TractFile:
        own = set(file.ids)
        changes = {other[digits]: kept[digits] for digits in shared if kept[digits] not in own}
        fields = tuple(replace(field, by_tract=field.by_tract.rename(changes)) for field in file.fields)
        return replace(file, fields=fields)

    return [recoded(file) for file in files]


def _by_own_digits(ids: Iterable[str]) -> dict[str, str]:
    """Each tract by its last six digits, except for the few on water that share them."""
    distinct = set(ids)
    uses = Counter(tract[5:] for tract in distinct)
    return {tract[5:]: tract for tract in distinct if uses[tract[5:]] == 1}


class Points(NamedTuple):
    latitude: Floats
    longitude: Floats

    def km_to(self, own: Ints, others: Points, theirs: Ints) -> Floats:
        latitude, longitude = self.latitude[own], self.longitude[own]
        return haversine_km(latitude, longitude, others.latitude[theirs], others.longitude[theirs])

    def on_sphere(self) -> Floats:
        """Unit vectors, whose straight distances are in the same order as great-circle ones."""
        north, east = np.radians(self.latitude), np.radians(self.longitude)
        return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


@dataclass(frozen=True)
class Links:
    """Tract `tract[k]` gives the fraction `weight[k]` of its people to bus `bus[k]`."""

    tract: Ints
    bus: Ints
    weight: Floats


def nearest(points: Points, others: Points) -> tuple[Ints, Floats]:
    """For each point, the position of the nearest of `others` and the km to it."""
    from scipy.spatial import KDTree

    _, found = KDTree(others.on_sphere()).query(points.on_sphere())
    return found, points.km_to(np.arange(len(found)), others, found)


def assign(tracts: Points, buses: Points, weights: str) -> Links:
    """Link every tract to a bus and every bus to a tract. Each tract's weights sum to 1.

    A tract's radius first reaches its nearest bus. It then grows to reach any unlinked bus to which it is
    the nearest tract. Last, its people are split among all the buses within the radius.
    """
    _, radius = nearest(tracts, buses)
    _, reached, _ = _within(radius, tracts, buses)

    unreached = np.setdiff1d(np.arange(len(buses.latitude)), reached)
    widened, km = nearest(Points(buses.latitude[unreached], buses.longitude[unreached]), tracts)
    np.maximum.at(radius, widened, km)

    tract, bus, km = _within(radius, tracts, buses)
    weight = km.clip(min=MIN_DISTANCE_KM) ** (-1 if weights == "inverse_distance" else 1)
    return Links(tract, bus, weight / np.bincount(tract, weight)[tract])


def _within(radius: Floats, tracts: Points, buses: Points) -> tuple[Ints, Ints, Floats]:
    """Each tract and bus that lie no farther apart than the tract's radius, with their km."""
    from scipy.spatial import KDTree

    # An arc is longer than its chord, so the tree finds a few too many and the haversine decides.
    near = KDTree(buses.on_sphere()).query_ball_point(tracts.on_sphere(), radius / EARTH_RADIUS_KM + 1e-9)
    tract = np.repeat(np.arange(len(near)), [len(found) for found in near])
    bus = np.concatenate(list(near)).astype(np.int64)
    km = tracts.km_to(tract, buses, bus)
    inside = km <= radius[tract] + TIE_KM
    return tract[inside], bus[inside], km[inside]


def select(
    joined: JoinedTracts, buses: Points, section: PeopleSection, where: str, warnings: list[str]
) -> Mask:
    """The tracts to assign: placed, lived in, near the grid, and in a state that every file covers."""
    placed = ~np.isnan(joined.latitude + joined.longitude)
    if not placed.any():
        raise InputError(f"{where}: no tract has a latitude and a longitude. Fill them in.")
    km = np.full(len(placed), np.inf)
    km[placed] = nearest(Points(joined.latitude[placed], joined.longitude[placed]), buses)[1]
    reach = section.max_distance_km or np.inf
    near, lived_in = placed & (km <= reach), joined.population > 0
    if not near.any():
        raise InputError(
            f"{where}: no tract lies near a bus with load; the nearest is {km.min():,.0f} km away. "
            f"{_CHECK_PLACES} Or raise people.max_distance_km."
        )
    in_states = _in_states(joined, near, section, where, warnings)
    chosen = in_states & near & lived_in
    if not chosen.any():
        raise InputError(f"{where}: no tract near the grid has any people. Check the population column.")
    _check_matches(joined, chosen, in_states & lived_in & ~placed, where, warnings)

    for tracts, reason in (
        (in_states & placed & (joined.population == 0), "no people live there"),
        (in_states & near & np.isnan(joined.population), "no file gives their population"),
    ):
        if tracts.any():
            warnings.append(f"Left out, as {reason}: {_tracts(tracts)} ({listing(joined.id[tracts], 3)}).")
    if (beyond := in_states & placed & lived_in & ~near).any():
        warnings.append(f"Left out, as beyond {reach:g} km of every bus with load: {_size(joined, beyond)}.")
    if section.max_distance_km is None:
        _check_distances(joined, chosen, km, where, warnings)
    return chosen


def _tracts(tracts: Mask) -> str:
    return f"{tracts.sum():,} tract" + "s" * int(tracts.sum() != 1)


def _size(joined: JoinedTracts, tracts: Mask) -> str:
    return f"{_tracts(tracts)} with {np.nansum(joined.population[tracts]):,.0f} people"


def _in_states(
    joined: JoinedTracts, near: Mask, section: PeopleSection, where: str, warnings: list[str]
) -> Mask:
    """The tracts of `people.states`, or else of the states that all the files have in common."""
    if section.states:
        if absent := sorted(set(section.states) - set(joined.state[near])):
            raise InputError(
                f"{where}: no tract near the grid is in state {listing(absent)}. "
                "Give two-digit FIPS codes in people.states, such as 48 for Texas."
            )
        return np.isin(joined.state, section.states)
    kept = np.ones(len(near), dtype=bool)
    for files, covered in joined.coverage.items():
        in_its_states = np.isin(joined.state, np.unique(joined.state[covered]))
        lacking = kept & near & ~in_its_states
        kept &= in_its_states
        if not (kept & near).any():
            raise InputError(
                f"{where}: {files} shares no tract with the other files near the grid, so 100% of the "
                f"people are unmatched. Its ids are like {joined.id[covered][0]}, and theirs like "
                f"{joined.id[lacking][0]}. Use files of the same state, with 11-digit tract ids."
            )
        if lacking.any():
            states = listing(np.unique(joined.state[lacking]))
            warnings.append(f"Left out, as {files} does not cover state {states}: {_size(joined, lacking)}.")
    return kept


def _check_matches(
    joined: JoinedTracts, chosen: Mask, unplaced: Mask, where: str, warnings: list[str]
) -> None:
    """Warn of a few unmatched tracts, as some get renumbered. Refuse many, which mean mixed censuses."""
    gaps = [
        (chosen & ~covered, f"no row in {files}", "There, its counts are 0 and its indices are not met.")
        for files, covered in joined.coverage.items()
    ]
    # Where a tract has no centre, only its county can say whether it is near the grid.
    county = np.array([tract[:5] if is_census_id(tract) else "" for tract in joined.id])
    unplaced = unplaced & np.isin(county, np.unique(county[chosen]))
    centres = listing(dict.fromkeys(field.file for field in joined.used["latitude"]))
    gaps.append((unplaced, f"no centre in {centres}", "They are left out."))
    for tracts, fault, outcome in gaps:
        share = joined.population[tracts].sum() / joined.population[chosen | tracts].sum()
        examples = listing(joined.id[tracts][:5])
        found = f"{_size(joined, tracts)} ({share:.1%} of the people), such as {examples}"
        if share > MAX_UNMATCHED_SHARE:
            raise InputError(
                f"{where}: too many are unmatched, with {fault}: {found}. Fill in what is missing, or, if "
                "the files mix 2010 and 2020 tracts, use those of one census: CEJST is on 2010 tracts, as "
                "are the SVI and the ACS up to 2019."
            )
        if tracts.any():
            warnings.append(f"Unmatched and perhaps renumbered, with {fault}: {found}. {outcome}")


def _check_distances(joined: JoinedTracts, chosen: Mask, km: Floats, where: str, warnings: list[str]) -> None:
    if (least := km[chosen].min()) > 5 * FAR_KM:
        raise InputError(f"{where}: the nearest tract is {least:,.0f} km from the grid. {_CHECK_PLACES}")
    if (far := chosen & (km > FAR_KM)).any():
        warnings.append(
            f"Counted, although over {FAR_KM:g} km from every bus with load: {_size(joined, far)}. "
            "Set people.max_distance_km to leave out people whom this grid does not serve."
        )
