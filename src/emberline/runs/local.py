"""Performing jobs on this machine: one in this process, and others beside it in processes of their own."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace
from queue import SimpleQueue

from emberline.errors import NoPlanError
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.runs.jobs import WORKERS_DIED, Job, Message, ThreadSlot, gathered, solver_warnings
from emberline.solving import Dispatcher, is_small
from emberline.solving.backends.control import cores
from emberline.study import Study
from emberline.worker import POLL_SECONDS, Channel, Worker, WorkerLost


class LocalExecutor:
    """On a large study each budget is a lane, however many workers there are, so they change no plan."""

    def __init__(self, study: Study, workers: int | None, warned: list[str]) -> None:
        self._study, self._workers = study, workers or cores()
        self._messages: SimpleQueue[Message] = SimpleQueue()
        self._processes = [_ProcessSlot(study, self._messages.put) for _ in range(self.slots() - 1)]
        here = ThreadSlot(Dispatcher(study), warned, self._messages.put)
        self._slots: list[ThreadSlot | _ProcessSlot] = [here, *self._processes]
        self._busy: dict[str, ThreadSlot | _ProcessSlot] = {}

    def slots(self) -> int:
        return 1 if is_small(self._study) else self._workers

    def lane_of(self, problem: Problem) -> float | None:
        return None if is_small(self._study) else problem.budget

    def start(self, job: Job) -> None:
        # A job that would not stop keeps its thread, but no longer its slot.
        self._busy = self._busy if job.together > 1 else {}
        slot = next((each for each in self._slots if each not in self._busy.values()), self._slots[0])
        self._busy[job.name] = slot
        slot.start(replace(job, options=replace(job.options, workers=self._workers // job.together)))

    def poll(self) -> list[Message]:
        messages = gathered(self._messages, POLL_SECONDS)
        for message in messages:
            if message.is_last:
                self._busy.pop(message.name, None)
        return messages

    def interrupt(self) -> None:
        for slot in self._slots:
            slot.interrupt()

    def close(self) -> None:
        for slot in self._processes:
            slot.close()


class _ProcessSlot:
    """Its process starts with its first job. If that dies, the job starts once more in another."""

    def __init__(self, study: Study, send: Callable[[Message], None]) -> None:
        self._study, self._send = study, send
        self._worker: Worker | None = None
        self._lock, self._is_closed, self._is_stopped = threading.Lock(), False, False

    def start(self, job: Job) -> None:
        self._is_stopped = False
        threading.Thread(target=self._see_through, args=(job, self._sent(job)), daemon=True).start()

    def interrupt(self) -> None:
        self._is_stopped = True
        if worker := self._worker:
            worker.send(None)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._worker:
                self._worker.close()

    def _sent(self, job: Job) -> Worker:
        self._worker = self._worker or Worker(_serve, self._study)
        self._worker.send(job)
        return self._worker

    def _see_through(self, job: Job, worker: Worker) -> None:
        problem = Problem(job.study or self._study, **job.problem)
        for may_retry in (True, False):
            with suppress(WorkerLost):
                while True:
                    for message in worker.received(wait=True):
                        if isinstance(message.news, dict):
                            message = replace(message, news=Plan(problem, **message.news))
                        self._send(message)
                        if message.is_last:
                            return
            with self._lock:
                worker.close()
                self._worker = None
                if not may_retry or self._is_closed or self._is_stopped:
                    break
                worker = self._sent(job)
        self._send(Message(job.name, NoPlanError(WORKERS_DIED), is_last=True))


def _serve(channel: Channel, study: Study) -> None:
    """Perform each job that comes, or stop it on None. A plan goes back without its problem and study."""

    def send(message: Message) -> None:
        if isinstance(plan := message.news, Plan):
            parts = {part.name: getattr(plan, part.name) for part in fields(plan) if part.name != "problem"}
            message = replace(message, news=parts)  # type: ignore[arg-type]
        channel.send(message)

    with solver_warnings() as warned:
        slot = ThreadSlot(Dispatcher(study), warned, send)
        while True:
            for job in channel.received(wait=True):
                if job is None:
                    slot.interrupt()
                else:
                    slot.start(job)
