"""The ladder of relaxations, from flows alone up to the whole MILP."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from emberline.model.investments import Decisions
from emberline.model.networks.big_m import has_big_m
from emberline.solving.bound.master import Master
from emberline.solving.bound.scenario import Resolution, by_load
from emberline.solving.bound.tightening import tightened
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.state.run import Run
from emberline.study import Floats

_BRANCHES_TO_TAKE_WHOLE = 150  # so small a grid is solved sooner whole than cycle by cycle
_FEW_CLUSTERS = 4  # up to this many a day, halving costs less than any rung
_NEARLY_WORST = 0.2  # days with this part of the worst day's error climb with it, to save rounds
_MISJUDGED = 1 / 10  # of the gap: a smaller error on a day is not worth a rung
# Branches x clusters with on-off variables or angles: what a solver can close unattended, and given time.
_SIZE_WITHOUT_TIME_LIMIT = 4_000
_SIZE_WITH_TIME_LIMIT = 12_000

Rung = Callable[[Run, int, Resolution, Decisions, Decisions], Resolution]
"""From a day's resolution, the relaxation's decisions and the plan made of them, to one as fine or finer."""


def _cycles(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    return tightened(run, day, old, plan) if len(old.cut) > _BRANCHES_TO_TAKE_WHOLE else old


def _hours(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """Averaging lets the sun shine at night and a battery hold any amount. Clusters in time order do not."""
    study = run.problem.study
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
    fits = proposal.investments.classes(run.problem.study, day).within_cap(proposal.off[day])
    return old if fits else replace(old, switched=run.problem.space.switchable(day))


def _voltage_law(run: Run, day: int, old: Resolution, proposal: Decisions, plan: Decisions) -> Resolution:
    """On the whole grid. Once it holds there, the clusters are halved instead."""
    switched = run.problem.space.switchable(day)
    if old.exact or not has_big_m(run.problem.space, day):
        return replace(_halved(old), switched=switched)
    return replace(old, switched=switched, cycles=(), congestion=(), exact=True)


LOWER_RUNGS: Sequence[Rung] = (_cycles, _hours)
"""Each adds only what it has seen to pay, so the relaxation stays small."""

LADDER: Sequence[Rung] = (_hours, _groups, _risk_cap, _voltage_law)
"""The rest, cheapest first."""


def climb(
    run: Run,
    master: Master,
    x: Floats,
    current: dict[int, Resolution],
    plan: Decisions,
    rungs: Sequence[Rung],
) -> dict[int, Resolution] | None:
    """The lowest rung that adds anything, first on the days that solution `x` misjudges most; or None."""
    proposal, errors = master.formulation.decisions(x), misjudged(run, master, x, plan)
    least = _NEARLY_WORST * max(errors.values())
    worst = [day for day, error in errors.items() if error > 0 and error >= least]
    limit = _SIZE_WITHOUT_TIME_LIMIT if run.options.time_limit is None else _SIZE_WITH_TIME_LIMIT

    def step(rung: Rung, day: int) -> tuple[int, Resolution]:
        return day, rung(run, day, current[day], proposal, plan)

    for days in [worst, list(current)] if rungs is LADDER else [worst]:
        for rung in rungs:
            deeper = current | dict(run.control.map(partial(step, rung), days))
            if _size(current) < _size(deeper) <= limit:
                return deeper
    return None


def misjudged(run: Run, master: Master, x: Floats, plan: Decisions) -> dict[int, float]:
    """How much more weighted shed each of the relaxation's days has under this plan than in solution `x`."""
    weights, load = normalised(run.search_weights), run.problem.study.load

    dispatcher = run.memory.dispatcher
    sites = dispatcher.schedule(plan, weights, run.control)

    def error(day: int) -> float:
        local = dispatcher.local(day, plan.investments, sites)
        solved = dispatcher.day(day, plan.off[day], run.control, weights, local)
        if solved is None:
            return np.inf
        real = load.counted_hours[load.periods_of(day)] @ (solved.dispatch.shed @ weights)
        blocks = [block for block in master.blocks if block.scenario.day == day]
        relaxed = sum(b.scenario.hours * weights[b.scenario.loads.bus] @ x[b.shed] for b in blocks)
        return float(real - relaxed * (1 + run.gap * _MISJUDGED))

    days = list(dict.fromkeys(block.scenario.day for block in master.blocks))
    return dict(zip(days, run.control.map(error, days), strict=True))


def _size(current: dict[int, Resolution]) -> float:
    return sum(
        len(day.clusters)
        * (1 + len(day.cycles) + len(day.congestion) + day.switched.sum() / 2 + day.exact * len(day.cut) / 2)
        for day in current.values()
    )


def _halved(old: Resolution) -> Resolution:
    halves = (half for periods in old.clusters for half in np.array_split(periods, 2) if len(half))
    return replace(old, clusters=tuple(halves))
