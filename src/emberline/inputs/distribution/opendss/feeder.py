"""A circuit's equipment grouped into segments: all that lies between switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from emberline.errors import InputError
from emberline.inputs.distribution.opendss.engine import KM_IN, Circuit, Link, Tap, read_circuit
from emberline.inputs.distribution.opendss.wiring import as_wired, neighbours, spread
from emberline.inputs.distribution.radial import radial_grid
from emberline.inputs.fire.rasters.tracing import Lines
from emberline.inputs.grid.reader import GridSection
from emberline.inputs.lookup import segment_key
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, quoted, repeated
from emberline.study import Floats, Grid, Segments
from emberline.study.geometry import KM_PER_MILE, haversine_km

_OFF_SCALE = 5
_FAR_SOUTH = -60  # degrees of latitude: no feeder lies beyond


@dataclass
class Part:
    """One segment. `entry` is the bus at which power comes in: the far side of its first switch."""

    name: str
    parent: int
    entry: str
    switches: list[Link]
    links: list[Link] = field(default_factory=list)
    loads: list[Tap] = field(default_factory=list)


def read_feeder(section: GridSection, recorded: bool, sources: Sources) -> tuple[Grid, Segments]:
    """The places of its overhead lines are left in `sources`."""
    circuit = read_circuit(str(section.feeder), sources, section.length_unit)
    parts = segments_of(circuit, sources.warnings)
    overhead = _overhead(parts, section.underground, circuit.where, sources)
    if negative := [load.name for load in circuit.loads if load.kw < 0]:
        sources.warnings.append(f"{circuit.where}: left out, as their kW is negative: {listing(negative)}.")
    kw = np.array([sum(load.kw for load in part.loads if load.kw > 0) for part in parts], dtype=float)
    customers = [sum(load.customers for load in part.loads if load.kw >= 0) for part in parts]
    places = _places(circuit, parts, sources.warnings)
    segments = Segments(
        name=tuple(part.name for part in parts),
        parent=np.array([part.parent for part in parts]),
        customers=np.array(customers, dtype=float),
        in_customer_hours=recorded,
        placed=bool(places),
        switches=tuple(tuple(switch.name for switch in part.switches) for part in parts),
    )
    centres, routes = np.zeros((len(parts), 2)), {}
    if places:
        for k, part in enumerate(parts):
            routes[k] = np.array([places[bus] for bus in _walk(part)])
            centres[k] = np.mean([places[load.bus] for load in part.loads] or routes[k], axis=0)
        owner = np.repeat(np.arange(len(parts)), list(map(len, overhead)))
        ends = np.reshape(
            [[places[bus] for bus in line.buses] for own in overhead for line in own], (-1, 2, 2)
        )
        apart = (ends[:, 0] != ends[:, 1]).any(axis=1)
        sources.overhead = Lines(owner[apart], ends[apart, 0], ends[apart, 1], len(parts))
    sources.assumptions["Feeder"] = (
        "The lines between switches form a segment, which is named after its switch. Open switches stay "
        "open. Loads have their kW and customers from the model, but not its load shapes. Ratings and "
        "voltages are not checked."
    )
    miles = np.array([sum(line.miles or 0.0 for line in own) for own in overhead], dtype=float)
    return radial_grid(segments, miles, kw, centres, routes), segments


def _joined(links: Iterable[Link]) -> list[tuple[str, str]]:
    return [pair for link in links for pair in pairwise(link.buses)]


def segments_of(circuit: Circuit, warnings: list[str]) -> list[Part]:
    """Parents come before their children. Switches side by side, as on three phases, open together."""
    circuit = as_wired(circuit, warnings)
    links = _fed_links(circuit, warnings)
    heads = [feed.bus for feed in circuit.feeds]
    every = [*heads, *(bus for link in links for bus in link.buses)]
    group = spread(every, _joined(link for link in links if not link.is_switch))
    crossings = defaultdict(list)
    for switch in (link for link in links if link.is_switch):
        for near, far in (pair[::step] for pair in pairwise(switch.buses) for step in (1, -1)):
            crossings[group[near]].append((switch, near, group[far]))

    order = list(dict.fromkeys(group[bus] for bus in heads))
    parts, position = [Part(bus, -1, bus, []) for bus in order], {bus: k for k, bus in enumerate(order)}
    bypassed = []
    for k, here in enumerate(order):
        for switch, near, there in crossings[here]:
            if there not in position:
                position[there] = len(order)
                order.append(there)
                parts.append(Part(switch.name, k, near, [switch]))
            elif there == here:
                bypassed.append(switch)
            elif parts[position[there]].parent == k:
                parts[position[there]].switches.append(switch)
            elif parts[k].parent != position[there]:
                raise InputError(_loop(circuit.where, switch, parts, k, position[there]))
    if bypassed := list(dict.fromkeys(bypassed)):
        names = listing(switch.name for switch in bypassed)
        warnings.append(f"{circuit.where}: a closed loop runs round {names}, which can cut nothing off.")
    if len(parts) == 1:
        warnings.append(f"{circuit.where}: the feeder is one segment. Mark its switches with switch=yes.")
    for link in (*(link for link in links if not link.is_switch), *bypassed):
        parts[position[group[link.buses[0]]]].links.append(link)
    for load in circuit.loads:
        parts[position[group[load.bus]]].loads.append(load)
    alike = set(repeated(segment_key(part.name) for part in parts))
    for k, part in enumerate(parts, 1):
        # A line with a recloser or a fuse has a length, which stays live if that is at its far end.
        for switch in part.switches:
            is_above = bool(switch.miles and switch.opens_at) and position[group[switch.opens_at]] == k - 1
            (parts[part.parent] if is_above else part).links.append(switch)
        if part.switches and part.switches[0] not in part.links:
            part.entry = part.switches[0].opens_at
        part.name += f" ({k})" * (segment_key(part.name) in alike)
    return parts


def _fed_links(circuit: Circuit, warnings: list[str]) -> list[Link]:
    """Power is traced phase by phase, so a load on a phase that does not reach its bus has none."""
    wires = (wire for link in circuit.links for wire in link.wires)
    fed = spread((node for feed in circuit.feeds for node in feed.nodes), wires)
    if not circuit.loads:
        raise InputError(f"{circuit.where}: the circuit has no loads. Name the master file that has them.")
    if unfed := [load.name for load in circuit.loads if not any(node in fed for node in load.nodes)]:
        raise InputError(
            f"{circuit.where}: load {listing(unfed)} has no path to a source, even with no shutoff. "
            "Check its bus and phase and the switches above it, or set enabled=no on it."
        )
    if dead := [link.name for link in circuit.links if link.miles != 0 and not _is_fed(link, fed)]:
        warnings.append(f"{circuit.where}: left out, as no source reaches them: line {listing(dead)}.")
    return [link for link in circuit.links if _is_fed(link, fed)]


def _is_fed(link: Link, fed: dict[tuple[str, int], tuple[str, int]]) -> bool:
    return any(start in fed for start, _ in link.wires)


def _loop(where: str, closing: Link, parts: list[Part], *ends: int) -> str:
    around: set[int] = set()
    for end in ends:
        while end >= 0:
            around ^= {end}
            end = parts[end].parent
    switches = [closing.name, *(switch.name for k in sorted(around) for switch in parts[k].switches)]
    return (
        f"{where}: the switches {listing(switches, 20)} close a loop, or join two sources, and a feeder "
        f"must be radial. Open the one that is normally open, as in: Open Line.{closing.name}"
    )


def _overhead(parts: list[Part], patterns: Sequence[str], where: str, sources: Sources) -> list[list[Link]]:
    lines = [line for part in parts for line in part.links if line.miles != 0]
    names, buried = {name for line in lines for name in line.made_of}, set()
    for pattern in patterns:
        buried |= (matching := {name for name in names if fnmatchcase(name.lower(), pattern.lower())})
        if not matching:
            sources.warnings.append(
                f"grid.underground: {quoted(pattern)} matches none of the codes, geometries, spacings and "
                f"wires {listing(sorted(names))}."
            )

    def is_overhead(line: Link) -> bool:
        return line.miles != 0 and buried.isdisjoint(line.made_of) and (line.is_strung or not line.is_cable)

    above, below = ([line for line in lines if is_overhead(line) == wanted] for wanted in (True, False))
    if unitless := [line.name for line in above if line.miles is None]:
        raise InputError(
            f"{where}: the length of line {listing(unitless)} has no unit, so its cost is unknown. Give "
            "Units on the line or its line code, or grid.length_unit in the study file for all that have "
            f"none, as one of {listing(KM_IN)}."
        )
    if strung := [line.name for line in above if line.is_cable]:
        sources.warnings.append(
            f"{where}: line {listing(strung)} is a cable, but hangs above the ground, so it counts as "
            "overhead. If it is buried, name it in grid.underground."
        )
    every, under = (sum(line.miles or 0.0 for line in some) for some in (lines, below))
    unknown = sum(line.miles is None for line in below)
    sources.assumptions["Length"] = (
        f"A segment's miles and fire risk are those of its overhead lines. Of {len(lines):,} lines and "
        f"{every:,.3f} miles, {len(below):,} lines and {under:,.3f} miles are already buried, as cable or by "
        "grid.underground."
        + f" Of those, {unknown:,} have no unit of length, and add no miles."
        * bool(unknown)
    )
    return [list(filter(is_overhead, part.links)) for part in parts]


def _places(circuit: Circuit, parts: list[Part], warnings: list[str]) -> dict[str, Floats]:
    """Each bus's (longitude, latitude), or nothing if the coordinates are not degrees."""
    links = [link for part in parts for link in part.links]
    buses = dict.fromkeys([*(part.entry for part in parts), *(bus for link in links for bus in link.buses)])
    stated_places = {bus: circuit.places.get(bus.partition(".")[0], ()) for bus in buses}
    given = {bus: np.array(place) for bus, place in stated_places.items() if any(place)}
    if not given:
        return {}
    first, second = np.transpose(list(given.values()))
    could_be_swapped = (np.abs(first) <= 90).all() and (np.abs(second) <= 180).all()
    if could_be_swapped and ((second < _FAR_SOUTH) | (second > 90)).all():
        warnings.append(
            f"{circuit.where}: the buses' coordinates are not used, as they have a latitude of "
            f"{second.mean():.1f}, so latitude and longitude seem to be swapped. Buscoords takes the "
            "longitude first, and LatLongCoords the latitude."
        )
        return {}
    lines = [link for link in links if link.miles and all(bus in given for bus in link.buses)]
    (x, y), (x_to, y_to) = np.reshape(
        [[given[bus] for bus in line.buses] for line in lines], (-1, 2, 2)
    ).transpose(1, 2, 0)
    on_map, stated = (
        haversine_km(y, x, y_to, x_to).sum() / KM_PER_MILE,
        sum(line.miles or 0 for line in lines),
    )
    in_range = (np.abs(list(given.values())) <= (180, 90)).all()
    if not in_range or not stated / _OFF_SCALE <= on_map <= stated * _OFF_SCALE:
        warnings.append(
            f"{circuit.where}: the buses' coordinates are not used, as they are not the longitude and "
            "latitude of lines of these lengths."
        )
        return {}
    beside, waiting = neighbours(_joined(links)), list(given)
    absent = [line.name for line in links if line.miles and not all(bus in given for bus in line.buses)]
    for bus in waiting:
        for other in beside[bus]:
            if other not in given:
                given[other] = given[bus]
                waiting.append(other)
    if absent:
        warnings.append(
            f"{circuit.where}: line {listing(absent)} has an end with no coordinates, which is put at the "
            "nearest bus that has them. Fire risk from rasters misses what is not drawn."
        )
    return given if len(given) == len(buses) else {}


def _walk(part: Part) -> list[str]:
    """One path along all of a segment's lines, which comes back along each side branch."""
    beside = neighbours(_joined(part.links))
    path, trail, end = [part.entry], [part.entry], 1
    while trail:
        if beside[here := trail[-1]]:
            trail.append(beside[here].pop())
            beside[trail[-1]].remove(here)
            end = len(path) + 1
        else:
            trail.pop()
        path += trail[-1:]
    return path[:end] if end > 1 else [part.entry] * 2
