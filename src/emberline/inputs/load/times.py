"""When each row of a time series starts, from one column or from a day and an hour."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from emberline.inputs.table import Table, column_key, dates
from emberline.inputs.text import quoted
from emberline.study import Ints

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


def clock_minutes(day: date, step: int, zone: str) -> list[int]:
    """The minutes after midnight that the clock shows at each step of the day, in the order they pass."""
    local = ZoneInfo(zone)
    midnight = datetime.combine(day, time(), local).astimezone(UTC)
    shown = ((midnight + timedelta(minutes=k)).astimezone(local) for k in range(0, DAY + 120, step))
    return [moment.hour * 60 + moment.minute for moment in shown if moment.date() == day]


def tells_time(name: str) -> bool:
    """Whether a column of this name is about when a row is, and so holds no series."""
    others = ("hours", "minute", "dstflag", "dst_flag", "repeated_hour_flag", *_ZONE_COLUMNS)
    return column_key(name) in (*TIME_COLUMNS, *others) or bool(_words(name) & _TIME_WORDS)


def time_column(table: Table) -> str:
    """The column that the rows' times are read from."""
    return next(iter(_clock_columns(table)), None) or table.column(*_STARTS, *_DATES)


def gives_hours_ending(table: Table) -> bool:
    return _is_ending(table, time_column(table))


def period_starts(table: Table, zone: str) -> Ints:
    """Each row's start, in minutes on the clock since 1970."""
    name = time_column(table)
    if (stated := table.find(*_ZONE_COLUMNS)) and "local" not in _words(name):
        table.refuse_cells(stated, lambda cell: cell.lower() in _UTC_WORDS, "not local. Convert the times.")
    starts = _starts(table, name, zone)
    _refuse_disagreement(table, name, starts, zone)
    return starts


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?i)(local|utc|gmt)", r" \1 ", name).lower()))


def _first_cell(table: Table, name: str) -> str:
    return "".join(table.select(np.arange(min(1, len(table)))).text(name))


def _clock_columns(table: Table) -> list[str]:
    """The columns that give a time of day, the most trusted first."""
    zoned = [
        name
        for name in table.columns
        if _words(name) & _TIME_WORDS
        and any(map(_ZONE_WORD.fullmatch, _words(name)))
        and (dates.moments(cell := _first_cell(table, name)) or _HOUR_ALONE.fullmatch(cell))
    ]
    if local := [name for name in zoned if "local" in _words(name)]:
        return local  # any other is then in UTC, or in the market's zone
    found = [table.column(name) for name in (*_ENDINGS, *_STARTS) if name in table] + zoned
    day = table.find(*_DATES)
    if not found and day and ":" not in _first_cell(table, day):
        counted = (table.column(name) for name in (*_COUNTED_HOURS, _PERIOD) if name in table)
        return [name for name in counted if _first_cell(table, name)[:1].isdigit()][:1]
    return [name for name in found if not dates.is_utc(_first_cell(table, name))] or found


def _is_ending(table: Table, name: str) -> bool:
    if column_key(name) in _COUNTED_HOURS:
        return 0 not in map(_minute_of_day, set(table.text(name)))
    return column_key(name) in _ENDINGS or bool(_words(name) & {"end", "ending"})


def _starts(table: Table, name: str, zone: str) -> Ints:
    if column_key(name) == _PERIOD:
        number = table.integers(name)
        table.refuse((number < 1) | (number > DAY), name, "not a period of the day. Count them from 1.")
        step = next(step for step in _PERIOD_MINUTES if number.max(initial=0) * step <= DAY + 60)
        return _on_the_clock(table, name, (number - 1) * step, step, zone)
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
        return _on_the_clock(table, name, minutes - 60, 60, zone)
    if "minute" in table and ":" not in cells[0]:
        minutes += table.numbers("minute", low=0, high=59).astype(np.int64)
    return np.asarray(_days(table) * DAY + minutes)


def _days(table: Table) -> Ints:
    """Each row's day since 1970, from its date or else from its year, month and day."""
    name = table.column(*_DATES)
    if (
        column_key(name) != "day"
        or dates.moments(_first_cell(table, name))
        or not table.find("year", "month")
    ):
        moments = table.times(name, month_first=column_key(name) in _MONTH_FIRST)
        return moments.astype("datetime64[D]").astype(np.int64)
    days, known = np.zeros(len(table), dtype=np.int64), np.zeros(len(table), dtype=bool)
    for k, (year, month, day) in enumerate(zip(*map(table.integers, _DATE_PARTS), strict=True)):
        with suppress(ValueError, OverflowError):
            days[k], known[k] = (date(year, month, day) - _EPOCH).days, year > 1000
    table.refuse(~known, name, "with its year and month, not a date. Write them as 2020, 6 and 15.")
    return days


def _on_the_clock(table: Table, name: str, elapsed: Ints, step: int, zone: str) -> Ints:
    """Periods that are counted through a day of 23 or 25 hours are an hour off the clock after the change."""
    days, minutes = _days(table), elapsed.copy()
    distinct, position = np.unique(days, return_inverse=True)
    last = np.zeros(len(distinct), dtype=np.int64)
    np.maximum.at(last, position, elapsed)
    for k in np.flatnonzero(np.abs(last + step - DAY) == 60):
        shown = np.array(clock_minutes(_EPOCH + timedelta(int(distinct[k])), step, zone))
        rows = position == k
        if (
            len(shown) * step == last[k] + step
            and not (elapsed[rows] % step).any()
            and elapsed[rows].min() >= 0
        ):
            minutes[rows] = shown[elapsed[rows] // step]
    fault = f"past the end of the day, as the clocks do not go back then in {zone}."
    table.refuse(minutes >= DAY, name, f"{fault} Correct it, or set load.timezone.")
    return np.asarray(days * DAY + minutes)


def _refuse_disagreement(table: Table, name: str, starts: Ints, zone: str) -> None:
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
            slip = table.times(other, month_first=True).astype(np.int64) // 60 - starts
            # It may give the period's end, or its day alone.
            alone = not ((slip + starts) % DAY).any()
            differs = (slip > 60) | (slip <= -DAY if alone else slip < 0)
            if differs.any() and len(dates.moments(cell)) > 1 and _is_day_first(table, other, starts):
                continue
        table.refuse(
            differs,
            other,
            f"this disagrees with the column {quoted(name)}. Keep the one that is in local time, "
            "or name that one 'local time'.",
        )


def _is_day_first(table: Table, name: str, starts: Ints) -> bool:
    """Whether dates such as 06/11/2020 agree with these starts once the day is read first."""
    read = {cell: dates.moments(cell).get("day first") for cell in set(table.text(name))}
    return all(
        (moment := read[cell]) is not None and (moment.date() - _EPOCH).days == day
        for cell, day in zip(table.text(name), starts // DAY, strict=True)
    )


def _minute_of_day(cell: str) -> int:
    """-1 for a cell that is not a time of day."""
    clock = _HOUR_ALONE.fullmatch(cell)
    if clock is None or (clock[3] and int(clock[1]) > 12):
        return -1
    hour = int(clock[1]) % 12 + 12 * (clock[3].lower() == "p") if clock[3] else int(clock[1])
    return hour * 60 + int(clock[2] or 0)
