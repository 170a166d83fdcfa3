"""Benders cuts and cycles, which bring Kirchhoff's voltage law (KVL) into the relaxation without angles.

For any prices, `sum of price * (supply + shed - demand) = sum of (price[from] - price[to]) * flow`.
The prices of a DC dispatch make most of the right side a circulation, which KVL cancels. That gives a
Benders cut. The circulation's heaviest cycles are those on which KVL causes the most shed.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emberline.model.networks.meshed import Cycle, big_m
from emberline.model.problem import Problem
from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.period import Operation, PeriodLp
from emberline.solving.dispatch.ptdf import Ptdfs
from emberline.solving.tuning import TOLERANCE
from emberline.study import DcLinks, Floats, Grid, Ints, Mask
from emberline.study.power_flow import Network, SingularNetworkError, regions
from emberline.study.study import Conditions

_NEGLIGIBLE_MW = 1.0  # A line that can change a cut by less is taken at its best, and needs no flow variable.
_REGION_SIZES = (100, 400, 800, 1600)  # Regions grow from this many branches.
_SWITCH_LENGTH = 10.0  # In a cycle, a branch that can be switched off counts as this many that cannot.
# A congested line gets no cycle if it costs less than this share of the costliest.
_MIN_CONGESTION_SHARE = 1e-3
# A cycle avoids branches with less than this share of the congested line's circulation.
_MIN_CIRCULATION_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class BendersCut:
    """`price` is by bus, and `weight` is the most that a bus's shed counts for.

    By branch: `rise` is the price to less the price from, for those outside KVL, and `relief` is
    what the cut loses if one inside it is off. `floor` is the least that those inside add up to.
    `flows` are the branches whose flows the cut needs, and `circulation` holds the duals of KVL.
    """

    price: Floats
    weight: Floats
    rise: Floats
    relief: Floats
    floor: float
    flows: Mask
    circulation: Floats


def benders_cut(
    problem: Problem, day: int, on: Mask, under_kvl: Mask, now: Conditions, weights: Floats
) -> BendersCut | None:
    """The cut from a dispatch with KVL on the `under_kvl` branches, and free flows on the others `on`."""
    grid, limits = problem.study.grid, big_m(problem.space, day, under_kvl & ~problem.space.always_on(day))
    branches, least, most = grid.branches, limits.least_flow.clip(max=0), limits.most_flow.clip(min=0)
    with suppress(SingularNetworkError, SolverFailure):
        network = Network(_with_links(grid, on & ~under_kvl, least, most), under_kvl)
        supplied = (now.most_supply != 0) | (now.least_supply != 0)
        found = PeriodLp(Ptdfs(network, ~under_kvl), supplied).solve(now, weights, prove=False)
        if not found.line_price.any():
            return None
        region = regions(network.grid, network.island)
        price = found.price * np.isin(region, region[branches.from_bus[found.line_price != 0]])
        rise, held = price[branches.to_bus] - price[branches.from_bus], found.line_price
        circulation = network.on * branches.susceptance * (rise + held)
        floor = np.minimum(held * least, held * most).sum() + circulation @ branches.shift
        relief = np.abs(circulation) * (limits.angle + np.abs(branches.shift)) * ~problem.space.always_on(day)
        rise = rise * (problem.space.possibly_on(day) & (branches.susceptance != 0) & ~network.on)
        flows = (np.abs(rise) * np.maximum(-least, most) > _NEGLIGIBLE_MW) & ~problem.space.switchable(day)
        weight = np.minimum(price, weights).clip(min=0)
        return BendersCut(price, weight, rise, relief, float(floor), flows, circulation)
    return None


def kvl_regions(grid: Grid, circulation: Floats) -> Iterator[Mask]:
    """Wider and wider sets of branches: those where most circulates, and all that join their buses."""
    ends, strength = np.array([grid.branches.from_bus, grid.branches.to_bus]), np.abs(circulation)
    order = np.argsort(-strength, kind="stable")[: (strength > TOLERANCE.noise * strength.max()).sum()]
    for size in _REGION_SIZES:
        yield np.asarray(np.isin(ends, ends[:, order[:size]]).all(axis=0))
        if size >= len(order):
            return


def _with_links(grid: Grid, lines: Mask, least: Floats, most: Floats) -> Grid:
    links, branches = grid.links, grid.branches
    ends = np.r_[links.from_bus, branches.from_bus[lines]], np.r_[links.to_bus, branches.to_bus[lines]]
    limits = np.r_[links.minimum, least[lines]], np.r_[links.maximum, most[lines]]
    return replace(grid, links=DcLinks(*ends, *limits))


def costly_cycles(grid: Grid, on: Mask, peak: Operation, switches: Mask, count: int) -> Iterator[Cycle]:
    """Up to `count`, the costliest first, each with few of the `switches` on it.

    The duals of KVL are a circulation, which runs through each bottleneck and back by every
    other way. It is decomposed into cycles, one by one.
    """
    branches = grid.branches
    rise = peak.price[branches.to_bus] - peak.price[branches.from_bus]
    circulation = on * branches.susceptance * (rise + peak.line_price)
    sign, left = np.where(circulation < 0, -1, 1), np.abs(circulation)
    ends = np.array([branches.from_bus, branches.to_bus])
    tail, head = np.where(sign > 0, ends, ends[::-1])
    angle = np.abs(peak.flow / np.where(on, branches.susceptance, np.inf)) * (peak.line_price != 0)
    least = _MIN_CONGESTION_SHARE * (left * angle).max() + 1e-6
    for _ in range(count):
        line = int(np.argmax(left * angle))
        if left[line] * angle[line] <= least:
            return
        usable = (left > _MIN_CIRCULATION_SHARE * left[line]) & (np.arange(len(left)) != line)
        length = _SWITCH_LENGTH * switches + np.sqrt(left[line] / left.clip(min=1e-12))
        path = _shortest_path(tail, head, usable, length, head[line], tail[line])
        steps = sorted([line, *path])
        left[steps] -= left[steps].min()
        if path:
            yield tuple((step, int(sign[step] * sign[steps[0]])) for step in steps)


def _shortest_path(tail: Ints, head: Ints, usable: Mask, length: Floats, start: int, end: int) -> list[int]:
    """The arcs from `start` to `end`, or none where there is no way."""
    buses = int(max(tail.max(), head.max())) + 1
    arcs = np.flatnonzero(usable)[np.argsort(length[usable], kind="stable")]
    pairs, shortest = np.unique(tail[arcs] * buses + head[arcs], return_index=True)
    arcs = arcs[shortest]
    graph = sparse.csr_array((length[arcs], (tail[arcs], head[arcs])), shape=(buses, buses))
    before, path = dijkstra(graph, indices=start, return_predecessors=True)[1].astype(np.int64), []
    while before[end] >= 0:
        path.append(int(arcs[np.searchsorted(pairs, before[end] * buses + end)]))
        end = before[end]
    return path
