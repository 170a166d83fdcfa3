"""Recorded shutoffs, from a plain table or the regulator's roll-up."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np

from emberline.errors import InputError
from emberline.inputs.distribution import roll_up
from emberline.inputs.distribution.records import OutagesSection, Records, overlong
from emberline.inputs.fire.dates import spans
from emberline.inputs.load.series import unread_columns
from emberline.inputs.lookup import SEGMENT_COLUMNS, SegmentNames, positions
from emberline.inputs.people.mapping import read_count
from emberline.inputs.problems import Problems, both
from emberline.inputs.sources import Sources
from emberline.inputs.table import Table, read_table
from emberline.inputs.text import listing, quoted
from emberline.study import Floats, Outages, Segments

_PLAIN = ("date", "customers", "hours")


def read_outages(
    section: OutagesSection, days: Sequence[date], weights: Floats, segments: Segments, sources: Sources
) -> Outages:
    """Each entry's `day` is a position in `days`."""
    records = read_records(section, days, segments, sources)
    pairs, entry = np.unique(records.day * len(segments) + records.segment, return_inverse=True)
    day, segment = np.divmod(pairs, len(segments))
    lost = np.bincount(entry, records.customers * records.hours).astype(float)
    names, asked = np.array(segments.name), segments.customers * 24 * weights.sum()
    if (beyond := np.bincount(segment, lost * weights[day], len(segments)) > asked * (1 + 1e-9)).any():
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
    table = read_table(path, expect=(*_PLAIN, *SEGMENT_COLUMNS, *roll_up.COLUMNS))
    names = SegmentNames.among(segments.name)
    renamed = dict(zip(section.renamed, names.find(list(section.renamed.values())).tolist(), strict=True))
    if unknown := [quoted(section.renamed[name]) for name, found in renamed.items() if found < 0]:
        raise InputError(
            f"{sources.study_file}: outages.renamed: no segment is named {listing(unknown)}. "
            'Write each as "the name in the record" = "the segment\'s name".'
        )
    if roll_up.START in table:
        records = roll_up.read_roll_up(table, section.utility, renamed, days, segments, sources.warnings)
    elif section.utility is not None:
        raise InputError(f"{table.where}: outages.utility chooses among a roll-up's rows. Leave it out.")
    else:
        records = _plain(table, names.with_others(renamed), days, sources.warnings)
    if not (records.customers * records.hours).any():
        raise InputError(
            f"{table.where}: no customer of these segments lost power on {spans(days)}, so there is nothing "
            "to plan. Check the horizon, and the segments' names."
        )
    return records


def _plain(table: Table, names: SegmentNames, days: Sequence[date], warnings: list[str]) -> Records:
    key, _ = both(lambda: table.column(*SEGMENT_COLUMNS), lambda: table.require(*_PLAIN))
    problems = Problems()
    dates = problems.attempt(table.dates, "date")
    segment = problems.attempt(names.of_rows, table, key)
    customers = problems.attempt(read_count, table, ["customers"])
    hours = problems.attempt(table.numbers, "hours", low=0, high=24 * 366)
    if dates is None or segment is None or customers is None or hours is None:
        raise InputError(*problems.found)
    table.refuse(np.isnan(customers), "customers", "a number is missing. Fill it in.")
    table.refuse_duplicates(key, dates, segment, customers, hours)
    warnings += unread_columns(table, (key, *_PLAIN))
    day = positions(np.array(days, dtype="datetime64[D]").astype(np.int64), dates.astype(np.int64))
    used = (day >= 0) & (hours > 0)
    warnings += overlong(table, used, hours)
    return Records(day[used], segment[used], customers[used], hours[used])
