"""Sheets of a workbook, written a row at a time. Text is always saved as text, and never as a formula."""

import io
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

_HEADING = {"bold": True, "bg_color": "#e4e8ec", "bottom": 1}
_TEXT = {"quote_prefix": True, "text_wrap": True, "align": "left", "indent": 1}
_INPUT = {"font_color": "#0000c0", "bg_color": "#fff8d6", "border": 1, "border_color": "#c3c9d0"}
_POINTS_A_LINE = 15
_MARGIN, _BOLD = 3, 1.1  # Widths are in digits, and letters in bold are wider.


@dataclass(frozen=True)
class Field:
    """A column. `form` is its number format, or empty for text, which takes only the width that it needs."""

    heading: str
    form: str = ""
    width: float = 16


@dataclass(frozen=True)
class Formula:
    """`{key}` in the text is this row's cell of that column. `value` is shown until it is recalculated."""

    text: str
    value: float
    form: str = ""


@dataclass(frozen=True)
class Input:
    """A cell for the reader to change, within its limits. None leaves it blank."""

    value: float | None
    form: str
    least: float = 0.0
    most: float = 1e15


Content = str | float | Formula | Input | None


class Book:
    def __init__(self) -> None:
        self._data = io.BytesIO()
        self.workbook = Workbook(self._data, {"in_memory": True})
        # With no time of its own, the same results give the same file.
        self.workbook.set_properties({"created": datetime(2000, 1, 1)})
        self.style = cache(lambda **looks: self.workbook.add_format({"valign": "top", **looks}))

    def finished(self) -> bytes:
        self.workbook.close()
        return self._data.getvalue()


class Sheet:
    """The headings are row 1. They stay in view, with the first `frozen` columns."""

    def __init__(self, book: Book, name: str, fields: Mapping[str, Field], frozen: int = 1) -> None:
        self._book, self._name, self._fields, self.rows = book, name, fields, 1
        self._sheet = sheet = book.workbook.add_worksheet(name)
        self._columns = {key: at for at, key in enumerate(fields)}
        self._widths, lines = {key: field.width * bool(field.form) for key, field in fields.items()}, 1
        for at, (key, field) in enumerate(fields.items()):
            heading = field.heading.replace(" (", "\n(")
            self._write_text(0, at, heading, align="right" if field.form else "left", **_HEADING)
            lines = max(lines, self._fit(key, heading, scale=_BOLD))
        sheet.set_row(0, _POINTS_A_LINE * lines + 3)
        sheet.freeze_panes(1, frozen)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)

    def cell(self, key: str, row: int) -> str:
        return f"{xl_col_to_name(self._columns[key])}{row}"

    def last(self, key: str) -> str:
        """The cell of the latest row, as any sheet refers to it."""
        return f"{self._name}!${xl_col_to_name(self._columns[key])}${self.rows}"

    def column(self, key: str, rows: int) -> str:
        """The first `rows` cells under a heading, as any sheet refers to them."""
        letter = xl_col_to_name(self._columns[key])
        return f"{self._name}!${letter}$2:${letter}${rows + 1}"

    def add(self, cells: Mapping[str, Content]) -> None:
        """Content for a column that the sheet lacks is left out."""
        row, self.rows = self.rows, self.rows + 1
        here = {key: self.cell(key, self.rows) for key in self._fields}
        lines = max(
            (self._fit(key, text) for key in self._fields if isinstance(text := cells.get(key), str)),
            default=1,
        )
        if lines > 1:  # LibreOffice does not fit a row to its text on opening
            self._sheet.set_row(row, _POINTS_A_LINE * lines)
        for key, field in self._fields.items():
            content, place, style = cells.get(key), (row, self._columns[key]), self._book.style
            if isinstance(content, str):
                self._write_text(*place, content)
            elif isinstance(content, Formula):
                value = float(content.value) if math.isfinite(content.value) else ""
                looks = style(num_format=content.form or field.form)
                self._sheet.write_formula(*place, "=" + content.text.format_map(here), looks, value)
            elif isinstance(content, Input):
                self._sheet.write(*place, content.value, style(num_format=content.form, **_INPUT))
                limits = {"criteria": "between", "minimum": content.least, "maximum": content.most}
                self._sheet.data_validation(*place, *place, {"validate": "decimal", **limits})
            elif content is not None and math.isfinite(content):
                self._sheet.write_number(*place, float(content), style(num_format=field.form))

    def add_filter(self) -> None:
        self._sheet.autofilter(0, 0, self.rows - 1, len(self._fields) - 1)

    def add_notes(self, *notes: str, across: int) -> None:
        """Paragraphs under the table, each `across` that many columns."""
        width = sum(list(self._widths.values())[:across]) - _MARGIN
        for row, note in enumerate(filter(None, notes), self.rows + 1):
            self._sheet.merge_range(row, 0, row, across - 1, "", self._book.style())
            self._write_text(row, 0, note)
            self._sheet.set_row(row, _POINTS_A_LINE * _lines(note, width) + 4)

    def _fit(self, key: str, text: str, scale: float = 1.0) -> int:
        """Widen the column for this text, as far as it may be, and return the lines that the text takes."""
        width = min(max(self._widths[key], scale * len(text) + _MARGIN), self._fields[key].width)
        if width > self._widths[key] or self.rows == 1:
            self._widths[key] = width
            self._sheet.set_column(self._columns[key], self._columns[key], width)
        return _lines(text, (self._fields[key].width - _MARGIN) / scale)

    def _write_text(self, row: int, column: int, text: str, **looks: Any) -> None:
        # XlsxWriter would take text between these tags for its own markup.
        text += " " * (text.startswith("<r>") and text.endswith("</r>"))
        self._sheet.write_string(row, column, text, self._book.style(**_TEXT | looks))


def _lines(text: str, width: float) -> int:
    return sum(max(len(textwrap.wrap(line, int(width))), 1) for line in text.split("\n"))
