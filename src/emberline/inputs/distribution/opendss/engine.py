"""The equipment of an OpenDSS model, as the engine understands it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from emberline.errors import InputError
from emberline.inputs.distribution.opendss.process import EngineError, running_engine
from emberline.inputs.distribution.opendss.script import Script
from emberline.inputs.distribution.opendss.syntax import Parameter
from emberline.inputs.problems import refusing
from emberline.inputs.sources import Sources
from emberline.study.geometry import KM_PER_MILE

Node = tuple[str, int]
Facts = dict[str, Any]
"""What `worker.elements` says of one element."""

# In the order of the engine's numbers for them, from 1.
KM_IN = {
    "mi": KM_PER_MILE,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_KM_BY_NUMBER = dict(enumerate(KM_IN.values(), 1))
_KM_BY_START = {name[:2]: km for name, km in KM_IN.items()} | {"me": KM_IN["m"]}  # as the engine reads them
_JUMPER_LENGTH, _JUMPER_OHMS = 0.001, 0.01
_SWITCH_MILES = 0.01  # a shorter length on a switch is only a placeholder
_STRUNG_KM = 0.003  # a cable that is higher than this hangs from poles
_CABLES = {"cncable", "cncables", "tscable", "tscables"}


@dataclass(frozen=True)
class Link:
    """A line, transformer or other element in series. `wires` pairs the nodes that it joins.

    `miles` is 0 for all but lines, and None for a line whose length has no unit. `made_of` names its code,
    geometry, spacing and wires. `opens_at` is the bus at whose end of it a device switches it.
    A line that is open at one end has a bus of its own there, `open_end`. With `has_default_unit`, the
    study gave the unit of its length.
    """

    name: str
    buses: tuple[str, ...]
    wires: tuple[tuple[Node, Node], ...]
    is_switch: bool = False
    miles: float | None = 0.0
    has_default_unit: bool = False
    made_of: tuple[str, ...] = ()
    is_cable: bool = False
    is_strung: bool = False
    opens_at: str = ""
    open_end: str = ""


@dataclass(frozen=True)
class Tap:
    """A load or a source."""

    name: str
    bus: str
    nodes: tuple[Node, ...]
    kw: float = 0.0
    customers: int = 0


@dataclass(frozen=True)
class Circuit:
    where: str
    links: list[Link]
    loads: list[Tap]
    feeds: list[Tap]
    places: dict[str, tuple[float, float]]


def read_circuit(name: str, sources: Sources, length_unit: str | None = None) -> Circuit:
    """`length_unit` is that of each length for which the model gives none."""
    where, fault = str(sources.path(name)), "OpenDSS cannot build this circuit ({error}). Correct it."
    with running_engine(where) as ask:
        with refusing(where, "the OpenDSS engine did not start. Reinstall OpenDSSDirect.py.", EngineError):
            script = Script(ask, sources)
        with refusing(where, fault, ValueError):
            script.read(name)
            elements = ask("elements", None)
    if elements is None:
        raise InputError(f"{where}: no circuit is defined. Name the master file, which has New Circuit.")
    circuit = _circuit(elements, script, where, length_unit)
    if length_unit and not any(link.has_default_unit for link in circuit.links):
        sources.warnings.append(f"grid.length_unit is not used, as every length in {where} has its own unit.")
    return circuit


def _circuit(elements: list[Facts], script: Script, where: str, length_unit: str | None) -> Circuit:
    circuit = Circuit(where, [], [], [], script.places)
    for facts in elements:
        element, buses, terminals = facts["element"], facts["buses"], _terminals(facts)
        kind, _, name = element.partition(".")
        spelt, live = script.spelling.get(element, name), tuple(node for node in terminals[0] if node)
        if kind == "vsource" and live:
            circuit.feeds.append(Tap(spelt, buses[0], live))
        elif kind == "load" and live:
            if not math.isfinite(kw := facts["kw"] * (script.load_factor if facts["is_variable"] else 1)):
                raise InputError(f"{script.sized_at[element]}: load {spelt} has a kW of {kw}. Give a number.")
            circuit.loads.append(Tap(spelt, buses[0], live, kw, facts["customers"]))
        elif len(set(buses)) > 1:
            link = _link(spelt, facts, terminals, script.switched.get(element))
            if link.wires:
                circuit.links.append(_as_line(link, facts, script, length_unit) if kind == "line" else link)
    return circuit


def _terminals(facts: Facts) -> list[list[Node | None]]:
    """The node of each conductor at each terminal: None where that is earthed or open."""
    numbers, terminals = iter(facts["nodes"]), []
    for bus, opened in zip(facts["buses"], facts["opened"], strict=True):
        dead, nodes = all(opened[: facts["phases"]]), zip(opened, numbers, strict=False)
        terminals.append([None if dead or is_open or not node else (bus, node) for is_open, node in nodes])
    return terminals


def _link(name: str, facts: Facts, terminals: list[list[Node | None]], switched_at: int | None) -> Link:
    buses, (kind, _, own), open_end = list(facts["buses"]), facts["element"].partition("."), ""
    opened = [all(wires[: facts["phases"]]) for wires in facts["opened"]]
    if kind == "line" and sum(opened) == 1:  # it is still live from its other end
        end = opened.index(True)
        open_end = buses[end] = f"{buses[end]}.open {own}"
        terminals[end] = [(open_end, wire + 1) for wire in range(len(terminals[end]))]
    wires, opens_at = tuple(_wires(terminals, coupled="trans" in kind)), ""
    if switched_at is not None:
        opens_at = buses[switched_at == 2]
    return Link(
        name, tuple(dict.fromkeys(buses)), wires, bool(opens_at), opens_at=opens_at, open_end=open_end
    )


def _wires(terminals: list[list[Node | None]], *, coupled: bool) -> Iterator[tuple[Node, Node]]:
    """A line joins its conductors one to one, and a transformer all the nodes of its closed windings."""
    if not coupled:
        yield from ((start, end) for start, end in zip(*terminals, strict=True) if start and end)
    elif len({node[0] for terminal in terminals for node in terminal if node}) > 1:
        yield from pairwise(node for terminal in terminals for node in terminal if node)


def _as_line(link: Link, facts: Facts, script: Script, length_unit: str | None) -> Link:
    if not 0 <= (length := facts["length"]) < math.inf:
        fault = "a negative length" if length < 0 else f"a length of {length}"
        raise InputError(f"{script.sized_at[facts['element']]}: line {link.name} has {fault}. Correct it.")
    holder = f"linegeometry.{facts['geometry'].lower()}" if facts["geometry"] else facts["element"]
    stated = script.stated(holder) if facts["geometry"] or facts["spacing"] else []
    wires, spacings = _conductors(stated), [each.value.lower() for each in stated if each.name == "spacing"]
    heights = [height * _KM_BY_NUMBER.get(unit, KM_IN["m"]) for height, unit in facts["heights"]]
    is_below = facts["type"].lower().startswith("ug") or max(heights, default=1) < 0
    miles, has_default_unit = _miles(facts, script, length_unit)
    return replace(
        link,
        is_switch=link.is_switch or facts["is_switch"],
        miles=miles,
        has_default_unit=has_default_unit,
        made_of=tuple(filter(None, [facts["code"], facts["geometry"], *spacings[-1:], *wires])),
        is_cable=is_below or any(wires.values()),
        is_strung=not is_below and min(heights, default=0) > _STRUNG_KM,
    )


def _conductors(stated: list[Parameter]) -> dict[str, bool]:
    """The name of each wire, and whether it is a concentric-neutral or tape-shield cable."""
    found = {}
    for each in stated:
        if each.name in {"wire", "wires", "conductors", *_CABLES}:
            for word in each.value.lower().replace(",", " ").split():
                kind, _, name = word.partition(".") if each.name == "conductors" else ("", "", word)
                found[name] = each.name in _CABLES or kind in {"cndata", "tsdata"}
    return found


def _miles(facts: Facts, script: Script, length_unit: str | None) -> tuple[float | None, bool]:
    """A line's length, and whether it took `length_unit`.

    The engine forgets a line's unit if impedances follow it, so the script's word comes next.
    """
    stated = {each.name: each.value.lower() for each in script.stated(facts["element"])}
    written, length = stated.get("units", "")[:2], facts["length"]
    km = _KM_BY_NUMBER.get(facts["unit"]) or _KM_BY_START.get(written)
    is_unstated = written in {"", "no"}
    km = km or (_KM_BY_NUMBER.get(facts["code_unit"]) if is_unstated else None)
    miles = length * km / KM_PER_MILE if km else None
    is_jumper = "length" not in stated and facts["ohms"] <= _JUMPER_OHMS  # its length of 1 is only a default
    if (is_jumper and (miles is None or miles >= _SWITCH_MILES)) or (
        miles is None and length <= _JUMPER_LENGTH
    ):
        return 0.0, False
    if miles is None and length_unit and is_unstated and not facts["is_switch"]:
        return length * KM_IN[length_unit] / KM_PER_MILE, True
    return 0.0 if facts["is_switch"] and (miles is None or miles < _SWITCH_MILES) else miles, False
