"""MATLAB source split into statements, without its comments and continuations. Nothing is run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from emberline.errors import InputError

# A quote straight after a value is a transpose, not the start of a string.
_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_MARKS = re.compile(rf"(?P<string>{_STRING})|(?P<comment>[%#].*)|(?P<continued>\.\.\..*\n?)|[\[\](){{}};,\n]")
_CELL_ITEMS = re.compile(rf"{_STRING}|[;\n]|[-+.\w]+")


class Statement(NamedTuple):
    line: int
    code: str


def statements(source: str, where: object) -> Iterator[Statement]:
    text = _without_block_comments(source) + "\n"
    pieces: list[str] = []
    depth = position = 0
    line = first_line = 1
    for mark in _MARKS.finditer(text):
        pieces.append(text[position : mark.start()])
        position, token = mark.end(), mark[0]
        line += token.endswith("\n")
        if mark.lastgroup in {"comment", "continued"}:
            pieces.append(" ")
        elif depth == 0 and token in ";,\n":
            if code := "".join(pieces).strip():
                yield Statement(first_line, code)
            pieces, first_line = [], line
        else:
            depth += (token in "[({") - (token in "])}")
            pieces.append(token)
            if depth < 0:
                raise InputError(
                    f"{where}, line {line}: {token} closes nothing. Restore the opening bracket."
                )
    if depth:
        raise InputError(
            f"{where}, line {first_line}: a bracket opens here and never closes. "
            "Close it, or copy the file again if it was cut short."
        )


def _without_block_comments(source: str) -> str:
    if "%{" not in source:
        return source
    lines, depth = [], 0
    for line in source.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def cell_rows(literal: str) -> list[list[str]]:
    """The strings and numbers of `{...}`, row by row."""
    rows: list[list[str]] = [[]]
    for item in _CELL_ITEMS.findall(literal):
        if item in ";\n":
            rows.append([])
        else:
            rows[-1].append(item[1:-1].replace(item[0] * 2, item[0]).strip() if item[0] in "'\"" else item)
    return [row for row in rows if row]
