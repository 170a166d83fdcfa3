"""Performing jobs on a Dask cluster. Only this machine writes results: a worker touches no files."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from importlib.metadata import version
from queue import SimpleQueue
from typing import Any

import numpy as np
from distributed import Client, KilledWorker, Queue, WorkerPlugin, get_client, get_worker

from emberline.errors import InputError, NoPlanError
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.runs.jobs import WORKERS_DIED, Job, Message, ThreadSlot, gathered, solver_warnings
from emberline.runs.monitor import Clock
from emberline.solving import Dispatcher, Memory, Progress
from emberline.store.formats import parse_json
from emberline.store.plan_json import parse_plan, plan_json
from emberline.store.series import parse_series, series_of
from emberline.store.snapshot import restore, snapshot_of
from emberline.study import Study

_CONNECT_SECONDS = 10
_SILENCE_SECONDS = 30
Payload = dict[str, Any]


class ClusterExecutor:
    """One job at a time on each worker, with all of that worker's threads.

    When a worker dies, Dask starts its job again on another.
    """

    def __init__(self, address: str, study: Study) -> None:
        self._address, self._study = address, study
        self._channel = f"emberline-{uuid.uuid4().hex}"
        self._futures: dict[str, Any] = {}
        self._threads: dict[str, int] = {}
        self._placed: dict[str, str] = {}
        self._studies: dict[str, Study] = {}
        self._cancelled: list[Message] = []
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: there is no Dask scheduler at {address} ({error}). "
                "Give the address that `dask scheduler` prints, or leave the option out to run here."
            ) from error
        self._inbox = Queue(self._channel, client=self._client)
        try:
            self._client.register_plugin(StudyPlugin(snapshot_of(study).data), name=self._channel)
        except Exception as error:
            self.close()
            raise InputError(
                f"--scheduler: the cluster at {address} could not take the study ({error}). "
                f"Install Emberline {version('emberline')} for the scheduler and every worker."
            ) from error

    def slots(self) -> int:
        return len(self._threads)

    def lane_of(self, problem: Problem) -> None:
        """Any run may go beside any other, as a cluster may have more workers than there are budgets."""

    def start(self, job: Job) -> None:
        busy = {self._placed[name] for name in self._futures}
        worker = min(self._threads, key=lambda address: address in busy)
        job = replace(job, options=replace(job.options, workers=job.options.workers or self._threads[worker]))
        self._placed[job.name], self._studies[job.name] = worker, job.study or self._study
        parts = self._channel, replace(job, study=None), job.study and snapshot_of(job.study).data
        self._futures[job.name] = self._client.submit(
            solve_on_worker, *parts, pure=False, workers=[worker], allow_other_workers=True
        )

    def poll(self) -> list[Message]:
        try:
            return self._collect()
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise InputError(
                f"--scheduler: the connection to {self._address} was lost. The plans so far are saved. "
                "Start the scheduler and run the same command again."
            ) from error

    def interrupt(self) -> None:
        """Each better plan is here already, so there is nothing to wait for."""
        with suppress(Exception):
            self._client.cancel(list(self._futures.values()))
        stopped = NoPlanError("The run was stopped.")
        self._cancelled += [Message(name, stopped, is_last=True) for name in self._futures]
        self._futures.clear()

    def close(self) -> None:
        for step in (lambda: self._client.unregister_worker_plugin(self._channel), self._inbox.close):
            with suppress(Exception):
                step()
        with suppress(Exception):
            self._client.close(timeout=1)

    def look_for_workers(self) -> None:
        self._threads = self._client.nthreads(callback_timeout=_SILENCE_SECONDS)

    def _collect(self) -> list[Message]:
        self.look_for_workers()
        ended = [name for name, future in self._futures.items() if future.done()]
        messages = [self._unpack(payload) for payload in self._inbox.get(batch=True)]
        messages += [self._outcome(name) for name in ended] + self._cancelled
        self._cancelled = []
        if not ended:
            time.sleep(0.1)
        return messages

    def _outcome(self, name: str) -> Message:
        future = self._futures.pop(name)
        if future.status != "error":
            return replace(self._unpack(future.result()), is_last=True)
        error = future.exception()
        if isinstance(error, KilledWorker):
            error = NoPlanError(WORKERS_DIED)
        return Message(name, error, is_last=True)

    def _unpack(self, payload: Payload) -> Message:
        name = payload["name"]
        if "progress" in payload:
            return Message(name, Progress(**payload["progress"]))
        source, study = f"A worker's plan for {name}", self._studies[name]
        tables = {file: parse_series(file, data, study, source) for file, data in payload["series"].items()}
        return Message(name, parse_plan(parse_json(payload["plan"], source), tables, study, source))


@contextmanager
def connect(address: str, study: Study, clock: Clock) -> Iterator[ClusterExecutor]:
    too_late = f"The time ran out while connecting to {address}. Is the scheduler running?"
    executor = clock.wait_for(lambda: ClusterExecutor(address, study), too_late)
    try:
        executor.look_for_workers()
        yield executor
    finally:  # a worker that has silently gone must not hold up the end
        with suppress(NoPlanError):
            Clock(time.monotonic() + 1.5, threading.Event()).wait_for(executor.close)


class StudyPlugin(WorkerPlugin):  # type: ignore[misc]
    """Brings the study to each worker once, including those that join later."""

    def __init__(self, snapshot: bytes) -> None:
        self._snapshot = snapshot

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._study: Study | None = None
        self.idle: list[tuple[Dispatcher, Memory]] = []  # What finished jobs leave for the next ones.

    def study(self) -> Study:
        with self._lock:
            self._study = self._study or restore(self._snapshot, "The study sent to this worker")
            return self._study


def solve_on_worker(channel: str, job: Job, other_days: bytes | None = None) -> Payload:
    """Solve, sending progress and better plans to the queue `channel`, until the task is cancelled.

    `other_days` is the snapshot of the job's study, where that is not the one that every worker holds.
    """
    worker = get_worker()
    plugin, key = worker.plugins[channel], worker.get_current_task()
    outbox = Queue(channel, client=get_client())
    study = restore(other_days, "The study of this run") if other_days else plugin.study()
    dispatcher, memory, messages = Dispatcher(study), Memory(), SimpleQueue[Message]()
    if not other_days:
        with suppress(IndexError):
            dispatcher, memory = plugin.idle.pop()
    with solver_warnings() as warned:
        executor = ThreadSlot(dispatcher, warned, messages.put)
        executor.start(replace(job, memory=memory))
        try:
            while True:
                # Dask cannot stop a running task. It only marks it, also when the client has died.
                task = worker.state.tasks.get(key)
                if cancelled := task is None or task.state == "cancelled":
                    executor.interrupt()
                news = gathered(messages, 0.25)
                if news and news[-1].is_last:
                    plugin.idle += [] if other_days else [(dispatcher, memory)]
                    return _pack(news[-1])
                for message in () if cancelled else news:
                    outbox.put(_pack(message))
        finally:
            executor.interrupt()


def _pack(message: Message) -> Payload:
    """A plan travels as its files, and so without its study."""
    news = message.news
    if isinstance(news, Plan):
        return {"name": message.name, "plan": plan_json(news), "series": series_of(news)}
    if isinstance(news, Progress):
        figures = {key: np.asarray(value).item() for key, value in asdict(news).items()}
        return {"name": message.name, "progress": figures}
    raise news
