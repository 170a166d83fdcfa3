"""The region's terrain and its towns, in km east and north of its centre.

A wet coast with cities lies in the west. A farm valley and wooded foothills rise from it to dry
uplands in the east. Each town has one substation.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import shapely
from numpy.random import RandomState
from pyproj import Proj

from emberline.study import Floats, Ints, Mask

HALF_WIDTH_KM, HALF_HEIGHT_KM = 120, 90
# The region lies in the open Pacific, so that on a real map it covers nobody's home.
PROJECTION = "+proj=laea +lat_0=36 +lon_0=-135 +R=6370997 +units=m +no_defs"

# Name, centre, radius in km and number of substations.
CITIES = (("Port Orvane", (-70, -8), 15, 15), ("Tessaly Bay", (-78, 40), 9, 6), ("Marrowgate", (2, 2), 10, 7))
_QUARTERS = (
    *("Central", "Market", "Mills", "Junction", "Park", "Quay", "Heights", "Commons"),
    *("Yards", "Gardens", "College", "Foundry", "Bridge", "Terrace", "Fields"),
)
_STEMS = (
    *("Ashel", "Brindle", "Corva", "Dunner", "Elver", "Fenna", "Gorse", "Harrel", "Isker", "Jessa", "Kestle"),
    *("Lorrin", "Mirren", "Norra", "Osset", "Pellin", "Quill", "Rusken", "Sorrel", "Tarn", "Ulla", "Vesk"),
)
_LOWLAND_ENDINGS = ("ford", "mere", "wick", " Cross", " Wells")
_UPLAND_ENDINGS = (" Gap", " Mesa", " Ridge")


def outline() -> Any:
    """The region as a shapely polygon, with a bay in its coast."""
    angle = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    squarish = (np.abs(np.cos(angle)) ** 3 + np.abs(np.sin(angle)) ** 3) ** (-1 / 3)
    ragged = sum(
        size * np.sin(waves * angle + waves**2)
        for waves, size in ((3, 0.04), (5, 0.035), (11, 0.018), (23, 0.01), (41, 0.005))
    )
    bay = 0.2 * np.exp(-(((angle - 3.33) / 0.11) ** 2))
    radius = squarish * (1 + ragged - bay)
    return shapely.Polygon(np.column_stack([105 * radius * np.cos(angle), 74 * radius * np.sin(angle)]))


def patch(points: Floats, centre: tuple[float, float], reach: tuple[float, float]) -> Floats:
    """1 at the centre, falling to 1/e at `reach` km east or north of it."""
    return np.asarray(np.exp(-(((points - centre) / reach) ** 2).sum(axis=-1)))


def uplands(points: Floats) -> Floats:
    """From 0 in the lowlands to 1 on the dry plateau."""
    edge = 52 - 0.22 * points[..., 1] + 7 * np.sin(points[..., 1] / 17)
    return np.asarray(1 / (1 + np.exp((edge - points[..., 0]) / 4)))


def foothills(points: Floats) -> Floats:
    """The wooded hills where the well-off live."""
    return patch(points, (-22, 48), (27, 17))


def scrub(points: Floats) -> Floats:
    """The dry south of the valley, where the poorest farm towns are."""
    return patch(points, (-2, -50), (32, 19))


def ripples(points: Floats, random: RandomState, wavelength_km: float) -> Floats:
    """Smooth noise with a standard deviation of about 1."""
    waves = random.normal(size=(12, 2)) * 2 * np.pi / wavelength_km
    return np.asarray(np.sin(points @ waves.T + random.uniform(0, 2 * np.pi, 12)).sum(axis=-1) / np.sqrt(6))


def to_degrees(points: Floats) -> Floats:
    """(longitude, latitude) to about a metre."""
    degrees = Proj(PROJECTION)(points[:, 0] * 1000, points[:, 1] * 1000, inverse=True)
    return np.column_stack(degrees).round(5)


@dataclass(frozen=True)
class Towns:
    """One substation each. `city` is a position in `CITIES`, or -1 in the country."""

    name: tuple[str, ...]
    at: Floats
    city: Ints

    @property
    def is_urban(self) -> Mask:
        return np.asarray(self.city >= 0)


def place_towns(random: RandomState) -> Towns:
    inland = outline().buffer(-4)
    sites: list[Floats] = []
    city: list[int] = []
    names: list[str] = []

    def has_room(site: Floats, spacing: float) -> bool:
        crowded = bool(sites) and np.hypot(*(np.array(sites) - site).T).min() < spacing
        return not crowded and bool(shapely.contains_xy(inland, *site))

    for number, (name, centre, radius, size) in enumerate(CITIES):
        site = np.array(centre, dtype=float)
        for quarter in _QUARTERS[:size]:
            while not has_room(site, 4.5):
                site = centre + random.normal(size=2) * radius / 2
            sites.append(site)
            city.append(number)
            names.append(f"{name} {quarter}")

    lowland, upland = _place_names(random, _LOWLAND_ENDINGS), _place_names(random, _UPLAND_ENDINGS)
    for site in random.uniform(-1, 1, (1500, 2)) * (HALF_WIDTH_KM, HALF_HEIGHT_KM):
        if has_room(site, float(12.8 - 4 * foothills(site) - 2.5 * scrub(site))):
            sites.append(site)
            city.append(-1)
            names.append((upland if uplands(site) > 0.5 else lowland).pop())
    return Towns(tuple(names), np.array(sites), np.array(city))


def _place_names(random: RandomState, endings: tuple[str, ...]) -> list[str]:
    names = [stem + ending for stem, ending in product(_STEMS, endings)]
    return [names[k] for k in random.permutation(len(names))]
