"""Refinement: tightening the relaxation where its solution shows it to be loose.

First come the bottlenecks that merging buses hid, and the peaks that averaging hid. Then the relaxation
levels lead from a network-flow model up to the whole MILP.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from emberline.model.goal import Goal
from emberline.model.investments import Decisions
from emberline.model.networks.meshed import Cycle, has_big_m
from emberline.model.objectives import BASELINE_MODEL, PRESETS
from emberline.model.problem import OVERALL, Problem
from emberline.model.program import ABSENT
from emberline.model.verify import breaks_risk_ceiling
from emberline.solving.backends.milp import Request
from emberline.solving.bound.formulation import Block, RelaxedMilp, build_relaxed_milp
from emberline.solving.bound.kvl import costly_cycles, kvl_regions
from emberline.solving.bound.snapshot import SOURCE, Resolution, by_load
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.state import Run
from emberline.solving.tuning import TOLERANCE, TUNING
from emberline.study import Floats, Grid, Ints, Mask
from emberline.study.power_flow import islands
from emberline.study.study import conditions_of

# SciPy's maximum flow is in 32-bit integers, and a residual capacity is the sum of two.
_CAPACITY_SCALE = 5e8
# This limits the relaxation's size, which is branches with status variables or angles times snapshots.
UNATTENDED_SIZE = 5_000  # With a time limit it may be three times as large.
# With more switchable branches on a day's cycles, or half as many on one, opening a branch evades them.
_SWITCHES_ON_CYCLES = 13

Level = Callable[[Run, int, Resolution, Decisions, Decisions], Resolution]
"""Refines a day's resolution, given the relaxation's decisions and the plan that was made from them."""


def bottleneck(
    grid: Grid, on: Floats, supply: Floats, demand: Floats, node: Ints | None = None
) -> tuple[float, Mask]:
    """The MW that no flow can serve with each branch `on` that far, and the branches that limit it.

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
    return float(wanted.sum() - found.flow_value) / unit, crossing


def unmerge(
    problem: Problem, milp: RelaxedMilp, x: Floats, day: int, old: Resolution, slack_mw: float
) -> Resolution:
    """Cut the day's grid wherever the load that solution `x` serves could not really reach it."""
    on, cut, grid = _state(problem, milp, x, day), old.cut, problem.study.grid
    branches = grid.branches
    for block in milp.blocks:
        if block.snapshot.day == day:
            now, bound = block.snapshot.conditions, block.flow != ABSENT
            # The flows that KVL binds are kept as they are.
            flow, buses = np.where(bound, x[block.flow], 0.0), len(now.demand)
            sent = np.bincount(branches.from_bus, flow, buses) - np.bincount(branches.to_bus, flow, buses)
            need = now.demand - _shed_by_bus(block, x) + sent - _local_by_bus(milp, block, x)
            short_mw, limiting = bottleneck(grid, on * ~bound, now.most_supply - need.clip(max=0), need)
            if short_mw > slack_mw:
                cut = cut | limiting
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
    _, at_peak = bottleneck(study.grid, on, peak.most_supply, peak.demand)
    finer = _with_cut(problem, day, old, at_peak)
    node = islands(study.grid, (on > 0) & ~finer.apart(problem, day))

    def shortage_mwh(periods: Ints) -> float:
        hours = study.load.hours[periods]
        now = conditions_of(study, periods).mean(hours)
        short_mw, _ = bottleneck(study.grid, on, now.most_supply, now.demand, node)
        return short_mw * float(hours.sum())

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
    on = milp.on[milp.days.index(day)]
    state = np.where(on == ABSENT, problem.space.possibly_on(day), x[on].clip(0, 1))
    return np.where(state > 1e-5, state, 0.0)


def _local_by_bus(milp: RelaxedMilp, block: Block, x: Floats) -> Floats:
    """What the sites inject, where a plan would put their units. Parts of units go where they may."""
    units, study = milp.purchases.units, milp.purchases.problem.study
    variables = np.array([block.output.given, block.output.taken])
    given, taken = np.where(variables == ABSENT, 0.0, x[variables])
    # In the source a battery takes what it likes, with no balance to say from where.
    net = (given - taken) * (block.snapshot.node[units.bus] != SOURCE)
    local = np.zeros(len(units.zone))
    if net.any():
        built = milp.purchases.chosen(x).units_in(study)
        claims = built + 1e-9 * (units.most > 0) * (study.demand_mwh + 1e-9)
        for mw, claim in zip(net, claims, strict=True):
            local += claim * (mw / np.bincount(units.zone, claim).clip(min=1e-30))[units.zone]
    return local


