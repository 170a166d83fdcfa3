"""A PowerWorld AUX file reduced to the plain form that powerio reads as PowerWorld would.

powerio overlooks the case's base MVA, takes a transformer's values on its own base as if they were
on the system's, and reads no transformer that has only a `Transformer` record. It also drops a tap
that is named `Tap` or has no `BranchDeviceType`, keeps the impedance of a bypassed branch, and overlooks
distributed generation, a bus's status and its substation's coordinates.
"""

import re
from functools import partial
from typing import NamedTuple

from emberline.errors import InputError
from emberline.inputs.grid.case import Equipment, Row, ac_number, circuit_name, parse
from emberline.inputs.problems import refusing
from emberline.inputs.text import remark

Record = dict[str, str]

_STRING = r'"(?:[^"\n]|"")*+"'
_NOT_DATA = re.compile(rf"({_STRING})|//.*|(?is:<SUBDATA.*?</SUBDATA>)")
_BLOCK = re.compile(
    r"(?im)^[ \t]*(?:DATA[^(\n]*\(\s*(\w+)\s*,\s*\[([^\]]*)\][^)]*\)|(\w+)[ \t]*\(([^)]*)\))"
    rf'\s*\{{((?:{_STRING}|[^"}}]++)*+)\}}'
)
_VALUE = re.compile(rf"{_STRING}|[^\s,]+")
# PowerWorld has an older and a newer name for each field.
_NEWER_NAMES = {
    "variablename": "option",
    "valuefield": "value",
    "busnum:1": "busnumto",
    "linecircuit": "circuit",
    "seriescapstatus": "bypass",
    "liner": "r",
    "linex": "x",
    "linetap": "tap",
    "busnomvolt": "nomkv",
    "liner:1": "rxfbase",
    "linex:1": "xxfbase",
    "linetap:1": "tapxfbase",
    "xffixedtap": "tapfixedfrom",
    "xffixedtap:1": "tapfixedto",
    "xfnominalkv": "xfnomkvbasefrom",
    "xfnominalkv:1": "xfnomkvbaseto",
    "xftablenum": "impcorrtable",
    "linemonele": "monitor",
    "busstatus": "status",
    "subnum": "subnumber",
    "loadid": "id",
    "genid": "id",
    "loadmw": "mw",
    "loadsmw": "smw",
    "loadimw": "imw",
    "loadzmw": "zmw",
    "genmwmax": "mwmax",
}
# These tables hold only labels, or are read here instead.
_NOT_FOR_POWERIO = {
    *("pwcaseinformation", "owner", "zone", "balancingauthority", "datamaintainer", "gicxformer"),
    *("ratingsetnamebus", "ratingsetnamebranch", "ratingsetnameinterface"),
    *("substation", "sim_solution_options_value", "sim_solution_options"),
}
_RATING = re.compile(r"limit(?:mva|amp)|linelim(?:mva|amp)|line[a-o](?:mva|amp)")
_SCRIPT = re.compile(r"(?im)^[ \t]*SCRIPT\b[^{(]*\{([^}]*)\}")


class _Block(NamedTuple):
    kind: str
    fields: list[str]
    records: list[Record]


def read_aux(text: str, where: str, ac: bool) -> Equipment:
    problem = (
        "a base MVA, a voltage, a load, a place or a transformer's value cannot be used ({error}). "
        "Correct that, or export the case again."
    )
    with refusing(where, problem, ValueError, ArithmeticError):
        file = _File(text)
        _refuse_reversed(file, where)
        equipment = parse(file.plain_text(), "powerworld", where, with_names=True)
        _complete_buses(equipment, file)
    _name_branches(equipment, file)
    lacking = (key[0] for key, unit in file.merged("gen").items() if "mwmax" not in unit)
    equipment.warn("Bus", lacking, "a generator there has no MWMax, so it supplies nothing")
    if commands := re.findall(r"(?:^|;)\s*(\w+)", ";".join(_SCRIPT.findall(file.text))):
        equipment.unread.append(f"SCRIPT ({', '.join(dict.fromkeys(commands))})")
    if ac:
        _add_ac_data(equipment, file)
    return equipment


