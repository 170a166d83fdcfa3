"""The time limit of a whole command."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import TypeVar

from emberline.errors import NoPlanError

T = TypeVar("T")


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
