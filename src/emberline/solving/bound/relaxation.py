"""Solving the relaxation: its LP with cut-set inequalities, heuristic solutions, and branch and bound.

Cut-set inequalities stop the LP from serving a town through a small fraction of a large line.
Take a set of nodes, and some of its loads that exceed all its supply and fixed imports by `D`. Then
`shed of those loads + what its sites give + sum of min(capacity, D) * (arc in use) into it >= D`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush, nlargest
from itertools import compress, count
from operator import itemgetter

import numpy as np
from scipy import sparse

from emberline.model.investments import Decisions
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.lp import Lp, LpSolution, Vectors
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.bound.formulation import Block, RelaxedMilp
from emberline.solving.bound.snapshot import SOURCE
from emberline.solving.state import Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Ints, Mask

_SETS_PER_ROUND = 2500  # Separation grows about this many sets, so that it takes no longer than the LP.
_TAILING_OFF_ROUNDS = 3  # Separation stops when this many rounds gain only a slight share of the gap.


@dataclass(frozen=True)
class CutSet:
    variables: tuple[int, ...]
    coefficients: tuple[float, ...]
    least: float
    separator: Separator
    choice: _Choice


@dataclass(frozen=True)
class _Choice:
    """Which row: the arcs of `taken` count as fixed imports."""

    nodes: frozenset[int]
    loads: frozenset[int]
    taken: frozenset[int] = frozenset()


class Separator:
    """Finds violated rows for one snapshot, by growing a set backwards along the arcs that feed it."""

    def __init__(self, block: Block) -> None:
        arcs, loads = block.snapshot.arcs, block.snapshot.loads
        self.block = block
        self._supply: list[float] = block.snapshot.most_supply.tolist()
        self._tail: list[int] = arcs.tail.tolist()
        self._most: list[float] = arcs.most.tolist()
        self._gate: list[int] = block.gate.tolist()
        self._demand: list[float] = loads.demand.tolist()
        self._arcs_into, self._loads_at = _members(arcs.head, count()), _members(loads.node, count())
        self.binding: list[_Choice] = []
        self._made: set[_Choice] = set()
        self._use: list[float] = []
        self._served: list[float] = []
        self._served_share: list[float] = []
        self._local: list[float] = []

    def first_rows(self, earlier: Separator | None) -> Iterator[CutSet]:
        """Those of single nodes, and those that were `binding` in an earlier relaxation of the same day."""
        for node in range(1, len(self._supply)):
            yield from self._row(_Choice(frozenset([node]), frozenset(self._loads_at[node])))
        if earlier is None:
            return
        old, new = earlier.block.snapshot, self.block.snapshot
        nodes = _members(old.node, new.node.tolist())
        loads = _members(old.loads.of_bus, new.loads.of_bus.tolist())
        arcs = {key: arc for arc, key in enumerate((new.arcs.sign * (new.arcs.branch + 1)).tolist())}
        same_arc = [arcs.get(key, ABSENT) for key in (old.arcs.sign * (old.arcs.branch + 1)).tolist()]
        for choice in earlier.binding:
            inside = frozenset().union(*(nodes[node] for node in choice.nodes)) - {SOURCE}
            served = frozenset().union(*(loads[load] for load in choice.loads)) - {ABSENT}
            yield from self._row(_Choice(inside, served, frozenset(same_arc[k] for k in choice.taken)))

    def violated(self, x: Floats) -> Iterator[CutSet]:
        block, loads = self.block, self.block.snapshot.loads
        use = np.where(block.gate == ABSENT, 1.0, x[block.gate])
        if not ((use > TOLERANCE.noise) & (use < 1 - TOLERANCE.noise)).any():
            return
        served = loads.demand - x[block.shed]
        importing = (
            np.bincount(loads.node, served, len(self._supply)) > block.snapshot.most_supply + TOLERANCE.noise
        )
        self._use, self._served = use.tolist(), served.tolist()
        self._served_share = (served / loads.demand).tolist()
        self._local = np.where(block.local == ABSENT, 0.0, x[block.local]).tolist()
        visited: set[frozenset[int]] = set()
        seeds = np.flatnonzero(importing).tolist()
        sets = min(TUNING.shortlist, 1 + _SETS_PER_ROUND // max(len(seeds), 1))
        for seed in seeds:
            for _, choice in nlargest(2, self._grow(seed, sets, visited), key=itemgetter(0)):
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
                arcs = inward + self._arcs_into[node]
                inward = [arc for arc in arcs if use[arc] > TOLERANCE.noise and tail[arc] not in nodes]
                lines_in_use = round(sum(use[arc] for arc in inward), 6)
                heappush(waiting, (lines_in_use, -next(order), node, nodes, loads, inward))

        extend(frozenset(), [], [], seed)
        for _ in range(sets):
            if not waiting:
                return
            _, _, node, nodes, loads, inward = heappop(waiting)
            loads = loads + [load for load in self._loads_at[node] if served[load] > TOLERANCE.noise]
            loads.sort(key=lambda load: -self._served_share[load])
            if any(use[arc] < 1 - TOLERANCE.noise for arc in inward):
                yield from nlargest(1, self._violations(nodes, loads, inward), key=itemgetter(0))
            for feeder in sorted({tail[arc] for arc in inward} - {SOURCE}):
                extend(nodes, loads, inward, feeder)

    def _violations(
        self, nodes: frozenset[int], loads: list[int], inward: list[int]
    ) -> Iterator[tuple[float, _Choice]]:
        """The loads are in order of how well they are served, so the best subset is the first so many."""
        use, most, share = self._use, self._most, self._served_share
        taken = frozenset(arc for arc in inward if use[arc] >= 1 - TOLERANCE.noise)
        partial = [(most[arc], use[arc]) for arc in inward if arc not in taken]
        short = -sum(self._supply[node] for node in nodes) - sum(most[arc] for arc in taken)
        shed = sum(self._local[node] for node in nodes)
        for number, load in enumerate(loads, 1):
            short, shed = short + self._demand[load], shed + self._demand[load] - self._served[load]
            next_is_alike = number < len(loads) and abs(share[load] - share[loads[number]]) < TOLERANCE.noise
            if short <= TOLERANCE.noise or next_is_alike:
                continue
            excess = short - shed - sum(min(mw, short) * part for mw, part in partial)
            if excess > 2 * TOLERANCE.loose * short:
                yield excess, _Choice(nodes, frozenset(loads[:number]), taken)

    def _row(self, choice: _Choice) -> Iterator[CutSet]:
        if choice in self._made:
            return
        self._made.add(choice)
        nodes, loads = sorted(choice.nodes), sorted(choice.loads)
        arcs = (arc for node in nodes for arc in self._arcs_into[node])
        inward = [arc for arc in arcs if self._tail[arc] not in choice.nodes]
        gated = [arc for arc in inward if self._gate[arc] != ABSENT and arc not in choice.taken]
        short = sum(self._demand[load] for load in loads) - sum(self._supply[node] for node in nodes)
        short -= sum(self._most[arc] for arc in inward if arc not in gated)
        if short > TOLERANCE.noise and any(self._most[arc] > short for arc in gated):
            local = self.block.local[nodes]
            instead = [*self.block.shed[loads].tolist(), *local[local != ABSENT].tolist()]
            yield CutSet(
                (*instead, *(self._gate[arc] for arc in gated)),
                (*[1.0] * len(instead), *(min(self._most[arc], short) for arc in gated)),
                short,
                self,
                choice,
            )


def _members(owner: Ints, items: Iterable[int]) -> dict[int, list[int]]:
    """Each owner's distinct items, in order."""
    members = defaultdict(list)
    for key, item in sorted(set(zip(owner.tolist(), items, strict=False))):
        members[key].append(item)
    return members


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`program` includes the cut-set rows. `root` is its LP optimum, or None where it is infeasible."""

    run: Run
    milp: RelaxedMilp
    program: Program
    root: LpSolution | None
    separators: list[Separator]

    def decisions(self, x: Floats) -> Decisions:
        """A solution's decisions, less the lines that it may have treated only in part."""
        is_part = ~self.program.integer & np.isin(np.arange(len(x)), self.milp.invest)
        return self.milp.decisions(x * ~is_part)

    def shortlist_solution(self, plans: Sequence[Decisions], below: float, length: int) -> Floats | None:
        """A good solution, which proves nothing.

        It is among the lines that the LP or these plans use, and the `length` of least reduced cost.
        """
        root, program, milp = self.root, self.program, self.milp
        if root is None:
            return None
        listed = root.x > TOLERANCE.noise
        listed[np.argsort(np.where(self._choices, root.reduced_costs, np.inf), kind="stable")[:length]] = True
        for plan in plans:
            listed[milp.invest[plan.investments.treated & (milp.invest != ABSENT)]] = True
        restricted = replace(program, upper=np.where(self._choices & ~listed, 0.0, program.upper))
        gap = 2 * TUNING.coarse * min(self.run.gap, 0.01)
        return self.run.solve_milp(restricted, Request.quick(gap, below * milp.unit)).x

    def rounded_solution(self) -> Floats | None:
        """Round the LP by diving on the lines, then switch on each branch that it uses at all."""
        program, choices = self.program, self._choices
        x = None if self.root is None else self.root.x
        lp, lower, upper = Lp(program), program.lower.copy(), program.upper.copy()
        while x is not None:
            parts = np.flatnonzero(choices & (np.abs(x - x.round()) > TOLERANCE.rough))
            if not len(parts):
                return np.where(program.integer, np.ceil(x - TOLERANCE.rough), x)
            choice = parts[x[parts].argmax()]
            lower[choices & (x > 1 - TOLERANCE.rough)] = 1.0
            for taken in (1.0, 0.0):
                self.run.control.check()
                lower[choice] = upper[choice] = taken
                lp.set_bounds(lower, upper)
                if found := lp.solve():
                    break
            x = None if found is None else found.x
        return None

    def same_lines_solution(self, earlier: Decisions) -> Floats | None:
        """The relaxation's solution with the earlier choice of lines."""
        program, choices = self.program, self._choices
        chosen = np.isin(np.arange(len(choices)), self.milp.invest[earlier.investments.taken])
        lower, upper = np.where(choices, chosen, [program.lower, program.upper])
        program = replace(program, lower=lower, upper=upper, integer=program.integer & ~choices)
        return self.run.solve_milp(program, Request.quick(self.run.gap * TUNING.slight)).x

    def prove(self, request: Request) -> MilpResult:
        """Solve the relaxation, or show that nothing in it is below the request's cutoff."""
        root, program = self.root, self.program
        if root is None:
            return MilpResult(Ending.INFEASIBLE, None, np.inf)
        if root.objective >= request.cutoff:
            return MilpResult(Ending.REACHED_GAP, None, root.objective)
        if not (program.integer & (np.abs(root.x - np.round(root.x)) > 1e-9)).any():
            return MilpResult(Ending.REACHED_GAP, root.x, root.objective)
        # A line whose reduced cost alone lifts the LP above the cutoff is in no solution below it.
        hopeless = program.integer & (root.objective + root.reduced_costs > request.cutoff * (1 + 1e-7))
        program = replace(program, upper=np.where(hopeless, program.lower, program.upper))
        result = self.run.solve_milp(program, request)
        return replace(result, bound=max(result.bound, root.objective))

    @property
    def _choices(self) -> Mask:
        return self.program.integer & np.isin(np.arange(len(self.program.cost)), self.milp.invest)


