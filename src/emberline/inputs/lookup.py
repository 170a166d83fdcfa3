"""Finding buses and branches by the numbers and names that users know them by."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emberline.errors import InputError
from emberline.inputs.table import Table, column_key
from emberline.inputs.table.columns import readings
from emberline.inputs.text import did_you_mean, listing, quoted
from emberline.study import Buses, Floats, Grid, Ints, Mask

BUS_COLUMNS = ("bus", "bus_id", "busid", "bus_i", "bus_number", "busnum", "bus_num", "bus_no", "id")
BRANCH_COLUMNS = ("branch", "branch_id")
SEGMENT_COLUMNS = ("segment", "circuit")
_END_PATTERNS = (
    *("{}_bus", "{}bus", "bus_{}", "{}_bus_id", "{}_bus_number", "{}_number", "{}_node", "{}"),
    *("{}_bus_no", "{}_bus_num", "{}_id", "bus{}", "busnum{}"),
)
_FROM = (*(form.format("from") for form in _END_PATTERNS), "f_bus", "fbus", "fr_bus", "bus0", "from_name")
_TO = (*(form.format("to") for form in _END_PATTERNS), "t_bus", "tbus", "bus1", "to_name")
_OTHER_ENDS = (("bus1", "bus2"), ("bus_1", "bus_2"), ("ibus", "jbus"), ("busnum", "busnum:1"))
_AMBIGUOUS = -1
UNMATCHED = -1


def positions(known: Ints | Floats, wanted: Ints | Floats) -> Ints:
    """The position of each wanted id among the known ones, or -1."""
    order = np.argsort(known)
    found = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


@dataclass(frozen=True)
class Names:
    """How a study's tables and keys refer to its buses or its branches, and what messages call them.

    In a transmission grid each has a number, and the case's own name may stand in for it. `number` maps
    those names to numbers. `remedy` says what to write in place of an unknown one in the study file.
    """

    kind: str
    number: dict[str, int] = field(default_factory=dict)
    remedy: str = ""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, kind: str, names: Sequence[str], numbers: Iterable[int], remedy: str, warnings: list[str]
    ) -> Names:
        uses = Counter(names)
        pairs = zip(names, numbers, strict=True)
        number = {name: k if uses[name] == 1 else _AMBIGUOUS for name, k in pairs if name}
        return cls(kind, number, remedy, warnings)

    @property
    def plural(self) -> str:
        return f"{self.kind}es"

    def bus_labels(self, buses: Buses) -> NDArray[Any]:
        """What a message calls each bus."""
        return buses.id

    def branch_label(self, grid: Grid, branch: int) -> str:
        return f"{branch + 1} ({grid.branch_name(branch)})"

    def keyed(self, table: Table, *columns: str) -> Table:
        """As `numbered`, for a table that must have a column of buses or branches."""
        return self.numbered(table, *columns)

    def numbered(self, table: Table, *columns: str) -> Table:
        """The table with numbers for names, in the first of these columns that it has.

        A number there stays a number. Without such a column, one headed `bus_name` or the like, in
        which every cell is a name, takes its place.
        """
        if not self.number or not len(table):
            return table
        named, column = table.find(f"{self.kind}_name", "name"), table.find(*columns)
        if column and column_key(column) != f"{self.kind}_name":
            return self._with_numbers(table, column, None if named == column else named)
        if named is None or self.number.keys().isdisjoint(table.text(named)):
            return table
        table = self._replaced(table, named, np.ones(len(table), dtype=bool))
        return replace(table, header=tuple(columns[0] if name == named else name for name in table.header))

    def ends_numbered(self, table: Table, columns: Iterable[str]) -> Table:
        """The table with bus numbers in each of these columns whose names are all known."""
        for column in columns:
            with suppress(InputError):
                table = self._with_numbers(table, column, None)
        return table

    def header_numbered(self, table: Table, others: Iterable[str]) -> Table:
        """The table with numbers for the names in its header. The columns `others` are not names."""
        kept = set(map(column_key, others))
        header = []
        taken = {value for name in table.header for value in readings(name).values()}
        for name in table.header:
            is_name = name in self.number and not readings(name) and column_key(name) not in kept
            is_name = is_name and self.number[name] not in taken
            if is_name and self.number[name] == _AMBIGUOUS:
                table.refuse(np.arange(len(table)) == 0, name, self._ambiguity)
            header.append(str(self.number[name]) if is_name else name)
        return replace(table, header=tuple(header))

    def listed(self, item: int | str) -> int:
        """The number of a bus or branch that the study file lists, or -1 if its name is unknown."""
        if isinstance(item, int) or item.strip().isdecimal():
            return int(item)
        return self.number.get(" ".join(item.split()), -1)

    @property
    def _ambiguity(self) -> str:
        return f"the case has this name for more than one {self.kind}. Give the {self.kind}'s number."

    def _with_numbers(self, table: Table, column: str, named: str | None) -> Table:
        cells = table.text(column)
        words = {cell for cell in set(cells) if cell and not readings(cell)}
        numerals = sorted(set(cells) - words)
        also_names = [cell for cell in numerals if cell in self.number and cell != str(self.number[cell])]
        if also_names and named is None:
            self.warnings.append(
                f"{table.where}: column {quoted(column)} is read as {self.kind} numbers, but the case "
                f"also has {listing(map(quoted, also_names))} as the name of another {self.kind}. "
                f"If the column holds names, head it '{self.kind}_name'."
            )
        if words:
            table = self._replaced(table, column, np.array([cell in words for cell in cells]))
        if named is not None:
            pairs = dict.fromkeys(zip(table.text(column), table.text(named), strict=True))
            known = [(cell, name) for cell, name in pairs if self.number.get(name, _AMBIGUOUS) != _AMBIGUOUS]
            others = [name for cell, name in known if self.number[name] not in readings(cell).values()]
            if others:
                self.warnings.append(
                    f"{table.where}: columns {quoted(column)} and {quoted(named)} disagree, since the "
                    f"case gives {listing(map(quoted, others))} another number. The numbers are used; "
                    "to use the names, remove the numbers."
                )
        return table

    def _replaced(self, table: Table, column: str, rows: Mask) -> Table:
        found = [self.number.get(" ".join(cell.split())) for cell in table.text(column)]
        unknown = f"not a number, nor the name of a {self.kind} in the case. Correct it."
        table.refuse(rows & np.array([each is None for each in found]), column, unknown)
        table.refuse(rows & np.array([each == _AMBIGUOUS for each in found]), column, self._ambiguity)
        cells = table.cells.copy()
        cells[rows, table.header.index(column)] = [str(found[k]) for k in np.flatnonzero(rows)]
        return replace(table, cells=cells)


def segment_key(name: str) -> str:
    """A segment's name without case, spacing, or the changes that a spreadsheet makes to 0401 or -A."""
    key = " ".join(unicodedata.normalize("NFKC", name).removeprefix("'").casefold().split())
    return re.sub(r"^0*(\d+)(?:\.0)?$", r"\1", key)


