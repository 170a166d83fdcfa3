"""A table with a row for each segment, or for each whole circuit."""

from __future__ import annotations

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.distribution.radial import radial_grid
from emberline.inputs.grid.coordinates import SOUTHERN_LIMIT
from emberline.inputs.grid.plain_tables import TOTALS
from emberline.inputs.lookup import SEGMENT_COLUMNS, SegmentNames, segment_key
from emberline.inputs.people.mapping import read_count
from emberline.inputs.problems import Problems, both
from emberline.inputs.sources import Sources
from emberline.inputs.table import Table, column_key, read_table
from emberline.inputs.table.numbers import BLANKS
from emberline.inputs.text import listing, nearest, quoted
from emberline.study import Floats, Grid, Ints, Segments

_LATITUDE, _LONGITUDE = ("lat", "latitude"), ("lon", "lng", "long", "longitude")
_MAXIMUMS = {"miles": 5e3, "kw": 1e7, "yearly_risk": 1e18}
_COLUMNS = (*SEGMENT_COLUMNS, "customers", "parent", *_MAXIMUMS, *_LATITUDE, *_LONGITUDE)


def read_segment_table(name: str, recorded: bool, sources: Sources) -> tuple[Grid, Segments]:
    """With `recorded` shutoffs the unit is customer-hours, whatever the table says of kW."""
    table, problems = read_table(sources.file(name, "grid.segments"), expect=_COLUMNS), Problems()
    key, _ = both(lambda: table.column(*SEGMENT_COLUMNS), lambda: table.require("miles", "customers"))
    if not len(table):
        raise InputError(f"{table.where}: there are no rows under the header. Give one for each segment.")
    limits.SEGMENTS.check(len(table), table.where)
    names = tuple(" ".join(cell.split()) for cell in table.text(key))
    table.refuse_cells(key, lambda cell: not cell, "the name is missing. Fill it in.")
    table.refuse_cells(
        key, TOTALS.fullmatch, "a row of totals is no segment. Remove it, or rename the segment."
    )
    table.refuse_duplicates(key, list(map(segment_key, names)))
    _check_other_columns(table, recorded, problems, sources)
    parent = problems.attempt(_parents, table, names)
    customers = problems.attempt(_customers, table)
    coordinates = problems.attempt(_coordinates, table)
    given = {
        column: problems.attempt(table.numbers, column, low=0, high=most)
        for column, most in _MAXIMUMS.items()
        if column in table and not (recorded and column == "kw")
    }
    problems.raise_any()
    miles, kw = given["miles"], given.get("kw")
    assert parent is not None and customers is not None and miles is not None
    segments = Segments(
        names, parent, customers, kw is None, coordinates is not None, yearly_risk=given.get("yearly_risk")
    )
    # The source has no coordinates of its own, so a segment that it feeds is drawn as a point.
    routes = (
        {} if coordinates is None else {k: coordinates[[k, k]] for k in np.flatnonzero(parent < 0).tolist()}
    )
    sources.assumptions["Length"] = f"A segment's overhead miles are as given in {name}."
    coordinates = np.zeros((len(names), 2)) if coordinates is None else coordinates
    return radial_grid(segments, miles, kw, coordinates, routes), segments


def _check_other_columns(table: Table, recorded: bool, problems: Problems, sources: Sources) -> None:
    absent = [column for column in ("parent", *_MAXIMUMS) if column not in table]
    unused = [name for name in table.columns if column_key(name) not in _COLUMNS]
    for name in unused:
        key = column_key(name)
        worded = (column for column in absent if column in key.split("_"))
        if guess := nearest(key, absent, cutoff=0.8) or next(worded, None):
            problems.add(f"{table.where}: unknown column {quoted(name)}. Did you mean {guess!r}?")
    if unused := unused + ["kw"] * (recorded and "kw" in table):
        sources.warnings.append(f"{table.where}: these columns are not used: {listing(map(quoted, unused))}.")


def _customers(table: Table) -> Floats:
    customers = read_count(table, ["customers"])
    table.refuse(np.isnan(customers), "customers", "a number is missing. Fill it in, with 0 for none.")
    if not customers.any():
        raise InputError(f"{table.where}: no segment has any customers. Correct that column.")
    return customers


def _parents(table: Table, names: tuple[str, ...]) -> Ints:
    if "parent" not in table:
        return np.full(len(names), -1)
    cells = table.text("parent")
    parent = SegmentNames.among(names).find(cells)
    unknown = "no segment has this name. Correct it, or leave it blank for a segment fed by the substation."
    table.refuse((parent < 0) & np.array([cell.lower() not in BLANKS for cell in cells]), "parent", unknown)
    # Each pass doubles the distance climbed, so at the end only segments on a loop are still ancestors.
    ancestor = np.append(parent, -1)
    for _ in range(len(names).bit_length()):
        ancestor = ancestor[ancestor]
    looped = "these segments feed one another in a loop. Leave the parent of the first one blank."
    table.refuse(np.isin(np.arange(len(names)), ancestor), "parent", looped)
    return parent


def _coordinates(table: Table) -> Floats | None:
    if not table.find(*_LATITUDE, *_LONGITUDE):
        return None
    north, east = both(lambda: table.agreed(*_LATITUDE), lambda: table.agreed(*_LONGITUDE))
    latitude, longitude = both(lambda: table.numbers(north), lambda: table.numbers(east, low=-180, high=180))
    table.refuse(
        (latitude > 90) | (latitude < SOUTHERN_LIMIT) | ((latitude == 0) & (longitude == 0)),
        north,
        "no grid lies there. Give degrees, and check that latitude and longitude are not swapped.",
    )
    return np.column_stack([longitude, latitude])
