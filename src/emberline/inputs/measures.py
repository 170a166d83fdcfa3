"""The study file's `[[measures]]`: the alternatives to burial, on lines and at buses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from emberline.inputs.load.section import Year
from emberline.inputs.money import Cost, CostPerMile, Rate, Share, Years
from emberline.inputs.sources import Listed, Section
from emberline.inputs.table import column_key
from emberline.inputs.text import listing, quoted, repeated
from emberline.study.sites import SiteKind

_BURIAL = {"underground", "undergrounded", "undergrounding", "burial", "buried", "bury"}
# A measure's name heads columns, and names keys and folders, beside these.
_RESERVED = (
    {"off", "none", "mix", "all", "total", "overall", "baseline", "measure", "measures", "site", "sites"}
    | {"line", "lines", "branch", "bus", "segment", "name", "kind", "time", "date", "miles", "units"}
    | {"cost", "spent", "yearly", "worth", "model", "budget", "status", "objective", "bound", "gap"}
)


def _usable(name: str) -> str:
    name = " ".join(name.split())
    if not re.fullmatch(r"[^\W\d_][\w -]{0,39}", name):
        raise ValueError(
            f"{quoted(name)} cannot head a column. Start with a letter, and use at most 40 letters, "
            "digits, spaces, hyphens and underscores."
        )
    if column_key(name) in _BURIAL:
        raise ValueError(
            f"{quoted(name)} is reserved for burial, which every study has. Set its cost under "
            "[undergrounding], or choose another name."
        )
    if column_key(name) in _RESERVED:
        raise ValueError(f"{quoted(name)} is reserved, as tables and results use it. Choose another name.")
    return name


def _not_empty(buses: tuple[int, ...]) -> tuple[int, ...]:
    if not buses:
        raise ValueError("the list is empty. Name some, or leave it out for all that have load.")
    return buses


class AnyMeasure(Section):
    name: Annotated[str, AfterValidator(_usable)]
    life_years: Years | None = None
    upkeep: Rate | None = None


class MeasureSection(AnyMeasure):
    kind: Literal["line"] = "line"
    cost_per_mile: CostPerMile
    risk_removed: Share | None = None
    outages_removed: Share | None = None

    @property
    def columns(self) -> tuple[str, str, str]:
        """Those of `lines.table` for its cost, its cost a mile, and the branches that may not take it."""
        key = column_key(self.name)
        return f"{key}_cost", f"{key}_cost_per_mile", f"never_{key}"


class SiteSection(AnyMeasure):
    kind: SiteKind
    unit_mw: Annotated[float, Field(gt=0, le=1e5)]
    cost: Cost
    buses: Annotated[Listed, AfterValidator(_not_empty)] | None = None
    most_units: Annotated[int, Field(ge=1, le=1_000_000)] | None = None


class SolarSection(SiteSection):
    availability: str
    column: str | None = None
    sheet: str | None = None
    year: Year | None = None


class BatterySection(SiteSection):
    hours: Annotated[float, Field(gt=0, le=8784)]
    efficiency: Annotated[Share, Field(gt=0)]


KINDS: dict[str, type[AnyMeasure]] = {
    "line": MeasureSection,
    "generator": SiteSection,
    "solar": SolarSection,
    "battery": BatterySection,
}


def section_for(entry: object) -> type[AnyMeasure]:
    """The model of this entry's kind. A ValueError if its kind is unknown, or does not fit its keys."""
    if not isinstance(entry, dict):
        return MeasureSection
    kind = entry.get("kind", "line")
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"{quoted(str(kind))} is not a kind. Give one of {listing(map(quoted, KINDS))}.")
    if "kind" not in entry and "unit_mw" in entry:
        raise ValueError('a measure at buses needs this key. Give "generator", "solar" or "battery".')
    for key in entry:
        if (owners := [name for name in KINDS if key in KINDS[name].model_fields]) and kind not in owners:
            raise ValueError(
                f"{quoted(kind)} has no `{key}`, which is for {listing(map(quoted, owners))}. "
                "Change the kind, or the key."
            )
    return KINDS[kind]


def name_clashes(measures: Sequence[AnyMeasure]) -> list[str]:
    if twice := repeated(column_key(measure.name) for measure in measures):
        return [f"more than one measure is named {quoted(name)}. Give each its own name." for name in twice]
    shared = repeated(
        column for each in measures if isinstance(each, MeasureSection) for column in each.columns
    )
    return [f"two measures would share the column {quoted(column)}. Rename one." for column in shared]
