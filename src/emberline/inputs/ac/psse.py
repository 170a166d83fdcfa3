"""The AC fields of PSS/E's records, which powerio reads for only some revisions."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import partial
from itertools import islice
from typing import Any

from emberline.inputs.ac.rows import AcRows, number_in
from emberline.inputs.grid import Case
from emberline.inputs.grid.equipment import Row
from emberline.inputs.grid.psse.raw import _HEADER, _fields, _Line, _revision, _sections, raw_records
from emberline.inputs.grid.psse.records import Records, _rawx_table, layouts, rawx_records
from emberline.inputs.grid.psse.substations import apply_substations
from emberline.inputs.text import remark

_KINDS = ("bus", "load", "fixshunt", "swshunt", "generator", "acline", "transformer")
_BY_POWER_FACTOR = {2, 3}

Fields = dict[str, list[Row]]


def raw_rows(text: str, case: Case) -> AcRows:
    return _rows(raw_records(text, case.where), _raw_fields(text, case.where), case)


def rawx_rows(document: dict[str, Any], case: Case) -> AcRows:
    given: Fields = defaultdict(list)
    for kind in filter(document["network"].__contains__, _KINDS):
        names, rows = _rawx_table(document["network"][kind], f"{case.where}: {kind}")
        given[kind] = [
            dict(zip(names, row, strict=False), place=f"{case.where}, {kind} row {k}")
            for k, row in enumerate(rows, 1)
        ]
    return _rows(rawx_records(document, case.where), given, case)


def _raw_fields(text: str, where: str) -> Fields:
    """Every field on the first line of each record, which is where the AC data is."""
    header = _HEADER.match(text)
    assert header is not None
    lines = []
    for number, line in enumerate(text[header.end() :].split("\n"), header[0].count("\n") + 1):
        if (fields := [] if line.lstrip().startswith("@") else _fields(line)) == ["Q"]:
            break
        lines += [_Line(f"{where}, line {number}", fields, line)] if fields else []
    revision = _revision(_Line("", _fields(header[1]), header[1]), lines, where)
    forms = layouts(revision)
    given: Fields = defaultdict(list)
    for (_, kind), section in _sections(lines, revision).items():
        rest = iter(section if kind in _KINDS else ())
        for first in rest:
            names = _switched_shunt(revision, len(first.fields)) if kind == "swshunt" else forms[kind][0]
            given[kind].append(row := dict(zip(names, first.fields, strict=False), place=first.place))
            if kind == "transformer":
                list(islice(rest, 4 if row.get("kbus", "").strip("0.") else 3))
    return given


def _switched_shunt(revision: int, length: int) -> list[str]:
    if revision >= 35:
        names = "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit"
    elif revision >= 32:
        names = "ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit"
    else:  # pairs follow, so the length shows whether RMPCT is there, which revision 29 lacks
        names = f"ibus modsw vswhi vswlo swreg {'' if length % 2 else 'rmpct'} rmidnt binit"
    return names.split()


def _number(given: Row, key: str, default: float = 0.0) -> float:
    return number_in(given, key, given["place"], default)


def _rows(records: Records, given: Fields, case: Case) -> AcRows:
    apply_substations(records)  # which moves equipment to the buses that open switches split off
    tables, rows = records.tables, AcRows()
    buses = {row["ibus"]: bus for row, bus in zip(tables["bus"], given["bus"], strict=False)}
    for row in tables["bus"]:
        value = partial(_number, buses[row.get("site", row["ibus"])])
        rows.buses.append({"id": row["ibus"], "vmin": value("nvlo"), "vmax": value("nvhi")})
    for row, load in zip(tables["load"], given["load"], strict=True):
        value = partial(_number, load)
        mvar = value("ql") + value("iq") - value("yq") - (value("dgenq") if row["dgenm"] else 0)
        rows.loads.append({"bus": row["ibus"], "in_service": row["stat"], "q": mvar})
    for shunt in given["bus"] + given["fixshunt"] + given["swshunt"]:
        value = partial(_number, shunt)
        at = {"bus": value("ibus"), "in_service": value("stat", 1)}
        rows.shunts.append(at | {"g": value("gl"), "b": value("bl") + value("binit")})
    for unit in given["generator"]:
        rows.generators.append({"qmin": _number(unit, "qb", -9999), "qmax": _number(unit, "qt", 9999)})
    for line in given["acline"]:
        value = partial(_number, line)
        rows.branches.append(
            {"g_fr": value("gi"), "b_fr": value("bi") + value("bpu") / 2}
            | {"g_to": value("gj"), "b_to": value("bj") + value("bpu") / 2}
        )
    kv = {bus["ibus"]: bus["baskv"] for bus in tables["bus"]}
    transformers = zip(tables["transformer"], given["transformer"], strict=True)
    for row, transformer in sorted(transformers, key=lambda pair: bool(pair[0]["kbus"])):
        # PSS/E puts it at the bus itself, and AcData behind the tap.
        tap = case.branches["tap"][len(rows.branches)] or 1.0
        shunt_pu = _magnetising(row, transformer, kv[row["ibus"]], case.base_mva) * tap**2
        rows.branches += [
            {"g_fr": shunt_pu.real, "b_fr": shunt_pu.imag},
            *[Row()] * (2 if row["kbus"] else 0),
        ]
    wind = (unit["ibus"] for unit in given["generator"] if _number(unit, "wmod") in _BY_POWER_FACTOR)
    rows.notes += remark(
        "Bus", wind, "a machine there has the limits QB and QT, not those of its power factor"
    )
    return rows


def _magnetising(row: Row, given: Row, bus_kv: float, base_mva: float) -> complex:
    first, second = _number(given, "mag1"), _number(given, "mag2")
    if _number(given, "cm", 1) == 1:
        return complex(first, second)
    # The loss in watts, and the current on the winding's own base.
    scale = (bus_kv / row["nomv1"] if row["nomv1"] and bus_kv else 1.0) ** 2 / base_mva
    mw, mva = first / 1e6, second * (row["sbase1_2"] or base_mva)
    return complex(mw, -math.sqrt(max(mva**2 - mw**2, 0))) * scale
