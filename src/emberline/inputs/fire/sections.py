"""The study file's `[horizon]` and `[risk]` tables."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from emberline.inputs import limits
from emberline.inputs.fire.dates import days_from, spans
from emberline.inputs.fire.rasters.metrics import Metric
from emberline.inputs.sources import OneOrMore, Section
from emberline.inputs.text import repeated

DayCount = Annotated[int, Field(ge=1, le=limits.DAYS.most)]
Level = Annotated[float, Field(ge=0)]
OF_ANY_DAYS = ("weights", "representative")
"""The keys of `[horizon]` that do not choose its days."""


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
        return days_from(self.start, (self.end - self.start).days + 1)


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
        given = {key for key, value in self if value} - set(OF_ANY_DAYS)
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
            return days_from(self.start, (self.end - self.start).days + 1)
        if self.start and self.days:
            return days_from(self.start, self.days)
        return tuple(sorted(self.dates or (day for season in self.seasons for day in season.days())))


class RiskSection(Section):
    table: str | None = None
    column: str | None = None
    rasters: OneOrMore[str] = ()
    metric: Metric = "high_risk_integral"
    calibration: OneOrMore[Period] = ()
    threshold: Level | None = None
    max_value: Level | None = None
    allow_outside: bool = False
    cap: Level = 6e8
    high: Annotated[float, Field(gt=0)] = 1e6
    low: Level = 1.0
    skip_calm_days: bool = False

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.table is None) == (not self.rasters):
            raise ValueError("the risk needs one source. Give either `table` or `rasters`.")
        if self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g}). Lower `low`.")
        if self.calibration and self.threshold is not None:
            raise ValueError("`calibration` and `threshold` both set the high-risk level. Keep one.")
        if self.table is not None:
            self._refuse("with a table", "metric", "calibration", "threshold", "max_value", "allow_outside")
        else:
            self._refuse("with rasters", "column")
        if self.metric != "high_risk_integral":
            self._refuse(f"with the metric {self.metric}", "calibration", "threshold")
        return self

    @property
    def default_limits(self) -> tuple[str, ...]:
        return tuple(key for key in ("cap", "high") if key not in self.model_fields_set)

    def _refuse(self, setting: str, *keys: str) -> None:
        if given := [f"`{key}`" for key in keys if key in self.model_fields_set]:
            raise ValueError(f"{' and '.join(given)} would have no effect {setting}. Leave that out.")
