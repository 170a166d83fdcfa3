"""The best plan of each run so far, in memory and in the output folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd

from emberline.errors import FileInUseError, InputError
from emberline.results.plan import Plan, linked
from emberline.results.runs import Entry
from emberline.results.snapshot import snapshot_of
from emberline.storage import keep_if_edited, write_csv
from emberline.store.files import PlanFiles
from emberline.store.formats import MANIFEST_FILE, STUDY_FILE, Manifest
from emberline.store.older_plans import misjudged_thresholds
from emberline.study import Study


class RunStore:
    """`place` gives the files of a run, or None to keep it in memory only.

    `failures` holds the runs that ended with no plan. `on_change` is told the name of each run that changes.
    A file that another program holds open is tried again with every later save.
    """

    def __init__(
        self,
        study: Study,
        place: Callable[[str], PlanFiles | None],
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.plans: dict[str, Plan] = {}
        self.failures: dict[str, Entry] = {}
        self.on_change: Callable[[str], None] = lambda name: None
        self._study, self._place, self._notify = study, place, notify
        self._unsaved: dict[Path, Callable[[], None]] = {}

    def load(self, names: Iterable[str], study: Study | None = None) -> None:
        """Take up the plans that an earlier command left. A damaged one counts as not run.

        `study` is theirs, where it is on other days than the store's own.
        """
        study = study or self._study
        studies = {snapshot_of(study).fingerprint: study}
        for name in names:
            files = self._place(name)
            if files is None:
                continue
            self.save(files.path(), files.recover)
            plan = files.read_if_whole(studies, partial(self._note_damage, name))
            if plan is not None and plan.study is not study:
                raise InputError(f"{files.path()} is a plan for another study. Move it away, and run again.")
            if plan is not None and misjudged_thresholds(plan):
                self._note_damage(name, "It is from a release that misjudged a risk equal to a threshold.")
            elif plan is not None:
                self.plans[name] = plan

    def link(self) -> None:
        """Give each plan the others that belong with it, and save those whose figures depend on them."""
        plans = list(self.plans.values())
        for name, plan in list(self.plans.items()):
            self.plans[name] = linked(plan, plans)
            if plan.study.economics or plan.study.representative:
                self._write(name, self.plans[name])
        self.on_change("")

    def put(self, name: str, plan: Plan) -> None:
        plan = linked(plan, self.plans.values())
        self._write(name, plan)
        self.plans[name] = plan
        self.failures.pop(name, None)
        self.on_change(name)

    def _write(self, name: str, plan: Plan) -> None:
        files = self._place(name)
        if files is not None:
            root = files.folder if files.prefix else files.folder.parent
            self.save(files.path(), partial(files.write, plan, twin=root / STUDY_FILE))

    def fail(self, entry: Entry) -> None:
        self.failures[entry.name] = entry
        self.on_change(entry.name)

    def save(self, path: Path, write: Callable[[], None]) -> None:
        """Call `write`, which takes the place of any earlier one for `path` that is still waiting."""
        is_known = self._unsaved.pop(path, None) is not None
        self._try_again()
        try:
            write()
        except FileInUseError as error:
            self._unsaved[path] = write
            if not is_known:
                self._notify(f"{error} The run carries on, and keeps trying that file.")

    def save_runs(self, path: Path, table: pd.DataFrame, manifest: Manifest, runs: Iterable[Entry]) -> None:
        """Write the table of runs to `path`, and the manifest that lists them beside it."""

        def write() -> None:
            if kept := keep_if_edited(path):
                self._notify(f"{path} was changed after Emberline wrote it. That version is now {kept.name}.")
            write_csv(table, path)

        listing = manifest.model_copy(update={"runs": tuple(runs)})
        self.save(path.parent / MANIFEST_FILE, partial(listing.write, path.parent))
        self.save(path, write)

    def close(self) -> None:
        self._try_again()
        for path in self._unsaved:
            self._notify(
                f"{path} is out of date, as a file is still held open. Close it, and run the same command "
                "again without --overwrite."
            )

    def _note_damage(self, name: str, fault: str) -> None:
        self._notify(f"The saved plan of {name} is not used. {fault}")

    def _try_again(self) -> None:
        for path, write in list(self._unsaved.items()):
            with suppress(FileInUseError):
                write()
                del self._unsaved[path]
