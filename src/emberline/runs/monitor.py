"""How a caller follows a run and stops it, and the clock of its time limit."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

from emberline.errors import NoPlanError

if TYPE_CHECKING:
    from emberline.results.plan import Plan
    from emberline.solving import Progress
    from emberline.study import Study


T = TypeVar("T")


class Monitor:
    """Override any of the `on_` methods; each is called in the thread that started the run.

    Set `stop`, from any thread, to end the run with the best plans so far. Ctrl-C sets it too.
    """

    @cached_property
    def stop(self) -> threading.Event:
        return threading.Event()

    def seconds_used(self) -> float:
        """The time before the call that counts against its limit, such as a program's start-up."""
        return 0.0

    def on_study(self, study: Study) -> None:
        """The study is loaded."""

    def on_stage(self, text: str) -> None:
        """Work other than a solve begins."""

    def on_notice(self, text: str) -> None:
        """Something that the user should know."""
        logging.getLogger("emberline").warning(text)

    def on_runs(self, count: int) -> None:
        """This many runs are expected in all."""

    def on_progress(self, run: str, progress: Progress) -> None:
        """A solve has a better plan or bound, or time has passed."""

    def on_result(self, run: str, plan: Plan | None, status: str) -> None:
        """A run has ended. `status` is its plan's, or `reused`, `infeasible` or `no_plan`."""


@dataclass(frozen=True)
class Clock:
    """`deadline` is a reading of `time.monotonic`, and infinite where there is no limit."""

    deadline: float
    stop: threading.Event

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def is_limited(self) -> bool:
        return math.isfinite(self.deadline)

    @property
    def is_over(self) -> bool:
        return self.stop.is_set() or self.remaining <= 0

    def shifted(self, seconds: float) -> Clock:
        return replace(self, deadline=self.deadline + seconds)

    def part(self, fraction: float) -> Clock:
        """A clock that runs out after this fraction of the time that is left."""
        return replace(self, deadline=time.monotonic() + fraction * self.remaining)

    def at_most(self, seconds: float) -> Clock:
        return replace(self, deadline=min(self.deadline, time.monotonic() + seconds))

    def wait_for(self, work: Callable[[], T], too_late: str = "") -> T:
        """The result of `work`. A stop raises KeyboardInterrupt, and the deadline NoPlanError(too_late).

        Readers and plotting cannot be cancelled, so the work is left to end in its own thread.
        """
        outcome: Future[T] = Future()

        def attempt() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=attempt, daemon=True).start()
        while not wait([outcome], timeout=0.1).done:
            if self.is_over:
                raise KeyboardInterrupt if self.stop.is_set() else NoPlanError(too_late)
        return outcome.result()
