"""An OpenDSS script into the engine, without running it.

A script can write files, open windows, start programs and load libraries. So the engine never sees one:
its files are read here, and the engine is sent only commands rebuilt here, which define and switch
equipment of the kinds in `_BUILT`. None of those kinds has a property that writes or runs anything.
"""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.distribution.opendss.syntax import Parameter, by_name, in_full, statements
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, quoted, read_text

_BUILT = (
    *("vsource", "line", "load", "transformer", "autotrans", "reactor", "capacitor", "xfmrcode"),
    *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata"),
)
_DEVICES = ("swtcontrol", "recloser", "relay", "fuse")
_UNMODELLED = ("generator", "pvsystem", "storage", "isource", "indmach012", "vccs", "upfc", "vsconverter")
_SHAPES = {"yearly", "daily", "duty", "growth", "spectrum", "cvrcurve"}
_NOT_COPIED = {"bus1", "bus2", "enabled"}
_REFUSED = {"remove", "reconductor", "distribute"}
_NOT_RUN = {"doscmd", "allocateloads", "estimate"}
_FILE = re.compile(r"""(?:pqcsv|csv|sng|dbl)?file\s*=\s*("[^"]+"|'[^']+'|[^\s,)\]}]+)""", re.IGNORECASE)
_DEEPEST = 30


