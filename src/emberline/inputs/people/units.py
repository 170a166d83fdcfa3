"""Telling numbers of people from percents and shares of them."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from emberline.errors import InputError
from emberline.inputs.people import mapping, names
from emberline.inputs.people.section import Column, PeopleSection
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

_MOST_PERCENT = 100 * (1 + mapping.ROUNDING_SHARE)
_MANY_PEOPLE = 500  # with fewer to a row, a count and a percent look alike
_AGREEMENT = 0.02


def as_headed(table: Table, columns: Mapping[str, Column], section: PeopleSection) -> dict[str, Column]:
    """These columns, with each count whose header says percent or share read as that."""
    return {
        name: column
        if name in names.ROLES or mapping.is_value(name, column, section)
        else _headed(table, column, mapped=name in section.columns)
        for name, column in columns.items()
    }


def _headed(table: Table, column: Column, *, mapped: bool) -> Column:
    units = {names.unit_of(header) for header in column.count}
    if column.of is not None or len(units) != 1 or (unit := units.pop()) is None:
        return column
    header = column.count[0]
    values = np.nan_to_num(mapping.read_value(table, column.count))
    too_large = (values > _MOST_PERCENT).sum()
    if 2 * too_large > (0 if mapped else (values > 0).sum()):  # counts, despite the header
        return column
    if unit == "percent" and 0 < values.max(initial=0) <= 1 and "%" not in "".join(table.text(header)):
        raise InputError(
            f"{table.where}, column {quoted(header)}: the header says percent, but the values look like "
            f'fractions. Map it in people.columns as {{ share = "{header}" }}, or else as a `percent`.'
        )
    return Column.model_validate({unit: column.count})


def refuse_other_share(table: Table, header: str, share: Floats) -> None:
    """Refuse a count that, in most rows, is not the percent or share that the table gives of it too."""
    for other in table.columns:
        stem = "_".join(word for word in re.findall(r"[^\W_]+", other.casefold()) if not names.unit_of(word))
        if names.unit_of(other) and stem == column_key(header) and table.holds_numbers(other):
            stated = mapping.read_value(table, [other])
            differs = np.abs(stated / np.array([[1], [100]]) - share) > _AGREEMENT
            if 2 * differs.sum(axis=1).min() > np.isfinite(stated + share).sum():
                fault = (
                    f"this disagrees with the count in {quoted(header)}. Correct or remove one of the two."
                )
                table.refuse(differs[differs.sum(axis=1).argmin()], other, fault)


def check_counts(
    counts: Mapping[str, Floats], population: Floats, section: PeopleSection, where: str
) -> list[str]:
    """Refuse plain columns that are surely percents, and give a warning for one that may be."""
    lived_in = population > 0
    if not lived_in.any() or np.median(population[lived_in]) < _MANY_PEOPLE:
        return []
    judged = {
        name: np.nan_to_num(count[lived_in])
        for name, count in counts.items()
        if name in (*section.groups, *names.RACES) and name not in section.columns
    }
    small = [name for name, count in judged.items() if 1 < count.max() <= _MOST_PERCENT]
    if not small:
        return []

    def doubt(columns: list[str]) -> str:
        return (
            f"{where}, column {listing(map(quoted, columns))}: never above 100 among far more people, so it "
            f'looks like a percent. In people.columns, give {columns[0]} = {{ percent = "{columns[0]}" }} '
            f'if it is, or {columns[0]} = "{columns[0]}" if it does count people.'
        )

    # Percents of the main groups add up to much of 100, and leave no larger count beside them.
    together, rows = np.median(sum(judged[name] for name in small)), lived_in.sum()
    none_larger = all(count.max() <= _MOST_PERCENT for count in judged.values())
    if none_larger and ((rows >= 3 and together >= 30) or (len(small) > 1 and together >= 60)):
        raise InputError(doubt(small))
    least = 5 if none_larger else 20
    return [doubt([name]) for name in small if name in section.groups and np.median(judged[name]) >= least]
