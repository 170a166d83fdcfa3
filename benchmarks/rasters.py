"""Peak memory and time of tracing a season of full-size rasters.

The rasters are generated in the size and projection of USGS WFPI, and the lines are spread over all
of it, so that no window is small. A process of its own does the tracing, with an empty cache.
"""

from __future__ import annotations

import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

from benchmarks.measuring import Bench, Row
from emberline.inputs.fire.reader import read_season
from emberline.inputs.fire.section import RiskSection
from emberline.inputs.horizon import days_from
from emberline.inputs.sources import Sources
from emberline.study.grid import Branches, Buses, DcLinks, Generators, Grid

HEIGHT, WIDTH = 2890, 4588
CRS = "+proj=laea +lat_0=45 +lon_0=-100 +R=6370997 +units=m"
WEST, NORTH = -2_051_000, 753_000
LINES = 12_706  # as many as ACTIVSg10k has branches
DAYS = 153


def write_season(folder: Path, days: int) -> None:
    noise = np.random.default_rng(0).integers(0, 8, (HEIGHT, WIDTH), dtype=np.uint8)
    relief = np.add.outer(np.sin(np.arange(HEIGHT) / 150), np.cos(np.arange(WIDTH) / 210))
    landscape = (70 + 30 * relief).astype(np.uint8) + noise
    profile = {"height": HEIGHT, "width": WIDTH, "count": 1, "dtype": "uint8", "crs": CRS, "nodata": 255}
    profile |= {"transform": Affine(1000, 0, WEST, 0, -1000, NORTH), "compress": "lzw"}
    for k, day in enumerate(days_from(date(2021, 6, 1), days)):
        with rasterio.open(folder / f"wfpi_{day:%Y%m%d}.tif", "w", **profile) as raster:
            raster.write(np.roll(landscape, 29 * k, axis=1), 1)


def scattered_grid() -> Grid:
    """Separate lines of up to 70 km."""
    random = np.random.default_rng(1)
    starts = random.uniform(60, [WIDTH - 60, HEIGHT - 60], (LINES, 2))
    column, row = np.vstack([starts, starts + random.uniform(-50, 50, (LINES, 2))]).T
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
    longitude, latitude = to_degrees(WEST + 1000 * column, NORTH - 1000 * row)
    ids, ones = np.arange(2 * LINES), np.ones(LINES)
    buses = Buses(ids, tuple(map(str, ids)), ids * 0, latitude * 0, latitude, longitude)
    branches = Branches(ids[:LINES], ids[LINES:], ones > 0, *[ones] * 7)
    return Grid(buses, branches, Generators(*np.zeros((3, 0))), DcLinks(*np.zeros((4, 0))))


def measure(folder: Path) -> Row:
    os.environ["EMBERLINE_CACHE"] = str(folder / "cache")
    grid, row = scattered_grid(), {}
    for label in ("CPU time, empty cache", "CPU time, cached"):
        started = time.process_time()
        read_season(RiskSection(rasters="*.tif"), grid, Sources(folder / "study.toml"))
        row[label] = f"{time.process_time() - started:.1f} s"
    unit = 1 if sys.platform == "darwin" else 1024
    return row | {"memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.1f} GB"}


def rasters(bench: Bench) -> Iterator[Row]:
    """Tracing lines over a season of generated rasters."""

    def measured() -> Row:
        # A child inherits its parent's peak, so the rasters are written in another process too.
        workers = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
        with tempfile.TemporaryDirectory() as scratch, workers:
            workers.submit(write_season, Path(scratch), DAYS).result()
            return workers.submit(measure, Path(scratch)).result()

    yield bench.row(f"{LINES:,} lines on {DAYS} rasters of {HEIGHT:,} x {WIDTH:,}", measured)
