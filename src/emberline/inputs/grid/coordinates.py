"""The coordinates of the buses. Wrong ones would make lines free to bury, or far too costly."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid.case import Case
from emberline.inputs.lookup import BUS_COLUMNS, Names, positions
from emberline.inputs.problems import Problems, both, gather
from emberline.inputs.table import Table, read_table
from emberline.inputs.text import listing
from emberline.study import Floats, Ints
from emberline.study.grid import haversine_km

_LATITUDE = ("latitude", "lat", "y")
_LONGITUDE = ("longitude", "lon", "lng", "long", "x")
SOUTHERN_LIMIT = -60.0  # degrees of latitude; no grid lies further south
_LONGEST_BRANCH_KM = 3000.0
# A location is suspect if even its shortest branch is this long, and this many times the median.
_REMOTE_KM, _REMOTE_TIMES = 300.0, 20.0


def read_coordinates(
    path: Path | None, case: Case, warnings: list[str] | None = None, names: Names | None = None
) -> Floats:
    """(latitude, longitude) for each bus of the case, from the table or else from the case itself.

    Coordinates that are possible but unlikely are added to `warnings`.
    """
    coordinates = np.column_stack([case.buses["latitude"], case.buses["longitude"]])
    problems, where = Problems(), str(path or case.where)
    if path is not None:
        table = read_table(path, expect=(*BUS_COLUMNS, *_LATITUDE, *_LONGITUDE))
        coordinates = _from_table(table, case, names or Names("bus"), problems)
    elif np.isnan(coordinates).all():
        raise InputError(
            f"{where}: the case has no coordinates. "
            "Give grid.coordinates: a table of bus, latitude and longitude."
        )
    coordinates = coordinates[positions(case.buses["id"], case.buses["site"])]
    _check_coordinates(coordinates, case, where, problems)
    problems.raise_any()
    _check_lengths(coordinates, case, where)
    if warnings is not None:
        warnings += _unlikely_units(coordinates, case, where) + _remote_buses(coordinates, case, where)
    return coordinates


def _from_table(table: Table, case: Case, bus_names: Names, problems: Problems) -> Floats:
    table = _with_named_index(table.named_if_bare("bus", "latitude", "longitude"))
    table = bus_names.numbered(table, *BUS_COLUMNS, table.columns[0])
    bus = table.find(*BUS_COLUMNS) or table.columns[0]
    if len(table.columns) == 3 and not any(name in table for name in (*_LATITUDE, *_LONGITUDE)):
        names = _by_position(table)
    else:
        names = [_column(table, spellings) for spellings in (_LATITUDE, _LONGITUDE)]
    ids, degrees = both(
        lambda: table.integers(bus), lambda: gather(partial(table.numbers, blank=np.nan), names)
    )
    rows = positions(case.buses["id"], ids)
    problems.attempt(table.refuse, rows < 0, bus, "the case has no such bus. Remove or correct the row.")
    problems.attempt(table.refuse_duplicates, bus, ids)
    coordinates = np.full((len(case.names), 2), np.nan)
    coordinates[rows[rows >= 0]] = np.array(degrees).T[rows >= 0]
    coordinates[:, 1] -= 360 * ((coordinates[:, 1] > 180) & (coordinates[:, 1] <= 360))
    return coordinates


def _column(table: Table, spellings: tuple[str, ...]) -> str:
    """Columns of degrees must agree with each other. `x` and `y` need not, as they are often projected."""
    *degrees, _ = spellings
    return table.agreed(*degrees, within=0.01) if table.find(*degrees) else table.column(*spellings)


def _with_named_index(table: Table) -> Table:
    """pandas saves an index with no header. It is taken for the bus, unless the next column can be that."""
    if table.header[0] or table.find(*BUS_COLUMNS):
        return table
    first = table.columns[0]
    is_coordinate = len(table.columns) == 2 or first in (table.find(*_LATITUDE), table.find(*_LONGITUDE))
    if is_coordinate or Problems().attempt(table.integers, first) is None:
        return replace(table, header=("bus", *table.header[1:]))
    return table


def _by_position(table: Table) -> list[str]:
    """Latitude then longitude, unless a name such as `Longitude (deg)` says otherwise."""
    names = list(table.columns[1:])
    return names[::-1] if "lon" in names[0].lower() or "lat" in names[1].lower() else names


def _check_coordinates(coordinates: Floats, case: Case, where: str, problems: Problems) -> None:
    latitude, longitude = coordinates.T
    needed = (case.buses["in_service"] > 0) & (case.buses["site"] == case.buses["id"])
    absent = np.isnan(coordinates).any(axis=1) | (not np.nan_to_num(coordinates).any())
    off_the_map = ~absent & (np.abs(coordinates) > 360).any(axis=1) | (np.abs(longitude) > 180)
    swapped = ~absent & ~off_the_map & ((latitude > 90) | (latitude < SOUTHERN_LIMIT))
    for bad, problem in (
        (absent, "no coordinates, so the lines there would be free to bury. Give latitude and longitude."),
        (off_the_map, "the coordinates are not in degrees. Give latitude and longitude, as in 31.9, -102.3."),
        (swapped, "no grid lies at that latitude. Latitude and longitude look swapped; exchange them."),
    ):
        if (bad & needed).any():
            problems.add(f"{where}: bus {listing(case.buses['id'][bad & needed].astype(int))}: {problem}")


def _live_branches(coordinates: Floats, case: Case) -> tuple[Ints, Ints, Floats]:
    """The positions of each live branch's two buses, and its length in km."""
    live = case.is_live(case.branches, "from_id", "to_id")
    start, end = (positions(case.buses["id"], case.branches[side][live]) for side in ("from_id", "to_id"))
    return (
        start,
        end,
        haversine_km(coordinates[start, 0], coordinates[start, 1], coordinates[end, 0], coordinates[end, 1]),
    )


