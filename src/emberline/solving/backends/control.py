"""Stopping work that runs in other threads, and sharing it among the cores."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_BUSES_WORTH_THREADS = 1000  # With fewer buses, threads wait longer for Python's lock than they save.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Stopped(Exception):
    """Unwinds a solve whose time is up or that was interrupted."""


class Control:
    """`deadline` is on the `time.monotonic` clock, and may be moved while work runs."""

    def __init__(self, workers: int = 1, deadline: float = float("inf"), buses: int = 0) -> None:
        self.workers = workers
        self.deadline = deadline
        self.cancelled = threading.Event()
        self._buses, self._inside_map = buses, threading.local()

    def __reduce__(self) -> tuple[type, tuple[int, float, int]]:
        """Another process needs no deadline, as it is killed when the time is up."""
        return Control, (self.workers, float("inf"), self._buses)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def solver_threads(self) -> int:
        """Within `map`, the workers are taken already."""
        return 1 if getattr(self._inside_map, "flag", False) else self.workers

    def part(self, share: float, most: float = float("inf")) -> Control:
        """For work that may take this share of the time left, up to `most` seconds. Cancelling ends both."""
        part = Control()
        vars(part).update(vars(self))
        part.deadline = time.monotonic() + min(share * self.seconds_left, most)
        return part

    def should_stop(self) -> bool:
        return self.cancelled.is_set() or self.seconds_left <= 0

    def check(self) -> None:
        if self.should_stop():
            raise Stopped

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], *, heavy: bool = False
    ) -> list[Result]:
        """The results in order. Items share no state, so the number of workers cannot change them.

        `heavy` work is mostly in a solver, and so is worth threads even on a small grid.
        """
        todo = list(items)
        worth_threads = self.workers > 1 and len(todo) > 1 and (heavy or self._buses >= _BUSES_WORTH_THREADS)
        if not worth_threads or getattr(self._inside_map, "flag", False):
            return [work(item) for item in todo]

        def marked(item: Item) -> Result:
            self._inside_map.flag = True
            return work(item)

        with ThreadPoolExecutor(self.workers, thread_name_prefix="emberline") as pool:
            return list(pool.map(marked, todo))
