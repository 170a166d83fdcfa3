"""The equipment of an OpenDSS model, as the OpenDSS engine understands it.

Each model gets an engine in a child process, since a malformed model can crash it, and its settings and
working folder are those of its whole process.
"""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from tempfile import TemporaryDirectory
from typing import Any

from emberline.errors import InputError
from emberline.inputs.distribution.opendss_language import Parameter
from emberline.inputs.distribution.opendss_script import Ask, Script
from emberline.inputs.problems import refusing
from emberline.inputs.sources import Sources
from emberline.study.grid import KM_PER_MILE

Node = tuple[str, int]
ElementData = dict[str, Any]
"""What `opendss_worker.elements` says of one element."""

# The km in each unit of length, in the order in which the engine numbers the units from 1.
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
_KM_BY_PREFIX = {name[:2]: km for name, km in KM_IN.items()} | {"me": KM_IN["m"]}  # two letters name a unit
_JUMPER_LENGTH, _JUMPER_OHMS = 0.001, 0.01
_SWITCH_MILES = 0.01  # a shorter length on a switch is only a placeholder
_AERIAL_KM = 0.003  # a cable that is higher than this hangs from poles
_CABLES = {"cncable", "cncables", "tscable", "tscables"}


class EngineError(ValueError):
    """The engine refused a request, or crashed on it."""


