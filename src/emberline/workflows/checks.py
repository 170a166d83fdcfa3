"""The calls that make no plan: describing a study, exporting its MILP, and the AC check of a saved plan."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from emberline import storage
from emberline.ac.check import check_plan, daily_peaks
from emberline.ac.data import read_ac
from emberline.ac.least_shed import require_casadi
from emberline.errors import InfeasibleError, InputError
from emberline.inputs.describe import Description, describe
from emberline.inputs.loader import load_study
from emberline.inputs.text import listing
from emberline.model.objectives import Model
from emberline.model.problem import Baseline, baseline_problem
from emberline.questions.one_plan import OnePlan
from emberline.results.ac_check import AcCheck
from emberline.results.plan import Plan, baseline_from
from emberline.runs.baseline import NEEDED_FOR_RELIEF, check_baseline_is_used, measured_against, problem_for
from emberline.runs.invocation import Invocation
from emberline.runs.matching import same_values
from emberline.runs.monitor import Monitor
from emberline.runs.runner import answer
from emberline.solving import check_problem, write_mps
from emberline.storage import StrPath
from emberline.store.ac_check import check_files, save_check
from emberline.store.loading import load_plan, plan_folder
from emberline.store.older_folders import is_earlier_mps, is_unrecorded
from emberline.store.snapshot import input_hashes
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
        return baseline_from(answer(OnePlan(plain, baseline_problem(invocation.study))).plans[0])
    except InfeasibleError as error:
        raise InfeasibleError(f"{error}{NEEDED_FOR_RELIEF}") from error


def ac_check(
    study: StrPath | Mapping[str, Any],
    plan: StrPath,
    *,
    all_periods: bool = False,
    workers: int = 1,
    monitor: Monitor | None = None,
) -> AcCheck:
    """Solve the AC equations at each day's peak for the plan in the folder `plan`, and save the result.

    `study` is the study file, or the mapping given to `load_study`. With more than one of `workers`,
    new processes may be started, so a script needs an `if __name__ == "__main__":` guard.
    """
    require_casadi()
    if isinstance(study, Study):
        raise InputError(
            "A loaded Study holds no AC data. Give its study file, or the mapping it was made from."
        )
    if not isinstance(workers, int) or workers < 1:
        raise InputError(f"workers is {workers!r}. Give a whole number of 1 or more.")
    folder, monitor = plan_folder(plan), monitor or Monitor()
    monitor.on_stage("Reading the study")
    saved = load_plan(folder)
    _check_belongs(saved, study, folder)
    ac = read_ac(study, saved.study)
    storage.check_outputs(check_files(folder), inputs=saved.study.inputs, edited_too=True)
    monitor.on_study(saved.study)

    def on_stage(text: str) -> None:
        if monitor.stop.is_set():
            raise KeyboardInterrupt
        monitor.on_stage(text)

    periods = np.arange(len(saved.study.load.times)) if all_periods else daily_peaks(saved.study)
    check = check_plan(saved, ac, periods, workers, on_stage)
    for note in check.notes:
        monitor.on_notice(note)
    save_check(check, folder)
    return check


def _check_belongs(plan: Plan, source: StrPath | Mapping[str, Any], folder: StrPath) -> None:
    """The plan may be for other days of the study, and the case's AC data may have been corrected since."""
    study, days, known = load_study(source), plan.study.risk.days, set(plan.study.inputs.values())
    changed = [name for name, digest in input_hashes(study).items() if digest not in known]
    has_same_files = not changed and not isinstance(source, Mapping)
    if has_same_files or any(same_values(plan.study, each) for each in (study, study.with_stated_limits())):
        return
    if study.risk.days != days:
        with suppress(InputError):
            if same_values(load_study(source, start=days[0], days=len(days)), plan.study):
                return
    detail = f" These files differ: {listing(changed)}." if changed else ""
    raise InputError(
        f"{folder} holds a plan for another study, {plan.study.name!r}, or for this one before it was "
        f"changed.{detail} Give the study that the plan was made from, or solve this one."
    )
