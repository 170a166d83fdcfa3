"""A ready study of the paper's Texas grid, from public files."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from datetime import date
from itertools import count
from pathlib import Path
from typing import Literal

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.download import texas_files
from emberline.inputs.download.fetching import Download, DownloadError, Fetcher, Transfer
from emberline.inputs.download.wfpi import as_day, fetch_days, lacking
from emberline.inputs.fire.dates import days_from, spans
from emberline.inputs.fire.sections import Period
from emberline.inputs.load.periods import find_periods
from emberline.inputs.table import read_table
from emberline.storage import StrPath, holds, write_bytes, writing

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
_CONVERSIONS = {
    "planning": ("pdb2019_texas.csv", texas_files.texas_planning_rows),
    "cejst": ("cejst_texas.csv", texas_files.texas_cejst_flags),
    "load": ("{stem}.xlsx", texas_files.load_workbook),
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
    folder, horizon = Path(out), _horizon(as_day(start), days)
    periods = _periods(calibration, horizon)
    other_days = [day for period in periods for day in period.days() if day not in horizon]
    resources = texas_files.FILES
    one_year = horizon[0].year == horizon[-1].year
    fetcher = Fetcher(len(horizon) + len(resources) + one_year + len(other_days), mirror, on_transfer)

    # What the study cannot do without comes first, and the long haul last.
    needed, missing = fetch_days(horizon, folder / "wfpi", fetcher)
    if missing:
        raise DownloadError(f"{lacking(missing)} Choose other days for the study.")
    fetched = {key: fetcher.require(resource, folder / "data") for key, resource in resources.items()}
    originals = {key: path for key, path in fetched.items() if path.name != resources[key].name}
    warnings = [f"{path} is used as it is, with no checksum to test it." for path in originals.values()]
    tables = {key: originals.get(key) or _as_table(key, path) for key, path in fetched.items()}
    if not one_year:
        warnings.append(f"No one ERCOT file covers these days, {_STANDARD_LOAD}")
    elif load := _fetch_load(horizon, folder / "data", fetcher, warnings):
        fetched["load"], tables["load"] = load, _as_table("load", load)
    others, missing = fetch_days(other_days, folder / "wfpi", fetcher)
    if missing:
        warnings.append(f"{lacking(missing)} The calibration does without those days.")

    names = {key: path.relative_to(folder).as_posix() for key, path in tables.items()}
    study = _write_study(folder, _study_text(names, horizon, periods).encode())
    if study.name != "study.toml":
        warnings.append(f"{folder / 'study.toml'} is another study and was kept. This one is {study}.")
    return Download(folder, (*fetched.values(), *needed, *others), missing, tuple(warnings), study)


def _horizon(start: date, days: int) -> tuple[date, ...]:
    limits.DAYS.check(days, "days")
    if not 0 < days <= (date.max - start).days:
        raise InputError(f"There is no study of {days} days from {start}. Give a count such as 5.")
    return days_from(start, days)


def _periods(calibration: str, horizon: Sequence[date]) -> Sequence[Period]:
    choices = {"paper": PAPER_SEASONS, "horizon": (Period(start=horizon[0], end=horizon[-1]),)}
    if calibration not in choices:
        raise InputError(f"There is no calibration {calibration!r}. Choose 'paper' or 'horizon'.")
    return choices[calibration]


def _fetch_load(horizon: Sequence[date], folder: Path, fetcher: Fetcher, warnings: list[str]) -> Path | None:
    """ERCOT's file of the year. The study does without one that is not known to exist, or to fit."""
    resource = texas_files.ercot_load(horizon[0].year)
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
        state=texas_files.TEXAS_FIPS,
    )


def _write_study(folder: Path, text: bytes) -> Path:
    """Under the first name that no other study has, since the user may have edited one."""
    paths = (folder / ("study.toml" if k == 1 else f"study-{k}.toml") for k in count(1))
    with writing(folder):
        path = next(path for path in paths if not os.path.lexists(path) or holds(path, text))
    if not path.exists():
        write_bytes(path, text)
    return path
