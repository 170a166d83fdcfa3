"""From a file to its tables: delimited text, a workbook, or a zip file of delimited text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.table.body import Wanted, build_table
from emberline.inputs.table.columns import Table
from emberline.inputs.table.delimited import count_rows, find_delimiter, split_rows
from emberline.inputs.table.header import column_key, matches
from emberline.inputs.table.workbook import sheet_rows
from emberline.inputs.text import decode, listing, read_bytes

_OTHER_FORMS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}


def read_table(
    path: Path,
    *,
    expect: Iterable[str] = (),
    sheet: str | None = None,
    skip: Callable[[str], bool] | None = None,
) -> Table:
    """Read the one table in a file.

    `expect` lists names that the header may hold. None is required: they serve to tell the header
    from title rows, and the table's sheet from the others. `skip` is asked of each other column's
    key, and drops the column unread.
    """
    expected = {column_key(name) for name in expect}
    tables = read_sheets(path, expect=expected, skip=skip)
    if sheet is not None:
        if sheet not in tables:
            raise InputError(f"{path}: no sheet is named {sheet!r}. Choose among: {listing(tables)}.")
        return tables[sheet]
    merit = {name: matches(table.columns, expected) for name, table in tables.items()}
    best = [name for name in tables if merit[name] == max(merit.values())]
    if len(best) > 1 and merit[best[0]]:
        raise InputError(
            f"{path}: the sheets {listing(best)} could each be the table. Save the right one by itself."
        )
    return max((tables[name] for name in best), key=len)


def read_sheets(
    path: Path, *, expect: Iterable[str] = (), skip: Callable[[str], bool] | None = None
) -> dict[str, Table]:
    """Every table in the file, by the name of its sheet or zip member. A text file's has an empty name."""
    wanted = Wanted(frozenset(map(column_key, expect)), skip)
    content = read_bytes(path, limits.TABLE_BYTES)
    for start, form in _OTHER_FORMS.items():
        if content.startswith(start):
            raise InputError(f"{path}: this is {form}. Save the table as CSV or .xlsx.")
    if content.startswith(b"PK\x03\x04"):
        found = dict(_from_zip(content, str(path), wanted))
    else:
        found = {"": _from_text(content, str(path), wanted)}
    tables = {name: table for name, table in found.items() if table is not None}
    if not tables:
        raise InputError(f"{path}: the file is empty. Give a header row, then the data.")
    return tables


def _from_text(content: bytes, where: str, wanted: Wanted) -> Table | None:
    text = decode(content, where)
    delimiter = find_delimiter(text, wanted.expected)
    count = count_rows(text, delimiter, where)
    return build_table(split_rows(text, delimiter, where), count, where, wanted, delimiter)


def _from_zip(content: bytes, where: str, wanted: Wanted) -> Iterator[tuple[str, Table | None]]:
    with Archive(content, where) as archive:
        limits.TABLE_BYTES.check(sum(map(archive.size, archive.names)), f"{where}, unzipped")
        # Beside CSV files a .txt is a note, but the Census Gazetteer's is the table.
        if members := archive.ending(".csv", ".tsv") or archive.ending(".txt"):
            for name in members:
                yield name, _from_text(archive.read(name), f"{where}: {name}", wanted)
            return
        sheets = sheet_rows(content, archive)
    for name, rows in sheets.items():
        place = f"{where}, sheet {name!r}" if len(sheets) > 1 else where
        yield name, build_table(iter(rows), len(rows), place, wanted)
