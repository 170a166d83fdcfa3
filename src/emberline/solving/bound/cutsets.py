"""Cut-set rows, which stop the LP from serving a town through a sliver of a large line.

Take a set of nodes, and some of its loads that exceed all its supply and fixed imports by `D`. Then
`shed of those loads + what its sites give + sum of min(capacity, D) * (arc in use) into it >= D`.
Where one line is not enough for `D`, mixed-integer rounding of that row says more.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count

import numpy as np

from emberline.model.program import ABSENT
from emberline.solving.bound.master import Block
from emberline.solving.bound.scenario import SOURCE
from emberline.study import Floats

_SETS_PER_SEED, _SETS_PER_ROUND = 80, 2500  # the sets are grown in Python, which must not outlast the LP
_ROWS_PER_SEED = 2  # further ones mostly repeat these
_IN_USE = 1e-6  # the LP's tolerance
_WORTH_ADDING = 2e-3  # of the shortage: a row that is violated by less only slows the LP


@dataclass(frozen=True)
class CutSet:
    variables: tuple[int, ...]
    coefficients: tuple[float, ...]
    least: float


@dataclass(frozen=True)
class _Choice:
    """Which row: the arcs of `taken` count as fixed imports, and `step` is the capacity to round by, or 0."""

    nodes: frozenset[int]
    loads: frozenset[int]
    taken: frozenset[int] = frozenset()
    step: float = 0.0


def rounded(mw: float, short: float, step: float) -> float:
    """What a capacity counts for against a shortage, in a row rounded by `step`."""
    mw = min(mw, short)
    if not step:
        return mw
    last = short % step
    return last * (mw // step) + min(last, mw % step)


class Separator:
    """Finds violated rows for one scenario, by growing a set backwards along the arcs that feed it."""

    def __init__(self, block: Block) -> None:
        arcs, loads = block.scenario.arcs, block.scenario.loads
        self._block = block
        self._supply: list[float] = block.scenario.most_supply.tolist()
        self._tail: list[int] = arcs.tail.tolist()
        self._most: list[float] = arcs.most.tolist()
        self._gate: list[int] = block.gate.tolist()
        self._demand: list[float] = loads.demand.tolist()
        self._arcs_into = _members(arcs.head.tolist(), len(self._supply))
        self._loads_at = _members(loads.node.tolist(), len(self._supply))
        self._made: set[_Choice] = set()
        self._use: list[float] = []
        self._served: list[float] = []
        self._local: list[float] = []

    def single_nodes(self) -> Iterator[CutSet]:
        for node in range(1, len(self._supply)):
            yield from self._row(_Choice(frozenset([node]), frozenset(self._loads_at[node])))

    def violated(self, x: Floats) -> Iterator[CutSet]:
        block, loads = self._block, self._block.scenario.loads
        use = np.where(block.gate == ABSENT, 1.0, x[block.gate])
        if not ((use > _IN_USE) & (use < 1 - _IN_USE)).any():
            return
        served = loads.demand - x[block.shed]
        importing = np.bincount(loads.node, served, len(self._supply)) > block.scenario.most_supply + _IN_USE
        self._use, self._served = use.tolist(), served.tolist()
        self._local = np.where(block.local == ABSENT, 0.0, x[block.local]).tolist()
        visited: set[frozenset[int]] = set()
        seeds = np.flatnonzero(importing).tolist()
        sets = min(_SETS_PER_SEED, 1 + _SETS_PER_ROUND // max(len(seeds), 1))
        for seed in seeds:
            for _, choice in sorted(self._grow(seed, sets, visited), key=lambda found: -found[0])[
                :_ROWS_PER_SEED
            ]:
                yield from self._row(choice)

    def _grow(self, seed: int, sets: int, visited: set[frozenset[int]]) -> Iterator[tuple[float, _Choice]]:
        """Add one feeding node at a time, trying first the sets that the fewest lines feed."""
        use, tail, served = self._use, self._tail, self._served
        waiting: list[tuple[float, int, int, frozenset[int], list[int], list[int]]] = []
        order = count()

        def extend(nodes: frozenset[int], loads: list[int], inward: list[int], node: int) -> None:
            nodes |= {node}
            if nodes not in visited:
                visited.add(nodes)
                inward = [
                    a for a in inward + self._arcs_into[node] if use[a] > _IN_USE and tail[a] not in nodes
                ]
                heappush(
                    waiting, (round(sum(use[a] for a in inward), 6), -next(order), node, nodes, loads, inward)
                )

        extend(frozenset(), [], [], seed)
        for _ in range(sets):
            if not waiting:
                return
            _, _, node, nodes, loads, inward = heappop(waiting)
            loads = loads + [load for load in self._loads_at[node] if served[load] > _IN_USE]
            loads.sort(key=lambda load: -served[load] / self._demand[load])
            if any(use[arc] < 1 - _IN_USE for arc in inward):
                yield from sorted(self._violations(nodes, loads, inward), key=lambda found: -found[0])[:1]
            for feeder in sorted({tail[arc] for arc in inward} - {SOURCE}):
                extend(nodes, loads, inward, feeder)

    def _violations(
        self, nodes: frozenset[int], loads: list[int], inward: list[int]
    ) -> Iterator[tuple[float, _Choice]]:
        """The loads are in order of how well they are served, so the best subset is the first so many."""
        use, most = self._use, self._most
        taken = frozenset(arc for arc in inward if use[arc] >= 1 - _IN_USE)
        partial = [(most[arc], use[arc]) for arc in inward if arc not in taken]
        steps = {mw for mw, _ in partial}
        short = -sum(self._supply[node] for node in nodes) - sum(most[arc] for arc in taken)
        shed = sum(self._local[node] for node in nodes)
        for number, load in enumerate(loads, 1):
            short, shed = short + self._demand[load], shed + self._demand[load] - self._served[load]
            following = loads[number] if number < len(loads) else None
            if short <= _IN_USE or (following is not None and self._served_alike(load, following)):
                continue
            for step in (0.0, *(step for step in steps if _IN_USE < step < short)):
                needed = rounded(short, short, step)
                excess = needed - shed - sum(rounded(mw, short, step) * part for mw, part in partial)
                if excess > _WORTH_ADDING * short:
                    yield excess, _Choice(nodes, frozenset(loads[:number]), taken, step)

    def _served_alike(self, one: int, other: int) -> bool:
        return (
            abs(self._served[one] / self._demand[one] - self._served[other] / self._demand[other]) < _IN_USE
        )

    def _row(self, choice: _Choice) -> Iterator[CutSet]:
        if choice in self._made:
            return
        self._made.add(choice)
        nodes, loads = sorted(choice.nodes), sorted(choice.loads)
        inward = [
            arc for node in nodes for arc in self._arcs_into[node] if self._tail[arc] not in choice.nodes
        ]
        gated = [arc for arc in inward if self._gate[arc] != ABSENT and arc not in choice.taken]
        short = sum(self._demand[load] for load in loads) - sum(self._supply[node] for node in nodes)
        short -= sum(self._most[arc] for arc in inward if arc not in gated)
        if short > _IN_USE and (choice.step or any(self._most[arc] > short for arc in gated)):
            local = self._block.local[nodes]
            instead = [*self._block.shed[loads].tolist(), *local[local != ABSENT].tolist()]
            yield CutSet(
                (*instead, *(self._gate[arc] for arc in gated)),
                (*[1.0] * len(instead), *(rounded(self._most[arc], short, choice.step) for arc in gated)),
                rounded(short, short, choice.step),
            )


def _members(owner: list[int], owners: int) -> list[list[int]]:
    members: list[list[int]] = [[] for _ in range(owners)]
    for item, node in enumerate(owner):
        members[node].append(item)
    return members
