"""The California Public Utilities Commission's roll-up of shutoffs, read as published.

Its durations are a mix of text, formulas and errors, so the hours are taken from each row's two times.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from emberline.errors import InputError
from emberline.inputs.distribution.circuit_names import name_key, plain_names, segments_of
from emberline.inputs.distribution.records import Join, Records, overlong
from emberline.inputs.table import Table
from emberline.inputs.table.columns import readings
from emberline.inputs.table.dates import moments
from emberline.inputs.text import listing, quoted
from emberline.study import Floats, Ints, Mask, Unmatched

START, CIRCUIT, UTILITY = "Outage Start", "Circuit Name", "Utility"
_END, _CUSTOMERS = "Full Restoration", "Total Customers Impacted"
COLUMNS = (UTILITY, START, _END, CIRCUIT, _CUSTOMERS)
_COUNTS = re.compile(r"customer|residential|commercial|medical", re.IGNORECASE)
_LACKING = "lack a start, a later restoration or a count of customers"


@dataclass(frozen=True)
class Shutoffs:
    """One utility's rows. Times are hours since 1970, and what a row does not state is NaN."""

    start: Floats
    end: Floats
    customers: Floats
    valid: Mask
    duplicate: Mask

    @classmethod
    def of(cls, table: Table) -> Self:
        start, end = _hours_since_1970(table, START), _hours_since_1970(table, _END)
        customers = counts_in(table, _CUSTOMERS)
        valid = ~np.isnan(customers) & (end > start)
        counts = (map(_count, table.text(name)) for name in table.columns if _COUNTS.search(name))
        events = zip(map(name_key, table.text(CIRCUIT)), start, end, *counts, strict=True)
        first_row: dict[object, int] = {}
        is_repeat = [first_row.setdefault(event, k) != k for k, event in enumerate(events)]
        return cls(start, end, customers, valid, valid & np.array(is_repeat, dtype=bool))

    @property
    def usable(self) -> Mask:
        return self.valid & ~self.duplicate

    def touching(self, days: Sequence[date]) -> Mask:
        """The rows that are on any of these days, or that have no time to tell by."""
        midnights, early, late = (
            _midnights(days),
            np.fmin(self.start, self.end),
            np.fmax(self.start, self.end),
        )
        touched = np.searchsorted(midnights, late, "right") - np.searchsorted(midnights + 24, early, "right")
        return np.asarray((touched > 0) | np.isnan(early))

    def by_day(self, used: Mask, days: Sequence[date]) -> tuple[Ints, Ints, Floats]:
        """The row, the day and the hours of each part of a shutoff that lies in these days."""
        rows, start, end, midnights = np.flatnonzero(used), self.start, self.end, _midnights(days)
        first = np.searchsorted(midnights + 24, start[rows], side="right")
        count = (np.searchsorted(midnights, end[rows]) - first).clip(min=0)
        row = np.repeat(rows, count)
        day = np.repeat(first - (count.cumsum() - count), count) + np.arange(len(row))
        hours = np.minimum(end[row], midnights[day] + 24) - np.maximum(start[row], midnights[day])
        return row[hours > 0], day[hours > 0], hours[hours > 0]


def read_roll_up(
    table: Table,
    utility: str | None,
    renamed: Mapping[str, int],
    days: Sequence[date],
    segments: Sequence[str],
    warnings: list[str],
) -> Records:
    """Each shutoff is cut at midnight, into a record for each day."""
    table.require(*COLUMNS)
    direct = segments_of(table.text(CIRCUIT), renamed, segments)
    # A join is weaker evidence of whose circuits these are than a name that matches as it stands.
    matched = (direct if (direct >= 0).any() else _joined(table, direct, renamed, segments)[0]) >= 0
    ours = _of_one_utility(table, utility, matched)
    if (others := table.rows[~ours & matched]).size:
        warnings.append(
            f"{table.where}: left out as another utility's, though a segment has the circuit's name: "
            f"row {listing(others)}."
        )
    table, direct = table.select(ours), direct[ours]
    segment, additions = _joined(table, direct, renamed, segments)
    shutoffs, circuits = Shutoffs.of(table), table.text(CIRCUIT)
    in_horizon, valid, customers = shutoffs.touching(days), shutoffs.valid, shutoffs.customers
    for rows, reason in ((~valid, f"they {_LACKING}"), (shutoffs.duplicate, "they repeat an earlier row")):
        if (left_out := np.flatnonzero(rows & in_horizon & (segment >= 0))).size:
            named = (f"row {table.rows[k]} ({segments[segment[k]]})" for k in left_out)
            warnings.append(f"{table.where}: left out, as {reason}: {listing(named)}.")
    if (left_out := np.flatnonzero(~valid & in_horizon & (segment < 0))).size:
        named = (f"row {table.rows[k]} ({quoted(circuits[k])})" for k in left_out)
        reason = f"they match no segment and {_LACKING}"
        warnings.append(f"{table.where}: left out, as {reason}: {listing(named, most=50)}.")

    warnings += overlong(table, shutoffs.usable & in_horizon & (segment >= 0), shutoffs.end - shutoffs.start)
    if joins := joins_in(table, np.where(in_horizon, segment, -1), segments, additions):
        named = (f"{quoted(join.name)} as {quoted(join.segment)}" for join in joins)
        warnings.append(
            f"{table.where}: names that only add a voltage, a device or the like are taken as their circuit: "
            f"{listing(named, 5)}. `emberline prepare` lists them all, and outages.renamed overrides one."
        )
    row, day, hours = shutoffs.by_day(shutoffs.usable, days)
    lost = np.bincount(row, customers[row] * hours, len(table)).astype(float)
    unmatched = _unmatched(table, np.unique(row[segment[row] < 0]), lost, warnings)
    known = segment[row] >= 0
    return Records(day[known], segment[row[known]], customers[row[known]], hours[known], unmatched, joins)


