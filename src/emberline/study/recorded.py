"""Recorded shutoffs in the form of a study's load and risk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from emberline.study.arrays import Floats
from emberline.study.load import Load, Profile
from emberline.study.risk import Risk
from emberline.study.segments import Outages


def steady_load(days: Sequence[date], by_bus: Floats, hours: float = 24.0) -> Load:
    """One period a day."""
    profile = Profile(np.ones((len(days), 1)), np.zeros(len(by_bus), dtype=np.int64), by_bus)
    times = tuple(f"{day} 00:00" for day in days)
    return Load(times, np.full(len(days), hours), np.arange(len(days)), profile)


def on_dates_with_shutoffs(outages: Outages, customers: Floats) -> tuple[Outages, Load, Risk]:
    """From outages whose `day` is a position in their horizon. `customers` is by bus.

    Only the dates with a shutoff are kept, so their periods are stretched to hold the hours of the whole
    horizon. If none of them has any weight, the day with the most is kept too, to hold those hours.
    """
    kept = np.unique(outages.day)
    if not outages.weights[kept].any():
        kept = np.union1d(kept, [outages.weights.argmax()])
    days, weights = tuple(outages.horizon[day] for day in kept), outages.weights[kept]
    load = steady_load(days, customers, 24 * float(outages.weights.sum() / weights.sum()))
    no_risk = np.broadcast_to(0.0, (len(days), len(customers) - 1))
    return (
        replace(outages, day=np.searchsorted(kept, outages.day)),
        replace(load, day_weights=None if (weights == 1).all() else weights),
        Risk(days, no_risk, cap=1.0, high=1.0, low=1.0),
    )
