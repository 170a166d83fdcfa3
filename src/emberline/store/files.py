"""One plan's files, written so that a save that is killed half way loses nothing."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from emberline import storage
from emberline.errors import FileInUseError, InputError, NewerFormatError
from emberline.results.plan import Plan
from emberline.storage import holds, write_bytes
from emberline.store.formats import PLAN_FILE, STUDY_FILE, parse_json, read_file, reading
from emberline.store.older_plans import audit, known_forms
from emberline.store.plan_json import parse_plan, plan_json
from emberline.store.series import SHED_FILE, SITE_FILES, parse_series, resaved, series_files, series_of
from emberline.store.snapshot import restore, snapshot_of
from emberline.study import Study

NO_BUDGET, PLANNING, WORKING, _STAGED = "baseline.", "planning.", ".run.", ".staged."

AC_FILES = ("ac.json", "ac.csv", "ac_groups.csv")

Studies = dict[str, Study]
_no_baseline = partial(logging.getLogger("emberline").warning, "The no-budget plan is left out. %s")


@dataclass(frozen=True)
class PlanFiles:
    """Where one plan's files are. A `prefix` lets other plans share a folder with its own.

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
        audited = partial(audit, document=document, folder=None if self.prefix else self.folder)
        return parse_plan(document, tables, study, self.path(), audited)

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
