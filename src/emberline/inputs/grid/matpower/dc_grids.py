"""The DC buses, converters and DC branches of MatACDC and PowerModelsACDC.jl, as controllable links."""

from __future__ import annotations

from collections import defaultdict
from math import inf

from emberline.errors import InputError
from emberline.inputs.grid.equipment import Equipment, Row

# For tables that do not name their columns.
DC_COLUMNS = {
    "dcbus": "busdc_i grid Pdc",
    "dcconv": (
        "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
        "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset "
        "Pacmax Pacmin"
    ),
    "dcbranch": "fbusdc tbusdc r l c rateA rateB rateC status",
}
_NEEDED = {
    "dcbus": ("busdc_i",),
    "dcconv": ("busdc_i", "busac_i", "status", "Pacmin", "Pacmax"),
    "dcbranch": ("fbusdc", "tbusdc", "rateA", "status"),
}


def add_dc_grid(equipment: Equipment, tables: dict[str, list[Row]]) -> None:
    """A converter's limits bound the MW that it draws from its AC bus."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import

    dc_buses, converters, branches = (_checked(tables, name, equipment.where) for name in _NEEDED)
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
            _add_point_to_point(equipment, terminals, _rating(lines[0]) if lines else inf)
        elif len(terminals) > 1:
            _add_multi_terminal(equipment, terminals, lines, ac_buses)


def _checked(tables: dict[str, list[Row]], name: str, where: str) -> list[Row]:
    """The rows that are in service."""
    rows = tables.get(name, [])
    for column in _NEEDED[name]:
        if not all(isinstance(row.get(column), float) and row[column] == row[column] for row in rows):
            raise InputError(f"{where}: mpc.{name} needs a number under {column} in every row. Add it.")
    return [row for row in rows if row.get("status", 1)]


def _rating(line: Row) -> float:
    return float(line["rateA"] or inf)


def _add_point_to_point(equipment: Equipment, terminals: list[Row], rating: float) -> None:
    start, end = terminals
    least, most = max(start["Pacmin"], -end["Pacmax"], -rating), min(start["Pacmax"], -end["Pacmin"], rating)
    equipment.add_link(start["busac_i"], end["busac_i"], least, most)


def _add_multi_terminal(
    equipment: Equipment, terminals: list[Row], lines: list[Row], ac_buses: dict[float, Row]
) -> None:
    """Each DC bus becomes a bus that only links reach, at the place of a converter."""
    sites = {row["busdc_i"]: ac_buses[row["busac_i"]] for row in terminals}
    dc_buses = sorted({*sites, *(line[end] for line in lines for end in ("fbusdc", "tbusdc"))})
    ids = {bus: k for k, bus in enumerate(dc_buses, max(bus["id"] for bus in equipment.buses) + 1)}
    for bus, number in ids.items():
        site = sites.get(bus) or next(iter(sites.values()))
        equipment.buses.append(site | {"id": number, "site": site["id"], "name": f"DC bus {bus:g}"})
    for row in terminals:
        equipment.add_link(row["busac_i"], ids[row["busdc_i"]], row["Pacmin"], row["Pacmax"])
    for line in lines:
        equipment.add_link(ids[line["fbusdc"]], ids[line["tbusdc"]], -_rating(line), _rating(line))
