"""Which columns of a table of people are read, and whether each holds people, shares or percents."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from emberline.errors import InputError
from emberline.inputs.people import names
from emberline.inputs.people.names import Column, PeopleSection
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

# The SVI's code for a missing value, then the ACS's: -222222222, -666666666 and so on.
MISSING_CODES = (-999, *(-111_111_111 * digit for digit in range(2, 10)))
ROUNDING_PEOPLE = 0.5
ROUNDING_SHARE = 0.015
_POINT_FOR_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")
_IF_NO_COUNT = (
    "Correct it; or, if this column is not a count of people, remove it or list the columns to read "
    "in people.columns."
)

_MAX_PERCENT = 100 * (1 + ROUNDING_SHARE)
_MANY_PEOPLE = 500  # with fewer to a row, a count and a percent look alike
_AGREEMENT = 0.02


def mapped_columns(table: Table, section: PeopleSection) -> dict[str, Column]:
    """The entries of `people.columns` whose headers this table has."""
    return {name: column for name, column in section.columns.items() if column.is_in(table)}


def named_columns(
    table: Table, section: PeopleSection, *, every: bool, skip: Collection[str]
) -> dict[str, Column]:
    """The columns read under their own header: those with a known name, or `every` one with numbers."""
    wanted = {*names.STANDARD, *section.groups, *section.indices}
    skipped = {column_key(header) for header in skip}
    columns = {}
    for header in table.columns:
        name = column_key(header)
        if name in skipped or name in section.columns:
            continue
        if name in wanted or (every and not names.is_label(name) and table.holds_numbers(header)):
            columns[name] = Column(count=(header,))
    return columns


def exceeds_population(count: Floats, population: Floats) -> bool:
    """Whether most rows exceed their population, so this is no count of people. A few may be typos."""
    lived_in = (population > 0) & ~np.isnan(count)
    return bool(2 * (count > population + ROUNDING_PEOPLE)[lived_in].sum() > max(lived_in.sum(), 2))


def is_unrequested(name: str, section: PeopleSection) -> bool:
    """Whether neither the study nor Emberline knows this name, so it is read only for having numbers."""
    return name not in {*names.STANDARD, *names.ROLES, *section.groups, *section.indices, *section.columns}


def is_value(name: str, column: Column, section: PeopleSection) -> bool:
    """Whether the column is something other than people."""
    asked_for = name in section.groups or name in section.indices
    return bool(column.value) or (bool(column.count) and names.is_statistic(name) and not asked_for)


def read_count(table: Table, headers: Collection[str]) -> Floats:
    """The sum of these columns of people, NaN where one is missing."""
    parts = []
    for header in headers:
        parts.append(table.numbers(header, blank=np.nan, missing=MISSING_CODES, high=1e10))
        table.refuse(parts[-1] < 0, header, f"below 0. {_IF_NO_COUNT}")
        if _may_group_with_points(table, header) and np.nanmax(parts[-1], initial=0) < 1000:
            _refuse_points_for_thousands(table, header)
    return np.asarray(np.sum(parts, axis=0))


def _may_group_with_points(table: Table, header: str) -> bool:
    if table.delimiter:
        return table.delimiter in {";", "\t"}
    # A workbook's numeric cells are read without trailing zeros, so 4.200 was typed as text.
    return any("." in cell and cell.endswith("0") for cell in table.text(header))


def _refuse_points_for_thousands(table: Table, header: str) -> None:
    """Coordinates can have a decimal point in a file whose counts have a point for thousands."""
    cells = table.text(header)
    if all(_POINT_FOR_THOUSANDS.fullmatch(cell) for cell in cells if "." in cell.strip(".")):
        table.refuse_cells(
            header,
            lambda cell: "." in cell.strip("."),
            "ambiguous, since the point could be for decimals or thousands of people. Write 1234 or 1.2340.",
        )


def read_value(table: Table, headers: Collection[str]) -> Floats:
    """The sum of these columns of any numbers, NaN where one is missing. True is 1, and `45%` is 45."""
    parts = [_numbers(table, header, low=-1e15, high=1e15, percent=1.0) for header in headers]
    return np.asarray(np.sum(parts, axis=0))


def _numbers(table: Table, header: str, true: float = 1.0, **within: float) -> Floats:
    """NaN where missing. In a column of words for flags, each yes is worth `true`."""
    if {"true", "false", "yes", "no", "t", "f", "y"}.isdisjoint(map(str.lower, set(table.text(header)))):
        return table.numbers(header, blank=np.nan, missing=MISSING_CODES, **within)
    return table.flags(header, blank=np.nan) * true


def runs_to_100(values: Floats) -> bool:
    """Whether these are on a scale of 0 to 100. One stray value does not change the scale of the rest."""
    return bool((values > 1).sum() > ((values > 0) & (values < 1)).sum())


def read_share(table: Table, column: Column) -> Floats:
    """The fraction of each row's people that a `share`, a `percent` or a `count` with `of` states."""
    if column.of is not None:
        count, total = read_count(table, column.count), read_count(table, [column.of])
        return share_of(table, column.count[0], count, total, column.of)
    whole = 1.0 if column.share else 100.0
    parts = [_numbers(table, header, whole, low=0, percent=whole / 100) for header in column.parts]
    if column.percent and not table.delimiter and 0 < np.nanmax(parts, initial=0) <= 1 + ROUNDING_SHARE:
        _refuse_workbook_fractions(table, column.parts)
    share = np.sum(parts, axis=0) / whole
    table.refuse(
        share > 1 + ROUNDING_SHARE,
        column.parts[0],
        f"above {whole:g}. A `share` runs from 0 to 1 and a `percent` from 0 to 100; "
        "give the right one in people.columns.",
    )
    return np.asarray(np.minimum(share, 1.0))


