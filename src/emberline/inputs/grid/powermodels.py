"""A PowerModels.jl network in JSON, and the columns that its extensions add to buses and branches."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

from emberline.errors import InputError
from emberline.inputs.grid.adapter import parse
from emberline.inputs.grid.case import CABLE_COLUMNS, UNLIMITED_MW, Equipment, Row, ac_number
from emberline.inputs.problems import MISSHAPEN, refusing
from emberline.inputs.table import column_key
from emberline.inputs.text import listing, quoted

# The fields that powerio reads, or that cannot change a DC power flow.
_KNOWN = {
    "bus": "bus_i bus_type area zone base_kv vm va vmin vmax lam_p lam_q mu_vmax mu_vmin",
    "load": "load_bus pd qd status",
    "gen": (
        "gen_bus gen_status pg qg pmin pmax qmin qmax vg mbase model ncost cost startup shutdown apf "
        "pc1 pc2 qc1min qc1max qc2min qc2max ramp_q mu_pmax mu_pmin mu_qmax mu_qmin"
    ),
    "branch": (
        "f_bus t_bus br_r br_x br_status g_fr b_fr g_to b_to rate_a rate_b rate_c tap shift transformer "
        "angmin angmax pf qf pt qt mu_sf mu_st mu_angmin mu_angmax"
    ),
}
_NEEDED = {"load": ("pd",), "gen": ("pmax",), "branch": ("br_x",)}
_NUMBERS = (
    "bus_i bus_type area load_bus pd status gen_bus gen_status pmin pmax f_bus t_bus br_r br_x br_status "
    "rate_a tap shift angmin angmax pminf pmaxf pmint pmaxt state thermal_rating shunt_bus gs"
)
_AC_NUMBERS = {"bus": "vmin vmax", "load": "qd", "gen": "qmin qmax", "branch": "g_fr b_fr g_to b_to"}
_NO_LIMIT = dict.fromkeys(("rate_a", "thermal_rating", "angmax", "pmax", "pmaxf", "pmaxt"), math.inf)
_NO_LIMIT |= dict.fromkeys(("angmin", "pmin", "pminf", "pmint"), -math.inf)
_NOT_NULL = ("angmin", "angmax", "pminf", "pmaxf")  # powerio would take null for 0
_TABLES = (*_KNOWN, "shunt", "dcline", "switch", "storage")
_COORDINATES = {"lat": "latitude", "latitude": "latitude"}
_COORDINATES |= dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude")
_TAKEN = {"bus": _COORDINATES, "branch": {"power_risk": "risk"}}


def read_powermodels(document: dict[str, Any], where: str, ac: bool) -> Equipment:
    if "nw" in document:
        raise InputError(
            f"{where}: this is a multinetwork. Export one network, and give the load as a table."
        )
    if not isinstance(document.get("per_unit"), bool):
        raise InputError(f"{where}: nothing says whether power is in MW. Set per_unit to true or false.")
    if ac:
        _convert_ac_numbers(document, where)
    tables = {name: _in_order(document, name, where) for name in _TABLES}
    for row in tables["branch"]:  # PowerModels applies a tap whatever this flag says
        row["transformer"] = bool(row.get("transformer")) or row.get("tap", 1) != 1
    plain: dict[str, Any] = {key: document[key] for key in ("baseMVA", "per_unit") if key in document}
    if plain.get("baseMVA") is not None:
        plain["baseMVA"] = _number(plain["baseMVA"], f"{where}: baseMVA")
    plain |= {name: {str(row["index"]): row for row in rows} for name, rows in tables.items()}
    equipment = parse(json.dumps(plain), "powermodels-json", where)
    for name, known in _KNOWN.items():
        passed = {*known.split(), "index", "source_id"}
        added = [{key: row[key] for key in row if key not in passed} for row in tables[name]]
        take_added_columns(equipment, name, added, name)
    for bus, row in zip(equipment.buses, tables["bus"], strict=True):
        bus["in_service"] &= row.get("status", 1) != 0
    for name, rows in (("branch", equipment.branches), ("gen", equipment.generators)):
        pairs = zip(rows, tables[name], strict=True)
        if off := [row["index"] for each, row in pairs if each["in_service"] and row.get("status") == 0]:
            key = "br_status" if name == "branch" else "gen_status"
            raise InputError(
                f"{where}: {name} {listing(off)}: status is 0 but {key} is not. Make them agree."
            )
    for switch, row in zip(equipment.switches, tables["switch"], strict=True):
        switch["closed"] &= row.get("status", 1) != 0
    _limit_receiving_ends(equipment, tables["dcline"], document["per_unit"])
    if any(row["index"] != k for k, row in enumerate(tables["branch"], 1)):
        equipment.warnings.append(
            "The case's branch indices do not run 1, 2, 3. Tables must number branches in order from 1."
        )
        for branch, row in zip(equipment.branches, tables["branch"], strict=True):
            branch["name"] = branch["name"] or f"Index {row['index']}"
    equipment.unread += [
        f"{name} ({len(table)})"
        for name, table in document.items()
        if name not in {*_TABLES, "areas"} and isinstance(table, dict | list) and table
    ]
    if ac:
        equipment.shunts = list(_shunts(document, equipment.base_mva if document["per_unit"] else 1.0, where))
    return equipment


def take_added_columns(equipment: Equipment, component: str, added: list[Row], table: str) -> None:
    """Use any names, coordinates, cable flags and risk. Other columns of numbers are listed as unread."""
    lists = {"bus": equipment.buses, "branch": equipment.branches, "gen": equipment.generators}
    rows, taken = lists.get(component, equipment.loads), _TAKEN.get(component, {})
    if len(added) != len(rows):
        raise InputError(
            f"{equipment.where}: {table} has {len(added)} rows, not {len(rows)}. "
            f"Give one for each {component}."
        )
    unread: dict[str, None] = {}
    for number, (row, columns) in enumerate(zip(rows, added, strict=True), 1):
        if fuel := columns.get("fuel") or columns.get("genfuel"):
            row["fuel"] = fuel
        if component == "branch" and equipment.is_cable(number, columns):
            row["cable"] = True
        for name, value in columns.items():
            if component == "branch" and column_key(name) in CABLE_COLUMNS:
                continue
            if name.lower() in taken and value is not None:
                row[taken[name.lower()]] = _number(value, f"{equipment.where}: {table}, row {number}: {name}")
            elif name in {"name", f"{component}_name"}:
                row["name"] = str(value or "")
            elif value and not (isinstance(value, str) and (value[0].isalpha() or not value.strip("0."))):
                unread[name] = None
    if unread:
        equipment.unread.append(f"{table} ({', '.join(unread)})")


def _number(value: Any, where: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{where} is {quoted(str(value))}, not a number. Correct it.") from error


def _in_order(document: dict[str, Any], name: str, where: str) -> list[Row]:
    """A table's rows in the order of their index, with their numbers checked."""
    table = document.get(name) or {}
    problem = f"{name} is not a table of numbered rows. Export the case again."
    with refusing(where, problem, *MISSHAPEN):
        rows = [row | {"index": int(row.get("index", key))} for key, row in table.items()]
    if len({row["index"] for row in rows}) < len(rows):
        raise InputError(f"{where}: two rows of {name} have the same index. Give each its own.")
    numbers = set(_NUMBERS.split())
    for row in rows:  # powerio would take text for 0
        for key in numbers.intersection(row):
            if row[key] is not None:
                value = _number(row[key], f"{where}: {name} {row['index']}: {key}")
                if not math.isfinite(value) and value != _NO_LIMIT.get(key):
                    raise InputError(f"{where}: {name} {row['index']}: {key} is {value}. Give a number.")
                row[key] = int(value) if value.is_integer() and abs(value) < 1e15 else value
        # JSON has no infinity, so no limit is written as null.
        row.update(
            {key: None for key, value in row.items() if isinstance(value, float) and math.isinf(value)}
        )
        for key in (key for key in _NOT_NULL if key in row and row[key] is None):
            row[key] = math.copysign(UNLIMITED_MW, _NO_LIMIT[key])
    for key in _NEEDED.get(name, ()):
        if absent := [row["index"] for row in rows if key not in row or (row[key] is None and name != "gen")]:
            raise InputError(f"{where}: {name} {listing(absent)}: there is no {key}. Give it.")
    return sorted(rows, key=lambda row: row["index"])


