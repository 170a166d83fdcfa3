"""A PSS/E case, from a RAW or a RAWX file.

powerio reads only some revisions, takes 0 for a field that is left out, and applies neither impedance
correction tables nor substation switches. So it is given complete records, as RAWX.
"""

import json
import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs.grid.case import Equipment, Row, ac_number, circuit_name, parse, scaled_impedance
from emberline.inputs.grid.psse_records import Records, raw_records, rawx_records
from emberline.inputs.text import listing, remark, repeated

_PAIRS = ("1_2", "2_3", "3_1")
_ENDS = ("ibus", "jbus", "kbus")
# powerio shifts a record's fields if one is missing, so some that are not used are given too.
_FOR_POWERIO = {
    "bus": "ibus baskv ide area",
    "load": "ibus stat pl ip yp",
    "fixshunt": "ibus stat gl",
    "generator": "ibus stat pt pb",
    "acline": "ibus jbus rpu xpu rate1 rate2 rate3 stat",
    "transformer": "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet stat "
    + "".join(f"r{pair} x{pair} sbase{pair} " for pair in _PAIRS)
    + "".join(f"windv{k} nomv{k} ang{k} wdg{k}rate1 wdg{k}rate2 wdg{k}rate3 " for k in "123"),
    "twotermdc": "name mdc rdc setvl vschd ipr ipi",
}
# The values that powerio is given for the fields that it needs but that are not used.
_UNUSED = {"cm": 1, "mag1": 0, "mag2": 0, "nmet": 2, "ckt": "1", "name": "DC"}
_MEGAWATT_CONTROL = {3, 5}  # values of a transformer's COD
_BY_POWER_FACTOR = {2, 3}  # values of a machine's WMOD

_Node = tuple[int, int]  # a substation, and a node's number in it
_Terminal = tuple[str, Row, str]  # its type, its equipment's record, and the field that names its bus

# For each table: its terminals' type, the field that tells its records apart, and its ends.
_TERMINALS = {
    "load": ("L", "loadid", ("ibus",)),
    "generator": ("M", "machid", ("ibus",)),
    "acline": ("B", "ckt", ("ibus", "jbus")),
    "sysswd": ("B", "ckt", ("ibus", "jbus")),
    "transformer": ("T", "ckt", ("ibus", "jbus", "kbus")),
    "twotermdc": ("D", "name", ("ipr", "ipi")),
}
_ISOLATED = 4


def read_raw(text: str, where: str, ac: bool) -> Equipment:
    return _read(raw_records(text, where, ac))


def read_rawx(document: dict[str, Any], where: str, ac: bool) -> Equipment:
    return _read(rawx_records(document, where, ac))


def _read(records: Records) -> Equipment:
    tables = records.tables
    heading = (tables["caseid"] or [records.add("caseid", {}, "caseid")])[0]
    for row in tables["acline"] + tables["sysswd"] + tables["transformer"]:
        row["name"] = row["name"] or circuit_name(filter(None, map(row.get, _ENDS)), row["ckt"])
    shunts = tables["bus"] + tables["fixshunt"] + tables["swshunt"]  # before any record is added
    warnings = _apply_substations(records)
    _complete(records, heading["sbase"])
    equipment = parse(_plain_rawx(records, heading["sbase"]), "psse-rawx", records.where)
    for bus, row in zip(equipment.buses, tables["bus"], strict=True):
        bus.update({key: row[key] for key in ("name", "site", "latitude", "longitude") if key in row})
    for load, row in zip(equipment.loads, tables["load"], strict=True):
        load["p"] -= row["dgenp"] if row["dgenm"] else 0
    # powerio lists the lines, then the transformers with two windings, then those with three.
    rows = tables["acline"] + sorted(tables["transformer"], key=lambda row: bool(row["kbus"]))
    elements = list(zip(equipment.branches + equipment.transformers, rows, strict=True))
    for element, row in elements:
        element["name"] = row["name"]
    transformers = elements[len(tables["acline"]) :]
    _correct_impedances(equipment, transformers, tables["impcor"])
    equipment.switches = _switches(records)
    equipment.unread += records.unread
    equipment.warnings += warnings
    if heading["ic"]:
        equipment.warnings.append("The case has IC = 1, so it may hold only changes to another case.")
    _warn_of_controls(equipment, tables)
    _warn_of_repeats(equipment, tables)
    if records.ac:
        _add_ac_data(equipment, tables, shunts, transformers)
    return equipment