def _refuse_workbook_fractions(table: Table, headers: Sequence[str]) -> None:
    if not any("%" in cell for header in headers for cell in table.text(header)):
        raise InputError(
            f"{table.where}, column {headers[0]!r}: this `percent` looks like fractions. Give it as a "
            "`share` in people.columns; or, if every value is indeed about 1% or less, write each with its %."
        )


def share_of(table: Table, header: str, count: Floats, total: Floats, total_header: str) -> Floats:
    """The count in the column `header` over its total, which it may exceed only by rounding."""
    fault = f"the group is larger than its population ({total_header!r}). {_IF_NO_COUNT}"
    table.refuse(count > total + ROUNDING_PEOPLE, header, fault)
    return np.minimum(count / np.where(total > 0, total, np.nan), 1.0)


def refuse_missing_columns(
    section: PeopleSection, found: Collection[str], headers: Collection[str], where: str
) -> None:
    """Refuse the entries of `people.columns` that no table could supply."""
    keys = {column_key(header) for header in headers}
    problems = []
    for name, column in section.columns.items():
        if name in found:
            continue
        absent = [header for header in column.headers if column_key(header) not in keys]
        fault = (
            f"there is no column {absent[0]!r}.{names.suggestion(absent[0], headers)} "
            "Give the header as the file has it."
            if absent
            else "its columns are in different files. Take them all from one."
        )
        problems.append(f"{where}: people.columns.{name}: {fault}")
    if problems:
        raise InputError(*problems)


def with_units_from_headers(
    table: Table, columns: Mapping[str, Column], section: PeopleSection
) -> dict[str, Column]:
    """These columns, with each count whose header says percent or share read as that."""
    return {
        name: column
        if name in names.ROLES or is_value(name, column, section)
        else _with_header_unit(table, column, mapped=name in section.columns)
        for name, column in columns.items()
    }


def _with_header_unit(table: Table, column: Column, *, mapped: bool) -> Column:
    units = {names.unit_of(header) for header in column.count}
    if column.of is not None or len(units) != 1 or (unit := units.pop()) is None:
        return column
    header = column.count[0]
    values = np.nan_to_num(read_value(table, column.count))
    too_large = (values > _MAX_PERCENT).sum()
    if 2 * too_large > (0 if mapped else (values > 0).sum()):  # counts, despite the header
        return column
    if unit == "percent" and 0 < values.max(initial=0) <= 1 and "%" not in "".join(table.text(header)):
        raise InputError(
            f"{table.where}, column {quoted(header)}: the header says percent, but the values look like "
            f'fractions. Map it in people.columns as {{ share = "{header}" }}, or else as a `percent`.'
        )
    return Column.model_validate({unit: column.count})


def refuse_other_share(table: Table, header: str, share: Floats) -> None:
    """Refuse a count that disagrees, in most rows, with the table's own percent or share of it."""
    for other in table.columns:
        stem = "_".join(word for word in re.findall(r"[^\W_]+", other.casefold()) if not names.unit_of(word))
        if names.unit_of(other) and stem == column_key(header) and table.holds_numbers(other):
            stated = read_value(table, [other])
            differs = np.abs(stated / np.array([[1], [100]]) - share) > _AGREEMENT
            if 2 * differs.sum(axis=1).min() > np.isfinite(stated + share).sum():
                fault = (
                    f"this disagrees with the count in {quoted(header)}. Correct or remove one of the two."
                )
                table.refuse(differs[differs.sum(axis=1).argmin()], other, fault)


def check_counts(
    counts: Mapping[str, Floats], population: Floats, section: PeopleSection, where: str
) -> list[str]:
    """Refuse columns that are read as counts but are surely percents, and warn of those that may be."""
    lived_in = population > 0
    if not lived_in.any() or np.median(population[lived_in]) < _MANY_PEOPLE:
        return []
    checked = {
        name: np.nan_to_num(count[lived_in])
        for name, count in counts.items()
        if name in (*section.groups, *names.RACES) and name not in section.columns
    }
    small = [name for name, count in checked.items() if 1 < count.max() <= _MAX_PERCENT]
    if not small:
        return []

    def message(columns: list[str]) -> str:
        return (
            f"{where}, column {listing(map(quoted, columns))}: never above 100 among far more people, so it "
            f'looks like a percent. In people.columns, give {columns[0]} = {{ percent = "{columns[0]}" }} '
            f'if it is, or {columns[0]} = "{columns[0]}" if it does count people.'
        )

    # Percents of the main groups add up to much of 100, and no other group's column is then above 100.
    together, rows = np.median(sum(checked[name] for name in small)), lived_in.sum()
    none_larger = all(count.max() <= _MAX_PERCENT for count in checked.values())
    if none_larger and ((rows >= 3 and together >= 30) or (len(small) > 1 and together >= 60)):
        raise InputError(message(small))
    least = 5 if none_larger else 20
    return [message([name]) for name in small if name in section.groups and np.median(checked[name]) >= least]
