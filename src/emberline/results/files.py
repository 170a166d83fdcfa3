"""Saving and loading a plan folder."""

from __future__ import annotations

import glob
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from emberline import storage
from emberline.errors import FileInUseError, InputError, NewerFormatError
from emberline.model.presets import BASELINE_MODEL
from emberline.model.problem import Problem
from emberline.results.formats import known_forms, parse_json, parse_plan, parse_series, plan_json, reading
from emberline.results.linking import linked
from emberline.results.plan import Plan
from emberline.results.series import SHED_FILE, SITE_FILES, resaved, series_files, series_of
from emberline.results.snapshot import restore, snapshot_of
from emberline.storage import StrPath, holds, write_bytes
from emberline.study import Study

PLAN_FILE, STUDY_FILE, MANIFEST_FILE = "plan.json", "study.npz", "run.json"
NO_BUDGET, PLANNING, WORKING, _STAGED = "baseline.", "planning.", ".run.", ".staged."

AC_FILES = ("ac.json", "ac.csv", "ac_groups.csv")
EVERY_DAY, ONLY = "-every-day", "-only-"

Studies = dict[str, Study]
_left_out = partial(logging.getLogger("emberline").warning, "A further plan is left out. %s")
_no_baseline = partial(logging.getLogger("emberline").warning, "The no-budget plan is left out. %s")


