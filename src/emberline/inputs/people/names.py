"""The study file's `[people]` table, and the names that mean something in a table of people."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from emberline.inputs.sources import OneOrMore, Section
from emberline.inputs.table import Table, column_key
from emberline.inputs.text import did_you_mean, repeated

POPULATION = "population"
MEDIAN_INCOME = "median_income"
ROLES = frozenset({"bus", "tract", "latitude", "longitude", POPULATION})
RACES = ("hispanic", "white", "black", "indigenous", "asian")
CENSUS_GROUPS = (*RACES, "uninsured", "low_income")
PUBLISHED_INDICES = ("cejst", "svi", "modified_cejst")
SVI_THEMES = tuple(f"svi_theme{theme}" for theme in (1, 2, 3, 4))
CEJST_PERCENTILES = ("low_income_percentile", "wildfire_percentile")
STANDARD = frozenset({MEDIAN_INCOME, *CENSUS_GROUPS, *PUBLISHED_INDICES, *SVI_THEMES, *CEJST_PERCENTILES})

_STATISTIC_WORDS = frozenset(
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
# A % after a number is not the column's unit, as in "below 200% of the poverty line".
_PERCENT = re.compile(r"(?<!\d)(?<!\d_)(?:%|(?<![a-z])(?:pct|perc|percent|percentage)(?![a-z]))")
_SHARE = re.compile(r"(?<![a-z])(?:share|frac|fraction|proportion)(?![a-z])")
_BAND = re.compile(r"income_(?:under_\d+|(\d+)_(?:to_\d+|up))")


def _as_count(value: object) -> object:
    return {"count": value} if isinstance(value, str | list | tuple) else value


def _as_state(value: object) -> object:
    return str(value).strip().zfill(2)


def _named(name: str) -> str:
    if not column_key(name):
        raise ValueError("a name needs a letter or a digit")
    return column_key(name)


Texts = OneOrMore[str]
Name = Annotated[str, AfterValidator(_named)]
Names = OneOrMore[Name]
Percentile = Annotated[float, Field(ge=0, le=100)]
State = Annotated[str, Field(pattern=r"^\d\d$"), BeforeValidator(_as_state)]


class Column(Section):
    """Where one name's numbers are. Several headers are added up.

    `count` is people, out of the `of` column where that is given. `share` runs from 0 to 1 and
    `percent` from 0 to 100. `value` is anything that is not a number of people.
    """

    count: Texts = ()
    of: str | None = None
    share: Texts = ()
    percent: Texts = ()
    value: Texts = ()

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(map(bool, (self.count, self.share, self.percent, self.value))) != 1:
            raise ValueError("give exactly one of count, share, percent and value")
        if self.of is not None and not self.count:
            raise ValueError("`of` goes with `count`")
        return self

    @property
    def parts(self) -> tuple[str, ...]:
        return self.count or self.share or self.percent or self.value

    @property
    def headers(self) -> tuple[str, ...]:
        return self.parts if self.of is None else (*self.parts, self.of)

    def is_in(self, table: Table) -> bool:
        return all(header in table for header in self.headers)


class Rule(Section):
    """A test of a tract: limits on one column, or all or any of other rules."""

    all_of: tuple[Rule, ...] = ()
    any_of: tuple[Rule, ...] = ()
    column: str | None = None
    at_least: float | None = None
    at_most: float | None = None
    percentile_at_least: Percentile | None = None
    percentile_at_most: Percentile | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(map(bool, (self.all_of, self.any_of, self.column))) != 1:
            raise ValueError("give exactly one of all_of, any_of and column")
        limits = self.at_least, self.at_most, self.percentile_at_least, self.percentile_at_most
        if bool(self.column) != any(limit is not None for limit in limits):
            raise ValueError(
                "`column` goes with at_least, at_most, percentile_at_least or percentile_at_most; give both"
            )
        return self

    @property
    def columns(self) -> list[str]:
        inner = [column for rule in self.all_of + self.any_of for column in rule.columns]
        return [self.column] if self.column else inner


class PeopleSection(Section):
    table: str | None = None
    tracts: Texts = ()
    groups: Annotated[Names, Field(min_length=1)]
    indices: Names = ()
    columns: dict[Name, Annotated[Column, BeforeValidator(_as_count)]] = Field(default_factory=dict)
    rules: dict[Name, Rule] = Field(default_factory=dict)
    states: OneOrMore[State] = ()
    max_distance_km: Annotated[float, Field(gt=0)] | None = None
    weights: Literal["inverse_distance", "distance"] = "inverse_distance"
    svi_ranks: Literal["state", "published"] = "state"
    income_bands: tuple[Annotated[int, Field(gt=0)], ...] = (25_000, 50_000, 75_000, 100_000)
    outlines: str | None = None
    outline_id: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.table is None) == (not self.tracts):
            raise ValueError(
                "give either `table` (people by bus) or `tracts` (census files), not both or neither"
            )
        needs_tracts = self.model_fields_set - {"table", "tracts", "groups", "indices", "columns"}
        if self.table is not None and needs_tracts:
            raise ValueError(
                f"{', '.join(sorted(needs_tracts))} can only be used with `tracts`; remove it, or give tracts"
            )
        return self

    @model_validator(mode="after")
    def _has_usable_names(self) -> Self:
        if twice := sorted(repeated(self.groups)):
            raise ValueError(f"groups lists {', '.join(twice)} twice; list each group once")
        if taken := sorted({*self.groups, *self.indices, *self.rules} & ROLES):
            raise ValueError(f"{', '.join(taken)} cannot be a group or an index; choose another name")
        if list(self.income_bands) != sorted(set(self.income_bands)):
            raise ValueError("income_bands must rise, as in [25000, 50000, 100000]")
        return self

    @property
    def headers(self) -> list[str]:
        """Every column that the study file asks for."""
        mapped = (header for column in self.columns.values() for header in column.headers)
        tested = (column for rule in self.rules.values() for column in rule.columns)
        return [*self.groups, *self.indices, *mapped, *tested]


def is_statistic(name: str) -> bool:
    """Whether the name says that its column is a rate, a rank or an area, and not a count of people."""
    words = re.split(r"[\W_]+", _CENSUS_YEAR.sub("", name))
    is_housing = words == ["hu"]  # the Gazetteer's housing units
    return name in SVI_THEMES or is_housing or bool(unit_of(name)) or not _STATISTIC_WORDS.isdisjoint(words)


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
    return f" {did_you_mean(name, known)}".rstrip()