def _complete(records: Records, base_mva: float) -> None:
    """Fill in the defaults that depend on other data, and each winding's ratio in per unit."""
    tables = records.tables
    bus_kv = {bus["ibus"]: bus["baskv"] for bus in tables["bus"]}
    tables["fixshunt"] += [bus | {"stat": 1} for bus in tables["bus"] if bus["gl"]]
    for line in tables["acline"]:
        if line["bp"]:  # it is bypassed
            line.update(rpu=0.0, xpu=0.0)
    for row in tables["transformer"]:
        for k, (pair, end) in enumerate(zip(_PAIRS, _ENDS, strict=True), 1):
            kv = bus_kv.get(row[end]) or 1.0
            row[f"sbase{pair}"] = row[f"sbase{pair}"] or base_mva
            row[f"windv{k}"] = row[f"windv{k}"] or (kv if row["cw"] == 2 else 1.0)
            unit = {2: 1 / kv, 3: (row[f"nomv{k}"] or kv) / kv}.get(row["cw"], 1.0)
            row[f"ratio{k}"] = row[f"windv{k}"] * unit


def _plain_rawx(records: Records, base_mva: float) -> str:
    network = {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, base_mva, 35]}}
    for kind, names in _FOR_POWERIO.items():
        fields = names.split()
        data = [[_UNUSED.get(name, row.get(name)) for name in fields] for row in records.tables[kind]]
        network[kind] = {"fields": fields, "data": data}
    return json.dumps({"network": network})


def _correct_impedances(equipment: Equipment, transformers: list[tuple[Row, Row]], impcor: list[Row]) -> None:
    """Scale each impedance by its table's factor at the winding's present ratio or angle."""
    points: dict[int, list[tuple[float, complex]]] = defaultdict(list)
    for point in impcor:
        if factor := complex(point["refact"], point["imfact"]):  # zeros end a table
            points[point["itable"]].append((point["tap"], factor))
    for element, row in transformers:
        for k in (1, 2, 3) if row["kbus"] else (1,):
            if not (table := row[f"tab{k}"]):
                continue
            if table not in points:
                equipment.warn("Transformer", [row["name"]], f"the case has no correction table {table}")
                continue
            taps, factors = zip(*sorted(points[table], key=lambda point: point[0]), strict=True)
            is_by_angle = taps[0] < 0.5 or taps[-1] > 1.5
            factor = complex(np.interp(row[f"ang{k}" if is_by_angle else f"ratio{k}"], taps, factors))
            if row["kbus"] and not row["zcod"]:
                element["windings"][k - 1]["correction"] = factor
            else:
                impedance = element["z"][k - 1] if row["kbus"] else element
                impedance.update(scaled_impedance(impedance, factor))


def _switches(records: Records) -> list[Row]:
    ratings = {row["rsetnam"]: row["rate1"] for row in records.tables["swdratset"]} | {"": 0.0}
    switches = []
    for row in records.tables["sysswd"]:
        if row["rsetnam"] not in ratings:
            records.unread.append(f"the missing rating set {row['rsetnam']!r}")
        if row["stat"] not in {0, 1, 2}:
            raise InputError(
                f"{records.where}: switch {row['name']!r} has status {row['stat']}. Give 0 or 1."
            )
        switch = {"from_id": row["ibus"], "to_id": row["jbus"], "closed": row["stat"] > 0}
        rating = row["rate1"] or ratings.get(row["rsetnam"])
        switches.append(switch | {"name": row["name"], "thermal_rating": rating})
    return switches