@dataclass(frozen=True)
class PlanFiles:
    """Where one plan's files are. A `prefix` lets further plans share a folder with its own.

    A new plan is first written in full under staged names. Then the old plan.json goes, the other
    files move into place, and the new plan.json comes last. So a plan.json always describes the
    files beside it, and `recover` can finish a save that was killed in between.
    """

    folder: Path
    prefix: str = ""

    def path(self, name: str = PLAN_FILE) -> Path:
        return self.folder / f"{self.prefix}{name}"

    def paths(self, *, sites: bool = True) -> list[Path]:
        """Without `sites`, only those that a study with none has."""
        names = (PLAN_FILE, SHED_FILE, STUDY_FILE, *(SITE_FILES if sites else ()))
        return [place(name) for name in names for place in (self.staged, self.path)]

    def exists(self) -> bool:
        return self.path().is_file() or self.staged(PLAN_FILE).is_file()

    def describes(self, plan: Plan) -> bool:
        """Whether plan.json is this plan's already."""
        return any(holds(self.path(), form) for form in known_forms(plan))

    def write(self, plan: Plan, *, twin: Path | None = None) -> None:
        """`twin` is a copy of the study that is hard-linked, rather than written again, if it is the same.

        If a file is held open, FileInUseError is raised with the plan staged in full, where `read` finds it.
        """
        try:
            self.recover()
        except FileInUseError:
            storage.remove(self.staged(PLAN_FILE))
        tables, study = series_of(plan), snapshot_of(plan.study).data
        is_there = all(holds(self.path(name), data) for name, data in tables.items())
        if is_there and self.path(STUDY_FILE).exists() and self.describes(plan):
            return
        storage.check_outputs(self.paths(sites=bool(plan.study.sites)), edited_too=True)
        try:
            self._stage_study(study, twin)
            for name, data in tables.items():
                write_bytes(self.staged(name), data)
            write_bytes(self.staged(PLAN_FILE), plan_json(plan))
        except InputError as error:
            self.recover()
            raise InputError(str(error).replace(_STAGED, "")) from error
        self.recover()

    def recover(self) -> None:
        """Finish a save that was staged in full, and drop one that was not."""
        complete = storage.is_own(self.staged(PLAN_FILE))
        if complete:
            self._remove_ac_check()
            storage.keep_if_edited(self.path())
            storage.remove(self.path())
        for name in (STUDY_FILE, SHED_FILE, *SITE_FILES, PLAN_FILE):
            if complete and storage.is_own(self.staged(name)):
                storage.keep_if_edited(self.path(name))
                storage.move(self.staged(name), self.path(name))
            storage.remove(self.staged(name))

    def remove(self) -> None:
        """Remove the files that are Emberline's own, and the folder if they were all that it held."""
        self._remove_ac_check()
        recorded = [path for path in self.paths() if storage.is_recorded(path)]
        for path in recorded:
            storage.keep_if_edited(path)
            storage.remove(path)
        if recorded:
            with suppress(OSError):
                self.folder.rmdir()

    def read(self, studies: Studies) -> Plan:
        """`studies` holds the studies that are loaded already, by fingerprint, and gains this one."""
        together = self._read_together([SHED_FILE])
        document = parse_json(together[PLAN_FILE], self.path())
        with reading(self.path()):
            fingerprint = document["study"]["fingerprint"]
            if fingerprint not in studies:
                study = restore(self._read(STUDY_FILE), self.path(STUDY_FILE))
                if snapshot_of(study).fingerprint != fingerprint:
                    raise ValueError(f"{STUDY_FILE} holds another study")
                studies[fingerprint] = study
        study = studies[fingerprint]
        if study.sites:
            together = self._read_together(series_files(study))
            document = parse_json(together[PLAN_FILE], self.path())
        tables = {name: self._table(name, together[name], study) for name in series_files(study)}
        asked = None if "seal" in document else self._asked(fingerprint)
        return parse_plan(document, tables, study, self.path(), asked)

    def read_if_saved(self, studies: Studies) -> Plan | None:
        return self.read(studies) if self.exists() else None

    def read_if_whole(self, studies: Studies, on_damage: Callable[[str], None] = _no_baseline) -> Plan | None:
        """For a plan that should not take others down with it. `on_damage` is told what is wrong."""
        try:
            return self.read_if_saved(studies)
        except NewerFormatError:
            raise
        except InputError as error:
            on_damage(error.problems[0])
            return None

    def is_of(self, study: Study) -> bool:
        """False only where the plan can be read and is another study's."""
        with suppress(InputError), reading(self.path()):
            document = parse_json(self._read(PLAN_FILE), self.path())
            return bool(document["study"]["fingerprint"] == snapshot_of(study).fingerprint)
        return True

    def _remove_ac_check(self) -> None:
        """A check goes with the plan that it was made for."""
        for path in () if self.prefix else map(self.path, AC_FILES):
            if storage.is_recorded(path):
                storage.keep_if_edited(path)
                storage.remove(path)

    def _asked(self, fingerprint: str) -> dict[str, Any]:
        """What the run.json of this folder, or of the sweep or frontier around it, says of this plan."""
        for folder in () if self.prefix else (self.folder, self.folder.absolute().parent):
            path = folder / MANIFEST_FILE
            with suppress(InputError), reading(path):
                manifest = parse_json(read_file(path), path)
                request, runs = manifest["request"], {run["name"]: run for run in manifest["runs"]}
                if request["study"] == fingerprint:
                    if folder == self.folder:
                        return dict(request)
                    run = runs[self.folder.absolute().name]
                    return dict(request | run if manifest["kind"] == "sweep" else request)
        return {}

    def staged(self, name: str) -> Path:
        return self.folder / f"{_STAGED}{self.prefix}{name}"

    def _stage_study(self, data: bytes, twin: Path | None) -> None:
        if holds(self.path(STUDY_FILE), data):
            return
        if twin is not None and holds(twin, data):
            with suppress(OSError):  # not every file system has hard links
                storage.link(twin, self.staged(STUDY_FILE))
                return
        write_bytes(self.staged(STUDY_FILE), data)

    def _table(self, name: str, data: bytes, study: Study) -> pd.DataFrame:
        path = self.path(name)
        try:
            return parse_series(name, data, study, path)
        except InputError:
            return parse_series(name, resaved(name, path, study), study, path)

    def _read_together(self, tables: Sequence[str]) -> dict[str, bytes]:
        """plan.json and the tables of one plan, even while a running solve replaces them."""
        names = (PLAN_FILE, *tables)
        for _ in range(3):
            with suppress(InputError):
                found = {name: self._read(name) for name in names}
                if found[PLAN_FILE] == self._read(PLAN_FILE):
                    return found
            time.sleep(0.02)
        return {name: self._read(name) for name in names}

    def _read(self, name: str) -> bytes:
        half_moved = self.staged(PLAN_FILE).exists() and not self.path().exists()
        path = self.staged(name) if half_moved and self.staged(name).exists() else self.path(name)
        return read_file(path)


