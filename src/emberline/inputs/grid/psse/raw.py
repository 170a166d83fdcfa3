"""The records of a PSS/E RAW file, of revision 29 to 36. A section is known by its position."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from emberline.errors import InputError
from emberline.inputs.grid.psse.records import NO_EFFECT, Records, layouts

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


class _Line(NamedTuple):
    place: str
    fields: list[str]
    text: str

    @property
    def ends_section(self) -> bool:
        return _SECTION_END.fullmatch(self.text) is not None


def raw_records(text: str, where: str) -> Records:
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
    reader = _Reader(Records(where), revision)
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
    return [
        word[1:-1] if word[1:] and word[0] == word[-1] and word[0] in "'\"" else word
        for word, comma in _FIELD.findall(line)
        if word or comma
    ]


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
    """The lines of each section that the file reaches. The last keeps the zeros that divide it."""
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
        # A comment that names a section is believed, since a file written by hand may leave one out.
        for word, title in re.findall(r"(END OF|BEGIN) (.*?) DATA", line.text.upper()):
            if title in titles:
                position = min(titles.index(title) + (word == "END OF"), len(order) - 1)
        sections.setdefault(order[position], [])
    return sections


class _Reader:
    def __init__(self, records: Records, revision: int) -> None:
        self.records, self.revision, self.layouts = records, revision, layouts(revision)

    def add(self, kind: str, lines: list[_Line], **others: object) -> None:
        given = {
            name: value
            for names, line in zip(self.layouts[kind], lines, strict=False)
            for name, value in zip(names, line.fields, strict=False)
        }
        self.records.add(kind, given | others, lines[0].place)

    def read(self, title: str, kind: str, section: list[_Line]) -> None:
        lines = iter(section)
        if kind == "sub":
            self._substations(lines)
        elif kind == "impcor":
            self._corrections(lines)
        elif kind in self.layouts:
            for line in lines:
                self._record(kind, line, lines)
        elif kind not in NO_EFFECT and (found := [line for line in section if not line.ends_section]):
            self.records.unread.append(f"{title} DATA (from {found[0].place})")

    def _record(self, kind: str, line: _Line, rest: Iterator[_Line]) -> None:
        more = len(self.layouts[kind]) - 1
        if kind == "transformer" and not "".join(line.fields[2:3]).strip("0."):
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
                for line in lines:
                    if line.ends_section:
                        break
                    if kind == "subterm":
                        self._terminal(station.fields[0], line)
                    else:
                        self.add(kind, [line], isub=station.fields[0])

    def _terminal(self, station: str, line: _Line) -> None:
        ends = {"B": ["jbus"], "2": ["jbus"], "3": ["jbus", "kbus"]}.get(
            "".join(line.fields[2:3]).strip(), []
        )
        given = dict(zip(["ibus", "inode", "type", *ends, "eqid"], line.fields, strict=False))
        self.records.add("subterm", given | {"isub": station}, line.place)