def _limit_receiving_ends(equipment: Equipment, lines: list[Row], per_unit: bool) -> None:
    """Apply the limits at a DC line's second end, which powerio does not read.

    On a line with losses they only restate the first end's, net of those losses, so they are left out.
    """
    scale = equipment.base_mva if per_unit else 1.0
    for link, row in zip(equipment.links, lines, strict=True):
        if not (link["loss0"] or link["loss1"]):
            if isinstance(row.get("pmaxt"), int | float):
                link["pmin"] = max(link["pmin"], -row["pmaxt"] * scale)
            if isinstance(row.get("pmint"), int | float):
                link["pmax"] = min(link["pmax"], -row["pmint"] * scale)


def _convert_ac_numbers(document: dict[str, Any], where: str) -> None:
    """powerio would read a number that is written as text as 0."""
    for name, keys in _AC_NUMBERS.items():
        for index, row in (document.get(name) or {}).items():
            given = (key for key in keys.split() if row.get(key) is not None)
            row.update({key: ac_number(row, key, f"{where}: {name} {index}") for key in given})


def _shunts(document: dict[str, Any], to_mva: float, where: str) -> Iterator[Row]:
    for index, row in (document.get("shunt") or {}).items():
        place = f"{where}: shunt {index}"
        at = {"bus": ac_number(row, "shunt_bus", place), "in_service": ac_number(row, "status", place, 1)}
        yield at | {part: to_mva * ac_number(row, f"{part}s", place) for part in "gb"}