def file_names(study: Study, *prefixes: str) -> list[str]:
    sites = bool(study.sites)
    return [path.name for prefix in prefixes for path in PlanFiles(Path(), prefix).paths(sites=sites)]


def plans_in(folder: Path) -> list[PlanFiles]:
    """Every place in one folder where a plan may be kept."""
    names = (path.name.removeprefix(_STAGED) for path in folder.glob(f"*{WORKING}*"))
    working = {name.rsplit(".", 2)[0] + "." for name in names if name.startswith(WORKING)}
    return [PlanFiles(folder, prefix) for prefix in ("", NO_BUDGET, PLANNING, *sorted(working))]


def run_name(model: str, budget: float) -> str:
    return f"{model}-{budget:.15g}"


def name_of(problem: Problem) -> str:
    alone = ONLY + problem.only.replace(" ", "_") if problem.only else ""
    return run_name(problem.model.name, problem.budget) + alone


def point_name(position: int) -> str:
    return f"point-{position + 1}"


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Give a whole folder that Emberline wrote."
        ) from error


def load_plan(folder: StrPath) -> Plan:
    """Read a plan folder. It needs none of the study's files."""
    folder = plan_folder(folder)
    studies: Studies = {}
    plan = PlanFiles(folder).read(studies)
    planning = PlanFiles(folder, PLANNING).read_if_saved(studies) if plan.problem.kept else None
    others = further_plans(folder, studies)
    around = folder.resolve().parent
    if (around / STUDY_FILE).exists():
        others += further_plans(around, studies, folder.resolve().name)
    if not plan.is_baseline:
        own = [files for files in _no_budget_files(folder) if files.is_of(plan.study)]
        others += filter(None, (files.read_if_whole(studies) for files in own[:1]))
    return replace(linked(plan, others), planning=planning)


def further_plans(folder: Path, studies: Studies, run: str | None = None) -> list[Plan]:
    """The plans for each measure alone and for every day: those of one run, or all that a folder has."""
    start = "*" if run is None else glob.escape(run)
    patterns = (f"{start}{ONLY}*", start + EVERY_DAY, run_name(BASELINE_MODEL, 0) + EVERY_DAY)
    places = sorted({path for pattern in patterns for path in folder.glob(pattern)})
    return list(filter(None, (PlanFiles(place).read_if_whole(studies, _left_out) for place in places)))


def _no_budget_files(folder: Path) -> list[PlanFiles]:
    """A plan in a sweep, a frontier or a backtest shares a no-budget plan of the folder around it."""
    found, around = [PlanFiles(folder, NO_BUDGET)], folder.resolve().parent
    if (around / STUDY_FILE).exists():
        places = [*around.glob(f"{run_name(BASELINE_MODEL, 0)}*"), *around.glob("*no_budget")]
        found += [*map(PlanFiles, sorted(places)), PlanFiles(around, NO_BUDGET)]
    return [files for files in found if files.exists()]


def plan_folder(path: StrPath) -> Path:
    """The folder of one plan, given as itself or as its plan.json."""
    path = Path(path)
    folder = path.parent if path.name == PLAN_FILE else path
    if PlanFiles(folder).exists():
        return folder
    inner = sorted(folder.glob(f"*/{PLAN_FILE}"))
    remedy = (
        f"Give one of its plans, such as {inner[0].parent}." if inner else "Give a folder that `solve` wrote."
    )
    raise InputError(f"{folder}: there is no {PLAN_FILE} here. {remedy}")
