"""The relaxation levels, from a network-flow model up to the whole MILP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emberline.model.goal import Goal
from emberline.model.investments import Decisions
from emberline.model.networks.meshed import Cycle, has_big_m
from emberline.model.objectives import BASELINE_MODEL, PRESETS
from emberline.model.problem import OVERALL, Problem
from emberline.solving.backends.milp import Request
from emberline.solving.bound.formulation import RelaxedMilp, build_relaxed_milp
from emberline.solving.bound.kvl_cuts import benders_cut, costly_cycles
from emberline.solving.bound.refinement import unmerge
from emberline.solving.bound.snapshot import Resolution, by_load
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.state import Run
from emberline.study import Floats

_BRANCHES_TO_TAKE_WHOLE = 150  # Up to this many branches, restoring all of KVL is quicker than adding cuts.
_FEW_CLUSTERS = 4  # Up to this many clusters a day, halving them costs less than any other level.
_NEARLY_WORST = 0.2  # Days with this share of the worst day's error are raised with it, which saves rounds.
_MIN_ERROR_SHARE = 1 / 10  # A day's level is not raised for an error below this share of the gap.
# Limits on the relaxation's size, as branches with status variables or angles times snapshots.
_SIZE_WITHOUT_TIME_LIMIT = 4_000
_SIZE_WITH_TIME_LIMIT = 12_000
# A cut or a split is kept only if it lifts the day's bound by this share of the working gap.
_MIN_RISE_SHARE = 1 / 40
_CYCLES_FOUND = 30  # At most this many cycles are taken from one circulation.
_CYCLES_TESTED = 10  # At most this many of them are tested, since each test is a MILP.
# With more switchable branches on a cycle, the relaxation evades it by opening one.
_MAX_SWITCHES_PER_CYCLE = 6
_MAX_SWITCHES_PER_DAY = 14  # The same limit over all of a day's cycles.
_TEST = Request(gap=1e-4, nodes=300, lean=True)

Level = Callable[[Run, int, Resolution, Decisions, Decisions], Resolution]
"""Refines a day's resolution, given the relaxation's decisions and the plan that was made from them."""


def _cuts(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Add the Benders cuts, cycles and cluster splits that lift the day's bound under the plan's lines."""
    if len(old.cut) <= _BRANCHES_TO_TAKE_WHOLE or old.exact or old.switched.any() or run.incumbent is None:
        return old
    search_key = (day, plan.investments.key, run.working_gap > 2 * run.gap)
    if search_key in run.tightened:
        return old
    run.tightened.add(search_key)
    bound = _DayBound(run, day, old, plan, _MIN_RISE_SHARE * run.working_gap * run.incumbent.value)
    if has_big_m(run.problem.space, day):
        _add_benders_cut(run, day, bound, plan)
        if run.problem.space.switchable(day).any():
            _add_cycles(run, day, bound, plan)
    waiting = list(old.clusters)
    while waiting:
        periods = waiting.pop()
        halves = np.array_split(periods, 2)
        others = (other for other in bound.resolution.clusters if other is not periods)
        if len(periods) > 1 and bound.rises_with(replace(bound.resolution, clusters=(*others, *halves))):
            waiting += halves
    return bound.resolution if bound.has_risen else old


