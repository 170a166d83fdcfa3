"""Tract ids, in all the forms in which files and spreadsheets hold them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emberline.errors import InputError
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

# A block group's header comes before a tract's, since files of block groups have both.
ID_HEADERS = (
    *("gidbg", "gidtr", "census tract 2010 id", "census tract id", "geoid10_tract", "geoid", "geoid10"),
    *("geoid20", "geo_id", "fips", "tract_id", "tract_fips", "affgeoid", "geoidfq"),
)
_PART_HEADERS = (("statefp", "countyfp", "tractce", "blkgrpce"), ("state", "county", "tract", "block group"))
_LAST_RESORTS = ("tract", "census_tract", "id")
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
class Located:
    """A table's rows of tracts or block groups, the tract of each, and the headers that said so."""

    table: Table
    tracts: list[str]
    headers: tuple[str, ...]
    by_block_group: bool


def plain_id(cell: str) -> str:
    """The id without the Census's prefix or a spreadsheet's dressing, and with a lost leading zero back."""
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


def locate(table: Table, mapped: Sequence[str], *, census_only: bool) -> Located:
    """Find each row's tract. `mapped` holds the headers that the study file gives for the id."""
    header = table.find(*mapped, *ID_HEADERS)
    parts = next((parts for parts in _PART_HEADERS if all(part in table for part in parts[:3])), None)
    if (
        header is None
        and parts
        and not any(is_census_id(plain_id(cell)) for cell in table.text(parts[2])[:1])
    ):
        headers = tuple(part for part in parts if part in table)
        ids = _from_parts(table, headers)
    else:
        if (header := header or table.find(*_LAST_RESORTS)) is None:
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
    strays = [
        is_census_id(id) and not _SHORT_BLOCK_GROUP.fullmatch(id) if by_block_group else _lost_its_zero(id)
        for id in ids
    ]
    table.refuse(
        strays,
        headers[0],
        "tracts and block groups are mixed. Give every row a tract's 11 digits, or every row a block "
        "group's 12, with any leading zero.",
    )
    if by_block_group:
        ids = [id.zfill(12) if len(id) == 11 else id for id in ids]
    tracts = [id[:-1] for id in ids] if by_block_group else ids
    census = np.array([is_census_id(tract) for tract in tracts])
    if census_only or 2 * census.sum() >= len(census):
        table.refuse(~census, headers[0], "not a tract id. Give the 11 digits of state, county and tract.")
    table.refuse_duplicates(headers[0], ids)
    return Located(table, tracts, headers, by_block_group)


def _mostly_block_groups(ids: list[str]) -> bool:
    """Whether the ids of block groups are too many to be typing errors. The others may have lost a zero."""
    return 10 * sum((len(id) == 12 and id.isdigit()) or _lost_its_zero(id) for id in ids) > len(ids)


def _lost_its_zero(id: str) -> bool:
    """Whether this can be a block group without its leading zero, and cannot be a tract."""
    if not _SHORT_BLOCK_GROUP.fullmatch(id) or _OTHER_TRACTS.match(id):
        return False
    return int(id[2:5]) not in range(1, _LAST_COUNTY.get(id[:2], 0) + 1, 2)


def refuse_lookalikes(ids: Sequence[str], latitude: Floats, longitude: Floats, where: str) -> None:
    """Refuse block groups without their zero that only their place tells from another state's tracts."""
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
    table.refuse_cells(
        header,
        _SCIENTIFIC.fullmatch,
        "an id in scientific notation has lost digits. Use the file as it was published, "
        "or save it again with this column as text.",
    )
    ids = list(map(plain_id, table.text(header)))
    table.refuse([not id for id in ids], header, "the tract id is missing. Fill it in.")
    return ids


def _from_parts(table: Table, headers: tuple[str, ...]) -> list[str]:
    parts = []
    for header, digits in zip(headers, _PART_DIGITS, strict=False):
        codes = table.integers(header)
        table.refuse(
            (codes < 0) | (codes >= 10**digits), header, f"not a code of {digits} digits. Correct it."
        )
        parts.append([str(code).zfill(digits) for code in codes.tolist()])
    return ["".join(codes) for codes in zip(*parts, strict=True)]
