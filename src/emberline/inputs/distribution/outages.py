"""Recorded shutoffs, from a plain table or the California Public Utilities Commission's roll-up.

The roll-up is read as published. Its durations are a mix of text, formulas and errors, so the hours are
taken from each row's two times.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from pydantic import Field

from emberline.errors import InputError
from emberline.inputs.horizon import spans
from emberline.inputs.lookup import SEGMENT_COLUMNS, SegmentNames, positions
from emberline.inputs.people.mapping import read_count
from emberline.inputs.problems import Problems, both
from emberline.inputs.series import unread_columns
from emberline.inputs.sources import Section, Sources
from emberline.inputs.table import Table, read_table
from emberline.inputs.table.columns import readings
from emberline.inputs.table.dates import moments
from emberline.inputs.text import listing, quoted, repeated
from emberline.study import Floats, Ints, Mask, Outages, Segments, Unmatched

_PLAIN_COLUMNS = ("date", "customers", "hours")

_START, _END, _CIRCUIT = "Outage Start", "Full Restoration", "Circuit Name"
_UTILITY, _CUSTOMERS = "Utility", "Total Customers Impacted"
_ROLL_UP_COLUMNS = (_UTILITY, _START, _END, _CIRCUIT, _CUSTOMERS)
_COUNTS = re.compile(r"customer|residential|commercial|medical", re.IGNORECASE)
_LACKING = "lack a start, a later restoration or a count of customers"
_FOOTNOTES_AND_PUNCTUATION = re.compile(r"\[\d+]|\*.*|[\W_]")
_LONGEST_DAYS = 10


class OutagesSection(Section):
    table: str
    utility: str | None = None
    renamed: dict[str, str] = Field(default_factory=dict)


@dataclass(frozen=True)
class Records:
    """The shutoffs within the horizon. `day` is a position in it; a segment may have several on a day."""

    day: Ints
    segment: Ints
    customers: Floats
    hours: Floats
    unmatched: tuple[Unmatched, ...] = ()


def read_outages(
    section: OutagesSection, days: Sequence[date], weights: Floats, segments: Segments, sources: Sources
) -> Outages:
    """The customer-hours that each segment lost on each day. An entry's `day` is a position in `days`."""
    records = read_records(section, days, segments, sources)
    pairs, entry = np.unique(records.day * len(segments) + records.segment, return_inverse=True)
    day, segment = np.divmod(pairs, len(segments))
    lost = np.bincount(entry, records.customers * records.hours).astype(float)
    names, available = np.array(segments.name), segments.customers * 24 * weights.sum()
    if (beyond := np.bincount(segment, lost * weights[day], len(segments)) > available * (1 + 1e-9)).any():
        raise InputError(
            f"{sources.path(section.table)}: {listing(map(quoted, names[beyond].tolist()))} lost more "
            "customer-hours than its customers have in the horizon. Check the hours, and each segment's "
            "customers; a row counts only the segment's own, not those below it."
        )
    if (over := np.unique(records.segment[records.customers > segments.customers[records.segment]])).size:
        sources.warnings.append(
            f"More customers were off than the segment has, and are counted as recorded: "
            f"{listing(names[over])}. A row should count only the segment's own, not those below it."
        )
    sources.assumptions["Recorded shutoffs"] = (
        f"By {section.table}, {lost.sum():,.0f} customer-hours were lost on {len(np.unique(day)):,} of the "
        f"{len(days):,} days. A day with no row had no shutoff. A plan prevents some of these, and adds none."
    )
    return Outages(day, segment, lost, tuple(days), weights, records.unmatched)


