"""Public source data: the USGS's daily fire rasters, and a ready study of the paper's Texas grid.

The rasters are those of the Wildland Fire Potential Index (WFPI). For the study, this module knows where
each file is published and how it becomes a table.
"""

import csv
import io
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import count
from pathlib import Path
from typing import Literal

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.cache import cache_dir
from emberline.inputs.fetching import DownloadError, Fetcher, Resource, Transfer
from emberline.inputs.horizon import Period, days_between, days_from, spans
from emberline.inputs.series import find_periods
from emberline.inputs.table import read_table
from emberline.storage import StrPath, holds, write_bytes, writing

_WFPI_URL = (
    "https://edcintl.cr.usgs.gov/downloads/sciweb1/shared/firedanger/download-tool/"
    "source_rasters/wfpi-forecast-1/"
)
TEXAS_FIPS = "48"

PAPER_START = date(2021, 6, 11)
PAPER_SEASONS = tuple(Period(start=date(year, 6, 1), end=date(year, 10, 31)) for year in (2019, 2020, 2021))

_STUDY = """\
name = "Texas7k, {span}"
note = "Texas7k is a synthetic grid: its lines and buses are not the real ones of Texas."

[grid]
case = "{case}"
coordinates = "{coordinates}"

[horizon]
start = {start}
days = {days}

[load]
{load}

[risk]
rasters = "wfpi/*.zip"
calibration = [
{calibration}
]
cap = 6e8
high = 1e6
low = 1

[people]
tracts = [
    "{centres}",
    "{planning}",
    "{svi}",
    "{cejst}",
]
states = ["{state}"]
max_distance_km = 50
groups = ["hispanic", "white", "black", "indigenous", "asian"]

[undergrounding]
cost_per_mile = 7
"""
_ZONES = ("FWEST", "NORTH", "WEST", "SOUTH", "NCENT", "SCENT", "COAST", "EAST")  # the case's areas, from 1
_STANDARD_LOAD = "so the load is the IEEE RTS-96 profile."


@dataclass(frozen=True)
class Download:
    """What is now in `folder`. `missing` lists the days for which USGS has no raster."""

    folder: Path
    files: tuple[Path, ...]
    missing: tuple[date, ...] = ()
    warnings: tuple[str, ...] = ()
    study: Path | None = None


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
    start, end = _as_day(start), _as_day(end)
    if end < start:
        raise InputError(f"The end, {end}, is before the start, {start}. Correct one of them.")
    limits.DAYS.check((end - start).days + 1, f"{start} to {end}")
    days = days_between(start, end)
    folder = cache_dir() / "downloads" / "wfpi" if out is None else Path(out)
    files, missing = _fetch_rasters(days, folder, Fetcher(len(days), mirror, on_transfer))
    if not files:
        raise DownloadError(f"{_no_raster_for(missing)} Check the dates, and the mirror if you gave one.")
    warning = f"{_no_raster_for(missing)} A study cannot have those days in its horizon."
    return Download(folder, files, missing, (warning,) if missing else ())


def _as_day(day: object) -> date:
    if not isinstance(day, date):
        raise InputError(f"{day!r} is not a date. Give one such as datetime.date(2021, 6, 11).")
    return day.date() if isinstance(day, datetime) else day


def _fetch_rasters(
    days: Iterable[date], folder: Path, fetcher: Fetcher
) -> tuple[tuple[Path, ...], tuple[date, ...]]:
    """The files of the days that USGS has, and the days that it lacks."""
    found = {}
    for day in days:
        name = f"wfpi-forecast-1_data_{day:%Y%m%d}_{day:%Y%m%d}.zip"
        urls = _WFPI_URL + name, f"{_WFPI_URL}emodis-{name}"  # older files carry the prefix
        by_hand = f"the zip of the day-1 WFPI forecast for {day} from USGS's Fire Danger Forecast"
        found[day] = fetcher.fetch(Resource(name, urls, by_hand=by_hand), folder)
    return tuple(filter(None, found.values())), tuple(day for day in found if not found[day])


def _no_raster_for(days: Iterable[date]) -> str:
    return f"The USGS server has no WFPI raster for {spans(days)}."


def _on_github(
    repository: str, commit: str, path: str, sha256: str, by_hand: str, original: Resource
) -> Resource:
    url = f"https://raw.githubusercontent.com/{repository}/{commit}/{path}"
    return Resource(path.rpartition("/")[2], (url,), sha256, original=original, by_hand=by_hand)


_GRIDS = "rpiansky3/PowerGridPlanning.jl", "e7197c8eea20d18b54560e722e4c4e86b2184943"
_TAMU = "Texas A&M University's Electric Grid Test Case Repository"

