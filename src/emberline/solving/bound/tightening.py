"""Congestion rows, cycles and finer clusters for a day, each kept only if it lifts a bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.goal import Goal
from emberline.model.investments import Decisions
from emberline.model.networks.big_m import has_big_m
from emberline.model.networks.meshed import Cycle
from emberline.model.objectives import BASELINE_MODEL, PRESETS
from emberline.model.problem import OVERALL, Problem
from emberline.solving.backends.milp import Request, solve_milp
from emberline.solving.bound.circulation import costly_cycles
from emberline.solving.bound.congestion import congestion
from emberline.solving.bound.master import build_master
from emberline.solving.bound.refining import unmerge
from emberline.solving.bound.scenario import Resolution
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.state.run import Run

_PAYS = 1 / 40  # of the gap: the least rise that is worth more rows
_PEELED = 30  # cycles at a time
_TRIED = 10  # of those with switches, as each is tested alone
_NEW_SWITCHES, _MOST_SWITCHES = 6, 14  # with more, the relaxation escapes by opening one, and only slows
_TEST = Request(gap=1e-4, nodes=300, lean=True)


def tightened(run: Run, day: int, old: Resolution, plan: Decisions) -> Resolution:
    """`plan` has the relaxation's lines, with the best switching that was found for them."""
    if old.exact or old.switched.any() or run.best is None:
        return old
    question = (day, plan.investments.key, run.working_gap > 2 * run.gap)
    if question in run.tightened:
        return old
    run.tightened.add(question)
    bound = _DayBound(run, day, old, plan, _PAYS * run.working_gap * run.best.value)
    if has_big_m(run.problem.space, day):
        _add_congestion(run, day, bound, plan)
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


def _add_congestion(run: Run, day: int, bound: _DayBound, plan: Decisions) -> None:
    """From the busiest cluster down. A row with the bought lines free of the law says more of other lines."""
    problem, weights = run.problem, normalised(run.search_weights)
    today, fixed = Day.roughly_with(problem.study, day, plan.investments), problem.space.always_on(day)
    on = problem.study.grid.branches.in_service & ~plan.investments.classes(problem.study, day).high
    clusters = [np.searchsorted(today.periods, periods) for periods in bound.resolution.clusters]
    means = [today.conditions[periods].mean(today.hours[periods]) for periods in clusters]
    for now in sorted(means, key=lambda now: -now.demand.sum()):
        rose = False
        for lawful in (fixed, on & ~problem.space.switchable(day)):
            run.control.check()
            if (found := congestion(problem, day, on, lawful, now, weights)) is not None:
                old = bound.resolution
                rose |= bound.rises_with(replace(old, congestion=(*old.congestion, found)))
        if not rose:
            return


def _add_cycles(run: Run, day: int, bound: _DayBound, plan: Decisions) -> None:
    """Those that cost most with no line opened by choice, and those that still do after the search."""
    problem, grid, weights = run.problem, run.problem.study.grid, normalised(run.search_weights)
    today, may_switch = Day.roughly_with(problem.study, day, plan.investments), problem.space.switchable(day)
    peeled: dict[Cycle, None] = {}
    for off in (plan.investments.classes(problem.study, day).high, plan.off[day]):
        if (peak := today.at_peak(off, weights)) is not None:
            on = grid.branches.in_service & ~off & (grid.branches.susceptance != 0)
            peeled |= dict.fromkeys(costly_cycles(grid, on, peak, may_switch, _PEELED))

    def switches(*cycles: Cycle) -> int:
        return int(may_switch[list({line for cycle in cycles for line, _ in cycle})].sum())

    def add(cycle: Cycle) -> None:
        old = bound.resolution
        both = (*old.cycles, cycle)
        if switches(*both) <= _MOST_SWITCHES:
            # A cycle's buses keep their own balances, or its flows would be free.
            ends = np.array([grid.branches.from_bus, grid.branches.to_bus])
            beside = np.isin(ends, ends[:, [line for line, _ in cycle]]).any(axis=0)
            bound.rises_with(replace(old, cycles=both, cut=old.cut | beside))

    new = [cycle for cycle in peeled if cycle not in bound.resolution.cycles]
    for cycle in [cycle for cycle in new if 0 < switches(cycle) <= _NEW_SWITCHES][:_TRIED]:
        add(cycle)


class _DayBound:
    """One day's relaxation with the plan's lines, at the latest prices. It only chooses what to model."""

    def __init__(self, run: Run, day: int, start: Resolution, plan: Decisions, least_rise: float) -> None:
        study, nothing = run.problem.study, np.zeros((0, 1))
        self._run, self._day, self._least_rise = run, day, least_rise
        self._problem = Problem(study, PRESETS[BASELINE_MODEL], 0.0, kept=plan.investments)
        self._goal = Goal(
            (OVERALL,), run.search_weights[np.newaxis], np.ones((1, 1)), None, nothing, np.zeros(0)
        )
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
            master = build_master(problem, goal, goal.pieces, {self._day: resolution}, False)
            unit = master.formulation.unit
            found = solve_milp(master.formulation.builder.build(), _TEST, run.options.solver, run.control)
            if found.x is None:
                return found.bound / unit, resolution
            slack_mw = self._least_rise * unit / 2 + 1e-6
            finer = unmerge(problem, master, found.x, self._day, resolution, slack_mw)
            if finer is resolution:
                return found.bound / unit, resolution
            resolution = finer
