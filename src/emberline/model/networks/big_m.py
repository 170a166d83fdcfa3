"""Limits on flows and angles that no feasible plan exceeds, to switch constraints off with."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from emberline.errors import InputError
from emberline.model.switching import SearchSpace
from emberline.study import Floats, Grid, Mask
from emberline.study.power_flow import Network
from emberline.study.study import conditions_of

_SOURCES_AT_ONCE = 256


class UnboundedFlowError(InputError):
    """Unrated negative reactances could drive loop flows of any size."""


@dataclass(frozen=True, eq=False)
class BigM:
    """Per branch: finite limits on its flow while on, and on its angle difference while off."""

    least_flow: Floats
    most_flow: Floats
    angle: Floats


def big_m(space: SearchSpace, day: int, wanted: Mask) -> BigM:
    """The limits for this day, with `angle` worked out for the `wanted` branches.

    The ends of a branch that is off are joined by a path of branches that are always on, or else by
    some path with no bus twice (islands can be turned until they agree along a tree of off branches).
    Either way the angle across it is at most the sum of the most that each step allows.
    """
    grid = space.study.grid
    branches = grid.branches
    usable = space.possibly_on(day) & (branches.susceptance != 0)
    ceiling = _flow_ceiling(space, day, usable)
    least, most = (limit.clip(-ceiling, ceiling) for limit in branches.flow_limits)
    span = np.maximum(-least, most) / np.where(usable, np.abs(branches.susceptance), np.inf)
    span = span + np.abs(branches.shift) * usable
    angle = np.full(len(branches), np.sort(span)[::-1][: len(grid.buses) - 1].sum())
    angle[wanted] = np.minimum(angle[wanted], _detours(grid, span, usable & space.always_on(day), wanted))
    return BigM(least, most, angle)


def has_big_m(space: SearchSpace, day: int) -> bool:
    try:
        big_m(space, day, np.zeros_like(space.study.grid.branches.in_service))
    except UnboundedFlowError:
        return False
    return True


def _detours(grid: Grid, span: Floats, joined: Mask, wanted: Mask) -> Floats:
    """The shortest path between the ends of each wanted branch, along the `joined` ones."""
    start, end = grid.branches.from_bus, grid.branches.to_bus
    order = np.flatnonzero(joined)[np.argsort(span[joined])]
    shortest = order[np.unique(start[order] * len(grid.buses) + end[order], return_index=True)[1]]
    graph = sparse.csr_array(
        (span[shortest] + 1e-12, (start[shortest], end[shortest])), shape=(len(grid.buses),) * 2
    )
    lines = np.flatnonzero(wanted)
    lengths = np.zeros(len(lines))
    for first in range(0, len(lines), _SOURCES_AT_ONCE):
        batch = lines[first : first + _SOURCES_AT_ONCE]
        distance = dijkstra(graph, directed=False, indices=start[batch])
        lengths[first : first + len(batch)] = distance[np.arange(len(batch)), end[batch]]
    return lengths


def _flow_ceiling(space: SearchSpace, day: int, usable: Mask) -> float:
    """The most MW that any branch can carry under any switching.

    Where all reactances are positive, power runs downhill and no branch carries more than is
    injected. Phase shifters, DC links and rated negative reactances count as further injections.
    """
    study = space.study
    branches, links = study.grid.branches, study.grid.links
    now = conditions_of(study, study.load.periods_of(day))
    rated = np.maximum(-branches.flow_limits[0], branches.flow_limits[1])
    if np.isfinite(rated[usable]).all():
        return float(rated[usable].max(initial=0.0))
    negative = usable & (branches.susceptance < 0)
    shifted = np.abs(branches.susceptance * branches.shift)[usable].sum()
    injected = (
        (now.demand - now.least_supply.clip(max=0)).sum(axis=1).max()
        + space.most_charge
        + np.maximum(-links.minimum, links.maximum).sum()
        + rated[negative & np.isfinite(rated)].sum()
        + shifted
    )
    unrated = negative & ~np.isfinite(rated)
    gain = _resonance(study.grid, usable & (~negative | unrated), unrated) if unrated.any() else 0.0
    return float(max(injected * (1 + gain) + shifted, rated[usable & np.isfinite(rated)].max(initial=0.0)))


def _resonance(grid: Grid, on: Mask, negative: Mask) -> float:
    """The most MW on the `negative` branches together, per MW injected (docs/method.md)."""
    susceptance = np.abs(grid.branches.susceptance)
    mirrored = Network(replace(grid, branches=replace(grid.branches, susceptance=susceptance)), on)
    lines = np.flatnonzero(negative)
    transfer = mirrored.ptdf_rows(lines) @ mirrored.incidence[lines].T
    around_the_loop = float(np.linalg.eigvals(np.eye(len(lines)) - transfer).real.max())
    if around_the_loop >= 0.5 - 1e-6:
        raise UnboundedFlowError(
            "The case has negative reactances with no rating that could drive loop flows of any size, "
            "so the whole MILP has no valid big-M. Give those branches a rating, or use --method auto."
        )
    reactance = 1 / susceptance[lines]
    return float(np.sqrt(reactance.sum() / reactance).sum() / (1 - 2 * around_the_loop))
