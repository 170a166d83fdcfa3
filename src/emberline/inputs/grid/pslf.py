"""A GE PSLF case, from an EPC file.

powerio reads the sections of a line as parallel circuits, and trusts each table's count and each
record's line breaks. Of a transformer it misses the base, the fixed taps and the phase shift.
So lines and transformers are read here, and powerio reads the rest.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from emberline.errors import InputError
from emberline.inputs.grid.case import Equipment, Row, circuit_name, parse
from emberline.inputs.text import quoted, repeated

_FREE_TEXT = re.compile(r"(?ims)^[ \t]*(title|comments|solution parameters)[ \t]*$.*?^[ \t]*![ \t]*$")
_HEADING = re.compile(r"(?i)\s*([a-z][\w -]* data)\s*(?:\[[\s\d]*\](.*))?")
_WORD = re.compile(r'"[^"]*"|:|[^\s:"]+')
# These tables hold labels, or act on reactive power alone.
_NO_EFFECT = {"zone data", "owner data", "substation data", "ba data", "qtable data"}
_BYPASSED = 2

# The position of each field among the values after the colon.
_BUS = {"type": 0, "isolated": 13, "latitude": 14, "longitude": 15}
_LINE = {"status": 0, "r": 1, "x": 2, "b": 3, "rating": 4, "second rating": 5, "ohms": 40}
_LINE_TAPS = (13, 14)
_TRANSFORMER = {"status": 0, "table": 5, "tertiary": 9, "loss share": 31, "tap": 37, "ohms": 65}
# Of each winding: its nominal kV, fixed tap, angle and rating.
_WINDINGS = ((21, 38, 24, 27), (22, 39, 68, 70), (23, 40, 69, 73))
# Between windings 1-2, 2-3 and 3-1: the resistance, with the reactance next to it, and the MVA base.
_PAIRS = ((15, 14), (19, 67), (17, 66))


@dataclass(frozen=True)
class _Record:
    """`keys` come before the colon, and `values` after it."""

    where: str
    text: str
    keys: list[str]
    values: list[str]

    def key(self, position: int) -> str:
        return "".join(self.keys[position : position + 1]).strip('" ')

    def bus(self, position: int) -> int:
        if not self.key(position).isdecimal():
            raise InputError(f"{self.where}: {quoted(self.key(position))} is not a bus number. Correct it.")
        return int(self.key(position))

    def __getitem__(self, position: int) -> float:
        """The value at this position, or 0 if the record ends before it."""
        try:
            return float(self.values[position]) if position < len(self.values) else 0.0
        except ValueError as error:
            word = quoted(self.values[position])
            raise InputError(f"{self.where}: {word} is not a number. Correct it.") from error


def read_epc(text: str, where: str, ac: bool) -> Equipment:
    tables, headings = _tables(text, where)
    lines, transformers = tables.pop("branch data", []), tables.pop("transformer data", [])
    plain = [found[0] for found in _FREE_TEXT.finditer(text)]
    for name, records in tables.items():
        if name not in _NO_EFFECT:
            plain += [f"{name} [{len(records)}]", *(record.text for record in records)]
    equipment = parse("\n".join([*plain, "end\n"]), "pslf", where)
    for bus, record in zip(equipment.buses, tables["bus data"], strict=True):
        bus.update(name=record.key(1), in_service=abs(record[_BUS["type"]]) != 4)
        if record[_BUS["latitude"]] or record[_BUS["longitude"]]:
            bus.update(latitude=record[_BUS["latitude"]], longitude=record[_BUS["longitude"]])
    bus_kv = {bus["id"]: bus["base_kv"] for bus in equipment.buses}
    circuits = _circuits(lines)
    equipment.branches = [_line(sections, bus_kv, equipment.base_mva) for sections in circuits]
    finding = "it is given more than once with the same sections, and each is taken as a parallel circuit"
    equipment.warn("Line", repeated(line["name"] for line in equipment.branches), finding)
    for record in transformers:
        _add_transformer(equipment, record, bus_kv)
    kept = (bus for bus in tables["bus data"] if bus[_BUS["isolated"]] and abs(bus[_BUS["type"]]) != 4)
    finding = "its `st` field is not 0, but it is kept in service. Give it type 4 if it is isolated"
    equipment.warn("Bus", (bus.key(0) for bus in kept), finding)
    corrected = (_name(record) for record in transformers if record[_TRANSFORMER["table"]])
    equipment.warn("Transformer", corrected, "its impedance correction table is not applied")
    tapped = (_name(record) for record in lines if any(record[tap] not in {0, 1} for tap in _LINE_TAPS))
    equipment.warn("Line", tapped, "the taps at its ends are not applied")
    if re.search(r"(?i)dg", headings.get("load data", "")):
        equipment.unread.append("the distributed generation in load data")
    if ac:  # powerio's rows hold the rest of the AC data
        for line, sections in zip(equipment.branches, circuits, strict=False):
            total = sum(_charging(section, bus_kv, equipment.base_mva) for section in sections)
            line["b_fr"] = line["b_to"] = total / 2
        if transformers:
            equipment.ac_notes.append("The transformers' magnetising current is left out.")
    return equipment


def _tables(text: str, where: str) -> tuple[dict[str, list[_Record]], dict[str, str]]:
    """Each table's records, and its heading."""
    tables: dict[str, list[_Record]] = {}
    headings: dict[str, str] = {}
    name, pending = "", list[str]()
    data = _FREE_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, line in enumerate(map(str.strip, data.split("\n")), 1):
        if line.lower() == "end":
            return tables, headings
        if not line or line.startswith(("#", "!")):
            continue
        if heading := _HEADING.fullmatch(line):
            name = " ".join(heading[1].lower().split())
            headings[name] = heading[2] or ""
            tables.setdefault(name, [])
            continue
        if not name:
            raise InputError(
                f"{where}, line {number}: this is in no table. Remove it, or export the case again."
            )
        pending.append(line.removesuffix("/"))
        if not line.endswith("/"):
            words = _WORD.findall(" ".join(pending))
            colon = words.index(":") if ":" in words else len(words)
            place = f"{where}, line {number - len(pending) + 1}"
            if name in {"bus data", "branch data", "transformer data"} and len(words) < colon + 4:
                raise InputError(f"{place}: the record has no values after a colon. Complete it.")
            tables[name].append(_Record(place, " /\n".join(pending), words[:colon], words[colon + 1 :]))
            pending = []
    raise InputError(f"{where}: the file ends before its closing `end`. Export it again.")


