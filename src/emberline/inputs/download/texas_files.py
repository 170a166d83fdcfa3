"""Where the files of the Texas study are published, and how those in other forms become tables."""

from __future__ import annotations

import csv
import io
import json
from pathlib import Path

from emberline.inputs.archive import Archive
from emberline.inputs.download.fetching import DownloadError, Original, Resource

TEXAS_FIPS = "48"


def _on_github(
    repository: str, commit: str, path: str, sha256: str, by_hand: str, original: Original
) -> Resource:
    return Resource(
        (f"https://raw.githubusercontent.com/{repository}/{commit}/{path}",), sha256, by_hand, original
    )


_GRIDS = "rpiansky3/PowerGridPlanning.jl", "e7197c8eea20d18b54560e722e4c4e86b2184943"
_TAMU = "Texas A&M University's Electric Grid Test Case Repository"

FILES = {
    "case": _on_github(
        *_GRIDS,
        "test_data/networks/Texas7k_20210804.m",
        "56dbe2b9f79fe2a02d4830cb6049e55b2481d61e562cd86b7eb14d0f4bd2ae05",
        f"the Texas7k case in MATPOWER form from {_TAMU}",
        Original("Texas7k.m"),
    ),
    "coordinates": _on_github(
        *_GRIDS,
        "test_data/bus_lat_lons/Texas7k_lat_long.csv",
        "7b5100067400574ab356c10ec50d34f28de53bddc6f7d0b62f376c4ea32b0a12",
        f"a table of bus, latitude and longitude for the Texas7k case from {_TAMU}",
        Original("Texas7k_coordinates.csv"),
    ),
    "centres": _on_github(
        "mkiang/opioid_treatment_distance",
        "c43603b564f8a4cae3cd412d89c0abedbaa6e829",
        "data_raw/uscb_2010_centers_of_population_tract.csv",
        "ad5d2b4690ad1862b82c9adedc8a9e610d9dbda3d48313a1c0927c03566c2d87",
        "the Census Bureau's 2010 centres of population by tract, for Texas or the nation",
        Original(
            "CenPop2010_Mean_TR48.txt",
            ("https://www2.census.gov/geo/docs/reference/cenpop2010/tract/CenPop2010_Mean_TR48.txt",),
            b"TRACTCE",
        ),
    ),
    "svi": _on_github(
        "sjfox/austin-disparities",
        "1526cb2a06dc6745283b7ab9c4d377c3dcba768d",
        "raw-data/spatial-files/CDC_SVI_Texas_2018.csv",
        "66f6ce10844783f6e53e81c79a1fc7884411f2f03bf7246b32a35c4c3f85191a",
        "the CDC/ATSDR's SVI 2018 for the tracts of Texas, as CSV",
        Original(
            "SVI_2018_Texas.csv",
            ("https://svi.cdc.gov/Documents/Data/2018/csv/states/Texas.csv",),
            b"RPL_THEME1",
        ),
    ),
    "cejst": _on_github(
        "nfredmond/openplan",
        "10eb525f4d8770e47a62d5b1179dd18d17f62106",
        "openplan/src/lib/data-sources/equity-designation/data/cejst-v1.0-communities.json",
        "307e7b3976720377098235f52174b401a2e3de51e16a200fec9f28d12f1dbd46",
        "CEJST's communities list as CSV from an archive, such as the Public Environmental Data Partners'",
        Original("1.0-communities.csv"),
    ),
    "planning": Resource(
        ("https://www2.census.gov/adrm/PDB/2019/pdb2019trv6_us.zip",),
        by_hand="the zip of the Census Bureau's 2019 Planning Database by tract",
    ),
}

_LOAD_INDEX = "https://www.ercot.com/gridinfo/load/load_hist"
# ERCOT files each year under a date of its own choosing. Its index gives any that is not here, or has moved.
_FILED = {
    2019: "2020/01/09",
    2020: "2021/01/12",
    2021: "2021/11/12",
    2022: "2022/02/08",
    2023: "2023/02/09",
    2024: "2024/02/06",
    2025: "2025/02/11",
}


def ercot_load(year: int) -> Resource:
    name = f"Native_Load_{year}.zip"
    known = (f"https://www.ercot.com/files/docs/{_FILED[year]}/{name}",) if year in _FILED else ()
    return Resource(
        known,
        by_hand=f"the zip of hourly load for {year} from {_LOAD_INDEX}",
        index=_LOAD_INDEX,
        saved_as=name,
    )


def load_workbook(path: Path) -> bytes:
    return _largest_member(path, ".xlsx")


def texas_planning_rows(path: Path) -> bytes:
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


def texas_cejst_flags(path: Path) -> bytes:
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
