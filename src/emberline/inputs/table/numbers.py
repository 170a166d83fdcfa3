"""Numbers as people write them: `52300`, `$52,300`, `250,000+`, `1.234,5`, `45%`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from emberline.study import Floats

BLANKS = frozenset(
    {"", "-", "--", "\u2013", "\u2014", ".", "na", "n/a", "#n/a", "nan", "null", "none", "n", "(x)"}
    | {"*", "**", "***", "*****"}
)

# What surrounds the digits: a sign, a currency, or the + and - of the Census's open-ended brackets.
_FORMATTED = re.compile(r"([-+]?)([$€£]?) ?([-+]?)([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]+)? ?([$€£%+-]?)")
_BARE = re.compile(r"-?[0-9]*\.[0-9]*")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_DIGITS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}' ][0-9]{{3}})+)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


def plain_numbers(cells: list[str], mark: str | None) -> Floats | None:
    """The fast path for a column of bare numbers and empty cells. None for any other column."""
    if not re.search(rf"[^0-9eE{mark or ''}+-]", "".join(cells)):
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in cells], dtype=float)
            return None if np.isinf(values).any() else values
    return None


def readings(cell: str, percent: float | None = None) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it. `percent` is what 1% is worth."""
    match = _FORMATTED.fullmatch(cell.translate(_TYPOGRAPHY)) if len(cell) < 100 else None
    if match is None:
        return {}
    sign, currency, inner_sign, digits, exponent, suffix = match.groups("")
    scale = percent if suffix == "%" else 1.0
    # The Census writes "2,500-" for 2,500 or less. Any other trailing minus may be a ledger's sign.
    if scale is None or (suffix == "-" and not re.fullmatch(r"[0-9]+,?[0-9]00", digits)):
        return {}
    values = {}
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(digits):
            bare = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
            with suppress(ValueError):
                values[mark] = float(sign + inner_sign + bare + exponent) * scale
    if len(values) == 2 and "," in digits:
        if currency == "$":
            del values[","]
        elif suffix in {"+", "-"}:  # spreadsheets keep 250,000+ as text, so its comma proves nothing
            values[","] = values["."]
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    proven: set[str] = set()
    for cell in set(cells):
        may_add = "," in cell or ("." in cell and not ("." in proven and _BARE.fullmatch(cell)))
        if may_add and len(values := readings(cell, 1.0)) == 1:
            proven.update(values)
    return proven


def decimal_mark(cell: str, proven: set[str], delimiter: str) -> str | None:
    """The decimal mark of a cell such as `1,234`, from those `proven` in its file. None if unclear."""
    if len(proven) > 1:
        return "." if "," not in cell and delimiter in {"", ","} else None
    if proven == {","}:
        return "," if "," in cell or delimiter in {";", "\t"} else None
    if proven or delimiter in {"", ","} or (delimiter != ";" and "," not in cell):
        return "."
    return None
