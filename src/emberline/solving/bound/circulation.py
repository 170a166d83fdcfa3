"""Finding the cycles of branches round which the voltage law costs the most shed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emberline.model.networks.meshed import Cycle
from emberline.solving.dispatch.period import Operation
from emberline.study import Floats, Grid, Ints, Mask

_SWITCH_LENGTH = 10.0  # a branch that can be switched off counts as this many that cannot
_SLIGHT = 1e-3  # of the largest stake: a bottleneck with less at stake gets no cycle
_TRACE = 1e-3  # of a bottleneck's own dual: a branch with less is no way round it


def costly_cycles(grid: Grid, on: Mask, peak: Operation, switches: Mask, count: int) -> Iterator[Cycle]:
    """Up to `count`, the costliest first, each with few of the `switches` on it.

    The duals of the voltage law are a circulation, which runs through each bottleneck and back by every
    other way. Its cycles are peeled off one by one.
    """
    branches = grid.branches
    rise = peak.price[branches.to_bus] - peak.price[branches.from_bus]
    circulation = on * branches.susceptance * (rise + peak.line_price)
    sign, left = np.where(circulation < 0, -1, 1), np.abs(circulation)
    tail, head = np.where(
        sign > 0, [branches.from_bus, branches.to_bus], [branches.to_bus, branches.from_bus]
    )
    angle = np.abs(peak.flow / np.where(on, branches.susceptance, np.inf)) * (peak.line_price != 0)
    least = _SLIGHT * (left * angle).max() + 1e-6
    for _ in range(count):
        line = int(np.argmax(left * angle))
        if left[line] * angle[line] <= least:
            return
        usable = (left > _TRACE * left[line]) & (np.arange(len(left)) != line)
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
