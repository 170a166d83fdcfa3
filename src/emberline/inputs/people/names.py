"""The names that mean something in a table of people."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal

from emberline.inputs.table import column_key
from emberline.inputs.text import nearest

POPULATION = "population"
MEDIAN_INCOME = "median_income"
ROLES = frozenset({"bus", "tract", "latitude", "longitude", POPULATION})
RACES = ("hispanic", "white", "black", "indigenous", "asian")
CENSUS_GROUPS = (*RACES, "uninsured", "low_income")
PUBLISHED_INDICES = ("cejst", "svi", "modified_cejst")
SVI_THEMES = tuple(f"svi_theme{theme}" for theme in (1, 2, 3, 4))
CEJST_PERCENTILES = ("low_income_percentile", "wildfire_percentile")
STANDARD = frozenset({MEDIAN_INCOME, *CENSUS_GROUPS, *PUBLISHED_INDICES, *SVI_THEMES, *CEJST_PERCENTILES})

_MEASURE_WORDS = frozenset(
    {"area", "average", "density", "fraction", "mean", "median", "pct", "percent", "percentile"}
    | {"rank", "rate", "ratio", "score", "share"}
    | {"aland", "awater", "arealand", "areawater", "acres", "hectares", "sqmi", "sqkm", "km2", "shape"}
)
_LABELS = frozenset(
    {"id", "name", "state", "county", "fips", "zip", "zone", "year", "kv", "index"}
    | {"lat", "latitude", "lon", "lng", "long", "longitude", "statefp", "countyfp", "tractce"}
    | {"objectid", "fid", "blkgrpce"}
)
_CENSUS_YEAR = re.compile(r"(?<=[a-z])[012]0$")  # as in ALAND10 and TRACTCE20
# After a number it is part of what is counted, as in "below 200% of the poverty line".
_PERCENT = re.compile(r"(?<!\d)(?<!\d_)(?:%|(?<![a-z])(?:pct|perc|percent|percentage)(?![a-z]))")
_SHARE = re.compile(r"(?<![a-z])(?:share|frac|fraction|proportion)(?![a-z])")
_BAND = re.compile(r"income_(?:under_\d+|(\d+)_(?:to_\d+|up))")


def is_measure(name: str) -> bool:
    """Whether the name itself says that its column is no count of people."""
    words = re.split(r"[\W_]+", _CENSUS_YEAR.sub("", name))
    is_housing = words == ["hu"]  # the Gazetteer's housing units
    return name in SVI_THEMES or is_housing or bool(unit_of(name)) or not _MEASURE_WORDS.isdisjoint(words)


def unit_of(header: str) -> Literal["percent", "share"] | None:
    """What a header says that its numbers are, if not people."""
    key = column_key(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d{4})", "_x_", header))
    return "percent" if _PERCENT.search(key) else "share" if _SHARE.search(key) else None


def is_label(name: str) -> bool:
    """Whether the name is that of a place or a row, or is missing, as in a saved pandas index."""
    name = _CENSUS_YEAR.sub("", name)
    return not name or name in _LABELS or name.startswith("unnamed:") or name.endswith(("_id", "_name"))


def band_names(edges: tuple[int, ...]) -> list[str]:
    """The income bands that these rising edges make, poorest first."""
    middle = [f"income_{low}_to_{high}" for low, high in pairwise(edges)]
    return [f"income_under_{edges[0]}", *middle, f"income_{edges[-1]}_up"]


def bands_among(names: Iterable[str]) -> tuple[str, ...]:
    """The names that are income bands, poorest first."""
    floors = {name: int(band[1] or 0) for name in names if (band := _BAND.fullmatch(name))}
    return tuple(sorted(floors, key=floors.__getitem__))


def suggestion(name: str, known: Iterable[str]) -> str:
    near = nearest(name, known)
    return f" Did you mean {near!r}?" if near else ""
