"""The exact length of every branch in every pixel that it crosses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from emberline.errors import InputError
from emberline.study import Grid
from emberline.study.arrays import Floats, Frozen, Ints, Mask
from emberline.study.grid import haversine_km

if TYPE_CHECKING:
    from pyproj import Transformer

MAX_CROSSINGS = 20_000_000
SLIVER_METRES = 1e-6  # what rounding leaves in a pixel whose corner a line only touches


class Lines(NamedTuple):
    """The straight pieces of the branches in service. `start` and `end` are (longitude, latitude)."""

    branch: Ints
    start: Floats
    end: Floats
    branches: int


@dataclass(frozen=True)
class Layout:
    """Where a raster's pixels lie. `transform` maps (column, row) into the CRS, which is given as WKT."""

    crs: str
    transform: tuple[float, ...]
    height: int
    width: int


@dataclass(frozen=True, eq=False)
class Trace(Frozen):
    """One entry per (branch, pixel), sorted by row. `outside` flags each branch that leaves the raster."""

    branch: Ints
    row: Ints
    column: Ints
    metres: Floats
    outside: Mask


def lines_of(grid: Grid) -> Lines:
    """Each branch along its route if it has one, and otherwise straight between its buses."""
    branches = grid.branches
    places = np.column_stack([grid.buses.longitude, grid.buses.latitude])
    routes = {
        branch: route for branch, route in sorted(branches.routes.items()) if branches.in_service[branch]
    }
    straight = np.setdiff1d(np.flatnonzero(branches.in_service), list(routes))
    branch = np.concatenate([straight, *(np.full(len(route) - 1, k) for k, route in routes.items())])
    start = np.vstack([places[branches.from_bus[straight]], *(route[:-1] for route in routes.values())])
    end = np.vstack([places[branches.to_bus[straight]], *(route[1:] for route in routes.values())])
    moves = (start != end).any(axis=1)
    return Lines(branch[moves], start[moves], end[moves], len(branches))


def trace_lines(lines: Lines, layout: Layout) -> Trace:
    start, end, metres = _project(lines, layout)
    enter, leave = _part_inside(start, end, layout)
    outside = np.zeros(lines.branches, dtype=bool)
    outside[lines.branch[(1 - (leave - enter)) * metres > SLIVER_METRES]] = True

    kept = np.flatnonzero(leave > enter)
    origin, step = start[kept], end[kept] - start[kept]
    origin, step = origin + step * enter[kept, None], step * (leave - enter)[kept, None]
    segment, before, after = _cut_at_pixel_edges(origin, step)
    middle = origin[segment] + step[segment] * ((before + after) / 2)[:, None]
    column, row = np.floor(middle).astype(np.int64).clip(0, [layout.width - 1, layout.height - 1]).T
    length = (after - before) * ((leave - enter) * metres)[kept][segment]

    # A route may cross one pixel in several segments.
    real = length > SLIVER_METRES
    key = (row * layout.width + column) * lines.branches + lines.branch[kept][segment]
    keys, entry = np.unique(key[real], return_inverse=True)
    pixel, branch = np.divmod(keys, lines.branches)
    total = np.bincount(entry, length[real]).astype(np.float64)
    return Trace(branch, pixel // layout.width, pixel % layout.width, total, outside)


@lru_cache(8)
def _transformer(wkt: str) -> Transformer:
    """Making one searches PROJ's database, which takes longer than tracing a small grid."""
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4326", wkt, always_xy=True)


def _project(lines: Lines, layout: Layout) -> tuple[Floats, Floats, Floats]:
    """The segments' ends as (column, row), and their great-circle lengths in metres."""
    from pyproj import CRS

    crs, project = CRS.from_wkt(layout.crs), _transformer(layout.crs).transform
    affine = np.reshape(layout.transform, (2, 3))
    ends = np.stack([np.column_stack(project(*points.T)) for points in (lines.start, lines.end)])
    ends[~np.isfinite(ends)] = np.nan
    (lon_a, lat_a), (lon_b, lat_b) = lines.start.T, lines.end.T
    metres = 1000 * haversine_km(lat_a, lon_a, lat_b, lon_b)
    if crs.is_geographic:
        centre = affine[0] @ [layout.width / 2, layout.height / 2, 1]
        ends[..., 0] += 360 * np.round((centre - ends[0, :, 0]) / 360)  # for grids that run from 0 to 360
    start, end = (ends - affine[:, 2]) @ np.linalg.inv(affine[:, :2]).T
    return start, end, metres


def _part_inside(start: Floats, end: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The fractions of each segment at which it enters and leaves the raster: equal if it misses it."""
    size, step = np.array([layout.width, layout.height]), end - start
    with np.errstate(divide="ignore", invalid="ignore"):
        edges = np.stack([-start / step, (size - start) / step])
    enter = np.where(step == 0, 0, edges.min(axis=0)).max(axis=1).clip(0, 1)
    leave = np.where(step == 0, 1, edges.max(axis=0)).min(axis=1).clip(0, 1)
    runs_alongside = ((step == 0) & ((start < 0) | (start > size))).any(axis=1)
    meets = (leave > enter) & ~runs_alongside
    return np.where(meets, enter, 0), np.where(meets, leave, 0)


def _cut_at_pixel_edges(origin: Floats, step: Floats) -> tuple[Ints, Floats, Floats]:
    """The pieces that lie in one pixel each: their segments, and the fractions where they start and end."""
    first = np.floor(np.minimum(origin, origin + step)) + 1
    counts = (np.ceil(np.maximum(origin, origin + step)) - first).clip(min=0).astype(np.int64)
    if counts.sum() > MAX_CROSSINGS:
        raise InputError(
            f"the lines cross {counts.sum():,} pixels; the limit is {MAX_CROSSINGS:,}. "
            "Resample the rasters to larger pixels."
        )
    every = np.arange(len(origin))
    owners, fractions = [every, every], [np.zeros(len(origin)), np.ones(len(origin))]
    for axis, count in enumerate(counts.T):
        owner = np.repeat(every, count)
        edge = first[owner, axis] + np.arange(len(owner)) - (count.cumsum() - count)[owner]
        owners.append(owner)
        fractions.append((edge - origin[owner, axis]) / step[owner, axis])
    segment, fraction = np.concatenate(owners), np.concatenate(fractions)
    order = np.lexsort((fraction, segment))
    segment, fraction = segment[order], fraction[order]
    same = segment[1:] == segment[:-1]
    return segment[1:][same], fraction[:-1][same], fraction[1:][same]
