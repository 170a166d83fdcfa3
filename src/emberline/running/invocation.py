"""What all the runs of one command share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from emberline.errors import InputError
from emberline.model.problem import Baseline
from emberline.results.plan import Plan
from emberline.results.runs import Kind
from emberline.results.snapshot import snapshot_of
from emberline.running.clock import Clock
from emberline.running.jobs import LocalRunner, Runner
from emberline.running.monitor import Monitor
from emberline.running.solver_warnings import solver_warnings
from emberline.running.store import RunStore
from emberline.solving import Memory, Options
from emberline.storage import holds, keep_if_edited, write_bytes
from emberline.store.files import PlanFiles
from emberline.store.formats import FORMAT, MANIFEST_FILE, STUDY_FILE, Manifest, format_of
from emberline.store.output import OutputFolder, RunFiles, open_output
from emberline.study import Study


@dataclass(frozen=True)
class FixedBaseline:
    """What the user gave to measure relief against. `plan` is there if it is the study's own BL-M0."""

    figures: Baseline
    origin: Mapping[str, Any]
    plan: Plan | None


@dataclass(frozen=True)
class Invocation:
    """`options.time_limit` is the whole command's, and `clock` the part of it that is for solving.

    `given` holds the files that the command reads besides the study's, and `later` the names of those
    that it writes in `out` once the solves have ended. Where `study` is on representative days, `season` is
    the same on every day. `each_measure` asks for a plan with each measure alone beside the mix.
    """

    study: Study
    options: Options
    clock: Clock
    monitor: Monitor
    out: Path | None = None
    overwrite: bool = False
    scheduler: str | None = None
    baseline: FixedBaseline | None = None
    given: tuple[Path, ...] = ()
    later: tuple[str, ...] = ()
    season: Study | None = None
    each_measure: bool = False

    def manifest(self, kind: Kind, **request: Any) -> Manifest:
        """The time limit and the machines are left out: more of either only carries the same work further."""
        options = {"gap": self.options.gap, "method": self.options.method, "solver": self.options.solver}
        if self.options.absolute_gap:
            request["absolute gap"] = float(self.options.absolute_gap)
        if self.season is not None:
            request["number of representative days"] = len(self.study.risk.days)
        if self.baseline is not None:
            request["baseline"] = asdict(self.baseline.figures)
        request = {"study": snapshot_of(self.season or self.study).fingerprint, **options, **request}
        return Manifest(
            format=FORMAT if kind == "backtest" else format_of(self.study), kind=kind, request=request
        )

    def store(self, place: Callable[[Path, str], PlanFiles]) -> RunStore:
        """`place` gives the files of a run in the output folder."""
        out, notify = self.out, self.monitor.on_notice
        return RunStore(self.study, lambda run: None if out is None else place(out, run), notify)

    @contextmanager
    def folder(
        self, manifest: Manifest, files: Iterable[str], runs: Sequence[str] = ()
    ) -> Iterator[OutputFolder | None]:
        """Hold the output folder, if there is one, to write those files and the plan folders of `runs`."""
        if self.out is None:
            yield None
            return
        paths = [self.out / name for name in (MANIFEST_FILE, STUDY_FILE, *files, *self.later)]
        run_files = RunFiles(paths, runs, self.study.inputs, self.given, bool(self.study.sites))
        with open_output(self.out, manifest, run_files, overwrite=self.overwrite) as output:
            if output.earlier is None:
                manifest.write(self.out)
            data = snapshot_of(self.study).data
            if not holds(self.out / STUDY_FILE, data):
                keep_if_edited(self.out / STUDY_FILE)
                write_bytes(self.out / STUDY_FILE, data)
            yield output

    @contextmanager
    def runner(self) -> Iterator[Runner]:
        if self.scheduler is None:
            with solver_warnings() as heard:
                yield LocalRunner(self.study, Memory(), heard)
            return
        try:
            from emberline.running.cluster import connect
        except ModuleNotFoundError as error:
            raise InputError("--scheduler needs Dask. Install Emberline with its `cluster` extra.") from error
        self.monitor.on_stage(f"Connecting to {self.scheduler}")
        with connect(self.scheduler, self.study, self.clock) as runner:
            yield runner
