"""The DC power flow of the grid with some branches removed, and the sparse LU factors behind it."""

from __future__ import annotations

import atexit
import os
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache
from queue import SimpleQueue
from threading import Event, Thread

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from emberline.study.arrays import Floats, Ints, Mask
from emberline.study.grid import Grid

_SMALL_GRID_BUSES = 100
_THREADS: list[SimpleQueue[Callable[[], None]]] = []
_IDLE: list[SimpleQueue[Callable[[], None]]] = []
_ALIVE: weakref.WeakSet[Factors] = weakref.WeakSet()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_THREADS.clear)
    os.register_at_fork(after_in_child=_IDLE.clear)


class SingularNetworkError(ArithmeticError):
    """Negative reactances cancel positive ones exactly, so the flows are not determined."""


def islands(grid: Grid, joined: Mask) -> Ints:
    """Number each bus by the part of the grid that these branches join it to."""
    ends = grid.branches.from_bus[joined], grid.branches.to_bus[joined]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(grid.buses),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)


def regions(grid: Grid, island: Ints) -> Ints:
    """Number each bus by its island, where those that DC links join count as one."""
    ends = island[grid.links.from_bus], island[grid.links.to_bus]
    if not len(ends[0]):
        return island
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(island.max() + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][island], dtype=np.int64)


class Network:
    """One factorisation that turns injections into flows. Each island's reference takes up its imbalance."""

    def __init__(self, grid: Grid, on: Mask) -> None:
        branches, buses = grid.branches, len(grid.buses)
        self.grid = grid
        self.on = on & (branches.susceptance != 0)
        self.island = islands(grid, self.on)
        self._susceptance = np.where(self.on, branches.susceptance, 0.0)
        ends = np.column_stack([branches.from_bus, branches.to_bus])
        signs = np.outer(self.on, [1.0, -1.0])
        layout, shape = (ends.ravel(), np.arange(0, ends.size + 1, 2)), (len(branches), buses)
        self.incidence = sparse.csr_array((signs.ravel(), *layout), shape=shape)
        flow_per_angle = signs * self._susceptance[:, np.newaxis]
        self._flow_per_angle = sparse.csr_array((flow_per_angle.ravel(), *layout), shape=shape)
        # The best-connected bus is the reference, so that a line to a remote pocket responds to few buses.
        by_degree = np.argsort(-np.bincount(ends[self.on].ravel(), minlength=buses), kind="stable")
        references = by_degree[np.unique(self.island[by_degree], return_index=True)[1]]
        self._free = np.ones(buses)
        self._free[references] = 0.0
        row, column = ends[self.on][:, [0, 0, 1, 1]].ravel(), ends[self.on][:, [0, 1, 0, 1]].ravel()
        entry = np.outer(self._susceptance[self.on], [1, -1, -1, 1]).ravel()
        entry = entry * self._free[row] * self._free[column]
        admittance = sparse.csc_array(
            (np.r_[entry, np.ones(len(references))], (np.r_[row, references], np.r_[column, references])),
            shape=(buses, buses),
        )
        admittance.eliminate_zeros()
        try:
            self._factors = Factors(admittance)
        except RuntimeError as error:
            raise SingularNetworkError from error
        self._shift_flow = -self._susceptance * branches.shift
        self._shift_injection = np.bincount(ends.ravel(), (signs.T * self._shift_flow).T.ravel(), buses)

    def angles(self, injection: Floats) -> Floats:
        return self._solve((injection - self._shift_injection).T).T

    def flows(self, injection: Floats) -> Floats:
        """The injections may have a leading axis of periods."""
        return np.asarray((self._flow_per_angle @ self.angles(injection).T).T + self._shift_flow)

    def transfers(self, change: Floats) -> Floats:
        """The change in each flow for a change in the injections."""
        return np.asarray(self._flow_per_angle @ self._solve(change))

    def ptdf_rows(self, lines: Ints) -> Floats:
        """Lines x buses: the MW on each line for 1 MW injected at each bus.

        An open line gets what it would carry if it closed and no angle moved.
        """
        branches, column = self.grid.branches, np.arange(len(lines))
        ends = np.zeros((len(self.island), len(lines)), order="F")
        ends[branches.from_bus[lines], column] = branches.susceptance[lines]
        ends[branches.to_bus[lines], column] -= branches.susceptance[lines]
        return self._solve(ends).T

    def _solve(self, right: Floats) -> Floats:
        return self._factors.solve((right.T * self._free).T)


def network_without(grid: Grid, off: Mask) -> Network:
    """A search on a small grid meets the same topologies again and again, and they take little room."""
    on = grid.branches.in_service & ~off
    return _remembered(grid, on.tobytes()) if len(grid.buses) <= _SMALL_GRID_BUSES else Network(grid, on)


@lru_cache(256)
def _remembered(grid: Grid, on: bytes) -> Network:
    return Network(grid, np.frombuffer(on, dtype=bool))


class Factors:
    """LU factors of a symmetric matrix, which any thread may drop. A singular matrix raises RuntimeError.

    SciPy leaks a factorisation unless the thread that made it frees it, and a sweep's factors outlive their
    threads. So threads that never end make and free them all, one for each caller that is waiting.
    """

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
