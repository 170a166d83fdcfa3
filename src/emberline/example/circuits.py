"""Four distribution circuits at the edge of the uplands: their customers, outages and a made-up filing."""

import io
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.random import RandomState
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.writer.excel import ExcelWriter

from emberline.example import region
from emberline.study.grid import KM_PER_MILE

_SUBSTATION = (48.0, 10.0)
# Name, bearing in radians from east, exposure to wind, and the share of customers on a low income.
_CIRCUITS = (
    ("Mesa", 0.1, 1.0, 0.45),
    ("Ridge", 1.4, 0.9, 0.08),
    ("Town", 3.1, 0.5, 0.18),
    ("Wash", 4.9, 0.8, 0.35),
)
_SEGMENTS, _YEARS, _SPELLS = 12, (2028, 2029, 2030), 4  # segments in a circuit, and spells of wind in a year
_FAULTS_A_MILE = 0.9  # in a fire season, with fast trip on
# The made-up filing takes this many segments, and buries the first so many of them.
_FILED, _BURIED = 14, 9


def circuit_tables(random: RandomState) -> dict[str, pd.DataFrame]:
    segments = pd.concat([_circuit(*circuit, random) for circuit in _CIRCUITS], ignore_index=True)
    segments["lon"], segments["lat"] = region.to_degrees(segments[["east", "north"]].to_numpy()).T
    segments["yearly_risk"] = (segments["danger"] ** 2 * segments["miles"] / 100).round(4)
    return {
        "segments.csv": segments[["segment", "parent", "miles", "customers", "lat", "lon", "yearly_risk"]],
        "customers.csv": _customers(segments, random),
        "shutoffs.csv": _shutoffs(segments, random),
        "fast_trip.csv": _fast_trips(segments, random),
    }


def _circuit(name: str, bearing: float, wind: float, poor: float, random: RandomState) -> pd.DataFrame:
    """The further out a segment lies, the fewer its customers and the greater its danger."""
    parent = [-1, *(random.randint(max(k - 3, 0), k) for k in range(1, _SEGMENTS))]
    km = random.uniform(0.8, 2.4, _SEGMENTS)
    turn = bearing + 0.8 * np.cos(2.4 * np.arange(_SEGMENTS))
    at = km[:, np.newaxis] * np.column_stack([np.cos(turn), np.sin(turn)])
    for k in range(1, _SEGMENTS):
        at[k] += at[parent[k]]
    out = np.hypot(*at.T)
    columns = {
        "segment": [f"{name} {k + 1}" for k in range(_SEGMENTS)],
        "parent": [f"{name} {k + 1}" if k >= 0 else "" for k in parent],
        "miles": (km / KM_PER_MILE * random.uniform(1.2, 2.2, _SEGMENTS)).round(2),
        "customers": (random.lognormal(5.2, 0.5, _SEGMENTS) * np.exp(-out / 7) / wind).astype(int) + 5,
        "east": at[:, 0] + _SUBSTATION[0],
        "north": at[:, 1] + _SUBSTATION[1],
        "danger": wind * (0.35 + out / 9) * random.uniform(0.8, 1.2, _SEGMENTS),
        "poor": poor * random.uniform(0.6, 1.4, _SEGMENTS),
    }
    return pd.DataFrame(columns)


def _customers(segments: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    on_the_mesa = segments["segment"].str.startswith("Mesa") & (segments["danger"] > 0.8)
    shares = {
        "medical": random.uniform(0.02, 0.1, len(segments)),
        "low_income": segments["poor"],
        "indigenous": np.where(on_the_mesa, 0.5, 0.02),
        "cejst": segments["poor"] > 0.38,
        "svi": segments["poor"] > 0.22,
    }
    counts = {name: (share * segments["customers"]).round().astype(int) for name, share in shares.items()}
    return pd.DataFrame({"segment": segments["segment"], "population": segments["customers"], **counts})


def _shutoffs(segments: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    """A spell of wind lasts two days. A segment is off for as long as the one that feeds it, or longer."""
    rows = []
    for year in _YEARS:
        for week in np.sort(random.permutation(16)[:_SPELLS]).tolist():
            wind = random.uniform(0.7, 1.5)
            for offset, easing in enumerate((1.0, 0.8)):
                day, off = date(year, 7, 1) + timedelta(7 * week + offset), {"": 0.0}
                for each in segments.itertuples():
                    excess = each.danger * wind * easing * random.uniform(0.85, 1.15) - 0.9
                    own = round(min(8 + 30 * excess, 24), 1) if excess > 0 else 0.0
                    off[each.segment] = hours = max(own, off[each.parent])
                    if hours > 0:
                        rows.append((day, each.segment, each.customers, hours))
    return pd.DataFrame(rows, columns=["date", "segment", "customers", "hours"])


def _fast_trips(segments: pd.DataFrame, random: RandomState) -> pd.DataFrame:
    """A fault trips its own segment, which is patrolled for some hours with all below it dark."""
    faults = random.poisson(_FAULTS_A_MILE * segments["miles"].to_numpy() / 4, (len(_YEARS), len(segments)))
    rows = []
    for year, faulted in zip(*np.nonzero(faults), strict=True):
        day = date(_YEARS[year], 6, 1) + timedelta(random.randint(150))
        dark, hours = {segments["segment"][faulted]}, round(random.uniform(1.5, 7), 1)
        for each in segments.itertuples():
            if {each.segment, each.parent} & dark:
                dark.add(each.segment)
                rows.append((day, each.segment, each.customers, hours))
    table = pd.DataFrame(sorted(rows), columns=["date", "segment", "customers", "hours"])
    return table.drop_duplicates(["date", "segment"], keep="last")


def filing_workbook(segments: pd.DataFrame, random: RandomState) -> bytes:
    """The riskiest miles first, laid out as a utility's workplan is."""
    book = Workbook()
    sheet = book.active
    sheet.title = "Workplan"
    sheet.append(["Five-year workplan (made up, for a fictional utility)"])
    sheet.append([])
    sheet.append(["Segment Name", "Mitigation", "Miles", "Total Cost ($)", "Year"])
    riskiest = np.argsort(-(segments["yearly_risk"] / segments["miles"]).to_numpy(), kind="stable")
    for rank, each in enumerate(segments.iloc[riskiest[:_FILED]].itertuples()):
        mitigation, dollars = ("Undergrounding", 3e6) if rank < _BURIED else ("Covered Conductor", 1e6)
        miles = round(each.miles * (1.0, 1.0, 0.6)[rank % 3], 2)
        cost = int(round(miles * dollars * random.uniform(0.9, 1.25), -3))
        sheet.append([each.segment, mitigation, miles, cost, _YEARS[-1] + 1 + rank // 3])
        sheet.cell(sheet.max_row, 4).number_format = "#,##0"
    for heading in sheet[3]:
        heading.font, sheet.column_dimensions[heading.column_letter].width = Font(bold=True), 19
    return _with_no_clock(book)


def _with_no_clock(book: Workbook) -> bytes:
    """A workbook holds the time when it was saved, and the example must be the same every time."""
    book.properties.created = book.properties.modified = datetime(_YEARS[-1], 12, 31)
    timed, timeless = io.BytesIO(), io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(timed, "w")).save()
    with zipfile.ZipFile(timed) as source, zipfile.ZipFile(timeless, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name))
    return timeless.getvalue()
