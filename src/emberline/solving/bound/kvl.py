"""Where Kirchhoff's voltage law (KVL) causes shed, as regions and as cycles. Any choice of them is valid.

The duals of KVL are a circulation, which runs through each bottleneck and back by every other way.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emberline.model.networks.meshed import Cycle
from emberline.solving.backends.lp import SolverFailure
from emberline.solving.dispatch.period import Operation, PeriodLp
from emberline.solving.dispatch.ptdf import Ptdfs, largest
from emberline.solving.tuning import TOLERANCE
from emberline.study import DcLinks, Floats, Grid, Ints, Mask
from emberline.study.power_flow import Network, SingularNetworkError
from emberline.study.study import Conditions

_REGION_SIZES = (100, 400, 800, 1600)  # Regions grow from this many branches.
_SWITCH_LENGTH = 10.0  # In a cycle, a branch that can be switched off counts as this many that cannot.


def kvl_regions(grid: Grid, on: Mask, switches: Mask, peak: Conditions, weights: Floats) -> Iterator[Mask]:
    """Wider and wider sets of branches: those where most circulates, and all that join their buses.

    The `switches` are left out, and carry any flow within their ratings, as they do in the relaxation.
    """
    branches, links, free = grid.branches, grid.links, on & switches
    ends, limits = np.array([branches.from_bus, branches.to_bus]), np.array(branches.flow_limits)
    limits = limits.clip(-peak.demand.sum(), peak.demand.sum())
    own = (
        np.hstack([[links.from_bus, links.to_bus], ends[:, free]]),
        np.hstack([[links.minimum, links.maximum], limits[:, free]]),
    )
    with suppress(SingularNetworkError, SolverFailure):
        network = Network(replace(grid, links=DcLinks(*own[0], *own[1])), on & ~switches)
        lp = PeriodLp(Ptdfs(network, ~network.on), (peak.most_supply != 0) | (peak.least_supply != 0))
        strength = np.abs(_circulation(grid, network.on, lp.solve(peak, weights, prove=False)))
        order = largest(strength - TOLERANCE.noise * (1 + strength.max()), len(strength))
        for size in sorted({min(size, len(order)) for size in _REGION_SIZES} - {0}):
            yield np.isin(ends, ends[:, order[:size]]).all(axis=0) & ~switches


def _circulation(grid: Grid, on: Mask, at: Operation) -> Floats:
    rise = at.price[grid.branches.to_bus] - at.price[grid.branches.from_bus]
    return np.asarray(on * grid.branches.susceptance * (rise + at.line_price))


def costly_cycles(grid: Grid, on: Mask, peak: Operation, switches: Mask, count: int) -> Iterator[Cycle]:
    """Up to `count` parts of the circulation, the costliest first, each with few of the `switches` on it."""
    branches, circulation = grid.branches, _circulation(grid, on, peak)
    sign, left = np.where(circulation < 0, -1, 1), np.abs(circulation)
    ends = np.array([branches.from_bus, branches.to_bus])
    tail, head = np.where(sign > 0, ends, ends[::-1])
    angle = np.abs(peak.flow / np.where(on, branches.susceptance, np.inf)) * (peak.line_price != 0)
    least = TOLERANCE.loose * (left * angle).max() + 1e-6
    for _ in range(count):
        line = int(np.argmax(left * angle))
        if left[line] * angle[line] <= least:
            return
        usable = (left > TOLERANCE.loose * left[line]) & (np.arange(len(left)) != line)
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
