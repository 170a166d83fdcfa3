"""One period's grid as subnetworks that can be solved apart, and the check of a solution for one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from emberline.study import Floats, Ints, Mask, Study
from emberline.study.grid import AcData, Phasors
from emberline.study.power_flow import islands

TOLERANCE_MVA = 1e-3
TOLERANCE = 1e-6  # of voltages in per unit, angles in radians, and shares


@dataclass(frozen=True, eq=False)
class Subnetwork:
    """An island, or several that DC links join. Values are in per unit and radians, as in AcData.

    `buses` are positions in the grid, and every other bus index is a position in `buses`. `references` has
    one bus of each island, whose angle is 0. A bus serves the same share of its real and its reactive
    `load`, and switches in a share of its `shunt`, within the range `shunt_share`.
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
        """The range of the share served. A purely reactive load may not be shed, as that costs no MW."""
        return np.array([self.load.real == 0, np.ones(len(self.load))], dtype=float)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The values of a Subnetwork's variables."""

    magnitude: Floats
    angle: Floats
    real_supply: Floats
    reactive_supply: Floats
    served: Floats
    shunt_share: Floats
    link_flow: Floats


def subnetworks_of(study: Study, ac: AcData, period: int, on: Mask, sites: Floats) -> Iterator[Subnetwork]:
    """The subnetworks that have both supply and demand. Any other bus is de-energised, and loses its load.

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
    supplied, loaded = group[(real[1] > 0) | (load.real < 0)], group[load.real > 0]
    for number in np.setdiff1d(np.intersect1d(supplied, loaded), [-1]):
        inside = group == number
        buses, position = np.flatnonzero(inside), np.cumsum(inside) - 1
        lines, links = on & inside[ends[0]], linked & inside[link_ends[0]]
        largest_first = np.argsort(-real[1, buses], kind="stable")
        yield Subnetwork(
            base_mva=base,
            buses=buses,
            references=largest_first[np.unique(island[buses][largest_first], return_index=True)[1]],
            voltage=ac.voltage[:, buses],
            load=load[buses],
            shunt=ac.shunt[buses],
            shunt_share=np.array([ac.shunt[buses].imag == 0, np.ones(len(buses))], dtype=float),
            real_supply=real[:, buses],
            reactive_supply=reactive[:, buses],
            ends=position[ends[:, lines]],
            impedance=ac.impedance[lines],
            ratio=ac.ratio[lines],
            charging=ac.charging[:, lines],
            rating=branches.rating[lines] / base,
            angle=np.array([branches.angle_min[lines], branches.angle_max[lines]]),
            link_ends=position[link_ends[:, links]],
            link_flow=np.array([grid.links.minimum[links], grid.links.maximum[links]]) / base,
        )


def _supply(study: Study, ac: AcData, period: int, sites: Floats) -> tuple[Floats, Floats, Ints]:
    """The range of real and of reactive supply at each bus, and the buses at which something generates.

    A site may be turned down, but a battery takes its charge in full, since later periods depend on it.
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


def violations(network: Subnetwork, state: OperatingPoint) -> list[str]:
    """The AC equations and limits that a solution breaks.

    The formulas are written apart from the solver's, so that one mistake cannot be in both.
    """
    voltage = state.magnitude * np.exp(1j * state.angle)
    start, end = network.ends
    v_from, v_to = voltage[start] / network.ratio, voltage[end]
    current = (v_from - v_to) / network.impedance
    s_from = v_from * np.conj(current + network.charging[0] * v_from)
    s_to = v_to * np.conj(network.charging[1] * v_to - current)

    mismatch = state.real_supply + 1j * state.reactive_supply - state.served * network.load
    mismatch -= state.shunt_share * voltage * np.conj(network.shunt * voltage)
    flows = s_from, s_to, state.link_flow, -state.link_flow
    for buses, drawn in zip((start, end, *network.link_ends), flows, strict=True):
        np.subtract.at(mismatch, buses, drawn)

    power = TOLERANCE_MVA / network.base_mva
    checks = (
        ("a bus's balance", np.abs(mismatch), power),
        ("a branch's rating", np.maximum(np.abs(s_from), np.abs(s_to)) - network.rating, power),
        ("a generator's real limit", _excess(state.real_supply, network.real_supply), power),
        ("a reactive limit", _excess(state.reactive_supply, network.reactive_supply), power),
        ("a DC link's limit", _excess(state.link_flow, network.link_flow), power),
        ("a voltage limit", _excess(state.magnitude, network.voltage), TOLERANCE),
        ("an angle limit", _excess(state.angle[start] - state.angle[end], network.angle), TOLERANCE),
        ("a load's size", _excess(state.served, network.served), TOLERANCE),
        ("a shunt's size", _excess(state.shunt_share, network.shunt_share), TOLERANCE),
    )
    return [what for what, excess, allowed in checks if not (excess <= allowed).all()]


def _excess(value: Floats, limits: Floats) -> Floats:
    return np.asarray(np.maximum(limits[0] - value, value - limits[1]))
