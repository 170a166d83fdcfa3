"""A tree of segments as a Grid, on which a bus has power when every branch above it is on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from emberline.inputs.text import remark
from emberline.study import Branches, Buses, DcLinks, Floats, Generators, Grid, Load, Segments
from emberline.study.geometry import haversine_km

_SOURCE = "the source"
_LONGEST_MILES, _FARTHEST_KM = 500, 300
_KW_A_CUSTOMER = (0.05, 1000)


def radial_grid(
    segments: Segments, miles: Floats, kw: Floats | None, coordinates: Floats, routes: Mapping[int, Floats]
) -> Grid:
    """Each segment becomes a branch and the bus that it feeds. A last bus is the source.

    `coordinates` has a (longitude, latitude) for each segment. The supply is set by `with_ample_supply`.
    """
    count = len(segments)
    load = segments.customers if kw is None or segments.in_customer_hours else kw / 1000
    longitude, latitude = np.vstack([coordinates, coordinates.mean(axis=0)]).T.copy()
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
    no_buses = np.zeros(0, dtype=np.int64)
    supply = Generators(np.array([count]), np.zeros(1), np.zeros(1))
    return Grid(buses, branches, supply, DcLinks(no_buses, no_buses, np.zeros(0), np.zeros(0)))


def unlikely_units(grid: Grid, segments: Segments) -> list[str]:
    """Warnings for lengths, distances and loads whose size suggests the wrong unit or a typo."""
    buses, parent, names = grid.buses, segments.parent, np.array(segments.name)
    latitude, longitude = buses.latitude[:-1], buses.longitude[:-1]
    far = (parent >= 0) & (
        haversine_km(latitude, longitude, latitude[parent], longitude[parent]) > _FARTHEST_KM
    )
    warnings = [
        *remark(
            "Segment",
            names[grid.branches.miles > _LONGEST_MILES],
            f"it is over {_LONGEST_MILES} miles long. Check for feet or metres",
        ),
        *remark(
            "Segment",
            names[far],
            f"it is over {_FARTHEST_KM} km from its parent. Look for a typo in a latitude or longitude",
        ),
    ]
    least, most = _KW_A_CUSTOMER
    if not segments.in_customer_hours and (customers := segments.customers.sum()):
        kw = 1000 * buses.load.sum() / customers
        if not least <= kw <= most:
            warnings.append(f"The load is {kw:,.6g} kW a customer. Check that it is in kW, not MW or W.")
    return warnings


def with_ample_supply(grid: Grid, load: Load) -> Grid:
    """The grid with a source of twice the peak load, so that supply never limits what is served."""
    peaks = np.abs(load.mw.series).max(axis=0)[load.mw.column] * np.abs(load.mw.scale)
    return replace(grid, generators=replace(grid.generators, maximum=np.array([2 * peaks.sum()])))