def _name(record: _Record) -> str:
    return circuit_name((record.bus(0), record.bus(3)), record.key(6))


def _per_ohm(record: _Record, kv: float, base_mva: float) -> float:
    if not kv:
        raise InputError(f"{record.where}: the impedance is in ohms, but there is no voltage. Give the kV.")
    return base_mva / kv / kv


def _circuits(lines: list[_Record]) -> list[list[_Record]]:
    """The sections of each circuit. A section repeated under one id belongs to a parallel circuit."""
    circuits: dict[tuple[object, int], list[_Record]] = defaultdict(list)
    seen = Counter[tuple[object, str]]()
    for record in lines:
        circuit = frozenset((record.bus(0), record.bus(3))), record.key(6)
        circuits[circuit, seen[circuit, record.key(7)]].append(record)
        seen[circuit, record.key(7)] += 1
    for (key, _), sections in circuits.items():
        if len(sections) < len(circuits[key, 0]):
            raise InputError(
                f"{sections[0].where}: {_name(sections[0])} has this section twice, but not all its others. "
                "Give a parallel circuit an id of its own, or a section in series a number of its own."
            )
    return list(circuits.values())


def _line(sections: list[_Record], bus_kv: dict[int, float], base_mva: float) -> Row:
    """The sections of a circuit are in series, so the weakest sets its rating."""
    first = sections[0]
    line: Row = {"from_id": first.bus(0), "to_id": first.bus(3), "name": _name(first), "r": 0.0, "x": 0.0}
    for section in sections:
        if section[_LINE["status"]] != _BYPASSED:
            scale = _per_ohm(section, bus_kv.get(first.bus(0), 0), base_mva) if section[_LINE["ohms"]] else 1
            line["r"] += section[_LINE["r"]] * scale
            line["x"] += section[_LINE["x"]] * scale
    for key, position in (("rate_a", _LINE["rating"]), ("rate_b", _LINE["second rating"])):
        line[key] = min((section[position] for section in sections if section[position]), default=0.0)
    return line | {"in_service": all(section[_LINE["status"]] for section in sections)}


def _charging(section: _Record, bus_kv: dict[int, float], base_mva: float) -> float:
    """In per unit. A section whose impedance is in ohms gives it in microsiemens."""
    scale = 1e-6 * bus_kv[section.bus(0)] ** 2 / base_mva if section[_LINE["ohms"]] else 1.0
    return section[_LINE["b"]] * scale * (section[_LINE["status"]] != _BYPASSED)


def _add_transformer(equipment: Equipment, record: _Record, bus_kv: dict[int, float]) -> None:
    status, tertiary = record[_TRANSFORMER["status"]], record[_TRANSFORMER["tertiary"]]
    windings: list[Row] = []
    buses = record.bus(0), record.bus(3), tertiary
    for bus, (kv, tap, angle, rating) in zip(buses, _WINDINGS, strict=True):
        ratio = record[kv] / bus_kv[int(bus)] if record[kv] and bus_kv.get(int(bus)) else 1.0
        turns = (record[tap] or 1.0) + (0 if windings else (record[_TRANSFORMER["tap"]] or 1.0) - 1)
        windings.append({"bus": bus, "tap": turns * ratio, "shift": record[angle], "rate_a": record[rating]})
    if not record[_WINDINGS[0][0]]:  # powerio writes no nominal kV, and puts the shift here
        windings[0]["shift"] = windings[0]["shift"] or record[_TRANSFORMER["loss share"]]
    pairs = []
    for resistance, base in _PAIRS:
        scale = equipment.base_mva / (record[base] or record[_PAIRS[0][1]] or equipment.base_mva)
        pairs.append({"r": record[resistance] * scale, "x": record[resistance + 1] * scale})
    if record[_TRANSFORMER["ohms"]] or status not in {0, 1}:
        raise InputError(
            f"{record.where}: the transformer is given in ohms, or is neither fully in nor out of service. "
            "Export it in per unit, with a status of 0 or 1."
        )
    common = {"name": _name(record), "in_service": status == 1}
    if tertiary > 0:
        equipment.transformers.append(common | {"windings": windings, "z": pairs})
        return
    first, second, _ = windings
    impedance = {part: value * second["tap"] * second["tap"] for part, value in pairs[0].items()}
    ends = {"from_id": first["bus"], "to_id": second["bus"], "tap": first["tap"] / second["tap"]}
    equipment.branches.append(first | common | impedance | ends)
