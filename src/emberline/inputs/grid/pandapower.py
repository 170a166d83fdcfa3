"""A pandapower network, saved as JSON or in memory.

Its tables are read here because powerio drops switches and three-winding transformers, and pandapower
itself cannot be installed beside pandas 3. Only data is decoded: no class that a file names is imported.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from emberline.errors import InputError
from emberline.inputs.grid import pandapower_elements as elements
from emberline.inputs.grid.case import BASE_MVA, Equipment, Row, ac_number, numbers_for
from emberline.inputs.grid.pandapower_elements import SIDES, Element, Tables
from emberline.inputs.problems import MISSHAPEN, refusing
from emberline.inputs.text import quoted, remark

_LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
_GENERATORS = ("ext_grid", "gen", "sgen", "asymmetric_sgen")
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
_NO_REAL_POWER = ("svc", "ssc", "measurement", "bus_dc")
_READ = {"bus", "dcline", "shunt", *_LOADS, *_GENERATORS, *_BRANCHES, *_NO_REAL_POWER}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}

_DAMAGED = (
    "this pandapower network is damaged ({error}). "
    "Open it in pandapower 2 or later, and save it again with to_json."
)


def is_pandapower_json(text: str) -> bool:
    return bool(re.search(r'"_class\\?"\s*:\s*\\?"(pandapowerNet|DataFrame)', text))


def read_pandapower_json(text: str, where: str, ac: bool) -> Equipment:
    with refusing(where, _DAMAGED, *MISSHAPEN):
        net = json.loads(text)
        net = _decoded(net.get("_object", net))
        tables = {
            kind: _elements(where, kind, _split(_decoded(table["_object"]), table.get("orient", "split")))
            for kind, table in net.items()
            if _is_input(kind) and isinstance(table, dict) and table.get("_class") == "DataFrame"
        }
    settings = {key: value for key, value in net.items() if value == value}  # NaN stands for no value
    return _read(settings, tables, where, ac)


def read_pandapower(net: Mapping[str, Any], where: str, ac: bool) -> Equipment:
    import pandas as pd

    tables = {
        kind: _elements(where, kind, table.astype(object).where(table.notna(), None).to_dict("split"))
        for kind, table in net.items()
        if _is_input(kind) and isinstance(table, pd.DataFrame)
    }
    return _read(net, tables, where, ac)


def _read(settings: Mapping[str, Any], tables: Tables, where: str, ac: bool) -> Equipment:
    if any("p_kw" in row.cells for rows in tables.values() for row in rows):
        raise InputError(f"{where}: this network is in kW, from pandapower 1. Save it with a later release.")
    network = _Network(tables, Equipment(where, susceptance="matpower"))
    with refusing(where, "a value is too large to be meant ({error}). Correct it.", ArithmeticError):
        network.add_buses()
        network.add_branches()
        network.add_injections()
        if ac:
            network.add_ac_data(hertz=ac_number(settings, "f_hz", where, 50))
            network.note_unmodelled_ac_data()
    network.warn_of_unmodelled()
    return network.equipment


class _Network:
    def __init__(self, tables: Tables, equipment: Equipment) -> None:
        self.tables, self.equipment = tables, equipment
        self.buses = {bus.index: bus for bus in self.each("bus")}
        self.branches: list[tuple[Element, Row]] = []

    def each(self, *kinds: str) -> Iterator[Element]:
        return (element for kind in kinds for element in self.tables.get(kind, []))

    def warn(self, element: Element, finding: str) -> None:
        if element.in_service:
            self.equipment.warn_by_name(element.kind, [element.name], finding)

    def bus(self, element: Element, key: str = "bus") -> int:
        if (index := element.number(key)) not in self.buses:
            raise element.error(f"its {key} is {index:g}, and the network has no such bus. Correct it")
        return int(index)

    def kv(self, bus: int) -> float:
        return self.buses[bus].positive("vn_kv")

    def add_buses(self) -> None:
        areas = numbers_for(sorted(bus.text("zone") for bus in self.buses.values()))
        places = {at.index: [at.number(axis, math.nan) for axis in "xy"] for at in self.each("bus_geodata")}
        for bus in self.each("bus"):
            if not isinstance(bus.index, int) or self.buses[bus.index] is not bus:
                raise bus.error("its index is repeated, or not a whole number. Give each bus its own")
            longitude, latitude = places.get(bus.index) or _point(bus)
            place = {"area": areas[bus.text("zone")], "latitude": latitude, "longitude": longitude}
            row = {"id": bus.index, "name": bus.text("name"), "in_service": bus.in_service}
            self.equipment.buses.append(row | place)

    def add_branches(self) -> None:
        opened = self._open_ends()

        def add(element: Element, start: int, end: int, branch: Row) -> None:
            closed = not {(element.kind, element.index, start), (element.kind, element.index, end)} & opened
            ends = {"from_id": start, "to_id": end, "in_service": element.in_service and closed}
            self.equipment.branches.append({"name": element.name} | ends | branch)
            self.branches.append((element, self.equipment.branches[-1]))

        for line in self.each("line"):
            start, end = self.bus(line, "from_bus"), self.bus(line, "to_bus")
            is_cable = self.equipment.is_cable(line.name, line.cells, line.text("type"))
            add(line, start, end, elements.line_branch(line, self.kv(start)) | {"cable": is_cable})
            if "max_i_ka" not in line.cells:
                self.warn(line, "it has no max_i_ka, so it has no thermal limit")
        for trafo in self.each("trafo"):
            start, end = self.bus(trafo, "hv_bus"), self.bus(trafo, "lv_bus")
            add(trafo, start, end, elements.two_windings(trafo, self.kv(start), self.kv(end), self.tables))
        by_id = {bus["id"]: bus for bus in self.equipment.buses}
        for star, trafo in enumerate(self.each("trafo3w"), max(self.buses, default=0) + 1):
            ends = [self.bus(trafo, f"{side}_bus") for side in SIDES]
            site = max((by_id[end] for end in ends), key=lambda bus: bus["in_service"])
            star_bus = site | {"id": star, "site": site["id"], "name": f"{trafo.name} star point"}
            self.equipment.buses.append(star_bus)
            windings = elements.three_windings(trafo, list(map(self.kv, ends)), self.tables)
            for side, end, winding in zip(SIDES, ends, windings, strict=True):
                pair = (end, star) if side == "hv" else (star, end)
                add(trafo, *pair, winding | {"name": f"{trafo.name} {side}"})
        for impedance in self.each("impedance"):
            size = impedance.positive("sn_mva")
            series = {part: impedance.number(f"{part}ft_pu") * BASE_MVA / size for part in "rx"}
            if impedance.number("xtf_pu", impedance.number("xft_pu")) != impedance.number("xft_pu"):
                self.warn(impedance, "xtf_pu differs from xft_pu, which is used in both directions")
            start, end = self.bus(impedance, "from_bus"), self.bus(impedance, "to_bus")
            add(impedance, start, end, series | {"rate_a": size})
        for switch in self.each("switch"):
            if switch.text("et") == "b":
                start, end = self.bus(switch), self.bus(switch, "element")
                add(switch, start, end, elements.coupler_branch(switch, self.kv(start)))
            elif switch.number("in_ka", 0) > 0 and switch.flag("closed", default=True):
                self.warn(switch, "its in_ka is not applied to the line or transformer that it switches")

    def _open_ends(self) -> set[tuple[str, float, int]]:
        """The kind, index and bus of each end of a line or transformer that a switch has opened."""
        keys = ("from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
        ends = set()
        for branch in self.each(*_SWITCHED.values()):
            ends |= {(branch.kind, branch.index, branch.number(key)) for key in keys if key in branch.cells}
        opened = set()
        for switch in self.each("switch"):
            if switch.text("et") != "b" and not switch.flag("closed", default=True):
                end = _SWITCHED.get(switch.text("et"), ""), switch.number("element"), self.bus(switch)
                if end not in ends:
                    raise switch.error("it is open, but its element does not end at its bus. Correct it")
                opened.add(end)
        return opened

    def add_injections(self) -> None:
        for load in self.each(*_LOADS):
            at = {"bus": self.bus(load), "in_service": load.in_service}
            self.equipment.loads.append(at | {"p": elements.mw_of(load)})
        for unit in self.each(*_GENERATORS):
            at, (least, most) = {"bus": self.bus(unit), "in_service": unit.in_service}, self._real_range(unit)
            if most < 0:
                self.warn(unit, "it draws power, and so counts as load")
                self.equipment.loads.append(at | {"p": -most})
                least = most = 0
            self.equipment.generators.append(at | {"pmin": least, "pmax": most, "fuel": unit.text("type")})
        for link in self.each("dcline"):
            setpoint = link.number("p_mw", 0)
            most = link.number("max_p_mw", abs(setpoint))
            least, most = (-most, 0.0) if setpoint < 0 else (0.0, most)
            finding = "it is lossless, and carries up to max_p_mw (or p_mw) in the direction of p_mw only"
            self.warn(link, finding)
            start, end = self.bus(link, "from_bus"), self.bus(link, "to_bus")
            self.equipment.add_link(start, end, least, most, link.in_service)

    def _real_range(self, unit: Element) -> tuple[float, float]:
        slack = unit.kind == "ext_grid" or unit.flag("slack")
        if not slack and not unit.flag("controllable", default=unit.kind == "gen"):
            if unit.number("max_p_mw", -math.inf) > elements.mw_of(unit):
                self.warn(unit, "it is not controllable, so its maximum is its p_mw and not its max_p_mw")
            return 0, elements.mw_of(unit)
        if "max_p_mw" not in unit.cells:
            limit = "its supply has no limit" if slack else "its p_mw is its maximum"
            self.warn(unit, f"it has no max_p_mw, so {limit}")
        most = unit.number("max_p_mw", math.inf if slack else elements.mw_of(unit))
        return unit.number("min_p_mw", 0), max(most, 0) if slack else most

    def add_ac_data(self, hertz: float) -> None:
        """Add to the rows that were made for the DC model. Transformers have their AC data already."""
        equipment = self.equipment
        for row, bus in zip(equipment.buses, self.each("bus"), strict=False):
            most = bus.number("max_vm_pu", 0)  # pandapower fills in 2 for no limit
            row.update(vmin=bus.number("min_vm_pu", 0), vmax=most * (most < 2))
        for row, load in zip(equipment.loads, self.each(*_LOADS), strict=False):
            row["q"] = elements.mvar_of(load)
        kv = {bus.index: bus.number("vn_kv", math.nan) for bus in self.each("bus")}
        for shunt in self.each("shunt"):
            own_kv = kv.get(shunt.number("bus"), math.nan)
            scale = shunt.number("step", 1) * (own_kv / (shunt.number("vn_kv", 0) or own_kv)) ** 2
            power = {"g": shunt.number("p_mw", 0) * scale, "b": -shunt.number("q_mvar", 0) * scale}
            equipment.shunts.append({"bus": shunt.number("bus"), "in_service": shunt.in_service} | power)
        for row, unit in zip(equipment.generators, self.each(*_GENERATORS), strict=True):
            row["qmin"], row["qmax"] = _reactive_range(unit)
        for element, row in self.branches:
            if element.kind == "line":
                row.update(elements.line_charging(element, kv[row["from_id"]], hertz))
            elif element.kind == "impedance":
                scale = element.number("sn_mva") / BASE_MVA
                for part, end in product("gb", ("fr", "to")):
                    row[f"{part}_{end}"] = element.number(f"{part}{end[0]}_pu", 0) * scale
        for row, link in zip(equipment.links, self.each("dcline"), strict=True):
            for limit, end in product(("min", "max"), ("from", "to")):
                row[f"q{limit}{end[0]}"] = link.number(f"{limit}_q_{end}_mvar", 0)
            row.update(loss0=link.number("loss_mw", 0), loss1=link.number("loss_percent", 0))

    def note_unmodelled_ac_data(self) -> None:
        def note(kind: str, applies: Callable[[Element], bool], finding: str) -> None:
            names = (quoted(each.name) for each in self.each(kind) if each.in_service and applies(each))
            self.equipment.ac_notes += remark(kind, names, finding)

        for kind in ("svc", "ssc", "xward"):
            note(kind, lambda _: True, "its control of the voltage is left out")
        steps = "its table of steps is not applied, so it gives its q_mvar times its step"
        note("shunt", lambda shunt: shunt.flag("step_dependency_table"), steps)
        note("gen", _has_voltage_limits, "its min_vm_pu and max_vm_pu are not applied. Give them to its bus")
        curve = "its capability curve is not applied, so its reactive power has the same limits at any output"
        for kind in ("gen", "sgen"):
            note(kind, _has_curve, curve)

    def warn_of_unmodelled(self) -> None:
        for shunt in self.each("shunt"):
            if shunt.number("p_mw", 0) or shunt.flag("step_dependency_table"):
                self.warn(shunt, "the power that it draws is left out, like other losses")
        for controller in self.each("controller"):
            self.warn(controller, "it is not run, so taps and setpoints are as they were saved")
        for element in self.each(*(kind for kind in self.tables if kind not in _READ)):
            if any("bus" in str(key).split("_") for key in element.cells):
                self.warn(element, "this kind of element is not modelled, and is left out")


def _reactive_range(unit: Element) -> tuple[float, float]:
    """A static generator that is not controllable may be turned down, as its real power may."""
    if unit.kind in {"ext_grid", "gen"} or unit.flag("controllable"):
        return unit.number("min_q_mvar", -math.inf), unit.number("max_q_mvar", math.inf)
    return min(elements.mvar_of(unit), 0), max(elements.mvar_of(unit), 0)


def _has_voltage_limits(unit: Element) -> bool:
    """pandapower fills in 0 and 2 for no limit."""
    return unit.number("min_vm_pu", 0) > 0 or unit.number("max_vm_pu", 2) < 2


def _has_curve(unit: Element) -> bool:
    return unit.flag("reactive_capability_curve", default="id_q_capability_characteristic" in unit.cells)


def _point(bus: Element) -> tuple[float, float]:
    """The longitude and latitude in the bus's GeoJSON, or NaN if it has none that can be read."""
    with suppress(ValueError, LookupError, TypeError):
        geo = bus.cells["geo"]
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    return math.nan, math.nan


def _is_input(kind: str) -> bool:
    return not kind.startswith(("res_", "_"))


def _decoded(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _split(table: dict[str, Any], orient: str) -> dict[str, Any]:
    """The table as index, columns and data. One with several levels of index is saved column by column."""
    if orient == "split":
        return table
    index = list(next(iter(table.values()), {}))
    data = [[column[at] for column in table.values()] for at in index]
    return {"columns": list(table), "index": [int(at) if at.isdigit() else at for at in index], "data": data}


def _elements(where: str, kind: str, table: Mapping[str, Any]) -> list[Element]:
    """In the order of their index, as pandapower has them once it has opened a file."""
    found = []
    for index, row in zip(table["index"], table["data"], strict=True):
        cells = zip(table["columns"], row, strict=True)
        found.append(Element(where, kind, index, {key: cell for key, cell in cells if cell is not None}))
    numbered = all(isinstance(element.index, int) for element in found)
    return sorted(found, key=lambda element: element.index) if numbered else found
