"""From a file to its tables: delimited text, a workbook, or a zip file of delimited text.

The header is found among any titles above it, and only the rows that hold data are kept.
"""

import csv
import io
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.problems import refusing
from emberline.inputs.table.columns import Table, column_key
from emberline.inputs.text import decode, listing, read_bytes
from emberline.study import Mask

_OTHER_FORMS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"version https://git-lfs": "a Git LFS pointer, not the data",
}

_DELIMITERS = "\t;|,"
_HEAD_CHARACTERS = 2**21
_HEAD_ROWS = 100
_BLOCK_CHARACTERS = 2**20
_BLOCK_CELLS = 500_000

Row = Sequence[str]

_NOTE = re.compile(r"[#*]|[^\W\d]+:? ")
_MARKED_NOTE = re.compile(r"[#*]|[^\W\d]+: ")
_BLOCK = 2**20
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[\s/>])(?:[^>]*?\sr=["']([A-Z]{1,3}))?""")
_UNCALCULATED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
_FORMAT_UNSHOWN = re.compile(r"[_*].|\[[^\]]*\]")


@dataclass
class _Wanted:
    """The column keys that the caller expects, and its test for the columns to skip.

    `cells` counts the cells of the file's tables so far, since they share one limit.
    """

    expected: frozenset[str]
    skip: Callable[[str], bool] | None
    cells: int = 0

    def keeps(self, name: str) -> bool:
        key = column_key(name)
        return not (self.skip and key and key not in self.expected and self.skip(key))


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
    score = {name: _matches(table.columns, expected) for name, table in tables.items()}
    best = [name for name in tables if score[name] == max(score.values())]
    if len(best) > 1 and score[best[0]]:
        raise InputError(
            f"{path}: the sheets {listing(best)} could each be the table. Save the right one by itself."
        )
    return max((tables[name] for name in best), key=len)


def read_sheets(
    path: Path, *, expect: Iterable[str] = (), skip: Callable[[str], bool] | None = None
) -> dict[str, Table]:
    """Every table in the file, by the name of its sheet or zip member. A text file's has an empty name."""
    wanted = _Wanted(frozenset(map(column_key, expect)), skip)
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


def _from_text(content: bytes, where: str, wanted: _Wanted) -> Table | None:
    text = decode(content, where)
    delimiter = _find_delimiter(text, wanted.expected)
    count = _count_rows(text, delimiter, where)
    return _build_table(_split_rows(text, delimiter, where), count, where, wanted, delimiter)


def _from_zip(content: bytes, where: str, wanted: _Wanted) -> Iterator[tuple[str, Table | None]]:
    with Archive(content, where) as archive:
        limits.TABLE_BYTES.check(sum(map(archive.size, archive.names)), f"{where}, unzipped")
        # A .txt beside CSV files is a note. Alone, as in the Census Gazetteer's zip, it is the table.
        if members := archive.ending(".csv", ".tsv") or archive.ending(".txt"):
            for name in members:
                yield name, _from_text(archive.read(name), f"{where}: {name}", wanted)
            return
        sheets = sheet_rows(content, archive)
    for name, rows in sheets.items():
        place = f"{where}, sheet {name!r}" if len(sheets) > 1 else where
        yield name, _build_table(iter(rows), len(rows), place, wanted)


def _lines(text: str) -> Iterator[str]:
    """The lines of the text, without a second copy of it all."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


def _find_delimiter(text: str, expected: Collection[str]) -> str:
    """The delimiter that the file declares, or else that reveals the header or gives the most even rows."""
    if declared := re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE):
        return declared[1]

    def score(delimiter: str) -> tuple[int, int]:
        rows: list[Row] = []
        with suppress(csv.Error):
            rows.extend(islice(csv.reader(_lines(text[:_HEAD_CHARACTERS]), delimiter=delimiter), _HEAD_ROWS))
        split = [row for row in rows if len(row) > 1]
        widths = Counter(len(row) for row in split)
        return max((_matches(row, expected) for row in split), default=0), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=score)
    return best if score(best)[1] else ","


def _count_rows(text: str, delimiter: str, where: str) -> int:
    """Count the rows, and refuse too many cells before any memory is taken for them."""
    rows, separators, quoted = int(not text.endswith("\n")), 0, 0
    for start in range(0, len(text), _BLOCK_CHARACTERS):
        parts = text[start : start + _BLOCK_CHARACTERS].split('"')
        bare = "".join(parts[quoted::2])
        quoted = (quoted + len(parts) - 1) % 2
        rows, separators = rows + bare.count("\n"), separators + bare.count(delimiter)
    limits.TABLE_CELLS.check(rows + separators, where)
    return rows


def _split_rows(text: str, delimiter: str, where: str) -> Iterator[Row]:
    # An empty line is added. If it does not come out as the last row, a quotation mark never closed.
    lines = chain(_lines(text if text.endswith("\n") else text + "\n"), ["\n"])
    number, row = 0, []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            number += 1
            yield row
    except csv.Error:
        number, row = number + 1, [""]
    if row:
        raise InputError(f'{where}, row {number}: a quotation mark (") is never closed. Close or remove it.')


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def _matches(row: Row, expected: Collection[str]) -> int:
    """How many of the expected column keys are in this row."""
    return len({column_key(cell) for cell in row}.intersection(expected)) if expected else 0


def _find_header(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """The first row with the most expected names, or else the first that is about as full as the rest."""
    widths = [_filled(row) for row in rows]
    if not any(widths):
        return None
    usual = statistics.median_high([width for width in widths if width > 1] or [1])
    full = [k for k, width in enumerate(widths) if width > usual / 2]
    return max(full, key=lambda k: _matches(rows[k], expected))


def _build_table(
    rows: Iterator[Row], count: int, where: str, wanted: _Wanted, delimiter: str = ""
) -> Table | None:
    """None if all the `count` rows are blank. A sheet of a workbook has no delimiter."""
    head = list(islice(rows, _HEAD_ROWS))
    start = _find_header(head, wanted.expected)
    if start is None:
        return None
    names = [" ".join(name.split()) for name in head[start]]
    kept = [k for k, name in enumerate(names) if wanted.keeps(name)] or [0]
    header = tuple(names[k] for k in kept)
    wanted.cells += (count - start) * len(kept)  # short rows are filled out
    limits.TABLE_CELLS.check(wanted.cells, where)
    body = _at_header_width(chain(head[start + 1 :], rows), names, start + 2, where, delimiter)
    if len(kept) < len(names):
        body = ([row[k] for k in kept] for row in body)
    cells = _as_array(body, len(header), where)
    data = _data_rows(cells, header)
    numbers = np.flatnonzero(data) + start + 2
    return Table(where, header, start + 1, cells if data.all() else cells[data], numbers, delimiter)


def _at_header_width(
    rows: Iterator[Row], names: Row, first: int, where: str, delimiter: str
) -> Iterator[Row]:
    """Each row, padded or cut to the header's width. Refuses rows that a stray separator has shifted."""
    width, named, overfull = len(names), max(k for k, name in enumerate(names) if name) + 1, []
    # An unquoted 1,500 also spills into the empty columns that a spreadsheet leaves after the header.
    padded = delimiter == "," and named < width
    for number, row in enumerate(rows, first):
        if len(row) != width:
            if delimiter and _filled(row[width:]) and not row[0].startswith("# "):
                overfull.append(number)
            row = [*row[:width], *[""] * (width - len(row))]
        if padded and row[named].replace(".", "").isdigit():
            overfull.append(number)
        yield row
    if overfull:
        raise InputError(
            f"{where}, row {listing(dict.fromkeys(overfull))}: more cells than the header's {named}. "
            "Put quotation marks around a value that holds the separator, or name every column."
        )


def _as_array(rows: Iterator[Row], width: int, where: str) -> NDArray[Any]:
    """Stripped text, packed block by block: Python's own strings take four times the memory."""
    blocks = [np.array([], dtype=np.dtypes.StringDType())]
    while cells := list(map(str.strip, chain.from_iterable(islice(rows, _BLOCK_CELLS // width + 1)))):
        blocks.append(np.array(cells, dtype=np.dtypes.StringDType()))
        limits.TABLE_CELLS.check(sum(map(len, blocks)), where)
    return np.concatenate(blocks).reshape(-1, width)


def _data_rows(cells: NDArray[Any], header: Row) -> Mask:
    """All but blank rows, comments, repeats of the header and notes under the table."""
    present = cells != ""
    keep = np.asarray(present.any(axis=1) & ~np.strings.startswith(cells[:, 0], "# "))
    for row in np.flatnonzero(cells[:, 0] == header[0]):
        keep[row] &= cells[row].tolist() != list(header)
    if _filled(header) > 1:
        full = np.flatnonzero(keep & present[:, 1:].any(axis=1))
        # Plain words such as "Oak 1101" are unfinished rows, and not notes, if no row has more than that,
        # or if they run on from a full row with such a name.
        names_end = full[-1] if len(full) else len(cells)
        if len(full) and _NOTE.match(cells[full[-1], 0]):
            names_end += np.append(keep[names_end:], False).argmin()
        for row in np.flatnonzero(keep)[::-1]:
            note = _MARKED_NOTE if row < names_end else _NOTE
            if present[row, 1:].any() or not note.match(cells[row, 0]):
                break
            keep[row] = False
    return keep


def sheet_rows(content: bytes, archive: Archive) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet. A formula gives the value that was saved with it."""
    where = archive.label
    parts = [name for name in archive.names if "worksheets/" in name]
    _check_size(archive, parts)
    uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in parts)
    fault = "this is not a readable .xlsx workbook ({error}). Save the table as .xlsx or CSV."
    # openpyxl passes on whatever its XML and zip readers raise, and warns of styles and the like.
    with refusing(where, fault, Exception), warnings.catch_warnings(action="ignore"):
        sheets = _sheets(content, where, data_only=True)
        if uncalculated:
            _mark_formulas(sheets, _sheets(content, where, data_only=False))
    return sheets


def _check_size(archive: Archive, parts: list[str]) -> None:
    """Refuse too many cells. A row is as wide as its last cell, though its blanks are not stored."""
    cells = 0
    for name in parts:
        for block in archive.blocks(name, _BLOCK):
            for row in _ROW_END.split(block):
                if found := _CELL.findall(row):
                    last = sum((letter - ord("@")) * 26**k for k, letter in enumerate(found[-1][::-1]))
                    cells += max(len(found), last)
            limits.TABLE_CELLS.check(cells, archive.label)


def _sheets(content: bytes, where: str, *, data_only: bool) -> dict[str, list[list[str]]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
    visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
    return {sheet.title: list(_rows(sheet, where)) for sheet in visible}


def _mark_formulas(values: dict[str, list[list[str]]], formulas: dict[str, list[list[str]]]) -> None:
    """A formula that a script wrote has no value until a spreadsheet saves it. It must not pass as blank."""
    for name, rows in values.items():
        for row, written in zip(rows, formulas[name], strict=True):
            for k, (cell, formula) in enumerate(zip(row, written, strict=True)):
                if formula and not cell:
                    row[k] = "a formula with no saved value"


def _rows(sheet: Any, where: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs record a size smaller than the sheet's
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row) + 1
        limits.TABLE_CELLS.check(cells, where)
        yield [_percent(cell) or _text(cell.value) for cell in row]


def _percent(cell: Any) -> str | None:
    """`45%` for a cell that shows it, with every digit. The workbook holds 0.45."""
    if type(cell.value) not in {int, float} or "%" not in cell.number_format:
        return None
    if "%" not in (shown := _FORMAT_UNSHOWN.sub("", cell.number_format)):
        return None
    # A quoted sign is only a label, and does not scale the number.
    places = 2 if "%" in _FORMAT_LITERAL.sub("", shown) else 0
    return f"{Decimal(repr(cell.value)).scaleb(places):f}%"


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, datetime):
        # Times are stored as fractions of a day, so 01:00 can come back as 00:59:59.997.
        rounded = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, timedelta):  # a time of day from 24:00 on
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
