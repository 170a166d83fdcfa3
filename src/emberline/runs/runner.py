"""The one runner: it holds the output folder, resumes it, shares the time and saves every better plan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from functools import partial
from itertools import filterfalse
from typing import Any

from emberline.errors import InputError
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.results.runs import RESULT_FILES, Entry, Kind, Results
from emberline.runs import baseline
from emberline.runs.auxiliary import Auxiliary
from emberline.runs.batch import Batch, Invocation
from emberline.runs.jobs import Executor, solver_warnings
from emberline.runs.ledger import Ledger
from emberline.runs.local import LocalExecutor
from emberline.storage import holds, keep_if_edited, write_bytes
from emberline.store.files import file_names
from emberline.store.formats import FIRST_FORMATS, MANIFEST_FILE, STUDY_FILE, Manifest, format_of
from emberline.store.output import OutputFolder, RunFiles, open_output
from emberline.store.snapshot import snapshot_of


class Question(ABC):
    """A question poses problems, and says what their plans amount to. The runner does the rest.

    `problems` has one for each plan that the question is to give, under the name of its run. `request` holds
    what else the results depend on, since a folder is resumed only for an equal one. A run has a folder of
    its own, unless `prefixes` gives it a prefix for files in the output folder itself.
    """

    def __init__(
        self, invocation: Invocation, kind: Kind, problems: dict[str, Problem], request: Mapping[str, Any]
    ) -> None:
        self.invocation, self.kind, self.problems, self.request = invocation, kind, problems, request
        self.prefixes: dict[str, str] = {}
        self.entries = {name: Entry.of(name, problem) for name, problem in problems.items()}

    @abstractmethod
    def pose(self, runner: Runner) -> None:
        """Give the runner the problems, in as many rounds as they need."""

    @abstractmethod
    def results(self, ledger: Ledger) -> Results | None:
        """The results so far, or None if there is nothing to save yet."""

    def resume(self, ledger: Ledger, earlier: Iterable[Entry]) -> None:
        """Take up the plans in the folder. `earlier` lists the runs of the command that left them."""
        ledger.load(self.prefixes)

    def plans(self, ledger: Ledger) -> dict[str, Plan]:
        """The plans that answer the question, by the names of their folders."""
        return {name: ledger.plans[name] for name in self.entries if name in ledger.plans}

    def listed(self, ledger: Ledger, results: Results) -> Iterable[Entry]:
        """The runs that run.json lists."""
        return ledger.as_they_stand(self.entries)

    def copies(self, results: Results) -> dict[str, Plan | None]:
        """The plans to save under other names than their runs', with None for a folder to be emptied."""
        return {}

    def is_worth_keeping(self, ledger: Ledger) -> bool:
        """Whether there is a result yet, in favour of which earlier ones may be overwritten."""
        return bool(ledger.plans)


def answer(question: Question) -> Results:
    """A fault in one solve does not hold up the others, and is raised once they have ended."""
    invocation = question.invocation
    baseline.check_baseline_is_used(invocation, question.problems.values())
    manifest, auxiliary = _manifest(question), Auxiliary(invocation, question.problems)
    ledger = Ledger(invocation.study, invocation.out, question.prefixes, invocation.monitor.on_notice)
    with _output_folder(question, manifest, auxiliary) as output:
        earlier = (output and output.earlier) or manifest
        question.resume(ledger, earlier.runs)
        auxiliary.resume(ledger, earlier.further)
        if output is not None:
            ledger.on_change = partial(_publish, question, ledger, auxiliary, manifest, output)
            ledger.on_change()
        with _executor(invocation) as executor:
            batch = Batch(invocation, ledger, executor)
            try:
                question.pose(Runner(batch, auxiliary))
                auxiliary.top_up(batch)
                auxiliary.evaluate_every_day(batch, question.plans(ledger))
                ledger.link()
            finally:
                executor.interrupt()
        ledger.close()
        if batch.faults:
            raise batch.faults[0]
    results = question.results(ledger)
    assert results is not None
    return replace(results, further_missing=ledger.missing(auxiliary.entries))


