"""The study file's `[economics]` table, and the kinds of number that are easily given in the wrong unit."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from emberline.inputs.sources import Section

IN_MILLIONS = "Money is in millions of dollars, so write 7 for $7,000,000."
MOST_PER_MILE, MOST_COST = 1e3, 1e5


def _at_most(most: float) -> AfterValidator:
    def in_millions(cost: float) -> float:
        if cost > most:
            raise ValueError(f"{cost:,.0f} is too much. {IN_MILLIONS}")
        return cost

    return AfterValidator(in_millions)


def _share(value: float) -> float:
    if not 0 <= value <= 1:
        example = f"{value / 100:g} for {value:g}%" if 2 <= value <= 100 else "0.62 for 62%"
        raise ValueError(f"{value:g} is outside 0 to 1. Give a fraction, such as {example}.")
    return value


def _rate(value: float) -> float:
    if value == 1:
        raise ValueError("1 would be 100% a year. Give a fraction, such as 0.01 for 1%.")
    return _share(value)


Positive = Annotated[float, Field(gt=0)]
Cost = Annotated[Positive, _at_most(MOST_COST)]
CostPerMile = Annotated[Positive, _at_most(MOST_PER_MILE)]
Share = Annotated[float, AfterValidator(_share)]
Rate = Annotated[float, AfterValidator(_rate)]
Years = Annotated[float, Field(gt=0, le=1000)]
Dollars = Annotated[float, Field(ge=0)]


class EconomicsSection(Section):
    horizon_years: Years
    discount_rate: Rate
    life_years: Years
    upkeep: Rate = 0.0
    value_of_lost_load: Dollars | None = None
    value_of_customer_hour: Dollars | None = None
    value_of_risk: Dollars | None = None

    @model_validator(mode="after")
    def _values_shed_once(self) -> Self:
        if self.value_of_lost_load is not None and self.value_of_customer_hour is not None:
            raise ValueError("`value_of_lost_load` and `value_of_customer_hour` both value shed. Keep one.")
        return self
