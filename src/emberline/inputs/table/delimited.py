"""The rows of a text table, whatever separates its cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.table.header import HEAD_ROWS, Row, matches

_DELIMITERS = "\t;|,"
_HEAD_CHARACTERS = 2**21
_BLOCK = 2**20


def _lines(text: str) -> Iterator[str]:
    """The lines of the text, without a second copy of it all."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**16) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


def find_delimiter(text: str, expected: Collection[str]) -> str:
    """The one that the file declares, else the one that shows the header or gives the most even rows."""
    if declared := re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, int]:
        rows: list[Row] = []
        with suppress(csv.Error):
            rows.extend(islice(csv.reader(_lines(text[:_HEAD_CHARACTERS]), delimiter=delimiter), HEAD_ROWS))
        split = [row for row in rows if len(row) > 1]
        widths = Counter(len(row) for row in split)
        return max((matches(row, expected) for row in split), default=0), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=merit)
    return best if merit(best)[1] else ","


def count_rows(text: str, delimiter: str, where: str) -> int:
    """The rows of delimited text, once its cells are known to be within the limit. No cell is made."""
    rows, separators, quoted = int(not text.endswith("\n")), 0, 0
    for start in range(0, len(text), _BLOCK):
        parts = text[start : start + _BLOCK].split('"')
        bare = "".join(parts[quoted::2])
        quoted = (quoted + len(parts) - 1) % 2
        rows, separators = rows + bare.count("\n"), separators + bare.count(delimiter)
    limits.TABLE_CELLS.check(rows + separators, where)
    return rows


def split_rows(text: str, delimiter: str, where: str) -> Iterator[Row]:
    # The extra line is swallowed by a quotation mark that never closes, which gives that fault away.
    def lines() -> Iterator[str]:
        yield from _lines(text if text.endswith("\n") else text + "\n")
        yield "\n"

    number, row = 0, []
    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            number += 1
            yield row
    except csv.Error:
        number, row = number + 1, [""]
    if row:
        raise InputError(f'{where}, row {number}: a quotation mark (") is never closed. Close or remove it.')
