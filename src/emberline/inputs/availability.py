"""The fraction of each generator's maximum that can run in each period, for wind and solar."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from emberline.errors import InputError
from emberline.inputs import series
from emberline.inputs.grid.case import Case
from emberline.inputs.grid.network import generator_rows
from emberline.inputs.problems import Problems, both
from emberline.inputs.series import DAY, TIME_COLUMNS, Periods
from emberline.inputs.sources import OneOrMore, Section, Sources
from emberline.inputs.table import Table, column_key, read_sheets
from emberline.inputs.text import listing, quoted
from emberline.study import Floats, Grid, Ints, Load, Profile

_METERING_SLACK = 1.05  # recorded output can be a little above the nameplate

Year = Annotated[int, Field(ge=1900, le=2200)]


class AvailabilitySection(Section):
    table: str
    sheet: str | None = None
    fuel: str | None = None
    generators: OneOrMore[int] = ()
    column: str | None = None
    year: Year | None = None

    @model_validator(mode="after")
    def _says_whose_it_is(self) -> Self:
        if self.column is not None and self.fuel is None and not self.generators:
            raise ValueError("say whose availability the column is: give `fuel` or `generators`.")
        if self.generators and self.column is None and self.fuel is None:
            raise ValueError("give the `column` that holds these generators' availability.")
        return self


def with_availability(
    entries: Sequence[AvailabilitySection],
    zone: str,
    days: Sequence[date],
    load: Load,
    grid: Grid,
    case: Case,
    sources: Sources,
) -> tuple[Load, Grid]:
    """The load with generator availability. The generators that this limits lose their minimum output."""
    if not entries:
        assumption = "Every generator can reach its maximum at all hours, wind and solar too."
        sources.assumptions["Availability"] = assumption
        return load, grid
    problems, where = Problems(), f"{sources.study_file}: load.availability"
    fractions, origins = [np.ones(len(load.times))], []
    column = np.zeros(len(case.generators["bus"]), dtype=np.int64)
    sheets = cache(partial(read_sheets, expect=TIME_COLUMNS))
    for entry in entries:
        with problems.gathering():
            path = sources.file(entry.table, "load.availability.table")
            table = _sheet(sheets(path), entry, path)
            periods = series.find_periods(table, days, zone, entry.year)
            year = f" for {entry.year}" if entry.year else ""
            for name, units in _columns(table, entry, case, where):
                if (twice := units[column[units] > 0]).size:
                    numbers = listing(twice + 1)
                    problems.add(f"{where}: generator {numbers} is given twice. Give each one column.")
                column[units] = len(fractions)
                fractions.append(_mean_over_load_periods(_fractions(table, name, periods), periods, load))
                origins.append(f"{quoted(name)} in {path.name}{year}")
    problems.raise_any()
    column = column[generator_rows(case)]
    sources.assumptions["Availability"] = (
        f"{np.count_nonzero(column):,} generators can run from 0 to the share of their maximum given by "
        f"{listing(origins, 4)}. The others can reach their maximum at all hours."
    )
    generators = replace(grid.generators, minimum=grid.generators.minimum * (column == 0))
    profile = Profile(np.column_stack(fractions), column, np.ones(len(column)))
    return replace(load, availability=profile), replace(grid, generators=generators)


def read_availability(path: Path, entry: AvailabilitySection, zone: str, load: Load) -> Floats:
    """The mean of the entry's one column over each period of the load."""
    table = _sheet(read_sheets(path, expect=TIME_COLUMNS), entry, path)
    days = sorted({date.fromisoformat(time[:10]) for time in load.times})
    find_periods = partial(series.find_periods, table, days, zone, entry.year)
    periods, name = both(find_periods, lambda: table.column(*_column_names(entry)))
    return _mean_over_load_periods(_fractions(table, name, periods), periods, load)


def _column_names(entry: AvailabilitySection) -> tuple[str, ...]:
    if entry.column is not None:
        return (entry.column,)
    return (entry.fuel, f"{entry.fuel} Output, % of Installed") if entry.fuel else ()  # the second is ERCOT's


