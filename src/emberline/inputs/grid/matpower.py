"""A MATPOWER case, from a .m or a .mat file, or in the JSON that PowerModels.jl makes of one.

Each may have the tables and columns that PowerModels and its extensions add. powerio accepts ragged rows,
unknown codes and text in place of numbers, so the values are checked here first.
"""

import io
import json
import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.case import (
    CABLE_COLUMNS,
    UNLIMITED_MW,
    Equipment,
    Row,
    ac_number,
    as_number,
    parse,
)
from emberline.inputs.grid.matlab import NO_EFFECT, Struct, read_script
from emberline.inputs.problems import MISSHAPEN, Problems, refusing
from emberline.inputs.table import column_key
from emberline.inputs.text import listing
from emberline.study import Floats

# For each matrix: the least number of columns, and those that hold bus numbers.
_MATRICES = {"bus": (13, [0]), "gen": (10, [0]), "branch": (13, [0, 1]), "dcline": (17, [0, 1])}
# For each matrix that has a column of codes: its position, its meaning, and the codes allowed.
_CODES = {"bus": (1, "type", [1, 2, 3, 4]), "branch": (10, "status", [0, 1]), "dcline": (2, "status", [0, 1])}
_GEN_STATUS, _GEN_MAXIMUM, _GEN_RAMP_30 = 7, 8, 18
_SHUNT = [0, 4, 5]  # the columns BUS_I, GS and BS
_SWITCH = ("f_bus", "t_bus", "psw", "qsw", "state", "thermal_rating", "status")

# The DC grids of MatACDC and PowerModelsACDC.jl. These columns are assumed where a table names none.
_DC_COLUMNS = {
    "dcbus": "busdc_i grid Pdc",
    "dcconv": (
        "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
        "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset "
        "Pacmax Pacmin"
    ),
    "dcbranch": "fbusdc tbusdc r l c rateA rateB rateC status",
}
_DC_NEEDED = {
    "dcbus": ("busdc_i",),
    "dcconv": ("busdc_i", "busac_i", "status", "Pacmin", "Pacmax"),
    "dcbranch": ("fbusdc", "tbusdc", "rateA", "status"),
}