def _chronology(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Averaging lets the sun shine at night and a battery hold any amount. Clusters in time order do not."""
    study = run.study
    varies = [site.kind != "generator" for site in study.sites]
    if not proposal.investments.units_in(study)[varies].any():
        return old
    periods = study.load.periods_of(day)
    spans = np.array_split(periods, min(max(2 * len(old.clusters), _FEW_CLUSTERS), len(periods)))
    return replace(old, clusters=tuple(by_load(study, span) for span in spans))


def _groups(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Averaging also hides who is shed, which the flow check cannot see."""
    return _halved(old) if len(run.goal.names) > 1 and len(old.clusters) < _FEW_CLUSTERS else old


def _risk_cap(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    fits = proposal.investments.classes(run.study, day).within_cap(proposal.off[day])
    return old if fits else replace(old, switched=run.problem.space.switchable(day))


def _kvl(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Restore KVL on the whole grid. Once it holds there, the clusters are halved instead."""
    switched = run.problem.space.switchable(day)
    if old.exact or not has_big_m(run.problem.space, day):
        return replace(_halved(old), switched=switched)
    return replace(old, switched=switched, cycles=(), benders_cuts=(), exact=True)


CHEAP_LEVELS: Sequence[Level] = (_cuts, _chronology)
"""These add only what is likely to lift the bound, so the relaxation stays small."""

HIGHER_LEVELS: Sequence[Level] = (_chronology, _groups, _risk_cap, _kvl)
"""The levels that are tried once the heuristics have run, cheapest first."""


def raise_level(
    run: Run,
    milp: RelaxedMilp,
    x: Floats,
    current: dict[int, Resolution],
    plan: Decisions,
    levels: Sequence[Level],
) -> dict[int, Resolution] | None:
    """Apply the lowest level that adds anything, first on the days that `x` underestimates most."""
    proposal, errors = milp.formulation.decisions(x), underestimated_shed(run, milp, x, plan)
    least = _NEARLY_WORST * max(errors.values())
    worst = [day for day, error in errors.items() if error > 0 and error >= least]
    limit = _SIZE_WITHOUT_TIME_LIMIT if run.options.time_limit is None else _SIZE_WITH_TIME_LIMIT

    def step(level: Level, day: int) -> tuple[int, Resolution]:
        return day, level(run, day, current[day], proposal, plan)

    for days in [worst, list(current)] if levels is HIGHER_LEVELS else [worst]:
        for level in levels:
            raised = current | dict(run.control.map(partial(step, level), days))
            if _size(current) < _size(raised) <= limit:
                return raised
    return None


def underestimated_shed(run: Run, milp: RelaxedMilp, x: Floats, plan: Decisions) -> dict[int, float]:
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
        return float(real - relaxed * (1 + run.gap * _MIN_ERROR_SHARE))

    days = list(dict.fromkeys(block.snapshot.day for block in milp.blocks))
    return dict(zip(days, run.control.map(error, days), strict=True))


def _size(resolutions: dict[int, Resolution]) -> float:
    size = 0.0
    for day in resolutions.values():
        branches = day.switched.sum() + day.exact * len(day.cut)
        size += len(day.clusters) * (1 + len(day.cycles) + len(day.benders_cuts) + branches / 2)
    return size


def _halved(old: Resolution) -> Resolution:
    halves = (half for periods in old.clusters for half in np.array_split(periods, 2) if len(half))
    return replace(old, clusters=tuple(halves))


def _add_benders_cut(run: Run, day: int, bound: _DayBound, plan: Decisions) -> None:
    """Add cuts from the peak down. One with the chosen lines outside KVL is stronger for other choices."""
    problem, weights = run.problem, normalised(run.search_weights)
    today = Day.with_approximate_sites(problem.study, day, plan.investments)
    on = problem.study.grid.branches.in_service & ~plan.investments.classes(problem.study, day).high
    clusters = [np.searchsorted(today.periods, periods) for periods in bound.resolution.clusters]
    means = [today.conditions[periods].mean(today.hours[periods]) for periods in clusters]
    for now in sorted(means, key=lambda now: -now.demand.sum()):
        rose = False
        for under_kvl in (problem.space.always_on(day), on & ~problem.space.switchable(day)):
            run.control.check()
            if (found := benders_cut(problem, day, on, under_kvl, now, weights)) is not None:
                old = bound.resolution
                rose |= bound.rises_with(replace(old, benders_cuts=(*old.benders_cuts, found)))
        if not rose:
            return


def _add_cycles(run: Run, day: int, bound: _DayBound, plan: Decisions) -> None:
    """Add the cycles that cause most shed, both with no optional switching and with the plan's."""
    problem, grid, weights = run.problem, run.study.grid, normalised(run.search_weights)
    today = Day.with_approximate_sites(problem.study, day, plan.investments)
    may_switch = problem.space.switchable(day)
    found_cycles: dict[Cycle, None] = {}
    for off in (plan.investments.classes(problem.study, day).high, plan.off[day]):
        if (peak := today.at_peak(off, weights)) is not None:
            on = grid.branches.in_service & ~off & (grid.branches.susceptance != 0)
            found_cycles |= dict.fromkeys(costly_cycles(grid, on, peak, may_switch, _CYCLES_FOUND))

    def switches(*cycles: Cycle) -> int:
        return int(may_switch[list({line for cycle in cycles for line, _ in cycle})].sum())

    ends = np.array([grid.branches.from_bus, grid.branches.to_bus])
    new = [cycle for cycle in found_cycles if cycle not in bound.resolution.cycles]
    for cycle in [cycle for cycle in new if 0 < switches(cycle) <= _MAX_SWITCHES_PER_CYCLE][:_CYCLES_TESTED]:
        old = bound.resolution
        if switches(*old.cycles, cycle) <= _MAX_SWITCHES_PER_DAY:
            # A cycle's buses keep their own balances, or its flows would be free.
            beside = np.isin(ends, ends[:, [line for line, _ in cycle]]).any(axis=0)
            bound.rises_with(replace(old, cycles=(*old.cycles, cycle), cut=old.cut | beside))


class _DayBound:
    """One day's relaxation with the plan's lines, at the latest prices. It only chooses what to model."""

    def __init__(self, run: Run, day: int, start: Resolution, plan: Decisions, least_rise: float) -> None:
        self._run, self._day, self._least_rise = run, day, least_rise
        self._problem = Problem(run.study, PRESETS[BASELINE_MODEL], 0.0, kept=plan.investments)
        weights, no_policies = run.search_weights[np.newaxis], np.zeros((0, 1))
        self._goal = Goal((OVERALL,), weights, np.ones((1, 1)), None, no_policies, np.zeros(0))
        self._value, self.resolution = self._solved(start)
        self.has_risen = False

    def rises_with(self, finer: Resolution) -> bool:
        value, finer = self._solved(finer)
        if pays := self._value + self._least_rise < value < np.inf:
            self._value, self.resolution, self.has_risen = value, finer, True
        return pays

    def _solved(self, resolution: Resolution) -> tuple[float, Resolution]:
        run, problem, goal = self._run, self._problem, self._goal
        while True:
            milp = build_relaxed_milp(problem, goal, goal.pieces, {self._day: resolution}, False)
            unit = milp.formulation.unit
            found = run.solve_milp(milp.formulation.builder.build(), _TEST)
            if found.x is None:
                return found.bound / unit, resolution
            slack_mw = self._least_rise * unit / 2 + 1e-6
            finer = unmerge(problem, milp, found.x, self._day, resolution, slack_mw)
            if finer is resolution:
                return found.bound / unit, resolution
            resolution = finer
