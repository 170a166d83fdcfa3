"""The calls that describe a study or a model rather than solve it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from emberline import storage
from emberline.analysis.baseline import (
    NEEDED_FOR_RELIEF,
    check_baseline_is_used,
    measured_against,
    problem_for,
)
from emberline.analysis.single import solve_one
from emberline.errors import InfeasibleError, InputError
from emberline.inputs.describe import Description, describe
from emberline.inputs.loader import load_study
from emberline.model.presets import Model
from emberline.model.problem import Baseline, baseline_problem
from emberline.results.plan import baseline_from
from emberline.running.invocation import Invocation
from emberline.solving import check_problem, write_mps
from emberline.storage import StrPath
from emberline.store.older_folders import is_earlier_mps, is_unrecorded
from emberline.study import Study
from emberline.workflows.arguments import RunOptions, budget_for, checked_model, open_invocation


def check(study: Study | StrPath) -> Description:
    """Describe the grid, the days and the people, or raise one InputError with every fault."""
    return describe(study if isinstance(study, Study) else load_study(study))


def export_mps(
    study: Study | StrPath,
    model: str | Model,
    budget: float | None = None,
    *,
    out: StrPath,
    **options: Unpack[RunOptions],
) -> Path:
    """Write the whole MILP to the file `out`. The options serve a relief model's baseline solve."""
    model, path = checked_model(model), Path(out)
    budget = budget_for(model, budget)
    invocation = open_invocation(study, None, options, models=[model], budgets=[budget])
    storage.check_not_inputs([path], invocation.study.inputs)
    if any(storage.same_file(path, given) for given in invocation.given):
        raise InputError(f"{path} is the baseline's own file. Choose another place for the output.")
    is_earlier = is_unrecorded(path) and is_earlier_mps(path)
    storage.check_outputs([] if is_earlier else [path])
    if storage.is_recorded(path) and not is_earlier_mps(path):
        raise InputError(f"{path} is a result, not an exported model. Choose another file.")
    if path.exists() and not invocation.overwrite:
        raise InputError(f"{path} exists. Choose another file, or replace it with --overwrite.")
    problem = problem_for(invocation.study, model, budget)
    check_problem(problem)
    check_baseline_is_used(invocation, [problem])
    if problem.needs_baseline:
        problem = measured_against(problem, _baseline_for(invocation))
    if invocation.clock.stop.is_set():
        raise KeyboardInterrupt
    invocation.monitor.on_stage("Writing the model")
    storage.adopt({path: True} if is_earlier else {})
    with storage.replacing(path) as partial:
        write_mps(problem, partial)
    return path


def _baseline_for(invocation: Invocation) -> Baseline:
    if invocation.baseline is not None:
        return invocation.baseline.figures
    plain = replace(invocation, options=replace(invocation.options, explain=False), season=None)
    try:
        return baseline_from(solve_one(plain, baseline_problem(invocation.study)))
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}{NEEDED_FOR_RELIEF}") from error
