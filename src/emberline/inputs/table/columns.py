"""A table's columns as typed arrays. Every refusal names the file, the rows and the remedy.

Numbers are read as people write them: `52300`, `$52,300`, `250,000+`, `1.234,5` or `45%`. Where a cell's
decimal mark is unclear, the rest of the data must prove it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emberline.errors import InputError
from emberline.inputs.problems import Problems, gather
from emberline.inputs.table import dates
from emberline.inputs.text import listing, nearest, quoted
from emberline.study import Floats, Ints, Mask

FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y"), 1.0)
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


FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n"), 0.0)


@lru_cache(4096)
def column_key(name: str) -> str:
    """A column's name in a form that ignores case, spaces, hyphens and underscores."""
    name = re.sub(r"^'(?=\s*[=+@-])", "", name)  # a spreadsheet's guard against formulas
    return re.sub(r"[\s_\-\ufeff\u200b]+", "_", name.casefold()).strip("_")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells as text under `header`. `rows` holds each row's number as a spreadsheet would show it.

    A column may be asked for in any case, and with spaces, hyphens or underscores.
    """

    where: str
    header: tuple[str, ...]
    header_row: int
    cells: NDArray[Any]
    rows: Ints
    delimiter: str

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self._positions

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in the header, as the file spells them."""
        return tuple(name for name in self.header if column_key(name))

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.header):
            if key := column_key(name):
                positions.setdefault(key, []).append(position)
        return positions

    def find(self, *names: str) -> str | None:
        """The first of these columns that the table has, as the file spells it."""
        found = (self._positions[column_key(name)][0] for name in names if name in self)
        return next((self.header[position] for position in found), None)

    def column(self, *names: str) -> str:
        """As `find`, for a column that must be there."""
        if (found := self.find(*names)) is not None:
            return found
        guess = nearest(names[0], self.columns)
        raise InputError(
            f"{self.where}: there is no column {names[0]!r}; the header has "
            f"{listing(map(quoted, self.columns))}. "
            + (f"Rename {quoted(guess)} if that is the one." if guess else "Add it, or rename one.")
        )

    def agreed(self, *names: str, within: float = 0.0) -> str:
        """As `column`, for synonyms. If the table has several, their numbers must agree with the first's."""
        first = self.column(*names)
        for other in {self.column(name) for name in names if name in self} - {first}:
            if self.holds_numbers(other):
                ours, theirs = (self.numbers(name, blank=np.nan) for name in (first, other))
                fault = f"this disagrees with the column {quoted(first)}. Remove or rename the wrong one."
                self.refuse(np.abs(ours - theirs) > within, other, fault)
        return first

    def holds_numbers(self, name: str) -> bool:
        """Whether most of the filled cells start like a number."""
        cells = [cell.lstrip("+-$.") for cell in self.text(name)[:1000] if cell]
        return 2 * sum(cell[:1].isdigit() for cell in cells) > len(cells)

    def require(self, *names: str) -> None:
        """Refuse the table unless it has every one of these columns."""
        gather(self.column, names)

    def unused(self, columns: Sequence[str]) -> list[str]:
        """A warning that these columns are not used, if there are any."""
        names = listing(map(quoted, columns))
        return [f"{self.where}: these columns are not used: {names}."] if columns else []

    def select(self, rows: Mask | Ints) -> Table:
        return replace(self, cells=self.cells[rows], rows=self.rows[rows])

    def named_if_bare(self, *names: str) -> Table:
        """For a table with no header, whose first row of numbers was taken for one: give it these names."""
        if len(self.columns) != len(names) or not all(map(readings, self.header[: len(names)])):
            return self
        return replace(
            self,
            header=names + self.header[len(names) :],
            cells=np.vstack([np.array(self.header, dtype=self.cells.dtype), self.cells]),
            rows=np.append(self.header_row, self.rows),
        )

    def text(self, name: str) -> list[str]:
        first, *others = self._positions[column_key(self.column(name))]
        if any((self.cells[:, other] != self.cells[:, first]).any() for other in others):
            raise InputError(
                f"{self.where}: several columns are named {name!r}. Remove or rename all but one."
            )
        return list(self.cells[:, first].tolist())

    def numbers(
        self,
        name: str,
        *,
        blank: float | None = None,
        missing: Collection[float] = (),
        low: float = -np.inf,
        high: float = np.inf,
        percent: float | None = None,
    ) -> Floats:
        """Finite numbers from `low` to `high`.

        A cell that is empty, `N/A` or the like, or one of the `missing` codes, takes the value
        `blank`; without one it is refused. `percent` is what `1%` is worth, where it may be used.
        """
        problems, cells = Problems(), self.text(name)
        usual_mark = _decimal_mark("1.000", self._marks, self.delimiter)
        values = _plain_numbers(cells, usual_mark)
        if values is None:
            values = self._written_numbers(name, cells, percent, problems)
            if percent == 1 and (signed := np.array([cell.endswith("%") for cell in cells])).any():
                unclear = (
                    "ambiguous beside cells with %, since 0.5 could be 50% or 0.5%. Give every cell its %."
                )
                problems.attempt(self.refuse, ~signed & (values > 0) & (values < 1), name, unclear)
        absent = np.isnan(values) | np.isin(values, list(missing))
        if blank is None:
            problems.attempt(self.refuse, absent, name, "a number is missing. Fill it in.")
        given = ~absent & np.isfinite(values)
        problems.attempt(self.refuse, given & (values < low), name, f"below {low:g}. Correct it.")
        problems.attempt(self.refuse, given & (values > high), name, f"above {high:g}. Correct it.")
        problems.raise_any()
        return values if blank is None else np.where(absent, blank, values)

    def integers(self, name: str) -> Ints:
        values = self.numbers(name, low=-1e15, high=1e15)
        self.refuse(values != np.round(values), name, "not a whole number. Correct it.")
        return values.astype(np.int64)

    def flags(self, name: str, *, blank: float | None = None) -> Floats:
        """1 for true, yes or 1, and 0 for their opposites. An empty cell takes the value `blank`."""
        known = FLAGS if blank is None else dict.fromkeys(BLANKS, blank) | FLAGS
        values = np.array([known.get(cell.lower(), np.inf) for cell in self.text(name)], dtype=float)
        self.refuse(np.isinf(values), name, "neither true nor false. Write 1 or 0.")
        return values

    def times(self, name: str, *, month_first: bool = False) -> NDArray[np.datetime64]:
        """Wall-clock times to the second. `24:00` is the next midnight.

        `month_first` is for a publisher's own layout, where it is known how to read 06/11/2020.
        """
        cells, codes = _distinct(self.text(name))
        found = [dates.moments(cell) for cell in cells]

        def refuse(bad: Sequence[bool], fault: str) -> None:
            self.refuse(np.array(bad, dtype=bool)[codes], name, fault)

        remedy = "Write it as 2020-06-15, or 2020-06-15 13:00 for a time."
        refuse([not each for each in found], f"not a date. {remedy}")
        in_utc = [dates.is_utc(cell) and "00:00:00" not in cell for cell in cells]
        refuse(in_utc, "a time in UTC. Convert the column to local time.")
        orders = [order for order in dates.ORDERS if all(order in each for each in found)]
        if not orders:
            refuse([len(each) == 1 for each in found], f"day and month change places. {remedy}")
        if len(orders) > 1 and not month_first:
            unclear = [len(set(each.values())) > 1 for each in found]
            refuse(unclear, f"ambiguous, since either the day or the month could come first. {remedy}")
        return np.array([each[orders[0]] for each in found], dtype="datetime64[s]")[codes]

    def dates(self, name: str) -> NDArray[np.datetime64]:
        """Days, without any time of day. `.tolist()` makes `datetime.date`s of them."""
        return self.times(name).astype("datetime64[D]")

    def header_dates(self) -> dict[str, date]:
        """The day of each column whose whole name is a date."""
        names = [name for name in self.columns if dates.moments(name)]
        cells = np.array(names, dtype=self.cells.dtype).reshape(-1, 1)
        as_column = replace(self, header=("dates",), cells=cells, rows=np.full(len(names), self.header_row))
        return dict(zip(names, as_column.dates("dates").tolist(), strict=True))

    def refuse(self, bad: Mask | Sequence[bool], name: str, fault: str) -> None:
        """Raise an InputError if any row is `bad`. `fault` says what is wrong, then what to do."""
        if (found := np.flatnonzero(bad)).size:
            column = self.column(name)
            cells = self.cells[:, self._positions[column_key(column)][0]]
            places = ", ".join(f"row {self.rows[k]} ({quoted(cells[k])})" for k in found[:8])
            more = f" and {found.size - 8:,} more" if found.size > 8 else ""
            raise InputError(f"{self.where}, column {quoted(column)}, {places}{more}: {fault}")

    def refuse_cells(self, name: str, is_bad: Callable[[str], object], fault: str) -> None:
        self.refuse([bool(is_bad(cell)) for cell in self.text(name)], name, fault)

    def refuse_duplicates(self, name: str, *keys: NDArray[Any] | Sequence[str]) -> None:
        """Refuse rows that agree in all of `keys`, showing their cells in the column `name`."""
        arrays = [np.asarray(key) for key in keys]
        order = np.lexsort(arrays)
        same = np.logical_and.reduce([key[order][1:] == key[order][:-1] for key in arrays])
        repeated = np.zeros(len(self), dtype=bool)
        repeated[order[1:][same]] = repeated[order[:-1][same]] = True
        self.refuse(repeated, name, "duplicate rows. Keep one of each.")

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that a sample of all the cells proves to be in use."""
        sample = self.cells[:: max(1, self.cells.size // 20_000)]
        return _proven_marks(sample.ravel().tolist())

    def _written_numbers(
        self, name: str, column: list[str], percent: float | None, problems: Problems
    ) -> Floats:
        """NaN for a blank, and infinity for a cell that has been put among the `problems`."""
        cells, codes = _distinct(column)
        found = [readings(cell, percent) for cell in cells]
        proven = {mark for each in found if len(each) == 1 for mark in each}
        values, ambiguous = np.full(len(cells), np.inf), np.zeros(len(cells), dtype=bool)
        for k, (cell, each) in enumerate(zip(cells, found, strict=True)):
            if len(set(each.values())) == 1:
                values[k] = next(iter(each.values()))
            elif each:
                mark = _decimal_mark(cell, proven or self._marks, self.delimiter)
                values[k], ambiguous[k] = each.get(mark or "", np.inf), mark is None
            elif cell.lower() in BLANKS:
                values[k] = np.nan
        unclear = "ambiguous, since the mark could be for decimals or thousands. Write 1234 or 1.2340."
        problems.attempt(self.refuse, ambiguous[codes], name, unclear)
        unread = np.isinf(values) & ~ambiguous
        problems.attempt(self.refuse, unread[codes], name, "not a number. Write it as 1234.5, with no unit.")
        return values[codes]


def _distinct(column: list[str]) -> tuple[list[str], Ints]:
    """The different cells of a column, and each row's position among them."""
    position = {cell: k for k, cell in enumerate(dict.fromkeys(column))}
    return list(position), np.fromiter(map(position.__getitem__, column), np.int64, len(column))


def _plain_numbers(cells: list[str], mark: str | None) -> Floats | None:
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


def _proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    proven: set[str] = set()
    for cell in set(cells):
        may_add = "," in cell or ("." in cell and not ("." in proven and _BARE.fullmatch(cell)))
        if may_add and len(values := readings(cell, 1.0)) == 1:
            proven.update(values)
    return proven


def _decimal_mark(cell: str, proven: set[str], delimiter: str) -> str | None:
    """The decimal mark of a cell such as `1,234`, from those `proven` in its file. None if unclear."""
    if len(proven) > 1:
        return "." if "," not in cell and delimiter in {"", ","} else None
    if proven == {","}:
        return "," if "," in cell or delimiter in {";", "\t"} else None
    if proven or delimiter in {"", ","} or (delimiter != ";" and "," not in cell):
        return "."
    return None
