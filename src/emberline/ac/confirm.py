"""Putting an answer back into the AC equations and limits. No formula is shared with the solver."""

from __future__ import annotations

import numpy as np

from emberline.ac.circuits import Circuit, State
from emberline.study import Floats

TOLERANCE_MVA = 1e-3
TOLERANCE = 1e-6  # of voltages in per unit, angles in radians, and shares


def faults(circuit: Circuit, state: State) -> list[str]:
    """What the answer breaks. It is confirmed if there is nothing."""
    voltage = state.magnitude * np.exp(1j * state.angle)
    start, end = circuit.ends
    near, far = voltage[start] / circuit.ratio, voltage[end]
    through = (near - far) / circuit.impedance
    sent = near * np.conj(through + circuit.charging[0] * near)
    returned = far * np.conj(circuit.charging[1] * far - through)

    surplus = state.real_supply + 1j * state.reactive_supply - state.served * circuit.load
    surplus -= state.shunt_share * voltage * np.conj(circuit.shunt * voltage)
    for buses, drawn in zip(
        (start, end, *circuit.link_ends), (sent, returned, state.link_flow, -state.link_flow), strict=True
    ):
        np.subtract.at(surplus, buses, drawn)

    power = TOLERANCE_MVA / circuit.base_mva
    checks = (
        ("a bus's balance", np.abs(surplus), power),
        ("a branch's rating", np.maximum(np.abs(sent), np.abs(returned)) - circuit.rating, power),
        ("a generator's real limit", _beyond(state.real_supply, circuit.real_supply), power),
        ("a reactive limit", _beyond(state.reactive_supply, circuit.reactive_supply), power),
        ("a DC link's limit", _beyond(state.link_flow, circuit.link_flow), power),
        ("a voltage limit", _beyond(state.magnitude, circuit.voltage), TOLERANCE),
        ("an angle limit", _beyond(state.angle[start] - state.angle[end], circuit.angle), TOLERANCE),
        ("a load's size", _beyond(state.served, circuit.served), TOLERANCE),
        ("a shunt's size", _beyond(state.shunt_share, circuit.shunt_share), TOLERANCE),
    )
    return [what for what, excess, allowed in checks if not (excess <= allowed).all()]


def _beyond(value: Floats, limits: Floats) -> Floats:
    return np.asarray(np.maximum(limits[0] - value, value - limits[1]))
