"""What runs on a Dask worker. It reads and writes no files."""

from __future__ import annotations

import threading
from dataclasses import asdict
from typing import Any

from distributed import Queue, WorkerPlugin, get_client, get_worker

from emberline.results.plan import Plan
from emberline.results.snapshot import restore
from emberline.running.jobs import Job, LocalRunner, Message
from emberline.running.solver_warnings import solver_warnings
from emberline.solving import Memory, Progress
from emberline.store.plan_json import plan_json
from emberline.store.series import series_of
from emberline.study import Study

Payload = dict[str, Any]


class StudyPlugin(WorkerPlugin):  # type: ignore[misc]
    """Brings the study to each worker once, including those that join later."""

    def __init__(self, snapshot: bytes) -> None:
        self._snapshot = snapshot

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._study: Study | None = None
        self.memories: list[Memory] = []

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
    try:
        memory = plugin.memories.pop()
    except IndexError:
        memory = Memory()
    with solver_warnings() as heard:
        runner = LocalRunner(study, memory, heard)
        runner.start(job)
        try:
            while True:
                # Dask cannot stop a running task. It only marks it, also when the client has died.
                task = worker.state.tasks.get(key)
                if cancelled := task is None or task.state == "cancelled":
                    runner.interrupt()
                news = runner.poll(0.25)
                if news and news[-1].is_last:
                    plugin.memories.append(memory)
                    return _pack(news[-1])
                for message in () if cancelled else news:
                    outbox.put(_pack(message))
        finally:
            runner.interrupt()


def _pack(message: Message) -> Payload:
    """A plan travels as its files, and so without its study."""
    news = message.news
    if isinstance(news, Plan):
        return {"name": message.name, "plan": plan_json(news), "series": series_of(news)}
    if isinstance(news, Progress):
        figures = {
            key: value.item() if hasattr(value, "item") else value for key, value in asdict(news).items()
        }
        return {"name": message.name, "progress": figures}
    raise news