def _warn_of_repeats(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    for kind, table, label in (
        ("Load", "load", "loadid"),
        ("Generator", "generator", "machid"),
        ("Branch", "acline", "ckt"),
        ("Transformer", "transformer", "ckt"),
    ):
        keys = []
        for row in tables[table]:
            buses = sorted(row[end] for end in _ENDS if row.get(end))
            keys.append(f"{row[label]!r} at {'-'.join(map(str, buses))}")
        finding = "it has several records, and all are counted. Keep one, or give each its own id"
        equipment.warn(kind, repeated(keys), finding)


def _warn_of_controls(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    load_buses = {bus["ibus"] for bus in tables["bus"] if bus["ide"] == 1}
    running = (unit["ibus"] for unit in tables["generator"] if unit["stat"] and unit["ibus"] in load_buses)
    finding = "its generators are used, though PSS/E runs none at a bus of type 1"
    equipment.warn("Bus", running, f"{finding}. Give any that is off status 0")
    fixed = (load["ibus"] for load in tables["load"] if load["stat"] and not load["scale"])
    equipment.warn("Bus", fixed, "a load that the case marks as fixed is scaled like any other")
    live = (row for row in tables["transformer"] if row["stat"])
    shifters = (row["name"] for row in live if any(row[f"cod{k}"] in _MEGAWATT_CONTROL for k in "123"))
    equipment.warn("Transformer", shifters, "its control of the flow by phase shift is not modelled")
    scheduled = (area["iarea"] for area in tables["area"] if area["pdes"])
    equipment.warn("Area", scheduled, "its interchange is not held to schedule")


def _add_ac_data(
    equipment: Equipment, tables: dict[str, list[Row]], shunts: list[Row], transformers: list[tuple[Row, Row]]
) -> None:
    for bus, row in zip(equipment.buses, tables["bus"], strict=True):
        bus.update(vmin=_ac_field(row, "nvlo"), vmax=_ac_field(row, "nvhi"))
    for load, row in zip(equipment.loads, tables["load"], strict=True):
        value = partial(_ac_field, row)
        load["q"] = value("ql") + value("iq") - value("yq") - (value("dgenq") if row["dgenm"] else 0)
    equipment.shunts = []
    for row in shunts:
        value = partial(_ac_field, row)
        at = {"bus": value("ibus"), "in_service": value("stat", 1)}
        equipment.shunts.append(at | {"g": value("gl"), "b": value("bl") + value("binit")})
    for unit, row in zip(equipment.generators, tables["generator"], strict=True):
        unit.update(qmin=_ac_field(row, "qb", -9999), qmax=_ac_field(row, "qt", 9999))
    for line, row in zip(equipment.branches, tables["acline"], strict=False):
        value = partial(_ac_field, row)
        line.update(g_fr=value("gi"), b_fr=value("bi") + value("bpu") / 2)
        line.update(g_to=value("gj"), b_to=value("bj") + value("bpu") / 2)
    kv = {bus["ibus"]: bus["baskv"] for bus in tables["bus"]}
    for element, row in transformers:
        winding = element["windings"][0] if row["kbus"] else element
        # PSS/E puts the magnetising branch at the bus itself, and AcData puts it behind the tap.
        shunt = _magnetising(row, kv[row["ibus"]], equipment.base_mva) * (winding["tap"] or 1.0) ** 2
        winding.update(g_fr=shunt.real, b_fr=shunt.imag)
    wind = (unit for unit in tables["generator"] if _ac_field(unit, "wmod") in _BY_POWER_FACTOR)
    finding = "a machine there has the limits QB and QT, not those of its power factor"
    equipment.ac_notes += remark("Bus", (unit["as_given"]["ibus"] for unit in wind), finding)


def _ac_field(row: Row, key: str, default: float = 0.0) -> float:
    return ac_number(row["as_given"], key, row["place"], default)


def _magnetising(row: Row, bus_kv: float, base_mva: float) -> complex:
    """A transformer's magnetising admittance, per unit of the system's base."""
    first, second = _ac_field(row, "mag1"), _ac_field(row, "mag2")
    if _ac_field(row, "cm", 1) == 1:
        return complex(first, second)
    # With CM = 2 they are the no-load loss in watts, and the exciting current on the winding's own base.
    scale = (bus_kv / row["nomv1"] if row["nomv1"] and bus_kv else 1.0) ** 2 / base_mva
    mw, mva = first / 1e6, second * (row["sbase1_2"] or base_mva)
    return complex(mw, -math.sqrt(max(mva**2 - mw**2, 0))) * scale


def _apply_substations(records: Records) -> list[str]:
    """Give the buses coordinates, and split each one that open switches divide. Return the warnings."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    tables = records.tables
    buses = {bus["ibus"]: bus for bus in tables["bus"]}
    nodes = {(node["isub"], node["inode"]): node for node in tables["subnode"]}
    _check_references(records, buses, nodes)
    locations = {station["isub"]: (station["lati"], station["long"]) for station in tables["sub"]}
    for node in nodes.values():
        if any(location := locations.get(node["isub"], (0, 0))):
            buses[node["ibus"]].update(latitude=location[0], longitude=location[1])
    joined, ties = DisjointSet(nodes), []
    for switch in tables["subswd"]:
        start, end = ((switch["isub"], switch[side]) for side in ("inode", "jnode"))
        if switch["stat"] and nodes[start]["stat"] and nodes[end]["stat"]:
            if nodes[start]["ibus"] == nodes[end]["ibus"]:
                joined.merge(start, end)
            else:
                ties.append((start, end, switch))
    # For each bus, the ends of equipment in each group of nodes that closed switches join.
    sections: dict[int, dict[_Node, list[_Terminal]]] = defaultdict(lambda: defaultdict(list))
    for key, end_at_node in _attached(records):
        sections[nodes[key]["ibus"]][joined[key]].append(end_at_node)
    for start, end, switch in ties:
        tie: Row = switch | {"ibus": nodes[start]["ibus"], "jbus": nodes[end]["ibus"], "ckt": "1"}
        tables["sysswd"].append(tie)
        for key, side in ((start, "ibus"), (end, "jbus")):
            sections[tie[side]][joined[key]].append(("B", tie, side))
    cut, split, new_bus = [], [], max(buses, default=0)
    for number, groups in sections.items():
        live = {key for key, ends in groups.items() if nodes[key]["stat"] and _carries_power(ends)}
        loaded = {key for key, ends in groups.items() if any(kind == "L" for kind, *_ in ends)}
        in_service = (key for key in groups if nodes[key]["stat"])
        main = max(in_service, key=lambda key: (key in live, key in loaded, len(groups[key])), default=None)
        for key in (key for key in groups if key != main):
            new_bus += 1
            bus = buses[number] | {"ibus": new_bus, "site": number}
            bus["name"] = f"{bus['name'] or number} node {key[1]}"
            bus["ide"] = bus["ide"] if key in live else _ISOLATED
            tables["bus"].append(bus)
            for _, row, side in groups[key]:
                row[side] = new_bus
            if key in live:
                split.append(f"{number} (new bus {new_bus})")
            else:
                cut.append(str(number))
    rated = [row["isub"] for row in tables["subswd"] if row["stat"] and (row["rate1"] or row["rsetnam"])]
    warnings = remark("Bus", cut, "open substation switches cut off some of its equipment, which is left out")
    warnings += remark("Bus", split, "open substation switches split it")
    return warnings + remark("Substation", rated, "the ratings of switches within a bus are not modelled")


def _carries_power(ends: list[_Terminal]) -> bool:
    """Whether power can flow among these ends: there are several, and not only loads or only machines."""
    kinds = {kind for kind, *_ in ends}
    return len(ends) > 1 and kinds not in ({"L"}, {"M"})


def _check_references(records: Records, buses: dict[int, Row], nodes: dict[_Node, Row]) -> None:
    tables = records.tables
    named = [(row["isub"], row[side]) for row in tables["subswd"] for side in ("inode", "jnode")]
    named += [(row["isub"], row["inode"]) for row in tables["subterm"]]
    problems = [f"substation {key[0]} has no node {key[1]}" for key in named if key not in nodes]
    strays = (node for node in nodes.values() if node["ibus"] not in buses)
    problems += [f"substation {node['isub']} names unknown bus {node['ibus']}" for node in strays]
    if problems:
        raise InputError(f"{records.where}: {listing(problems)}. Correct that, or export the case again.")


def _attached(records: Records) -> list[tuple[_Node, _Terminal]]:
    """Each terminal's node, with the end of equipment that is attached there."""
    if not records.tables["subterm"]:
        return []
    ends = {}
    for table, (kind, label, sides) in _TERMINALS.items():
        for row in records.tables[table]:
            others = frozenset(row[side] for side in sides if kind != "D") - {0}
            for side in sides:
                ends[kind, row[label], row[side], others] = (kind, row, side)
    found = []
    for terminal in records.tables["subterm"]:
        kind = "T" if terminal["type"] in {"2", "3"} else terminal["type"].upper()
        others = frozenset(terminal[side] for side in ("ibus", "jbus", "kbus") if kind != "D") - {0}
        if end := ends.get((kind, terminal["eqid"], terminal["ibus"], others)):
            found.append(((terminal["isub"], terminal["inode"]), end))
        elif kind in {"L", "M", "B", "T", "D"}:
            raise InputError(
                f"{records.where}: substation {terminal['isub']} has a terminal of type {terminal['type']} "
                f"for {terminal['eqid']!r} at bus {terminal['ibus']}, but the case has no such equipment. "
                "Correct or remove the terminal."
            )
    return found
