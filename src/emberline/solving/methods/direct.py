"""The whole MILP: handed to the solver, or written as MPS."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import highspy
import numpy as np

from emberline.errors import InputError
from emberline.model.goal import goal_of
from emberline.model.investments import BURIAL
from emberline.model.milp import Formulation, whole_milp
from emberline.model.problem import Problem
from emberline.model.program import ABSENT
from emberline.results.solution import SMALLEST_GAP
from emberline.solving.backends.lp import new_highs, pass_program
from emberline.solving.backends.milp import Ending, MilpResult, Request
from emberline.solving.checks import check_problem, infeasible, require_memory
from emberline.solving.state import Run
from emberline.solving.tuning import TUNING

_BYTES_TO_SOLVE = 4600  # HiGHS peaks at this many bytes per bus or branch in a period on Texas-scale grids.
_BYTES_TO_BUILD = 1200  # Building alone takes this many bytes per bus or branch in a period.


def solve_directly(run: Run, solve: Callable[[Run, Formulation, bool], MilpResult] | None = None) -> None:
    """A norm is approached from below by its tangents, so it takes a few MILPs. Any other model takes one.

    `solve` takes the solver's place.
    """
    if solve is None and not run.closed:
        require_memory(run.problem, _BYTES_TO_SOLVE, "Use --method auto, which seldom builds it.")
    pieces, strict = run.goal.first_pieces(), False
    while not run.closed:
        run.stage = "building the whole MILP"
        whole = whole_milp(run.problem, run.goal, pieces)
        run.stage = "solving the whole MILP"
        result = (solve or _solve)(run, whole, strict)
        if result.ending is Ending.INFEASIBLE and run.plan_to_report is None:
            raise infeasible(run.problem)
        run.control.check()
        if result.x is None:
            return
        fractions = result.x[whole.fractions] / whole.unit
        modelled = (pieces @ fractions).max()
        if run.goal.power and run.goal.value(fractions) > modelled * (1 + run.gap * TUNING.fine) + 1e-12:
            pieces = np.vstack([pieces, run.goal.tangent(fractions)])
        elif strict:
            return
        else:
            strict = True


def _solve(run: Run, whole: Formulation, strict: bool) -> MilpResult:
    # The gap that a net benefit needs is known only from the plan, so there `enough` stops the solver.
    gap = run.gap if run.problem.no_budget_objective is None else SMALLEST_GAP
    # A strict solve leaves room for what leaks through a big-M, or for a norm's missing tangents.
    request = Request(
        gap=gap * (TUNING.coarse if strict or run.goal.power else 1 - TUNING.minute),
        enough=lambda: run.enough * whole.unit,
        start=None if run.plan_to_report is None else whole.start(run.plan_to_report.decisions),
        strict=strict,
        on_solution=lambda x: run.offer(whole.decisions(x)),
        on_bound=lambda bound: run.raise_bound(bound / whole.unit, "whole MILP"),
    )
    result = run.solve_milp(whole.builder.build(), request)
    if result.ending is not Ending.INFEASIBLE:
        request.on_bound(result.bound)
    if result.x is not None:
        request.on_solution(result.x)
    return result


def write_mps(problem: Problem, path: str | Path) -> None:
    """The objective is the plan's: a fraction, or millions of dollars.

    `bury_7`, `measure_1_7` (the study's first measure) and `on_2020-06-15_7` are the choices for branch 7.
    `site_1_208` is the units of the study's first site at bus 208.
    """
    check_problem(problem)
    goal = goal_of(problem)
    if goal.power is not None:
        raise InputError("A norm is not linear, so it has no MPS form. Export another objective.")
    require_memory(problem, _BYTES_TO_BUILD, "Use fewer days.")
    whole = whole_milp(problem, goal, goal.pieces)
    program = whole.builder.build()
    highs = new_highs()
    pass_program(
        highs, replace(program, cost=program.cost * problem.pricing.scale / whole.unit), integer=True
    )

    columns = _names(whole.builder.variable_blocks)
    for day, on in zip(whole.days, whole.on, strict=True):
        for branch in (on != ABSENT).nonzero()[0]:
            columns[on[branch]] = f"on_{problem.study.risk.days[day]}_{branch + 1}"
    for measure, branch in zip(*problem.choices.nonzero(), strict=True):
        name = "bury" if measure == BURIAL else f"measure_{measure}"
        columns[whole.invest[measure, branch]] = f"{name}_{branch + 1}"
    units, ids = whole.purchases.units.count, problem.study.grid.buses.id
    for site, bus in np.argwhere(units != ABSENT):
        columns[units[site, bus]] = f"site_{site + 1}_{ids[bus]}"
    lp = highs.getLp()
    lp.col_names_, lp.row_names_ = columns, _names(whole.builder.row_blocks)
    highs.passModel(lp)

    # HiGHS takes the format from the file's name, and the move leaves no half-written file.
    with tempfile.TemporaryDirectory(dir=Path(path).parent) as scratch:
        written = Path(scratch) / "model.mps"
        if highs.writeModel(str(written)) == highspy.HighsStatus.kError:
            raise OSError(f"could not write {path}")
        with written.open("rb") as stream:
            stream.seek(-16, os.SEEK_END)
            if b"ENDATA" not in stream.read():
                raise OSError(f"could not write all of {path}: is the disk full?")
        written.replace(path)


def _names(blocks: list[tuple[str, int]]) -> list[str]:
    """Variables or rows of one name are numbered on from block to block."""
    numbers: dict[str, Iterator[int]] = defaultdict(count)
    return [f"{name}.{next(numbers[name])}" for name, size in blocks for _ in range(size)]
