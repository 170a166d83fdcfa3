"""One solve as a job, and performing it in this process."""

from __future__ import annotations

import queue
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from emberline import solving
from emberline.model.investments import Decisions
from emberline.model.problem import Problem
from emberline.results.plan import Plan
from emberline.runs.reuse import with_warnings
from emberline.solving import Dispatcher, Memory, Options, Progress, solve_problem
from emberline.study import Study

WORKERS_DIED = "Each worker that tried this run died. Give the workers more memory or time."
_SOLVER_FOLDER = Path(solving.__file__).parent


@dataclass(frozen=True)
class Job:
    """A solve. `problem` holds the fields of its Problem but the study, which a worker has already.

    `study` is there only where the job is on other days than the executor's own study.
    `together` counts the jobs that share the executor with it, itself included.
    """

    name: str
    problem: Mapping[str, Any]
    options: Options
    starts: tuple[Decisions, ...]
    known_bound: float
    study: Study | None = None
    memory: Memory = field(default_factory=Memory)
    together: int = 1


@dataclass(frozen=True)
class Message:
    """News of a job. The last one holds its plan or its error, and its memory for the next job."""

    name: str
    news: Progress | Plan | Exception
    is_last: bool = False
    memory: Memory | None = None


class Executor(Protocol):
    def slots(self) -> int:
        """How many jobs can run at once."""

    def lane_of(self, problem: Problem) -> Hashable | None:
        """The runs of one lane go in turn, and learn only from each other. With None, any may go at once."""

    def start(self, job: Job) -> None: ...

    def poll(self) -> list[Message]:
        """The news since the last call, after a short wait if there is none."""

    def interrupt(self) -> None:
        """Ask every running job to end."""


def perform(
    job: Job,
    dispatcher: Dispatcher,
    warned: list[str],
    send: Callable[[Message], None],
    interrupt: threading.Event,
) -> None:
    """`warned` is the list that `solver_warnings` fills."""
    warned.clear()
    outcome: Plan | Exception
    try:
        plan = solve_problem(
            Problem(dispatcher.study, **job.problem),
            job.options,
            starts=job.starts,
            known_bound=job.known_bound,
            memory=job.memory,
            dispatcher=dispatcher,
            on_progress=lambda progress: send(Message(job.name, progress)),
            on_plan=lambda plan: send(Message(job.name, with_warnings(plan, warned))),
            interrupt=interrupt,
        )
        outcome = with_warnings(plan, warned)
    except Exception as error:
        outcome = error
    send(Message(job.name, outcome, is_last=True, memory=job.memory))


class ThreadSlot:
    """One job at a time, in a thread, which leaves the caller free to save plans and to take Ctrl-C."""

    def __init__(self, dispatcher: Dispatcher, warned: list[str], send: Callable[[Message], None]) -> None:
        self._study, self._dispatcher, self._warned, self._send = dispatcher.study, dispatcher, warned, send
        self._interrupt = threading.Event()

    def start(self, job: Job) -> None:
        if (study := job.study or self._study) is not self._dispatcher.study:
            self._dispatcher = Dispatcher(study)
        self._interrupt = threading.Event()
        arguments = job, self._dispatcher, self._warned, self._send, self._interrupt
        threading.Thread(target=perform, args=arguments, daemon=True).start()

    def interrupt(self) -> None:
        self._interrupt.set()


def gathered(messages: queue.SimpleQueue[Message], seconds: float) -> list[Message]:
    """The news of that long or until a job ends, less what later news has made stale.

    So a quick solve's plan is saved once, and not each time that it improves.
    """
    latest: dict[tuple[str, type], Message] = {}
    until, has_ended = time.monotonic() + seconds, False
    with suppress(queue.Empty):
        while not has_ended:
            message = messages.get(timeout=max(until - time.monotonic(), 0))
            latest[message.name, type(message.news)] = message
            has_ended = message.is_last
    return sorted(latest.values(), key=lambda message: message.is_last)


@contextmanager
def solver_warnings() -> Iterator[list[str]]:
    """A list that gains the text of each of the solver's warnings, so that they can go with the plan.

    Other warnings are shown as usual. Python's handler is global, so open this in a thread that outlives the
    solves.
    """
    warned: list[str] = []
    show = warnings.showwarning

    def listen(message: Warning | str, category: type[Warning], filename: str, *rest: Any) -> None:
        if category is RuntimeWarning and Path(filename).is_relative_to(_SOLVER_FOLDER):
            warned.append(str(message))
        else:
            show(message, category, filename, *rest)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=RuntimeWarning, module=solving.__name__)
        warnings.showwarning = listen  # type: ignore[assignment]
        yield warned
