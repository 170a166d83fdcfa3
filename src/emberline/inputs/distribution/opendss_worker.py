"""The program that holds the OpenDSS engine. It answers each line of JSON, `[request, argument]`, with one.

It is run as a file and imports nothing of Emberline's, so that it starts quickly.
"""

import json
import math
import os
import signal
import sys
from contextlib import suppress
from typing import Any


def command(dss: Any, text: str) -> None:
    dss.Text.Command(text)


def number(dss: Any, written: str) -> float:
    """The engine does the arithmetic in a value such as `(3 4 /)`."""
    dss.Parser.CmdString(f"value={written}")
    dss.Parser.NextParam()
    return float(dss.Parser.DblValue())


def vocabulary(dss: Any, kinds: list[str]) -> dict[str, Any]:
    """The engine's commands, options and properties. Their order decides what an abbreviation means."""
    executive, properties = dss.Executive, {}
    dss.Text.Command("clear")
    dss.Text.Command("new circuit.empty")
    for kind in kinds:
        with suppress(dss.DSSException):  # a device with nothing to switch is made, with a complaint
            dss.Text.Command(f"new {kind}.empty")
        properties[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
    return {
        "commands": [executive.Command(k + 1).lower() for k in range(executive.NumCommands())],
        "options": [executive.Option(k + 1).lower() for k in range(executive.NumOptions())],
        "kinds": [kind.lower() for kind in dss.Basic.Classes()],
        "properties": properties,
    }


def elements(dss: Any, _: None) -> list[dict[str, Any]] | None:
    """Each element that is enabled, or None if there is no circuit."""
    if not dss.Basic.NumCircuits():
        return None
    dss.Text.Command("makebuslist")
    active, loads = dss.CktElement, dss.Loads
    found = []
    for element in map(str.lower, dss.Circuit.AllElementNames()):
        dss.Circuit.SetActiveElement(element)
        if not active.Enabled():
            continue
        (kind, _dot, name), buses, width = element.partition("."), active.BusNames(), active.NumConductors()
        data = {
            "element": element,
            "buses": [bus.partition(".")[0].lower() for bus in buses],
            "phases": active.NumPhases(),
            "nodes": [int(node) for node in active.NodeOrder()],
            "opened": [[active.IsOpen(k + 1, wire + 1) for wire in range(width)] for k in range(len(buses))],
        }
        if kind == "line":
            data |= _line(dss, name)
        elif kind == "load":
            loads.Name(name)
            data |= {"kw": loads.kW(), "customers": loads.NumCust(), "is_variable": int(loads.Status()) == 0}
        found.append(data)
    return found


def _line(dss: Any, name: str) -> dict[str, Any]:
    """Units are the engine's numbers for them. `ohms` is per unit of length."""
    lines = dss.Lines
    lines.Name(name)
    code, geometry, spacing = lines.LineCode(), lines.Geometry(), lines.Spacing()
    data = {"length": lines.Length(), "unit": int(lines.Units()), "is_switch": lines.IsSwitch()}
    data |= {"code": code, "geometry": geometry, "spacing": spacing}
    data |= {"type": dss.Properties.Value("linetype"), "code_unit": 0, "heights": [], "ohms": math.inf}
    if geometry:
        dss.LineGeometries.Name(geometry)
        units = map(int, dss.LineGeometries.Units())
        data["heights"] = list(zip(map(float, dss.LineGeometries.Ycoords()), units, strict=False))
    elif spacing:
        dss.LineSpacings.Name(spacing)
        data["heights"] = [(float(y), int(dss.LineSpacings.Units())) for y in dss.LineSpacings.Ycoords()]
    else:  # a line gives a matrix or a sequence impedance, and the other keeps the default of a real wire
        matrix = max(map(math.hypot, lines.RMatrix(), lines.XMatrix()))
        data["ohms"] = min(matrix, math.hypot(lines.R1(), lines.X1()))
    if code:
        dss.LineCodes.Name(code)
        data["code_unit"] = int(dss.LineCodes.Units())
    return data


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever the engine prints must not be taken for an answer
    # OpenDSSDirect.py works without pandas, which is slow to load.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    import opendssdirect as dss

    dss.Basic.AllowChangeDir(False)
    requests = {request.__name__: request for request in (command, number, vocabulary, elements)}
    for line in sys.stdin:
        request, argument = json.loads(line)
        try:
            answer: dict[str, object] = {"value": requests[request](dss, argument)}
        except dss.DSSException as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    serve()