def _joined(
    table: Table, direct: Ints, renamed: Mapping[str, int], segments: Sequence[str]
) -> tuple[Ints, dict[str, str]]:
    """Each row's segment, by its plain name where it has no `direct` match, and what such names add."""
    circuits = table.text(CIRCUIT)
    plain = plain_names(circuits, [*segments, *renamed])
    found = segments_of([plain[name][0] if name in plain else name for name in circuits], renamed, segments)
    additions = {circuits[k]: plain[circuits[k]][1] for k in np.flatnonzero((direct < 0) & (found >= 0))}
    return np.where(direct >= 0, direct, found), additions


def joins_in(
    table: Table, segment: Ints, segments: Sequence[str], differences: Mapping[str, str]
) -> tuple[Join, ...]:
    """A join for each name in `differences` whose rows have a segment, in the order of the segments."""
    rows = defaultdict(list)
    for name, k, row in zip(table.text(CIRCUIT), segment.tolist(), table.rows.tolist(), strict=True):
        if k >= 0 and name in differences:
            rows[k, name].append(row)
    return tuple(Join(name, segments[k], differences[name], tuple(rows[k, name])) for k, name in sorted(rows))


def counts_in(table: Table, column: str) -> Floats:
    """NaN for a cell that holds no number."""
    counted = np.array([bool(readings(cell)) for cell in table.text(column)], dtype=bool)
    counts = np.full(len(table), np.nan)
    counts[counted] = table.select(counted).numbers(column, low=0)
    return counts


def _count(cell: str) -> float:
    """A count of customers, for finding duplicate rows. A blank or a dash is 0."""
    return next(iter(readings(cell).values()), 0.0)


def utilities_in(table: Table) -> dict[str, str]:
    """Each utility's usual spelling, by its key: `PG&E` and `PGE` are one."""
    spellings: dict[str, str] = {}
    for cell, _ in Counter(table.text(UTILITY)).most_common():
        spellings.setdefault(name_key(cell), cell)
    return {key: cell for key, cell in spellings.items() if key}


def _of_one_utility(table: Table, utility: str | None, matched: Mask) -> Mask:
    """Which rows are those of the study's utility, since two utilities may have circuits of one name.

    A row that matches a segment and names no utility is kept.
    """
    owner, spelling = np.array(list(map(name_key, table.text(UTILITY)))), utilities_in(table)
    found = {name_key(utility)} & spelling.keys() if utility else set(owner[matched].tolist()) - {""}
    if utility and not found:
        raise InputError(
            f"{table.where}: no row is for {quoted(utility)}. Set outages.utility to one of "
            f"{listing(spelling.values())}."
        )
    if len(found) > 1:
        raise InputError(
            f"{table.where}: circuits of {listing(sorted(spelling[name] for name in found))} have the names "
            "of segments. Set outages.utility to the right one."
        )
    return np.asarray(np.isin(owner, list(found)) | (matched & (owner == "")))


def _hours_since_1970(table: Table, column: str) -> Floats:
    """In local clock time. A cell with no time, such as `Idle line`, gives NaN."""
    timed = np.array([bool(moments(cell)) for cell in table.text(column)], dtype=bool)
    if not timed.any():
        table.refuse(~timed, column, "not a date and time. Write it as 2020-06-15 13:00.")
    hours = np.full(len(table), np.nan)
    hours[timed] = table.select(timed).times(column, month_first=True).astype(np.int64) / 3600
    return hours


def _midnights(days: Sequence[date]) -> Floats:
    return np.array(days, dtype="datetime64[D]").astype("datetime64[h]").astype(float)


def _unmatched(table: Table, rows: Ints, lost: Floats, warnings: list[str]) -> tuple[Unmatched, ...]:
    """The circuits that match no segment, from the most customer-hours lost to the least."""
    circuits, by_circuit = table.text(CIRCUIT), defaultdict(list)
    for row in rows.tolist():
        by_circuit[name_key(circuits[row])].append(row)
    found, total = [], float(lost.sum()) or 1.0
    for own in sorted(by_circuit.values(), key=lambda own: -lost[own].sum()):
        hours = float(lost[own].sum())
        found.append(Unmatched(circuits[own[0]], tuple(table.rows[own].tolist()), hours, hours / total))
    if found:
        named = (f"{quoted(each.name)} ({each.share:.2%}, row {listing(each.rows, 3)})" for each in found)
        warnings.append(
            f"{table.where}: {len(rows):,} rows match no segment and are left out, with "
            f"{lost[rows].sum() / total:.1%} of the utility's customer-hours in the horizon: "
            f"{listing(named)}. Where a circuit has another name, give it in outages.renamed; "
            "`emberline prepare` lists them all."
        )
    return tuple(found)
