"""What each investment is worth: the shed that returns without it, overall and for each count of people."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emberline.model.problem import OVERALL, Decisions, bus_shares
from emberline.model.radial import Chains
from emberline.solving.search.polishing import with_measure
from emberline.solving.search.rule_of_thumb import is_allowed
from emberline.solving.state.run import Run
from emberline.study import Floats, Study
from emberline.study.classes import classes_under

Worth = dict[str, float] | None
"""None where the plan is not feasible without the investment."""

_NOISE_MWH = 1e-6


def by_name(study: Study, shed_mwh: Floats) -> dict[str, float]:
    return {name: float(shed_mwh @ bus_shares(study, name)) for name in _names(study)}


def line_worths(run: Run, plan: Decisions) -> dict[int, Worth]:
    lines = np.flatnonzero(plan.investments.treated).tolist()
    if run.problem.study.segments is not None and not plan.investments.units.any():
        return _segment_worths(run.problem.study, plan, lines)
    trials = [with_measure(run.problem, plan, line) for line in lines]
    return dict(zip(lines, _added_shed(run, plan, trials), strict=True))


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


def _segment_worths(study: Study, plan: Decisions, lines: list[int]) -> dict[int, Worth]:
    """On each day when a segment would be off untreated, all that is saved at or below it is lost."""
    chains, names = Chains.of(study), _names(study)
    shares = np.array([bus_shares(study, name) for name in names]).T
    saved = (chains.counted(study) * (1 - chains.dark(study, plan)))[:, np.newaxis] * shares[chains.segment]
    goes_off = np.ones(len(chains.day), dtype=bool)
    if study.outages is None:
        untreated, treated = classes_under(study, 1.0), plan.investments.classes(study)
        room = study.risk.cap - (treated.exposure * ~plan.off).sum(axis=1, keepdims=True)
        too_risky = untreated.medium & (untreated.exposure - treated.exposure * ~plan.off > room)
        goes_off = (untreated.high | too_risky).ravel()
    worths = np.zeros(shares.shape)
    np.add.at(worths, chains.segment[goes_off], chains.upwards(saved)[goes_off])
    must_stay_on = study.rules.never_off & (np.bincount(chains.segment, goes_off, plan.off.shape[1]) > 0)
    return {
        line: None if must_stay_on[line] else dict(zip(names, worths[line].tolist(), strict=True))
        for line in lines
    }


def _names(study: Study) -> tuple[str, ...]:
    return OVERALL, *study.people.counts
