"""The network, in MW, radians, miles and millions of dollars. Buses are referred to by position."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emberline.study.arrays import Floats, Frozen, Ints, Mask

Phasors = NDArray[np.complex128]
EARTH_RADIUS_KM = 6371.0
KM_PER_MILE = 1.609344


@dataclass(frozen=True, eq=False)
class Buses(Frozen):
    """The buses in service. `load` is the case's own, negative for an injection."""

    id: Ints
    name: tuple[str, ...]
    area: Ints
    load: Floats
    latitude: Floats
    longitude: Floats

    def __len__(self) -> int:
        return len(self.id)


@dataclass(frozen=True, eq=False)
class Branches(Frozen):
    """Every row of the case's branch table, so position + 1 is the number that users know.

    A branch that is on carries `susceptance * (angle[from] - angle[to] - shift)`. The susceptance
    is finite and may be negative or zero; an absent limit is infinite. The ends of a row that is
    out of service are valid positions but need not mean anything. `routes` holds the
    (longitude, latitude) vertices of the branches that do not run straight. `name` has the source's own
    name for each branch, or is empty.
    """

    from_bus: Ints
    to_bus: Ints
    in_service: Mask
    susceptance: Floats
    shift: Floats
    rating: Floats
    angle_min: Floats
    angle_max: Floats
    miles: Floats
    cost: Floats
    routes: Mapping[int, Floats] = field(default_factory=dict)
    name: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.from_bus)

    @cached_property
    def flow_limits(self) -> tuple[Floats, Floats]:
        """The least and most MW of each branch that is on, under its thermal and angle limits."""
        conducts = self.susceptance != 0
        slope = np.where(conducts, self.susceptance, 1.0)
        ends = slope * (self.angle_min - self.shift), slope * (self.angle_max - self.shift)
        return (
            np.where(conducts, np.maximum(-self.rating, np.minimum(*ends)), 0.0),
            np.where(conducts, np.minimum(self.rating, np.maximum(*ends)), 0.0),
        )


@dataclass(frozen=True, eq=False)
class Generators(Frozen):
    """The units in service. `minimum` is 0 unless the study keeps the case's minimums."""

    bus: Ints
    minimum: Floats
    maximum: Floats


@dataclass(frozen=True, eq=False)
class DcLinks(Frozen):
    """Lossless controllable links in service, with no fire risk."""

    from_bus: Ints
    to_bus: Ints
    minimum: Floats
    maximum: Floats


@dataclass(frozen=True, eq=False)
class Grid(Frozen):
    buses: Buses
    branches: Branches
    generators: Generators
    links: DcLinks

    @cached_property
    def has_branches_named_as_buses(self) -> bool:
        """Whether each branch has the name of the bus that it feeds, as `Segments` lays them out."""
        return bool(self.branches.name) and self.branches.name == self.buses.name[:-1]

    def branch_name(self, branch: int) -> str:
        """The names of the two buses of the branch at this position, after its own if it has one."""
        if self.has_branches_named_as_buses:
            return self.branches.name[branch]
        ends = self.branches.from_bus[branch], self.branches.to_bus[branch]
        between = " to ".join(self.buses.name[end] for end in ends)
        own = self.branches.name[branch] if self.branches.name else ""
        return f"{own}: {between}" if own else between


@dataclass(frozen=True, eq=False)
class AcData(Frozen):
    """What the AC equations need beyond the Grid. It is no part of a Study, since no plan depends on it.

    It is in per unit, in the order of the grid's buses, branches, generators and links.
    Each range is two rows: the least and the most. A branch is an ideal transformer of complex `ratio`
    at its first end, then a pi section, whose `charging` has a row for each end. `converters` has the
    range of reactive supply at the links' first ends, then at their second. `notes` says what was assumed.
    """

    base_mva: float
    voltage: Floats
    reactive_load: Floats
    shunt: Phasors
    impedance: Phasors
    ratio: Phasors
    charging: Phasors
    reactive_supply: Floats
    converters: Floats
    notes: tuple[str, ...] = ()


def haversine_km(lat_a: Floats, lon_a: Floats, lat_b: Floats, lon_b: Floats) -> Floats:
    """Great-circle distance between points given in degrees."""
    north, east = np.radians(lat_b - lat_a), np.radians(lon_b - lon_a)
    narrowing = np.cos(np.radians(lat_a)) * np.cos(np.radians(lat_b))
    half_chord = np.sqrt(np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2)
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(half_chord, 1.0)))
