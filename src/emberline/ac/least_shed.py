"""The least shed of one circuit that Ipopt finds, with the AC equations in polar form."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from emberline.ac.circuits import Circuit, State
from emberline.ac.confirm import faults
from emberline.errors import InputError
from emberline.study import Floats, Ints, Mask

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


class Unsolved(Exception):
    """No confirmed answer was found. The message says why."""


def require_casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise InputError("The AC check needs CasADi. Install it with: pip install 'emberline[ac]'") from error
    return casadi


def least_shed(circuit: Circuit) -> State:
    """A local optimum that `faults` has confirmed."""
    program = _Program(circuit)
    for options in _ATTEMPTS:
        state, status = program.solve(options)
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            reason = _REASONS.get(status, f"the solve did not converge ({status})")
        elif broken := faults(circuit, state):
            reason = f"the solver's answer breaks {', '.join(broken)}"
        else:
            return state
    raise Unsolved(reason)


class _Program:
    """Whole vectors are single nodes of CasADi's graph, so it takes no longer to build for a large grid."""

    def __init__(self, circuit: Circuit) -> None:
        self.ca, self.circuit = require_casadi(), circuit
        size = len(circuit.buses)
        angle = np.outer([-np.inf, np.inf], np.ones(size))
        angle[:, circuit.references] = 0
        ranges = [circuit.voltage, angle, circuit.real_supply, circuit.reactive_supply]
        ranges += [circuit.served, circuit.shunt_share, circuit.link_flow]  # in the order of State's fields
        self.edges = np.cumsum([0, *(each.shape[1] for each in ranges)])
        self.limits = np.hstack(ranges)
        self.free = self.limits[0] < self.limits[1]
        self.fixed = np.where(self.free, 0.0, self.limits[0])
        x = self.ca.MX.sym("x", int(self.free.sum()))
        whole = self._gather(np.flatnonzero(self.free), len(self.free)) @ x + self.fixed
        state = State(*self.ca.vertsplit(whole, self.edges.tolist()))
        rows, self.row_limits = self._rows(state)
        shed = self.ca.dot(self.ca.DM(circuit.load.real.clip(min=0) * circuit.base_mva), 1 - state.served)
        self.problem = {"x": x, "f": shed, "g": rows}

    def solve(self, options: dict[str, Any]) -> tuple[State, str]:
        settings = {"ipopt": _IPOPT | options, "print_time": False, "show_eval_warnings": False}
        solver = self.ca.nlpsol("ac", "ipopt", self.problem, settings | {"calc_lam_p": False})
        least, most = self.limits[:, self.free]
        found = solver(
            x0=self._start()[self.free], lbx=least, ubx=most, lbg=self.row_limits[0], ubg=self.row_limits[1]
        )
        status = solver.stats()["return_status"]
        if status == "NonIpopt_Exception_Thrown":  # as CasADi reports Ctrl-C
            raise KeyboardInterrupt
        values = self.fixed.copy()
        values[self.free] = found["x"].full().ravel()
        state = State(*np.split(values, self.edges[1:-1]))
        is_whole = (1 - state.served) * np.abs(self.circuit.load) * self.circuit.base_mva < _NO_SHED_MW
        return replace(state, served=np.where(is_whole, 1.0, state.served)), status

    def _gather(self, rows: Ints, size: int) -> Any:
        """The matrix that adds each entry of a vector to its row."""
        layout = self.ca.Sparsity(size, len(rows), list(range(len(rows) + 1)), rows.tolist())
        return self.ca.DM(layout, 1.0)

    def _rows(self, state: Any) -> tuple[Any, Floats]:
        ca, circuit, size = self.ca, self.circuit, len(self.circuit.buses)
        at = [self._gather(end, size) for end in circuit.ends]
        magnitude = [end.T @ state.magnitude for end in at]
        across = (at[0] - at[1]).T @ state.angle
        product = magnitude[0] * magnitude[1]
        cos, sin = product * ca.cos(across), product * ca.sin(across)

        series, ratio = 1 / circuit.impedance, circuit.ratio
        own = (series + circuit.charging[0]) / np.abs(ratio) ** 2, series + circuit.charging[1]
        mutual = -series / ratio.conj(), -series / ratio
        shunted = state.shunt_share * state.magnitude**2
        delivered = self._gather(circuit.link_ends[1], size) - self._gather(circuit.link_ends[0], size)
        real = state.real_supply - state.served * circuit.load.real - shunted * circuit.shunt.real
        real += delivered @ state.link_flow
        reactive = state.reactive_supply - state.served * circuit.load.imag + shunted * circuit.shunt.imag
        rated = np.isfinite(circuit.rating)
        loadings = []
        for k, sign in enumerate((1, -1)):
            square = magnitude[k] ** 2
            p = square * own[k].real + cos * mutual[k].real + sin * (sign * mutual[k].imag)
            q = -square * own[k].imag - cos * mutual[k].imag + sin * (sign * mutual[k].real)
            real, reactive = real - at[k] @ p, reactive - at[k] @ q
            loadings.append(self._chosen(p**2 + q**2, rated) / circuit.rating[rated])

        # A DC bus has no reactive balance, and a row of zeros would make the equations singular.
        wired = np.bincount(circuit.ends.ravel(), minlength=size) > 0
        balanced = wired | np.any([*circuit.reactive_supply, circuit.load.imag, circuit.shunt.imag], axis=0)
        limited = np.isfinite(circuit.angle[0]) | np.isfinite(circuit.angle[1])
        rows = ca.vertcat(real, self._chosen(reactive, balanced), *loadings, self._chosen(across, limited))
        ratings = np.array([np.full(rated.sum(), -np.inf), circuit.rating[rated]])
        limits = [np.zeros((2, size + balanced.sum())), ratings, ratings, circuit.angle[:, limited]]
        return ca.densify(rows), np.hstack(limits)

    def _chosen(self, vector: Any, chosen: Mask) -> Any:
        return self._gather(np.flatnonzero(chosen), len(chosen)).T @ vector

    def _start(self) -> Floats:
        """Level voltages, half the load, and the angles at which phase shifts drive the least current."""
        circuit, size = self.circuit, len(self.circuit.buses)
        lines = np.arange(len(circuit.ratio))
        signs = (np.repeat([1.0, -1.0], len(lines)), (circuit.ends.ravel(), np.tile(lines, 2)))
        incidence = sparse.csr_array(signs, shape=(size, len(lines)))
        weighted = incidence @ sparse.diags_array(1 / np.abs(circuit.impedance))
        grounded = sparse.diags_array(np.isin(np.arange(size), circuit.references).astype(float))
        angle = spsolve((weighted @ incidence.T + grounded).tocsc(), weighted @ np.angle(circuit.ratio))
        most = circuit.real_supply[1]
        supply = most * min(1.0, 0.5 * circuit.load.real.sum() / (most.sum() or 1.0))
        half = np.full(size, 0.5)
        start = State(np.ones(size), angle, supply, np.zeros(size), half, half, 0 * circuit.link_flow[0])
        values: Floats = np.concatenate([getattr(start, each.name) for each in fields(State)])
        return np.asarray(values.clip(*self.limits))
