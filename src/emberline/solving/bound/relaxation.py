"""Solving the relaxation: its LP with cut-set inequalities, heuristic solutions, and branch and bound.

Cut-set inequalities stop the LP from serving a town through a small fraction of a large line.
Take a set of nodes, and some of its loads that exceed all its supply and fixed imports by `D`. Then
`shed of those loads + what its sites give + sum of min(capacity, D) * (arc in use) into it >= D`.
Where one line is not enough for `D`, mixed-integer rounding of that row says more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush, nlargest
from itertools import count
from operator import itemgetter

import numpy as np
from scipy import sparse

from emberline.model.investments import BURIAL, Decisions, measure_costs
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.lp import Lp, LpSolution, Vectors
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.bound.formulation import Block, RelaxedMilp
from emberline.solving.bound.snapshot import SOURCE
from emberline.solving.state import Run
from emberline.study import Floats, Mask

_SETS_PER_SEED = 80  # Separation grows at most this many sets from each importing node.
_SETS_PER_ROUND = 2500  # It grows about this many in all, so that it takes no longer than the LP.
_ROWS_PER_SEED = 2  # Each importing node gets this many inequalities. Further ones mostly repeat them.
_IN_USE = 1e-6  # A smaller value is within the LP's tolerance of 0.
_MIN_VIOLATION = 2e-3  # An inequality violated by less than this share of its shortage only slows the LP.
_MOST_ROUNDS = 60  # Separation ends after this many rounds. The LP's value nearly always tails off first.
_TAILING_OFF_ROUNDS = 6  # Tailing off is measured over this many rounds.
# Separation stops when those rounds gain less than this share of the working gap.
_TAILING_OFF_SHARE = 1 / 50
_SHORTLIST = 110  # This many choices are few enough to branch on quickly, and usually hold the optimum.
# A choice is not shortlisted if its reduced cost exceeds this share of the LP's value.
_MAX_REDUCED_COST = 0.015
_HEURISTIC_NODES = 600  # A heuristic solve stops after this many nodes, since it proves nothing.
_HEURISTIC_GAP_SHARE = 0.6  # A heuristic solve stops at this share of the requested gap.
_MAX_HEURISTIC_GAP = 0.006  # Its gap is never wider than this.
_FIXED_LINES_GAP_SHARE = 0.05  # With the lines fixed, little is left to choose, so the share is smaller.
_HEURISTIC_NODE_ROWS = 4_000_000  # This limits nodes times rows, since a node's time grows with the rows.
_INTEGRALITY_TOLERANCE = 1e-4  # A value this close to an integer counts as one.
_MIN_FRACTIONALITY = 0.05  # Splitting on a choice nearer than this to 0 or 1 leaves all the work in one half.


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
    """Finds violated rows for one snapshot, by growing a set backwards along the arcs that feed it."""

    def __init__(self, block: Block) -> None:
        arcs, loads = block.snapshot.arcs, block.snapshot.loads
        self._block = block
        self._supply: list[float] = block.snapshot.most_supply.tolist()
        self._tail: list[int] = arcs.tail.tolist()
        self._most: list[float] = arcs.most.tolist()
        self._gate: list[int] = block.gate.tolist()
        self._demand: list[float] = loads.demand.tolist()
        self._arcs_into = _members(arcs.head.tolist(), len(self._supply))
        self._loads_at = _members(loads.node.tolist(), len(self._supply))
        self._made: set[_Choice] = set()
        self._use: list[float] = []
        self._served: list[float] = []
        self._served_share: list[float] = []
        self._local: list[float] = []

    def single_nodes(self) -> Iterator[CutSet]:
        for node in range(1, len(self._supply)):
            yield from self._row(_Choice(frozenset([node]), frozenset(self._loads_at[node])))

    def violated(self, x: Floats) -> Iterator[CutSet]:
        block, loads = self._block, self._block.snapshot.loads
        use = np.where(block.gate == ABSENT, 1.0, x[block.gate])
        if not ((use > _IN_USE) & (use < 1 - _IN_USE)).any():
            return
        served = loads.demand - x[block.shed]
        importing = np.bincount(loads.node, served, len(self._supply)) > block.snapshot.most_supply + _IN_USE
        self._use, self._served = use.tolist(), served.tolist()
        self._served_share = (served / loads.demand).tolist()
        self._local = np.where(block.local == ABSENT, 0.0, x[block.local]).tolist()
        visited: set[frozenset[int]] = set()
        seeds = np.flatnonzero(importing).tolist()
        sets = min(_SETS_PER_SEED, 1 + _SETS_PER_ROUND // max(len(seeds), 1))
        for seed in seeds:
            for _, choice in nlargest(_ROWS_PER_SEED, self._grow(seed, sets, visited), key=itemgetter(0)):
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
                inward = [arc for arc in arcs if use[arc] > _IN_USE and tail[arc] not in nodes]
                lines_in_use = round(sum(use[arc] for arc in inward), 6)
                heappush(waiting, (lines_in_use, -next(order), node, nodes, loads, inward))

        extend(frozenset(), [], [], seed)
        for _ in range(sets):
            if not waiting:
                return
            _, _, node, nodes, loads, inward = heappop(waiting)
            loads = loads + [load for load in self._loads_at[node] if served[load] > _IN_USE]
            loads.sort(key=lambda load: -self._served_share[load])
            if any(use[arc] < 1 - _IN_USE for arc in inward):
                yield from nlargest(1, self._violations(nodes, loads, inward), key=itemgetter(0))
            for feeder in sorted({tail[arc] for arc in inward} - {SOURCE}):
                extend(nodes, loads, inward, feeder)

    def _violations(
        self, nodes: frozenset[int], loads: list[int], inward: list[int]
    ) -> Iterator[tuple[float, _Choice]]:
        """The loads are in order of how well they are served, so the best subset is the first so many."""
        use, most, share = self._use, self._most, self._served_share
        taken = frozenset(arc for arc in inward if use[arc] >= 1 - _IN_USE)
        partial = [(most[arc], use[arc]) for arc in inward if arc not in taken]
        steps = {mw for mw, _ in partial}
        short = -sum(self._supply[node] for node in nodes) - sum(most[arc] for arc in taken)
        shed = sum(self._local[node] for node in nodes)
        for number, load in enumerate(loads, 1):
            short, shed = short + self._demand[load], shed + self._demand[load] - self._served[load]
            next_is_alike = number < len(loads) and abs(share[load] - share[loads[number]]) < _IN_USE
            if short <= _IN_USE or next_is_alike:
                continue
            for step in (0.0, *(step for step in steps if _IN_USE < step < short)):
                needed = rounded(short, short, step)
                excess = needed - shed - sum(rounded(mw, short, step) * part for mw, part in partial)
                if excess > _MIN_VIOLATION * short:
                    yield excess, _Choice(nodes, frozenset(loads[:number]), taken, step)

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


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`program` includes the cut-set rows. `root` is its LP optimum, or None where it is infeasible."""

    run: Run
    milp: RelaxedMilp
    program: Program
    root: LpSolution | None

    @property
    def suits_plain_branching(self) -> bool:
        """Cheap measures buy long chains of lines, which need the solver's own cuts and heuristics."""
        purchases = self.milp.purchases
        others = np.r_[purchases.lines[BURIAL + 1 :].ravel(), purchases.units.count.ravel()]
        return not self.program.integer[others[others != ABSENT]].any()

    def decisions(self, x: Floats) -> Decisions:
        """A solution's decisions, less the lines that it may have treated only in part."""
        is_part = ~self.program.integer & np.isin(np.arange(len(x)), self.milp.invest)
        return self.milp.decisions(x * ~is_part)

    def shortlist_solution(self, earlier: Decisions | None, below: float, *, rough: bool) -> Floats | None:
        """A good solution among the lines that the LP or an earlier choice favours. It proves nothing."""
        root, program, milp, choices = self.root, self.program, self.milp, self._choices
        if root is None:
            return None
        dearest = np.sort(root.reduced_costs[choices])[:_SHORTLIST].max(initial=0.0)
        listed = (root.x > 1e-6) | (root.reduced_costs <= min(dearest, _MAX_REDUCED_COST * root.objective))
        for plan in filter(None, (earlier, self.run.incumbent.decisions if self.run.incumbent else None)):
            listed[milp.invest[plan.investments.treated & (milp.invest != ABSENT)]] = True
        restricted = replace(program, upper=np.where(choices & ~listed, 0.0, program.upper))
        gap = min(_HEURISTIC_GAP_SHARE * self.run.gap, _MAX_HEURISTIC_GAP)
        lean = self.suits_plain_branching
        nodes = _HEURISTIC_NODES
        # Where the proof will start from this very solution, a poor one costs more than the nodes saved.
        if rough or not lean:
            nodes = max(min(nodes, _HEURISTIC_NODE_ROWS // len(program.row_lower)), _SHORTLIST)
        request = Request(gap, nodes=nodes, cutoff=below * milp.unit, lean=lean)
        return self.run.solve_milp(restricted, request).x

    def rounded_solution(self) -> Floats | None:
        """Round the LP by diving on the lines, then switch on each branch that it uses at all."""
        program, choices = self.program, self._choices
        x = None if self.root is None else self.root.x
        lp, lower, upper = Lp(program), program.lower.copy(), program.upper.copy()
        while x is not None:
            parts = np.flatnonzero(choices & (np.abs(x - x.round()) > _INTEGRALITY_TOLERANCE))
            if not len(parts):
                return np.where(program.integer, np.ceil(x - _INTEGRALITY_TOLERANCE), x)
            choice = parts[x[parts].argmax()]
            lower[choices & (x > 1 - _INTEGRALITY_TOLERANCE)] = 1.0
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
        if program.integer.any():
            gap, lean = self.run.gap * _FIXED_LINES_GAP_SHARE, self.suits_plain_branching
            request = Request(gap, nodes=_HEURISTIC_NODES, lean=lean)
            return self.run.solve_milp(program, request).x
        found = Lp(program).solve()
        return None if found is None else found.x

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
        program = replace(program, upper=np.where(hopeless, 0.0, program.upper))
        branches = self._halves(program) if request.lean and request.cutoff < np.inf else [program]
        bounds = [root.objective] * len(branches)

        def solve(half: int) -> MilpResult:
            def on_bound(bound: float) -> None:
                bounds[half] = max(bounds[half], bound)
                request.on_bound(min(bounds))

            watched = replace(request, on_bound=on_bound)
            result = self.run.solve_milp(branches[half], watched)
            on_bound(result.bound)
            return result

        results = self.run.control.map(solve, range(len(branches)), heavy=True)
        found = [result.x for result in results if result.x is not None]
        best = min(found, key=lambda x: float(program.cost @ x), default=None)
        cut_short = any(result.ending is Ending.CUT_SHORT for result in results)
        return MilpResult(Ending.CUT_SHORT if cut_short else Ending.REACHED_GAP, best, min(bounds))

    def _halves(self, program: Program) -> list[Program]:
        """The program with and without the LP's most undecided choice, to be solved side by side."""
        assert self.root is not None
        invest, x = self.milp.invest, self.root.x
        undecided = (invest != ABSENT) * program.integer[invest] * np.minimum(x[invest], 1 - x[invest])
        if program.upper[program.integer].sum() < _SHORTLIST or undecided.max() < _MIN_FRACTIONALITY:
            return [program]
        chosen = np.arange(len(x)) == invest.flat[np.argmax(undecided**2 * measure_costs(self.run.study))]
        taken = replace(program, lower=np.where(chosen, 1.0, program.lower))
        return [taken, replace(program, upper=np.where(chosen, 0.0, program.upper))]

    @property
    def _choices(self) -> Mask:
        return self.program.integer & np.isin(np.arange(len(self.program.cost)), self.milp.invest)


def relax(run: Run, milp: RelaxedMilp) -> Relaxation:
    separators = [Separator(block) for block in milp.blocks]
    program = milp.builder.build()
    program = _with_rows(program, [cut for separator in separators for cut in separator.single_nodes()])
    lp, values = Lp(program), []
    while True:
        run.control.check()
        if (root := lp.solve()) is None:
            break
        values.append(root.objective)
        rise = values[-1] - values[-1 - _TAILING_OFF_ROUNDS] if len(values) > _TAILING_OFF_ROUNDS else np.inf
        tailing_off = rise <= run.working_gap * _TAILING_OFF_SHARE * abs(values[-1])
        if tailing_off or len(values) > _MOST_ROUNDS:
            break
        cuts = [cut for separator in separators for cut in separator.violated(root.x)]
        if not cuts:
            break
        program, new = _with_rows(program, cuts), slice(-len(cuts), None)
        lp.add_rows(program.row_lower[new], program.row_upper[new], Vectors.of_sparse(program.matrix[new]))
    return Relaxation(run, milp, program, root)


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
