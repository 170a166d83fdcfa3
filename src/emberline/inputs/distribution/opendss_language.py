"""The OpenDSS language: its syntax, and how its switching devices open and close an element.

Switch controls, reclosers, relays and fuses are modelled here and not given to the engine: some corrupt
its memory, and it lacks properties that EPRI's OpenDSS has.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from emberline.inputs.text import quoted

_QUOTED = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?"""
_TOKEN = re.compile(rf"(?P<comment>!|//)|(?P<word>{_QUOTED}|(?:[^\s,=!/]|/(?!/))+)\s*(?P<named>=)?")
_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}

DEVICE_KINDS = ("swtcontrol", "recloser", "relay", "fuse")
_ALL_PHASES = 0

States = dict[int, bool]
"""Whether each phase, counted from 1, is open."""


class Parameter(NamedTuple):
    """`name` is empty for one given by position. `written` has its quotation marks or brackets."""

    name: str
    written: str

    @property
    def value(self) -> str:
        closing = _CLOSING.get(self.written[:1])
        return (self.written[1:].removesuffix(closing) if closing else self.written).strip()


def _parameters(line: str) -> list[Parameter]:
    found, name = [], ""
    for token in _TOKEN.finditer(line):
        if token["comment"]:
            break
        if token["named"]:
            name = Parameter("", token["word"]).value
        else:
            found.append(Parameter(name, token["word"]))
            name = ""
    return found


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """The number and the parameters of each line that has any. A block comment takes whole lines."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        if in_comment or line.lstrip().startswith("/*"):
            in_comment = "*/" not in line
        elif found := _parameters(re.sub(r"^\s*~", "~ ", line)):
            yield number, found


def is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))


def in_full(word: str, known: Sequence[str]) -> str | None:
    """OpenDSS takes an abbreviation for the first known word that starts with it."""
    word = word.lower()
    return word if word in known else next((name for name in known if word and name.startswith(word)), None)


def by_name(given: Sequence[Parameter], known: Sequence[str]) -> Iterator[Parameter]:
    """The parameters under their full names. One given by position takes the name after the last one's."""
    position = -1
    for name, written in given:
        full = in_full(name, known) if name else next(iter(known[position + 1 :]), None)
        if full is None:
            raise ValueError(f"there is no property {quoted(name or written)}")
        position = known.index(full)
        yield Parameter(full, written)


@dataclass
class Device:
    """`queued` is what a switch control will do once the circuit is solved.

    `waiting` has the operations that were ordered before the device's element was defined.
    """

    kind: str
    stated: dict[str, str] = field(default_factory=dict)
    present: States = field(default_factory=lambda: {_ALL_PHASES: False})
    normal: States | None = None
    queued: States | None = None
    waiting: list[tuple[int, bool]] = field(default_factory=list)

    @property
    def element(self) -> str:
        return self.stated.get("switchedobj", "")

    @property
    def terminal(self) -> str:
        return self.stated.get("switchedterm", "1")

    @property
    def is_enabled(self) -> bool:
        return is_yes(self.stated.get("enabled", "yes"))

    def edit(self, given: Iterable[Parameter]) -> States:
        """Set these properties, and return the states that the element is then put in."""
        is_control, operated = self.kind == "swtcontrol", States()
        for each in given:
            name, value = each.name, each.value.lower()
            self.stated[name] = value
            if name.startswith("monitored"):
                self.stated[name.replace("monitored", "switched")] = value
            elif name == "reset" and is_control and is_yes(value):
                self.stated["lock"] = "no"
                operated = self.reset()
            elif name in ("state", "action", "normal") and not is_yes(self.stated.get("lock", "no")):
                states = self._states(name, value)
                self.normal = states if name == "normal" or self.normal is None else self.normal
                self.queued = states if is_control else None
                if name == "state" or (name == "action" and not is_control):
                    operated = self.present = states if _ALL_PHASES in states else self.present | states
        # A protective device sets its element at every edit, and a switch control only by its State.
        return operated if is_control else self.present

    def reset(self) -> States:
        self.present, self.queued = self.normal or self.present, None
        return self.present if self.normal or self.kind != "swtcontrol" else {}

    def on_solving(self) -> States:
        return self.queued if self.queued and self.queued != self.present and self.is_enabled else {}

    def _states(self, name: str, value: str) -> States:
        """A single word applies to every phase, except in a fuse's State and Normal: there, to the first."""
        words = value.replace(",", " ").split()
        if not all(word.startswith(("o", "t", "c")) for word in words):
            raise ValueError(f"{name} must be open or closed")
        opened = [not word.startswith("c") for word in words]
        is_for_all = len(opened) == 1 and (self.kind != "fuse" or name == "action")
        return dict(enumerate(opened, _ALL_PHASES if is_for_all else 1))
