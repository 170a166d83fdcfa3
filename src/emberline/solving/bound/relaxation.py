"""The relaxation's LP, strengthened with cut-set rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from emberline.model.investments import BURIAL, Decisions
from emberline.model.program import ABSENT, Program
from emberline.solving.backends.lp import Lp, LpSolution, Vectors
from emberline.solving.bound.cutsets import CutSet, Separator
from emberline.solving.bound.master import Master
from emberline.solving.state.run import Run
from emberline.study import Floats

_MOST_ROUNDS = 60  # a backstop: the LP's value nearly always levels off first
_LEVEL_ROUNDS, _LEVEL_RISE = 6, 1 / 50  # level is a rise of this part of the gap in so many rounds


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`program` includes the cut-set rows. `root` is its LP optimum, or None where it is infeasible."""

    master: Master
    program: Program
    root: LpSolution | None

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


def relax(run: Run, master: Master) -> Relaxation:
    separators = [Separator(block) for block in master.blocks]
    program = master.formulation.builder.build()
    program = _with_rows(program, [cut for separator in separators for cut in separator.single_nodes()])
    lp, values = Lp(program), []
    while True:
        run.control.check()
        root = lp.solve()
        if root is None:
            return Relaxation(master, program, None)
        values.append(root.objective)
        rise = values[-1] - values[-1 - _LEVEL_ROUNDS] if len(values) > _LEVEL_ROUNDS else np.inf
        level = rise <= run.working_gap * _LEVEL_RISE * abs(values[-1])
        if level or len(values) > _MOST_ROUNDS:
            return Relaxation(master, program, root)
        cuts = [cut for separator in separators for cut in separator.violated(root.x)]
        if not cuts:
            return Relaxation(master, program, root)
        program = _with_rows(program, cuts)
        new = slice(-len(cuts), None)
        rows = program.matrix[new]
        lp.add_rows(
            program.row_lower[new], program.row_upper[new], Vectors(rows.indptr[:-1], rows.indices, rows.data)
        )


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
