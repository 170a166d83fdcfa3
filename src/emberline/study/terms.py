"""The unit of shed and the names of the network's parts, for all that is shown to people."""

from dataclasses import dataclass, replace

import numpy as np

from emberline.study.arrays import Floats
from emberline.study.segments import Outages, Segments


@dataclass(frozen=True)
class Terms:
    """A `line` is what is switched and treated, and a `bus` is where power is lost.

    One person's shed is in `small_unit`, of which `small_per_unit` make a `unit`.
    `source` names and explains where the figures for shed come from. A `person` is one who is counted.
    A shed fraction is a share of `demand` in the report, and of `load` in the terminal's status line.
    """

    unit: str
    small_unit: str
    small_per_unit: float
    unit_meaning: str
    line: str
    bus: str
    buses: str
    bus_meaning: str
    source: tuple[str, str]
    person: str = "person"
    people: str = "people"
    demand: str = "demand"
    load: str = "load"
    unit_in_words: str = "a megawatt-hour of electricity"

    @property
    def one_unit(self) -> str:
        return self.unit.removesuffix("s")

    @property
    def unit_key(self) -> str:
        """The unit of shed as it is written in keys and column names."""
        return self.unit.lower().replace("-", "_")


TRANSMISSION = Terms(
    unit="MWh",
    small_unit="kWh",
    small_per_unit=1000,
    unit_meaning="Electricity that is asked for and not delivered, also called load shed. "
    "One MWh is 1,000 kWh.",
    line="line",
    bus="bus",
    buses="buses",
    bus_meaning="A point of the grid where lines meet and customers are supplied, usually in a substation.",
    source=(
        "DC power flow",
        "The usual simplified model of a grid, which leaves out voltage and heat losses.",
    ),
)
_CIRCUIT = "The distribution lines that run from one breaker of a substation, with their customers."
_SEGMENT = "The part of a distribution circuit between switches, which is switched and treated as one."
_RECORDED = (
    "Recorded shutoffs",
    "The outages in the study's record. A measure makes them shorter or longer, and no plan chooses others.",
)
_RADIAL = (
    "Radial network",
    "Power has one path to each customer, who loses it when any part of that path is off. "
    "Ratings and voltages are left out.",
)


def terms_for(segments: Segments | None, outages: Outages | None, population: Floats) -> Terms:
    """Where no segment of a table feeds another, each is a whole circuit."""
    if segments is None:
        return TRANSMISSION
    whole = (segments.parent < 0).all() and not segments.switches
    part, meaning = ("circuit", _CIRCUIT) if whole else ("segment", _SEGMENT)
    terms = replace(TRANSMISSION, line=part, bus=part, buses=f"{part}s", bus_meaning=meaning)
    terms = replace(terms, source=_RECORDED if outages else _RADIAL)
    counted = population[:-1] > 0
    if are_customers := np.allclose(population[:-1][counted], segments.customers[counted], atol=0.5):
        terms = replace(terms, person="customer", people="customers")
    if not segments.in_customer_hours:
        return terms
    return replace(
        terms,
        unit="customer-hours",
        small_unit="hours" if are_customers else "customer-hours",
        small_per_unit=1,
        unit_meaning="One customer-hour is one home or business without power for an hour. "
        "Service time is every hour of the horizon, for every customer.",
        demand="service time",
        load="customer-hours",
        unit_in_words="an hour of power for one customer",
    )