def _check_lengths(coordinates: Floats, case: Case, where: str) -> None:
    ids, (start, end, km) = case.buses["id"], _live_branches(coordinates, case)
    if (far := np.flatnonzero(km > _LONGEST_BRANCH_KM)).size:
        pairs = dict.fromkeys(f"{ids[start[k]]:.0f} and {ids[end[k]]:.0f} ({km[k]:,.0f} km)" for k in far)
        raise InputError(
            f"{where}: buses {listing(pairs)} are too far apart for the branch between them. "
            "Look for coordinates of 0, a lost minus sign, or latitude and longitude swapped."
        )


def _unlikely_units(coordinates: Floats, case: Case, where: str) -> list[str]:
    latitude, longitude = np.abs(coordinates[case.buses["in_service"] > 0]).T
    if not latitude.size:
        return []
    if latitude.max() <= np.pi / 2 and longitude.max() <= 2 * np.pi:
        return [
            f"{where}: every bus lies in the sea near latitude 0, longitude 0. The coordinates look like "
            "radians or a diagram's own units, which makes lengths and costs wrong. Give degrees."
        ]
    # PyPSA fills a missing x or y with 0.
    return [
        f"{where}: every {axis} is 0, which makes lengths and costs wrong. Give each bus's {axis}."
        for axis, degrees in (("latitude", latitude), ("longitude", longitude))
        if not degrees.any()
    ]


def _remote_buses(coordinates: Floats, case: Case, where: str) -> list[str]:
    """Buses far from all their neighbours. Those of one substation are judged together, as one location."""
    start, end, km = _live_branches(coordinates, case)
    if not (apart := km > 0).any():
        return []
    site = np.unique(np.nan_to_num(coordinates), axis=0, return_inverse=True)[1].ravel()
    shortest = np.full(len(coordinates), np.nan)
    for side in (start, end):
        np.fmin.at(shortest, site[side[apart]], km[apart])
    # The median is over locations, since one wrong location can lengthen most branches of a small grid.
    usual = np.nanpercentile(shortest, 50, method="lower")
    remote = np.flatnonzero(shortest[site] > max(_REMOTE_KM, _REMOTE_TIMES * usual))
    if not remote.size:
        return []
    buses = listing(f"{case.buses['id'][bus]:.0f} ({shortest[site[bus]]:,.0f} km)" for bus in remote)
    return [
        f"{where}: bus {buses} is far from every bus that it is joined to, where {usual:,.1f} km is usual. "
        "Look for a typo in its latitude or longitude, such as a misplaced decimal point."
    ]