def _shed_by_bus(block: Block, x: Floats) -> Floats:
    loads = block.snapshot.loads
    part = np.append(x[block.shed] / loads.demand, 0.0)
    return np.asarray(part[loads.of_bus] * block.snapshot.conditions.demand)


def _local_kvl(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Add the region, cycles and cluster splits that lift the day's bound under the plan's lines."""
    if len(old.cut) <= TUNING.few_buses or old.exact or old.switched.any() or run.incumbent is None:
        return old
    search_key = (
        day,
        plan.investments.key,
        run.working_gap > 2 * run.gap,
        normalised(run.search_weights).round(1).tobytes(),
    )
    if search_key in run.tightened:
        return old
    run.tightened.add(search_key)
    bound = _DayBound(run, day, old, plan, TUNING.slight * run.working_gap * run.incumbent.value)
    if has_big_m(run.problem.space, day):
        today = Day.with_approximate_sites(run.study, day, plan.investments)
        _add_region(run, day, today, bound, plan)
        if run.problem.space.switchable(day).any():
            _add_cycles(run, day, today, bound, plan)
    waiting = list(old.clusters)
    while waiting:
        periods = waiting.pop()
        halves = np.array_split(periods, 2)
        others = (other for other in bound.resolution.clusters if other is not periods)
        if len(periods) > 1 and bound.rises_with(replace(bound.resolution, clusters=(*others, *halves))):
            waiting += halves
    return old if bound.resolution is bound.start else bound.resolution


def _chronology(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Averaging lets the sun shine at night and a battery hold any amount. Clusters in time order do not."""
    varies = [site.kind != "generator" for site in run.study.sites]
    if not proposal.investments.units_in(run.study)[varies].any():
        return old
    periods = run.study.load.periods_of(day)
    spans = np.array_split(periods, min(max(2 * len(old.clusters), TUNING.bands), len(periods)))
    return replace(old, clusters=tuple(by_load(run.study, span) for span in spans))


def _risk_cap(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    fits = proposal.investments.classes(run.study, day).within_cap(proposal.off[day])
    fits = fits and not breaks_risk_ceiling(run.problem, proposal)
    return old if fits else replace(old, switched=run.problem.space.switchable(day))


def _kvl(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Restore KVL on the whole grid. Once it holds there, the clusters are halved instead."""
    switched = run.problem.space.switchable(day)
    if old.exact or not has_big_m(run.problem.space, day):
        halves = (half for periods in old.clusters for half in np.array_split(periods, 2) if len(half))
        return replace(old, clusters=tuple(halves), switched=switched)
    return replace(old, switched=switched, region=np.ones_like(switched))


CHEAP_LEVELS: Sequence[Level] = (_local_kvl, _chronology)
"""These add only what is likely to lift the bound, so the relaxation stays small."""

HIGHER_LEVELS: Sequence[Level] = (_chronology, _risk_cap, _kvl)
"""The levels that lead up to the whole MILP, cheapest first."""


def raise_level(
    run: Run,
    milp: RelaxedMilp,
    x: Floats,
    current: dict[int, Resolution],
    plan: Decisions,
    levels: Sequence[Level],
) -> dict[int, Resolution] | None:
    """Apply the lowest level that adds anything, first on the days that `x` underestimates most."""
    proposal, errors = milp.decisions(x), _underestimated_shed(run, milp, x, plan)
    least = TUNING.fine * max(errors.values())  # Raising the nearly worst days too saves rounds.
    worst = [day for day, error in errors.items() if error > 0 and error >= least]
    limit = UNATTENDED_SIZE * (1 if run.options.time_limit is None else 3)

    def step(level: Level, day: int) -> tuple[int, Resolution]:
        return day, level(run, day, current[day], proposal, plan)

    for days in [worst, list(current)] if levels is HIGHER_LEVELS else [worst]:
        for level in levels:
            raised = current | dict(run.control.map(partial(step, level), days))
            if _size(current) < _size(raised) <= limit:
                return raised
    return None


def _underestimated_shed(run: Run, milp: RelaxedMilp, x: Floats, plan: Decisions) -> dict[int, float]:
    """How much more weighted shed each of the relaxation's days has under this plan than in solution `x`."""
    weights, load = normalised(run.search_weights), run.study.load
    sites = run.dispatcher.schedule(plan, weights, run.control)

    def error(day: int) -> float:
        local = run.dispatcher.local(day, plan.investments, sites)
        solved = run.dispatcher.day(day, plan.off[day], run.control, weights, local)
        if solved is None:
            return np.inf
        real = load.counted_hours[load.periods_of(day)] @ (solved.dispatch.shed @ weights)
        blocks = [block for block in milp.blocks if block.snapshot.day == day]
        relaxed = sum(b.snapshot.hours * weights[b.snapshot.loads.bus] @ x[b.shed] for b in blocks)
        return float(real - relaxed * (1 + run.gap * TUNING.fine))

    return dict(zip(milp.days, run.control.map(error, milp.days), strict=True))


def _size(resolutions: dict[int, Resolution]) -> float:
    size = 0.0
    for day in resolutions.values():
        branches = day.switched.sum() + day.region.sum()
        size += len(day.clusters) * (1 + len(day.cycles) + branches / 2)
    return size


def _add_region(run: Run, day: int, today: Day, bound: _DayBound, plan: Decisions) -> None:
    """Restore KVL round the lines where it binds at the peak, as far out as that pays."""
    grid, switches = run.study.grid, run.problem.space.switchable(day)
    on = grid.branches.in_service & ~plan.investments.classes(run.study, day).high
    for region in kvl_regions(grid, on, switches, today.peak, normalised(run.search_weights)):
        old = bound.resolution
        bound.rises_with(replace(old, region=old.region | region, cut=old.cut | _beside(grid, region)))


def _beside(grid: Grid, lines: Mask | list[int]) -> Mask:
    """The branches at these lines' buses. Unless each bus keeps its own balance, flows under KVL are free."""
    ends = np.array([grid.branches.from_bus, grid.branches.to_bus])
    return np.asarray(np.isin(ends, ends[:, lines]).any(axis=0))


def _add_cycles(run: Run, day: int, today: Day, bound: _DayBound, plan: Decisions) -> None:
    """Add the cycles that cause most shed, both with no optional switching and with the plan's."""
    problem, grid, weights = run.problem, run.study.grid, normalised(run.search_weights)
    may_switch = problem.space.switchable(day)
    found_cycles: dict[Cycle, None] = {}
    for off in (plan.investments.classes(problem.study, day).high, plan.off[day]):
        if (peak := today.at_peak(off, weights)) is not None:
            on = grid.branches.in_service & ~off & (grid.branches.susceptance != 0)
            found_cycles |= dict.fromkeys(costly_cycles(grid, on, peak, may_switch, TUNING.batch))

    def switches(*cycles: Cycle) -> int:
        return int(may_switch[list({line for cycle in cycles for line, _ in cycle})].sum())

    new = [cycle for cycle in found_cycles if cycle not in bound.resolution.cycles]
    for cycle in [each for each in new if 0 < switches(each) <= _SWITCHES_ON_CYCLES / 2][: TUNING.tries]:
        old = bound.resolution
        if switches(*old.cycles, cycle) <= _SWITCHES_ON_CYCLES:
            beside = _beside(grid, [line for line, _ in cycle])
            bound.rises_with(replace(old, cycles=(*old.cycles, cycle), cut=old.cut | beside))


class _DayBound:
    """One day's relaxation with the plan's lines, at the latest prices. It only chooses what to model."""

    def __init__(self, run: Run, day: int, start: Resolution, plan: Decisions, least_rise: float) -> None:
        self._run, self._day, self._least_rise = run, day, least_rise
        self._problem = Problem(run.study, PRESETS[BASELINE_MODEL], 0.0, kept=plan.investments)
        weights, no_policies = run.search_weights[np.newaxis], np.zeros((0, 1))
        self._goal = Goal((OVERALL,), weights, np.ones((1, 1)), None, no_policies, np.zeros(0))
        self._value, self.resolution = self._solved(start)
        self.start = self.resolution

    def rises_with(self, finer: Resolution) -> bool:
        """Keep it if it lifts the bound by enough for what it adds to the relaxation's size."""
        added = _size({0: finer}) - _size({0: self.resolution})
        value, finer = self._solved(finer)
        if pays := self._value + self._least_rise * (1 + added / TUNING.few_buses) < value < np.inf:
            self._value, self.resolution = value, finer
        return pays

    def _solved(self, resolution: Resolution) -> tuple[float, Resolution]:
        run, problem, goal = self._run, self._problem, self._goal
        while True:
            milp = build_relaxed_milp(problem, goal, goal.pieces, {self._day: resolution}, False)
            found = run.solve_milp(milp.builder.build(), Request.quick(TOLERANCE.rough))
            slack_mw, x = self._least_rise * milp.unit / 2 + TOLERANCE.noise, found.x
            finer = resolution if x is None else unmerge(problem, milp, x, self._day, resolution, slack_mw)
            if finer is resolution:
                return found.bound / milp.unit, resolution
            resolution = finer
