"""The best plan of each run so far, in memory and in the output folder."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from emberline.errors import FileInUseError, InputError
from emberline.results.plan import Plan, linked
from emberline.results.runs import Entry, Results
from emberline.storage import keep_if_edited, write_bytes
from emberline.store.files import PlanFiles
from emberline.store.formats import MANIFEST_FILE, STUDY_FILE, Manifest
from emberline.store.older_plans import misjudged_thresholds
from emberline.store.output import result_files
from emberline.store.snapshot import snapshot_of
from emberline.study import Study


class Ledger:
    """Each run has a folder in `out`, but for those in `prefixes`, whose files are in `out` itself.

    `failures` holds the runs that ended with no plan. `on_change` is called whenever a run changes.
    A file that another program holds open is tried again with every later save.
    """

    def __init__(
        self,
        study: Study,
        out: Path | None = None,
        prefixes: Mapping[str, str] | None = None,
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        self.plans: dict[str, Plan] = {}
        self.failures: dict[str, Entry] = {}
        self.on_change: Callable[[], None] = lambda: None
        self._study, self._out, self._prefixes, self._notify = study, out, prefixes or {}, notify
        self._unsaved: dict[Path, Callable[[], None]] = {}

    def _files(self, name: str) -> PlanFiles | None:
        if self._out is None:
            return None
        prefix = self._prefixes.get(name)
        return PlanFiles(self._out / name) if prefix is None else PlanFiles(self._out, prefix)

    def load(self, names: Iterable[str], study: Study | None = None) -> None:
        """Take up the plans that an earlier command left. A damaged one counts as not run.

        `study` is theirs, where it is on other days than the ledger's own.
        """
        study = study or self._study
        studies = {snapshot_of(study).fingerprint: study}
        for name in names:
            files = self._files(name)
            if files is None:
                continue
            self._save(files.path(), files.recover)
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
                self.write(name, self.plans[name])
        self.on_change()

    def put(self, name: str, plan: Plan) -> None:
        plan = linked(plan, self.plans.values())
        self.write(name, plan)
        self.plans[name] = plan
        self.failures.pop(name, None)
        self.on_change()

    def write(self, name: str, plan: Plan | None, prefix: str = "") -> None:
        """Save a run's plan, or remove it if there is none. With `prefix`, it goes beside the run's own."""
        if self._out is not None and (files := self._files(name)):
            files = replace(files, prefix=prefix or files.prefix)
            save = partial(files.write, plan, twin=self._out / STUDY_FILE) if plan else files.remove
            self._save(files.path(), save)

    def fail(self, entry: Entry) -> None:
        self.failures[entry.name] = entry
        self.on_change()

    def _save(self, path: Path, write: Callable[[], None]) -> None:
        """Call `write`, which takes the place of any earlier one for `path` that is still waiting."""
        is_known = self._unsaved.pop(path, None) is not None
        self._try_again()
        try:
            write()
        except FileInUseError as error:
            self._unsaved[path] = write
            if not is_known:
                self._notify(f"{error} The run carries on, and keeps trying that file.")

    def save_runs(self, manifest: Manifest, results: Results) -> None:
        """Write the manifest, and any tables that results of this kind have."""
        assert self._out is not None
        self._save(self._out / MANIFEST_FILE, partial(manifest.write, self._out))
        for name, data in result_files(results).items():
            self._save(self._out / name, partial(self._write_table, self._out / name, data))

    def _write_table(self, path: Path, data: bytes) -> None:
        if kept := keep_if_edited(path):
            self._notify(f"{path} was changed after Emberline wrote it. That version is now {kept.name}.")
        write_bytes(path, data)

    def as_they_stand(self, entries: Mapping[str, Entry]) -> tuple[Entry, ...]:
        """The entries, each with the reason for its failure if it has one."""
        return tuple(self.failures.get(name, entry) for name, entry in entries.items())

    def missing(self, entries: Mapping[str, Entry]) -> tuple[Entry, ...]:
        return tuple(entry for entry in self.as_they_stand(entries) if entry.name not in self.plans)

    def close(self) -> None:
        """Tell the user of the files that are still not saved, and of the plans' warnings."""
        self._try_again()
        for path in self._unsaved:
            self._notify(
                f"{path} is out of date, as a file is still held open. Close it, and run the same command "
                "again without --overwrite."
            )
        for name, plan in self.plans.items():
            for warning in plan.warnings:
                self._notify(f"{name}: {warning}")

    def _note_damage(self, name: str, fault: str) -> None:
        self._notify(f"The saved plan of {name} is not used. {fault}")

    def _try_again(self) -> None:
        for path, write in list(self._unsaved.items()):
            with suppress(FileInUseError):
                write()
                del self._unsaved[path]
