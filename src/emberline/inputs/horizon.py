"""The days of a study: the study file's `[horizon]` table, the days' weights, and runs of days."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from itertools import groupby
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.problems import both
from emberline.inputs.series import unread_columns
from emberline.inputs.sources import OneOrMore, Section, Sources
from emberline.inputs.table import read_table
from emberline.inputs.text import listing, repeated
from emberline.study import Floats

DayCount = Annotated[int, Field(ge=1, le=limits.DAYS.most)]
DAY_WEIGHT_KEYS = ("weights", "representative")
"""The keys of `[horizon]` that weigh its days, and do not choose them."""

_DATE_COLUMNS = ("date", "day", "time")
_MAX_WEIGHT = 1e6

_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:\d\d){0,3}(?!\d)")


def _check_order(start: date | None, end: date | None) -> None:
    if start and end and end < start:
        raise ValueError(f"end ({end}) is before start ({start}). Correct one of them.")


class Period(Section):
    """The days from `start` to `end`, both included."""

    start: date
    end: date

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        _check_order(self.start, self.end)
        return self

    def days(self) -> tuple[date, ...]:
        return days_between(self.start, self.end)


class HorizonSection(Section):
    start: date | None = None
    days: DayCount | None = None
    end: date | None = None
    dates: OneOrMore[date] = ()
    seasons: OneOrMore[Period] = ()
    worst: DayCount | None = None
    weights: str | None = None
    representative: DayCount | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = {key for key, value in self if value} - set(DAY_WEIGHT_KEYS)
        fixed = given in ({"start", "days"}, {"start", "end"}, {"dates"}, {"seasons"})
        if not (fixed or ("worst" in given and given <= {"worst", "start", "end"})):
            raise ValueError(
                "the days are unclear. Give `start` with `days` or `end`, or a list of `dates` or of "
                "`seasons`, or `worst` (a number of days, to be found between an optional `start` and `end`)."
            )
        _check_order(self.start, self.end)
        if self.start and self.days and (date.max - self.start).days < self.days - 1:
            raise ValueError("the days run past the end of the calendar. Correct `start`.")
        days = self.fixed_days() or ()
        if len(days) > limits.DAYS.most:
            raise ValueError(f"the limit is {limits.DAYS.most:,} days. {limits.DAYS.remedy}")
        if twice := repeated(days):
            raise ValueError(f"{given.pop()} has {spans(twice)} more than once. List each day once.")
        return self

    def fixed_days(self) -> tuple[date, ...] | None:
        """The days in order, or None where they depend on the risk."""
        if self.worst:
            return None
        if self.start and self.end:
            return days_between(self.start, self.end)
        if self.start and self.days:
            return days_from(self.start, self.days)
        return tuple(sorted(self.dates or (day for season in self.seasons for day in season.days())))


def read_weights(name: str, days: Sequence[date], sources: Sources) -> Floats:
    """The weight of each of these days. The table may have other days too."""
    table = read_table(sources.file(name, "horizon.weights"), expect=(*_DATE_COLUMNS, "weight"))
    dated, _ = both(lambda: table.column(*_DATE_COLUMNS), lambda: table.require("weight"))
    dates, values = both(lambda: table.dates(dated), lambda: table.numbers("weight", high=_MAX_WEIGHT))
    negative = "negative. Give the number of days that it stands for."
    both(lambda: table.refuse_duplicates(dated, dates), lambda: table.refuse(values < 0, "weight", negative))
    given = dict(zip(dates.tolist(), values.tolist(), strict=True))
    if missing := set(days) - given.keys():
        raise InputError(
            f"{table.where}: there is no weight for {spans(missing)}. Give each day of the horizon a row, "
            "with 1 for a day that stands only for itself."
        )
    weights = np.array([given[day] for day in days])
    if not weights.any():
        raise InputError(f"{table.where}: every day of the horizon has a weight of 0. Give some day more.")
    sources.warnings += unread_columns(table, (dated, "weight"))
    if np.count_nonzero(weights) > 1 and np.isclose(weights.sum(), 1, atol=0.02):
        sources.warnings.append(
            f"{table.where}: the weights add up to 1, so hours and yearly benefits are those of one day. "
            "If they are shares of a season, multiply them by its days."
        )
    if others := given.keys() - set(days):
        sources.warnings.append(f"{table.where}: outside the horizon, and so not used: {spans(others)}.")
    sources.assumptions["Day weights"] = (
        f"The {len(days):,} days stand for {weights.sum():,.10g}, by the weights in {name}, from "
        f"{weights.min():g} to {weights.max():g}. The risk limits hold on each day whatever its weight."
    )
    return weights


def days_from(start: date, count: int) -> tuple[date, ...]:
    return tuple(start + timedelta(days=k) for k in range(count))


def days_between(first: date, last: date) -> tuple[date, ...]:
    """Both ends are included."""
    return days_from(first, (last - first).days + 1)


def date_in(name: str) -> date | None:
    """The day that a name holds, year first and perhaps with a time. None if it holds none, or several."""
    found = set()
    for year, _, month, day in _DATE_IN_NAME.findall(name):
        with suppress(ValueError):
            found.add(date(int(year), int(month), int(day)))
    return found.pop() if len(found) == 1 else None


def spans(days: Iterable[date]) -> str:
    """Days for a message, as in `2020-06-04, 2020-06-06 to 2020-06-23`."""
    by_run = groupby(enumerate(sorted(days)), key=lambda pair: pair[1].toordinal() - pair[0])
    runs = ([day for _, day in run] for _, run in by_run)
    return listing(f"{run[0]} to {run[-1]}" if len(run) > 1 else run[0] for run in runs)
