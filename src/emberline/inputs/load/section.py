"""The study file's `[load]` table."""

from __future__ import annotations

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from emberline.inputs.sources import OneOrMore, Section
from emberline.inputs.text import listing, quoted, repeated


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f'{quoted(name)} is not a time zone. Give one such as "Europe/Lisbon".') from None
    return name


Year = Annotated[int, Field(ge=1900, le=2200)]


class AvailabilitySection(Section):
    table: str
    sheet: str | None = None
    fuel: str | None = None
    generators: OneOrMore[int] = ()
    column: str | None = None
    year: Year | None = None

    @model_validator(mode="after")
    def _says_whose_it_is(self) -> Self:
        if self.column is not None and self.fuel is None and not self.generators:
            raise ValueError("say whose availability the column is: give `fuel` or `generators`.")
        if self.generators and self.column is None and self.fuel is None:
            raise ValueError("give the `column` that holds these generators' availability.")
        return self


class LoadSection(Section):
    table: str | None = None
    bus_mw: str | None = None
    profile: Literal["rts96"] | None = None
    sheet: str | None = None
    zones: dict[str, OneOrMore[int]] = Field(default_factory=dict)
    scale: Annotated[float, Field(gt=0, le=1000)] = 1.0
    year: Year | None = None
    # The clocks change on the same days, at 02:00, in every zone of the US and Canada that changes them.
    timezone: Annotated[str, AfterValidator(_known_zone)] = "America/Chicago"
    availability: OneOrMore[AvailabilitySection] = ()

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.table, self.bus_mw, self.profile)) != 1:
            raise ValueError('give exactly one of `table`, `bus_mw` and `profile = "rts96"`.')
        if self.zones and self.table is None:
            raise ValueError("`zones` maps the columns of `table` to areas. Give `table`, or remove it.")
        if self.profile and (self.sheet is not None or self.year is not None):
            raise ValueError("`sheet` and `year` choose from a table, and `profile` has none. Remove them.")
        if twice := repeated(area for areas in self.zones.values() for area in areas):
            raise ValueError(f"`zones` lists area {listing(twice)} twice. Give each area one zone.")
        return self
