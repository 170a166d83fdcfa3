"""The least shed that Ipopt finds in each period, with the AC equations in polar form.

Each subnetwork of a period is solved by itself, and the periods may be shared among several processes.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, replace
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from emberline.ac.subnetworks import OperatingPoint, Subnetwork, subnetworks_of, violations
from emberline.errors import InputError
from emberline.study import Floats, Ints, Mask, Study
from emberline.study.grid import AcData

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
    "tol": 1e-6,
    "constr_viol_tol": 1e-7,
    "compl_inf_tol": 1e-8,
    "bound_relax_factor": 0.0,
    "mumps_pivot_order": 0,  # minimum degree, which suits a grid and is repeatable
    "mumps_permuting_scaling": 0,
}
_ATTEMPTS: tuple[dict[str, Any], ...] = ({"mu_strategy": "adaptive"}, {"mu_strategy": "monotone"})
_REASONS = {"Infeasible_Problem_Detected": "no shed was found that keeps every limit"}
_NO_SHED_MW = 1e-5  # an interior point stops just short of serving all of a load
_WORTH_A_PROCESS = 10_000  # buses times periods: a few seconds' work, as a process takes one to start


class Unsolved(Exception):
    """No solution was found that meets the equations and limits. The message says why."""


def require_casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise InputError("The AC check needs CasADi. Install it with: pip install 'emberline[ac]'") from error
    return casadi


class Task(NamedTuple):
    """`off` has the positions of the branches that are switched off, and `sites` pairs of bus and MW."""

    period: int
    off: tuple[int, ...]
    sites: tuple[tuple[int, float], ...] = ()


class Outcome(NamedTuple):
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
    with watched, ProcessPoolExecutor(workers, context, _start_worker, (study, ac, watched)) as pool, held:
        solving = [pool.submit(_solve_in_worker, task) for task in tasks]
        while solving:
            yield solving.pop(0).result()


_worker_inputs: tuple[Study, AcData]


def _start_worker(study: Study, ac: AcData, watched: Connection) -> None:
    global _worker_inputs
    _worker_inputs = study, ac
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # this takes effect, as CasADi's OpenBLAS is not loaded yet
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_when_closed, args=[watched], daemon=True).start()


def _end_when_closed(watched: Connection) -> None:
    """Exit, even in mid-solve, once the parent closes its end of the pipe or dies."""
    wait([watched])
    os._exit(1)


def _solve_in_worker(task: Task) -> Outcome:
    return solve_period(*_worker_inputs, task)


def least_shed(network: Subnetwork) -> OperatingPoint:
    """A local optimum that has passed the check in `violations`."""
    program = _Program(network)
    for options in _ATTEMPTS:
        state, status = program.solve(options)
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            reason = _REASONS.get(status, f"the solve did not converge ({status})")
        elif broken := violations(network, state):
            reason = f"the solver's answer breaks {', '.join(broken)}"
        else:
            return state
    raise Unsolved(reason)


class _Program:
    """The AC optimal power flow that minimises the shed.

    Whole vectors are single nodes of CasADi's graph, so it takes no longer to build for a large grid.
    """

    def __init__(self, network: Subnetwork) -> None:
        self.ca, self.network = require_casadi(), network
        size = len(network.buses)
        angle = np.outer([-np.inf, np.inf], np.ones(size))
        angle[:, network.references] = 0
        # The variables are in the order of OperatingPoint's fields.
        ranges = [network.voltage, angle, network.real_supply, network.reactive_supply]
        ranges += [network.served, network.shunt_share, network.link_flow]
        self.offsets = np.cumsum([0, *(each.shape[1] for each in ranges)])
        self.limits = np.hstack(ranges)
        self.free = self.limits[0] < self.limits[1]
        self.fixed = np.where(self.free, 0.0, self.limits[0])
        x = self.ca.MX.sym("x", int(self.free.sum()))
        variables = self._incidence(np.flatnonzero(self.free), len(self.free)) @ x + self.fixed
        state = OperatingPoint(*self.ca.vertsplit(variables, self.offsets.tolist()))
        rows, self.row_limits = self._constraints(state)
        shed = self.ca.dot(self.ca.DM(network.load.real.clip(min=0) * network.base_mva), 1 - state.served)
        self.problem = {"x": x, "f": shed, "g": rows}

    def solve(self, options: dict[str, Any]) -> tuple[OperatingPoint, str]:
        settings = {"ipopt": _IPOPT | options, "print_time": False, "show_eval_warnings": False}
        solver = self.ca.nlpsol("ac", "ipopt", self.problem, settings | {"calc_lam_p": False})
        least, most = self.limits[:, self.free]
        lower, upper = self.row_limits
        found = solver(x0=self._start()[self.free], lbx=least, ubx=most, lbg=lower, ubg=upper)
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # as CasADi reports Ctrl-C
            raise KeyboardInterrupt
        values = self.fixed.copy()
        values[self.free] = found["x"].full().ravel()
        state = OperatingPoint(*np.split(values, self.offsets[1:-1]))
        fully_served = (1 - state.served) * np.abs(self.network.load) * self.network.base_mva < _NO_SHED_MW
        return replace(state, served=np.where(fully_served, 1.0, state.served)), status

    def _incidence(self, rows: Ints, size: int) -> Any:
        """The matrix that adds each entry of a vector to its row."""
        layout = self.ca.Sparsity(size, len(rows), list(range(len(rows) + 1)), rows.tolist())
        return self.ca.DM(layout, 1.0)

    def _constraints(self, state: Any) -> tuple[Any, Floats]:
        """The real and reactive balance of each bus, the ratings and the angle limits, with their bounds."""
        ca, network, size = self.ca, self.network, len(self.network.buses)
        at = [self._incidence(end, size) for end in network.ends]
        magnitude = [end.T @ state.magnitude for end in at]
        angle_difference = (at[0] - at[1]).T @ state.angle
        product = magnitude[0] * magnitude[1]
        cos, sin = product * ca.cos(angle_difference), product * ca.sin(angle_difference)

        series, ratio = 1 / network.impedance, network.ratio
        self_admittance = (series + network.charging[0]) / np.abs(ratio) ** 2, series + network.charging[1]
        mutual = -series / ratio.conj(), -series / ratio
        shunted = state.shunt_share * state.magnitude**2
        delivered = self._incidence(network.link_ends[1], size) - self._incidence(network.link_ends[0], size)
        real = state.real_supply - state.served * network.load.real - shunted * network.shunt.real
        real += delivered @ state.link_flow
        reactive = state.reactive_supply - state.served * network.load.imag + shunted * network.shunt.imag
        rated = np.isfinite(network.rating)
        loadings = []
        for k, sign in enumerate((1, -1)):
            square = magnitude[k] ** 2
            p = square * self_admittance[k].real + cos * mutual[k].real + sin * (sign * mutual[k].imag)
            q = -square * self_admittance[k].imag - cos * mutual[k].imag + sin * (sign * mutual[k].real)
            real, reactive = real - at[k] @ p, reactive - at[k] @ q
            loadings.append(self._select(p**2 + q**2, rated) / network.rating[rated])

        # A DC bus has no reactive balance, and a row of zeros would make the equations singular.
        wired = np.bincount(network.ends.ravel(), minlength=size) > 0
        balanced = wired | np.any([*network.reactive_supply, network.load.imag, network.shunt.imag], axis=0)
        limited = np.isfinite(network.angle[0]) | np.isfinite(network.angle[1])
        rows = [real, self._select(reactive, balanced), *loadings, self._select(angle_difference, limited)]
        ratings = np.array([np.full(rated.sum(), -np.inf), network.rating[rated]])
        limits = [np.zeros((2, size + balanced.sum())), ratings, ratings, network.angle[:, limited]]
        return ca.densify(ca.vertcat(*rows)), np.hstack(limits)

    def _select(self, vector: Any, chosen: Mask) -> Any:
        return self._incidence(np.flatnonzero(chosen), len(chosen)).T @ vector

    def _start(self) -> Floats:
        """Flat voltages, half the load, and the angles at which phase shifts drive the least current."""
        network, size = self.network, len(self.network.buses)
        lines = np.arange(len(network.ratio))
        signs = (np.repeat([1.0, -1.0], len(lines)), (network.ends.ravel(), np.tile(lines, 2)))
        incidence = sparse.csr_array(signs, shape=(size, len(lines)))
        weighted = incidence @ sparse.diags_array(1 / np.abs(network.impedance))
        grounded = sparse.diags_array(np.isin(np.arange(size), network.references).astype(float))
        angle = spsolve((weighted @ incidence.T + grounded).tocsc(), weighted @ np.angle(network.ratio))
        most = network.real_supply[1]
        supply = most * min(1.0, 0.5 * network.load.real.sum() / (most.sum() or 1.0))
        half = np.full(size, 0.5)
        no_flow = 0 * network.link_flow[0]
        start = OperatingPoint(np.ones(size), angle, supply, np.zeros(size), half, half, no_flow)
        return np.asarray(np.concatenate(astuple(start)).clip(*self.limits))