FILES = {
    "case": _on_github(
        *_GRIDS,
        "test_data/networks/Texas7k_20210804.m",
        "56dbe2b9f79fe2a02d4830cb6049e55b2481d61e562cd86b7eb14d0f4bd2ae05",
        f"the Texas7k case in MATPOWER form from {_TAMU}",
        Resource("Texas7k.m"),
    ),
    "coordinates": _on_github(
        *_GRIDS,
        "test_data/bus_lat_lons/Texas7k_lat_long.csv",
        "7b5100067400574ab356c10ec50d34f28de53bddc6f7d0b62f376c4ea32b0a12",
        f"a table of bus, latitude and longitude for the Texas7k case from {_TAMU}",
        Resource("Texas7k_coordinates.csv"),
    ),
    "centres": _on_github(
        "mkiang/opioid_treatment_distance",
        "c43603b564f8a4cae3cd412d89c0abedbaa6e829",
        "data_raw/uscb_2010_centers_of_population_tract.csv",
        "ad5d2b4690ad1862b82c9adedc8a9e610d9dbda3d48313a1c0927c03566c2d87",
        "the Census Bureau's 2010 centres of population by tract, for Texas or the nation",
        Resource(
            "CenPop2010_Mean_TR48.txt",
            ("https://www2.census.gov/geo/docs/reference/cenpop2010/tract/CenPop2010_Mean_TR48.txt",),
            header=b"TRACTCE",
        ),
    ),
    "svi": _on_github(
        "sjfox/austin-disparities",
        "1526cb2a06dc6745283b7ab9c4d377c3dcba768d",
        "raw-data/spatial-files/CDC_SVI_Texas_2018.csv",
        "66f6ce10844783f6e53e81c79a1fc7884411f2f03bf7246b32a35c4c3f85191a",
        "the CDC/ATSDR's SVI 2018 for the tracts of Texas, as CSV",
        Resource(
            "SVI_2018_Texas.csv",
            ("https://svi.cdc.gov/Documents/Data/2018/csv/states/Texas.csv",),
            header=b"RPL_THEME1",
        ),
    ),
    "cejst": _on_github(
        "nfredmond/openplan",
        "10eb525f4d8770e47a62d5b1179dd18d17f62106",
        "openplan/src/lib/data-sources/equity-designation/data/cejst-v1.0-communities.json",
        "307e7b3976720377098235f52174b401a2e3de51e16a200fec9f28d12f1dbd46",
        "CEJST's communities list as CSV from an archive, such as the Public Environmental Data Partners'",
        Resource("1.0-communities.csv"),
    ),
    "planning": Resource(
        "pdb2019trv6_us.zip",
        ("https://www2.census.gov/adrm/PDB/2019/pdb2019trv6_us.zip",),
        by_hand="the zip of the Census Bureau's 2019 Planning Database by tract",
    ),
}

_LOAD_INDEX = "https://www.ercot.com/gridinfo/load/load_hist"
# Each year's address holds its date of upload. ERCOT's index gives any that is not here, or has moved.
_UPLOAD_DATES = {
    2019: "2020/01/09",
    2020: "2021/01/12",
    2021: "2021/11/12",
    2022: "2022/02/08",
    2023: "2023/02/09",
    2024: "2024/02/06",
    2025: "2025/02/11",
}


def download_texas(
    out: StrPath,
    *,
    start: date = PAPER_START,
    days: int = 5,
    calibration: Literal["paper", "horizon"] = "paper",
    mirror: str | None = None,
    on_transfer: Callable[[Transfer], None] | None = None,
) -> Download:
    """Fetch the grid, load, fire and census files of a Texas7k study into `out`, and write its study file.

    `calibration` chooses the days that set the high-risk level: June to October of 2019, 2020 and
    2021, as in the paper, or only the horizon. Files that are there already are kept, a study file
    too. With a `mirror`, https://HOST/PATH is read from MIRROR/HOST/PATH.
    """
    folder, start = Path(out), _as_day(start)
    limits.DAYS.check(days, "days")
    if not 0 < days <= (date.max - start).days:
        raise InputError(f"There is no study of {days} days from {start}. Give a count such as 5.")
    if calibration not in {"paper", "horizon"}:
        raise InputError(f"There is no calibration {calibration!r}. Choose 'paper' or 'horizon'.")
    horizon = days_from(start, days)
    periods = PAPER_SEASONS if calibration == "paper" else (Period(start=start, end=horizon[-1]),)
    other_days = [day for period in periods for day in period.days() if day not in horizon]
    one_year = horizon[0].year == horizon[-1].year
    fetcher = Fetcher(len(horizon) + len(FILES) + one_year + len(other_days), mirror, on_transfer)

    # The files that the study needs come first, and the many days of the calibration last.
    needed, missing = _fetch_rasters(horizon, folder / "wfpi", fetcher)
    if missing:
        raise DownloadError(f"{_no_raster_for(missing)} Choose other days for the study.")
    fetched = {key: fetcher.require(resource, folder / "data") for key, resource in FILES.items()}
    originals = {key: path for key, path in fetched.items() if path.name != FILES[key].name}
    warnings = [f"{path} is used as it is, with no checksum to test it." for path in originals.values()]
    tables = {key: originals.get(key) or _as_table(key, path) for key, path in fetched.items()}
    if not one_year:
        warnings.append(f"No one ERCOT file covers these days, {_STANDARD_LOAD}")
    elif load := _fetch_load(horizon, folder / "data", fetcher, warnings):
        fetched["load"], tables["load"] = load, _as_table("load", load)
    others, missing = _fetch_rasters(other_days, folder / "wfpi", fetcher)
    if missing:
        warnings.append(f"{_no_raster_for(missing)} The calibration does without those days.")

    names = {key: path.relative_to(folder).as_posix() for key, path in tables.items()}
    study = _write_study(folder, _study_text(names, horizon, periods).encode())
    if study.name != "study.toml":
        warnings.append(f"{folder / 'study.toml'} is another study and was kept. This one is {study}.")
    return Download(folder, (*fetched.values(), *needed, *others), missing, tuple(warnings), study)


