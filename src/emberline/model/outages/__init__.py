"""The outage sources: why lines go off. A study's shed is the sum of what its sources cause."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import reduce
from typing import TypeVar

import numpy as np

from emberline.model.investments import Decisions, Investments
from emberline.model.networks import network_of
from emberline.model.networks.base import Dispatch, ShedTerm, Solvers, Variables
from emberline.model.outages.base import OutageSource
from emberline.model.outages.daily_risk import DailyRisk
from emberline.model.outages.recorded import RecordedOutages
from emberline.study import Floats, Mask, Study
from emberline.study.classes import Classes, RiskClasses

_Part = TypeVar("_Part")
_TOLERANCE = 1e-3  # in the study's unit of shed, on one day


class OutageSources:
    """All of a study's sources. They share its days and its fire risk, which the `first` describes."""

    def __init__(self, study: Study) -> None:
        self.study, self.network = study, network_of(study)
        self.records: list[RecordedOutages] = []
        if study.segments is not None and study.outages is not None:
            records = range(len(study.outages.by_record))
            self.records = [RecordedOutages(study, study.segments, study.outages, k) for k in records]
        self.each: Sequence[OutageSource] = self.records or [DailyRisk(study, self.network)]
        self.first = self.each[0]

    def at_risk(self, classes: RiskClasses) -> Mask:
        return np.asarray(np.any([source.at_risk(classes) for source in self.each], axis=0))

    def harm(self, classes: Classes) -> Floats:
        harms = np.array([source.harm(classes) for source in self.each])
        return np.where(np.isnan(harms).all(axis=0), np.nan, np.nansum(harms, axis=0))

    def formulate(self, variables: Variables) -> list[ShedTerm]:
        return [term for source in self.each for term in source.formulate(variables)]

    def milp_size(self, classes: Classes) -> int:
        return sum(source.milp_size(classes) for source in self.each)

    def dispatch(self, decisions: Decisions, solvers: Solvers) -> Dispatch | None:
        return _total([source.dispatch(decisions, solvers) for source in self.each], operator.add)

    def verify(self, decisions: Decisions, dispatch: Dispatch) -> list[str]:
        """Each source checks its own part of the shed, the first of them last. None may be left over."""
        faults: list[str] = []
        load = self.study.load
        for source in reversed(self.each):
            found, own = source.verify(decisions, dispatch)
            faults, dispatch = faults + found, replace(dispatch, shed=dispatch.shed - own)
        left_over = np.bincount(load.day, abs(dispatch.shed).sum(axis=1) * load.hours)
        days = (self.study.risk.days[day] for day in np.flatnonzero(~(left_over <= _TOLERANCE)))
        return faults + [f"{day}: the shed does not follow from the recorded shutoffs" for day in days]

    def returning_shed(self, plan: Decisions, shares: Floats, measure: int | None = None) -> Floats | None:
        return _total([source.returning_shed(plan, shares, measure) for source in self.each], operator.add)

    def recorded_shed(self, investments: Investments) -> Floats:
        """Each bus's shed from all the records, which needs no dispatch."""
        return np.asarray(sum(each.bus_shed(investments) for each in self.records))

    def shed_by_record(self, plan: Decisions) -> dict[str, Floats]:
        """Each bus's shed from each record that has a name."""
        return {each.name: each.bus_shed(plan.investments) for each in self.records if each.name}

    def sufficient_measures(self, plan: Decisions) -> Mask | None:
        return _total([source.sufficient_measures(plan) for source in self.each], operator.and_)

    def off_by_day(self, plan: Decisions) -> Mask:
        return reduce(operator.or_, (source.off_by_day(plan) for source in self.each))


def _total(parts: Sequence[_Part | None], combine: Callable[[_Part, _Part], _Part]) -> _Part | None:
    """The sources' parts combined, or None if any of them has none."""
    known = [part for part in parts if part is not None]
    return reduce(combine, known) if len(known) == len(parts) else None


def risk_by_day(study: Study) -> Floats:
    return OutageSources(study).first.risk_by_day()


def all_risk(study: Study) -> float:
    """The fire risk of the whole horizon, before any measure."""
    return float(risk_by_day(study).sum())


def risk_while_on(study: Study, off: Mask) -> Floats:
    """Each branch's fire risk before any measure, over the days on which it is on."""
    risk = risk_by_day(study)
    return np.asarray((risk * ~off if off.any() else risk).sum(axis=0))


def live_risk(study: Study, decisions: Decisions) -> float:
    """What is left of `all_risk` on the lines that are on."""
    return float(risk_while_on(study, decisions.off) @ decisions.investments.risk_left(study))


def horizon_of(study: Study) -> tuple[tuple[date, ...], Floats]:
    return OutageSources(study).first.horizon()


def on_days(study: Study, days: Sequence[date], weights: Sequence[float] | Floats | None = None) -> Study:
    """The study on these days of its horizon, in the calendar's order, with no more days to be picked.

    `weights`, one for each of `days`, take the place of the days' own. The years that the horizon
    stands for change in step with its total weight.
    """
    every, own = horizon_of(study)
    position = {day: k for k, day in enumerate(every)}
    if len(position.keys() & set(days)) != len(days):
        raise ValueError("each day must be in the study's horizon, and be given once")
    chosen = np.array([position[day] for day in days], dtype=np.int64)
    counted = own[chosen] if weights is None else np.array(weights, dtype=float)
    if counted.shape != chosen.shape or (counted < 0).any() or not 0 < counted.sum() < np.inf:
        raise ValueError("each day needs a weight of 0 or more, and some day one above 0")
    order, economics = np.argsort(chosen), study.economics
    if economics:
        years = economics.horizon_years * float(counted.sum() / own.sum())
        economics = replace(economics, horizon_years=years)
    part = OutageSources(study).first.on_days(chosen[order], counted[order])
    return replace(part, economics=economics, representative=None)
