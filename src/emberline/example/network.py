"""The transmission grid, and four distribution circuits with their customers and recorded shutoffs.

The grid is meshed in the cities and the valley, and thins to long spurs in the uplands. The circuits
lie at the edge of the uplands.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.random import RandomState
from scipy.sparse.csgraph import dijkstra

from emberline.example import region
from emberline.example.region import CITIES, Census, Towns
from emberline.study import Floats, Ints
from emberline.study.grid import KM_PER_MILE

PEAK_KW_PER_PERSON = 1.7
LOCAL_MW, CITY_MW, TRUNK_MW = 160, 450, 900
# Each power station's place and its share of the capacity. It stands at the nearest substation.
_STATIONS = (((-70, -8), 0.3), ((-78, 40), 0.17), ((2, 2), 0.18), ((-70, -48), 0.2), ((-35, 5), 0.15))
_TRUNKS = ((0, 1), (0, 3), (0, 4), (4, 2), (4, 1))  # pairs of stations that a trunk line joins
_RESERVE = 1.35  # capacity over the peak load

_SUBSTATION = (48.0, 10.0)
# Name, bearing in radians from east, exposure to wind, and the share of customers on a low income.
_CIRCUITS = (
    ("Mesa", 0.1, 1.0, 0.45),
    ("Ridge", 1.4, 0.9, 0.08),
    ("Town", 3.1, 0.5, 0.18),
    ("Wash", 4.9, 0.8, 0.35),
)
_SEGMENTS, _YEARS, _SPELLS = 12, (2028, 2029, 2030), 4  # segments in a circuit, and spells of wind in a year


def matpower_case(towns: Towns, census: Census, random: RandomState) -> str:
    load = np.bincount(census.town, census.population) * PEAK_KW_PER_PERSON / 1000
    stations = [int(np.hypot(*(towns.at - place).T).argmin()) for place, _ in _STATIONS]
    kinds = np.ones(len(load), dtype=int)
    kinds[stations], kinds[stations[0]] = 2, 3
    area = np.where(towns.is_urban, 1, 2)
    buses = [
        f"{bus + 1}\t{kinds[bus]}\t{mw:.2f}\t{mw / 4:.2f}\t0\t0\t{area[bus]}\t1\t0\t138\t1\t1.1\t0.9"
        for bus, mw in enumerate(load)
    ]
    generators = []
    for bus, (_, share) in zip(stations, _STATIONS, strict=True):
        most = round(_RESERVE * share * load.sum(), -1)
        generators.append(f"{bus + 1}\t0\t0\t{most / 2:g}\t{-most / 2:g}\t1\t100\t1\t{most:g}\t0")
    pairs = _local_lines(towns, random)
    local = [(a, b, CITY_MW if towns.is_urban[[a, b]].all() else LOCAL_MW) for a, b in pairs]
    trunks = [(stations[a], stations[b], TRUNK_MW) for a, b in _TRUNKS]
    branches = [_branch(towns.at, *line) for line in local + trunks]
    lines = [
        "function mpc = orvane",
        "% Orvane, a fictional grid. Area 1 is the cities and area 2 the country.",
        "mpc.version = '2';",
        "mpc.baseMVA = 100;",
        _matrix("bus", "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", buses),
        _matrix("gen", "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin", generators),
        _matrix("branch", "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax", branches),
        "\nmpc.bus_name = {\n" + "".join(f"\t'{name}';\n" for name in towns.name) + "};\n",
    ]
    return "\n".join(lines)


def coordinate_table(towns: Towns) -> pd.DataFrame:
    longitude, latitude = region.to_degrees(towns.at).T
    return pd.DataFrame({"bus": np.arange(len(latitude)) + 1, "latitude": latitude, "longitude": longitude})


def _matrix(name: str, header: str, rows: list[str]) -> str:
    titles = header.replace(" ", "\t")
    return f"\n%\t{titles}\nmpc.{name} = [\n" + "".join(f"\t{row};\n" for row in rows) + "];"


def _branch(at: Floats, start: int, end: int, rating: int) -> str:
    reactance = np.hypot(*(at[start] - at[end])) * 0.3 / rating
    impedance = f"{reactance / 8:.5f}\t{reactance:.5f}"
    return f"{start + 1}\t{end + 1}\t{impedance}\t0\t{rating}\t0\t0\t0\t0\t1\t-60\t60"


def _local_lines(towns: Towns, random: RandomState) -> list[tuple[int, int]]:
    """A shortest-path tree from the cities to every town, with loops added at random."""
    km = np.linalg.norm(towns.at[:, np.newaxis] - towns.at, axis=2)
    start, end = _neighbours(km)
    effort = np.zeros_like(km)
    effort[start, end] = km[start, end] ** 1.5
    hubs = [int(np.argmax(towns.city == city)) for city in range(len(CITIES))]
    _, parent, _ = dijkstra(effort, directed=False, indices=hubs, min_only=True, return_predecessors=True)
    in_tree = (parent[start] == end) | (parent[end] == start)

    middle = (towns.at[start] + towns.at[end]) / 2
    remote = np.maximum.reduce([region.uplands(middle), region.foothills(middle), region.scrub(middle)])
    chance = np.where(towns.is_urban[start] | towns.is_urban[end], 0.9, 0.6 - 1.6 * remote)
    built = in_tree | (random.uniform(size=len(start)) < chance)
    return list(zip(start[built].tolist(), end[built].tolist(), strict=True))


def _neighbours(km: Floats) -> tuple[Ints, Ints]:
    """The Gabriel graph: pairs with no third town in the circle between them. Its lines never cross."""
    squared = km**2
    shortest_detour = (squared[:, np.newaxis, :] + squared[np.newaxis, :, :]).min(axis=2)
    start, end = np.nonzero(np.triu(shortest_detour >= squared, k=1))
    return start, end


def circuit_tables(random: RandomState) -> dict[str, pd.DataFrame]:
    segments = pd.concat([_circuit(*circuit, random) for circuit in _CIRCUITS], ignore_index=True)
    segments["lon"], segments["lat"] = region.to_degrees(segments[["east", "north"]].to_numpy()).T
    segments["yearly_risk"] = (segments["danger"] ** 2 * segments["miles"] / 100).round(4)
    return {
        "segments.csv": segments[["segment", "parent", "miles", "customers", "lat", "lon", "yearly_risk"]],
        "customers.csv": _customers(segments, random),
        "shutoffs.csv": _shutoffs(segments, random),
    }


def _circuit(name: str, bearing: float, wind: float, poor: float, random: RandomState) -> pd.DataFrame:
    """The further out a segment lies, the fewer its customers and the greater its danger."""
    parent = [-1, *(random.randint(max(k - 3, 0), k) for k in range(1, _SEGMENTS))]
    km = random.uniform(0.8, 2.4, _SEGMENTS)
    turn = bearing + 0.8 * np.cos(2.4 * np.arange(_SEGMENTS))
    at = km[:, np.newaxis] * np.column_stack([np.cos(turn), np.sin(turn)])
    for k in range(1, _SEGMENTS):
        at[k] += at[parent[k]]
    out = np.hypot(*at.T)
    columns = {
        "segment": [f"{name} {k + 1}" for k in range(_SEGMENTS)],
        "parent": [f"{name} {k + 1}" if k >= 0 else "" for k in parent],
        "miles": (km / KM_PER_MILE * random.uniform(1.2, 2.2, _SEGMENTS)).round(2),
        "customers": (random.lognormal(5.2, 0.5, _SEGMENTS) * np.exp(-out / 7) / wind).astype(int) + 5,
        "east": at[:, 0] + _SUBSTATION[0],
        "north": at[:, 1] + _SUBSTATION[1],
        "danger": wind * (0.35 + out / 9) * random.uniform(0.8, 1.2, _SEGMENTS),
        "poor": poor * random.uniform(0.6, 1.4, _SEGMENTS),
    }
    return pd.DataFrame(columns)


def _customers(segments: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    on_the_mesa = segments["segment"].str.startswith("Mesa") & (segments["danger"] > 0.8)
    shares = {
        "medical": random.uniform(0.02, 0.1, len(segments)),
        "low_income": segments["poor"],
        "indigenous": np.where(on_the_mesa, 0.5, 0.02),
        "cejst": segments["poor"] > 0.38,
        "svi": segments["poor"] > 0.22,
    }
    counts = {name: (share * segments["customers"]).round().astype(int) for name, share in shares.items()}
    return pd.DataFrame({"segment": segments["segment"], "population": segments["customers"], **counts})


def _shutoffs(segments: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    """A spell of wind lasts two days. A segment is off for as long as the one that feeds it, or longer."""
    rows = []
    for year in _YEARS:
        for week in np.sort(random.permutation(16)[:_SPELLS]).tolist():
            wind = random.uniform(0.7, 1.5)
            for offset, easing in enumerate((1.0, 0.8)):
                day, off = date(year, 7, 1) + timedelta(7 * week + offset), {"": 0.0}
                for each in segments.itertuples():
                    excess = each.danger * wind * easing * random.uniform(0.85, 1.15) - 0.9
                    own = round(min(8 + 30 * excess, 24), 1) if excess > 0 else 0.0
                    off[each.segment] = hours = max(own, off[each.parent])
                    if hours > 0:
                        rows.append((day, each.segment, each.customers, hours))
    return pd.DataFrame(rows, columns=["date", "segment", "customers", "hours"])
