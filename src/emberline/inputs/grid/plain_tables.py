"""A case from three plain tables, of buses, branches and generators."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from emberline.inputs.grid.case import BASE_MVA, CABLE_COLUMNS, Equipment, Row, numbers_for
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Section, Sources
from emberline.inputs.table import Table, column_key, read_table

# Each column of numbers: its name in a Case, and what a blank means. None makes it required.
_Numbers = Mapping[str, tuple[str, float | None]]
_BUSES: _Numbers = {
    "load_mw": ("p", None),
    "area": ("area", 1),
    "latitude": ("latitude", np.nan),
    "longitude": ("longitude", np.nan),
}
_BRANCHES: _Numbers = {
    "x": ("x", None),
    "r": ("r", 0),
    "rating_mw": ("rate_a", None),
    "tap": ("tap", 1),
    "shift_degrees": ("shift", 0),
}
_GENERATORS: _Numbers = {"max_mw": ("pmax", None), "min_mw": ("pmin", 0)}
_OTHER_COLUMNS = {"branches": CABLE_COLUMNS, "generators": ("fuel",)}
TOTALS = re.compile(r"((grand |sub-?)?totals?|sum):?", re.IGNORECASE)


class CaseTables(Section):
    buses: str
    branches: str
    generators: str
    base_mva: Annotated[float, Field(gt=0)] = 100.0


def read_plain_tables(named: CaseTables, sources: Sources) -> Equipment:
    equipment, problems = Equipment(f"{sources.study_file}: grid.case", susceptance="matpower"), Problems()

    def open_table(key: str, numbers: _Numbers, ends: Collection[str]) -> Table:
        known = (*numbers, *ends, "name", "in_service", *_OTHER_COLUMNS.get(key, ()))
        table = read_table(sources.file(getattr(named, key), f"grid.case.{key}"), expect=known)
        table.require(*ends, *(name for name, (_, blank) in numbers.items() if blank is None))
        unused = [name for name in table.columns if column_key(name) not in known]
        equipment.warn_by_name(f"{key}, column", unused, "not used")
        return table

    buses = open_table("buses", _BUSES, ["bus"])
    keys = _keys(buses, "bus")
    buses.refuse(np.array([not key for key in keys]), "bus", "the bus has no name or number. Fill it in.")
    buses.refuse_duplicates("bus", keys)
    number = numbers_for(keys)
    for key, row in zip(keys, _rows(buses, _BUSES, {"bus": "bus"}, number), strict=True):
        name = row["name"] if key == str(number[key]) else key
        equipment.buses.append(row | {"id": number[key], "name": name})
        equipment.loads.append(row)
    with problems.gathering():
        ends = {"from_bus": "from_id", "to_bus": "to_id"}
        branches = open_table("branches", _BRANCHES, ends)
        cable_columns = {name: branches.text(name) for name in CABLE_COLUMNS if name in branches}
        for k, row in enumerate(_rows(branches, _BRANCHES, ends, number)):
            stated = {name: cells[k] for name, cells in cable_columns.items()}
            row["cable"] = equipment.is_cable(row["name"] or k + 1, stated)
            equipment.branches.append(row | {part: row[part] * BASE_MVA / named.base_mva for part in "rx"})
    with problems.gathering():
        generators = open_table("generators", _GENERATORS, ["bus"])
        equipment.generators += _rows(generators, _GENERATORS, {"bus": "bus"}, number)
    problems.raise_any()
    joined = {row[end] for row in equipment.branches for end in ("from_id", "to_id")}
    totals = [bool(TOTALS.fullmatch(key)) and number[key] not in joined for key in keys]
    fault = "no branch reaches it, so it looks like a row of totals, which would count the load twice."
    buses.refuse(totals, "bus", f"{fault} Remove the row, or rename the bus.")
    return equipment


def _keys(table: Table, column: str) -> list[str]:
    """The buses' names or numbers, without the `.0` that a spreadsheet adds to a number."""
    return [cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else cell for cell in table.text(column)]


def _rows(table: Table, numbers: _Numbers, ends: Mapping[str, str], bus: Mapping[str, int]) -> Iterator[Row]:
    blanks = [""] * len(table)
    columns: dict[str, Any] = {key: table.text(key) if key in table else blanks for key in ("name", "fuel")}
    for name, (key, blank) in numbers.items():
        columns[key] = table.numbers(name, blank=blank) if name in table else np.full(len(table), blank)
    if "in_service" in table:
        columns["in_service"] = table.flags("in_service")
    for name, key in ends.items():
        columns[key] = np.array([bus.get(cell, -1) for cell in _keys(table, name)])
        table.refuse(columns[key] < 0, name, "the table of buses has no such bus. Correct it.")
    return (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
