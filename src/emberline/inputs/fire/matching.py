"""Which branch a row or a map feature stands for, where it gives no branch number."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from emberline.inputs.grid.network import miles_between
from emberline.study import Floats, Grid, Ints

UNMATCHED = -1
LENGTH_TOLERANCE = 0.01  # a sphere and an ellipsoid differ by up to 0.6%


def by_end_buses(ends: Iterable[tuple[float, float]], grid: Grid) -> Ints:
    """Each pair of bus ids as a branch position. Repeats take the parallel circuits in the case's order.

    A pair is UNMATCHED unless it comes once for each circuit, since it could be any of them otherwise.
    """
    branches, ids = grid.branches, grid.buses.id.tolist()
    circuits = defaultdict(list)
    for branch in range(len(branches)):
        circuits[frozenset((ids[branches.from_bus[branch]], ids[branches.to_bus[branch]]))].append(branch)
    pairs = [frozenset(pair) for pair in ends]
    waiting = {}
    for pair, count in Counter(pairs).items():
        in_service = [branch for branch in circuits[pair] if branches.in_service[branch]]
        choices = (each for each in (in_service, circuits[pair]) if len(each) == count)
        waiting[pair] = iter(next(choices, []))
    return np.array([next(waiting[pair], UNMATCHED) for pair in pairs], dtype=np.int64)


def by_order_and_length(miles: Floats, grid: Grid) -> Ints | None:
    """The branches of a list that keeps the case's order but skips some, such as the transformers.

    Each row takes a later branch than the row before it, with its length between the end buses.
    None unless there is exactly one way to do that.
    """
    lengths = miles_between(grid.buses, grid.branches.from_bus, grid.branches.to_bus)
    earliest = _earliest(miles, lengths)
    latest = len(lengths) - 1 - _earliest(miles[::-1], lengths[::-1])[::-1]
    return earliest if len(earliest) == len(miles) and np.array_equal(earliest, latest) else None


def _earliest(wanted: Floats, lengths: Floats) -> Ints:
    found: list[int] = []
    for branch, length in enumerate(lengths):
        if len(found) < len(wanted) and abs(length - wanted[len(found)]) <= LENGTH_TOLERANCE * length + 0.01:
            found.append(branch)
    return np.array(found, dtype=np.int64)
