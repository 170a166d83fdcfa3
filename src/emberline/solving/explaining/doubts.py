"""Where an open gap lies: in the shed that the cap and the voltage law add to what flows alone would lose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.results.solution import GapShare, demand_behind
from emberline.solving.bound.bottlenecks import bottleneck
from emberline.solving.dispatch.day import Day
from emberline.solving.dispatch.horizon import normalised
from emberline.solving.search.controls import largest
from emberline.solving.state.memory import Candidate
from emberline.solving.state.run import Run

_NAMED_LINES = 5
_WORTH_NAMING = 0.02  # of the gap
_BANDS = 4  # of a day's periods by load, each judged at its mean


def doubts(run: Run, plan: Candidate) -> tuple[GapShare, ...]:
    """The gap, shared among the days by how much other switching could save at most. The largest is first.

    What that leaves of the gap lies in the choice of investments.
    """
    run.stage = "finding where the doubt lies"
    study, decisions = run.problem.study, plan.decisions
    at_stake = (plan.value - run.bound_for(plan)) * demand_behind(run.problem, plan.fractions)

    def doubt(number: int) -> GapShare:
        local = run.memory.dispatcher.local(number, decisions.investments, plan.dispatch.sites)
        day, high = Day.of(study, number, local, local), decisions.investments.classes(study, number).high
        on, shed = study.grid.branches.in_service & ~high, plan.dispatch.shed[day.periods].sum(axis=1)
        excess = 0.0
        for band in filter(len, np.array_split(day.by_load, _BANDS)):
            run.control.check()
            now = day.conditions[band].mean(day.hours[band])
            short = bottleneck(
                study.grid, on.astype(float), now.most_supply, now.demand - now.most_supply.clip(max=0)
            ).short_mw
            excess += float(day.counted_hours[band] @ (shed[band] - short))
        if excess <= _WORTH_NAMING * at_stake:
            return GapShare(number, 0.0, ())
        off = decisions.off[number]
        peak = day.at_peak(off, normalised(run.search_weights))
        if peak is None:
            return GapShare(number, excess, ())
        # A full line, or one that is off between buses whose prices differ.
        rise = np.abs(peak.price[study.grid.branches.to_bus] - peak.price[study.grid.branches.from_bus])
        full = largest(np.abs(peak.line_price * peak.flow), _NAMED_LINES)
        lines = [*full.tolist(), *largest(rise * (off & ~high), _NAMED_LINES).tolist()]
        return GapShare(number, excess, tuple(lines[:_NAMED_LINES]))

    found = [each for each in run.control.map(doubt, range(len(decisions.off))) if each.mwh]
    share = min(1.0, at_stake / (sum(each.mwh for each in found) or 1.0))
    return tuple(replace(each, mwh=each.mwh * share) for each in sorted(found, key=lambda each: -each.mwh))
