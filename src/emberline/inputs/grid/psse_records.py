"""The records of a PSS/E file under their RAWX names, with the format's defaults filled in.

A RAWX file names its tables and fields. In a RAW file, of revision 29 to 36, both are known by position.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Any, NamedTuple

from emberline.errors import InputError
from emberline.inputs.grid.case import Row
from emberline.inputs.text import quoted

# These tables hold labels, or act on reactive power alone.
_NO_EFFECT = {
    *("zone", "owner", "msline", "swshunt", "voltagedroop"),
    *("general", "gauss", "newton", "adjust", "tysl", "solver", "rating"),
}
_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"

# Each section's title, its RAWX name, and the revisions that have it at this position.
_SECTIONS = (
    ("BUS", "bus", 29, 36),
    ("LOAD", "load", 29, 36),
    ("FIXED SHUNT", "fixshunt", 31, 36),
    ("VOLTAGE DROOP CONTROL", "voltagedroop", 36, 36),
    ("GENERATOR", "generator", 29, 36),
    ("SWITCHING DEVICE RATING SET", "swdratset", 36, 36),
    ("BRANCH", "acline", 29, 36),
    ("SYSTEM SWITCHING DEVICE", "sysswd", 34, 36),
    ("TRANSFORMER", "transformer", 29, 36),
    ("AREA", "area", 29, 36),
    ("TWO-TERMINAL DC", "twotermdc", 29, 36),
    ("VSC DC LINE", "vscdc", 29, 36),
    ("SWITCHED SHUNT", "swshunt", 29, 30),
    ("IMPEDANCE CORRECTION", "impcor", 29, 36),
    ("MULTI-TERMINAL DC", "ntermdc", 29, 36),
    ("MULTI-SECTION LINE", "msline", 29, 36),
    ("ZONE", "zone", 29, 36),
    ("INTER-AREA TRANSFER", "iatrans", 29, 36),
    ("OWNER", "owner", 29, 36),
    ("FACTS DEVICE", "facts", 29, 36),
    ("SWITCHED SHUNT", "swshunt", 31, 36),
    ("GNE", "gne", 31, 36),
    ("INDUCTION MACHINE", "indmach", 33, 36),
    ("SUBSTATION", "sub", 34, 36),
)
_HEADER = re.compile(r"(?:[ \t]*(?:@.*)?\n)*+(.*)\n.*\n.*\n")
_FIELD = re.compile(r"""\s*(?:/.*|('.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|[^\s,/]+)\s*,?|(,))""")
_SECTION_END = re.compile(r"\s*0[\s,]*(?:/.*|\s[A-Za-z].*)?")
_STATED_REVISION = re.compile(r"(?i)/.*?(?:PSS\S{0,5}E|RAWD?)[-\s]*(?:V|REV\w*)?[-\s]*(\d\d)\b")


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
    "swshunt": {},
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


def _layouts(revision: int) -> dict[str, list[list[str]]]:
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


def _switched_shunt_layout(revision: int, length: int) -> list[str]:
    if revision >= 35:
        names = "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit"
    elif revision >= 32:
        names = "ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit"
    else:  # revision 29 lacks RMPCT. Only pairs of fields follow BINIT, so the length tells which it is
        names = f"ibus modsw vswhi vswlo swreg {'' if length % 2 else 'rmpct'} rmidnt binit"
    return names.split()


@dataclass
class Records:
    """`tables` has the fields that the DC model uses, and `unread` names what is not modelled.

    With `ac`, each record also has its `place`, and under `as_given` all its fields, unchecked.
    """

    where: str
    ac: bool
    tables: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    unread: list[str] = field(default_factory=list)

    def add(self, kind: str, given: Row, place: str) -> Row:
        """Keep the fields that are used, with defaults for those that the record leaves out."""
        place = f"{self.where}, {place}"
        row: Row = {"place": place, "as_given": given} if self.ac else {}
        for name, default in _USED[kind].items():
            value = given.get(name)
            form = default if isinstance(default, type) else type(default)
            if value is None or value == "":
                if form is default:
                    raise InputError(f"{place}: the record has no {name.upper()}. Give it.")
                row[name] = default
            elif form is str:
                row[name] = str(value).strip()
            else:
                row[name] = _number(value, form, name, place)
            if name in {"ibus", "ipr", "ipi"} and row[name] < 1:
                raise InputError(f"{place}: {row[name]} is not a bus number. Correct it.")
        self.tables[kind].append(row)
        return row


def _number(value: object, form: type, name: str, place: str) -> float:
    try:
        number = float(str(value).lower().replace("d", "e"))
    except ValueError:
        number = float("nan")
    if not abs(number) < 1e100 or (form is int and not number.is_integer()):
        raise InputError(
            f"{place}: {name.upper()} is {quoted(str(value))}, not a "
            f"{'whole ' * (form is int)}number. Correct it, or the revision on the file's first line."
        )
    if form is not int:
        return number
    return abs(int(number)) if name == "jbus" else int(number)  # a minus sign marks the metered end


def rawx_records(document: dict[str, Any], where: str, ac: bool) -> Records:
    records = Records(where, ac, unread=[name for name in document if name not in {"network", "general"}])
    forms = (_layouts(35), _layouts(36))
    for kind, table in document["network"].items():
        if kind in _NO_EFFECT and not (ac and kind == "swshunt"):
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


class _Line(NamedTuple):
    place: str
    fields: list[str]
    text: str

    @property
    def ends_section(self) -> bool:
        return _SECTION_END.fullmatch(self.text) is not None


def raw_records(text: str, where: str, ac: bool) -> Records:
    header = _HEADER.match(text)
    if header is None:
        raise InputError(f"{where}: the file ends before its first section. Export it again.")
    first = _Line("the first line", _fields(header[1]), header[1])
    lines, is_closed = [], False
    for number, line in enumerate(text[header.end() :].split("\n"), header[0].count("\n") + 1):
        fields = [] if line.lstrip().startswith("@") else _fields(line)
        if is_closed := fields == ["Q"]:
            break
        if fields:
            lines.append(_Line(f"line {number}", fields, line))
    revision = _revision(first, lines, where)
    reader = _Reader(Records(where, ac), revision)
    reader.add("caseid", [first])
    sections = _sections(lines, revision)
    # Otherwise a file that was cut short would be read as a smaller grid.
    kinds = [kind for _, kind, _, _ in _SECTIONS]
    if not is_closed and list(sections)[-1][1] in {"general", *kinds[: kinds.index("vscdc")]}:
        raise InputError(
            f"{where}: the file ends before its last section and its closing Q. Export it again."
        )
    for (title, kind), section in sections.items():
        reader.read(title, kind, section)
    return reader.records


def _fields(line: str) -> list[str]:
    """Commas or blanks separate fields, two commas leave one out, and a slash starts a comment."""
    words = (word for word, comma in _FIELD.findall(line) if word or comma)
    return [word[1:-1] if word[1:] and word[0] == word[-1] and word[0] in "'\"" else word for word in words]


def _revision(first: _Line, lines: list[_Line], where: str) -> int:
    stated = _STATED_REVISION.search(first.text)
    bus = lines[0].fields if lines else []
    if len(first.fields) > 2 and re.fullmatch(r"\d\d(\.\d*)?", first.fields[2]):
        revision = int(first.fields[2][:2])
    elif len(bus) == 11 and all(bus[k].isdigit() for k in (6, 7, 10)):
        revision = 30  # only revisions 29 and 30, which are alike, have such bus records
    elif stated:
        revision = int(stated[1])
    else:
        raise InputError(
            f"{where}: the first line gives no revision, as the 33 in '0, 100.0, 33' does. "
            "Add it, or export the case as revision 29 to 36."
        )
    if not 29 <= revision <= 36:
        raise InputError(f"{where}: this is revision {revision}. Export the case as revision 29 to 36.")
    return revision


def _sections(lines: list[_Line], revision: int) -> dict[tuple[str, str], list[_Line]]:
    """The lines of each section that the file reaches. The last one keeps its lines of 0."""
    order = [(title, kind) for title, kind, first, last in _SECTIONS if first <= revision <= last]
    if lines and not lines[0].fields[0].strip("0").isdigit():
        order.insert(0, ("SYSTEM-WIDE", "general"))
    if revision < 34:
        order.append(("TRAILING", "trailing"))
    titles, position = [title for title, _ in order], 0
    sections: dict[tuple[str, str], list[_Line]] = {order[0]: []}
    for line in lines:
        if not line.ends_section or position == len(order) - 1:
            sections[order[position]].append(line)
            continue
        position += 1
        # A comment that names a section is trusted, since a file written by hand may leave one out.
        for word, title in re.findall(r"(END OF|BEGIN) (.*?) DATA", line.text.upper()):
            if title in titles:
                position = min(titles.index(title) + (word == "END OF"), len(order) - 1)
        sections.setdefault(order[position], [])
    return sections


class _Reader:
    def __init__(self, records: Records, revision: int) -> None:
        self.records, self.revision, self.layouts = records, revision, _layouts(revision)

    def add(self, kind: str, lines: list[_Line], **others: object) -> None:
        given: Row = {}
        for names, line in zip(self.layouts[kind], lines, strict=False):
            given.update(zip(names, line.fields, strict=False))
        self.records.add(kind, given | others, lines[0].place)

    def read(self, title: str, kind: str, section: list[_Line]) -> None:
        lines = iter(section)
        if kind == "sub":
            self._substations(lines)
        elif kind == "impcor":
            self._corrections(lines)
        elif kind == "swshunt" and self.records.ac:
            for line in lines:
                names = _switched_shunt_layout(self.revision, len(line.fields))
                self.records.add(kind, dict(zip(names, line.fields, strict=False)), line.place)
        elif kind in self.layouts:
            for line in lines:
                self._record(kind, line, lines)
        elif kind not in _NO_EFFECT and (found := [line for line in section if not line.ends_section]):
            self.records.unread.append(f"{title} DATA (from {found[0].place})")

    def _record(self, kind: str, line: _Line, rest: Iterator[_Line]) -> None:
        more = len(self.layouts[kind]) - 1
        if kind == "transformer" and not "".join(line.fields[2:3]).strip("0."):  # it has no third winding
            more -= 1
        lines = [line, *islice(rest, more)]
        if len(lines) <= more:
            raise InputError(
                f"{self.records.where}, {line.place}: this record needs {more + 1} lines. Complete it."
            )
        # Later releases of revision 36 put a bypass flag between a branch's status and its metered end.
        tail = line.fields[24:] if kind == "acline" and self.revision == 36 else []
        has_flag = len(tail) > 2 and len(tail) % 2 and tail[1] in {"1", "2"}
        self.add(kind, lines, bp=tail[0] if has_flag else 0)

    def _corrections(self, lines: Iterator[_Line]) -> None:
        """From revision 34 the factors are complex, and a table may take several lines."""
        names = ("tap", "refact", "imfact")[: 3 if self.revision >= 34 else 2]
        table = ""
        for line in lines:
            values = line.fields
            if len(names) == 2 or len(values) % 3 == 1:
                table, *values = values
            for k in range(0, len(values), len(names)):
                point = dict(zip(names, values[k:], strict=False))
                self.records.add("impcor", point | {"itable": table}, line.place)

    def _substations(self, lines: Iterator[_Line]) -> None:
        """Each record is followed by its nodes, switching devices and terminals, each ended by a 0."""
        for station in lines:
            if station.ends_section:
                continue
            self.add("sub", [station])
            for kind in ("subnode", "subswd", "subterm"):
                for line in takewhile(lambda line: not line.ends_section, lines):
                    if kind == "subterm":
                        self._terminal(station.fields[0], line)
                    else:
                        self.add(kind, [line], isub=station.fields[0])

    def _terminal(self, station: str, line: _Line) -> None:
        kind = "".join(line.fields[2:3]).strip()
        ends = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}.get(kind, [])
        given = dict(zip(["ibus", "inode", "type", *ends, "eqid"], line.fields, strict=False))
        self.records.add("subterm", given | {"isub": station}, line.place)
