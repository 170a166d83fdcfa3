"""The values of one raster along the lines, read a window at a time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.fire.rasters.catalogue import DRIVERS, RasterFile
from emberline.inputs.fire.rasters.tracing import Layout, Trace
from emberline.inputs.gis.staging import staged
from emberline.study.arrays import Floats, Frozen, Mask

WFPI_MAX = 247
MAX_PIXEL = 1e12
WINDOW_PIXELS = 4_000_000
_WFPI_NAME = re.compile(r"wfpi|fire.potential.index", re.IGNORECASE)
_USGS_PROJECTION = {"proj": "laea", "lat_0": 45, "lon_0": -100, "ellps": "sphere"}
_LATER_FORECAST = re.compile(r"forecast[-_ ]([2-7])(?!\d)", re.IGNORECASE)
_DESCRIPTION_TAGS = ("TIFFTAG_IMAGEDESCRIPTION", "DESCRIPTION", "NOTE", "COMMENT")


@dataclass(frozen=True, eq=False)
class Sample(Frozen):
    """`values` and `no_data` have an entry for each of the trace's. A value that is no risk is NaN."""

    trace: Trace
    values: Floats
    no_data: Mask
    facts: list[str]
    warnings: list[str]


def sample(file: RasterFile, traced: Callable[[Layout], Trace], max_value: float | None) -> Sample:
    with _opened(file) as raster:
        layout = _layout(raster, file)
        try:
            trace = traced(layout)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error
        values = _read(raster, trace) * raster.scales[0] + raster.offsets[0]
        facts, notices = _descriptions(raster), _forecast_warnings(file)
        if max_value is None:
            max_value, doubts = _code_limit(file, raster, values)
            notices += doubts
    no_data = ~np.isfinite(values)
    values[no_data] = np.nan
    if max_value is not None:
        values[values > max_value] = np.nan
        facts.append(f"Values above {max_value:g} are taken as land-cover codes, with no risk.")
    if (absurd := values[(values < 0) | (values > MAX_PIXEL)]).size:
        raise InputError(
            f"{file}: the lines cross the value {absurd[0]:g}. If that marks missing data, set it as the "
            f"raster's no-data value; otherwise rescale the index to lie between 0 and {MAX_PIXEL:g}."
        )
    return Sample(trace, values, no_data, facts, notices)


@contextmanager
def _opened(file: RasterFile) -> Iterator[Any]:
    import rasterio
    from pyproj.exceptions import ProjError
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

    with staged(file.parts(), file.suffix) as path, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        try:
            with (
                rasterio.Env(GDAL_CACHEMAX=2**26),
                rasterio.open(path, driver=DRIVERS[file.suffix]) as raster,
            ):
                yield raster
        except (RasterioError, CPLE_BaseError, CRSError, ProjError, UnicodeError) as error:
            reason = str(error.__cause__ or error).replace(str(path), file.names[-1])
            raise InputError(
                f"{file}: this raster cannot be read ({reason}). Download it again, or save it as a GeoTIFF."
            ) from error


def _layout(raster: Any, file: RasterFile) -> Layout:
    limits.RASTER_PIXELS.check(raster.width * raster.height, file)
    if raster.count != 1 or "complex" in raster.dtypes[0]:
        raise InputError(
            f"{file}: a raster needs one band of plain numbers, and this has {raster.count}. "
            "Use the data file, not a picture of it, with one file for each day."
        )
    if raster.tags(ns="OVERVIEWS"):
        raise InputError(f"{file}: this raster refers to another file. Save it again without overviews.")
    crs, transform = raster.crs, raster.transform
    placed = np.isfinite(transform[:6]).all() and not (transform.is_identity or transform.is_degenerate)
    if not (placed and crs and (crs.is_geographic or crs.is_projected)):
        raise InputError(
            f"{file}: this raster has no coordinate reference system (CRS) or no position in it. "
            "Save it as a GeoTIFF with both, or put its .prj file beside it."
        )
    return Layout(crs.to_wkt(), tuple(transform[:6]), raster.height, raster.width)


def _read(raster: Any, trace: Trace) -> Floats:
    """The trace's pixels, from the least window around them in each band of rows."""
    values = np.empty(len(trace.row))
    rows_at_once, first = max(1, WINDOW_PIXELS // raster.width), 0
    while first < len(values):
        band = slice(first, int(np.searchsorted(trace.row, trace.row[first] + rows_at_once)))
        row, column = trace.row[band], trace.column[band]
        top, left = int(row[0]), int(column.min())
        window = raster.read(1, window=((top, int(row[-1]) + 1), (left, int(column.max()) + 1)), masked=True)
        values[band] = window[row - top, column - left].astype(float).filled(np.nan)
        first = band.stop
    return values


def _descriptions(raster: Any) -> list[str]:
    tags = {key.upper(): text for key, text in raster.tags().items()}
    texts = (
        "".join(filter(str.isprintable, " ".join(tags.get(key, "").split()))) for key in _DESCRIPTION_TAGS
    )
    return [f'The rasters say of themselves: "{text[:300].rstrip(" .")}".' for text in texts if text]


def _code_limit(file: RasterFile, raster: Any, values: Floats) -> tuple[float | None, list[str]]:
    """The highest value that is an index and not a code, where the study does not say; and any doubts."""
    if any(map(_WFPI_NAME.search, file.names)):
        return WFPI_MAX, []
    if raster.dtypes[0] != "uint8" or not (values > WFPI_MAX).any():
        return None, []
    renamed = _USGS_PROJECTION.items() <= raster.crs.to_dict().items()
    treatment = "as no risk, since the rasters have USGS's own projection" if renamed else "as risk"
    doubt = (
        f"The lines cross values above {WFPI_MAX}, which in USGS WFPI are land-cover codes. They were "
        f"counted {treatment}. Set risk.max_value = {WFPI_MAX} if the rasters are WFPI, and 255 if not."
    )
    return WFPI_MAX if renamed else None, [doubt]


def _forecast_warnings(file: RasterFile) -> list[str]:
    if later := _LATER_FORECAST.search(file.names[-1]):
        return [
            f"Some rasters are day-{later[1]} forecasts, and each was used for the date in its name. "
            "For the fire danger of that day itself, use the forecast-1 files."
        ]
    return []
