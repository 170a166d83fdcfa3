"""Tracts to buses in three passes (the paper's Appendix B)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emberline.study import Floats, Ints
from emberline.study.geometry import EARTH_RADIUS_KM, haversine_km

LEAST_DISTANCE_KM = 0.001
TIE_KM = 1e-9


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
    km: Floats


def nearest(points: Points, others: Points) -> tuple[Ints, Floats]:
    """For each point, the position of the nearest of `others` and the km to it."""
    from scipy.spatial import KDTree

    _, found = KDTree(others.on_sphere()).query(points.on_sphere())
    return found, points.km_to(np.arange(len(found)), others, found)


def assign(tracts: Points, buses: Points, weights: str) -> Links:
    """Link every tract to a bus and every bus to a tract. Each tract's weights sum to 1."""
    _, radius = nearest(tracts, buses)
    _, reached, _ = _within(radius, tracts, buses)

    unreached = np.setdiff1d(np.arange(len(buses.latitude)), reached)
    widened, km = nearest(Points(buses.latitude[unreached], buses.longitude[unreached]), tracts)
    np.maximum.at(radius, widened, km)

    tract, bus, km = _within(radius, tracts, buses)
    pull = km.clip(min=LEAST_DISTANCE_KM) ** (-1 if weights == "inverse_distance" else 1)
    return Links(tract, bus, pull / np.bincount(tract, pull)[tract], km)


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
