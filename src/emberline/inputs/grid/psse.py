"""A PSS/E case, from a RAW or a RAWX file.

powerio reads only some revisions, takes 0 for a field that is left out, and applies neither impedance
correction tables nor substation switches. So it is given complete records, as RAWX.
"""

from __future__ import annotations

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
_UNUSED = {"cm": 1, "mag1": 0, "mag2": 0, "nmet": 2, "ckt": "1", "name": "DC"}
_MEGAWATT_CONTROL = {3, 5}  # values of a transformer's COD
_BY_POWER_FACTOR = {2, 3}  # values of a machine's WMOD
Node = tuple[int, int]

# For each table: its terminals' type, the field that tells its records apart, and its ends.
_EQUIPMENT = {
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
    warnings = apply_substations(records)
    _complete(records, heading["sbase"])
    equipment = parse(_plain_rawx(records, heading["sbase"]), "psse-rawx", records.where)
    for bus, row in zip(equipment.buses, tables["bus"], strict=True):
        bus.update({key: row[key] for key in ("name", "site", "latitude", "longitude") if key in row})
    for load, row in zip(equipment.loads, tables["load"], strict=True):
        load["p"] -= row["dgenp"] if row["dgenm"] else 0
    two_windings = [row for row in tables["transformer"] if not row["kbus"]]
    three_windings = [row for row in tables["transformer"] if row["kbus"]]
    rows = tables["acline"] + two_windings + three_windings
    for element, row in zip(equipment.branches + equipment.transformers, rows, strict=True):
        element["name"] = row["name"]
    _correct_impedances(equipment, records, two_windings + three_windings)
    equipment.switches = _switches(records)
    equipment.unread += records.unread
    equipment.warnings += warnings
    if heading["ic"]:
        equipment.warnings.append("The case has IC = 1, so it may hold only changes to another case.")
    _warn_of_controls(equipment, tables)
    _warn_of_repeats(equipment, tables)
    if records.ac:
        _add_ac_data(equipment, records)
    return equipment


def _complete(records: Records, base_mva: float) -> None:
    """Fill in the defaults that depend on other data."""
    tables = records.tables
    bus_kv = {bus["ibus"]: bus["baskv"] for bus in tables["bus"]}
    tables["fixshunt"] += [
        {"ibus": bus["ibus"], "stat": 1, "gl": bus["gl"]} for bus in tables["bus"] if bus["gl"]
    ]
    for line in tables["acline"]:
        if line["bp"]:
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
        data = [
            [_UNUSED[name] if name in _UNUSED else row[name] for name in fields]
            for row in records.tables[kind]
        ]
        network[kind] = {"fields": fields, "data": data}
    return json.dumps({"network": network})


def _correct_impedances(equipment: Equipment, records: Records, transformers: list[Row]) -> None:
    """Scale each impedance by its table's factor at the winding's present ratio or angle."""
    points: dict[int, list[tuple[float, complex]]] = defaultdict(list)
    for point in records.tables["impcor"]:
        if factor := complex(point["refact"], point["imfact"]):  # zeros end a table
            points[point["itable"]].append((point["tap"], factor))
    elements = equipment.branches[len(records.tables["acline"]) :] + equipment.transformers
    for element, row in zip(elements, transformers, strict=True):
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
        switches.append(
            {"from_id": row["ibus"], "to_id": row["jbus"], "name": row["name"], "closed": row["stat"] > 0}
            | {"thermal_rating": row["rate1"] or ratings.get(row["rsetnam"])}
        )
    return switches


def _warn_of_repeats(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    for kind, table, label in (
        ("Load", "load", "loadid"),
        ("Generator", "generator", "machid"),
        ("Branch", "acline", "ckt"),
        ("Transformer", "transformer", "ckt"),
    ):
        keys = (
            f"{row[label]!r} at {'-'.join(map(str, sorted(row[end] for end in _ENDS if row.get(end))))}"
            for row in tables[table]
        )
        equipment.warn(
            kind,
            repeated(keys),
            "it has several records, and all are counted. Keep one, or give each its own id",
        )


def _warn_of_controls(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    load_buses = {bus["ibus"] for bus in tables["bus"] if bus["ide"] == 1}
    equipment.warn(
        "Bus",
        (unit["ibus"] for unit in tables["generator"] if unit["stat"] and unit["ibus"] in load_buses),
        "its generators are used, though PSS/E runs none at a bus of type 1. Give any that is off status 0",
    )
    equipment.warn(
        "Bus",
        (load["ibus"] for load in tables["load"] if load["stat"] and not load["scale"]),
        "a load that the case marks as fixed is scaled like any other",
    )
    equipment.warn(
        "Transformer",
        (
            row["name"]
            for row in tables["transformer"]
            if row["stat"] and any(row[f"cod{k}"] in _MEGAWATT_CONTROL for k in "123")
        ),
        "its control of the flow by phase shift is not modelled",
    )
    equipment.warn(
        "Area",
        (area["iarea"] for area in tables["area"] if area["pdes"]),
        "its interchange is not held to schedule",
    )


def _add_ac_data(equipment: Equipment, records: Records) -> None:
    tables, given = records.tables, records.as_given
    buses = {row["ibus"]: bus for row, bus in zip(tables["bus"], given["bus"], strict=False)}
    for bus in equipment.buses:  # one that open switches split off has the limits of its site
        value = partial(_ac_field, buses[bus.get("site", bus["id"])])
        bus.update(vmin=value("nvlo"), vmax=value("nvhi"))
    for load, row, fields in zip(equipment.loads, tables["load"], given["load"], strict=True):
        value = partial(_ac_field, fields)
        load["q"] = value("ql") + value("iq") - value("yq") - (value("dgenq") if row["dgenm"] else 0)
    equipment.shunts = []
    for fields in given["bus"] + given["fixshunt"] + given["swshunt"]:
        value = partial(_ac_field, fields)
        at = {"bus": value("ibus"), "in_service": value("stat", 1)}
        equipment.shunts.append(at | {"g": value("gl"), "b": value("bl") + value("binit")})
    for unit, fields in zip(equipment.generators, given["generator"], strict=True):
        unit.update(qmin=_ac_field(fields, "qb", -9999), qmax=_ac_field(fields, "qt", 9999))
    for line, fields in zip(equipment.branches, given["acline"], strict=False):
        value = partial(_ac_field, fields)
        line.update(g_fr=value("gi"), b_fr=value("bi") + value("bpu") / 2)
        line.update(g_to=value("gj"), b_to=value("bj") + value("bpu") / 2)
    kv = {bus["ibus"]: bus["baskv"] for bus in tables["bus"]}
    # powerio lists the transformers with two windings before those with three.
    first_windings = equipment.branches[len(tables["acline"]) :]
    first_windings += [transformer["windings"][0] for transformer in equipment.transformers]
    pairs = zip(tables["transformer"], given["transformer"], strict=True)
    in_order = sorted(pairs, key=lambda pair: bool(pair[0]["kbus"]))
    for winding, (row, fields) in zip(first_windings, in_order, strict=True):
        # PSS/E puts the magnetising branch at the bus itself, and AcData puts it behind the tap.
        shunt = _magnetising(row, fields, kv[row["ibus"]], equipment.base_mva) * (winding["tap"] or 1.0) ** 2
        winding.update(g_fr=shunt.real, b_fr=shunt.imag)
    wind = (unit["ibus"] for unit in given["generator"] if _ac_field(unit, "wmod") in _BY_POWER_FACTOR)
    finding = "a machine there has the limits QB and QT, not those of its power factor"
    equipment.ac_notes += remark("Bus", wind, finding)


def _ac_field(given: Row, key: str, default: float = 0.0) -> float:
    return ac_number(given, key, given["place"], default)


def _magnetising(row: Row, given: Row, bus_kv: float, base_mva: float) -> complex:
    """A transformer's magnetising admittance, per unit of the system's base."""
    first, second = _ac_field(given, "mag1"), _ac_field(given, "mag2")
    if _ac_field(given, "cm", 1) == 1:
        return complex(first, second)
    # With CM = 2 they are the no-load loss in watts, and the exciting current on the winding's own base.
    scale = (bus_kv / row["nomv1"] if row["nomv1"] and bus_kv else 1.0) ** 2 / base_mva
    mw, mva = first / 1e6, second * (row["sbase1_2"] or base_mva)
    return complex(mw, -math.sqrt(max(mva**2 - mw**2, 0))) * scale


def apply_substations(records: Records) -> list[str]:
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
    sections: dict[int, dict[Node, list[tuple[str, Row, str]]]] = defaultdict(lambda: defaultdict(list))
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
        main = max(
            (key for key in groups if nodes[key]["stat"]),
            key=lambda key: (key in live, any(kind == "L" for kind, *_ in groups[key]), len(groups[key])),
            default=None,
        )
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
    return [
        *remark("Bus", cut, "open substation switches cut off some of its equipment, which is left out"),
        *remark("Bus", split, "open substation switches split it"),
        *remark("Substation", rated, "the ratings of switches within a bus are not modelled"),
    ]


def _carries_power(ends: list[tuple[str, Row, str]]) -> bool:
    kinds = {kind for kind, *_ in ends}
    return len(ends) > 1 and kinds not in ({"L"}, {"M"})


def _check_references(records: Records, buses: dict[int, Row], nodes: dict[Node, Row]) -> None:
    tables = records.tables
    named = [(row["isub"], row[side]) for row in tables["subswd"] for side in ("inode", "jnode")]
    named += [(row["isub"], row["inode"]) for row in tables["subterm"]]
    problems = [
        f"substation {station} has no node {node}" for station, node in named if (station, node) not in nodes
    ]
    problems += [
        f"substation {node['isub']} names unknown bus {node['ibus']}"
        for node in nodes.values()
        if node["ibus"] not in buses
    ]
    if problems:
        raise InputError(f"{records.where}: {listing(problems)}. Correct that, or export the case again.")


def _attached(records: Records) -> list[tuple[Node, tuple[str, Row, str]]]:
    """Each terminal's node, with its type, its record, and the field of that record which names its bus."""
    if not records.tables["subterm"]:
        return []
    ends = {}
    for table, (kind, label, sides) in _EQUIPMENT.items():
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
