"""The equipment of an OpenDSS model, as the engine understands it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from emberline.errors import InputError
from emberline.inputs.distribution.opendss.script import Script
from emberline.inputs.problems import refusing
from emberline.inputs.sources import Sources
from emberline.study.geometry import KM_PER_MILE

Node = tuple[str, int]
# In the order of the engine's numbers for them, from 1.
_KM = {
    "mi": KM_PER_MILE,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_UNITS = {name[:2]: km for name, km in _KM.items()} | {"me": _KM["m"]}  # the engine reads two letters
_JUMPER = 0.001
_SWITCH_MILES = 0.01  # a shorter length on a switch is only a placeholder


@dataclass(frozen=True)
class Link:
    """A closed line, transformer or other element in series. `wires` pairs the nodes that it joins.

    `miles` is 0 for all but lines, and None for a line whose length has no unit. `opens_at` is the bus
    at whose end of it a device switches it.
    """

    name: str
    buses: tuple[str, ...]
    wires: tuple[tuple[Node, Node], ...]
    is_switch: bool = False
    miles: float | None = 0.0
    code: str = ""
    is_cable: bool = False
    opens_at: str = ""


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


def read_circuit(name: str, sources: Sources) -> Circuit:
    where = str(sources.path(name))
    try:
        import opendssdirect
    except ImportError as error:
        raise InputError(
            f"{where}: an OpenDSS model needs OpenDSSDirect.py. "
            "Install it with: pip install 'emberline[opendss]'"
        ) from error
    # The setting is the whole process's, and with it a new engine changes the working folder.
    could_change_folder = opendssdirect.Basic.AllowChangeDir()
    opendssdirect.Basic.AllowChangeDir(False)
    try:
        engine = opendssdirect.NewContext()  # so that a circuit of the caller's own is left alone
        script = Script(engine, sources)
        script.read(name)
        if not engine.Basic.NumCircuits():
            raise InputError(f"{where}: no circuit is defined. Name the master file, which has New Circuit.")
        with refusing(where, "OpenDSS cannot build this circuit ({error}). Correct it.", engine.DSSException):
            return _circuit(engine, script, where)
    finally:
        opendssdirect.Basic.AllowChangeDir(could_change_folder)


def _circuit(engine: Any, script: Script, where: str) -> Circuit:
    switched, terminal = _switched(script, where)
    engine.Text.Command("makebuslist")
    circuit = Circuit(where, [], [], [], script.places)
    for element in engine.Circuit.AllElementNames():
        element = element.lower()
        kind, _, name = element.partition(".")
        engine.Circuit.SetActiveElement(element)
        if not engine.CktElement.Enabled() or switched.get(element):
            continue
        buses, terminals = _terminals(engine.CktElement)
        spelt, live = script.spelling.get(element, name), tuple(node for node in terminals[0] if node)
        if kind == "vsource" and live:
            circuit.feeds.append(Tap(spelt, buses[0], live))
        elif kind == "load" and live:
            engine.Loads.Name(name)
            kw = engine.Loads.kW() * (script.load_factor if engine.Loads.Status() == 0 else 1)
            circuit.loads.append(Tap(spelt, buses[0], live, kw, engine.Loads.NumCust()))
        elif len(set(buses)) > 1 and (wires := tuple(_wires(terminals, coupled="trans" in kind))):
            facts = _line(engine, name, script.units.get(element, "")) if kind == "line" else {}
            facts["is_switch"] = facts.get("is_switch") or element in switched
            if (facts.get("miles") or 0) < 0:
                raise InputError(f"{where}: line {spelt} has a negative length. Correct it.")
            facts["opens_at"] = buses[terminal[element] == "2"] if element in terminal else ""
            circuit.links.append(Link(spelt, tuple(dict.fromkeys(buses)), wires, **facts))
    return circuit


def _switched(script: Script, where: str) -> tuple[dict[str, bool], dict[str, str]]:
    """Whether each element that some device switches is open, and at which terminal it is switched."""
    found: dict[str, bool] = {}
    terminal: dict[str, str] = {}
    for device, stated in script.devices.items():
        element = stated.get("switchedobj") or stated.get("monitoredobj", "")
        if stated.get("enabled", "y").startswith(("n", "f")):
            continue
        if element not in script.spelling:
            raise InputError(f"{where}: {device} switches no element of the circuit. Give its SwitchedObj.")
        states = stated.get("state", stated.get("normal", "close")).replace(",", " ").split()
        found[element] = found.get(element, False) or all(state.startswith(("o", "t")) for state in states)
        terminal[element] = stated.get("switchedterm", stated.get("monitoredterm", "1"))
    return found, terminal


def _terminals(element: Any) -> tuple[list[str], list[list[Node | None]]]:
    """Each terminal's bus, and the node of each conductor: None where that is earthed or open."""
    buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
    numbers, width, phases = element.NodeOrder(), element.NumConductors(), element.NumPhases()
    terminals: list[list[Node | None]] = []
    for k, bus in enumerate(buses):
        opened = [element.IsOpen(k + 1, wire + 1) for wire in range(width)]
        nodes = zip(numbers[k * width : (k + 1) * width], opened, strict=True)
        dead = all(opened[:phases])
        terminals.append([None if dead or is_open or not node else (bus, node) for node, is_open in nodes])
    return buses, terminals


def _wires(terminals: list[list[Node | None]], *, coupled: bool) -> Iterator[tuple[Node, Node]]:
    """A line joins its conductors one to one, and a transformer all the nodes of its closed windings."""
    if not coupled:
        yield from ((start, end) for start, end in zip(*terminals, strict=True) if start and end)
    elif len({node[0] for terminal in terminals for node in terminal if node}) > 1:
        yield from pairwise(node for terminal in terminals for node in terminal if node)


def _line(engine: Any, name: str, stated_unit: str) -> dict[str, Any]:
    lines = engine.Lines
    lines.Name(name)
    length, unit, code = lines.Length(), int(lines.Units()), lines.LineCode()
    geometry, is_cable = lines.Geometry(), engine.Properties.Value("linetype").lower().startswith("ug")
    km = _UNITS.get(stated_unit[:2])
    if not unit and stated_unit[:2] in {"", "no"} and code:
        engine.LineCodes.Name(code)
        unit = int(engine.LineCodes.Units())
    km = list(_KM.values())[unit - 1] if unit else km
    miles = length * km / KM_PER_MILE if km else 0.0 if length <= _JUMPER else None
    if (is_switch := lines.IsSwitch()) and (miles is None or miles < _SWITCH_MILES):
        miles = 0.0
    return {"miles": miles, "code": code or geometry, "is_cable": is_cable, "is_switch": is_switch}
