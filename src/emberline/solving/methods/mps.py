"""The whole MILP as an MPS file, for any solver."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np

from emberline.errors import InputError
from emberline.model.goal import goal_of
from emberline.model.investments import BURIAL
from emberline.model.milp import whole_milp
from emberline.model.problem import Problem
from emberline.model.program import ABSENT
from emberline.solving.backends.lp import new_highs, pass_program
from emberline.solving.checks.arguments import check_problem
from emberline.solving.checks.size import require_memory

_BYTES_TO_BUILD = 1200  # per bus or branch in a period, as for the direct method


def write_mps(problem: Problem, path: str | Path) -> None:
    """The objective is a shed fraction.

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
    pass_program(highs, replace(program, cost=program.cost / whole.unit), integer=True)

    columns = _names(whole.builder.variable_blocks)
    for day, on in zip(problem.study.risk.days, whole.on, strict=True):
        for branch in (on != ABSENT).nonzero()[0]:
            columns[on[branch]] = f"on_{day}_{branch + 1}"
    for measure, branch in zip(*problem.choices.nonzero(), strict=True):
        name = "bury" if measure == BURIAL else f"measure_{measure}"
        columns[whole.invest[measure, branch]] = f"{name}_{branch + 1}"
    for site, bus in np.argwhere(whole.purchases.units.count != ABSENT):
        columns[whole.purchases.units.count[site, bus]] = (
            f"site_{site + 1}_{problem.study.grid.buses.id[bus]}"
        )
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
    used: Counter[str] = Counter()
    names = []
    for name, count in blocks:
        names += [f"{name}.{used[name] + k}" for k in range(count)]
        used[name] += count
    return names
