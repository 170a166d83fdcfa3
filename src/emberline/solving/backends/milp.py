"""One call that solves a MILP on either solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from importlib import import_module
from importlib.metadata import version

from emberline.model.program import Program
from emberline.solving.backends.control import Control
from emberline.solving.tuning import TUNING
from emberline.study import Floats, Ints


class Ending(Enum):
    REACHED_GAP = auto()
    INFEASIBLE = auto()
    CUT_SHORT = auto()


@dataclass(frozen=True, eq=False)
class Request:
    """The solver stops at `gap`, or once its bound reaches `enough`, or after `nodes` nodes.

    It may also stop at a solution as low as `target`.
    It need not look at solutions above `cutoff`; if there are no others, the bound is the cutoff.
    `strict` tightens the integrality tolerance, through which a big-M can leak flow. `lean` marks
    a program that plain branching settles quickly, with no need of the solver's heuristics or cuts.
    """

    gap: float
    enough: Callable[[], float] = lambda: float("inf")
    nodes: int | None = None
    start: tuple[Ints, Floats] | None = None
    cutoff: float = float("inf")
    target: float = -float("inf")
    strict: bool = False
    lean: bool = False
    on_solution: Callable[[Floats], object] = lambda x: None
    on_bound: Callable[[float], None] = lambda bound: None

    @classmethod
    def quick(cls, gap: float, cutoff: float = float("inf")) -> Request:
        return cls(gap, nodes=TUNING.quick_nodes, cutoff=cutoff, lean=True)

    def nothing_found(self) -> MilpResult:
        """The result of a search that ended with no solution below the cutoff."""
        proven = self.cutoff == float("inf")
        return MilpResult(Ending.INFEASIBLE if proven else Ending.REACHED_GAP, None, self.cutoff)


@dataclass(frozen=True, eq=False)
class MilpResult:
    """`x` is the best solution found, if any. `bound` is proven whatever the ending."""

    ending: Ending
    x: Floats | None
    bound: float


def solve_milp(program: Program, request: Request, solver: str, control: Control) -> MilpResult:
    control.check()
    backend = import_module(f"emberline.solving.backends.{solver}")
    result: MilpResult = backend.solve(program, request, control)
    return result


@cache
def solver_version(solver: str) -> str:
    return version({"highs": "highspy", "gurobi": "gurobipy"}[solver])