def _fetch_load(horizon: Sequence[date], folder: Path, fetcher: Fetcher, warnings: list[str]) -> Path | None:
    """ERCOT's file for the year. If its address is not known, any failure gives only a warning."""
    resource = ercot_load(horizon[0].year)
    if resource.urls:
        return fetcher.require(resource, folder)
    try:
        if path := fetcher.fetch(resource, folder):
            table = read_table(_as_table("load", path), expect=_ZONES)
            table.require(*_ZONES)
            find_periods(table, horizon, "America/Chicago")
            return path
        reason = f"Its index has no {resource.name}. Try again later. {resource.remedy(folder)}"
    except InputError as error:
        reason = str(error)
    warnings.append(f"ERCOT's load for these days could not be had, {_STANDARD_LOAD} {reason}")
    return None


def ercot_load(year: int) -> Resource:
    name, uploaded = f"Native_Load_{year}.zip", _UPLOAD_DATES.get(year)
    urls = (f"https://www.ercot.com/files/docs/{uploaded}/{name}",) if uploaded else ()
    by_hand = f"the zip of hourly load for {year} from {_LOAD_INDEX}"
    return Resource(name, urls, index=_LOAD_INDEX, by_hand=by_hand)


def _texas_planning_rows(path: Path) -> bytes:
    """The header and the Texas rows of the national table, which has hundreds of columns."""
    kept = io.StringIO()
    # Latin-1 carries any bytes through unchanged.
    rows = csv.reader(io.TextIOWrapper(io.BytesIO(_largest_member(path, ".csv")), "latin-1", newline=""))
    try:
        header = next(rows)
        column = [name.upper().endswith("GIDTR") for name in header].index(True)
        texas = [row for row in rows if row and row[column].zfill(11).startswith(TEXAS_FIPS)]
    except (StopIteration, ValueError, IndexError, csv.Error) as error:
        raise _unexpected(path, "a table with the column GIDTR") from error
    csv.writer(kept, lineterminator="\n").writerows([header, *texas])
    return kept.getvalue().encode("latin-1")


def _texas_cejst_flags(path: Path) -> bytes:
    lists = json.loads(path.read_bytes())
    flagged = set(lists["disadvantagedGeoids"])
    texas = (tract for tract in lists["coveredGeoids"] if tract.startswith(TEXAS_FIPS))
    return "".join(["geoid,cejst\n", *(f"{tract},{int(tract in flagged)}\n" for tract in texas)]).encode()


def _largest_member(path: Path, suffix: str) -> bytes:
    with Archive(path) as archive:
        if names := archive.ending(suffix):
            return archive.read(max(names, key=archive.size))
    raise _unexpected(path, f"a {suffix} file")


def _unexpected(path: Path, content: str) -> DownloadError:
    return DownloadError(
        f"{path}: this should hold {content}, and does not. "
        "Put the publisher's own file in its place, then run the same command again."
    )


_CONVERSIONS: dict[str, tuple[str, Callable[[Path], bytes]]] = {
    "planning": ("pdb2019_texas.csv", _texas_planning_rows),
    "cejst": ("cejst_texas.csv", _texas_cejst_flags),
    "load": ("{stem}.xlsx", lambda path: _largest_member(path, ".xlsx")),
}


def _as_table(key: str, path: Path) -> Path:
    """The file itself, or the table that is made from it unless that is there already."""
    if key not in _CONVERSIONS:
        return path
    name, convert = _CONVERSIONS[key]
    table = path.with_name(name.format(stem=path.stem))
    if not os.path.lexists(table):
        write_bytes(table, convert(path))
    return table


def _study_text(names: dict[str, str], horizon: Sequence[date], periods: Sequence[Period]) -> str:
    zones = ", ".join(f"{zone} = {area}" for area, zone in enumerate(_ZONES, 1))
    load = f'table = "{names["load"]}"\nzones = {{ {zones} }}' if "load" in names else 'profile = "rts96"'
    return _STUDY.format(
        **names | {"load": load},
        span=spans(horizon),
        start=horizon[0],
        days=len(horizon),
        calibration="\n".join(f"    {{ start = {period.start}, end = {period.end} }}," for period in periods),
        state=TEXAS_FIPS,
    )


def _write_study(folder: Path, text: bytes) -> Path:
    """Write it under the first name that no other study has, since the user may have edited one."""
    paths = (folder / ("study.toml" if k == 1 else f"study-{k}.toml") for k in count(1))
    with writing(folder):
        path = next(path for path in paths if not os.path.lexists(path) or holds(path, text))
    if not path.exists():
        write_bytes(path, text)
    return path