class _File:
    def __init__(self, text: str) -> None:
        # powerio's own files state the base in a comment.
        stated = re.search(r"(?m)^// *baseMVA +(\S+)", text)
        self.text = _NOT_DATA.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
        self.blocks = {found.start(): _block(found) for found in _BLOCK.finditer(self.text)}
        self.branches, self.loads = self.merged("branch", "transformer"), self.merged("load")
        self.buses = {key[0]: bus for key, bus in self.merged("bus").items()}
        self.bus_kv = {number: _number(bus, "nomkv") for number, bus in self.buses.items()}
        self.base_mva = float(stated[1]) if stated else 100.0
        for record in self.records("sim_solution_options_value", "sim_solution_options"):
            is_base = record.get("option", "").lower() == '"mvabase"'
            self.base_mva = _number(record, "value" if is_base else "mvabase", self.base_mva)

    def records(self, *kinds: str) -> list[Record]:
        return [record for block in self.blocks.values() if block.kind in kinds for record in block.records]

    def merged(self, *kinds: str) -> dict[tuple[str, ...], Record]:
        """One record for each object, by its key. A file may spread an object's fields over several."""
        whole: dict[tuple[str, ...], Record] = {}
        for record in self.records(*kinds):
            known = whole.setdefault(_key(record), {})
            if _word(record, "mw"):  # a later total takes the place of an earlier constant-power part
                known.pop("smw", None)
            known.update({name: value for name, value in record.items() if value.strip('" ')})
        return whole

    def plain_text(self) -> str:
        return f"{_BLOCK.sub(self._plain_block, self.text)}\n// baseMVA {self.base_mva!r}\n"

    def _plain_block(self, found: re.Match[str]) -> str:
        kind, fields, rows = self.blocks[found.start()]
        if rows and kind in _NOT_FOR_POWERIO:
            return "\n" * found[0].count("\n")
        if rows and kind == "load":
            plain = [row | {"smw": repr(_net_load(self.loads[_key(row)]))} for row in rows]
            fields = fields if "smw" in rows[0] else [*fields, "LoadSMW"]
        elif rows and (kind == "branch" or (kind == "transformer" and rows[0].keys() & {"x", "xxfbase"})):
            plain = [_plain_branch(row, self.branches[_key(row)], self.base_mva, self.bus_kv) for row in rows]
            kind, fields = "branch", ["LineTap" if name.lower() == "tap" else name for name in fields]
            fields = fields if "branchdevicetype" in rows[0] else [*fields, "BranchDeviceType"]
        else:
            return found[0]
        lines = [" ".join(row.values()) for row in plain]
        padding = [""] * (found[0].count("\n") - len(lines) - 2)  # so that errors keep their line numbers
        return "\n".join([f"{kind.title()} ({','.join(fields)})", *padding, "{", *lines, "}"])


def _refuse_reversed(file: _File, where: str) -> None:
    """powerio would take a record that only changes a branch, from its other end, for a new branch."""
    for (start, end, circuit), record in file.branches.items():
        if start != end and (end, start, circuit) in file.branches and not record.keys() & {"x", "xxfbase"}:
            raise InputError(
                f"{where}: branch {circuit_name((start, end), circuit)} is also given from its other end. "
                "Put its buses in the same order in every record."
            )


def _net_load(load: Record) -> float:
    """The constant-power part, less the generation behind the meter. `mw` is the total of all parts."""
    rest = _number(load, "mw") - _number(load, "imw") - _number(load, "zmw") if "mw" in load else 0
    generated = _number(load, "distmwinput", _number(load, "distmw"))
    return _number(load, "smw", rest) - (0 if _word(load, "diststatus") == "open" else generated)


def _complete_buses(equipment: Equipment, file: _File) -> None:
    stations = {_word(row, "number subnumber"): row for row in file.records("substation")}
    for bus in equipment.buses:
        record = file.buses.get(str(bus["id"]), {})
        bus["in_service"] &= _word(record, "status") not in {"disconnected", "open"}
        station = stations.get(_word(record, "subnumber"), {})
        if bus.get("latitude") is None and _word(station, "latitude") and _word(station, "longitude"):
            bus.update(latitude=_number(station, "latitude"), longitude=_number(station, "longitude"))


