"""Small grids and rasters whose risk can be worked out on paper."""

import zipfile
from datetime import date

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

from emberline.inputs.fire.reader import read_risk
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.horizon import HorizonSection
from emberline.inputs.sources import Sources
from emberline.study.grid import Branches, Buses, DcLinks, Generators, Grid

# Near the centre of this map, its metres are those on the ground.
TRUE_SCALE = "+proj=laea +lat_0=45 +lon_0=-100 +R=6371000 +units=m"
KILOMETRE_PIXELS = Affine(1000, 0, 0, 0, -1000, 0)
DAY = date(2020, 6, 15)


def degrees(points, crs=TRUE_SCALE, transform=KILOMETRE_PIXELS):
    """(column, row) positions on a raster as (longitude, latitude)."""
    columns, rows = np.array(points, dtype=float).T
    a, b, c, d, e, f = transform[:6]
    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    return np.column_stack(to_degrees(a * columns + b * rows + c, d * columns + e * rows + f))


def grid_of(places, ends, *, routes=None, out_of_service=()):
    """Buses 101, 102... at (longitude, latitude) `places`, and a branch for each pair of positions."""
    longitude, latitude = np.array(places, dtype=float).T
    ids, ones = 101 + np.arange(len(places)), np.ones(len(ends))
    buses = Buses(ids, tuple(f"Bus {k}" for k in ids), ids * 0, latitude * 0, latitude, longitude)
    in_service = ~np.isin(np.arange(len(ends)), out_of_service)
    branches = Branches(*np.array(ends).T, in_service, *[ones] * 7, routes or {})
    return Grid(buses, branches, Generators(*np.zeros((3, 0))), DcLinks(*np.zeros((4, 0))))


def lines(*segments, **raster):
    """A grid with a branch for each pair of (column, row) positions."""
    places = degrees([point for segment in segments for point in segment], **raster)
    return grid_of(places, [(2 * k, 2 * k + 1) for k in range(len(segments))])


def write_raster(path, pixels, *, dtype="uint8", tags=None, **profile):
    bands = np.array(pixels, dtype=dtype, ndmin=3)
    profile = {"driver": "GTiff", "crs": TRUE_SCALE, "transform": KILOMETRE_PIXELS} | profile
    count, height, width = bands.shape
    with rasterio.open(path, "w", count=count, height=height, width=width, dtype=dtype, **profile) as raster:
        raster.write(bands)
        raster.update_tags(**tags or {})
    return path


def zip_up(path, *files):
    """Move files into a zip."""
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, file.name)
            file.unlink()
    return path


def read(folder, grid, horizon=None, **keys):
    """The risk that these keys of `[risk]` give, and the record of what was noticed."""
    sources = Sources(folder / "study.toml")
    days = HorizonSection(**horizon or {"dates": [DAY]})
    return read_risk(RiskSection(**keys), days, grid, sources), sources
