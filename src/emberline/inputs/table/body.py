"""From rows of text to a Table: the header, then only the rows that hold data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.table.columns import Table
from emberline.inputs.table.header import HEAD_ROWS, Row, column_key, filled, find_header
from emberline.inputs.text import listing
from emberline.study import Mask

_NOTE = re.compile(r"[#*]|[^\W\d]+:? ")
_MARKED_NOTE = re.compile(r"[#*]|[^\W\d]+: ")
_BLOCK_CELLS = 500_000


@dataclass
class Wanted:
    """The column keys that the caller expects, and its test for those that it has no use for.

    `cells` counts those of the file's tables so far, which share one limit.
    """

    expected: frozenset[str]
    skip: Callable[[str], bool] | None
    cells: int = 0

    def keeps(self, name: str) -> bool:
        key = column_key(name)
        return not (self.skip and key and key not in self.expected and self.skip(key))


def build_table(
    rows: Iterator[Row], count: int, where: str, wanted: Wanted, delimiter: str = ""
) -> Table | None:
    """None if all the `count` rows are blank. A sheet of a workbook has no delimiter."""
    head = list(islice(rows, HEAD_ROWS))
    start = find_header(head, wanted.expected)
    if start is None:
        return None
    names = [" ".join(name.split()) for name in head[start]]
    kept = [k for k, name in enumerate(names) if wanted.keeps(name)] or [0]
    header = tuple(names[k] for k in kept)
    wanted.cells += (count - start) * len(kept)  # short rows are filled out
    limits.TABLE_CELLS.check(wanted.cells, where)
    body = _evened(chain(head[start + 1 :], rows), names, start + 2, where, delimiter)
    if len(kept) < len(names):
        body = ([row[k] for k in kept] for row in body)
    cells = _as_array(body, len(header), where)
    data = _data_rows(cells, header)
    numbers = np.flatnonzero(data) + start + 2
    return Table(where, header, start + 1, cells if data.all() else cells[data], numbers, delimiter)


def _evened(rows: Iterator[Row], names: Row, first: int, where: str, delimiter: str) -> Iterator[Row]:
    """Each row at the header's width, unless a separator inside a value may have shifted its cells."""
    width, named, overfull = len(names), max(k for k, name in enumerate(names) if name) + 1, []
    # An unquoted 1,500 also spills into the empty columns that a spreadsheet leaves after the header.
    padded = delimiter == "," and named < width
    for number, row in enumerate(rows, first):
        if len(row) != width:
            if delimiter and filled(row[width:]) and not row[0].startswith("# "):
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
    if filled(header) > 1:
        full = np.flatnonzero(keep & present[:, 1:].any(axis=1))
        # Directly under names such as "Oak 1101", more words may be a row that was left unfinished.
        among_names = full[-1] + 1 if len(full) and _NOTE.match(cells[full[-1], 0]) else -1
        for row in np.flatnonzero(keep)[::-1]:
            note = _MARKED_NOTE if row == among_names else _NOTE
            if present[row, 1:].any() or not note.match(cells[row, 0]):
                break
            keep[row] = False
    return keep