def _name_branches(equipment: Equipment, file: _File) -> None:
    circuits: dict[tuple[str, ...], list[Record]] = {}
    for (start, end, _), record in file.branches.items():
        circuits.setdefault((start, end), []).append(record)
    for branch in equipment.branches:
        ends = (str(branch["from_id"]), str(branch["to_id"]))
        if circuits.get(ends):
            record = circuits[ends].pop(0)
            branch["name"] = circuit_name(ends, record.get("circuit", "").strip('"'))
            branch["cable"] = equipment.is_cable(branch["name"], record)
            if any(_RATING.match(key) and re.match(r"[0.]*[1-9]", _word(record, key)) for key in record):
                branch["current_rating"] = True  # for the warning, should it have no first rating in MVA
    for key, ordinary, finding in (
        ("impcorrtable", {"", "0"}, "its impedance correction table is not applied"),
        ("monitor", {"", "yes"}, "its rating is enforced, though the case does not monitor it"),
    ):
        odd = (ends for ends, record in file.branches.items() if _word(record, key) not in ordinary)
        equipment.warn("Branch", (circuit_name(ends[:2], ends[2]) for ends in odd), finding)


def _block(found: re.Match[str]) -> _Block:
    """One table. It has no records if its values do not fill whole rows, which powerio then reports."""
    fields, values = _VALUE.findall(found[2] or found[4] or ""), _VALUE.findall(found[5])
    keys = [_NEWER_NAMES.get(name.lower(), name.lower()) for name in fields]
    whole = keys and len(set(keys)) == len(keys) and len(values) % len(keys) == 0
    starts = range(0, len(values), len(keys)) if whole else ()
    records = [dict(zip(keys, values[k : k + len(keys)], strict=True)) for k in starts]
    return _Block((found[1] or found[3]).lower(), fields, records)


def _word(record: Record, names: str) -> str:
    """The value of a field, in lower case. `names` lists the names that the field may have, by preference."""
    for name in names.split():
        if word := record.get(name, "").strip('" ').lower():
            return word
    return ""


def _key(record: Record) -> tuple[str, ...]:
    """The bus, any second bus, and the circuit or id."""
    fields = ("busnumfrom busnum number busname_nomvolt", "busnumto busname_nomvolt:1", "circuit id")
    return tuple(_word(record, names) for names in fields)


def _number(record: Record, key: str, default: float = 0) -> float:
    return float(_word(record, key) or default)


def _plain_branch(record: Record, whole: Record, base_mva: float, bus_kv: dict[str, float]) -> Record:
    """The record on the system's base, with its type. `whole` has all that the file says of the branch."""
    values = _on_system_base(whole, base_mva, bus_kv) if whole.keys() & {"xxfbase", "tapxfbase"} else {}
    if _word(whole, "bypass") in {"yes", "bypassed"}:
        values |= dict.fromkeys(("r", "x", "rxfbase", "xxfbase"), 0.0)
    is_transformer = "tapxfbase" in values or _number(whole, "tap", 1) != 1
    kind = whole.get("branchdevicetype", '"Transformer"' if is_transformer else '"Line"')
    changed = {key: repr(value) for key, value in values.items() if _word(record, key)}
    return record | changed | {"branchdevicetype": kind}


def _on_system_base(record: Record, base_mva: float, bus_kv: dict[str, float]) -> dict[str, float]:
    """A transformer's impedance and tap: as the file gives them on that base, or else converted."""

    def winding_over_bus_kv(end: str) -> float:
        kv = bus_kv.get(_word(record, f"busnum{end} busnum"), 0)
        return (_number(record, f"xfnomkvbase{end}") or kv) / kv if kv else 1.0

    tap = _number(record, "tapxfbase", 1) + _number(record, "tapfixedfrom", 1) - 1
    to_ratio = _number(record, "tapfixedto", 1) * winding_over_bus_kv("to")
    scale = base_mva / (_number(record, "xfmvabase") or base_mva) * to_ratio**2
    return {
        "rxfbase": _number(record, "r", _number(record, "rxfbase") * scale),
        "xxfbase": _number(record, "x", _number(record, "xxfbase") * scale),
        "tapxfbase": _number(record, "tap", tap * winding_over_bus_kv("from") / to_ratio),
    }


