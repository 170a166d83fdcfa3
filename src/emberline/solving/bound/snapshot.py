"""Aggregated snapshots: a day's grid at the mean of a cluster of periods, with most buses merged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emberline.model.networks.meshed import BigM, Cycle
from emberline.model.problem import Problem
from emberline.model.program import ABSENT
from emberline.study import Floats, Ints, Mask, Study
from emberline.study.power_flow import islands
from emberline.study.study import Conditions, conditions_of

SOURCE = 0
"""The node of all the buses whose balance is dropped: it gives and takes any amount of power."""


@dataclass(frozen=True, eq=False)
class Resolution:
    """`clusters` are the sets of periods that are averaged, each in order of load.

    The ends of a `cut` branch are not merged, so its rating counts. A `switched` one has its own
    on-off variable and counts against the cap. Kirchhoff's voltage law (KVL) holds on the branches of the
    `region`, and round the `cycles`.
    """

    clusters: tuple[Ints, ...]
    cut: Mask
    switched: Mask
    region: Mask
    cycles: tuple[Cycle, ...] = ()

    @classmethod
    def coarsest(cls, problem: Problem, day: int, cut: Mask | None = None) -> Resolution:
        """Where the objective counts risk, no branch is left on for free."""
        study = problem.study
        nothing = np.zeros(len(study.grid.branches), dtype=bool)
        switched = problem.space.switchable(day) if problem.risk_price else nothing
        clusters = (by_load(study, study.load.periods_of(day)),)
        return cls(clusters, nothing if cut is None else cut, switched, nothing)

    @property
    def exact(self) -> bool:
        return bool(self.region.all())

    def physical(self, problem: Problem, day: int) -> Mask:
        """The branches whose flows KVL binds."""
        on_cycles = np.isin(np.arange(len(self.cut)), [line for cycle in self.cycles for line, _ in cycle])
        return np.asarray((self.region | on_cycles) & _usable(problem, day))

    def apart(self, problem: Problem, day: int) -> Mask:
        """The branches whose ends are not merged: these, and those that are on only if treated."""
        freed = problem.required.classes(problem.study, day).high & problem.choices.any(axis=0)
        return np.asarray(self.cut | self.switched | self.physical(problem, day) | freed)

    def merged(self, problem: Problem, day: int) -> Ints:
        """Each bus's number among the sets of merged buses."""
        return islands(problem.study.grid, _usable(problem, day) & ~self.apart(problem, day))


def by_load(study: Study, periods: Ints) -> Ints:
    return periods[np.argsort(study.load.mw.at(periods).clip(min=0).sum(axis=1), kind="stable")]


def _usable(problem: Problem, day: int) -> Mask:
    return np.asarray(problem.space.possibly_on(day) & (problem.study.grid.branches.susceptance != 0))


@dataclass(frozen=True, eq=False)
class Arcs:
    """One direction each of a branch (`sign` +1 is from-to) or of a DC link (`branch` is `ABSENT`)."""

    tail: Ints
    head: Ints
    least: Floats
    most: Floats
    branch: Ints
    sign: Ints


@dataclass(frozen=True, eq=False)
class Loads:
    """The buses of one node whose people are alike, as one load. `of_bus` is `ABSENT` in the source."""

    node: Ints
    demand: Floats
    bus: Ints
    of_bus: Ints


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`hours` are those that its periods stand for, and `node` is by bus."""

    day: int
    node: Ints
    hours: float
    conditions: Conditions
    least_supply: Floats
    most_supply: Floats
    arcs: Arcs
    loads: Loads


def snapshot_of(
    problem: Problem, day: int, resolution: Resolution, periods: Ints, bus_class: Ints, limits: BigM | None
) -> Snapshot:
    """`bus_class` is equal for buses that the goal cannot tell apart. KVL needs `limits`."""
    study = problem.study
    hours = study.load.hours[periods]
    now = conditions_of(study, periods).mean(hours)
    merged = resolution.merged(problem, day)
    arcs = _arcs(problem, np.flatnonzero(_usable(problem, day) & resolution.apart(problem, day)), now, limits)

    # KVL needs the balance of every bus that it reaches.
    physical, branches = resolution.physical(problem, day), study.grid.branches
    reached = np.concatenate([branches.from_bus[physical], branches.to_bus[physical]])
    plenty = _has_ample_supply(merged, now, arcs)
    plenty[merged[reached]] = False
    node = np.where(plenty, SOURCE, np.cumsum(~plenty))[merged]
    nodes = int(node.max()) + 1
    least, most = (np.bincount(node, mw, nodes).astype(float) for mw in (now.least_supply, now.most_supply))

    tail, head = node[arcs.tail], node[arcs.head]
    kept = Arcs(*(part[tail != head] for part in (tail, head, arcs.least, arcs.most, arcs.branch, arcs.sign)))
    counted = float(study.load.counted_hours[periods].sum())
    return Snapshot(day, node, counted, now, least, most, kept, _loads(node, now.demand, bus_class))


def _arcs(problem: Problem, lines: Ints, now: Conditions, limits: BigM | None) -> Arcs:
    """Between buses. With no KVL, no flow need go round a loop, so none exceeds all the load."""
    branches, links = problem.study.grid.branches, problem.study.grid.links
    ceiling = (now.demand - now.least_supply.clip(max=0)).sum() + np.abs([links.minimum, links.maximum]).sum()
    ceiling += problem.space.most_charge
    if limits is None:
        least, most = (limit[lines].clip(-ceiling, ceiling) for limit in branches.flow_limits)
    else:
        least, most = limits.least_flow[lines], limits.most_flow[lines]
    start = np.concatenate([branches.from_bus[lines], links.from_bus])
    end = np.concatenate([branches.to_bus[lines], links.to_bus])
    least = np.concatenate([least.clip(max=0), links.minimum])
    most = np.concatenate([most.clip(min=0), links.maximum])
    return Arcs(
        tail=np.concatenate([start, end]),
        head=np.concatenate([end, start]),
        least=np.concatenate([least, -most]).clip(min=0),
        most=np.concatenate([most, -least]).clip(min=0),
        branch=np.tile(np.concatenate([lines, np.full(len(links.minimum), ABSENT)]), 2),
        sign=np.repeat([1, -1], len(start)),
    )


def _has_ample_supply(merged: Ints, now: Conditions, arcs: Arcs) -> Mask:
    """The merged nodes that can serve their own load and all that could be drawn from them."""
    surplus = np.bincount(merged, now.most_supply - now.demand)
    leaving = merged[arcs.tail] != merged[arcs.head]
    exports = np.bincount(merged[arcs.tail], arcs.most * leaving, len(surplus))
    absorbs_its_minimum = np.bincount(merged, now.demand - now.least_supply) >= 0
    return np.asarray((surplus >= np.minimum(exports, -surplus.clip(max=0).sum())) & absorbs_its_minimum)


def _loads(node: Ints, demand: Floats, bus_class: Ints) -> Loads:
    buses = np.flatnonzero((demand > 0) & (node != SOURCE))
    kind = node[buses] * len(node) + bus_class[buses]
    _, first, load = np.unique(kind, return_index=True, return_inverse=True)
    of_bus = np.full(len(node), ABSENT)
    of_bus[buses] = load
    return Loads(node[buses[first]], np.bincount(load, demand[buses]).astype(float), buses[first], of_bus)
