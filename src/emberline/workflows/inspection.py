"""The calls that make no plan: a study's description and MILP, and a saved plan's AC check and report."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, Unpack

import numpy as np

from emberline import storage
from emberline.ac.check import check_plan, daily_peaks
from emberline.ac.data import read_ac
from emberline.ac.least_shed import require_casadi
from emberline.errors import FileInUseError, InfeasibleError, InputError, NoPlanError
from emberline.inputs.describe import Description, describe
from emberline.inputs.loader import load_study
from emberline.inputs.text import listing
from emberline.model.objectives import Model
from emberline.model.problem import Baseline, baseline_problem
from emberline.questions.one_plan import OnePlan
from emberline.results.ac_check import AcCheck
from emberline.results.plan import Plan, baseline_from
from emberline.results.runs import Results, point_name, run_name
from emberline.runs.baseline import NEEDED_FOR_RELIEF, check_baseline_is_used, measured_against, problem_for
from emberline.runs.batch import Invocation
from emberline.runs.matching import same_values
from emberline.runs.monitor import Monitor
from emberline.runs.runner import answer
from emberline.solving import check_problem, write_mps
from emberline.storage import StrPath
from emberline.store.ac_check import check_files, save_check
from emberline.store.formats import REPORT_FILE
from emberline.store.loading import load_plan, load_results, plan_folder
from emberline.store.older_folders import (
    earlier_export,
    is_earlier_mps,
    is_unrecorded,
    unrecorded_report,
)
from emberline.store.snapshot import input_hashes
from emberline.study import Study
from emberline.workflows import filings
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
    no_worse_than: filings.Given | None = None,
    **options: Unpack[RunOptions],
) -> Path:
    """Write the whole MILP to the file `out`. The options serve a relief model's baseline solve."""
    model, path = checked_model(model), Path(out)
    budget = budget_for(model, budget)
    invocation = open_invocation(study, None, options, [model], [budget])
    invocation, (model,) = filings.no_worse_than(no_worse_than, invocation, [model])
    storage.check_not_inputs([path], invocation.study.inputs)
    if any(storage.same_file(path, given) for given in invocation.given):
        raise InputError(f"{path} is an input of this command. Choose another place for the output.")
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


def report(
    folder: StrPath,
    *,
    note: str = "",
    tables: bool = False,
    figures: Literal["png", "svg", "pdf"] | None = None,
    geojson: bool = False,
    workbook: bool = False,
) -> Path:
    """Write `folder`/report.html, and beside it as asked tables/, figures/, geojson/ and exhibit.xlsx."""
    from emberline.reporting.exports import write_figures, write_geojson, write_report, write_tables
    from emberline.reporting.workbook.exhibit import write_exhibit

    folder = Path(folder)
    results = load_results(folder)
    if not results.plans and not any(fold.plans for fold in results.folds):
        raise InputError(f"{folder} holds no plan yet, so there is nothing to report.")
    with TemporaryDirectory() as scratch:  # so that nothing is replaced unless all can be
        drafts = Path(scratch)
        written = [write_exhibit(results, drafts, note=_legible(note))] if workbook else []
        written.append(write_report(results, drafts, note=_legible(note)))
        if tables:
            written += write_tables(results, drafts / "tables")
        if figures is not None:
            written += write_figures(results, drafts / "figures", format=figures)
        for position, plan in enumerate(results.plans if geojson else ()):
            name = point_name(position) if results.kind == "frontier" else run_name(plan.model, plan.budget)
            name = plan.model if results.is_comparison else name
            written.append(write_geojson(plan, drafts / "geojson" / f"{name}.geojson"))
        _put_in_place({folder / draft.relative_to(drafts): draft for draft in written}, folder, results)
    return folder / REPORT_FILE


def _legible(note: str) -> str:
    """Python hands on a byte of the command line that is not UTF-8 as a lone surrogate."""

    def as_latin(found: re.Match[str]) -> str:
        return bytes([ord(found[0]) - 0xDC00]).decode("cp1252", "replace")

    return re.sub("[\ud800-\udfff]", "\ufffd", re.sub("[\udc80-\udcff]", as_latin, note))


def _put_in_place(drafts: dict[Path, Path], folder: Path, results: Results) -> None:
    earlier = unrecorded_report(folder)
    for path in filter(is_unrecorded, drafts):
        if (replaceable := earlier_export(path, drafts[path].read_bytes())) is not None:
            earlier[path] = replaceable
    storage.check_not_inputs(drafts, results.study.inputs)
    storage.check_outputs(path for path in drafts if path not in earlier)
    storage.adopt(earlier)
    for path, draft in drafts.items():
        storage.keep_if_edited(path)
        storage.write_bytes(path, draft.read_bytes())


def time_for_report(invocation: Invocation) -> float:
    """The seconds of a time limit that a sweep holds back."""
    return min(0.15 * (invocation.options.time_limit or 0.0), 120.0)


def report_in_time(invocation: Invocation, results: Results, folder: Path) -> None:
    """The report may run a little past the time limit, and is given up after that."""

    def write() -> Path:
        from emberline.reporting.exports import write_report

        return write_report(results, folder)

    if invocation.clock.stop.is_set():
        return
    invocation.monitor.on_stage("Writing the report")
    allowance = max(3.0, 0.05 * (invocation.options.time_limit or 0.0))
    try:
        invocation.clock.shifted(allowance).wait_for(write)
    except (FileInUseError, NoPlanError, KeyboardInterrupt) as error:
        if isinstance(error, FileInUseError):
            invocation.monitor.on_notice(str(error))
        invocation.monitor.on_notice(f"The report was not finished. Write it with: emberline report {folder}")
