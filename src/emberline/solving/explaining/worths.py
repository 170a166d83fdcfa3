"""What each investment is worth: the shed that returns without it, overall and for each count of people."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.investments import Decisions
from emberline.model.problem import OVERALL, bus_shares
from emberline.solving.search.polishing import with_measure
from emberline.solving.search.rule_of_thumb import is_allowed
from emberline.solving.state.run import Run
from emberline.study import Floats, Study

Worth = dict[str, float] | None
"""None where the plan is not feasible without the investment."""

_NOISE_MWH = 1e-6


def by_name(study: Study, shed_mwh: Floats) -> dict[str, float]:
    return {name: float(shed_mwh @ bus_shares(study, name)) for name in _names(study)}


def line_worths(run: Run, plan: Decisions) -> dict[int, Worth]:
    study, lines = run.problem.study, np.flatnonzero(plan.investments.treated).tolist()
    shares = np.array([bus_shares(study, name) for name in _names(study)]).T
    known = None if plan.investments.units.any() else run.problem.sources.returning_shed(plan, shares)
    if known is None:
        trials = [with_measure(run.problem, plan, line) for line in lines]
        return dict(zip(lines, _added_shed(run, plan, trials), strict=True))
    worths = {line: dict(zip(_names(study), known[line].tolist(), strict=True)) for line in lines}
    return {line: None if np.isnan(known[line]).any() else worths[line] for line in lines}


def site_worths(run: Run, plan: Decisions) -> dict[str, dict[int, Worth]]:
    """By the site's name and then the bus's id, for all its units there together."""
    study, units = run.problem.study, plan.investments.units
    places = np.flatnonzero(units)
    worths: dict[str, dict[int, Worth]] = {}
    others = (np.where(np.arange(units.size).reshape(units.shape) == place, 0, units) for place in places)
    trials = [replace(plan, investments=plan.investments.with_units(other)) for other in others]
    for (site, bus), worth in zip(np.argwhere(units), _added_shed(run, plan, trials), strict=True):
        worths.setdefault(study.sites[site].name, {})[int(study.grid.buses.id[bus])] = worth
    return worths


def _added_shed(run: Run, plan: Decisions, trials: list[Decisions]) -> list[Worth]:
    allowed = [trial for trial in trials if is_allowed(run.problem, trial)]
    if not allowed:
        return [None] * len(trials)
    added = dict(zip(allowed, run.memory.dispatcher.added_shed_mwh(plan, allowed, run.control), strict=True))
    sheds = (added.get(trial) for trial in trials)
    study = run.problem.study
    return [None if shed is None else by_name(study, shed * (np.abs(shed) > _NOISE_MWH)) for shed in sheds]


def _names(study: Study) -> tuple[str, ...]:
    return OVERALL, *study.people.counts
