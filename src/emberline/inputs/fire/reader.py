"""From the `[risk]` and `[horizon]` tables to a study's Risk, by way of a table, rasters or the case."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Protocol

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.fire.rasters.reader import RasterRisk
from emberline.inputs.fire.section import RiskSection, scale_warnings
from emberline.inputs.fire.tables import TableRisk
from emberline.inputs.grid import Case, read_case
from emberline.inputs.horizon import HorizonSection, days_between, spans
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing
from emberline.study import Floats, Grid, Risk, Segments

CASE_SUFFIXES = {".m", ".mat", ".json"}


class RiskSource(Protocol):
    """Risk for the `days` that it has, which are in order. `where` names it in a message."""

    where: str
    days: tuple[date, ...]

    def values(self, days: Sequence[date]) -> Floats:
        """The risk of every branch on each of these days."""


def read_risk(
    section: RiskSection,
    horizon: HorizonSection,
    grid: Grid,
    sources: Sources,
    case: Case | None = None,
    segments: Segments | None = None,
) -> Risk:
    """The risk on the horizon's days. The grid was built from `case` or from `segments`."""
    source = _open(section, grid, sources, horizon.fixed_days() or (), case)
    if days := horizon.fixed_days():
        _require(source, days)
        values = _values(source, days, grid)
    else:
        days, values = _worst_run(source, horizon, grid, sources)
    risk = Risk(days, values, section.cap, section.high, section.low, section.skip_calm_days)
    sources.warnings.extend(scale_warnings(risk, segments))
    sources.assumptions["Calm days"] = (
        "Every line stays on when the day's total risk is below the cap."
        if section.skip_calm_days
        else "The risk limits hold on every day, even when the day's total risk is below the cap."
    )
    return risk


def read_season(section: RiskSection, grid: Grid, sources: Sources, days: Sequence[date] = ()) -> Risk:
    """The risk on every day that the table or the rasters have. A case's own risk is given for `days`."""
    source = _open(section, grid, sources, days)
    values = _values(source, source.days, grid)
    return Risk(source.days, values, section.cap, section.high, section.low, section.skip_calm_days)


def _open(
    section: RiskSection, grid: Grid, sources: Sources, days: Sequence[date], case: Case | None = None
) -> RiskSource:
    if section.table is None:
        return RasterRisk(section, grid, sources)
    path = sources.file(section.table, "risk.table")
    if path.suffix.lower() not in CASE_SUFFIXES:
        return TableRisk(path, section.column, grid, sources)
    if section.column is not None:
        raise InputError(f"{path}: a case's risk is its power_risk. Leave out risk.column.")
    return CaseRisk(case if case and case.where == str(path) else read_case(path), days, grid, sources)


def _values(source: RiskSource, days: Sequence[date], grid: Grid) -> Floats:
    limits.DAYS.check(len(days), source.where)
    limits.BRANCH_DAYS.check(len(days) * len(grid.branches), source.where)
    values = source.values(days)
    values[:, ~grid.branches.in_service] = 0
    return values


def _require(source: RiskSource, days: Sequence[date]) -> None:
    if missing := set(days) - set(source.days):
        raise InputError(
            f"{source.where}: there is no fire risk for {spans(missing)}, and a missing day is not taken "
            f"as a safe one. Add the data, or choose the horizon from {spans(source.days)}."
        )


def _worst_run(
    source: RiskSource, horizon: HorizonSection, grid: Grid, sources: Sources
) -> tuple[tuple[date, ...], Floats]:
    """The season's consecutive days with the most risk in all. The earliest run wins a tie."""
    count = horizon.worst or 1
    first, last = horizon.start or source.days[0], horizon.end or source.days[-1]
    season = [day for day in source.days if first <= day <= last]
    starts = [k for k, end in enumerate(season[count - 1 :]) if (end - season[k]).days == count - 1]
    if not starts:
        raise InputError(
            f"{source.where}: there are no {count} consecutive days of risk from {first} to {last}; "
            f"it has {spans(source.days)}. Lower horizon.worst, or change the season."
        )
    if missing := set(days_between(first, last)) - set(season):
        sources.warnings.append(
            f"There is no fire risk for {spans(missing)}, so the worst days were chosen among the others."
        )
    values = _values(source, season, grid)
    totals = values.sum(axis=1)
    start = starts[int(np.argmax([totals[k : k + count].sum() for k in starts]))]
    sources.assumptions["Days"] = (
        f"The run of {count} consecutive days with the most total risk from {first} to {last}."
    )
    return tuple(season[start : start + count]), values[start : start + count].copy()


class CaseRisk:
    """A case's own risk by branch, as PowerModelsWildfire.jl stores it. It is the same on every day."""

    def __init__(self, case: Case, days: Sequence[date], grid: Grid, sources: Sources) -> None:
        self.where, self.days = case.where, tuple(days)
        if case.risk is None:
            raise InputError(
                f"{self.where}: the case gives its branches no power_risk. "
                "Add that column, or give a table of date, branch and risk."
            )
        if not days:
            raise InputError(
                f"{self.where}: the case's risk is the same on every day, so it cannot choose the days. "
                "Give the horizon a `start` and `days`."
            )
        _check_branches(case, grid)
        live = grid.branches.in_service
        if (bad := np.flatnonzero(live & ~(np.isfinite(case.risk) & (case.risk >= 0)))).size:
            raise InputError(
                f"{self.where}: branch {listing(bad + 1)}: power_risk is missing or negative. Give 0 or more."
            )
        self._risk = case.risk
        sources.assumptions["Fire risk"] = "Each branch's power_risk in the case, the same on every day."

    def values(self, days: Sequence[date]) -> Floats:
        return np.tile(self._risk, (len(days), 1))


def _check_branches(case: Case, grid: Grid) -> None:
    """Refuse a case whose branches are not the grid's, since the risk may come from another file."""
    branches, live = grid.branches, grid.branches.in_service
    if len(case.branches["from_id"]) != len(branches) or not all(
        np.array_equal(case.branches[side][live], grid.buses.id[end[live]])
        for side, end in (("from_id", branches.from_bus), ("to_id", branches.to_bus))
    ):
        raise InputError(
            f"{case.where}: its branches are not those of grid.case, in the same order. Name the same case."
        )
