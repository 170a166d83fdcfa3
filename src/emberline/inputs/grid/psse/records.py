"""PSS/E's records under their RAWX names: the order of their fields, and the format's defaults."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from emberline.errors import InputError
from emberline.inputs.grid.equipment import Row
from emberline.inputs.text import quoted

# They hold labels, or act on reactive power alone.
NO_EFFECT = {
    *("zone", "owner", "msline", "swshunt", "voltagedroop"),
    *("general", "gauss", "newton", "adjust", "tysl", "solver", "rating"),
}
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"


def _each_winding(**defaults: float) -> dict[str, Any]:
    return {name.replace("K", k): value for k in "123" for name, value in defaults.items()}


# The fields that are used. A type stands for a field that has no default. Where the default
# depends on other data, 0 stands for it.
_USED: dict[str, dict[str, Any]] = {
    "caseid": {"ic": 0, "sbase": 100.0},
    "bus": {"ibus": int, "name": "", "baskv": 0.0, "ide": 1, "area": 1, "gl": 0.0},
    "load": {"ibus": int, "loadid": "1", "stat": 1, "pl": 0.0, "ip": 0.0, "yp": 0.0}
    | {"scale": 1, "dgenp": 0.0, "dgenm": 0},
    "fixshunt": {"ibus": int, "stat": 1, "gl": 0.0},
    "generator": {"ibus": int, "machid": "1", "stat": 1, "pt": 9999.0, "pb": -9999.0},
    "acline": {"ibus": int, "jbus": int, "ckt": "1", "rpu": 0.0, "xpu": float, "name": ""}
    | {"rate1": 0.0, "rate2": 0.0, "rate3": 0.0, "stat": 1, "bp": 0},
    "sysswd": {"ibus": int, "jbus": int, "ckt": "1", "rate1": 0.0, "rsetnam": "", "stat": 1, "name": ""},
    "swdratset": {"rsetnam": "", "rate1": 0.0},
    "transformer": {"ibus": int, "jbus": int, "kbus": 0, "ckt": "1", "cw": 1, "cz": 1, "name": "", "stat": 1}
    | {"zcod": 0, "x1_2": float, "x2_3": 0.0, "x3_1": 0.0}
    | {f"{part}{pair}": 0.0 for pair in ("1_2", "2_3", "3_1") for part in ("r", "sbase")}
    | _each_winding(windvK=0.0, nomvK=0.0, angK=0.0, codK=0, tabK=0)
    | _each_winding(wdgKrate1=0.0, wdgKrate2=0.0, wdgKrate3=0.0),
    "area": {"iarea": int, "pdes": 0.0},
    "twotermdc": {"name": "", "mdc": 0, "rdc": 0.0, "setvl": float, "vschd": 0.0, "ipr": int, "ipi": int},
    "impcor": {"itable": int, "tap": 0.0, "refact": 0.0, "imfact": 0.0},
    "sub": {"isub": int, "lati": 0.0, "long": 0.0},
    "subnode": {"isub": int, "inode": int, "ibus": int, "stat": 1},
    "subswd": {"isub": int, "inode": int, "jnode": int, "name": "", "stat": 1, "rate1": 0.0, "rsetnam": ""},
    "subterm": {"isub": int, "inode": int, "type": "", "eqid": "1", "ibus": int, "jbus": 0, "kbus": 0},
}


def layouts(revision: int) -> dict[str, list[list[str]]]:
    """For each kind of record in a RAW file, the fields on each of its lines."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    def rates(prefix: str = "") -> str:
        return " ".join(f"{prefix}rate{k}" for k in range(1, 13 if revision >= 34 else 4))

    def winding(k: int) -> str:
        control = f"cod{k} cont{k} {since(35, f'node{k}')} rma{k} rmi{k} vma{k} vmi{k} ntp{k}"
        return f"windv{k} nomv{k} ang{k} {rates(f'wdg{k}')} {control} tab{k} cr{k} cx{k} cnxa{k}"

    def converter(k: str) -> str:
        names = "ip nb anmx anmn rc xc ebas tr tap tmx tmn stp ic nd if it id xcap"
        return " ".join(name + k for name in names.split())

    lines = {
        "caseid": "ic sbase rev xfrrat nxfrat basfrq title1 title2",
        "bus": f"ibus name baskv ide {since(31, 'area zone owner vm va nvhi nvlo evhi evlo', 'gl bl area')}",
        "load": "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt "
        "dgenp dgenq dgenm loadtype name",
        "fixshunt": "ibus shntid stat gl bl name",
        "generator": f"ibus machid pg qg qt qb vs ireg {since(35, 'nreg')} mbase zr zx rt xt gtap stat rmpct "
        f"pt pb baslod {_OWNERS} wmod wpf droopname name",
        "acline": f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {rates()} "
        f"gi bi gj bj stat met len {_OWNERS}",
        "sysswd": f"ibus jbus ckt xpu {since(36, 'rsetnam', rates())} stat nstat met stype name",
        "swdratset": f"rsetnam desc {rates()}",
        "transformer": f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod\n"
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar\n"
        f"{winding(1)}\n{winding(2)}\n{winding(3)}",
        "area": "iarea isw pdes ptol arname",
        "twotermdc": "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc\n"
        f"{converter('r')}\n{converter('i')}",
        "sub": "isub name lati long srg",
        "subnode": "inode name ibus stat vm va",
        "subswd": f"inode jnode swdid name type stat nstat xpu {since(36, 'rsetnam', 'rate1 rate2 rate3')}",
    }
    return {kind: [line.split() for line in text.split("\n")] for kind, text in lines.items()}


