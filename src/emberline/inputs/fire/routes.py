"""The real routes of branches, from a GIS file."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs.gis import Features, in_degrees, read_features
from emberline.inputs.lookup import BRANCH_COLUMNS, UNMATCHED, branch_range, by_end_buses
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.table import column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Floats, Grid, Ints
from emberline.study.grid import haversine_km

GAP_WARNING_KM = 2
GAP_ERROR_KM = 25
_END_FIELDS = (("from_bus", "to_bus"), ("f_bus", "t_bus"), ("fbus", "tbus"))


def read_routes(path: Path, grid: Grid, *, id_field: str | None, sources: Sources) -> dict[int, Floats]:
    """The (longitude, latitude) vertices of each route, from its first bus on, by branch position."""
    features = read_features(path, "LineString", "grid.routes", sources)
    if not features.geometries:
        raise InputError(f"{path}: there are no features in it. Export the routes again.")
    branches = _branches(features, id_field, grid, path)
    places = np.column_stack([grid.buses.longitude, grid.buses.latitude])
    routes, gaps = {}, {}
    for branch, pieces in zip(branches.tolist(), _pieces(features, path), strict=True):
        if grid.branches.in_service[branch]:
            ends = places[grid.branches.from_bus[branch]], places[grid.branches.to_bus[branch]]
            routes[branch], gaps[branch] = _joined(pieces, *ends)
    _check_gaps(gaps, path, sources)
    sources.assumptions["Routes"] = (
        f"{len(routes):,} of {grid.branches.in_service.sum():,} branches follow the routes in {path.name}. "
        "Any others run straight between their buses."
    )
    return routes


def _branches(features: Features, id_field: str | None, grid: Grid, path: Path) -> Ints:
    fields = {column_key(name): values for name, values in features.fields.items()}
    wanted = [column_key(id_field)] if id_field else BRANCH_COLUMNS
    ends = next((pair for pair in _END_FIELDS if set(pair) <= set(fields)), None)
    if name := next((name for name in wanted if name in fields), None):
        count = len(grid.branches)
        numbers = map(_number, fields[name])
        found = np.array([int(n) - 1 if 1 <= n <= count and n % 1 == 0 else UNMATCHED for n in numbers])
        labels = [f"{name} {quoted(str(value))}" for value in fields[name]]
        fault = f"unknown branch. {branch_range(count)}"
    elif ends and not id_field:
        pairs = list(zip(*(map(_number, fields[end]) for end in ends), strict=True))
        found = by_end_buses(pairs, grid)
        labels = [f"buses {start:.15g} and {end:.15g}" for start, end in pairs]
        fault = "the case does not have as many circuits there as there are features. Add a field `branch`."
    else:
        raise InputError(
            f"{path}: there is no field {id_field or 'branch'!r}; it has "
            f"{listing(map(quoted, features.fields)) or 'none'}. "
            "Set grid.route_id to the field with each route's row in the case's branch table."
        )
    problems, uses = Problems(), Counter(found.tolist())
    repeated = [branch != UNMATCHED and uses[branch] > 1 for branch in found.tolist()]
    for bad, message in ((found == UNMATCHED, fault), (repeated, "one branch has several. Merge them.")):
        if places := [f"{k + 1} ({labels[k]})" for k in np.flatnonzero(bad)]:
            problems.add(f"{path}, feature {listing(places)}: {message}")
    problems.raise_any()
    return found


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return np.nan


def _pieces(features: Features, path: Path) -> list[list[Floats]]:
    """The (longitude, latitude) vertices of each part of each feature."""
    import shapely

    shapes = in_degrees(features, path)
    kinds = shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING
    if (bad := ~np.isin(shapely.get_type_id(shapes), kinds) | shapely.is_empty(shapes)).any():
        raise InputError(
            f"{path}, feature {listing(np.flatnonzero(bad) + 1)}: not a line. Keep only the routes."
        )
    return [[shapely.get_coordinates(part) for part in shapely.get_parts(line) if part] for line in shapes]


def _joined(pieces: list[Floats], start: Floats, end: Floats) -> tuple[Floats, float]:
    """Chain the pieces from `start`, taking the nearest end each time. Also the widest gap, in km."""
    choices = [way for piece in pieces for way in (piece, piece[::-1])]
    heads, used = np.array([way[0] for way in choices]), np.zeros(len(choices), dtype=bool)
    route, gaps = [], []
    for _ in pieces:
        km = np.where(used, np.inf, _km(heads, start))
        nearest = int(km.argmin())
        used[[nearest, nearest ^ 1]] = True
        route.append(choices[nearest])
        gaps.append(km[nearest])
        start = route[-1][-1]
    return np.vstack(route), float(max(*gaps, _km(start, end)))


def _km(points: Floats, point: Floats) -> Floats:
    return haversine_km(points[..., 1], points[..., 0], point[1], point[0])


def _check_gaps(gaps: dict[int, float], path: Path, sources: Sources) -> None:
    def wider_than(limit: float) -> str:
        return listing(f"{branch + 1} ({km:,.1f} km)" for branch, km in gaps.items() if km > limit)

    fault = "has a gap, or ends far from its buses"
    if wrong := wider_than(GAP_ERROR_KM):
        raise InputError(
            f"{path}: the route of branch {wrong} {fault}. Check that branches are counted from 1, "
            "the file's CRS, and the buses' coordinates."
        )
    if wide := wider_than(GAP_WARNING_KM):
        sources.warnings.append(
            f"{path.name}: the route of branch {wide} {fault}. A gap between its pieces counts as "
            "straight line; the stretch from an end to its bus has neither risk nor cost."
        )