@dataclass(frozen=True)
class Branch:
    """A line, transformer or other element in series. `wires` pairs the nodes that it joins.

    `miles` is 0 for all but lines, and None for a line whose length has no unit. `made_of` names its code,
    geometry, spacing and wires. If a device switches it, `opens_at` is the bus at that end.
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
    is_aerial: bool = False
    opens_at: str = ""
    open_end: str = ""


@dataclass(frozen=True)
class Injection:
    """A load or a voltage source, and the nodes that it is connected to."""

    name: str
    bus: str
    nodes: tuple[Node, ...]
    kw: float = 0.0
    customers: int = 0


@dataclass(frozen=True)
class Circuit:
    where: str
    branches: list[Branch]
    loads: list[Injection]
    vsources: list[Injection]
    coordinates: dict[str, tuple[float, float]]


def read_circuit(name: str, sources: Sources, length_unit: str | None = None) -> Circuit:
    """`length_unit` is that of each length for which the model gives none."""
    where, problem = str(sources.path(name)), "OpenDSS cannot build this circuit ({error}). Correct it."
    with running_engine(where) as ask:
        with refusing(where, "the OpenDSS engine did not start. Reinstall OpenDSSDirect.py.", EngineError):
            script = Script(ask, sources)
        with refusing(where, problem, ValueError):
            script.read(name)
            elements = ask("elements", None)
    if elements is None:
        raise InputError(f"{where}: no circuit is defined. Name the master file, which has New Circuit.")
    circuit = _circuit(elements, script, where, length_unit)
    if length_unit and not any(branch.has_default_unit for branch in circuit.branches):
        sources.warnings.append(f"grid.length_unit is not used, as every length in {where} has its own unit.")
    return circuit


@contextmanager
def running_engine(where: str) -> Iterator[Ask]:
    if find_spec("opendssdirect") is None:
        raise InputError(
            f"{where}: an OpenDSS model needs OpenDSSDirect.py. "
            "Install it with: pip install 'emberline[opendss]'"
        )
    command = [sys.executable, "-P", str(Path(__file__).with_name("opendss_worker.py"))]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(os.path.isabs, sys.path))}
    with TemporaryDirectory(prefix="emberline-", ignore_cleanup_errors=True) as folder:
        child = Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, cwd=folder, env=environment)
        requests, answers = child.stdin, child.stdout
        assert requests is not None and answers is not None

        def ask(request: str, argument: object) -> Any:
            with suppress(OSError):
                requests.write(json.dumps([request, argument]).encode() + b"\n")
                requests.flush()
            if not (line := answers.readline()).endswith(b"\n"):
                raise EngineError(
                    "the OpenDSS engine crashed, as it does if a definition lacks what it needs"
                )
            if "error" in (answer := json.loads(line)):
                raise EngineError(answer["error"])
            return answer["value"]

        try:
            yield ask
        finally:
            child.kill()
            with suppress(OSError):
                child.communicate()


def _circuit(elements: list[ElementData], script: Script, where: str, length_unit: str | None) -> Circuit:
    circuit = Circuit(where, [], [], [], script.coordinates)
    for data in elements:
        element, buses, terminals = data["element"], data["buses"], _terminals(data)
        kind, _, name = element.partition(".")
        spelling, live = script.spelling.get(element, name), tuple(node for node in terminals[0] if node)
        if kind == "vsource" and live:
            circuit.vsources.append(Injection(spelling, buses[0], live))
        elif kind == "load" and live:
            if not math.isfinite(kw := data["kw"] * (script.load_factor if data["is_variable"] else 1)):
                location = script.sized_at[element]
                raise InputError(f"{location}: load {spelling} has a kW of {kw}. Give a number.")
            circuit.loads.append(Injection(spelling, buses[0], live, kw, data["customers"]))
        elif len(set(buses)) > 1:
            branch = _branch(spelling, data, terminals, script.switched.get(element))
            if branch.wires and kind == "line":
                circuit.branches.append(_as_line(branch, data, script, length_unit))
            elif branch.wires:
                circuit.branches.append(branch)
    return circuit


def _terminals(data: ElementData) -> list[list[Node | None]]:
    """The node of each conductor at each terminal: None where that is earthed or open."""
    numbers, terminals = iter(data["nodes"]), []
    for bus, opened in zip(data["buses"], data["opened"], strict=True):
        dead, nodes = all(opened[: data["phases"]]), zip(opened, numbers, strict=False)
        terminals.append([None if dead or is_open or not node else (bus, node) for is_open, node in nodes])
    return terminals


def _branch(
    name: str, data: ElementData, terminals: list[list[Node | None]], switched_at: int | None
) -> Branch:
    buses, (kind, _, own), open_end = list(data["buses"]), data["element"].partition("."), ""
    opened = [all(wires[: data["phases"]]) for wires in data["opened"]]
    if kind == "line" and sum(opened) == 1:  # it is still live from its other end
        end = opened.index(True)
        open_end = buses[end] = f"{buses[end]}.open {own}"
        terminals[end] = [(open_end, wire + 1) for wire in range(len(terminals[end]))]
    wires = tuple(_wires(terminals, coupled="trans" in kind))
    opens_at = "" if switched_at is None else buses[switched_at == 2]
    distinct = tuple(dict.fromkeys(buses))
    return Branch(name, distinct, wires, is_switch=bool(opens_at), opens_at=opens_at, open_end=open_end)


def _wires(terminals: list[list[Node | None]], *, coupled: bool) -> Iterator[tuple[Node, Node]]:
    """A line joins its conductors one to one, and a transformer all the nodes of its closed windings."""
    if not coupled:
        yield from ((start, end) for start, end in zip(*terminals, strict=True) if start and end)
    elif len({node[0] for terminal in terminals for node in terminal if node}) > 1:
        yield from pairwise(node for terminal in terminals for node in terminal if node)


def _as_line(branch: Branch, data: ElementData, script: Script, length_unit: str | None) -> Branch:
    if not 0 <= (length := data["length"]) < math.inf:
        problem = "a negative length" if length < 0 else f"a length of {length}"
        raise InputError(f"{script.sized_at[data['element']]}: line {branch.name} has {problem}. Correct it.")
    # The wires are stated on the line's geometry if it has one, and otherwise on the line itself.
    holder = f"linegeometry.{data['geometry'].lower()}" if data["geometry"] else data["element"]
    stated = script.stated(holder) if data["geometry"] or data["spacing"] else []
    wires, spacings = _conductors(stated), [each.value.lower() for each in stated if each.name == "spacing"]
    heights = [height * _KM_BY_NUMBER.get(unit, KM_IN["m"]) for height, unit in data["heights"]]
    is_underground = data["type"].lower().startswith("ug") or max(heights, default=1) < 0
    miles, has_default_unit = _miles(data, script, length_unit)
    return replace(
        branch,
        is_switch=branch.is_switch or data["is_switch"],
        miles=miles,
        has_default_unit=has_default_unit,
        made_of=tuple(filter(None, [data["code"], data["geometry"], *spacings[-1:], *wires])),
        is_cable=is_underground or any(wires.values()),
        is_aerial=not is_underground and min(heights, default=0) > _AERIAL_KM,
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


def _miles(data: ElementData, script: Script, length_unit: str | None) -> tuple[float | None, bool]:
    """A line's length, and whether it took `length_unit`.

    The engine forgets a line's unit if impedances follow it, so then the unit in the script is used.
    """
    stated = {each.name: each.value.lower() for each in script.stated(data["element"])}
    written, length = stated.get("units", "")[:2], data["length"]
    km = _KM_BY_NUMBER.get(data["unit"]) or _KM_BY_PREFIX.get(written)
    is_unstated = written in {"", "no"}
    km = km or (_KM_BY_NUMBER.get(data["code_unit"]) if is_unstated else None)
    is_jumper = "length" not in stated and data["ohms"] <= _JUMPER_OHMS  # its length of 1 is only a default
    if km:
        miles = length * km / KM_PER_MILE
        is_placeholder = data["is_switch"] if miles < _SWITCH_MILES else is_jumper
        return 0.0 if is_placeholder else miles, False
    if is_jumper or data["is_switch"] or length <= _JUMPER_LENGTH:
        return 0.0, False
    if length_unit and is_unstated:
        return length * KM_IN[length_unit] / KM_PER_MILE, True
    return None, False