@dataclass
class Records:
    """`unread` names what the file holds and is not modelled."""

    where: str
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    unread: list[str] = field(default_factory=list)

    def add(self, kind: str, given: Row, place: str) -> Row:
        """Keep the fields that are used, with defaults for those that the record leaves out."""
        row = {}
        for name, default in _USED[kind].items():
            value = given.get(name)
            form = default if isinstance(default, type) else type(default)
            if value is None or value == "":
                if form is default:
                    raise InputError(f"{self.where}, {place}: the record has no {name.upper()}. Give it.")
                row[name] = default
            elif form is str:
                row[name] = str(value).strip()
            else:
                row[name] = self._number(value, form, name, place)
            if name in {"ibus", "ipr", "ipi"} and row[name] < 1:
                raise InputError(f"{self.where}, {place}: {row[name]} is not a bus number. Correct it.")
        self.tables[kind].append(row)
        return row

    def _number(self, value: object, form: type, name: str, place: str) -> float:
        try:
            number = float(str(value).lower().replace("d", "e"))
        except ValueError:
            number = float("nan")
        if not abs(number) < 1e100 or (form is int and not number.is_integer()):
            raise InputError(
                f"{self.where}, {place}: {name.upper()} is {quoted(str(value))}, not a "
                f"{'whole ' * (form is int)}number. Correct it, or the revision on the file's first line."
            )
        if form is not int:
            return number
        return abs(int(number)) if name == "jbus" else int(number)  # a minus sign marks the metered end


def rawx_records(document: dict[str, Any], where: str) -> Records:
    records = Records(where, unread=[name for name in document if name not in {"network", "general"}])
    forms = (layouts(35), layouts(36))
    for kind, table in document["network"].items():
        if kind in NO_EFFECT:
            continue
        fields, rows = _rawx_table(table, f"{where}: {kind}")
        if rows and kind not in _USED:
            records.unread.append(f"{kind} ({len(rows)})")
        elif rows:
            known = {name for form in forms for line in form.get(kind, ()) for name in line}
            if unknown := [name for name in fields if name not in known and name not in _USED[kind]]:
                records.unread.append(f"{kind} ({', '.join(unknown)})")
            for number, row in enumerate(rows, 1):
                records.add(kind, dict(zip(fields, row, strict=False)), f"{kind} row {number}")
    return records


def _rawx_table(table: Any, where: str) -> tuple[list[str], list[list[Any]]]:
    fields, rows = (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, [])
    if isinstance(fields, list) and isinstance(rows, list):
        rows = [rows] if rows and not isinstance(rows[0], list) else rows
        if all(isinstance(row, list) for row in rows):
            return [str(name).lower() for name in fields], rows
    raise InputError(f"{where} is not a table of `fields` and `data`. Export the case again.")
