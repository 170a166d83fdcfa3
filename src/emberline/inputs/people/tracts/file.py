"""One file of tracts or block groups, as named series by tract."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from emberline.errors import InputError
from emberline.inputs.people import mapping, names, units
from emberline.inputs.people.section import Column, PeopleSection
from emberline.inputs.people.tracts.agencies import is_spare, recognise
from emberline.inputs.people.tracts.ids import ID_HEADERS, Located, locate
from emberline.inputs.problems import Problems
from emberline.inputs.table import Table, column_key, read_table
from emberline.study import Floats

Kind = Literal["count", "share", "value"]

_ROLE_HEADERS = {
    "latitude": ("latitude", "lat", "intptlat", "intptlat10", "intptlat20"),
    "longitude": ("longitude", "lon", "lng", "long", "intptlon", "intptlong", "intptlon10", "intptlon20"),
    names.POPULATION: ("population", "pop", "total_population", "total_pop", "pop10", "pop20"),
}
_DEGREES = {"latitude": 90, "longitude": 180}
# Headers that can only mean the same, and how far apart their numbers may be.
_SYNONYMS = {
    "latitude": (_ROLE_HEADERS["latitude"][:2], 0.01),
    "longitude": (_ROLE_HEADERS["longitude"][:4], 0.01),
    names.POPULATION: (_ROLE_HEADERS[names.POPULATION][:4], 1.0),
}
_MAPPED_RANK, _OWN_RANK, _LAST_RANK = -1, 0, 99


@dataclass(frozen=True)
class Field:
    """One name's numbers by tract. A `share` becomes a count once the study's population is known.

    A `plain` one is taken for people with no word on its unit, and a `guessed` one without being asked for.
    """

    name: str
    kind: Kind
    by_tract: pd.Series
    rank: int
    file: str
    origin: str
    plain: bool = False
    guessed: bool = False


@dataclass(frozen=True)
class TractFile:
    name: str
    title: str
    headers: tuple[str, ...]
    mapped: tuple[str, ...]
    fields: tuple[Field, ...]


def read_tract_file(name: str, path: Path, section: PeopleSection) -> TractFile:
    id_headers = section.columns["tract"].parts if "tract" in section.columns else ()
    expected = [*ID_HEADERS, "name", "tractce", *_ROLE_HEADERS, *section.headers]
    table = read_table(path, expect=expected, skip=is_spare)
    layout = recognise(table)
    rows = locate(table, id_headers, census_only=layout is not None)
    table = rows.table

    mapped = {key: column for key, column in mapping.mapped_columns(table, section).items() if key != "tract"}
    published = {
        key: column
        for key, column in (layout.columns if layout else {}).items()
        if key not in section.columns or key == names.POPULATION
    }
    own = _own_columns(
        rows, section, mapped, published, every=layout is None and mapped.keys() <= names.ROLES
    )
    columns = published | units.as_headed(table, own, section)
    reader = _FieldReader(rows, section, columns.get(names.POPULATION))

    problems, fields = Problems(), []
    for key, column in columns.items():
        with problems.gathering():
            rank = layout.rank if layout and key not in own else _MAPPED_RANK if key in mapped else _OWN_RANK
            origin = " + ".join(column.parts) + (f" of {column.of}" if column.of else "")
            if rank == _OWN_RANK and column_key(origin) in _ROLE_HEADERS[names.POPULATION][4:]:
                rank = _LAST_RANK  # the Gazetteer's is as old as its census
            plain = rank == _OWN_RANK and bool(column.count)
            guessed = plain and mapping.is_guessed(key, section)
            fields.append(Field(key, *reader.read(key, column), rank, name, origin, plain, guessed))
    problems.raise_any()
    found = (*mapped, *(["tract"] if table.find(*id_headers) else []))
    return TractFile(
        name, f"{name} ({layout.title})" if layout else name, table.columns, found, tuple(fields)
    )


def _own_columns(
    rows: Located,
    section: PeopleSection,
    mapped: dict[str, Column],
    published: dict[str, Column],
    *,
    every: bool,
) -> dict[str, Column]:
    """The columns that the study file asks for, and those that explain themselves by their header."""
    table, own = rows.table, dict(mapped)
    for role, headers in _ROLE_HEADERS.items():
        if role not in mapped | published and (header := table.find(*headers)):
            synonyms, within = _SYNONYMS[role]
            own[role] = Column(count=(table.agreed(header, *synonyms, within=within),))
    taken = [
        header for key, column in (published | own).items() if key in names.ROLES for header in column.parts
    ]
    places = (*_ROLE_HEADERS["latitude"], *_ROLE_HEADERS["longitude"])
    skip = (*rows.headers, *ID_HEADERS, *names.ROLES, *places, *taken)
    own |= mapping.named_columns(table, section, every=every, skip=skip)
    # A rule must see a column as it stands, so one that nothing else asks for is not taken for people.
    for header in (column for rule in section.rules.values() for column in rule.columns):
        key = column_key(header)
        if header in table and key not in published and mapping.is_guessed(key, section):
            own[key] = Column(value=(table.column(header),))
    return own


class _FieldReader:
    """Reads columns, and adds block groups up to tracts."""

    def __init__(self, rows: Located, section: PeopleSection, population: Column | None) -> None:
        self.rows, self.section = rows, section
        self.table: Table = rows.table
        self.tracts = pd.Index(rows.tracts, dtype=object)
        self.total_header = population.parts[0] if population else ""
        self.population = mapping.read_count(self.table, population.parts) if population else None

    def read(self, name: str, column: Column) -> tuple[Kind, pd.Series]:
        table, header = self.table, column.parts[0]
        if name == names.POPULATION:
            return "value", self._sum(mapping.read_count(table, column.parts))
        if name in _DEGREES:
            degrees = table.numbers(header, blank=np.nan)
            table.refuse(
                np.abs(degrees) > _DEGREES[name],
                header,
                f"not a {name} in degrees. Correct it; latitude and longitude may have been swapped.",
            )
            return "value", self._mean(degrees, self.population, header)
        if mapping.is_value(name, column, self.section):
            return "value", self._mean(mapping.read_value(table, column.parts), self.population, header)
        if self._is_flag(name, column):
            return "share", self._mean(table.flags(header, blank=np.nan), self.population, header)
        if column.count and column.of is None:
            return self._count(name, column)
        share = mapping.read_share(table, column)
        weight = mapping.read_count(table, [column.of]) if column.of else self.population
        return "value" if name in names.CEJST_PERCENTILES else "share", self._mean(share, weight, header)

    def _is_flag(self, name: str, column: Column) -> bool:
        """Whether the column is an index's yes or no, rather than its number of people."""
        is_index = name in names.PUBLISHED_INDICES or name in self.section.indices
        if not is_index or len(column.count) != 1 or column.of is not None:
            return False
        largest, header = np.nanmax(mapping.read_value(self.table, column.count), initial=0), column.count[0]
        if 1 < largest <= 100 and not self._is_surely_people(name):
            raise InputError(
                f"{self.table.where}, column {header!r}: this index is never above {largest:g}, so it looks "
                "like a score. Give 1 or 0 for each tract, or rename the column and set a limit on it in "
                f'people.rules. If it does count people, say so in people.columns, as {name} = "{header}".'
            )
        return bool(largest <= 1)

    def _is_surely_people(self, name: str) -> bool:
        return name in names.CENSUS_GROUPS or name in self.section.columns

    def _count(self, name: str, column: Column) -> tuple[Kind, pd.Series]:
        count, header = mapping.read_count(self.table, column.count), column.count[0]
        declared, fractional = self._is_surely_people(name), (np.nan_to_num(count) % 1).any()
        if 0 < np.nanmax(count, initial=0) <= 1 and (fractional or not declared):
            if not declared and name not in self.section.groups:
                return "value", self._mean(count, self.population, header)
            raise InputError(
                f"{self.table.where}, column {header!r}: these are flags or shares, not numbers of people. "
                f'Say so in people.columns, as {name} = {{ share = "{header}" }}.'
            )
        if self.population is None:
            return "count", self._sum(count)
        if mapping.is_guessed(name, self.section) and mapping.outnumbers(count, self.population):
            return "value", self._mean(count, self.population, header)
        share = mapping.share_of(self.table, header, count, self.population, self.total_header)
        units.refuse_other_share(self.table, header, share)
        return "share", self._mean(share, self.population, header)

    def _sum(self, values: Floats) -> pd.Series:
        series = pd.Series(values, self.tracts)
        return series.groupby(level=0).sum(min_count=1) if self.rows.by_block_group else series

    def _mean(self, values: Floats, weight: Floats | None, header: str) -> pd.Series:
        """Each tract's mean over its people."""
        if not self.rows.by_block_group:
            return pd.Series(values, self.tracts)
        if weight is None:
            raise InputError(
                f"{self.table.where}, column {header!r}: block groups cannot be added up to tracts without "
                "their population. Add a population column, or use the table by tract."
            )
        weight = np.where(np.isnan(values), np.nan, weight)
        people = self._sum(weight)
        return self._sum(values * weight) / people.where(people > 0)