def read_records(
    section: OutagesSection, days: Sequence[date], segments: Segments, sources: Sources
) -> Records:
    path = sources.file(section.table, "outages.table")
    table = read_table(path, expect=(*_PLAIN_COLUMNS, *SEGMENT_COLUMNS, *_ROLL_UP_COLUMNS))
    names = SegmentNames.among(segments.name)
    renamed = dict(zip(section.renamed, names.find(list(section.renamed.values())).tolist(), strict=True))
    if unknown := [quoted(section.renamed[name]) for name, found in renamed.items() if found < 0]:
        raise InputError(
            f"{sources.study_file}: outages.renamed: no segment is named {listing(unknown)}. "
            'Write each as "the name in the record" = "the segment\'s name".'
        )
    if _START in table:
        records = _read_roll_up(table, section.utility, renamed, days, segments, sources.warnings)
    elif section.utility is not None:
        raise InputError(f"{table.where}: outages.utility chooses among a roll-up's rows. Leave it out.")
    else:
        records = _read_plain(table, names.with_others(renamed), days, sources.warnings)
    if not (records.customers * records.hours).any():
        raise InputError(
            f"{table.where}: no customer of these segments lost power on {spans(days)}, so there is nothing "
            "to plan. Check the horizon, and the segments' names."
        )
    return records


def _read_plain(table: Table, names: SegmentNames, days: Sequence[date], warnings: list[str]) -> Records:
    key, _ = both(lambda: table.column(*SEGMENT_COLUMNS), lambda: table.require(*_PLAIN_COLUMNS))
    problems = Problems()
    dates = problems.attempt(table.dates, "date")
    segment = problems.attempt(names.of_rows, table, key)
    customers = problems.attempt(read_count, table, ["customers"])
    hours = problems.attempt(table.numbers, "hours", low=0, high=24 * 366)
    if dates is None or segment is None or customers is None or hours is None:
        raise InputError(*problems.found)
    table.refuse(np.isnan(customers), "customers", "a number is missing. Fill it in.")
    table.refuse_duplicates(key, dates, segment, customers, hours)
    warnings += unread_columns(table, (key, *_PLAIN_COLUMNS))
    day = positions(np.array(days, dtype="datetime64[D]").astype(np.int64), dates.astype(np.int64))
    used = (day >= 0) & (hours > 0)
    warnings += _overlong(table, used, hours)
    return Records(day[used], segment[used], customers[used], hours[used])


def _read_roll_up(
    table: Table,
    utility: str | None,
    renamed: Mapping[str, int],
    days: Sequence[date],
    segments: Segments,
    warnings: list[str],
) -> Records:
    """Each shutoff is cut at midnight, into a record for each day."""
    table.require(*_ROLL_UP_COLUMNS)
    segment = _segments_of(table.text(_CIRCUIT), renamed, segments)
    ours = _of_one_utility(table, utility, segment >= 0)
    if (others := table.rows[~ours & (segment >= 0)]).size:
        warnings.append(
            f"{table.where}: left out as another utility's, though a segment has the circuit's name: "
            f"row {listing(others)}."
        )
    table, segment = table.select(ours), segment[ours]
    start, end = _hours_since_1970(table, _START), _hours_since_1970(table, _END)
    counted = np.array([bool(readings(cell)) for cell in table.text(_CUSTOMERS)], dtype=bool)
    customers = np.full(len(table), np.nan)
    customers[counted] = table.select(counted).numbers(_CUSTOMERS, low=0)

    midnights = np.array(days, dtype="datetime64[D]").astype("datetime64[h]").astype(float)
    valid = counted & (end > start)
    circuits = table.text(_CIRCUIT)
    counts = (map(_count, table.text(name)) for name in table.columns if _COUNTS.search(name))
    events = zip(map(_name_key, circuits), start, end, *counts, strict=True)
    first_row: dict[object, int] = {}
    is_repeat = [first_row.setdefault(event, k) != k for k, event in enumerate(events)]
    duplicate = valid & np.array(is_repeat, dtype=bool)
    early, late = np.fmin(start, end), np.fmax(start, end)
    days_touched = np.searchsorted(midnights, late, "right") - np.searchsorted(midnights + 24, early, "right")
    in_horizon = (days_touched > 0) | np.isnan(early)
    for rows, reason in ((~valid, f"they {_LACKING}"), (duplicate, "they repeat an earlier row")):
        if (left_out := np.flatnonzero(rows & in_horizon & (segment >= 0))).size:
            named = (f"row {table.rows[k]} ({segments.name[segment[k]]})" for k in left_out)
            warnings.append(f"{table.where}: left out, as {reason}: {listing(named)}.")
    if (left_out := np.flatnonzero(~valid & in_horizon & (segment < 0))).size:
        named = (f"row {table.rows[k]} ({quoted(circuits[k])})" for k in left_out)
        reason = f"they match no segment and {_LACKING}"
        warnings.append(f"{table.where}: left out, as {reason}: {listing(named, most=50)}.")

    warnings += _overlong(table, valid & ~duplicate & in_horizon & (segment >= 0), end - start)
    row, day, hours = _by_day(np.flatnonzero(valid & ~duplicate), start, end, midnights)
    lost = np.bincount(row, customers[row] * hours, len(table)).astype(float)
    unmatched = _unmatched(table, np.unique(row[segment[row] < 0]), lost, warnings)
    known = segment[row] >= 0
    return Records(day[known], segment[row[known]], customers[row[known]], hours[known], unmatched)


