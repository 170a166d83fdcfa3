"""Minimum cuts of the unmerged grid, which show where merging hid a bottleneck."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from emberline.study import Floats, Grid, Ints, Mask

# SciPy's maximum flow is in 32-bit integers, and a residual capacity is the sum of two.
_WHOLE = 5e8


@dataclass(frozen=True, eq=False)
class Bottleneck:
    short_mw: float
    branches: Mask


def bottleneck(
    grid: Grid, on: Floats, supply: Floats, demand: Floats, node: Ints | None = None
) -> Bottleneck:
    """The load that no flow can serve with each branch `on` that far, and the cut that limits it.

    Buses with the same `node` are merged first.
    """
    branches, links = grid.branches, grid.links
    node = np.arange(len(grid.buses)) if node is None else node
    total = float(demand.clip(min=0).sum()) + 1.0
    least, most = (limit.clip(-total, total) * on for limit in branches.flow_limits)
    source, sink = node.max() + 1, node.max() + 2
    start = node[np.concatenate([branches.from_bus, links.from_bus])]
    end = node[np.concatenate([branches.to_bus, links.to_bus])]
    tail = np.concatenate([start, end, np.full(len(node), source), node])
    head = np.concatenate([end, start, node, np.full(len(node), sink)])
    # Rounding in favour of the flow never invents a shortage.
    unit = _WHOLE / total
    wanted = np.floor(demand.clip(min=0) * unit)
    offered = np.concatenate([most, links.maximum, -least, -links.minimum, supply]).clip(0, total)
    capacity = np.concatenate([np.ceil(offered * unit), wanted])
    real = (capacity > 0) & (tail != head)
    graph = sparse.csr_array((capacity[real], (tail[real], head[real])), shape=(sink + 1,) * 2)
    graph.data = graph.data.clip(max=2 * _WHOLE)
    graph = graph.astype(np.int32)
    found = maximum_flow(graph, source, sink)
    starved = np.zeros(sink + 1, dtype=bool)
    starved[breadth_first_order((graph - found.flow > 0).T, sink, return_predecessors=False)] = True
    crossing = (starved[start] != starved[end])[: len(branches)] & (on > 0)
    return Bottleneck(float(wanted.sum() - found.flow_value) / unit, crossing)