def relax(run: Run, milp: RelaxedMilp, earlier: Sequence[Separator], rounds: int) -> Relaxation:
    """`earlier` are the separators of a coarser relaxation, most of whose rows are needed again."""

    def load(block: Block) -> float:
        return float(block.snapshot.conditions.demand.sum())

    def most_like(block: Block) -> Separator | None:
        today = (each for each in earlier if each.block.snapshot.day == block.snapshot.day)
        return min(today, key=lambda each: abs(load(each.block) - load(block)), default=None)

    separators, built = [Separator(block) for block in milp.blocks], milp.builder.build()
    cuts = [cut for separator in separators for cut in separator.first_rows(most_like(separator.block))]
    program = _with_rows(built, cuts)
    lp, values = Lp(program), []
    while (root := lp.solve()) is not None:
        run.control.check()
        values.append(root.objective)
        rise = values[-1] - values[-1 - _TAILING_OFF_ROUNDS] if len(values) > _TAILING_OFF_ROUNDS else np.inf
        goes_on = rise > run.working_gap * TUNING.slight * abs(values[-1]) and len(values) < rounds
        new = [cut for separator in separators for cut in separator.violated(root.x)] if goes_on else []
        if not new:
            # The slack rows slow every node down, and seldom come to bind.
            cuts = list(compress(cuts, root.duals[len(built.row_lower) :]))
            for cut in cuts:
                cut.separator.binding.append(cut.choice)
            program = _with_rows(built, cuts)
            break
        cuts, program, last = cuts + new, _with_rows(program, new), slice(-len(new), None)
        lp.add_rows(program.row_lower[last], program.row_upper[last], Vectors.of_sparse(program.matrix[last]))
    return Relaxation(run, milp, program, root, separators)


def _with_rows(program: Program, cuts: Sequence[CutSet]) -> Program:
    values = np.array([value for cut in cuts for value in cut.coefficients], dtype=float)
    variables = np.array([variable for cut in cuts for variable in cut.variables], dtype=np.int64)
    starts = np.cumsum([0, *(len(cut.variables) for cut in cuts)])
    rows = sparse.csr_array((values, variables, starts), shape=(len(cuts), len(program.cost)))
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, rows], format="csr"),
        row_lower=np.concatenate([program.row_lower, [cut.least for cut in cuts]]),
        row_upper=np.concatenate([program.row_upper, np.full(len(cuts), np.inf)]),
    )
