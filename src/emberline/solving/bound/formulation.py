"""The relaxation as a MILP."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emberline.model.goal import Goal, add_goal
from emberline.model.investments import classes_by_measure
from emberline.model.milp import Formulation, add_live_risk
from emberline.model.networks.base import ShedTerm
from emberline.model.networks.meshed import add_branch_flows, add_cycle, add_kvl, big_m
from emberline.model.problem import Problem
from emberline.model.program import ABSENT, Builder, Term, spread
from emberline.model.purchases import add_budget_policies, add_investments
from emberline.model.sites import Output, add_output, add_units
from emberline.model.switching import add_switching
from emberline.solving.bound.snapshot import SOURCE, Arcs, Resolution, Snapshot, snapshot_of
from emberline.study import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Block:
    """A snapshot's variables: each load's shed, and whether each arc is in use (`ABSENT` if always).

    `flow` is by branch, for those that KVL binds. `local` is what sites give at each node,
    and `output` all that they do, as sites x zones.
    """

    snapshot: Snapshot
    shed: Ints
    gate: Ints
    flow: Ints
    local: Ints
    output: Output


@dataclass(frozen=True, eq=False)
class RelaxedMilp(Formulation):
    blocks: list[Block]


def build_relaxed_milp(
    problem: Problem,
    goal: Goal,
    pieces: Floats,
    resolutions: Mapping[int, Resolution],
    divisible: Mask | bool,
    *,
    whole_units: bool = True,
) -> RelaxedMilp:
    """The relaxation over the days of `resolutions`."""
    study, builder = problem.study, Builder()
    bus_class = np.unique(goal.weights, axis=1, return_inverse=True)[1].ravel()
    zones = _zones(problem, resolutions)
    units = add_units(builder, problem.least_units, problem.most_units, zones, whole=whole_units)
    purchases = add_investments(builder, problem, divisible, units=units)
    add_budget_policies(builder, purchases)
    live = add_live_risk(builder, problem)

    on, snapshots, limits = np.full(problem.classes.high.shape, ABSENT), [], {}
    switched = np.zeros(on.shape, dtype=bool)
    for day, resolution in resolutions.items():
        physical = resolution.physical(problem, day)
        switched[day] = (resolution.switched | physical) & problem.space.switchable(day)
        on[day] = add_switching(builder, problem.space, day, purchases.lines, switched[day], live[day])
        if physical.any():
            limits[day] = big_m(problem.space, day, physical & (on[day] != ABSENT) & resolution.region)
        for periods in resolution.clusters:
            snapshots.append(snapshot_of(problem, day, resolution, periods, bus_class, limits.get(day)))

    steps = [periods for resolution in resolutions.values() for periods in resolution.clusters]
    useful = np.array([snapshot.node[units.bus] != SOURCE for snapshot in snapshots])
    output, blocks = add_output(builder, study, units, steps, useful, spill=True), []
    for snapshot, given, taken in zip(snapshots, output.given, output.taken, strict=True):
        day, own, row = snapshot.day, Output(given, taken), _balance_rows(snapshot.node[units.bus])
        local = _add_local_supply(builder, snapshot.node[units.bus], given, len(snapshot.most_supply))
        injected = (_balance_rows(np.arange(len(local))), local, 1), (row, taken, -1)
        lost, gate, arc_flow = _add_transport(builder, snapshot, on[day], *injected)
        flow = np.full(len(study.grid.branches), ABSENT)
        if day in limits:
            flow = add_branch_flows(builder, resolutions[day].physical(problem, day), on[day], limits[day])
            _tie_to_arcs(builder, snapshot.arcs, arc_flow, flow)
            add_kvl(
                builder, study.grid, np.where(resolutions[day].region, flow, ABSENT), on[day], limits[day]
            )
            for cycle in resolutions[day].cycles:
                add_cycle(builder, study.grid, cycle, flow, on[day], limits[day])
        blocks.append(Block(snapshot, lost, gate, flow, local, own))

    terms = [ShedTerm(block.shed, block.snapshot.loads.bus, block.snapshot.hours) for block in blocks]
    if goal.may_reward_shed:
        terms.append(_add_shed_in_source(builder, blocks, bus_class, float(study.load.counted_hours.sum())))
    aims = add_goal(builder, purchases, goal, pieces, terms, live, len(resolutions))
    days = list(resolutions)
    return RelaxedMilp(builder, purchases, days, on[days], switched[days], *aims, blocks)


def _zones(problem: Problem, resolutions: Mapping[int, Resolution]) -> Ints:
    """Buses that are merged on every day, and alike under any budget policy, are one place for a site."""
    if not problem.most_units.any():
        return np.zeros(len(problem.study.grid.buses), dtype=np.int64)
    marks = [resolution.merged(problem, day) for day, resolution in resolutions.items()]
    shares = [problem.study.people.share(policy.index) for policy in problem.budget_policies]
    return np.asarray(np.unique([*marks, *shares], axis=1, return_inverse=True)[1].ravel())


def _add_local_supply(builder: Builder, node: Ints, given: Ints, nodes: int) -> Ints:
    """All that the sites give at each node. `node` is by zone."""
    supplied = np.bincount(node, (given != ABSENT).any(axis=0), nodes) > 0
    local, row = spread(builder.variables("local", int(supplied.sum())), supplied), np.cumsum(supplied) - 1
    builder.rows("local", int(supplied.sum()), (row, local, -1), (row[node], given, 1), lower=0, upper=0)
    return local


def _balance_rows(node: Ints) -> Ints:
    return np.where(node == SOURCE, ABSENT, node - 1)


def _add_transport(builder: Builder, snapshot: Snapshot, on: Ints, *local: Term) -> tuple[Ints, Ints, Ints]:
    """Balance at each node but the source, with flow along an arc only if its branch is on."""
    arcs, loads = snapshot.arcs, snapshot.loads
    flow = builder.variables("arc_flow", len(arcs.tail), arcs.least, arcs.most)
    lost = builder.variables("shed", len(loads.node), 0, loads.demand)

    # Power crosses a branch one way at a time, so its two arcs share its on-off variable.
    gate = np.where(arcs.branch != ABSENT, on[arcs.branch], ABSENT)
    gated = np.flatnonzero(gate != ABSENT)
    both_ways = gated[np.bincount(arcs.branch[gated])[arcs.branch[gated]] == 2]
    lines, row = np.unique(arcs.branch[both_ways], return_inverse=True)
    gate[both_ways] = builder.variables("direction", len(both_ways), 0, 1)
    terms = (row, gate[both_ways], 1), (np.arange(len(lines)), on[lines], -1)
    builder.rows("one_way", len(lines), *terms, upper=0)
    builder.each("arc_capacity", (flow[gated], 1), (gate[gated], -arcs.most[gated]), upper=0)

    demand = np.bincount(loads.node, loads.demand, len(snapshot.most_supply))
    builder.rows(
        "balance",
        len(demand) - 1,
        (loads.node - 1, lost, 1),
        (_balance_rows(arcs.head), flow, 1),
        (_balance_rows(arcs.tail), flow, -1),
        *local,
        lower=(demand - snapshot.most_supply)[1:],
        upper=(demand - snapshot.least_supply)[1:],
    )
    return lost, gate, flow


def _tie_to_arcs(builder: Builder, arcs: Arcs, arc_flow: Ints, flow: Ints) -> None:
    """The flow of a branch that joins two nodes is that of its arcs."""
    tied = (arcs.branch != ABSENT) & (flow[arcs.branch] != ABSENT)
    joining, row = np.unique(arcs.branch[tied], return_inverse=True)
    net_flow = (row, arc_flow[tied], arcs.sign[tied]), (np.arange(len(joining)), flow[joining], -1)
    builder.rows("net_flow", len(joining), *net_flow, lower=0, upper=0)


def _add_shed_in_source(builder: Builder, blocks: list[Block], bus_class: Ints, hours: float) -> ShedTerm:
    """Load that could be served may be shed to meet a policy. One variable per kind of bus will do."""
    snapshots = [block.snapshot for block in blocks]
    energy = np.sum([s.hours * s.conditions.demand * (s.loads.of_bus == ABSENT) for s in snapshots], axis=0)
    most = np.bincount(bus_class, energy) / hours
    bus = np.unique(bus_class, return_index=True)[1][most > 0]
    return ShedTerm(builder.variables("shed_by_choice", len(bus), 0, most[most > 0]), bus, hours)


def freed_days(problem: Problem) -> Mask:
    """Measures x days x branches: whether the measure takes the branch out of the high class."""
    return np.array([problem.classes.high & ~under.high for under in classes_by_measure(problem.study)])
