"""One file of tracts or block groups, as named series by tract id, in whatever form it gives the ids."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from emberline.errors import InputError
from emberline.inputs.people import mapping
from emberline.inputs.people.agencies import Columns, is_optional_column, recognise
from emberline.inputs.people.mapping import POPULATION, ROLES, Column, PeopleSection
from emberline.inputs.problems import Problems
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

Kind = Literal["count", "share", "value"]

_ROLE_HEADERS = {
    "latitude": ("latitude", "lat", "intptlat", "intptlat10", "intptlat20"),
    "longitude": ("longitude", "lon", "lng", "long", "intptlon", "intptlong", "intptlon10", "intptlon20"),
    POPULATION: ("population", "pop", "total_population", "total_pop", "pop10", "pop20"),
}
_DEGREES = {"latitude": 90, "longitude": 180}
# Headers that are synonyms, and how far their numbers may differ where a file has several.
_SYNONYMS = {
    "latitude": (_ROLE_HEADERS["latitude"][:2], 0.01),
    "longitude": (_ROLE_HEADERS["longitude"][:4], 0.01),
    POPULATION: (_ROLE_HEADERS[POPULATION][:4], 1.0),
}
# A column that the study file maps comes first, then one known by its header, and then the agencies' files.
_MAPPED_RANK, _OWN_RANK, _LAST_RANK = -1, 0, 99

# A block group's header comes before a tract's, since files of block groups have both.
ID_HEADERS = (
    *("gidbg", "gidtr", "census tract 2010 id", "census tract id", "geoid10_tract", "geoid", "geoid10"),
    *("geoid20", "geo_id", "fips", "tract_id", "tract_fips", "affgeoid", "geoidfq"),
)
_PART_HEADERS = (("statefp", "countyfp", "tractce", "blkgrpce"), ("state", "county", "tract", "block group"))
_FALLBACK_HEADERS = ("tract", "census_tract", "id")
_PART_DIGITS = (2, 3, 6, 1)
_SUMMARY_LEVEL = re.compile(r"(\d{3})\w{2,4}US(\d*)", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?e\+?\d+", re.IGNORECASE)
# A block group of a state from 01 to 09 without its zero, which leaves it as long as a tract.
_SHORT_BLOCK_GROUP = re.compile(r"(?!\d000)(?:[15689][01]\d|2[0-2]\d|40[0-2])\d{8}")
# The states whose codes such an id can start with. Their counties are the odd numbers up to these.
_LAST_COUNTY = {"10": 5, "11": 1, "20": 209, "21": 239, "22": 127, "40": 153, "50": 27, "51": 199}
# Besides those: Virginia's Charles City County and its cities, and American Samoa's tracts.
_OTHER_TRACTS = re.compile(r"51036|51[5-8]|600[1-5]095")
# A state code that a short block group shares with real tracts, and its own state's bounds in degrees.
_LOOKALIKES = {"40": ("Arizona", 31, 37.1, -115, -109), "51": ("Arkansas", 33, 36.6, -94.7, -89.6)}
_GROUPED = re.compile(r"\d{1,3}([,. \u00a0\u202f]\d{3}){3}")


@dataclass(frozen=True)
class Field:
    """One quantity by tract. A `share` becomes a count once the study's population is known.

    Of several fields with one name, the lowest `rank` is used. A `plain` one states no unit and is taken
    as a count. An `unrequested` one is read only because it holds numbers.
    """

    name: str
    kind: Kind
    by_tract: pd.Series
    rank: int
    file: str
    origin: str
    plain: bool = False
    unrequested: bool = False


@dataclass(frozen=True)
class TractFile:
    """`mapped` names the entries of `people.columns` that the file supplies."""

    name: str
    title: str
    headers: tuple[str, ...]
    mapped: tuple[str, ...]
    fields: tuple[Field, ...]

    @property
    def ids(self) -> list[str]:
        return list(self.fields[0].by_tract.index) if self.fields else []


def read_tract_file(name: str, path: Path, section: PeopleSection) -> TractFile:
    id_headers = section.columns["tract"].parts if "tract" in section.columns else ()
    expected = [*ID_HEADERS, "name", "tractce", *_ROLE_HEADERS, *section.headers]
    table = read_table(path, expect=expected, skip=is_optional_column)
    layout = recognise(table)
    rows = locate(table, id_headers, census_only=layout is not None)
    table = rows.table

    mapped = {key: column for key, column in mapping.mapped_columns(table, section).items() if key != "tract"}
    offered = layout.columns if layout else {}
    published = {key: offered[key] for key in offered if key not in section.columns or key == POPULATION}
    every = layout is None and mapped.keys() <= ROLES
    own = _own_columns(rows, section, mapped, published, every=every)
    columns = published | mapping.with_units_from_headers(table, own, section)
    reader = _FieldReader(rows, section, columns.get(POPULATION))

    problems, fields = Problems(), []
    for key, column in columns.items():
        with problems.gathering():
            rank = layout.rank if layout and key not in own else _MAPPED_RANK if key in mapped else _OWN_RANK
            origin = " + ".join(column.parts) + (f" of {column.of}" if column.of else "")
            if rank == _OWN_RANK and column_key(origin) in _ROLE_HEADERS[POPULATION][4:]:
                rank = _LAST_RANK  # the Gazetteer's population dates from the last census
            plain = rank == _OWN_RANK and bool(column.count)
            unrequested = plain and mapping.is_unrequested(key, section)
            fields.append(Field(key, *reader.read(key, column), rank, name, origin, plain, unrequested))
    problems.raise_any()
    found = (*mapped, *(["tract"] if table.find(*id_headers) else []))
    title = f"{name} ({layout.title})" if layout else name
    return TractFile(name, title, table.columns, found, tuple(fields))


def _own_columns(
    rows: TractRows, section: PeopleSection, mapped: Columns, published: Columns, *, every: bool
) -> Columns:
    """The columns that the study file asks for, and those that explain themselves by their header."""
    table, own = rows.table, dict(mapped)
    for role, headers in _ROLE_HEADERS.items():
        if role not in mapped | published and (header := table.find(*headers)):
            synonyms, within = _SYNONYMS[role]
            own[role] = Column(count=(table.agreed(header, *synonyms, within=within),))
    taken = [header for key, column in (published | own).items() if key in ROLES for header in column.parts]
    places = (*_ROLE_HEADERS["latitude"], *_ROLE_HEADERS["longitude"])
    skip = (*rows.headers, *ID_HEADERS, *ROLES, *places, *taken)
    own |= mapping.named_columns(table, section, every=every, skip=skip)
    # A rule tests a column's raw values, so a column that only a rule uses is not read as a count.
    for header in (column for rule in section.rules.values() for column in rule.columns):
        key = column_key(header)
        if header in table and key not in published and mapping.is_unrequested(key, section):
            own[key] = Column(value=(table.column(header),))
    return own


class _FieldReader:
    """Reads columns, and adds block groups up to tracts."""

    def __init__(self, rows: TractRows, section: PeopleSection, population: Column | None) -> None:
        self.rows, self.section = rows, section
        self.table = rows.table
        self.tracts = pd.Index(rows.tracts, dtype=object)
        self.total_header = population.parts[0] if population else ""
        self.population = mapping.read_count(self.table, population.parts) if population else None

    def read(self, name: str, column: Column) -> tuple[Kind, pd.Series]:
        table, header = self.table, column.parts[0]
        if name == POPULATION:
            return "value", self._sum(mapping.read_count(table, column.parts))
        if name in _DEGREES:
            degrees = table.numbers(header, blank=np.nan)
            fault = f"not a {name} in degrees. Correct it; latitude and longitude may have been swapped."
            table.refuse(np.abs(degrees) > _DEGREES[name], header, fault)
            return "value", self._mean(degrees, self.population, header)
        if mapping.is_value(name, column, self.section):
            return "value", self._mean(mapping.read_value(table, column.parts), self.population, header)
        if self._is_flag(name, column):
            return "share", self._mean(table.flags(header, blank=np.nan), self.population, header)
        if column.count and column.of is None:
            return self._count(name, column)
        share = mapping.read_share(table, column)
        weight = mapping.read_count(table, [column.of]) if column.of else self.population
        return "value" if name in mapping.CEJST_PERCENTILES else "share", self._mean(share, weight, header)

    def _is_flag(self, name: str, column: Column) -> bool:
        """Whether the column is an index's yes or no, rather than its number of people."""
        is_index = name in mapping.PUBLISHED_INDICES or name in self.section.indices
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
        return name in mapping.CENSUS_GROUPS or name in self.section.columns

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
        if mapping.is_unrequested(name, self.section) and mapping.exceeds_population(count, self.population):
            return "value", self._mean(count, self.population, header)
        share = mapping.share_of(self.table, header, count, self.population, self.total_header)
        mapping.refuse_other_share(self.table, header, share)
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


