"""A study's horizon, and the same study on a part of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from emberline.study.arrays import Floats, Ints
from emberline.study.load import Profile
from emberline.study.recorded import on_dates_with_shutoffs
from emberline.study.segments import Outages
from emberline.study.study import Study


def horizon_of(study: Study) -> tuple[tuple[date, ...], Floats]:
    """Every day of the horizon, in order, and how many days each stands for."""
    if study.outages:
        return study.outages.horizon, study.outages.weights
    days, weights = study.risk.days, study.load.day_weights
    return days, np.ones(len(days)) if weights is None else weights


def runs_of(days: Sequence[date]) -> list[Ints]:
    """The positions of each run of consecutive days. A battery is full at the start of a run."""
    gaps = np.diff([day.toordinal() for day in days]) != 1
    return np.split(np.arange(len(days)), np.flatnonzero(gaps) + 1)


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
    study = replace(study, economics=economics, representative=None)
    if study.outages:
        return _cut_record(study, study.outages, chosen[order], counted[order])
    return _cut(study, chosen[order], counted[order])


def _cut_record(study: Study, outages: Outages, days: Ints, weights: Floats) -> Study:
    horizon = tuple(outages.horizon[day] for day in days)
    position = {day: k for k, day in enumerate(horizon)}
    day = np.array([position.get(each, -1) for each in study.risk.days])[outages.day]
    kept = day >= 0
    part = Outages(day[kept], outages.segment[kept], outages.customer_hours[kept], horizon, weights)
    part, load, risk = on_dates_with_shutoffs(part, study.load.mw.scale)
    return replace(study, outages=part, load=load, risk=risk)


def _cut(study: Study, days: Ints, weights: Floats) -> Study:
    load, risk = study.load, study.risk
    periods = np.flatnonzero(np.isin(load.day, days))

    def cut(profile: Profile) -> Profile:
        return replace(profile, series=profile.series[periods])

    load = replace(
        load,
        times=tuple(load.times[period] for period in periods),
        hours=load.hours[periods],
        day=np.searchsorted(days, load.day[periods]),
        mw=cut(load.mw),
        availability=load.availability and cut(load.availability),
        day_weights=None if (weights == 1).all() else weights,
    )
    risk = replace(risk, days=tuple(risk.days[day] for day in days), values=risk.values[days])
    sites = tuple(replace(site, availability=site.availability[periods]) for site in study.sites)
    return replace(study, load=load, risk=risk, sites=sites)
