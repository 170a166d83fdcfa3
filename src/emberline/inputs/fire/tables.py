"""Line risk from a table: a row per day and branch, or a row per line with a column per day."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid.network import miles_between
from emberline.inputs.horizon import date_in, spans
from emberline.inputs.lookup import (
    BRANCH_COLUMNS,
    SEGMENT_COLUMNS,
    UNMATCHED,
    branch_positions,
    by_end_buses,
    end_columns,
)
from emberline.inputs.problems import Problems, both, gather
from emberline.inputs.sources import Sources
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import listing, quoted, repeated
from emberline.study import Floats, Grid, Ints

DATE_COLUMNS = ("date", "date_of_risk")
RISK_COLUMNS = ("risk", "hr_cum_wfpi")
ISSUED = "date_of_forecast"
LINE_COLUMNS = ("uid", "length", "from_bus", "to_bus")
MAX_RISK = 1e18

Entries = tuple[Ints, Ints, Floats]  # the day's ordinal, the branch's position and the risk

LENGTH_TOLERANCE = 0.01  # a sphere and an ellipsoid differ by up to 0.6%


class TableRisk:
    def __init__(self, path: Path, column: str | None, grid: Grid, sources: Sources) -> None:
        table = read_table(
            path,
            expect=(*DATE_COLUMNS, *BRANCH_COLUMNS, *SEGMENT_COLUMNS, *RISK_COLUMNS, ISSUED, *LINE_COLUMNS),
        )
        if not len(table):
            raise InputError(f"{table.where}: the table has no rows. Add each day's risk.")
        table = sources.branch_names.keyed(table, *BRANCH_COLUMNS)
        table = sources.bus_names.ends_numbered(table, end_columns(table))
        wide = table.find(*DATE_COLUMNS) is None and bool(_days_of_columns(table))
        read = _column_per_day if wide else _row_per_day
        self._day, self._branch, self._risk = read(table, column, grid, sources)
        self._branches = len(grid.branches)
        self.where = table.where
        self.days = tuple(map(date.fromordinal, np.unique(self._day).tolist()))

    def values(self, days: Sequence[date]) -> Floats:
        wanted = np.array([day.toordinal() for day in days])
        used = np.isin(self._day, wanted)
        values = np.zeros((len(days), self._branches))
        values[np.searchsorted(wanted, self._day[used]), self._branch[used]] = self._risk[used]
        return values


def _row_per_day(table: Table, column: str | None, grid: Grid, sources: Sources) -> Entries:
    problems = Problems()
    day = problems.attempt(_ordinals, table, *DATE_COLUMNS)
    branch = problems.attempt(lambda: branch_positions(table, table.column(*BRANCH_COLUMNS), grid))
    name = problems.attempt(table.column, *([column] if column else RISK_COLUMNS))
    risk = problems.attempt(table.numbers, name, low=0, high=MAX_RISK) if name else None
    issued = problems.attempt(_ordinals, table, ISSUED) if ISSUED in table else day
    if day is not None and all(name in table for name in DATE_COLUMNS):
        fault = f"this disagrees with the column {DATE_COLUMNS[0]!r}. Remove or rename the wrong one."
        problems.attempt(table.refuse, _ordinals(table, DATE_COLUMNS[1]) != day, DATE_COLUMNS[1], fault)
    if day is not None and branch is not None and issued is not None:
        problems.attempt(table.refuse_duplicates, table.column(*BRANCH_COLUMNS), day, branch, issued)
    if problems.found or day is None or branch is None or risk is None or issued is None:
        raise InputError(*problems.found)

    # Of several forecasts for one day, the last to be issued is used.
    last_issued = np.zeros(np.ptp(day) + 1, dtype=np.int64)
    np.maximum.at(last_issued, day - day.min(), issued)
    used = issued == last_issued[day - day.min()]
    sources.assumptions["Line risk"] = f"As given in the risk table's column {name}." + (
        "" if used.all() else " Each day has the last forecast that was issued for it."
    )
    if column is None and ISSUED not in table:
        named = (other for other in table.columns if other != name and re.search("(?i)risk|wfpi", other))
        if unread := [
            other for other in named if column_key(other) not in DATE_COLUMNS and table.holds_numbers(other)
        ]:
            sources.warnings.append(
                f"{table.where}: the risk is read from {quoted(name or '')}, and not from "
                f"{listing(map(quoted, unread))}. Set risk.column to choose."
            )
    return day[used], branch[used], risk[used]


def _ordinals(table: Table, *names: str) -> Ints:
    return (table.dates(table.column(*names)) - np.datetime64(date.min)).astype(np.int64) + 1


def _days_of_columns(table: Table) -> dict[str, date]:
    """A spreadsheet saves the header 2020-06-15 in its own way, such as 6/15/2020."""
    return {name: day for name in table.columns if (day := date_in(name))} or table.header_dates()


def _column_per_day(table: Table, prefix: str | None, grid: Grid, sources: Sources) -> Entries:
    start = (prefix or "").lower()
    days = {name: day for name, day in _days_of_columns(table).items() if name.lower().startswith(start)}
    if not days:
        raise InputError(f"{table.where}: no day's column starts with {prefix!r}. Correct risk.column.")
    if twice := repeated(days.values()):
        raise InputError(
            f"{table.where}: several columns hold the risk of {spans(twice)}. "
            "Set risk.column to the start of the names of those that you want."
        )
    read = partial(table.numbers, low=0, high=MAX_RISK)
    columns, branch = both(lambda: gather(read, days), lambda: _branches_of_lines(table, grid, sources))
    sources.assumptions["Line risk"] = (
        f"As given in the risk table's columns {listing(map(quoted, days), 1)}."
    )
    ordinals = np.repeat([day.toordinal() for day in days.values()], len(branch))
    return ordinals, np.tile(branch, len(days)), np.array(columns, dtype=float).ravel()


def _branches_of_lines(table: Table, grid: Grid, sources: Sources) -> Ints:
    """Each row's branch. A UID is not a branch number, and published files leave out transformers."""
    if name := table.find(*BRANCH_COLUMNS):
        numbered = branch_positions(table, name, grid)
        table.refuse_duplicates(name, numbered)
        return numbered
    if "uid" in table:
        segments = set(repeated(table.text("uid"))) - {""}
        fault = "a line has several rows. Use a file of whole lines, not of segments."
        table.refuse_cells("uid", lambda name: name in segments, fault)
    remedy = "Add a column `branch`, with each line's row in the case's branch table."
    if (ends := end_columns(table)) and all(map(table.holds_numbers, ends)):
        matched = by_end_buses(zip(*map(table.integers, ends), strict=True), grid)
        fault = f"the case does not have as many circuits between these buses as there are rows. {remedy}"
        table.refuse(matched == UNMATCHED, ends[0], fault)
        return matched
    ordered = by_order_and_length(table.numbers("length", low=0), grid) if "length" in table else None
    if ordered is None:
        raise InputError(
            f"{table.where}: the rows cannot be matched to the case's branches, by end buses "
            f"(From_Bus, To_Bus) or by their order and Length in miles. {remedy}"
        )
    left_out = np.setdiff1d(np.flatnonzero(grid.branches.in_service), ordered)
    sources.assumptions["Lines of the risk table"] = (
        "Matched to the case's branches by their order and length."
        + (f" Branches with no row, and so no risk: {listing(left_out + 1, 20)}." if len(left_out) else "")
    )
    return ordered


def by_order_and_length(miles: Floats, grid: Grid) -> Ints | None:
    """The branches of a list that keeps the case's order but skips some, such as the transformers.

    Each row takes a later branch than the row before it, with its length between the end buses.
    None unless there is exactly one way to do that.
    """
    lengths = miles_between(grid.buses, grid.branches.from_bus, grid.branches.to_bus)
    earliest = _earliest(miles, lengths)
    latest = len(lengths) - 1 - _earliest(miles[::-1], lengths[::-1])[::-1]
    return earliest if len(earliest) == len(miles) and np.array_equal(earliest, latest) else None


def _earliest(wanted: Floats, lengths: Floats) -> Ints:
    found: list[int] = []
    for branch, length in enumerate(lengths):
        if len(found) < len(wanted) and abs(length - wanted[len(found)]) <= LENGTH_TOLERANCE * length + 0.01:
            found.append(branch)
    return np.array(found, dtype=np.int64)
