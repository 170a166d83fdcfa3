"""The AC shed of whole periods, in this process or in several."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

import numpy as np

from emberline.ac.least_shed import Unsolved, least_shed
from emberline.ac.subnetworks import subnetworks_of
from emberline.study import Floats, Study
from emberline.study.grid import AcData

_WORTH_A_PROCESS = 10_000  # buses times periods: a few seconds' work, as a process takes one to start


class Task(NamedTuple):
    """`off` has the positions of the branches that are switched off, and `sites` pairs of bus and MW."""

    period: int
    off: tuple[int, ...]
    sites: tuple[tuple[int, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Outcome:
    """Each bus's MW of shed. It is NaN throughout any island that failed, and `reason` says why."""

    shed: Floats
    reason: str


def solve_period(study: Study, ac: AcData, task: Task) -> Outcome:
    on = study.grid.branches.in_service.copy()
    on[list(task.off)] = False
    sites = np.zeros(len(study.grid.buses))
    for at, mw in task.sites:
        sites[at] = mw
    shed, reasons = study.load.mw.at(np.array([task.period]))[0].clip(min=0), []
    for network in subnetworks_of(study, ac, task.period, on, sites):
        try:
            shed[network.buses] *= 1 - least_shed(network).served
        except Unsolved as error:
            bus, demand = study.grid.buses.id[network.buses[network.references[0]]], shed[network.buses].sum()
            reasons.append(f"in the island of bus {bus}, with {demand:,.1f} MW of load, {error}")
            shed[network.buses] = np.nan
    return Outcome(shed, "; ".join(reasons))


def solve_periods(study: Study, ac: AcData, tasks: Sequence[Task], workers: int) -> Generator[Outcome]:
    """The outcomes in order. No solve is warm-started, so the figures do not depend on `workers`."""
    workers = min(workers, len(tasks), len(tasks) * len(study.grid.buses) // _WORTH_A_PROCESS)
    if workers < 2:
        yield from (solve_period(study, ac, task) for task in tasks)
        return
    # Processes, since Ipopt's linear solver lets only one thread in at a time.
    context = multiprocessing.get_context("spawn")
    watched, held = context.Pipe(duplex=False)
    with watched, ProcessPoolExecutor(workers, context, _begin_work, (study, ac, watched)) as pool, held:
        solving = [pool.submit(_work, task) for task in tasks]
        while solving:
            yield solving.pop(0).result()


_given: tuple[Study, AcData]


def _begin_work(study: Study, ac: AcData, watched: Connection) -> None:
    global _given
    _given = study, ac
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # this takes effect, as CasADi's OpenBLAS is not loaded yet
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_when_closed, args=[watched], daemon=True).start()


def _end_when_closed(watched: Connection) -> None:
    """Exit, even in mid-solve, once the parent closes its end of the pipe or dies."""
    wait([watched])
    os._exit(1)


def _work(task: Task) -> Outcome:
    return solve_period(*_given, task)
