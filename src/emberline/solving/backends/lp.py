"""A linear program that stays in HiGHS's memory, so that each change is solved from the last basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from emberline.errors import NoPlanError
from emberline.model.program import Program
from emberline.solving.tuning import TOLERANCE
from emberline.study import Floats, Ints

_Status = highspy.HighsModelStatus
NO_SOLUTION = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# The simplex method can cycle for ever on a degenerate LP. This limit is far above a usual solve.
_PIVOTS_PER_VARIABLE = 10

Basis: TypeAlias = highspy.HighsBasis


class SolverFailure(NoPlanError):
    """The solver ended with neither an answer nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class LpSolution:
    objective: float
    x: Floats
    duals: Floats
    reduced_costs: Floats


@dataclass(frozen=True, eq=False)
class Vectors:
    """Sparse rows or columns, laid end to end. Making SciPy's takes longer than solving a small LP."""

    starts: Ints
    places: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Floats) -> Vectors:
        """The rows of the matrix, less the entries that HiGHS would drop itself."""
        row, place = np.nonzero(np.abs(matrix) > TOLERANCE.zero)
        return cls(np.searchsorted(row, np.arange(len(matrix))), place, matrix[row, place])

    @classmethod
    def of_sparse(cls, rows: sparse.csr_array) -> Vectors:
        return cls(rows.indptr[:-1], rows.indices, rows.data)


def new_highs(**options: str | float | bool) -> highspy.Highs:
    """Never run it on a caller's thread: it fails where HiGHS has run before with more `threads`."""
    highs = highspy.Highs()
    # Emberline runs its own threads, each with its own solver, which keeps results repeatable.
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def pass_program(highs: highspy.Highs, program: Program, *, integer: bool) -> None:
    matrix = program.matrix
    status = highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        _indices(matrix.indptr),
        _indices(matrix.indices),
        matrix.data,
        _indices(program.integer & integer),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverFailure("HiGHS refused the model. Check the study for extreme numbers.")


class Lp:
    """Every program given to it must be bounded below."""

    def __init__(self, program: Program | None = None, **options: str | float | bool) -> None:
        self._highs = new_highs(**options)
        if program is not None:
            pass_program(self._highs, program, integer=False)

    def copy(self) -> Lp:
        """Another with the same program and basis, and no presolve."""
        twin = Lp(presolve="off")
        twin._highs.passModel(self._highs.getLp())
        twin.start_from(self.basis())
        return twin

    def add_columns(self, columns: Vectors) -> None:
        """New columns cost nothing and are fixed at 0, until their costs and bounds are set."""
        zeros = np.zeros(len(columns.starts))
        self._highs.addCols(len(zeros), zeros, zeros, zeros, *_entries(columns))

    def add_rows(self, lower: Floats, upper: Floats, rows: Vectors) -> None:
        self._highs.addRows(len(lower), lower, upper, *_entries(rows))

    def set_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_bounds(self, lower: Floats, upper: Floats, columns: Ints | None = None) -> None:
        columns = np.arange(len(lower)) if columns is None else columns
        self._highs.changeColsBounds(len(lower), _indices(columns), lower, upper)

    def set_row_limits(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def basis(self) -> Basis:
        return self._highs.getBasis()

    def start_from(self, basis: Basis) -> None:
        self._highs.setBasis(basis)

    @property
    def passed_its_limit(self) -> bool:
        """Whether the last solve gave up on passing `below`, and so says nothing of feasibility."""
        return bool(self._highs.getModelStatus() == _Status.kObjectiveBound)

    @property
    def pivots(self) -> int:
        """The last solve's, as a measure of its work that does not depend on the machine."""
        return int(self._highs.getInfoValue("simplex_iteration_count")[1])

    def solve(self, *, below: float = np.inf) -> LpSolution | None:
        """The optimum, or None where there is no feasible point. It may give up on passing `below`."""
        highs = self._highs
        highs.setOptionValue("objective_bound", below)
        size = highs.getNumRow() + highs.getNumCol()
        highs.setOptionValue("simplex_iteration_limit", int(_PIVOTS_PER_VARIABLE * (size + 100)))
        for method in ("choose", "simplex", "ipm"):
            highs.setOptionValue("solver", method)
            highs.run()
            status = highs.getModelStatus()
            if status in (_Status.kOptimal, _Status.kModelEmpty):
                found = highs.getSolution()
                values = (np.array(part) for part in (found.col_value, found.row_dual, found.col_dual))
                return LpSolution(highs.getObjectiveValue(), *values)
            if status == _Status.kObjectiveBound or (status in NO_SOLUTION and method != "choose"):
                return None
            # A warm start can end in numerical trouble that a cold one does not.
            highs.clearSolver()
        raise SolverFailure(f"HiGHS could not solve a linear program: {highs.modelStatusToString(status)}.")


def _entries(vectors: Vectors) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    return len(vectors.values), _indices(vectors.starts), _indices(vectors.places), vectors.values


def _indices(values: ArrayLike) -> NDArray[np.int32]:
    return np.asarray(values, dtype=np.int32)