class Script:
    """Beside the engine's circuit, this holds what the engine was not told.

    Elements go by `kind.name` in lower case, and `spelling` has their names as the files write them.
    `devices` has the properties of each switch control, recloser, relay and fuse. `places` has each bus's
    (x, y), and `units` each line's unit of length, which the engine forgets if impedances follow it.
    """

    def __init__(self, engine: Any, sources: Sources) -> None:
        self._engine, self._sources = engine, sources
        executive = engine.Executive
        self._commands = [executive.Command(k + 1).lower() for k in range(executive.NumCommands())]
        self._options = [executive.Option(k + 1).lower() for k in range(executive.NumOptions())]
        self._properties = _property_names(engine)
        self._kinds = {"circuit", *(kind.lower() for kind in engine.Basic.Classes())}
        self._variables: dict[str, str] = {}
        self._absent_shapes: list[str] = []
        self._not_run: list[str] = []
        self._folder, self._bytes = Path(), 0
        self._clear()

    def _clear(self) -> None:
        self._engine.Text.Command("clear")
        self.spelling: dict[str, str] = {}
        self.devices: dict[str, dict[str, str]] = {}
        self.places: dict[str, tuple[float, float]] = {}
        self.units: dict[str, str] = {}
        self._lines: dict[str, list[Parameter]] = {}
        self.load_factor = 1.0
        self._active = ""

    def read(self, name: str) -> None:
        path = self._sources.file(name, "grid.case")
        self._master, self._named = path, Path(name.strip().replace("\\", "/"))
        self._follow(path, ())
        unmodelled = [name for name in self.spelling if name.partition(".")[0] in _UNMODELLED]
        for found, remark in (
            (self._absent_shapes, "these load-shape files are missing, but no load shape is used"),
            (unmodelled, "left out, as only the source gives power here"),
            (self._not_run, "not run, so the loads and lines are as the files define them"),
        ):
            if found:
                self._sources.warnings.append(f"{path}: {remark}: {listing(dict.fromkeys(found), 4)}.")

    def _follow(self, path: Path, within: tuple[Path, ...]) -> None:
        self._folder = path.parent
        for number, given in statements(self._text(path)):
            try:
                self._obey([self._filled(each) for each in given], (*within, path.resolve()))
            except InputError:
                raise
            except (ValueError, self._engine.DSSException) as error:
                fault = " ".join(str(error).split())[:300].rstrip(".")
                raise InputError(f"{path}, line {number}: {fault}. Correct that line.") from error

    def _text(self, path: Path) -> str:
        self._bytes += max(path.stat().st_size, 1000)  # a file can be redirected to many times
        limits.CASE_BYTES.check(self._bytes, self._master)
        return read_text(path, limits.CASE_BYTES)

    def _filled(self, given: Parameter) -> Parameter:
        if not given.value.startswith("@"):
            return given
        variable, point, rest = given.value.partition(".")
        value = self._variables.get(variable.lower())
        return given if value is None else Parameter(given.name, value + point + rest)

    def _obey(self, given: list[Parameter], within: tuple[Path, ...]) -> None:
        first, *rest = given
        if first.name:  # as in Line.a.enabled=no
            element, _, name = first.name.rpartition(".")
            self._edit("edit", element or self._active, [Parameter(name, first.written), *rest])
            return
        command = in_full(first.value, self._commands)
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
            every, enabled = subject.endswith(".*"), Parameter("enabled", str(command == "enable"))
            self._edit("batchedit" if every else "edit", subject[:-1] + ".*" if every else subject, [enabled])
        elif command in {"open", "close"}:
            element = self._element(subject).lower()
            if element.partition(".")[0] in _BUILT:
                self._send(
                    command, element, [Parameter("", str(int(each.value))) for each in rest[1:] or _ONE]
                )
        elif command in {"redirect", "compile"}:
            path, folder = self._file(subject), self._folder
            if path.resolve() in within or len(within) > _DEEPEST:
                raise ValueError(f"{quoted(subject)} leads back to itself")
            self._follow(path, within)
            self._folder = folder if command == "redirect" else path.parent
        elif command in {"buscoords", "latlongcoords"}:
            self._place(self._file(subject), swapped=command == "latlongcoords")
        else:
            self._settle(command, rest)

    def _settle(self, command: str, given: list[Parameter]) -> None:
        """The commands that name no element. Those not here only solve, show or save."""
        if command in {"clear", "clearall"}:
            self._clear()
        elif command == "var":
            self._variables |= {name.lower(): written for name, written in given}
        elif command == "cd" and given:
            self._folder = _on_disk(self._folder, given[0].value)
        elif command == "setbusxy":
            stated = {each.name: each.value for each in _named(given, ("bus", "x", "y"))}
            self.places[stated.get("bus", "").lower()] = float(stated.get("x", 0)), float(stated.get("y", 0))
        elif command in _NOT_RUN:
            self._not_run.append(command)
        elif command in {"set", "solve"}:
            for each in given:
                option = in_full(each.name, self._options)
                if option == "datapath":
                    self._folder = _on_disk(self._folder, each.value)
                elif option == "loadmult":
                    self.load_factor = float(each.value)
                elif option == "year" and float(each.value):
                    self._not_run.append("the growth of load by Year")
                elif option in {"object", "element"}:
                    self._active = self._element(each.value)
                elif option in {"allocationfactors", "cfactors"}:
                    self._engine.Text.Command(f"set {option}={float(each.value)}")

    def _element(self, written: str) -> str:
        """With no kind, it is of the kind that was last used."""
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
        self._active = element = f"{kind}.{name.lower()}"
        if command == "new":
            self.spelling[element] = name
        if kind == "loadshape":
            self._note_shape(given)
        if kind not in self._properties:
            return
        stated = [each for each in _named(given, self._properties[kind]) if each.name not in _SHAPES]
        if kind == "line":
            stated = [copied for each in stated for copied in self._without_like(each)]
        if command == "batchedit":
            with suppress(re.error):
                pattern = re.compile(name, re.IGNORECASE)
                for each in list(self.spelling):
                    if each.startswith(f"{kind}.") and pattern.search(self.spelling[each]):
                        self._edit("edit", each, stated)
                return
            raise ValueError(f"{quoted(name)} is not a regular expression")
        if kind in _DEVICES:
            values = {"state" if each.name == "action" else each.name: each.value.lower() for each in stated}
            self.devices.setdefault(element, {}).update(values)
            return
        if outside := next((each for each in stated if "=" in each.written), None):
            raise ValueError(f"{outside.name} is kept in another file. Write its values here")
        if command != "new" and element not in self.spelling and element != "vsource.source":
            raise ValueError(f"there is no {quoted(element)}")
        if units := [each.value.lower() for each in stated if each.name == "units"]:
            self.units[element] = units[-1]
        if kind == "line":
            self._lines.setdefault(element, []).extend(stated)
        self._send("new" if command == "new" else "edit", element, stated)

    def _without_like(self, given: Parameter) -> list[Parameter]:
        """The engine copies another line's length, but not its unit or its code."""
        other = self._lines.get(f"line.{given.value.lower()}") if given.name == "like" else None
        return [given] if other is None else [each for each in other if each.name not in _NOT_COPIED]

    def _send(self, command: str, element: str, given: list[Parameter]) -> None:
        words = (f"{name}={written}" if name else written for name, written in given)
        self._engine.Text.Command(" ".join([command, f'"{element}"', *words]))

    def _note_shape(self, given: list[Parameter]) -> None:
        for each in given:
            if each.name.lower().startswith("usea") and each.value.lower().startswith(("y", "t")):
                self._not_run.append("the kW of load shapes with UseActual")
            for name in _FILE.findall(f"{each.name}={each.written}"):
                if not _on_disk(self._folder, name := name.strip("\"'")).is_file():
                    self._absent_shapes.append(quoted(name))

    def _file(self, written: str) -> Path:
        """With its hash put on record."""
        paths = (_on_disk(self._folder, written + ending) for ending in ("", ".dss"))
        if (path := next(filter(os.path.isfile, paths), None)) is None:
            raise ValueError(f"there is no file {quoted(written)} in {self._folder}")
        name = self._named.parent / os.path.relpath(path, self._master.parent)
        return self._sources.file(name.as_posix(), "grid.case")

    def _place(self, path: Path, *, swapped: bool) -> None:
        for row, (number, given) in enumerate(statements(self._text(path))):
            try:
                bus, first, second = (each.value for each in given[:3])
                x, y = (second, first) if swapped else (first, second)
                self.places[bus.lower()] = float(x), float(y)
            except ValueError:
                if row and len(given) > 1:  # the first may be a header, and a bus may have no place
                    raise InputError(
                        f"{path}, line {number}: give a bus, then its two coordinates."
                    ) from None


_ONE = [Parameter("", "1")]


def _named(given: list[Parameter], known: list[str] | tuple[str, ...]) -> list[Parameter]:
    try:
        return list(by_name(given, known))
    except KeyError as error:
        raise ValueError(f"there is no property {quoted(error.args[0])}") from None


def _property_names(engine: Any) -> dict[str, list[str]]:
    """In the engine's own order, which gives a meaning to those that are cut short or have no name."""
    engine.Text.Command("new circuit.empty")
    names = {}
    for kind in (*_BUILT, *_DEVICES):
        with suppress(engine.DSSException):  # a device with nothing to switch is made, with a complaint
            engine.Text.Command(f"new {kind}.empty")
        names[kind] = [name.lower() for name in engine.Element.AllPropertyNames()]
    return names


def _on_disk(folder: Path, written: str) -> Path:
    """Most models are written on Windows, where case and the kind of slash make no difference."""
    for part in Path(written.replace("\\", "/")).parts:
        alike = [part]
        if not os.path.exists(folder / part):
            with suppress(OSError):
                alike = [name for name in sorted(os.listdir(folder)) if name.lower() == part.lower()] or alike
        folder /= alike[0]
    return folder
