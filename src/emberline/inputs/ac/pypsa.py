"""The AC data of a PyPSA network, which has no reactive limits."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from emberline.errors import InputError
from emberline.inputs.ac.rows import AcRows
from emberline.inputs.grid import Case
from emberline.inputs.grid.equipment import BASE_MVA, Equipment, Row, numbers_for
from emberline.inputs.grid.pypsa.folder import write_plain_folder
from emberline.inputs.grid.pypsa.network import _READ, _UNREADABLE, _quiet
from emberline.inputs.problems import refusing

_PASSIVE = ("Bus", "Line", "Transformer", "ShuntImpedance", "LineType", "TransformerType")


def pypsa_rows(source: Any, case: Case) -> AcRows:
    """`source` is a netCDF file, a folder of CSV files, or a network, which is left as it is."""
    import pypsa

    offline = pypsa.option_context("general.allow_network_requests", False)
    with refusing(case.where, _UNREADABLE, Exception), _quiet(), offline:
        own = pypsa.Network()
        if isinstance(source, Path) and source.is_dir():
            with TemporaryDirectory() as copy:
                components = (own.components[kind] for kind in ("Bus", "ShuntImpedance", *_READ))
                write_plain_folder(source, Path(copy), components, Equipment(case.where))
                source = pypsa.Network(copy)
        given = pypsa.Network(source) if isinstance(source, Path) else source
        for kind in _PASSIVE:
            own.components[kind].static = given.components[kind].static.copy()
        own.calculate_dependent_values()
    return _rows(given, own, case)


def _rows(given: Any, own: Any, case: Case) -> AcRows:
    def each(kind: str) -> list[Row]:
        return list((own if kind in _PASSIVE else given).components[kind].static.to_dict("records"))

    def at(row: Row) -> Row:
        return {"bus": number.get(row["bus"], -1), "in_service": row["active"]}

    buses, rows = own.components["Bus"].static, AcRows()
    number = numbers_for(list(buses.index))
    if any(line["active"] and buses.at[line["bus0"], "carrier"] == "DC" for line in each("Line")):
        raise InputError(
            f"{case.where}: the AC check cannot solve lines between DC buses. Give each of them as a link."
        )
    for bus, row in zip(map(number.get, buses.index), each("Bus"), strict=True):
        rows.buses.append({"id": bus, "vmin": row["v_mag_pu_min"], "vmax": row["v_mag_pu_max"]})
    rows.loads = [at(load) | {"q": -load["sign"] * load["q_set"]} for load in each("Load")]
    if given.components["Load"].dynamic["q_set"].size:
        rows.notes.append("The loads' series of q_set is not applied. Each load has its static q_set.")
    rows.shunts = [at(shunt) | {"g": shunt["g_pu"], "b": shunt["b_pu"]} for shunt in each("ShuntImpedance")]
    for branch in each("Line") + each("Transformer"):
        g, b = (branch[f"{part}_pu"] / BASE_MVA / 2 for part in "gb")
        series = {f"ac_{part}": branch[f"{part}_pu"] * BASE_MVA for part in "rx"}  # a T model changes them
        rows.branches.append(series | {"g_fr": g, "g_to": g, "b_fr": b, "b_to": b})
    if any(row["tap_side"] and row["tap_ratio"] != 1 for row in each("Transformer")):
        raise InputError(
            f"{case.where}: the AC check takes a transformer's tap at bus0 only. "
            "Where tap_side is 1, swap bus0 and bus1, negate phase_shift, and set tap_side to 0."
        )
    return rows