@dataclass(frozen=True)
class SegmentNames(Names):
    """Tables give segments by name alone, since many a circuit's name is a number."""

    @classmethod
    def among(cls, names: Sequence[str]) -> SegmentNames:
        number = {segment_key(name): k for k, name in enumerate(names, 1)}
        return cls("segment", number, "Give its name, in quotation marks.")

    @property
    def plural(self) -> str:
        return "segments"

    def bus_labels(self, buses: Buses) -> NDArray[Any]:
        return np.array(buses.name)

    def branch_label(self, grid: Grid, branch: int) -> str:
        return grid.branches.name[branch]

    def keyed(self, table: Table, *columns: str) -> Table:
        table.column(*SEGMENT_COLUMNS, *columns)
        return self.numbered(table, *columns)

    def with_others(self, others: Mapping[str, int]) -> SegmentNames:
        """These names and some aliases, each of which maps to a segment's position."""
        return replace(self, number=self.number | {segment_key(name): k + 1 for name, k in others.items()})

    def find(self, names: Sequence[str]) -> Ints:
        """The position of each named segment, or -1."""
        found = {name: self.number.get(segment_key(name), 0) - 1 for name in set(names)}
        return np.array([found[name] for name in names], dtype=np.int64)

    def of_rows(self, table: Table, column: str) -> Ints:
        found = self.find(cells := table.text(column))
        if (unknown := found < 0).any():
            remedy = did_you_mean(cells[unknown.argmax()], self.number, 0.8) or "Correct or remove the row."
            table.refuse(unknown, column, f"no segment has this name. {remedy}")
        return found

    def numbered(self, table: Table, *columns: str) -> Table:
        column = table.find(*SEGMENT_COLUMNS, *columns)
        if column is None:
            return table
        cells = table.cells.copy()
        cells[:, table.header.index(column)] = (self.of_rows(table, column) + 1).astype(str)
        header = tuple(columns[0] if name == column else name for name in table.header)
        return replace(table, cells=cells, header=header)

    def ends_numbered(self, table: Table, columns: Iterable[str]) -> Table:
        return table

    def header_numbered(self, table: Table, others: Iterable[str]) -> Table:
        found = dict(zip(table.header, self.find(table.header).tolist(), strict=True))
        if unknown := [quoted(name) for name, k in found.items() if k < 0 and readings(name)]:
            raise InputError(f"{table.where}: no segment is named {listing(unknown)}. Correct the header.")
        return replace(table, header=tuple(n if found[n] < 0 else str(found[n] + 1) for n in table.header))

    def listed(self, item: int | str) -> int:
        """Text is a name. A number is a row, unless it is also the name of another segment."""
        named = self.number.get(segment_key(str(item)), -1)
        if isinstance(item, str):
            return named
        return item if named in {-1, item} and item <= max(self.number.values()) else -1


