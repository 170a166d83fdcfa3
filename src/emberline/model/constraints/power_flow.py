"""The DC power flow of one period (1), in MW."""

from __future__ import annotations

import numpy as np

from emberline.model.constraints.big_m import BigM
from emberline.model.program import ABSENT, Builder, Term, spread
from emberline.study import Grid, Ints, Mask
from emberline.study.conditions import Conditions

# Angles are in hundredths of a radian, so that a typical branch's coefficient is near 1.
_ANGLE_UNITS = 100.0

Cycle = tuple[tuple[int, int], ...]
"""Branches, each with +1 where the cycle runs from its first bus to its second, or else -1."""


def add_branch_flows(builder: Builder, lines: Mask, on: Ints, limits: BigM) -> Ints:
    """`least * z <= flow <= most * z`: thermal and angle limits, and no flow on a branch that is off."""
    gated = lines & (on != ABSENT)
    lower = np.where(gated, limits.least_flow.clip(max=0), limits.least_flow)
    upper = np.where(gated, limits.most_flow.clip(min=0), limits.most_flow)
    flow = spread(builder.variables("flow", int(lines.sum()), lower[lines], upper[lines]), lines)
    builder.each("most_flow", (flow[gated], 1), (on[gated], -limits.most_flow[gated]), upper=0)
    builder.each("least_flow", (flow[gated], 1), (on[gated], -limits.least_flow[gated]), lower=0)
    return flow


def add_voltage_law(builder: Builder, grid: Grid, flow: Ints, on: Ints, limits: BigM) -> None:
    """`|flow / b - (angle[from] - angle[to] - shift)| <= M * (1 - z)` for each branch with a flow."""
    branches, lines = grid.branches, flow != ABSENT
    touched = np.zeros(len(grid.buses), dtype=bool)
    touched[branches.from_bus[lines]] = touched[branches.to_bus[lines]] = True
    angle = spread(builder.variables("angle", int(touched.sum()), -np.inf, np.inf), touched)

    def mismatch(where: Mask) -> list[tuple[Ints, np.typing.ArrayLike]]:
        return [
            (flow[where], _ANGLE_UNITS / branches.susceptance[where]),
            (angle[branches.from_bus[where]], -1),
            (angle[branches.to_bus[where]], 1),
        ]

    shift = _ANGLE_UNITS * branches.shift
    fixed, gated = lines & (on == ABSENT), lines & (on != ABSENT)
    slack = (_ANGLE_UNITS * limits.angle + np.abs(shift))[gated]
    builder.each("voltage_law", *mismatch(fixed), lower=-shift[fixed], upper=-shift[fixed])
    builder.each("voltage_law_upper", *mismatch(gated), (on[gated], slack), upper=slack - shift[gated])
    builder.each("voltage_law_lower", *mismatch(gated), (on[gated], -slack), lower=-slack - shift[gated])


def add_cycle(builder: Builder, grid: Grid, cycle: Cycle, flow: Ints, on: Ints, limits: BigM) -> None:
    """The voltage law with no angles: `|sum of +-(flow / b + shift)| <= sum of M[k] * (1 - z[k])`."""
    lines, sign = np.array(cycle).T
    susceptance = grid.branches.susceptance[lines]
    unit = np.abs(susceptance).min()
    for way in (sign * unit, -sign * unit):
        reactance, shift = way / susceptance, float(way @ grid.branches.shift[lines])
        most = np.maximum(reactance * limits.least_flow[lines], reactance * limits.most_flow[lines]).clip(
            min=0
        )
        slack = (most.sum() - most + shift).clip(min=0) * (on[lines] != ABSENT)
        builder.rows(
            "cycle", 1, (0, flow[lines], reactance), (0, on[lines], slack), upper=slack.sum() - shift
        )


def add_bus_balance(builder: Builder, grid: Grid, now: Conditions, flow: Ints, *local: Term) -> Ints:
    """`supply + shed + flow in - flow out = demand`, with `0 <= shed <= demand`. Returns the shed.

    `local` are further injections, by bus.
    """
    loaded, supplied = now.demand > 0, (now.most_supply != 0) | (now.least_supply != 0)
    shed = spread(builder.variables("shed", int(loaded.sum()), 0, now.demand[loaded]), loaded)
    supply = builder.variables(
        "supply", int(supplied.sum()), now.least_supply[supplied], now.most_supply[supplied]
    )
    link = builder.variables("dc_link", len(grid.links.minimum), grid.links.minimum, grid.links.maximum)
    builder.rows(
        "balance",
        len(grid.buses),
        (np.arange(len(grid.buses)), shed, 1),
        (np.flatnonzero(supplied), supply, 1),
        (grid.branches.to_bus, flow, 1),
        (grid.branches.from_bus, flow, -1),
        (grid.links.to_bus, link, 1),
        (grid.links.from_bus, link, -1),
        *local,
        lower=now.demand,
        upper=now.demand,
    )
    return shed
