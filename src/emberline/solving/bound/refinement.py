"""Refinement: restoring the bottlenecks that merging buses hid, and the peaks that averaging hid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from emberline.model.problem import Problem
from emberline.model.program import ABSENT
from emberline.solving.bound.formulation import Block, RelaxedMilp
from emberline.solving.bound.snapshot import SOURCE, Resolution
from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of

# SciPy's maximum flow is in 32-bit integers, and a residual capacity is the sum of two.
_CAPACITY_SCALE = 5e8


@dataclass(frozen=True, eq=False)
class Bottleneck:
    short_mw: float
    branches: Mask


def bottleneck(
    grid: Grid, on: Floats, supply: Floats, demand: Floats, node: Ints | None = None
) -> Bottleneck:
    """The load that no flow can serve with each branch `on` that far, and the cut that limits it.

    Buses with the same `node` are merged first.
    """
    branches, links = grid.branches, grid.links
    node = np.arange(len(grid.buses)) if node is None else node
    total = float(demand.clip(min=0).sum()) + 1.0
    least, most = (limit.clip(-total, total) * on for limit in branches.flow_limits)
    source, sink = node.max() + 1, node.max() + 2
    start = node[np.concatenate([branches.from_bus, links.from_bus])]
    end = node[np.concatenate([branches.to_bus, links.to_bus])]
    tail = np.concatenate([start, end, np.full(len(node), source), node])
    head = np.concatenate([end, start, node, np.full(len(node), sink)])
    # Rounding in favour of the flow never invents a shortage.
    unit = _CAPACITY_SCALE / total
    wanted = np.floor(demand.clip(min=0) * unit)
    offered = np.concatenate([most, links.maximum, -least, -links.minimum, supply]).clip(0, total)
    capacity = np.concatenate([np.ceil(offered * unit), wanted])
    real = (capacity > 0) & (tail != head)
    graph = sparse.csr_array((capacity[real], (tail[real], head[real])), shape=(sink + 1,) * 2)
    graph.data = graph.data.clip(max=2 * _CAPACITY_SCALE)
    graph = graph.astype(np.int32)
    found = maximum_flow(graph, source, sink)
    starved = np.zeros(sink + 1, dtype=bool)
    starved[breadth_first_order((graph - found.flow > 0).T, sink, return_predecessors=False)] = True
    crossing = (starved[start] != starved[end])[: len(branches)] & (on > 0)
    return Bottleneck(float(wanted.sum() - found.flow_value) / unit, crossing)


def unmerge(
    problem: Problem, milp: RelaxedMilp, x: Floats, day: int, old: Resolution, slack_mw: float
) -> Resolution:
    """Cut the day's grid wherever the load that solution `x` serves could not really reach it."""
    on, cut, branches = _state(problem, milp, x, day), old.cut, problem.study.grid.branches
    for block in milp.blocks:
        if block.snapshot.day == day:
            now, bound = block.snapshot.conditions, block.flow != ABSENT
            # The flows that KVL binds are kept as they are.
            flow, buses = np.where(bound, x[block.flow], 0.0), len(now.demand)
            sent = np.bincount(branches.from_bus, flow, buses) - np.bincount(branches.to_bus, flow, buses)
            need = now.demand - _shed_by_bus(block, x) + sent - _local_by_bus(milp, block, x)
            found = bottleneck(problem.study.grid, on * ~bound, now.most_supply - need.clip(max=0), need)
            if found.short_mw > slack_mw:
                cut = cut | found.branches
    return _with_cut(problem, day, old, cut)


def _with_cut(problem: Problem, day: int, old: Resolution, cut: Mask) -> Resolution:
    new = cut & ~old.apart(problem, day)
    return replace(old, cut=old.cut | new) if new.any() else old


def split_clusters(
    problem: Problem, milp: RelaxedMilp, x: Floats, day: int, old: Resolution, slack_mw: float
) -> Resolution:
    """Split the day's clusters until averaging hides at most `slack_mw` of mean shed under `x`'s lines."""
    study, on, today = problem.study, _state(problem, milp, x, day), problem.study.load.periods_of(day)
    if len(old.clusters) == len(today):
        return old
    peak = conditions_of(study, np.array([periods[-1] for periods in old.clusters]))
    peak = peak[int(np.argmax(peak.demand.sum(axis=1)))]
    at_peak = bottleneck(study.grid, on, peak.most_supply, peak.demand).branches
    finer = _with_cut(problem, day, old, at_peak)
    node = islands(study.grid, (on > 0) & ~finer.apart(problem, day))

    def shortage_mwh(periods: Ints) -> float:
        hours = study.load.hours[periods]
        now = conditions_of(study, periods).mean(hours)
        return bottleneck(study.grid, on, now.most_supply, now.demand, node).short_mw * float(hours.sum())

    exact = {period: shortage_mwh(np.array([period])) for period in today}

    def hidden(periods: Ints) -> float:
        return sum(exact[period] for period in periods) - shortage_mwh(periods) if len(periods) > 1 else 0.0

    clusters = [(hidden(periods), periods) for periods in old.clusters]
    while sum(loss for loss, _ in clusters) > slack_mw * study.load.hours[today].sum():
        _, worst = clusters.pop(int(np.argmax([loss for loss, _ in clusters])))
        places = sorted({max(1, len(worst) * quarter // 4) for quarter in (1, 2, 3)})
        options = [[(hidden(part), part) for part in (worst[:place], worst[place:])] for place in places]
        clusters += min(options, key=lambda halves: halves[0][0] + halves[1][0])
    if len(clusters) == len(old.clusters):
        return old
    return replace(finer, clusters=tuple(periods for _, periods in clusters))


def _state(problem: Problem, milp: RelaxedMilp, x: Floats, day: int) -> Floats:
    """How far each branch is on."""
    on = milp.formulation.on[milp.formulation.days.index(day)]
    state = np.where(on == ABSENT, problem.space.possibly_on(day), x[on].clip(0, 1))
    return np.where(state > 1e-5, state, 0.0)


def _local_by_bus(milp: RelaxedMilp, block: Block, x: Floats) -> Floats:
    """What the sites inject, where a plan would put their units. Parts of units go where they may."""
    purchases = milp.formulation.purchases
    units, study = purchases.units, purchases.problem.study
    variables = np.array([block.output.given, block.output.taken])
    given, taken = np.where(variables == ABSENT, 0.0, x[variables])
    # In the source a battery takes what it likes, with no balance to say from where.
    net = (given - taken) * (block.snapshot.node[units.bus] != SOURCE)
    local = np.zeros(len(units.zone))
    if net.any():
        claims = purchases.chosen(x).units_in(study) + 1e-9 * (units.most > 0) * (study.demand_mwh + 1e-9)
        for mw, claim in zip(net, claims, strict=True):
            local += claim * (mw / np.bincount(units.zone, claim).clip(min=1e-30))[units.zone]
    return local


def _shed_by_bus(block: Block, x: Floats) -> Floats:
    loads = block.snapshot.loads
    part = np.append(x[block.shed] / loads.demand, 0.0)
    return np.asarray(part[loads.of_bus] * block.snapshot.conditions.demand)
