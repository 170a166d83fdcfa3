"""Dates and times as people write them. The data must prove the order of day and month."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? |t)(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?(am|pm)? ?(z|utc|[-+]\d\d(?::?\d\d)?|dst|\(2\))?$"
)
_UTC = re.compile(r":[\d.]+ ?(?:[ap]m ?)?(?:z|utc|[-+]00(?::?00)?)$", re.IGNORECASE)
ORDERS = ("month first", "day first")


def is_utc(cell: str) -> bool:
    return bool(_UTC.search(cell))


def moments(cell: str) -> dict[str, datetime]:
    """The wall-clock time in a cell under each order of day and month that makes a date of it."""
    text = _WEEKDAY.sub("", " ".join(cell[:100].lower().split()))
    since_midnight = timedelta()
    if clock := _CLOCK.search(text):
        hour, minute, second = int(clock[1]), int(clock[2]), float(clock[3] or 0)
        if minute > 59 or second >= 60 or (clock[4] and hour > 12):
            return {}
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "pm")
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=round(second))
        text = text[: clock.start()]
    found = {}
    if since_midnight <= timedelta(days=1):
        for order in ORDERS:
            with suppress(ValueError, OverflowError):
                found[order] = _midnight(text, order) + since_midnight
    return found


def _midnight(text: str, order: str) -> datetime:
    year_first = re.fullmatch(r"(\d{4})[-/.](\w+)[-/.](\d\d?)", text)
    if parts := year_first or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        year, month, day = parts.groups()
    elif parts := re.fullmatch(r"(\d\d?)(?:st|nd|rd|th|\.)?[- /]?([a-z]+)[-,./ ]*(\d{4}|\d\d)", text):
        day, month, year = parts.groups()
    elif parts := re.fullmatch(r"([a-z]+)[-. ]+(\d\d?)(?:st|nd|rd|th)?[-, ]+(\d{4})", text):
        month, day, year = parts.groups()
    elif parts := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", text):
        month, separator, day, year = parts.groups()
        # Where dates are written with points, the day comes first.
        if order == "day first" or separator == ".":
            month, day = day, month
    else:
        raise ValueError(text)
    return datetime(int(year) + 2000 * (len(year) == 2), _month(month), int(day))


def _month(name: str) -> int:
    for number, month in enumerate(_MONTHS, 1):
        if len(name) >= 3 and month.startswith(name):
            return number
    return int(name)