@dataclass(frozen=True)
class TractRows:
    """A table's rows of tracts or block groups, the tract of each, and the headers of the ids."""

    table: Table
    tracts: list[str]
    headers: tuple[str, ...]
    by_block_group: bool


def plain_id(cell: str) -> str:
    """The id without the Census's prefix or a spreadsheet's formatting, and with its leading zero."""
    if not cell.isdigit():
        cell = re.sub(r"(?<=\d)[.,]0{1,2}$", "", cell.strip("=\"' "))
        if prefixed := _SUMMARY_LEVEL.fullmatch(cell):
            cell = prefixed[2]
        elif _GROUPED.fullmatch(cell):
            cell = re.sub(r"\D", "", cell)
    return cell.zfill(11) if len(cell) == 10 and cell.isdigit() else cell


def is_census_id(tract: str) -> bool:
    return len(tract) == 11 and tract.isdigit()


def state_of(tract: str) -> str:
    """A tract's state code. Zones that are not census tracts all count as one state."""
    return tract[:2] if is_census_id(tract) else ""


def locate(table: Table, mapped: Sequence[str], *, census_only: bool) -> TractRows:
    """Find each row's tract. `mapped` holds the headers that the study file gives for the id."""
    header = table.find(*mapped, *ID_HEADERS)
    parts = next((parts for parts in _PART_HEADERS if all(part in table for part in parts[:3])), None)
    if not header and parts and not any(is_census_id(plain_id(cell)) for cell in table.text(parts[2])[:1]):
        headers = tuple(part for part in parts if part in table)
        ids = _from_parts(table, headers)
    else:
        if (header := header or table.find(*_FALLBACK_HEADERS)) is None:
            raise InputError(
                f"{table.where}: no column holds the tract id; the header has "
                f"{listing(map(quoted, table.columns))}. Name it `geoid`, "
                'or give its header in people.columns as tract = "...".'
            )
        table, headers = _without_other_rows(table, header), (header,)
        ids = _from_column(table, header)
    if not ids:
        raise InputError(f"{table.where}: there are no rows of tracts. Give a table by census tract.")
    by_block_group = column_key(headers[0]) == "gidbg" or _mostly_block_groups(ids)
    # A row of the other kind would pass for a place in another state.
    if by_block_group:
        of_other_kind = [is_census_id(id) and not _SHORT_BLOCK_GROUP.fullmatch(id) for id in ids]
    else:
        of_other_kind = [_lost_its_zero(id) for id in ids]
    remedy = "Give every row a tract's 11 digits, or every row a block group's 12, with any leading zero."
    table.refuse(of_other_kind, headers[0], f"tracts and block groups are mixed. {remedy}")
    if by_block_group:
        ids = [id.zfill(12) if len(id) == 11 else id for id in ids]
    tracts = [id[:-1] for id in ids] if by_block_group else ids
    census = np.array([is_census_id(tract) for tract in tracts])
    if census_only or 2 * census.sum() >= len(census):
        table.refuse(~census, headers[0], "not a tract id. Give the 11 digits of state, county and tract.")
    table.refuse_duplicates(headers[0], ids)
    return TractRows(table, tracts, headers, by_block_group)