def _add_ac_data(equipment: Equipment, file: _File) -> None:
    """powerio's generators and switched shunts are kept, and the rest is read here.

    It overlooks limit sets, a bus's own shunt, conductance, magnetising current, a transformer's own base,
    and a load's total or distributed Mvar.
    """
    where, limit_sets = equipment.where, {_word(row, "name lsname"): row for row in file.records("limitset")}
    problem = "its records do not all name their buses in one way. Export it again, with bus numbers as keys."
    with refusing(where, problem, ValueError):
        buses = list(zip(equipment.buses, file.buses.values(), strict=True))
        loads = list(zip(equipment.loads, file.loads.values(), strict=True))
        branches = list(zip(equipment.branches, file.branches.values(), strict=True))
    for bus, record in buses:
        own = partial(_ac_field, record, f"{where}: bus {bus['id']}")
        limit_set = limit_sets.get(_word(record, "limitset lsname") or "default", {})
        shared = partial(_ac_field, limit_set, f"{where}: LimitSet")
        bus.update(vmin=shared("voltlow lspulow"), vmax=shared("volthigh lspuhigh"))
        if _word(record, "usespecificlimits busvoltlim") != "no":
            bus["vmin"] = own("limitlowa busvoltlimlow:1 busvoltlimlow busvmin", bus["vmin"])
            bus["vmax"] = own("limithigha busvoltlimhigh:1 busvoltlimhigh busvmax", bus["vmax"])
        equipment.shunts.append({"bus": bus["id"], "g": own("nomg busg:1"), "b": own("nomb busb:1")})
    for load, record in loads:
        load["q"] = _net_mvar(record, f"{where}: the load at bus {load['bus']}")
    for number, (branch, record) in enumerate(branches, 1):
        _add_charging(branch, record, file, f"{where}: branch {number}")
    lacking = (key[0] for key, unit in file.merged("gen").items() if not _word(unit, "mvarmax genmvrmax"))
    finding = "a generator there has no MvarMax, so it gives no reactive power"
    equipment.ac_notes += remark("Bus", lacking, finding)


def _ac_field(record: Record, place: str, names: str, default: float = 0.0) -> float:
    name = names.split()[0]
    return ac_number({name: _word(record, names)}, name, place, default)


def _net_mvar(load: Record, place: str) -> float:
    value = partial(_ac_field, load, place)
    parts = sum(value(f"{part}mvar load{part}mvr") for part in "siz")
    drawn = parts if _word(load, "smvar loadsmvr") else value("mvar loadmvr", parts)
    return drawn - (0 if _word(load, "diststatus") == "open" else value("distmvarinput distmvar"))


def _add_charging(branch: Row, record: Record, file: _File, place: str) -> None:
    """As for the impedance, values on the system's base are preferred to those on a transformer's own."""
    value = partial(_ac_field, record, place)
    unit_reactance = record | {"x": "", "xxfbase": "1"}
    own_base = _on_system_base(unit_reactance, file.base_mva, file.bus_kv)["xxfbase"]
    for part, older in (("g", "lineg"), ("b", "linec")):
        total = value(f"{part} {older}", value(f"{part}xfbase {older}:1") / own_base)
        converted = value(f"{part}magxfbase xfrmermagnetizing{part}:1") / own_base
        magnetising = value(f"{part}mag xfrmermagnetizing{part}", converted)
        # PowerWorld puts the magnetising branch at the first bus itself, and AcData puts it behind the tap.
        branch[f"{part}_fr"] = total / 2 + magnetising * (branch["tap"] or 1.0) ** 2
        branch[f"{part}_to"] = total / 2
