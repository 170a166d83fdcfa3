"""One period's grid as circuits that can be solved apart: islands, with those that DC links join."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emberline.study import Floats, Ints, Mask, Study
from emberline.study.ac import AcData, Phasors
from emberline.study.network import islands


@dataclass(frozen=True, eq=False)
class Circuit:
    """In per unit and radians, as in AcData. `buses` are positions in the grid, and all else counts in them.

    `references` has one bus of each island, whose angle is 0. A bus serves one share of both parts of its
    `load`, and uses a share of its `shunt`, within `shunt_share`.
    """

    base_mva: float
    buses: Ints
    references: Ints
    voltage: Floats
    load: Phasors
    shunt: Phasors
    shunt_share: Floats
    real_supply: Floats
    reactive_supply: Floats
    ends: Ints
    impedance: Phasors
    ratio: Phasors
    charging: Phasors
    rating: Floats
    angle: Floats
    link_ends: Ints
    link_flow: Floats

    @property
    def served(self) -> Floats:
        """The range of that share. A load with no real part has no price, so it may not be dropped."""
        return np.array([self.load.real == 0, np.ones(len(self.load))], dtype=float)


@dataclass(frozen=True, eq=False)
class State:
    """An answer for a Circuit."""

    magnitude: Floats
    angle: Floats
    real_supply: Floats
    reactive_supply: Floats
    served: Floats
    shunt_share: Floats
    link_flow: Floats


def circuits_of(study: Study, ac: AcData, period: int, on: Mask, sites: Floats) -> Iterator[Circuit]:
    """Those that have both supply and demand. Any other bus is dark, and loses all its load.

    `sites` is the MW that the plan's sites give each bus, and negative where a battery charges.
    """
    grid, branches, base = study.grid, study.grid.branches, ac.base_mva
    ends = np.array([branches.from_bus, branches.to_bus])
    link_ends = np.array([grid.links.from_bus, grid.links.to_bus])
    load = _load(study, ac, period)
    real, reactive, generating = _supply(study, ac, period, sites)

    # An island needs a generator, or a converter with reactive power, to set its voltage. A DC bus has none.
    island = islands(grid, on)
    is_dc_bus = (np.bincount(island)[island] == 1) & (load == 0)
    sources = np.r_[generating, link_ends[ac.converters[:, 1] > ac.converters[:, 0]]]
    live = np.isin(island, island[sources]) | is_dc_bus
    linked = live[link_ends].all(axis=0)
    for at, converters in zip(link_ends, ac.converters, strict=True):
        np.add.at(reactive.T, at[linked], converters.T[linked])

    joins = island[link_ends[:, linked]]
    graph = sparse.coo_array((np.ones(joins.shape[1]), tuple(joins)), shape=(island.max() + 1,) * 2)
    group = np.where(live, connected_components(graph, directed=False)[1][island], -1)
    supplied, asked = group[(real[1] > 0) | (load.real < 0)], group[load.real > 0]
    for number in np.setdiff1d(np.intersect1d(supplied, asked), [-1]):
        inside = group == number
        buses, place = np.flatnonzero(inside), np.cumsum(inside) - 1
        lines, links = on & inside[ends[0]], linked & inside[link_ends[0]]
        largest_first = np.argsort(-real[1, buses], kind="stable")
        yield Circuit(
            base_mva=base,
            buses=buses,
            references=largest_first[np.unique(island[buses][largest_first], return_index=True)[1]],
            voltage=ac.voltage[:, buses],
            load=load[buses],
            shunt=ac.shunt[buses],
            shunt_share=np.array([ac.shunt[buses].imag == 0, np.ones(len(buses))], dtype=float),
            real_supply=real[:, buses],
            reactive_supply=reactive[:, buses],
            ends=place[ends[:, lines]],
            impedance=ac.impedance[lines],
            ratio=ac.ratio[lines],
            charging=ac.charging[:, lines],
            rating=branches.rating[lines] / base,
            angle=np.array([branches.angle_min[lines], branches.angle_max[lines]]),
            link_ends=place[link_ends[:, links]],
            link_flow=np.array([grid.links.minimum[links], grid.links.maximum[links]]) / base,
        )


def _supply(study: Study, ac: AcData, period: int, sites: Floats) -> tuple[Floats, Floats, Ints]:
    """The range of real and of reactive supply at each bus, and the buses at which something generates.

    A site may be turned down, but a battery takes its charge in full, since later periods rest on it.
    """
    units, availability, now = study.grid.generators, study.load.availability, np.array([period])
    share = np.ones(len(units.bus)) if availability is None else availability.at(now)[0]
    runs, most = share > 0, units.maximum * share
    real, reactive = np.array([sites.clip(max=0), sites]), np.zeros((2, len(sites)))
    np.add.at(real.T, units.bus, np.c_[np.minimum(units.minimum, most), most])
    np.add.at(reactive.T, units.bus[runs], ac.reactive_supply.T[runs])
    return real / ac.base_mva, reactive, np.r_[units.bus[runs], np.flatnonzero(sites > 0)]


def _load(study: Study, ac: AcData, period: int) -> Phasors:
    """Each bus keeps the case's power factor. A purely reactive load stays as the case has it."""
    mw, in_case = study.load.mw.at(np.array([period]))[0], study.grid.buses.load
    scale = np.divide(mw, in_case, out=np.ones(len(mw)), where=in_case != 0)
    return np.asarray(mw / ac.base_mva + 1j * scale * ac.reactive_load)
