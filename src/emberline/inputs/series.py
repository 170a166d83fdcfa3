"""A time series in a table: when each row starts, which rows are the horizon's periods, and their numbers.

No hour may be lost or doubled, even on the days when the clocks change.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from emberline.errors import InputError
from emberline.inputs.problems import Problems
from emberline.inputs.table import Table, column_key, dates
from emberline.inputs.text import listing, quoted
from emberline.study import Floats, Ints

DAY = 24 * 60
_ENDINGS = ("hour_ending", "hourending", "hour_end", "time_(hour_ending)")
_STARTS = ("time", "datetime", "date_time", "timestamp", "period_start", "hour_beginning", "hour")
_COUNTED_HOURS = ("he", "hr", "opr_hr", "delivery_hour", "deliveryhour", "hour_number")
_PERIOD = "period"
_MONTH_FIRST = ("operday", "oper_day", "delivery_date", "deliverydate")  # ERCOT's
_DATES = (
    *("local_date", "date", "day", *_MONTH_FIRST),
    *("opr_dt", "operating_date", "operating_day", "trade_date", "data_date"),
)
_DATE_PARTS = ("year", "month", "day")
_ZONE_COLUMNS = ("timezone", "time_zone", "tz")
TIME_COLUMNS = (*_ENDINGS, *_STARTS, "local_time", *_COUNTED_HOURS, _PERIOD, *_DATES, *_DATE_PARTS)

_TIME_WORDS = frozenset({"time", "datetime", "timestamp", "hour"})
_UTC_WORDS = frozenset({"utc", "gmt"})
_ZONE_WORD = re.compile(r"local|[ecmp][sdp]?t")
_PERIOD_MINUTES = (60, 30, 15, 10, 5, 1)
_EPOCH = date(1970, 1, 1)
_HOUR_ALONE = re.compile(
    r"([01]?[0-9]|2[0-5])(?:\.0|:([0-5][0-9])(?::00)?)?(?:\s?([ap])m)?(?: dst|\*)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Periods:
    """For each period in order: its row of the table, its day, its start on the clock and its length."""

    row: Ints
    day: Ints
    minute: Ints
    hours: Floats

    def labels(self, days: Sequence[date]) -> tuple[str, ...]:
        seen: Counter[str] = Counter()
        labels = []
        for day, minute in zip(self.day.tolist(), self.minute.tolist(), strict=True):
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
    if _is_ending(table, _time_column(table)):
        step = 60
    given = table.numbers("hours", low=1 / 60, high=25) if "hours" in table else None
    problems, absent, in_order = Problems(), [], starts[order]
    rows = []
    for day in (_in_year(day, year, table.where) for day in days):
        midnight = (day - _EPOCH).days * DAY
        rows.append(order[slice(*np.searchsorted(in_order, [midnight, midnight + DAY]))])
        minutes = (starts[rows[-1]] - midnight).tolist()
        if not minutes:
            absent.append(day)
        elif given is None:
            problems.attempt(_check_equal_periods, table.select(rows[-1]), day, minutes, step, zone)
        else:
            problems.attempt(_check_stated_periods, table.where, day, minutes, given[rows[-1]], zone)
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


def _check_equal_periods(rows: Table, day: date, minutes: list[int], step: int, zone: str) -> None:
    plain = list(range(0, DAY, step))
    if DAY % step:
        raise InputError(
            f"{rows.where}: the rows are {step / 60:g} hours apart, which does not divide a day. "
            "Add the missing rows, or give each period's length in a column 'hours'."
        )
    if minutes == plain:
        return
    expected = _clock_minutes(day, step, zone) if 60 % step == 0 else plain
    problems = Problems()
    if missing := Counter(expected) - Counter(minutes):
        problems.add(
            f"{rows.where}: the period starting {listing(_label(day, minute) for minute in missing)} is "
            f"missing. Give a row for every {step / 60:g} h, or each period's length in a column 'hours'."
        )
    surplus = np.isin(minutes, list(Counter(minutes) - Counter(expected)))
    fault = f"duplicate rows, or a time between the steps of {step / 60:g} h. Keep one row for each period."
    problems.attempt(rows.refuse, surplus, _time_column(rows), fault)
    problems.raise_any()


def _check_stated_periods(where: str, day: date, minutes: list[int], hours: Floats, zone: str) -> None:
    """Each period must end where the next starts, except for the hour by which the clocks change."""
    gaps = np.diff([0, *minutes, DAY]) - np.append(0, np.round(hours * 60))
    change = DAY - 60 * len(_clock_minutes(day, 60, zone))
    if gaps[gaps != 0].tolist() not in ([], [change]):
        raise InputError(
            f"{where}: the periods of {day} leave a gap or overlap. Start the first at 00:00, "
            "and make each one's 'hours' reach the start of the next."
        )


def _clock_minutes(day: date, step: int, zone: str) -> list[int]:
    """The minutes after midnight that the clock shows at each step of the day, in the order they pass."""
    local = ZoneInfo(zone)
    midnight = datetime.combine(day, time(), local).astimezone(UTC)
    shown = ((midnight + timedelta(minutes=k)).astimezone(local) for k in range(0, DAY + 120, step))
    return [moment.hour * 60 + moment.minute for moment in shown if moment.date() == day]


def is_time_column(name: str) -> bool:
    """Whether a column of this name says when a row is, and so holds no series."""
    others = ("hours", "minute", "dstflag", "dst_flag", "repeated_hour_flag", *_ZONE_COLUMNS)
    return column_key(name) in (*TIME_COLUMNS, *others) or bool(_words(name) & _TIME_WORDS)


def _time_column(table: Table) -> str:
    """The column that the rows' times are read from."""
    return next(iter(_clock_columns(table)), None) or table.column(*_STARTS, *_DATES)