def _name_key(name: str) -> str:
    """A name without case, punctuation or footnotes: `FULTON-1102*[3]` matches `Fulton 1102`."""
    return _FOOTNOTES_AND_PUNCTUATION.sub("", unicodedata.normalize("NFKC", name)).casefold()


def _count(cell: str) -> float:
    """A count of customers, for finding duplicate rows. A blank or a dash is 0."""
    return next(iter(readings(cell).values()), 0.0)


def _segments_of(circuits: list[str], renamed: Mapping[str, int], segments: Segments) -> Ints:
    """The position of each circuit's segment, or -1. An exact name is preferred to a loose match."""
    keys = list(map(_name_key, segments.name))
    ambiguous = {"", *repeated(keys)}
    by_key = {name: k for k, name in enumerate(keys) if name not in ambiguous}
    by_key |= {_name_key(name): k for name, k in renamed.items()}
    exact = SegmentNames.among(segments.name).with_others(renamed).find(circuits)
    loose = np.array([by_key.get(_name_key(name), -1) for name in circuits], dtype=np.int64)
    return np.where(exact >= 0, exact, loose)


def _of_one_utility(table: Table, utility: str | None, matched: Mask) -> Mask:
    """Which rows are those of the study's utility, since two utilities may have circuits of one name.

    A row that matches a segment and names no utility is kept.
    """
    cells = table.text(_UTILITY)
    owner, spelling = np.array(list(map(_name_key, cells))), {_name_key(cell): cell for cell in cells if cell}
    found = {_name_key(utility)} & spelling.keys() if utility else set(owner[matched].tolist()) - {""}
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


def _by_day(rows: Ints, start: Floats, end: Floats, midnights: Floats) -> tuple[Ints, Ints, Floats]:
    """The row, the day and the hours of each part of a shutoff that lies in the horizon."""
    first = np.searchsorted(midnights + 24, start[rows], side="right")
    count = (np.searchsorted(midnights, end[rows]) - first).clip(min=0)
    row = np.repeat(rows, count)
    day = np.repeat(first - (count.cumsum() - count), count) + np.arange(len(row))
    hours = np.minimum(end[row], midnights[day] + 24) - np.maximum(start[row], midnights[day])
    return row[hours > 0], day[hours > 0], hours[hours > 0]


def _unmatched(table: Table, rows: Ints, lost: Floats, warnings: list[str]) -> tuple[Unmatched, ...]:
    """The circuits that match no segment, from the most customer-hours lost to the least."""
    circuits, by_circuit = table.text(_CIRCUIT), defaultdict(list)
    for row in rows.tolist():
        by_circuit[_name_key(circuits[row])].append(row)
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


def _overlong(table: Table, used: Mask, hours: Floats) -> list[str]:
    """A warning for shutoffs so long that their duration is probably a mistake."""
    if not (rows := table.rows[used & (hours > 24 * _LONGEST_DAYS)]).size:
        return []
    return [
        f"{table.where}, row {listing(rows)}: off for over {_LONGEST_DAYS} days, and counted as recorded. "
        "Check for minutes given as hours, or a slip in a date."
    ]
