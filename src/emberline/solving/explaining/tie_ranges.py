"""How much of each group's figure is only the tie-break."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from emberline.model.goal import Goal, fraction_weights
from emberline.solving.dispatch.day import Day, Topology
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.dispatch.mixing import Blender, Prices, bus_weights, foresee, second_aim
from emberline.solving.state.memory import Candidate
from emberline.solving.state.run import Run
from emberline.study import Floats, Study

_NUDGES = (1e-6, 1e-8)  # the second is tried where the first buys more total shed
_SAME_TOTAL = 1e-4  # a blend of dispatches is no more exact on a large grid
_PASSES, _PASSES_WHEN_SMALL = 15, 60  # each is a dispatch of the whole horizon
_BUS_PERIODS_KEPT_IN_MEMORY = 6_000_000  # above this, the days' warm LPs take too much of a laptop's


def no_ties(run: Run, plan: Candidate) -> dict[str, tuple[float, float]]:
    """The ranges where the switching settles the shed: each is a single value."""
    goal, _ = _with_every_count(run.problem.study, run.goal, plan.prices)
    fractions = goal.weights @ run.memory.dispatcher.shed_mwh(plan.dispatch)
    return {name: (each, each) for name, each in zip(goal.names, fractions.tolist(), strict=True)}


def tie_ranges(run: Run, plan: Candidate) -> dict[str, tuple[float, float]]:
    """Nudge the objective for and against each group, too lightly to trade anything else for it."""
    study = run.problem.study
    goal, prices = _with_every_count(study, run.goal, plan.prices)
    size = len(study.grid.buses) * len(study.load.hours)
    keep = size <= _BUS_PERIODS_KEPT_IN_MEMORY
    days = [_WarmDay(run, plan, day, keep=keep) for day in range(len(study.risk.days))]

    def respond(weights: Floats) -> Floats:
        sheds = run.control.map(lambda day: day.shed_mwh(normalised(weights)), days)
        return np.asarray(np.sum(sheds, axis=0))

    blender = Blender(goal, respond)
    reported = blender.include(run.memory.dispatcher.shed_mwh(plan.dispatch))
    passes = _PASSES_WHEN_SMALL if run.is_small else _PASSES
    settled = blender.best(prices, second_aim(goal), tolerance=1e-10, passes=3 * passes)
    sheds_by_choice = (bus_weights(goal, settled.prices.on_fractions(goal, second_aim(goal))) < 1e-15).any()
    needed = respond(bus_weights(goal, settled.prices.objective + second_aim(goal)))

    unsure: set[str] = set()

    def extreme(position: int, sign: int) -> float:
        if not position or reported[0] <= 0:
            return float(reported[position])
        furthest, converged = reported[position], False
        for nudge in _NUDGES:
            extra, start = second_aim(goal) + sign * nudge * np.eye(len(reported))[position], settled.prices
            if sheds_by_choice:
                start = foresee(goal, needed, study.demand_mwh, start, extra)
            found = blender.best(start, extra, tolerance=nudge / 1e4, passes=passes, nearby=True)
            if found.parts is not None and found.fractions[0] <= settled.fractions[0] * (1 + _SAME_TOTAL):
                furthest, converged = found.fractions[position], found.converged
                break
        if not converged:
            unsure.add(goal.names[position])
        return sign * float(min(sign * furthest, sign * reported[position]))

    ranges = {name: (extreme(position, 1), extreme(position, -1)) for position, name in enumerate(goal.names)}
    if unsure:
        message = f"The tie-break range may be wider than shown for: {', '.join(sorted(unsure))}."
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return ranges


def _with_every_count(study: Study, goal: Goal, prices: Prices) -> tuple[Goal, Prices]:
    names = tuple(dict.fromkeys([*goal.names, *study.people.counts]))
    padding = (0, len(names) - len(goal.names))
    pieces, rows = (np.pad(matrix, ((0, 0), padding)) for matrix in (goal.pieces, goal.rows))
    return (
        replace(goal, names=names, weights=fraction_weights(study, names), pieces=pieces, rows=rows),
        Prices(np.pad(prices.objective, padding), prices.policies),
    )


class _WarmDay:
    """One day of the plan, dispatched many times at slightly different weights. Its sites do as before."""

    def __init__(self, run: Run, plan: Candidate, day: int, *, keep: bool) -> None:
        self._run, self._plan, self._number, self._keep = run, plan, day, keep
        self._kept: Topology | None = None

    def shed_mwh(self, weights: Floats) -> Floats:
        run, number, off = self._run, self._number, self._plan.decisions.off[self._number]
        local = run.memory.dispatcher.local(
            number, self._plan.decisions.investments, self._plan.dispatch.sites
        )
        topology = self._kept or Topology(
            Day.of(run.problem.study, number, local, local), off, run.control, rough=True
        )
        self._kept = topology if self._keep else None
        least = run.memory.dispatcher.day(number, off, run.control, local=local)
        found = least and topology.reweighted(least, weights)
        assert found is not None
        return np.asarray(found.dispatch.shed.T @ topology.day.counted_hours)
