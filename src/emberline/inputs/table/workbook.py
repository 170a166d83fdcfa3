"""The rows of an Excel workbook, as the text that a clean CSV file would hold."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.problems import refusing

_BLOCK = 2**20
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[\s/>])(?:[^>]*?\sr=["']([A-Z]{1,3}))?""")
_UNCALCULATED = re.compile(rb'(?<!t="str")><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
_FORMAT_UNSHOWN = re.compile(r"[_*].|\[[^\]]*\]")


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
            row[:] = [
                cell or ("a formula with no saved value" if text else "")
                for cell, text in zip(row, written, strict=True)
            ]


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