def _sheet(sheets: dict[str, Table], entry: AvailabilitySection, path: Path) -> Table:
    names = _column_names(entry) or TIME_COLUMNS
    if entry.sheet is not None:
        fitting = [table for name, table in sheets.items() if name == entry.sheet]
    else:
        fitting = [table for table in sheets.values() if len(sheets) == 1 or table.find(*names)]
    if len(fitting) != 1:
        raise InputError(
            f"{path}: cannot tell which sheet holds {quoted(names[0])}. "
            f"Set `sheet` to one of: {listing(sheets)}."
        )
    return fitting[0]


def _columns(table: Table, entry: AvailabilitySection, case: Case, where: str) -> Iterator[tuple[str, Ints]]:
    """Each column to read, with the positions in the case of the generators that it is for."""
    fuels = np.array([column_key(fuel) for fuel in case.fuels], dtype=str)
    known = "the case names no fuels"
    if case.fuels:
        known = f"the case's fuels are {listing(sorted(set(case.fuels)), 15)}"
    if entry.generators:
        yield table.column(*_column_names(entry)), _numbered(entry.generators, case, where)
    elif entry.fuel:
        if column_key(entry.fuel) not in fuels:
            raise InputError(
                f"{where}: no generator has the fuel {quoted(entry.fuel)}; {known}. "
                "Correct it, or list the units' row numbers under `generators`."
            )
        yield table.column(*_column_names(entry)), np.flatnonzero(fuels == column_key(entry.fuel))
    else:
        numbers = series.numbered_columns(table, "generator")
        names = [name for name in table.columns if not series.is_time_column(name)]
        stray = [name for name in names if name not in numbers and column_key(name) not in fuels]
        if stray or not names:
            raise InputError(
                f"{table.where}: each column must be a generator's row or a fuel, and the header has "
                f"{listing(map(quoted, stray or table.columns))}; {known}. "
                "Rename it, or set `fuel` and `column`."
            )
        for name in names:
            if name in numbers:
                yield name, _numbered([numbers[name]], case, table.where)
            else:
                yield name, np.flatnonzero(fuels == column_key(name))


def _numbered(numbers: Sequence[int], case: Case, where: str) -> Ints:
    count = len(case.generators["bus"])
    if unknown := [number for number in numbers if not 1 <= number <= count]:
        raise InputError(
            f"{where}: the case has no generator {listing(unknown)}. Give rows from 1 to {count}."
        )
    return np.array(numbers, dtype=np.int64) - 1


def _fractions(table: Table, name: str, periods: Periods) -> Floats:
    whole = 100 if "%" in name or "percent" in name.lower() else 1
    remedy = "Give a fraction of the maximum, or percent under a header with % in it."
    within = (0, whole * _METERING_SLACK)
    values = series.read(table, [name], periods.row, within=within, remedy=remedy, percent=whole / 100)
    # A cell that loses its percent format turns from 45% into 0.45.
    if whole == 100 and 0 < np.nanmax(values) <= _METERING_SLACK and "%" not in "".join(table.text(name)):
        raise InputError(
            f"{table.where}, column {quoted(name)}: the header says percent, but the values look like "
            "fractions. Take the % out of the header, or write 45 for 45%."
        )
    return np.asarray(np.minimum(values[periods.row, 0] / whole, 1.0))


def _mean_over_load_periods(values: Floats, periods: Periods, load: Load) -> Floats:
    """The two tables may have different steps, so they are matched by the clock."""
    minute = np.array([int(time[11:13]) * 60 + int(time[14:16]) for time in load.times])
    means = np.zeros(len(minute))
    for day in np.unique(load.day):
        theirs, ours = np.flatnonzero(periods.day == day), load.periods_of(day)
        if np.array_equal(periods.minute[theirs], minute[ours]):
            means[ours] = values[theirs]
            continue
        by_minute = values[theirs][np.searchsorted(periods.minute[theirs], np.arange(DAY), side="right") - 1]
        means[ours] = [by_minute[minute[k] : minute[k] + round(load.hours[k] * 60)].mean() for k in ours]
    return means
