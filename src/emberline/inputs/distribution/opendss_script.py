"""An OpenDSS script, interpreted here so that the engine never runs it.

A script can write files, open windows, start programs and load libraries. So its files are read here,
and the engine is sent only commands rebuilt here, which define and switch equipment of the kinds in
`_BUILT`. None of those kinds has a property that writes or runs anything.
"""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.distribution import opendss_language as language
from emberline.inputs.distribution.opendss_language import DEVICE_KINDS, Device, Parameter, States
from emberline.inputs.sources import Sources
from emberline.inputs.text import decode, listing, quoted, read_bytes

Ask = Callable[[str, object], Any]
"""Calls the function of that name in `opendss_worker.py`."""

_BUILT = (
    *("vsource", "line", "load", "transformer", "autotrans", "reactor", "capacitor", "xfmrcode"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata"),
)
_UNMODELLED = (
    *("generator", "pvsystem", "storage", "isource", "indmach012", "vccs", "upfc", "vsconverter"),
    *("windgen", "generic5"),
)
# EPRI's current OpenDSS has these, and the engine does not. They concern solving and impedances.
_NEWER_KINDS = ("windgen", "generic5", "fmonitor")
_NEWER_COMMANDS = ("gis", "aggregateprofiles", "tear_circuit", "fncspublish", "helicspublish")
_NEWER_PROPERTIES = {
    "line": ("epsrmedium", "heightoffset", "heightunit", "conductors"),
    "linegeometry": ("conductors",),
    "linespacing": ("detailed", "eqdistphph", "eqdistphn", "avgphaseheight", "avgneutralheight"),
    "cndata": ("semiconlayer",),
    "transformer": ("bhpoints", "bhcurrent", "bhflux"),
    "autotrans": ("bhpoints", "bhcurrent", "bhflux"),
}
_SHAPES = {"yearly", "daily", "duty", "growth", "spectrum", "cvrcurve"}  # properties that name a curve
_COPIED = {"line", "linegeometry", *DEVICE_KINDS}  # `like=` is expanded here for these
_NOT_COPIED = {"bus1", "bus2", "enabled"}
_REFUSED = {"remove", "reconductor", "distribute"}
_NOT_RUN = {"doscmd", "allocateloads", "estimate", *_NEWER_COMMANDS}
_FILE = re.compile(r"""(?:pqcsv|csv|sng|dbl)?file\s*=\s*("[^"]+"|'[^']+'|[^\s,)\]}]+)""", re.IGNORECASE)
_SEMICOLON_ROW = re.compile(r"^[^;!\n]*;[^;!\n]*;.*$", re.MULTILINE)
_MAX_NESTING = 30


class Script:
    """Builds the circuit in the engine, and keeps what the files say that the engine is not told.

    Elements go by `kind.name` in lower case, and `spelling` has their names as the files write them.
    `switched` has the terminal at which a device switches an element, and `coordinates` each bus's (x, y).
    `sized_at` has the file and line that last gave an element its length or its kW.
    """

    def __init__(self, ask: Ask, sources: Sources) -> None:
        self._ask, self._sources = ask, sources
        words = ask("vocabulary", [*_BUILT, *DEVICE_KINDS])
        self._commands, self._options = [*words["commands"], *_NEWER_COMMANDS], words["options"]
        self._properties: dict[str, list[str]] = words["properties"]
        self._kinds = {"circuit", *words["kinds"], *_NEWER_KINDS}
        self._variables: dict[str, str] = {}
        self._absent_shapes: list[str] = []
        self._not_run: list[str] = []
        self._unknown: list[str] = []
        self._folder, self._bytes, self._location = Path(), 0, ""
        self._clear()

    def _clear(self) -> None:
        self._ask("command", "clear")
        self.spelling: dict[str, str] = {}
        self.switched: dict[str, int] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.sized_at: dict[str, str] = {}
        self.load_factor = 1.0
        self._devices: dict[str, Device] = {}
        self._stated: dict[str, list[Parameter]] = {}
        self._active, self._allows_duplicates = "", False

    def stated(self, element: str) -> list[Parameter]:
        """All the properties that the files give a line, a geometry or a device, in order."""
        return self._stated.get(element, [])

    def read(self, name: str) -> None:
        path = self._sources.file(name, "grid.case")
        self._master, self._master_name = path, Path(name.strip().replace("\\", "/"))
        self._read_file(path, ())
        for name, device in self._devices.items():
            if not device.is_enabled:
                continue
            if not self._has(device.element):
                raise InputError(f"{path}: {name} switches no element of the circuit. Give its SwitchedObj.")
            self.switched[device.element] = round(self._number(device.terminal))
            self._operate(device, device.on_solving())
        disabled = [name for name, device in self._devices.items() if not self._is_switch(device.element)]
        unmodelled = [name for name in self.spelling if name.partition(".")[0] in _UNMODELLED]
        for found, finding in (
            (self._absent_shapes, "these load-shape files are missing, but no load shape is used"),
            (unmodelled, "left out, as only the source gives power here"),
            (self._not_run, "not run, so the loads and lines are as the files define them"),
            (self._unknown, "not used, as the engine does not know these properties"),
            (disabled, "disabled, so the lines that these devices switch do not start segments"),
        ):
            if found:
                self._sources.warnings.append(f"{path}: {finding}: {listing(dict.fromkeys(found), 4)}.")

    def _is_switch(self, element: str) -> bool:
        flagged = any(each.name == "switch" and language.is_yes(each.value) for each in self.stated(element))
        return flagged or element in self.switched

    def _operate(self, device: Device, states: States) -> None:
        """Open or close the device's element, or wait until that element is defined."""
        device.waiting += states.items()
        while device.waiting and self._has(device.element):
            phase, is_open = device.waiting.pop(0)
            self._switch("open" if is_open else "close", device.element, [device.terminal, str(phase)])

    def _has(self, element: str) -> bool:
        return element in self.spelling or element == "vsource.source"

    def _switch(self, command: str, element: str, numbers: list[str]) -> None:
        if element.partition(".")[0] in _BUILT:
            self._send(command, element, [Parameter("", str(round(self._number(each)))) for each in numbers])

    def _number(self, value: str) -> float:
        number = float(value) if _is_number(value) else self._ask("number", f"({value})")
        if not math.isfinite(number):
            raise ValueError(f"{quoted(value)} is not a number")
        return float(number)

    def _read_file(self, path: Path, open_files: tuple[Path, ...]) -> None:
        self._folder = path.parent
        for number, given in language.statements(self._text(path)):
            location = self._location = f"{path}, line {number}"
            try:
                self._interpret([self._substituted(each) for each in given], (*open_files, path.resolve()))
            except InputError:
                raise
            except ValueError as error:
                problem = " ".join(str(error).split())[:300].rstrip(".")
                raise InputError(f"{location}: {problem}. Correct that line.") from error

    def _text(self, path: Path) -> str:
        self._bytes += max(path.stat().st_size, 1000)  # a file can be redirected to many times
        limits.CASE_BYTES.check(self._bytes, self._master)
        return decode(read_bytes(path, limits.CASE_BYTES), path, stray_nuls=True)

    def _substituted(self, given: Parameter) -> Parameter:
        if not given.value.startswith("@"):
            return given
        variable, point, rest = given.value.partition(".")
        value = self._variables.get(variable.lower())
        return given if value is None else Parameter(given.name, value + point + rest)

    def _interpret(self, given: list[Parameter], open_files: tuple[Path, ...]) -> None:
        first, *rest = given
        if first.name:  # as in Line.a.enabled=no
            element, _, name = first.name.rpartition(".")
            self._edit("edit", element or self._active, [Parameter(name, first.written), *rest])
            return
        command = language.in_full(first.value, self._commands)
        subject = rest[0].value if rest else ""
        if command is None:
            raise ValueError(f"{quoted(first.value)} is not an OpenDSS command")
        if command in _REFUSED:
            raise ValueError(
                f"{command} changes the circuit, and is not run. Use OpenDSS's Save Circuit first"
            )
        if command in {"new", "edit", "select", "batchedit"}:
            self._edit(command, subject, [] if command == "select" else rest[1:])
        elif command in {"more", "m", "~"}:
            self._edit("edit", self._active, rest)
        elif command in {"enable", "disable"}:
            self._enable(subject, Parameter("enabled", str(command == "enable")))
        elif command in {"open", "close"}:
            self._switch(command, self._element(subject).lower(), [each.value for each in rest[1:]] or ["1"])
        elif command == "reset" and subject.lower()[:1] in {"", "c"}:
            for device in self._devices.values():
                self._operate(device, device.reset() if device.is_enabled else {})
        elif command in {"redirect", "compile"}:
            path, folder = self._file(subject), self._folder
            if path.resolve() in open_files or len(open_files) > _MAX_NESTING:
                raise ValueError(f"{quoted(subject)} leads back to itself")
            self._read_file(path, open_files)
            self._folder = folder if command == "redirect" else path.parent
        elif command in {"buscoords", "latlongcoords"}:
            self._read_coordinates(self._file(subject), swapped=command == "latlongcoords")
        else:
            self._apply_setting(command, rest)

    def _enable(self, subject: str, enabled: Parameter) -> None:
        """`Kind.*` is not an edit, so it leaves the devices' elements as they are."""
        kind = subject.lower().removesuffix(".*")
        if kind in DEVICE_KINDS:
            for device in (each for each in self._devices.values() if each.kind == kind):
                device.edit([enabled])
        elif subject.endswith(".*"):
            self._edit("batchedit", f"{kind}..*", [enabled])
        else:
            self._edit("edit", subject, [enabled])

    def _apply_setting(self, command: str, given: list[Parameter]) -> None:
        """Follow a command that names no element. Any that is not listed here only solves, shows or saves."""
        if command in {"clear", "clearall"}:
            self._clear()
        elif command == "var":
            self._variables |= {name.lower(): written for name, written in given}
        elif command == "cd" and given:
            self._folder = _on_disk(self._folder, given[0].value)
        elif command == "setbusxy":
            stated = {each.name: each.value for each in language.by_name(given, ("bus", "x", "y"))}
            x, y = (self._number(stated.get(axis, "0")) for axis in "xy")
            self.coordinates[stated.get("bus", "").lower()] = x, y
        elif command in _NOT_RUN:
            self._not_run.append(command)
        elif command in {"set", "solve"}:
            for each in given:
                option = language.in_full(each.name, self._options)
                if option == "datapath":
                    self._folder = _on_disk(self._folder, each.value)
                elif option == "loadmult":
                    self.load_factor = self._number(each.value)
                elif option == "allowduplicates":
                    self._allows_duplicates = language.is_yes(each.value)
                elif option == "year" and self._number(each.value):
                    self._not_run.append("the growth of load by Year")
                elif option in {"object", "element"}:
                    self._active = self._element(each.value)
                elif option in {"allocationfactors", "cfactors"}:
                    self._ask("command", f"set {option}={self._number(each.value)}")

    def _element(self, written: str) -> str:
        """The element as `kind.name`. A name with no kind is of the kind that was last used."""
        element = written if "." in written else f"{self._active.partition('.')[0]}.{written}"
        if element.partition(".")[0].lower() not in self._kinds or '"' in element:
            raise ValueError(f"{quoted(written)} is not a kind of element and a name, such as Line.main")
        return element

    def _edit(self, command: str, written: str, given: list[Parameter]) -> None:
        kind, _, name = self._element(written).partition(".")
        kind = kind.lower()
        if kind == "circuit":
            if command == "new":
                self._send("new", f"circuit.{name}", [])
            command, kind, name = "edit", "vsource", "source"
        element = f"{kind}.{name.lower()}"
        if command == "new":
            if self._allows_duplicates and element in self.spelling:
                element += f"#{len(self.spelling)}"  # its name still means the first one
            self.spelling[element] = name
        self._active = element
        if kind == "loadshape":
            self._note_shape(given)
        if kind not in self._properties:
            return
        stated, newer = self._properties_of(kind, given)
        if command == "batchedit":
            with suppress(re.error):
                pattern = re.compile(name, re.IGNORECASE)
                for each in list(self.spelling):
                    if each.startswith(f"{kind}.") and pattern.search(self.spelling[each]):
                        self._edit("edit", each, [*stated, *newer])
                return
            raise ValueError(f"{quoted(name)} is not a regular expression")
        if kind in _COPIED:
            self._stated.setdefault(element, []).extend([*stated, *newer])
        if kind in DEVICE_KINDS:
            device = self._devices.setdefault(element, Device(kind))
            self._operate(device, device.edit(stated))
            return
        if outside := next((each for each in stated if "=" in each.written), None):
            raise ValueError(f"{outside.name} is kept in another file. Write its values here")
        if command != "new" and not self._has(element):
            raise ValueError(f"there is no {quoted(element)}")
        if command == "new" or any(each.name in {"length", "kw", "kva"} for each in stated):
            self.sized_at[element] = self._location
        self._send("new" if command == "new" else "edit", element, stated)

    def _properties_of(self, kind: str, given: list[Parameter]) -> tuple[list[Parameter], list[Parameter]]:
        """The properties that the engine knows, by their full names, and those of newer versions of OpenDSS.

        Any unknown property of a device counts as newer. Releases add many, but none says what is open.
        """
        known, newer = self._properties[kind], []
        for each in given:
            is_newer = kind in DEVICE_KINDS or each.name.lower() in _NEWER_PROPERTIES.get(kind, ())
            if each.name and is_newer and language.in_full(each.name, known) is None:
                self._unknown.append(f"{each.name} of a {kind}")
                newer.append(each)
        named = language.by_name([each for each in given if each not in newer], known)
        kept = (each for each in named if each.name not in _SHAPES)
        stated = [copy for each in kept for copy in self._without_like(kind, each)]
        return stated, [Parameter(name.lower(), written) for name, written in newer]

    def _without_like(self, kind: str, given: Parameter) -> list[Parameter]:
        """Expand `like=`, since the engine copies another line's length but not its unit or its code."""
        other = self._stated.get(f"{kind}.{given.value.lower()}") if given.name == "like" else None
        if other is None:
            return [given]
        copied = set(self._properties[kind]) - _NOT_COPIED
        return [each for each in other if each.name in copied]

    def _send(self, command: str, element: str, given: list[Parameter]) -> None:
        words = (f"{name}={written}" if name else written for name, written in given)
        self._ask("command", " ".join([command, f'"{element}"', *words]))

    def _note_shape(self, given: list[Parameter]) -> None:
        for each in given:
            if each.name.lower().startswith("usea") and language.is_yes(each.value):
                self._not_run.append("the kW of load shapes with UseActual")
            for name in _FILE.findall(f"{each.name}={each.written}"):
                if not _on_disk(self._folder, name := name.strip("\"'")).is_file():
                    self._absent_shapes.append(quoted(name))

    def _file(self, written: str) -> Path:
        """The file that a command names, which is recorded among the study's inputs."""
        paths = (_on_disk(self._folder, written + ending) for ending in ("", ".dss"))
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            raise ValueError(f"there is no file {quoted(written)} in {self._folder}")
        name = self._master_name.parent / os.path.relpath(path, self._master.parent)
        return self._sources.file(name.as_posix(), "grid.case")

    def _read_coordinates(self, path: Path, *, swapped: bool) -> None:
        # A spreadsheet that writes decimal commas puts semicolons between the cells.
        text = _SEMICOLON_ROW.sub(lambda row: row[0].replace(",", ".").replace(";", ","), self._text(path))
        nameless = []
        for row, (number, given) in enumerate(language.statements(text)):
            try:
                bus, first, second = (each.value for each in given[:3])
                x, y = (second, first) if swapped else (first, second)
                self.coordinates[bus.lower()] = float(x), float(y)
            except ValueError:
                if len(given) == 2 and all(_is_number(each.value) for each in given):
                    nameless.append(number)
                elif row and len(given) > 1:  # row 0 may be a header, and a bus may stand alone
                    location = f"{path}, line {number}"
                    raise InputError(f"{location}: give a bus, then its two coordinates.") from None
        if nameless:
            location = f"{path}, line {listing(nameless)}"
            self._sources.warnings.append(f"{location}: not used, as a bus or a coordinate is missing.")


def _is_number(text: str) -> bool:
    with suppress(ValueError):
        return math.isfinite(float(text))
    return False


def _on_disk(folder: Path, written: str) -> Path:
    """Most models are written on Windows, where case and the kind of slash make no difference."""
    for part in Path(written.replace("\\", "/")).parts:
        alike = [part]
        if not os.path.exists(folder / part):
            with suppress(OSError):
                alike = [name for name in sorted(os.listdir(folder)) if name.lower() == part.lower()] or alike
        folder /= alike[0]
    return folder
