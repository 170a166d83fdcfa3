"""Which tracts belong to the study, and how each is split among buses (the paper's Appendix B).

Every tract that is left out is reported.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emberline.errors import InputError
from emberline.inputs.people.names import PeopleSection
from emberline.inputs.people.tracts.file import is_census_id
from emberline.inputs.people.tracts.joining import JoinedTracts
from emberline.inputs.text import listing
from emberline.study import Floats, Ints, Mask
from emberline.study.grid import EARTH_RADIUS_KM, haversine_km

MIN_DISTANCE_KM = 0.001
TIE_KM = 1e-9

MAX_UNMATCHED_SHARE = 0.05
FAR_KM = 100.0
_CHECK_PLACES = (
    "Check that the files cover the grid's region, that latitude and longitude are not swapped, "
    "and that longitudes in the west are negative."
)


class Points(NamedTuple):
    latitude: Floats
    longitude: Floats

    def km_to(self, own: Ints, others: Points, theirs: Ints) -> Floats:
        return haversine_km(
            self.latitude[own], self.longitude[own], others.latitude[theirs], others.longitude[theirs]
        )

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
        found = (
            f"{_size(joined, tracts)} ({share:.1%} of the people), such as {listing(joined.id[tracts][:5])}"
        )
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
