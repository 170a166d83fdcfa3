"""The network, in MW, radians, miles and millions of dollars. Buses are referred to by position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from emberline.study.arrays import Floats, Frozen, Ints, Mask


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
    def is_of_segments(self) -> bool:
        """Whether each branch has the name of the bus that it feeds, as `Segments` lays them out."""
        return bool(self.branches.name) and self.branches.name == self.buses.name[:-1]

    def branch_name(self, branch: int) -> str:
        """The names of the two buses of the branch at this position, after its own if it has one."""
        if self.is_of_segments:
            return self.branches.name[branch]
        ends = self.branches.from_bus[branch], self.branches.to_bus[branch]
        between = " to ".join(self.buses.name[end] for end in ends)
        own = self.branches.name[branch] if self.branches.name else ""
        return f"{own}: {between}" if own else between
