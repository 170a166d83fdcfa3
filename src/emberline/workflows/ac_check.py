"""The call that checks a saved plan against the AC equations."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from emberline import storage
from emberline.ac.check import check_plan, daily_peaks
from emberline.ac.data import read_ac
from emberline.ac.least_shed import require_casadi
from emberline.errors import InputError
from emberline.inputs.loader import load_study
from emberline.inputs.text import listing
from emberline.results.ac_check import AcCheck
from emberline.results.plan import Plan
from emberline.results.snapshot import input_hashes, snapshot_of
from emberline.running.monitor import Monitor
from emberline.storage import StrPath
from emberline.store.ac_check import check_files, save_check
from emberline.store.loading import load_plan, plan_folder
from emberline.study import Study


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
    if has_same_files or _values(plan.study) in map(_values, (study, study.with_stated_limits())):
        return
    if study.risk.days != days:
        with suppress(InputError):
            if _values(load_study(source, start=days[0], days=len(days))) == _values(plan.study):
                return
    detail = f" These files differ: {listing(changed)}." if changed else ""
    raise InputError(
        f"{folder} holds a plan for another study, {plan.study.name!r}, or for this one before it was "
        f"changed.{detail} Give the study that the plan was made from, or solve this one."
    )


def _values(study: Study) -> str:
    return snapshot_of(replace(study, inputs={})).fingerprint