class Runner:
    """What a question may ask for. Each `share` is a part of the time that is left for its own runs."""

    def __init__(self, batch: Batch, auxiliary: Auxiliary) -> None:
        self.batch, self.ledger, self.auxiliary = batch, batch.ledger, auxiliary
        self._clock, self._share = batch.invocation.clock, auxiliary.own_share

    def run(self, problems: Mapping[str, Problem], share: float = 1.0, *, explain: bool = True) -> None:
        options = self.batch.invocation.options
        options = replace(options, explain=explain and options.explain)
        self.batch.run(problems, share=share * self._share, clock=self._clock, options=options)

    def fix_deadline(self) -> None:
        """For a question that cannot tell how many rounds it will pose: its share ends at a set time."""
        self._clock, self._share = self._clock.part(self._share), 1.0

    def leave_time_for_baseline(self) -> None:
        if self._clock.remaining > 50:
            self._clock = self._clock.shifted(-min(0.1 * self._clock.remaining, 20.0))

    def solve_baseline(self, share: float, *, explain: bool = True) -> None:
        baseline.solve_baseline(self.batch, share * self.auxiliary.own_share, explain=explain)

    def solve_needed_baseline(self, problem: Problem, share: float) -> bool:
        """Solve the baseline if the problem cannot be posed without it, and say whether that was so."""
        is_needed = problem.needs_baseline and self.batch.invocation.baseline is None
        if is_needed:
            self.solve_baseline(share)
            self.batch.require(baseline.BASELINE_RUN, baseline.NEEDED_FOR_RELIEF)
        return is_needed

    def measured(self, problems: Mapping[str, Problem]) -> dict[str, Problem]:
        """The problems with the baseline's figures, less those that need them where there are none."""
        needy = {name: problem for name, problem in problems.items() if problem.needs_baseline}
        figures = baseline.relief_baseline(self.batch) if needy else None
        if figures or not needy:
            return {name: baseline.measured_against(problem, figures) for name, problem in problems.items()}
        for name, problem in needy.items():
            if failure := self.ledger.failures.get(baseline.BASELINE_RUN):
                self.batch.fail(name, problem, "no_plan", failure.reason + baseline.NEEDED_FOR_RELIEF)
        return {name: problem for name, problem in problems.items() if name not in needy}


def _manifest(question: Question) -> Manifest:
    """The time limit and the machines are left out: more of either only carries the same work further."""
    invocation, options = question.invocation, question.invocation.options
    request: dict[str, Any] = {"study": snapshot_of(invocation.season or invocation.study).fingerprint}
    request |= {"gap": options.gap, "method": options.method, "solver": options.solver, **question.request}
    if options.absolute_gap:
        request["absolute gap"] = float(options.absolute_gap)
    if invocation.season is not None:
        request["number of representative days"] = len(invocation.study.risk.days)
    if invocation.baseline is not None:
        request["baseline"] = asdict(invocation.baseline.figures)
    oldest = max(FIRST_FORMATS.get(question.kind, 1), *map(format_of, question.problems.values()))
    return Manifest(format=oldest, kind=question.kind, request=request)


@contextmanager
def _output_folder(
    question: Question, manifest: Manifest, auxiliary: Auxiliary
) -> Iterator[OutputFolder | None]:
    invocation, study, out = question.invocation, question.invocation.study, question.invocation.out
    if out is None:
        yield None
        return
    tables = RESULT_FILES.get(question.kind, ())
    names = [MANIFEST_FILE, STUDY_FILE, *tables, *file_names(study, *question.prefixes.values())]
    paths = [out / name for name in (*names, *invocation.later)]
    folders = [name for name in (*question.problems, *auxiliary.entries) if name not in question.prefixes]
    run_files = RunFiles(paths, folders, study.inputs, invocation.given, bool(study.sites))
    with open_output(out, manifest, run_files, overwrite=invocation.overwrite) as output:
        if output.earlier is None:
            manifest.write(out)
        if not holds(out / STUDY_FILE, data := snapshot_of(study).data):
            keep_if_edited(out / STUDY_FILE)
            write_bytes(out / STUDY_FILE, data)
        yield output


def _publish(
    question: Question, ledger: Ledger, auxiliary: Auxiliary, manifest: Manifest, output: OutputFolder
) -> None:
    """Bring the folder up to date, in such an order that run.json never lists a plan that is not there."""
    if (results := question.results(ledger)) is None:
        return
    copies = question.copies(results)
    for name in filter(copies.get, copies):
        ledger.write(name, copies[name])
    if question.is_worth_keeping(ledger):
        output.keep()
    runs, further = tuple(question.listed(ledger, results)), ledger.as_they_stand(auxiliary.entries)
    if runs or further:
        ledger.save_runs(manifest.model_copy(update={"runs": runs, "further": further}), results)
    for name in filterfalse(copies.get, copies):
        ledger.write(name, None)


@contextmanager
def _executor(invocation: Invocation) -> Iterator[Executor]:
    if invocation.scheduler is None:
        workers = invocation.options.workers
        with solver_warnings() as warned, closing(LocalExecutor(invocation.study, workers, warned)) as local:
            yield local
        return
    try:
        from emberline.runs.cluster import connect
    except ModuleNotFoundError as error:
        raise InputError("--scheduler needs Dask. Install Emberline with its `cluster` extra.") from error
    invocation.monitor.on_stage(f"Connecting to {invocation.scheduler}")
    with connect(invocation.scheduler, invocation.study, invocation.clock) as executor:
        yield executor
