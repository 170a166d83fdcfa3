"""Sparse LU factors that any thread may drop.

SciPy leaks a factorisation unless the thread that made it frees it, and a sweep's factors outlive their
threads. So threads that never end make and free them all, one for each caller that is waiting.
"""

from __future__ import annotations

import atexit
import os
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from threading import Event, Thread

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from emberline.study.arrays import Floats

_THREADS: list[SimpleQueue[Callable[[], None]]] = []
_IDLE: list[SimpleQueue[Callable[[], None]]] = []
_ALIVE: weakref.WeakSet[Factors] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_THREADS.clear)
    os.register_at_fork(after_in_child=_IDLE.clear)


class Factors:
    """Of a symmetric matrix. A singular one raises RuntimeError."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        held: list[SuperLU] = []
        done: Future[None] = Future()

        def make() -> None:
            try:
                held.append(_factorised(matrix))
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)

        jobs, self._held = _idle_thread(), held
        jobs.put(make)
        self.free = weakref.finalize(self, jobs.put, held.clear)
        _ALIVE.add(self)
        try:
            done.result()
        finally:
            _IDLE.append(jobs)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(self._held[0].solve(right))


@atexit.register
def _free_all() -> None:
    """A factorisation that outlasts its thread makes SciPy raise, and Python then exits with status 120."""
    for factors in list(_ALIVE):
        factors.free()
    for jobs in _THREADS:
        freed = Event()
        jobs.put(freed.set)
        freed.wait()


def _factorised(matrix: sparse.csc_array) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1, options=options)


def _idle_thread() -> SimpleQueue[Callable[[], None]]:
    try:
        return _IDLE.pop()
    except IndexError:
        jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()

    def serve() -> None:
        while True:
            jobs.get()()

    Thread(target=serve, name="emberline-factors", daemon=True).start()
    _THREADS.append(jobs)
    return jobs
