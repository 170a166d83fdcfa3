"""A circuit's equipment grouped into segments: all that lies between switches."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from typing import TypeVar

import numpy as np

from emberline.errors import InputError
from emberline.inputs.distribution.opendss.engine import Circuit, Link, Tap, read_circuit
from emberline.inputs.distribution.radial import radial_grid
from emberline.inputs.fire.rasters.tracing import Lines
from emberline.inputs.lookup import segment_key
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, quoted, repeated
from emberline.study import Floats, Grid, Segments
from emberline.study.geometry import KM_PER_MILE, haversine_km

_T = TypeVar("_T", bound=Hashable)
_OFF_SCALE = 5


@dataclass
class Part:
    """One segment. `entry` is the bus at which power comes in: the far side of its first switch."""

    name: str
    parent: int
    entry: str
    switches: list[Link]
    links: list[Link] = field(default_factory=list)
    loads: list[Tap] = field(default_factory=list)


def read_feeder(name: str, buried: Sequence[str], recorded: bool, sources: Sources) -> tuple[Grid, Segments]:
    """`buried` has patterns for the line codes that are underground. The rest are left in `sources`."""
    circuit = read_circuit(name, sources)
    parts = segments_of(circuit, sources.warnings)
    overhead = _overhead(parts, buried, circuit.where, sources)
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


def _spread(starts: Iterable[_T], pairs: Iterable[tuple[_T, _T]]) -> dict[_T, _T]:
    """All that can be reached from the starts, each with the first start that reaches it."""
    beside, origin = _neighbours(pairs), dict[_T, _T]()
    for start in starts:
        waiting = [start]
        while waiting:
            if (here := waiting.pop()) not in origin:
                origin[here] = start
                waiting += beside[here]
    return origin


def _neighbours(pairs: Iterable[tuple[_T, _T]]) -> dict[_T, list[_T]]:
    beside = defaultdict(list)
    for one, other in pairs:
        beside[one].append(other)
        beside[other].append(one)
    return beside


def _joined(links: Iterable[Link]) -> list[tuple[str, str]]:
    return [pair for link in links for pair in pairwise(link.buses)]


def segments_of(circuit: Circuit, warnings: list[str]) -> list[Part]:
    """Parents come before their children. Switches side by side, as on three phases, open together."""
    links = _fed_links(circuit, warnings)
    heads = [feed.bus for feed in circuit.feeds]
    every = [*heads, *(bus for link in links for bus in link.buses)]
    group = _spread(every, _joined(link for link in links if not link.is_switch))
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
    fed = _spread((node for feed in circuit.feeds for node in feed.nodes), wires)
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
    lines = [[link for link in part.links if link.miles != 0] for part in parts]
    codes, buried = {line.code for own in lines for line in own}, set()
    for pattern in patterns:
        buried |= (matching := {code for code in codes if fnmatchcase(code.lower(), pattern.lower())})
        if not matching:
            sources.warnings.append(
                f"grid.underground: {quoted(pattern)} matches none of the codes {listing(sorted(codes))}."
            )
    overhead = [[line for line in own if line.code not in buried and not line.is_cable] for own in lines]
    if unitless := [line.name for own in overhead for line in own if line.miles is None]:
        raise InputError(
            f"{where}: the length of line {listing(unitless)} has no unit, so its cost is unknown. "
            "Give Units on the line or its line code, as one of mi, kft, km, m, ft, in, cm and mm."
        )
    above, every = sum(map(len, overhead)), sum(map(len, lines))
    sources.assumptions["Length"] = (
        f"A segment's miles and fire risk are those of its overhead lines. Of {every:,} lines, "
        f"{every - above:,} are already buried, by grid.underground or their LineType."
    )
    return overhead


def _places(circuit: Circuit, parts: list[Part], warnings: list[str]) -> dict[str, Floats]:
    """Each bus's (longitude, latitude), or nothing if the coordinates are not degrees."""
    links = [link for part in parts for link in part.links]
    buses = dict.fromkeys([*(part.entry for part in parts), *(bus for link in links for bus in link.buses)])
    given = {bus: np.array(circuit.places[bus]) for bus in buses if any(circuit.places.get(bus, ()))}
    if not given:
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
    beside, waiting = _neighbours(_joined(links)), list(given)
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
    beside = _neighbours(_joined(part.links))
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