def _mostly_block_groups(ids: list[str]) -> bool:
    """Whether the ids of block groups are too many to be typing errors. The others may have lost a zero."""
    return 10 * sum((len(id) == 12 and id.isdigit()) or _lost_its_zero(id) for id in ids) > len(ids)


def _lost_its_zero(id: str) -> bool:
    """Whether this can be a block group without its leading zero, and cannot be a tract."""
    if not _SHORT_BLOCK_GROUP.fullmatch(id) or _OTHER_TRACTS.match(id):
        return False
    return int(id[2:5]) not in range(1, _LAST_COUNTY.get(id[:2], 0) + 1, 2)


def refuse_lookalikes(ids: Sequence[str], latitude: Floats, longitude: Floats, where: str) -> None:
    """Refuse block groups that lost their leading zero, and so look like tracts of another state."""
    for code, (state, south, north, west, east) in _LOOKALIKES.items():
        inside = (south < latitude) & (latitude < north) & (west < longitude) & (longitude < east)
        if found := [ids[k] for k in np.flatnonzero(inside).tolist() if state_of(ids[k]) == code]:
            raise InputError(
                f"{where}: {listing(found, 3)} would be tracts of state {code}, but lie in {state}. If they "
                "are block groups, put back their leading zero and save the column as text; if not, "
                "correct their latitude and longitude."
            )


def _without_other_rows(table: Table, header: str) -> Table:
    """Drop the row of labels in a data.census.gov export, and its rows for larger areas."""
    cells = table.text(header)
    levels = [level[1] if (level := _SUMMARY_LEVEL.fullmatch(cell)) else None for cell in cells]
    finest = "140" if "140" in levels else "150"
    is_label = np.array([cell.lower() in {"geography", "id"} for cell in cells], dtype=bool)
    return table.select(~is_label & np.array([level in {None, finest} for level in levels], dtype=bool))


def _from_column(table: Table, header: str) -> list[str]:
    remedy = "Use the file as it was published, or save it again with this column as text."
    fault = f"an id in scientific notation has lost digits. {remedy}"
    table.refuse_cells(header, _SCIENTIFIC.fullmatch, fault)
    ids = list(map(plain_id, table.text(header)))
    table.refuse([not id for id in ids], header, "the tract id is missing. Fill it in.")
    return ids


def _from_parts(table: Table, headers: tuple[str, ...]) -> list[str]:
    parts = []
    for header, digits in zip(headers, _PART_DIGITS, strict=False):
        codes = table.integers(header)
        fault = f"not a code of {digits} digits. Correct it."
        table.refuse((codes < 0) | (codes >= 10**digits), header, fault)
        parts.append([str(code).zfill(digits) for code in codes.tolist()])
    return ["".join(codes) for codes in zip(*parts, strict=True)]