def period_starts(table: Table, zone: str) -> Ints:
    """Each row's start, in minutes on the clock since 1970."""
    name = _time_column(table)
    if (stated := table.find(*_ZONE_COLUMNS)) and "local" not in _words(name):
        table.refuse_cells(stated, lambda cell: cell.lower() in _UTC_WORDS, "not local. Convert the times.")
    starts = _starts(table, name, zone)
    _refuse_disagreement(table, name, starts)
    return starts


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?i)(local|utc|gmt)", r" \1 ", name).lower()))


def _first_cell(table: Table, name: str) -> str:
    return "".join(table.select(np.arange(min(1, len(table)))).text(name))


def _clock_columns(table: Table) -> list[str]:
    """The columns that give a time of day, the most trusted first."""
    zoned = []
    for name in table.columns:
        if _words(name) & _TIME_WORDS and any(map(_ZONE_WORD.fullmatch, _words(name))):
            cell = _first_cell(table, name)
            if dates.moments(cell) or _HOUR_ALONE.fullmatch(cell):
                zoned.append(name)
    if local := [name for name in zoned if "local" in _words(name)]:
        return local  # any other is then in UTC, or in the market's zone
    found = [table.column(name) for name in (*_ENDINGS, *_STARTS) if name in table] + zoned
    day = table.find(*_DATES)
    if not found and day and ":" not in _first_cell(table, day):
        counted = (table.column(name) for name in (*_COUNTED_HOURS, _PERIOD) if name in table)
        return [name for name in counted if _first_cell(table, name)[:1].isdigit()][:1]
    return [name for name in found if not dates.is_utc(_first_cell(table, name))] or found


def _is_ending(table: Table, name: str) -> bool:
    """Whether the column gives each hour's end and not its start."""
    if column_key(name) in _COUNTED_HOURS:
        return 0 not in map(_minute_of_day, set(table.text(name)))
    return column_key(name) in _ENDINGS or bool(_words(name) & {"end", "ending"})


def _starts(table: Table, name: str, zone: str) -> Ints:
    if column_key(name) == _PERIOD:
        number = table.integers(name)
        table.refuse((number < 1) | (number > DAY), name, "not a period of the day. Count them from 1.")
        step = next(step for step in _PERIOD_MINUTES if number.max(initial=0) * step <= DAY + 60)
        return _clock_starts(table, name, (number - 1) * step, step, zone)
    ending, cells = _is_ending(table, name), table.text(name)
    if not ending:
        fault = "no period starts at 24:00. If the times are ends, name the column 'hour ending'."
        table.refuse_cells(name, re.compile(r"[ T]24:00|^2[45](:00)*$").search, fault)
    if not (table.find(*_DATES) and cells and _HOUR_ALONE.fullmatch(cells[0])):
        minutes = (table.times(name, month_first=ending).astype(np.int64) + 30) // 60
        return np.asarray(minutes - 60 * ending)
    minutes = np.array([_minute_of_day(cell) for cell in cells])
    table.refuse(minutes < 0, name, "not a time of day. Write it as 13:00.")
    if ending:
        return _clock_starts(table, name, minutes - 60, 60, zone)
    if "minute" in table and ":" not in cells[0]:
        minutes += table.numbers("minute", low=0, high=59).astype(np.int64)
    return np.asarray(_days(table) * DAY + minutes)


def _days(table: Table) -> Ints:
    """Each row's day since 1970, from its date or else from its year, month and day."""
    name = table.column(*_DATES)
    is_day_number = column_key(name) == "day" and not dates.moments(_first_cell(table, name))
    if not (is_day_number and table.find("year", "month")):
        moments = table.times(name, month_first=column_key(name) in _MONTH_FIRST)
        return moments.astype("datetime64[D]").astype(np.int64)
    days, known = np.zeros(len(table), dtype=np.int64), np.zeros(len(table), dtype=bool)
    for k, (year, month, day) in enumerate(zip(*map(table.integers, _DATE_PARTS), strict=True)):
        with suppress(ValueError, OverflowError):
            days[k], known[k] = (date(year, month, day) - _EPOCH).days, year > 1000
    table.refuse(~known, name, "with its year and month, not a date. Write them as 2020, 6 and 15.")
    return days


