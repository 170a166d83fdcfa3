"""What `emberline check` says of a study, as a record. Money is in millions of dollars."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from emberline.inputs.islands import Island, find_islands, peak_load
from emberline.inputs.lines import RULES
from emberline.inputs.remarks import buriable
from emberline.study import People, Study, Unmatched
from emberline.study.classes import classify
from emberline.study.terms import TRANSMISSION, Terms


@dataclass(frozen=True)
class GridSummary:
    """Counts and totals of what is in service."""

    buses: int
    branches: int
    branches_out_of_service: int
    generators: int
    dc_links: int
    miles: float
    capacity_mw: float
    peak_load_mw: float


@dataclass(frozen=True)
class DaySummary:
    """The risk with every line on, and the counts of lines that must (`high`) or may (`medium`) be off."""

    day: date
    total_risk: float
    over_cap: bool
    high: int
    medium: int


@dataclass(frozen=True)
class CountSummary:
    """`kind` is `protected group`, `index`, `income band` or `other`."""

    name: str
    kind: str
    people: float
    share: float


@dataclass(frozen=True)
class SegmentSummary:
    """`circuits` counts the segments that the source feeds directly."""

    segments: int
    circuits: int
    customers: float


@dataclass(frozen=True)
class OutageSummary:
    """Of the horizon's `days`, `dates` had a shutoff. Customer-hours are before any weights."""

    days: int
    dates: int
    segments: int
    customer_hours: float
    unmatched: tuple[Unmatched, ...]


@dataclass(frozen=True)
class Description:
    """`buriable` counts the lines that a plan could bury, and `rules` the lines under each rule.

    A study of recorded `outages` has no fire risk, and so no `days`.
    """

    name: str
    note: str
    grid: GridSummary
    islands: tuple[Island, ...]
    periods: int
    demand_mwh: float
    cap: float
    days: tuple[DaySummary, ...]
    buriable: int
    buriable_cost: float
    rules: Mapping[str, int]
    population: float
    buses_with_people: int
    tracts: int | None
    counts: tuple[CountSummary, ...]
    assumptions: Mapping[str, str]
    warnings: tuple[str, ...]
    terms: Terms = TRANSMISSION
    segments: SegmentSummary | None = None
    outages: OutageSummary | None = None


def describe(study: Study) -> Description:
    """Sum up a study's grid, days and people."""
    could_bury, people = buriable(study), study.people
    return Description(
        name=study.name,
        note=study.note,
        grid=_grid(study),
        islands=find_islands(study),
        periods=len(study.load.times),
        demand_mwh=float(study.demand_mwh.sum()),
        cap=study.risk.cap,
        days=() if study.outages else _days(study),
        buriable=int(could_bury.sum()),
        buriable_cost=float(study.grid.branches.cost[could_bury].sum()),
        rules={rule: int(getattr(study.rules, rule).sum()) for rule in RULES},
        population=float(people.population.sum()),
        buses_with_people=int(np.count_nonzero(people.population)),
        tracts=len(people.tracts.id) if people.tracts else None,
        counts=tuple(_count(people, name) for name in people.counts),
        assumptions=study.assumptions,
        warnings=study.warnings,
        terms=study.terms,
        segments=_segments(study),
        outages=_outages(study),
    )


def _segments(study: Study) -> SegmentSummary | None:
    if (segments := study.segments) is None:
        return None
    circuits, customers = int((segments.parent < 0).sum()), float(segments.customers.sum())
    return SegmentSummary(len(segments), circuits, customers)


def _outages(study: Study) -> OutageSummary | None:
    if (outages := study.outages) is None:
        return None
    dates, segments = len(np.unique(outages.day)), len(np.unique(outages.segment))
    lost = float(outages.customer_hours.sum())
    return OutageSummary(len(outages.horizon), dates, segments, lost, outages.unmatched)


def _grid(study: Study) -> GridSummary:
    grid, live = study.grid, study.grid.branches.in_service
    return GridSummary(
        buses=len(grid.buses),
        branches=int(live.sum()),
        branches_out_of_service=int((~live).sum()),
        generators=len(grid.generators.bus),
        dc_links=len(grid.links.from_bus),
        miles=float(grid.branches.miles[live].sum()),
        capacity_mw=float(grid.generators.maximum.sum()),
        peak_load_mw=float(peak_load(study, np.zeros(len(grid.buses), dtype=np.int64))[0]),
    )


def _days(study: Study) -> tuple[DaySummary, ...]:
    classes = classify(study)
    rows = zip(
        study.risk.days, classes.exposure.sum(axis=1).tolist(), classes.high, classes.medium, strict=True
    )
    return tuple(
        DaySummary(day, total, total > study.risk.cap, int(high.sum()), int(medium.sum()))
        for day, total, high, medium in rows
    )


def _count(people: People, name: str) -> CountSummary:
    kinds = {"protected group": people.groups, "index": people.indices, "income band": people.income_bands}
    kind = next((kind for kind, names in kinds.items() if name in names), "other")
    count, population = float(people.counts[name].sum()), float(people.population.sum())
    return CountSummary(name, kind, count, count / population if population else 0.0)
