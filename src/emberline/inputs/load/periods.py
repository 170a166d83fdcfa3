"""The periods of the horizon in a table's time column, with no hour lost or doubled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from emberline.errors import InputError
from emberline.inputs.load.times import DAY, clock_minutes, gives_hours_ending, period_starts, time_column
from emberline.inputs.problems import Problems
from emberline.inputs.table import Table
from emberline.inputs.text import listing
from emberline.study import Floats, Ints


@dataclass(frozen=True)
class Periods:
    """For each period in order: its row of the table, its day, its start on the clock and its length."""

    row: Ints
    day: Ints
    minute: Ints
    hours: Floats

    def labels(self, days: Sequence[date]) -> tuple[str, ...]:
        starts = zip(self.day.tolist(), self.minute.tolist(), strict=True)
        seen: Counter[str] = Counter()
        labels = []
        for day, minute in starts:
            label = _label(days[day], minute)
            seen[label] += 1
            labels.append(label if seen[label] == 1 else f"{label} (2)")
        return tuple(labels)


def _label(day: date, minute: int) -> str:
    return f"{day} {minute // 60:02}:{minute % 60:02}"


def find_periods(table: Table, days: Sequence[date], zone: str, year: int | None = None) -> Periods:
    """The rows for these days, or for the same dates in `year`. Each day must be covered exactly once."""
    starts = period_starts(table, zone)
    step, order = _step(starts), np.argsort(starts, kind="stable")
    if gives_hours_ending(table):
        step = 60
    given = table.numbers("hours", low=1 / 60, high=25) if "hours" in table else None
    problems, absent, in_order = Problems(), [], starts[order]
    rows = []
    for day in (_in_year(day, year, table.where) for day in days):
        midnight = (day - date(1970, 1, 1)).days * DAY
        rows.append(order[slice(*np.searchsorted(in_order, [midnight, midnight + DAY]))])
        minutes = (starts[rows[-1]] - midnight).tolist()
        if not minutes:
            absent.append(day)
        elif given is None:
            problems.attempt(_check_even_day, table.select(rows[-1]), day, minutes, step, zone)
        else:
            problems.attempt(_check_stated_day, table.where, day, minutes, given[rows[-1]], zone)
    if absent:
        span = in_order[[0, -1]].astype("datetime64[m]").astype("datetime64[D]") if len(table) else None
        covered = "it has no rows" if span is None else f"it runs from {span[0]} to {span[1]}"
        problems.add(
            f"{table.where}: there are no rows for {listing(absent)}; {covered}. "
            "Add them, change the horizon, or set `year` to use the same dates of another year."
        )
    problems.raise_any()
    row = np.concatenate(rows)
    hours = np.full(len(row), step / 60) if given is None else given[row]
    return Periods(row, np.repeat(np.arange(len(days)), list(map(len, rows))), starts[row] % DAY, hours)


def _in_year(day: date, year: int | None, where: str) -> date:
    try:
        return day.replace(year=year or day.year)
    except ValueError:
        raise InputError(
            f"{where}: {year} has no 29 February to stand for {day}. Choose a leap year."
        ) from None


def _step(starts: Ints) -> int:
    """The usual minutes between one start and the next."""
    gaps, counts = np.unique(np.diff(np.unique(starts)).clip(max=DAY), return_counts=True)
    within_a_day = gaps < DAY
    return int(gaps[np.argmax(counts * within_a_day)]) if within_a_day.any() else DAY


def _check_even_day(rows: Table, day: date, minutes: list[int], step: int, zone: str) -> None:
    plain = list(range(0, DAY, step))
    if DAY % step:
        raise InputError(
            f"{rows.where}: the rows are {step / 60:g} hours apart, which does not divide a day. "
            "Add the missing rows, or give each period's length in a column 'hours'."
        )
    if minutes == plain:
        return
    expected = clock_minutes(day, step, zone) if 60 % step == 0 else plain
    problems = Problems()
    if missing := Counter(expected) - Counter(minutes):
        problems.add(
            f"{rows.where}: the period starting {listing(_label(day, minute) for minute in missing)} is "
            f"missing. Give a row for every {step / 60:g} h, or each period's length in a column 'hours'."
        )
    surplus = np.isin(minutes, list(Counter(minutes) - Counter(expected)))
    fault = f"duplicate rows, or a time between the steps of {step / 60:g} h. Keep one row for each period."
    problems.attempt(rows.refuse, surplus, time_column(rows), fault)
    problems.raise_any()


def _check_stated_day(where: str, day: date, minutes: list[int], hours: Floats, zone: str) -> None:
    """Each period must end where the next starts, but for the hour by which the clocks change."""
    slips = np.diff([0, *minutes, DAY]) - np.append(0, np.round(hours * 60))
    change = DAY - 60 * len(clock_minutes(day, 60, zone))
    if slips[slips != 0].tolist() not in ([], [change]):
        raise InputError(
            f"{where}: the periods of {day} leave a gap or overlap. Start the first at 00:00, "
            "and make each one's 'hours' reach the start of the next."
        )
