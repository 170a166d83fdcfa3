"""The transmission grid, which is meshed in the cities and the valley, and thins to spurs in the uplands."""

import numpy as np
import pandas as pd
from numpy.random import RandomState
from scipy.sparse.csgraph import dijkstra

from emberline.example import region
from emberline.example.region import CITIES, Census, Towns
from emberline.study import Floats, Ints

PEAK_KW_PER_PERSON = 1.7
LOCAL_MW, CITY_MW, TRUNK_MW = 160, 450, 900
# Each power station's place and its share of the capacity. It stands at the nearest substation.
_STATIONS = (((-70, -8), 0.3), ((-78, 40), 0.17), ((2, 2), 0.18), ((-70, -48), 0.2), ((-35, 5), 0.15))
_TRUNKS = ((0, 1), (0, 3), (0, 4), (4, 2), (4, 1))  # pairs of stations that a trunk line joins
_RESERVE = 1.35  # capacity over the peak load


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