def _clock_starts(table: Table, name: str, elapsed: Ints, step: int, zone: str) -> Ints:
    """Starts on the clock from minutes elapsed in the day, which differ by an hour after a clock change."""
    days, minutes = _days(table), elapsed.copy()
    distinct, position = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=np.int64)
    np.maximum.at(last, position, elapsed)
    for k in np.flatnonzero(np.abs(last + step - DAY) == 60):
        shown = np.array(_clock_minutes(_EPOCH + timedelta(int(distinct[k])), step, zone))
        rows = position == k
        on_steps = not (elapsed[rows] % step).any() and elapsed[rows].min() >= 0
        if on_steps and len(shown) * step == last[k] + step:
            minutes[rows] = shown[elapsed[rows] // step]
    fault = f"past the end of the day, as the clocks do not go back then in {zone}."
    table.refuse(minutes >= DAY, name, f"{fault} Correct it, or set load.timezone.")
    return np.asarray(days * DAY + minutes)


def _refuse_disagreement(table: Table, name: str, starts: Ints) -> None:
    """A second column of times or dates must say the same, or else one of the two is in another zone."""
    day = table.find(*_DATES)
    for other in [*_clock_columns(table), *([day] if day and "local" not in _words(name) else [])]:
        cell = _first_cell(table, other)
        if other == name:
            continue
        if other != day and _HOUR_ALONE.fullmatch(cell):
            # Hours may be counted from 0 or from 1, and on to 25.
            hour = np.array([_minute_of_day(cell) for cell in table.text(other)]) // 60
            differs = (hour - starts // 60 + 1) % 24 > 3
        elif not dates.moments(cell) or (_HOUR_ALONE.fullmatch(_first_cell(table, name)) and other == day):
            continue
        else:
            offset = table.times(other, month_first=True).astype(np.int64) // 60 - starts
            # It may give the period's end, or its day alone.
            alone = not ((offset + starts) % DAY).any()
            differs = (offset > 60) | (offset <= -DAY if alone else offset < 0)
            if differs.any() and len(dates.moments(cell)) > 1 and _is_day_first(table, other, starts):
                continue
        remedy = "Keep the one that is in local time, or name that one 'local time'."
        table.refuse(differs, other, f"this disagrees with the column {quoted(name)}. {remedy}")


def _is_day_first(table: Table, name: str, starts: Ints) -> bool:
    """Whether dates such as 06/11/2020 agree with these starts once the day is read first."""
    day_first = {cell: dates.moments(cell).get("day first") for cell in set(table.text(name))}
    return all(
        (moment := day_first[cell]) is not None and (moment.date() - _EPOCH).days == day
        for cell, day in zip(table.text(name), starts // DAY, strict=True)
    )


def _minute_of_day(cell: str) -> int:
    """-1 for a cell that is not a time of day."""
    clock = _HOUR_ALONE.fullmatch(cell)
    if clock is None or (clock[3] and int(clock[1]) > 12):
        return -1
    hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
    return hour * 60 + int(clock[2] or 0)


def read(
    table: Table,
    names: Sequence[str],
    rows: Ints,
    *,
    within: tuple[float, float],
    remedy: str,
    percent: float | None = None,
) -> Floats:
    """Every row of these columns, NaN where blank. In `rows`, each must be a number `within` the range."""
    problems, series = Problems(), np.zeros((len(table), len(names)))
    needed = np.zeros(len(table), dtype=bool)
    needed[rows] = True
    for k, name in enumerate(names):
        with problems.gathering():
            series[:, k] = values = table.numbers(name, blank=np.nan, percent=percent)
            blank = needed & np.isnan(values)
            problems.attempt(table.refuse, blank, name, "a number is missing. Fill it in.")
            outside = needed & ((values < within[0]) | (values > within[1]))
            table.refuse(outside, name, f"outside {within[0]:g} to {within[1]:g}. {remedy}")
        if len(problems.found) >= 20:  # a table by bus can have thousands of columns with one fault
            break
    problems.raise_any()
    return series


def numbered_columns(table: Table, kind: str) -> dict[str, int]:
    """The columns headed by a number, as `7`, `7.0` or `Area 7` are for the kind `area`."""
    pattern = re.compile(rf"(?:{kind})?_?([0-9]{{1,15}})(?:\.0)?")
    matches = {name: pattern.fullmatch(column_key(name)) for name in table.columns}
    numbers = {name: int(match[1]) for name, match in matches.items() if match}
    if len(set(numbers.values())) < len(numbers):
        raise InputError(f"{table.where}: two columns are for the same {kind}. Keep one for each.")
    return numbers


def unread_columns(table: Table, used: Collection[str]) -> list[str]:
    """A warning for the columns of numbers that are neither times nor among those `used`."""
    keys = set(map(column_key, used))
    others = (name for name in table.columns if column_key(name) not in keys and not is_time_column(name))
    return table.unused([name for name in others if table.holds_numbers(name)])