# The fields of PowerModels' JSON that powerio reads, or that cannot change a DC power flow.
_JSON_FIELDS = {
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
# The fields that every row must have, and those that must be numbers wherever they are given.
_JSON_NEEDED = {"load": ("pd",), "gen": ("pmax",), "branch": ("br_x",)}
_NUMBERS = (
    "bus_i bus_type area load_bus pd status gen_bus gen_status pmin pmax f_bus t_bus br_r br_x br_status "
    "rate_a tap shift angmin angmax pminf pmaxf pmint pmaxt state thermal_rating shunt_bus gs"
)
_AC_NUMBERS = {"bus": "vmin vmax", "load": "qd", "gen": "qmin qmax", "branch": "g_fr b_fr g_to b_to"}
_NO_LIMIT = dict.fromkeys(("rate_a", "thermal_rating", "angmax", "pmax", "pmaxf", "pmaxt"), math.inf)
_NO_LIMIT |= dict.fromkeys(("angmin", "pmin", "pminf", "pmint"), -math.inf)
_NOT_NULL = ("angmin", "angmax", "pminf", "pmaxf")  # powerio would take null for 0
_JSON_TABLES = (*_JSON_FIELDS, "shunt", "dcline", "switch", "storage")
_COORDINATES = {"lat": "latitude", "latitude": "latitude"}
_COORDINATES |= dict.fromkeys(("lon", "lng", "long", "longitude"), "longitude")
# The added columns that are used, with their names in a Case.
_TAKEN = {"bus": _COORDINATES, "branch": {"power_risk": "risk"}}


def read_m(source: str, where: str, ac: bool) -> Equipment:
    return _from_struct(read_script(source, where), where, ac)


def read_mat(content: bytes, where: str, ac: bool) -> Equipment:
    struct, fields = Struct(), _mat_fields(content, where)
    if hasattr(order := _only(fields.get("order")), "state") and _text(order.state) == "i":
        raise InputError(f"{where}: the case has MATPOWER's internal numbering. Save it after int2ext.")
    for name, value in fields.items():
        kind = value.dtype.kind if isinstance(value, np.ndarray) and value.ndim == 2 else ""
        if kind in {"b", "i", "u", "f", "c"}:
            struct.matrices[name] = value.real.astype(float)
        elif kind == "O" and all(isinstance(cell, np.ndarray) for cell in value.flat):
            struct.cells[name] = [[_text(cell) for cell in row] for row in value]
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
            struct.cells |= {name: [[str(row)] for row in value]} if value.size > 1 else {}
        else:
            struct.others.append(name)
    return _from_struct(struct, where, ac)


def _mat_fields(content: bytes, where: str) -> dict[str, Any]:
    """The fields of the one struct that is a case, or else the file's own variables."""
    from scipy.io import loadmat

    fault = "this MAT-file is damaged, or of version 7.3. Save it again with save('case.mat', 'mpc', '-v7')."
    # SciPy raises a dozen kinds of error for a damaged file.
    with refusing(where, fault, Exception), warnings.catch_warnings(action="error", category=UserWarning):
        variables = loadmat(io.BytesIO(content), struct_as_record=False)
    cases = {name: _only(value) for name, value in variables.items() if hasattr(_only(value), "bus")}
    if len(cases) > 1:
        raise InputError(f"{where}: it holds several cases, {listing(cases)}. Save the right one by itself.")
    fields = vars(next(iter(cases.values()))) if cases else variables
    return {name: value for name, value in fields.items() if not name.startswith("_")}


def _only(value: object) -> Any:
    """The entry of an array that has just one, which is how SciPy gives a struct."""
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else None


def _text(cell: Any) -> str:
    return "".join(map(str, np.ravel(cell))).strip()


def _from_struct(struct: Struct, where: str, ac: bool) -> Equipment:
    equipment = parse(_plain_text(struct, where), "matpower", where)
    if ac:  # powerio's rows hold the rest of the AC data
        equipment.shunts = [{"bus": bus, "g": g, "b": b} for bus, g, b in struct.matrices["bus"][:, _SHUNT]]
    _take_names(struct, equipment)
    _warn_of_ramps(struct.matrices["gen"], equipment)
    tables = {name: matrix for name, matrix in struct.matrices.items() if name not in {*_MATRICES, "baseMVA"}}
    dc_tables: dict[str, list[Row]] = {}
    unread = list(struct.others)
    for name, table in (tables | struct.cells).items():
        component, columns = name.split("_")[0], struct.column_names.get(name)
        dc_name = name if name.startswith("dc") else f"dc{name.removesuffix('dc')}"
        if not len(table) or not len(table[0]):
            continue
        if dc_name in _DC_COLUMNS:
            dc_tables[dc_name] = _rows(table, columns or _DC_COLUMNS[dc_name].split(), name, where)
        elif name == "switch" and name in tables:
            for row in _rows(table, _SWITCH, name, where):
                ends = {"from_id": row["f_bus"], "to_id": row["t_bus"]}
                equipment.switches.append(row | ends | {"closed": bool(row["state"] and row["status"])})
        elif columns and component in {"bus", "gen", "branch"}:
            _take_added_columns(equipment, component, _rows(table, columns, name, where), f"mpc.{name}")
        else:
            unread.append(name)
    if dc_tables:
        _add_dc_grid(equipment, dc_tables)
    left_out = [name for name in unread if name not in NO_EFFECT]
    equipment.warnings += [f"The case's mpc.{name} is not modelled, and is left out." for name in left_out]
    return equipment


def _rows(table: Any, columns: Sequence[str], name: str, where: str) -> list[Row]:
    if min(map(len, table)) < len(columns):
        raise InputError(
            f"{where}: mpc.{name} needs {len(columns)} columns: {' '.join(columns)}. Correct it."
        )
    return [dict(zip(columns, row, strict=False)) for row in table]


def _take_names(struct: Struct, equipment: Equipment) -> None:
    def column(name: str, position: int = 0) -> list[str]:
        rows = struct.cells.pop(name, [])
        if len(rows) == 1 and name != "gen_name":
            return rows[0]
        return [row[position] for row in rows if len(row) > position]

    for kind, rows in (("bus", equipment.buses), ("branch", equipment.branches)):
        names = column(f"{kind}_name") or column(f"{kind}_names")
        if len(names) == len(rows):
            for row, name in zip(rows, names, strict=True):
                row["name"] = name
        elif names:
            equipment.warnings.append(
                f"The case names {len(names)} {kind}es but has {len(rows)}, so its names are not used."
            )
    fuels, named_fuels = column("genfuel"), column("gen_name", 2)
    if len(fuels := fuels or named_fuels) == len(equipment.generators):
        for unit, fuel in zip(equipment.generators, fuels, strict=True):
            unit["fuel"] = fuel


def _warn_of_ramps(units: Floats, equipment: Equipment) -> None:
    if units.shape[1] > _GEN_RAMP_30:
        hourly = 2 * units[:, _GEN_RAMP_30]
        slow = (units[:, _GEN_STATUS] > 0) & (hourly > 0) & (hourly < units[:, _GEN_MAXIMUM])
        equipment.warn("Generator", np.flatnonzero(slow) + 1, "its ramp limit is not modelled")


def _plain_text(struct: Struct, where: str) -> str:
    """The checked matrices as a .m file of numbers alone, for powerio."""
    problems, matrices = Problems(), struct.matrices
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in matrices or (name == "baseMVA" and matrices[name].size != 1):
            problems.add(f"{where}: there is no mpc.{name}. Give a MATPOWER case of version 2.")
    given = [name for name in _MATRICES if name in matrices]
    texts = {name: problems.attempt(_plain_matrix, name, matrices[name], where) for name in given}
    problems.raise_any()
    parts = "".join(f"mpc.{name} = [\n{text}\n];\n" for name, text in texts.items())
    base_mva = matrices["baseMVA"].item()
    return f"function mpc = plain;\nmpc.version = '2';\nmpc.baseMVA = {base_mva!r};\n{parts}"


def _plain_matrix(name: str, values: Floats, where: str) -> str:
    def refuse(bad: Any, problem: str) -> None:
        if (found := np.flatnonzero(bad)).size:
            raise InputError(f"{where}: mpc.{name}, row {listing(found + 1)}: {problem}. Correct it.")

    if not values.size:
        return ""
    (limits.BUSES if name == "bus" else limits.BRANCHES).check(len(values), f"{where}: mpc.{name}")
    least, bus_columns = _MATRICES[name]
    if values.shape[1] < least:
        raise InputError(
            f"{where}: mpc.{name} has {values.shape[1]} columns and needs {least}. "
            "Give a MATPOWER case of version 2."
        )
    values, buses = values[:, :least].copy(), values[:, bus_columns]
    whole = (buses == buses.round()) & (buses >= 0) & (buses < 1e15)
    refuse(~whole.all(axis=1), "a bus number is not a whole number of 0 or more")
    if name in _CODES:
        column, meaning, codes = _CODES[name]
        refuse(~np.isin(values[:, column], codes), f"the {meaning} is none of {listing(codes)}")
    else:  # a generator of any status above 0 is in service, but powerio takes only 1
        values[:, _GEN_STATUS] = values[:, _GEN_STATUS] > 0
    return "\n".join(" ".join(map(repr, row)) + ";" for row in values.tolist())


def _add_dc_grid(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    """Add a DC grid as controllable links. A converter's limits bound the MW drawn from its AC bus."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    dc_buses, converters, branches = (_dc_rows(tables, name, equipment.where) for name in _DC_NEEDED)
    ac_buses = {bus["id"]: bus for bus in equipment.buses}
    grids = DisjointSet(bus["busdc_i"] for bus in dc_buses)
    for name, rows, ends in (
        ("dcconv", converters, {"busdc_i": grids, "busac_i": ac_buses}),
        ("dcbranch", branches, {"fbusdc": grids, "tbusdc": grids}),
    ):
        for row in rows:
            if unknown := [f"{end} {row[end]:g}" for end, known in ends.items() if row[end] not in known]:
                raise InputError(f"{equipment.where}: mpc.{name} names unknown {unknown[0]}. Correct it.")
    loops = [row for row in branches if not grids.merge(row["fbusdc"], row["tbusdc"])]
    finding = "it closes a loop, whose flows are taken as controllable rather than set by resistance"
    equipment.warn("DC branch", (f"{row['fbusdc']:g}-{row['tbusdc']:g}" for row in loops), finding)
    loaded = (f"{bus['busdc_i']:g}" for bus in dc_buses if bus.get("Pdc"))
    equipment.warn("DC bus", loaded, "its Pdc is left out")
    terminals_of = defaultdict(list)
    for row in converters:
        if ac_buses[row["busac_i"]]["in_service"]:
            terminals_of[grids[row["busdc_i"]]].append(row)
    for grid, terminals in terminals_of.items():
        lines = [row for row in branches if grids[row["fbusdc"]] == grid]
        if len(terminals) == 2 and len(lines) == len({row["busdc_i"] for row in terminals}) - 1:
            start, end = terminals
            rating = _dc_rating(lines[0]) if lines else math.inf
            least = max(start["Pacmin"], -end["Pacmax"], -rating)
            most = min(start["Pacmax"], -end["Pacmin"], rating)
            equipment.add_link(start["busac_i"], end["busac_i"], least, most)
        elif len(terminals) > 1:
            _add_multi_terminal(equipment, terminals, lines, ac_buses)


def _dc_rows(tables: dict[str, list[Row]], name: str, where: str) -> list[Row]:
    """The rows that are in service."""
    rows = tables.get(name, [])
    for column in _DC_NEEDED[name]:
        if not all(isinstance(row.get(column), float) and row[column] == row[column] for row in rows):
            raise InputError(f"{where}: mpc.{name} needs a number under {column} in every row. Add it.")
    return [row for row in rows if row.get("status", 1)]


def _dc_rating(line: Row) -> float:
    return float(line["rateA"] or math.inf)


def _add_multi_terminal(
    equipment: Equipment, terminals: list[Row], lines: list[Row], ac_buses: dict[float, Row]
) -> None:
    """Each DC bus becomes a bus that only links reach, at the coordinates of a converter."""
    sites = {row["busdc_i"]: ac_buses[row["busac_i"]] for row in terminals}
    dc_buses = sorted({*sites, *(line[end] for line in lines for end in ("fbusdc", "tbusdc"))})
    ids = {bus: k for k, bus in enumerate(dc_buses, max(bus["id"] for bus in equipment.buses) + 1)}
    for bus, number in ids.items():
        site = sites.get(bus) or next(iter(sites.values()))
        equipment.buses.append(site | {"id": number, "site": site["id"], "name": f"DC bus {bus:g}"})
    for row in terminals:
        equipment.add_link(row["busac_i"], ids[row["busdc_i"]], row["Pacmin"], row["Pacmax"])
    for line in lines:
        equipment.add_link(ids[line["fbusdc"]], ids[line["tbusdc"]], -_dc_rating(line), _dc_rating(line))


def read_powermodels(document: dict[str, Any], where: str, ac: bool) -> Equipment:
    if "nw" in document:
        raise InputError(
            f"{where}: this is a multinetwork. Export one network, and give the load as a table."
        )
    if not isinstance(document.get("per_unit"), bool):
        raise InputError(f"{where}: nothing says whether power is in MW. Set per_unit to true or false.")
    if ac:
        _convert_ac_numbers(document, where)
    tables = {name: _in_order(document, name, where) for name in _JSON_TABLES}
    for row in tables["branch"]:  # PowerModels applies a tap whatever this flag says
        row["transformer"] = bool(row.get("transformer")) or row.get("tap", 1) != 1
    plain: dict[str, Any] = {key: document[key] for key in ("baseMVA", "per_unit") if key in document}
    if plain.get("baseMVA") is not None:
        plain["baseMVA"] = as_number(plain["baseMVA"], f"{where}: baseMVA")
    plain |= {name: {str(row["index"]): row for row in rows} for name, rows in tables.items()}
    equipment = parse(json.dumps(plain), "powermodels-json", where)
    for name, known in _JSON_FIELDS.items():
        passed = {*known.split(), "index", "source_id"}
        added = [{key: row[key] for key in row if key not in passed} for row in tables[name]]
        _take_added_columns(equipment, name, added, name)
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
    to_mva = equipment.base_mva if document["per_unit"] else 1.0
    _limit_receiving_ends(equipment, tables["dcline"], to_mva)
    if any(row["index"] != k for k, row in enumerate(tables["branch"], 1)):
        equipment.warnings.append(
            "The case's branch indices do not run 1, 2, 3. Tables must number branches in order from 1."
        )
        for branch, row in zip(equipment.branches, tables["branch"], strict=True):
            branch["name"] = branch["name"] or f"Index {row['index']}"
    for name, table in document.items():
        if name not in {*_JSON_TABLES, "areas"} and isinstance(table, dict | list) and table:
            equipment.unread.append(f"{name} ({len(table)})")
    if ac:
        equipment.shunts = []
        for index, row in (document.get("shunt") or {}).items():
            value = partial(ac_number, row, place=f"{where}: shunt {index}")
            at = {"bus": value("shunt_bus"), "in_service": value("status", default=1)}
            equipment.shunts.append(at | {"g": to_mva * value("gs"), "b": to_mva * value("bs")})
    return equipment


def _take_added_columns(equipment: Equipment, component: str, added: list[Row], table: str) -> None:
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
                what = f"{equipment.where}: {table}, row {number}: {name}"
                row[taken[name.lower()]] = as_number(value, what)
            elif name in {"name", f"{component}_name"}:
                row["name"] = str(value or "")
            elif value and not (isinstance(value, str) and (value[0].isalpha() or not value.strip("0."))):
                unread[name] = None
    if unread:
        equipment.unread.append(f"{table} ({', '.join(unread)})")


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
                value = as_number(row[key], f"{where}: {name} {row['index']}: {key}")
                if not math.isfinite(value) and value != _NO_LIMIT.get(key):
                    raise InputError(f"{where}: {name} {row['index']}: {key} is {value}. Give a number.")
                row[key] = int(value) if value.is_integer() and abs(value) < 1e15 else value
        # JSON has no infinity, so no limit is written as null.
        row |= {key: None for key, value in row.items() if value in (math.inf, -math.inf)}
        for key in (key for key in _NOT_NULL if key in row and row[key] is None):
            row[key] = math.copysign(UNLIMITED_MW, _NO_LIMIT[key])
    for key in _JSON_NEEDED.get(name, ()):
        if absent := [row["index"] for row in rows if key not in row or (row[key] is None and name != "gen")]:
            raise InputError(f"{where}: {name} {listing(absent)}: there is no {key}. Give it.")
    return sorted(rows, key=lambda row: row["index"])


def _limit_receiving_ends(equipment: Equipment, lines: list[Row], to_mva: float) -> None:
    """Apply the limits at a DC line's second end, which powerio does not read.

    On a line with losses they only restate the first end's, net of those losses, so they are left out.
    """
    for link, row in zip(equipment.links, lines, strict=True):
        if not (link["loss0"] or link["loss1"]):
            if isinstance(row.get("pmaxt"), int | float):
                link["pmin"] = max(link["pmin"], -row["pmaxt"] * to_mva)
            if isinstance(row.get("pmint"), int | float):
                link["pmax"] = min(link["pmax"], -row["pmint"] * to_mva)


def _convert_ac_numbers(document: dict[str, Any], where: str) -> None:
    """powerio would read a number that is written as text as 0."""
    for name, keys in _AC_NUMBERS.items():
        for index, row in (document.get(name) or {}).items():
            given = (key for key in keys.split() if row.get(key) is not None)
            row.update({key: ac_number(row, key, f"{where}: {name} {index}") for key in given})
