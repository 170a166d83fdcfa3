"""Load as the case's own times a factor: for the system, for each area, or from each zone's MW."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load.series import (
    AREA_SPIKE,
    DIP,
    numbered_columns,
    outliers,
    read_series,
    unread_columns,
)
from emberline.inputs.problems import Problems, both
from emberline.inputs.table import Table
from emberline.inputs.text import listing, quoted
from emberline.study import Buses, Floats, Ints, Profile

_FACTORS = (0.0, 10.0)
_FACTOR_REMEDY = "A factor multiplies the case's load, as in 0.85; for MW, use load.zones or load.bus_mw."


def system_profile(factors: Floats, buses: Buses) -> Profile:
    return Profile(factors.reshape(-1, 1), np.zeros(len(buses), dtype=np.int64), buses.load)


def factor_profile(table: Table, rows: Ints, buses: Buses, warnings: list[str]) -> Profile:
    areas = {name: (number,) for name, number in numbered_columns(table, "area").items()}
    if "factor" in table:
        if areas:
            raise InputError(
                f"{table.where}: there is a column 'factor' for the whole system, and also columns for "
                f"areas ({listing(map(quoted, areas))}). Keep one or the other."
            )
        return system_profile(_factors(table, ["factor"], rows, warnings), buses)
    if not areas:
        raise InputError(
            f"{table.where}: there is no column 'factor', nor one for each area; the header has "
            f"{listing(map(quoted, table.columns), 12)}. For zones in MW, map them to the case's areas "
            f"({listing(np.unique(buses.area))}) as in load.zones = {{ COAST = 7, EAST = 8 }}."
        )
    column, series = both(
        lambda: _column_of_each_bus(areas, buses, table.where, "column"),
        lambda: _factors(table, list(areas), rows, warnings),
    )
    return Profile(series, column, buses.load)


def zone_profile(
    table: Table, rows: Ints, buses: Buses, zones: Mapping[str, Sequence[int]], warnings: list[str]
) -> Profile:
    """Each zone's factor is its MW over its peak in the whole table."""
    column, mw = both(
        lambda: _column_of_each_bus(zones, buses, f"{table.where} and load.zones", "zone"),
        lambda: read_series(table, list(zones), rows, within=(0, 1e9), remedy="Give MW."),
    )
    # A spike on any day would set the peak, but a dip matters only on the study's days.
    warnings += outliers(table, list(zones), mw, np.arange(len(table)), AREA_SPIKE) or outliers(
        table, list(zones), mw[rows], rows, np.inf, DIP
    )
    peak = np.nanmax(mw, axis=0)
    return Profile(mw[rows] / np.where(peak > 0, peak, 1.0), column, buses.load)


def _factors(table: Table, names: Sequence[str], rows: Ints, warnings: list[str]) -> Floats:
    factors = read_series(table, names, rows, within=_FACTORS, remedy=_FACTOR_REMEDY, percent=0.01)[rows]
    warnings += outliers(table, names, factors, rows, AREA_SPIKE, DIP) + unread_columns(table, names)
    return factors


def _column_of_each_bus(areas: Mapping[str, Sequence[int]], buses: Buses, where: str, kind: str) -> Ints:
    column = {area: k for k, members in enumerate(areas.values()) for area in members}
    problems, known = Problems(), np.unique(buses.area).tolist()
    if unknown := sorted(set(column) - set(known)):
        problems.add(
            f"{where}: the case has no area {listing(unknown)}; its areas are {listing(known)}. "
            f"Remove or correct that {kind}. For MW by bus, use load.bus_mw."
        )
    if missing := sorted(set(buses.area[buses.load != 0].tolist()) - set(column)):
        problems.add(f"{where}: area {listing(missing)} has load but no {kind}. Add one.")
    problems.raise_any()
    return np.array([column.get(area, 0) for area in buses.area.tolist()], dtype=np.int64)
