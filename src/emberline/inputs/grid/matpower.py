"""A MATPOWER case, from a .m or a .mat file, with the tables that PowerModels and its extensions add.

powerio accepts ragged rows and unknown codes, so the matrices are checked here first.
"""

from __future__ import annotations

import io
import warnings
from collections import defaultdict
from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.grid.adapter import parse
from emberline.inputs.grid.case import Equipment, Row
from emberline.inputs.grid.matlab import NO_EFFECT, Struct, read_script
from emberline.inputs.grid.powermodels import take_added_columns
from emberline.inputs.problems import Problems, refusing
from emberline.inputs.text import listing
from emberline.study import Floats

# For each matrix: the least number of columns, and those that hold bus numbers.
_MATRICES = {"bus": (13, [0]), "gen": (10, [0]), "branch": (13, [0, 1]), "dcline": (17, [0, 1])}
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


def read_m(source: str, where: str, ac: bool) -> Equipment:
    return _read(read_script(source, where), where, ac)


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
    return _read(struct, where, ac)


def _mat_fields(content: bytes, where: str) -> dict[str, Any]:
    """The fields of the one struct that is a case, or else the file's own variables."""
    from scipy.io import loadmat

    problem = (
        "this MAT-file is damaged, or of version 7.3. Save it again with save('case.mat', 'mpc', '-v7')."
    )
    # SciPy raises a dozen kinds of error for a damaged file.
    with refusing(where, problem, Exception), warnings.catch_warnings(action="error", category=UserWarning):
        variables = loadmat(io.BytesIO(content), struct_as_record=False)
    cases = {name: _only(value) for name, value in variables.items() if hasattr(_only(value), "bus")}
    if len(cases) > 1:
        raise InputError(f"{where}: it holds several cases, {listing(cases)}. Save the right one by itself.")
    fields = vars(next(iter(cases.values()))) if cases else variables
    return {name: value for name, value in fields.items() if not name.startswith("_")}


def _only(value: object) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else None


def _text(cell: Any) -> str:
    return "".join(map(str, np.ravel(cell))).strip()


def _read(struct: Struct, where: str, ac: bool) -> Equipment:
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
            equipment.switches += map(_switch, _rows(table, _SWITCH, name, where))
        elif columns and component in {"bus", "gen", "branch"}:
            take_added_columns(equipment, component, _rows(table, columns, name, where), f"mpc.{name}")
        else:
            unread.append(name)
    if dc_tables:
        _add_dc_grid(equipment, dc_tables)
    equipment.warnings += [
        f"The case's mpc.{name} is not modelled, and is left out." for name in unread if name not in NO_EFFECT
    ]
    return equipment


def _rows(table: Any, columns: Sequence[str], name: str, where: str) -> list[Row]:
    if min(map(len, table)) < len(columns):
        raise InputError(
            f"{where}: mpc.{name} needs {len(columns)} columns: {' '.join(columns)}. Correct it."
        )
    return [dict(zip(columns, row, strict=False)) for row in table]


def _switch(row: Row) -> Row:
    closed = bool(row["state"] and row["status"])
    return row | {"from_id": row["f_bus"], "to_id": row["t_bus"], "closed": closed}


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
    parts = [
        f"mpc.{name} = [\n{problems.attempt(_plain_matrix, name, matrices[name], where)}\n];\n"
        for name in _MATRICES
        if name in matrices
    ]
    problems.raise_any()
    base_mva = matrices["baseMVA"].item()
    return f"function mpc = plain;\nmpc.version = '2';\nmpc.baseMVA = {base_mva!r};\n{''.join(parts)}"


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
    equipment.warn(
        "DC branch",
        (f"{row['fbusdc']:g}-{row['tbusdc']:g}" for row in loops),
        "it closes a loop, whose flows are taken as controllable rather than set by resistance",
    )
    equipment.warn(
        "DC bus", (f"{bus['busdc_i']:g}" for bus in dc_buses if bus.get("Pdc")), "its Pdc is left out"
    )
    members: dict[float, tuple[list[Row], list[Row]]] = defaultdict(lambda: ([], []))
    for row in converters:
        if ac_buses[row["busac_i"]]["in_service"]:
            members[grids[row["busdc_i"]]][0].append(row)
    for row in branches:
        members[grids[row["fbusdc"]]][1].append(row)
    for terminals, lines in members.values():
        if len(terminals) == 2 and len(lines) == len({row["busdc_i"] for row in terminals}) - 1:
            _add_point_to_point(equipment, terminals, _dc_rating(lines[0]) if lines else inf)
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
    return float(line["rateA"] or inf)


def _add_point_to_point(equipment: Equipment, terminals: list[Row], rating: float) -> None:
    start, end = terminals
    least, most = max(start["Pacmin"], -end["Pacmax"], -rating), min(start["Pacmax"], -end["Pacmin"], rating)
    equipment.add_link(start["busac_i"], end["busac_i"], least, most)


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
