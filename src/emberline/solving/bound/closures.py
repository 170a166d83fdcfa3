"""The LP of a large radial network, by minimum cuts (Bienstock and Zuckerberg, 2010).

Nearly every row says that one variable is at most another. With the few other rows priced, the best
choice is a closure, which a minimum cut finds. A small LP, in which variables that no closure has told
apart move together, sets the next prices.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from emberline.model.program import ABSENT, Builder, Program
from emberline.solving.backends.lp import Lp
from emberline.study import Floats, Ints, Mask

_CAPACITY_SCALE = 1e9  # Capacities are scaled to this, since SciPy's maximum flow is in 32-bit integers.
_PENALTY = 1e3  # A row may be violated at this cost, far above any dual, so the small LP is feasible.


@dataclass(frozen=True, eq=False)
class Priced:
    """A proven `bound`, the closure that gave it, and the small LP's solution and value."""

    bound: float
    closure: Floats
    x: Floats
    value: float


def price(program: Program, nested: Ints, ignored: Mask) -> Iterator[Priced]:
    """Until the LP is solved. The `ignored` rows are dropped.

    At most one variable in each column of `nested` is 1, and the other rows add up only its last so many.
    """
    to_original = _from_tail_sums(nested, len(program.cost))
    matrix = (program.matrix @ to_original).tocsr()
    matrix.eliminate_zeros()
    cost, lower, upper = program.cost @ to_original, program.lower, program.upper
    is_flag = (lower >= 0) & (upper <= 1)
    tail, head, is_arc = _arcs(matrix, program, is_flag)
    negative = sparse.coo_array(to_original.minimum(0))
    tail, head = np.r_[tail, negative.col], np.r_[head, negative.row]
    is_limit = (np.diff(matrix.indptr) <= 1) & (program.row_lower <= 0) & (program.row_upper >= 1)
    side = ~(is_arc | ignored | is_limit)
    rows, least, most = matrix[side], program.row_lower[side], program.row_upper[side]

    is_free = is_flag & (lower < upper)
    kind = np.where(is_free, 0, 1 + np.arange(len(cost)))
    while True:
        _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
        together = sparse.csr_array((np.ones(len(kind)), (np.arange(len(kind)), kind)))
        builder, pairs = Builder(), np.unique(kind[tail] * len(first) + kind[head])
        level = builder.variables("kind", len(first), lower[first], upper[first], cost=cost @ together)
        missed = builder.variables("missed", 2 * len(least), cost=_PENALTY).reshape(2, -1)
        entries, row = sparse.coo_array(rows @ together), np.arange(len(least))
        terms = (entries.row, entries.col, entries.data), (row, missed, [[1], [-1]])
        builder.rows("side", len(row), *terms, lower=least, upper=most)
        builder.each("arc", (pairs // len(first), 1), (pairs % len(first), -1), upper=0)
        if (found := Lp(builder.build()).solve()) is None:
            return
        limit = np.where(found.duals[row] > 0, least, most)
        prices = np.where(np.isfinite(limit), found.duals[row], 0.0)
        reduced = cost - prices @ rows
        taken, floor = _best_closure(reduced, tail, head, is_free, lower > 0)
        bound = floor + float(reduced[~is_free] @ lower[~is_free] + prices @ np.where(prices, limit, 0.0))
        yield Priced(bound, to_original @ taken, to_original @ found.x[level][kind], found.objective)
        kind = 2 * kind + taken
        if len(np.unique(kind)) == len(first):
            return


def _from_tail_sums(nested: Ints, variables: int) -> sparse.csr_array:
    """The change of variables after which each of `nested` stands for itself and all those after it."""
    column, row = np.nonzero(nested.T != ABSENT)
    variable, follows = nested[row, column], column[1:] == column[:-1]
    pairs = variable[:-1][follows], variable[1:][follows]
    later = sparse.csr_array((np.ones(follows.sum()), pairs), shape=(variables, variables))
    return sparse.csr_array(sparse.eye_array(variables) - later)


def _arcs(matrix: sparse.csr_array, program: Program, is_flag: Mask) -> tuple[Ints, Ints, Mask]:
    """The rows that say `tail <= head`, or that the two are equal."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 2)
    entries = matrix.indptr[rows] + np.array([[0], [1]])
    ends, signs = matrix.indices[entries], matrix.data[entries]
    least, most = program.row_lower[rows], program.row_upper[rows]
    fits = (signs.sum(axis=0) == 0) & is_flag[ends].all(axis=0) & (most == 0) & np.isin(least, (0, -np.inf))
    tail, head = np.where(signs[0] > 0, ends, ends[::-1]).astype(np.int64)
    both_ways = fits & (least == 0)
    is_arc = np.isin(np.arange(matrix.shape[0]), rows[fits])
    return np.r_[tail[fits], head[both_ways]], np.r_[head[fits], tail[both_ways]], is_arc


def _best_closure(cost: Floats, tail: Ints, head: Ints, is_free: Mask, is_one: Mask) -> tuple[Mask, float]:
    """The cheapest set that holds the head of each arc whose tail it holds, and a proven floor on its cost.

    Capacities are rounded down, so the flow is feasible, and the floor true.
    """
    gain, loss = (-cost).clip(min=0) * is_free, cost.clip(min=0) * is_free
    unit, source, sink = _CAPACITY_SCALE / (gain.sum() or 1.0), len(cost), len(cost) + 1
    node = np.where(is_free, np.arange(len(cost)), np.where(is_one, source, sink))
    start = np.r_[node[tail], np.full(len(cost), source), node]
    end = np.r_[node[head], node, np.full(len(cost), sink)]
    capacity = np.floor(np.r_[np.full(len(tail), _CAPACITY_SCALE), gain * unit, loss * unit])
    real = (capacity > 0) & (start != sink) & (end != source) & (start != end)
    graph = sparse.csr_array((capacity[real], (start[real], end[real])), shape=(sink + 1,) * 2)
    graph.data = graph.data.clip(max=_CAPACITY_SCALE)
    graph = graph.astype(np.int32)
    found = maximum_flow(graph, source, sink)
    taken = np.zeros(sink + 1, dtype=bool)
    taken[breadth_first_order(graph - found.flow > 0, source, return_predecessors=False)] = True
    return taken[node], found.flow_value / unit - float(gain.sum())