def branch_names_of(grid: Grid) -> Names:
    """For a grid that is already loaded. A transmission grid's branches then go by number alone."""
    return SegmentNames.among(grid.branches.name) if grid.has_branches_named_as_buses else Names("branch")


def bus_column(table: Table) -> str:
    """The column of bus numbers. Beside such a column, `id` only numbers the rows and is ignored."""
    named = [name for name in BUS_COLUMNS if name != "id" and name in table]
    return table.agreed(*(named or BUS_COLUMNS))


def end_columns(table: Table) -> tuple[str, ...]:
    """The columns of a branch's two buses, if the table has both."""
    start, end = table.find(*_FROM), table.find(*_TO)
    if start and end:
        return start, end
    pair = next((pair for pair in _OTHER_ENDS if all(name in table for name in pair)), ())
    return tuple(map(table.column, pair))


def branch_range(count: int) -> str:
    return f"Give the row of the case's branch table, from 1 to {count:,}."


def branch_positions(table: Table, name: str, grid: Grid) -> Ints:
    """The position of each row's branch in column `name`, checked against any columns of end buses."""
    branches = table.integers(table.agreed(name, *BRANCH_COLUMNS)) - 1
    count = len(grid.branches)
    unknown = (branches < 0) | (branches >= count)
    table.refuse(unknown, name, f"unknown branch: the case has no such branch. {branch_range(count)}")
    _refuse_other_ends(table, name, branches, grid)
    return branches


def _refuse_other_ends(table: Table, name: str, branches: Ints, grid: Grid) -> None:
    """Refuse the rows whose end buses, by number or name and in either order, are not their branch's."""
    if not (columns := end_columns(table)):
        return
    start, end = grid.branches.from_bus[branches], grid.branches.to_bus[branches]
    ids, names = grid.buses.id, np.array([bus.strip().casefold() for bus in grid.buses.name])

    def fits(column: str) -> tuple[Mask, Mask, Mask]:
        """Whether each cell can be the branch's first bus, its second, and any bus of the grid."""
        cells, code = np.unique([cell.casefold() for cell in table.text(column)], return_inverse=True)
        number = np.array([readings(cell).get(".", np.nan) for cell in cells.tolist()])
        known = np.isin(number, ids) | np.isin(cells, names)
        unclear = (np.isnan(number) & ~known)[code]  # neither a number nor the name of a bus
        first = unclear | (number[code] == ids[start]) | (cells[code] == names[start])
        second = unclear | (number[code] == ids[end]) | (cells[code] == names[end])
        return first, second, known[code]

    (a_start, a_end, a_known), (b_start, b_end, b_known) = map(fits, columns)
    # The grid leaves out isolated buses, so the ends of a branch to one cannot be checked.
    checked = grid.branches.in_service[branches] | (a_known & b_known)
    if (wrong := checked & ~(a_start & b_end) & ~(a_end & b_start)).any():
        k = int(wrong.argmax())
        fault = f"the buses in {quoted(columns[0])} and {quoted(columns[1])} are not this branch's."
        example = f"In the case, branch {branches[k] + 1} joins buses {ids[start[k]]} and {ids[end[k]]}."
        remedy = "Number the branches by their rows in the case, from 1, or correct the buses."
        table.refuse(wrong, name, f"{fault} {example} {remedy}")


def by_end_buses(ends: Iterable[tuple[float, float]], grid: Grid) -> Ints:
    """Each pair of bus ids as a branch position. Repeats take the parallel circuits in the case's order.

    A pair is UNMATCHED unless it comes once for each circuit, since it could be any of them otherwise.
    """
    branches, ids = grid.branches, grid.buses.id.tolist()
    circuits = defaultdict(list)
    for branch in range(len(branches)):
        circuits[frozenset((ids[branches.from_bus[branch]], ids[branches.to_bus[branch]]))].append(branch)
    pairs = [frozenset(pair) for pair in ends]
    waiting = {}
    for pair, count in Counter(pairs).items():
        in_service = [branch for branch in circuits[pair] if branches.in_service[branch]]
        choices = (each for each in (in_service, circuits[pair]) if len(each) == count)
        waiting[pair] = iter(next(choices, []))
    return np.array([next(waiting[pair], UNMATCHED) for pair in pairs], dtype=np.int64)


def name_branches(grid: Grid, branches: Mask) -> str:
    """These branches as a message lists them, such as `branch 3 (Ash to Cedar)`."""
    names, found = branch_names_of(grid), np.flatnonzero(branches).tolist()
    labels = listing(names.branch_label(grid, branch) for branch in found)
    return f"{names.kind if len(found) == 1 else names.plural} {labels}"
