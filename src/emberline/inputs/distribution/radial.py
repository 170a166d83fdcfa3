"""A tree of segments as a Grid, on which a bus has power when every branch above it is on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emberline.study import Branches, Buses, DcLinks, Floats, Generators, Grid, Load, Segments

_SOURCE = "the source"


def radial_grid(
    segments: Segments, miles: Floats, kw: Floats | None, places: Floats, routes: Mapping[int, Floats]
) -> Grid:
    """`places` has a (longitude, latitude) for each segment. The supply is set by `with_ample_supply`."""
    count = len(segments)
    load = segments.customers if kw is None or segments.in_customer_hours else kw / 1000
    longitude, latitude = np.vstack([places, places.mean(axis=0)]).T.copy()
    buses = Buses(
        id=np.arange(1, count + 2),
        name=(*segments.name, _SOURCE),
        area=np.ones(count + 1, dtype=np.int64),
        load=np.append(load, 0.0),
        latitude=latitude,
        longitude=longitude,
    )
    branches = Branches(
        from_bus=np.where(segments.parent < 0, count, segments.parent),
        to_bus=np.arange(count),
        in_service=np.ones(count, dtype=bool),
        # Any value gives the same flows in a tree. This one keeps the angles near 1.
        susceptance=np.full(count, max(load.sum(), 1.0)),
        shift=np.zeros(count),
        rating=np.full(count, np.inf),
        angle_min=np.full(count, -np.inf),
        angle_max=np.full(count, np.inf),
        miles=miles,
        cost=np.zeros(count),
        routes=routes,
        name=segments.name,
    )
    nowhere = np.zeros(0, dtype=np.int64)
    supply = Generators(np.array([count]), np.zeros(1), np.zeros(1))
    return Grid(buses, branches, supply, DcLinks(nowhere, nowhere, np.zeros(0), np.zeros(0)))


def with_ample_supply(grid: Grid, load: Load) -> Grid:
    peaks = np.abs(load.mw.series).max(axis=0)[load.mw.column] * np.abs(load.mw.scale)
    return replace(grid, generators=replace(grid.generators, maximum=np.array([2 * peaks.sum()])))
