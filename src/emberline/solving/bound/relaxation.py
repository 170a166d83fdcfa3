"""The relaxation's LP, strengthened with cut-set rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from emberline.model.investments import BURIAL
from emberline.model.problem import Decisions
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.lp import Lp, LpSolution, Vectors
from emberline.solving.bound.cutsets import CutSet, Separator
from emberline.solving.bound.master import Master
from emberline.solving.bound.scenario import Scenario
from emberline.solving.state.run import Run
from emberline.study import Floats

_MOST_ROUNDS = 60  # a backstop: the LP's value nearly always levels off first
_TIGHT_MW = 1e-4  # above the LP's tolerance
_LEVEL_ROUNDS, _LEVEL_RISE = 6, 1 / 50  # level is a rise of this part of the gap in so many rounds


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`program` includes the cut-set rows. `root` is its LP optimum, or None where it is infeasible.

    The `tight` rows are those that it meets exactly, from which a finer relaxation starts.
    """

    master: Master
    program: Program
    root: LpSolution | None
    tight: Sequence[CutSet] = ()

    @property
    def suits_plain_branching(self) -> bool:
        """Cheap measures buy long chains of lines, which need the solver's own cuts and heuristics."""
        purchases = self.master.formulation.purchases
        others = np.r_[purchases.lines[BURIAL + 1 :].ravel(), purchases.units.count.ravel()]
        return not self.program.integer[others[others != ABSENT]].any()

    def decisions(self, x: Floats) -> Decisions:
        """A solution's decisions, less the lines that it may have treated only in part."""
        formulation = self.master.formulation
        is_part = ~self.program.integer & np.isin(np.arange(len(x)), formulation.invest)
        return formulation.decisions(x * ~is_part)


def relax(run: Run, master: Master, coarser: Sequence[CutSet] = ()) -> Relaxation:
    separators = [Separator(block) for block in master.blocks]
    program = master.formulation.builder.build()
    program = _with_rows(program, [cut for separator in separators for cut in separator.single_nodes()])
    cuts = list(_inherited(master, separators, coarser))
    program, patience = _with_rows(program, cuts), _LEVEL_ROUNDS // 2 if cuts else _LEVEL_ROUNDS
    lp, values = Lp(program), []
    while True:
        run.control.check()
        root = lp.solve()
        if root is None:
            return Relaxation(master, program, None)
        values.append(root.objective)
        rise = values[-1] - values[-1 - patience] if len(values) > patience else np.inf
        level = rise <= run.working_gap * _LEVEL_RISE * abs(values[-1]) or len(values) > _MOST_ROUNDS
        if level or not (new := [cut for separator in separators for cut in separator.violated(root.x)]):
            slack = (program.matrix @ root.x - program.row_lower)[len(program.row_lower) - len(cuts) :]
            return Relaxation(master, program, root, list(compress(cuts, slack < _TIGHT_MW)))
        program, last = _with_rows(program, new), slice(-len(new), None)
        rows, cuts = program.matrix[last], cuts + new
        lp.add_rows(
            program.row_lower[last],
            program.row_upper[last],
            Vectors(rows.indptr[:-1], rows.indices, rows.data),
        )


def _inherited(
    master: Master, separators: Sequence[Separator], coarser: Sequence[CutSet]
) -> Iterator[CutSet]:
    """Each scenario takes the rows of the earlier one that held its middle period."""
    by_scenario: dict[Scenario, list[CutSet]] = {}
    for cut in coarser:
        by_scenario.setdefault(cut.scenario, []).append(cut)
    by_period = {period: cuts for old, cuts in by_scenario.items() for period in old.periods.tolist()}
    for block, separator in zip(master.blocks, separators, strict=True):
        periods = block.scenario.periods
        if cuts := by_period.get(int(periods[len(periods) // 2])):
            yield from separator.inherited(cuts)


def _with_rows(program: Program, cuts: Sequence[CutSet]) -> Program:
    rows = sparse.csr_array(
        (
            np.array([value for cut in cuts for value in cut.coefficients], dtype=float),
            np.array([variable for cut in cuts for variable in cut.variables], dtype=np.int64),
            np.cumsum([0, *(len(cut.variables) for cut in cuts)]),
        ),
        shape=(len(cuts), len(program.cost)),
    )
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, rows], format="csr"),
        row_lower=np.concatenate([program.row_lower, [cut.least for cut in cuts]]),
        row_upper=np.concatenate([program.row_upper, np.full(len(cuts), np.inf)]),
    )
