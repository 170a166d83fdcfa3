"""Load in MW for each bus: a column for each, or rows of time, bus and MW."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load.periods import Periods
from emberline.inputs.load.series import (
    AREA_SPIKE,
    BUS_SPIKE,
    numbered_columns,
    outliers,
    read_series,
    unread_columns,
)
from emberline.inputs.load.times import DAY, TIME_COLUMNS, period_starts
from emberline.inputs.lookup import BUS_COLUMNS, bus_column, positions
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.table import Table
from emberline.inputs.text import listing
from emberline.study import Buses, Floats, Ints, Profile

MW_COLUMNS = ("mw", "load", "load_mw", "pd")
_MW = (-1e6, 1e6)


def bus_profile(
    table: Table, periods_in: Callable[[Table], Periods], zone: str, buses: Buses, sources: Sources
) -> tuple[Periods, Profile]:
    if unit := table.find("unit", "units"):
        fault = "the load must be in MW. Convert it, and remove this column."
        table.refuse_cells(unit, lambda cell: cell.lower() not in {"", "mw"}, fault)
    table = sources.bus_names.numbered(table, *BUS_COLUMNS)
    if table.find(*BUS_COLUMNS):
        periods, ids, mw = _from_rows(table, periods_in, zone, sources.warnings)
    else:
        table = sources.bus_names.headed(table, TIME_COLUMNS)
        periods, ids, mw = _from_columns(table, periods_in, sources.warnings)
    problems, column = Problems(), positions(ids, buses.id)
    if unknown := sorted(set(ids.tolist()) - set(buses.id.tolist()) - sources.isolated_buses):
        problems.add(f"{table.where}: the case has no bus {listing(unknown)}. Remove or correct it.")
    known_as = np.array(buses.name) if sources.segments else buses.id
    if (missing := known_as[(column < 0) & (buses.load != 0)]).size:
        problems.add(
            f"{table.where}: {sources.bus_names.kind} {listing(missing)} has load in the case but none here. "
            "Add it, with 0 for none."
        )
    problems.raise_any()
    return periods, Profile(mw, column.clip(min=0), (column >= 0).astype(float))


def _spikes(table: Table, names: list[str], mw: Floats, rows: Ints) -> list[str]:
    """A bus's own spikes, or else those of all the buses together."""
    first_rows = rows.reshape(len(mw), -1)[:, 0]
    return outliers(table, names, mw, rows, BUS_SPIKE) or outliers(
        table, [listing(dict.fromkeys(names), 2)], mw.sum(axis=1, keepdims=True), first_rows, AREA_SPIKE
    )


def _from_columns(
    table: Table, periods_in: Callable[[Table], Periods], warnings: list[str]
) -> tuple[Periods, Ints, Floats]:
    columns = numbered_columns(table, "bus")
    if not columns:
        raise InputError(
            f"{table.where}: no column is headed by a bus number. Give one for each bus, "
            "or the columns time, bus and mw."
        )
    periods = periods_in(table)
    mw = read_series(table, list(columns), periods.row, within=_MW, remedy="Give MW.")[periods.row]
    warnings += _spikes(table, list(columns), mw, periods.row) + unread_columns(table, columns)
    return periods, np.array(list(columns.values()), dtype=np.int64), mw


def _from_rows(
    table: Table, periods_in: Callable[[Table], Periods], zone: str, warnings: list[str]
) -> tuple[Periods, Ints, Floats]:
    bus, name = bus_column(table), table.agreed(*MW_COLUMNS, within=0.01)
    ids, column = np.unique(table.integers(bus), return_inverse=True)
    starts = period_starts(table, zone)
    # The bus with the most rows sets the periods, and every other must have the same.
    leader = np.flatnonzero(column == np.bincount(column, minlength=1).argmax())
    periods = periods_in(table.select(leader))
    wanted = starts[leader[periods.row]]
    rows = np.flatnonzero(np.isin(starts // DAY, wanted // DAY))
    rows = rows[np.lexsort((starts[rows], column[rows]))]
    own = np.split(starts[rows], np.searchsorted(column[rows], np.arange(1, len(ids))))
    if uneven := [ids[k] for k, times in enumerate(own) if not np.array_equal(times, np.sort(wanted))]:
        raise InputError(
            f"{table.where}: bus {listing(uneven)} has missing or duplicate rows on the study's days. "
            "Give each bus one row for each period."
        )
    mw = read_series(table, [name], rows, within=_MW, remedy="Give MW.")[rows].reshape(len(ids), -1).T
    warnings += _spikes(table, [name] * len(ids), mw, rows.reshape(len(ids), -1).T)
    warnings += unread_columns(table, (*BUS_COLUMNS, *MW_COLUMNS))
    return periods, ids, mw[np.argsort(np.argsort(wanted, kind="stable"))]
