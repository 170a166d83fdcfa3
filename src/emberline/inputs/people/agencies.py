"""The agencies' own files: how each is recognised, and which of its columns mean what."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from emberline.inputs.people.mapping import SVI_THEMES, Column, read_value, runs_to_100
from emberline.inputs.table import Table, column_key

Columns = dict[str, Column]

_ACS_ESTIMATE = re.compile(r"(?:[bc]\d{5}[a-i]?|s\d{4}_c\d\d|dp\d\d)_\d{3,4}p?e")
_DATABASE_SUFFIX = re.compile(r"_(?:cen_\d{4}|acs(?:moe)?_\d\d_\d\d)$")
_DATABASE_STEMS = ("tot_population", "hispanic", "nh_", "no_health_ins", "prs_blw", "pov_univ", "med_hhd_inc")


@dataclass(frozen=True)
class Layout:
    """An agency's file. Where two files give the same quantity, the one of lower `rank` is used."""

    title: str
    rank: int
    columns: Columns


def recognise(table: Table) -> Layout | None:
    for rank, (title, read) in enumerate(_AGENCIES, 1):
        if (columns := read(table)) is not None:
            present = {name: column for name, column in columns.items() if column.is_in(table)}
            return Layout(title, rank, present)
    return None


def is_optional_column(key: str) -> bool:
    """Whether this is one of the Planning Database's hundreds of columns that are read only if asked for."""
    return bool(_DATABASE_SUFFIX.search(key)) and ("acsmoe" in key or not key.startswith(_DATABASE_STEMS))


def _count(table: Table, first: str, *more: str, of: str | None = None) -> Column:
    """A count of `first`, with those of `more` that the table has."""
    return Column(count=(first, *(header for header in more if header in table)), of=of)


def _centres(table: Table) -> Columns | None:
    names = ("population", "latitude", "longitude")
    if not all(header in table for header in ("statefp", "countyfp", "tractce", *names)):
        return None
    return {name: Column(count=(table.column(name),)) for name in names}


def _acs(table: Table) -> Columns | None:
    if not any(_ACS_ESTIMATE.fullmatch(column_key(header)) for header in table.columns):
        return None
    lines = {"hispanic": "012", "white": "003", "black": "004", "indigenous": "005"}
    poverty = (
        Column(count=("B17001_002E",), of="B17001_001E"),
        Column(count=("C17002_002E", "C17002_003E"), of="C17002_001E"),
        Column(count=("S1701_C02_001E",), of="S1701_C01_001E"),
    )
    uninsured = tuple(f"B27010_{line}E" for line in ("017", "033", "050", "066"))
    return {
        "population": Column(count=(table.find("B01003_001E", "B01001_001E") or "B03002_001E",)),
        **{name: Column(count=(f"B03002_{line}E",), of="B03002_001E") for name, line in lines.items()},
        "asian": _count(table, "B03002_006E", "B03002_007E", of="B03002_001E"),
        "uninsured": Column(count=uninsured, of="B27010_001E"),
        "low_income": next((column for column in poverty if column.is_in(table)), poverty[0]),
        "median_income": Column(value=("B19013_001E",)),
    }


def _planning_database(table: Table) -> Columns | None:
    if table.find("gidtr", "gidbg") is None:
        return None

    def best(stem: str) -> str:
        """The stem's suffix for the latest census, which counts small groups best, else the latest ACS."""
        pattern = rf"{stem.lower()}(_cen_\d{{4}}|_acs_\d\d_\d\d)"
        found = (re.fullmatch(pattern, column_key(header)) for header in table.columns)
        return max((match[1].upper() for match in found if match), default="")

    def count(stem: str, *more: str, of: str = "Tot_Population") -> Column:
        suffix = best(stem)
        total = table.find(of + suffix) or f"Tot_Population{suffix}"
        return _count(table, stem + suffix, *(other + suffix for other in more), of=total)

    if not best("Tot_Population"):
        return None
    income = "Med_HHD_Inc_TR" if "gidbg" in table else "Med_HHD_Inc"
    return {
        "population": Column(count=(f"Tot_Population{best('Hispanic') or best('Tot_Population')}",)),
        "hispanic": count("Hispanic"),
        "white": count("NH_White_alone"),
        "black": count("NH_Blk_alone"),
        "indigenous": count("NH_AIAN_alone"),
        "asian": count("NH_Asian_alone", "NH_NHOPI_alone"),
        "uninsured": count("No_Health_Ins"),
        "low_income": count("Prs_Blw_Pov_Lev", of="Pov_Univ"),
        "median_income": Column(value=(income + best(income),)),
    }


def _svi(table: Table) -> Columns | None:
    stem = next((stem for stem in ("RPL_THEME", "R_PL_THEME") if f"{stem}1" in table), None)
    if stem is None:
        return None
    headers = {"hispanic": "E_HISP", "black": "E_AFAM", "indigenous": "E_AIAN", "uninsured": "E_UNINSUR"}
    headers["low_income"] = table.find("E_POV") or "E_POV150"
    return {
        "population": Column(count=("E_TOTPOP",)),
        **{name: Column(count=(header,), of="E_TOTPOP") for name, header in headers.items()},
        "asian": _count(table, "E_ASIAN", "E_NHPI", of="E_TOTPOP"),
        **{name: Column(value=(f"{stem}{theme}",)) for theme, name in enumerate(SVI_THEMES, 1)},
    }


def _cejst(table: Table) -> Columns | None:
    if "Identified as disadvantaged" not in table:
        return None

    def fraction(*headers: str, published_as_percent: bool = False) -> Column:
        present = headers[:1] + tuple(header for header in headers[1:] if header in table)
        as_percent = headers[0] in table and _is_percent(table, present, published_as_percent)
        return Column(percent=present) if as_percent else Column(share=present)

    return {
        "population": Column(count=("Total population",)),
        "hispanic": fraction("Percent Hispanic or Latino"),
        "white": fraction("Percent White"),
        "black": fraction("Percent Black or African American alone"),
        "indigenous": fraction("Percent American Indian / Alaska Native"),
        "asian": fraction("Percent Asian", "Percent Native Hawaiian or Pacific"),
        "low_income": fraction(
            "Percent of individuals < 100% Federal Poverty Line", published_as_percent=True
        ),
        "cejst": Column(share=("Identified as disadvantaged",)),
        "low_income_percentile": fraction(
            "Adjusted percent of individuals below 200% Federal Poverty Line (percentile)"
        ),
        "wildfire_percentile": fraction(
            "Share of properties at risk of fire in 30 years (percentile)", published_as_percent=True
        ),
    }


def _is_percent(table: Table, headers: Iterable[str], published_as_percent: bool) -> bool:
    """CEJST mixes the scales 0-1 and 0-100. A column of only 0s and 1s takes its published scale."""
    values = np.nan_to_num([read_value(table, [header]) for header in headers])
    return runs_to_100(values) or (published_as_percent and bool((values == values.round()).all()))


_AGENCIES: tuple[tuple[str, Callable[[Table], Columns | None]], ...] = (
    ("Census centres of population", _centres),
    ("ACS", _acs),
    ("Census Planning Database", _planning_database),
    ("CDC/ATSDR SVI", _svi),
    ("CEJST", _cejst),
)
