"""The daily rasters of the USGS Wildland Fire Potential Index."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from datetime import date, datetime
from pathlib import Path

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.cache import cache_dir
from emberline.inputs.download.fetching import Download, DownloadError, Fetcher, Resource, Transfer
from emberline.inputs.horizon import days_between, spans
from emberline.storage import StrPath

BASE = (
    "https://edcintl.cr.usgs.gov/downloads/sciweb1/shared/firedanger/download-tool/"
    "source_rasters/wfpi-forecast-1/"
)


def download_wfpi(
    start: date,
    end: date,
    *,
    out: StrPath | None = None,
    mirror: str | None = None,
    on_transfer: Callable[[Transfer], None] | None = None,
) -> Download:
    """Fetch the day-1 forecast's zip for each day from `start` to `end`, into `out` or else the cache.

    Files that are there already are kept. Days that USGS lacks are listed in the result, and are an
    error only if it lacks them all. With a `mirror`, https://HOST/PATH is read from MIRROR/HOST/PATH.
    """
    start, end = as_day(start), as_day(end)
    if end < start:
        raise InputError(f"The end, {end}, is before the start, {start}. Correct one of them.")
    limits.DAYS.check((end - start).days + 1, f"{start} to {end}")
    days = days_between(start, end)
    folder = cache_dir() / "downloads" / "wfpi" if out is None else Path(out)
    files, missing = fetch_days(days, folder, Fetcher(len(days), mirror, on_transfer))
    if not files:
        raise DownloadError(f"{no_raster_for(missing)} Check the dates, and the mirror if you gave one.")
    warnings = (
        (f"{no_raster_for(missing)} A study cannot have those days in its horizon.",) if missing else ()
    )
    return Download(folder, files, missing, warnings)


def as_day(day: object) -> date:
    if not isinstance(day, date):
        raise InputError(f"{day!r} is not a date. Give one such as datetime.date(2021, 6, 11).")
    return day.date() if isinstance(day, datetime) else day


def fetch_days(
    days: Iterable[date], folder: Path, fetcher: Fetcher
) -> tuple[tuple[Path, ...], tuple[date, ...]]:
    """The files of the days that USGS has, and the days that it lacks."""
    found = {day: fetcher.fetch(_resource(day), folder) for day in days}
    return tuple(filter(None, found.values())), tuple(day for day in found if not found[day])


def no_raster_for(days: Iterable[date]) -> str:
    return f"The USGS server has no WFPI raster for {spans(days)}."


def _resource(day: date) -> Resource:
    name = f"wfpi-forecast-1_data_{day:%Y%m%d}_{day:%Y%m%d}.zip"
    urls = BASE + name, f"{BASE}emodis-{name}"  # older files carry the prefix
    return Resource(
        urls, by_hand=f"the zip of the day-1 WFPI forecast for {day} from USGS's Fire Danger Forecast"
    )
