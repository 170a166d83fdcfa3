"""A picture: shapes and labels at positions in pixels, from the top left."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from emberline.study import Floats

INK, MUTED, RULE, GREY = "#1d2733", "#56616e", "#dfe2e6", "#8b949e"
BLUE, ORANGE, VERMILION = "#0072b2", "#e69f00", "#d55e00"

FONTS = ("Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans")
FONT_SIZE = 13
LINE_HEIGHT = 18

_CONTROL = re.compile("[\x00-\x1f\ufffe\uffff]")
_WIDTHS = dict.fromkeys(" ,.:;'fijlrtI()-", 0.32) | dict.fromkeys("mwMW%", 0.9)


@dataclass(frozen=True, eq=False)
class Shape:
    """Each of `paths` is a list of points. With `fill` they are closed, and holes run the other way."""

    paths: Sequence[ArrayLike]
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    dashed: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Label:
    """One line of text, with its baseline at `y`."""

    text: str
    x: float
    y: float
    anchor: Literal["start", "middle", "end"] = "start"
    colour: str = INK

    @property
    def printable(self) -> str:
        return _CONTROL.sub(" ", self.text)


@dataclass(frozen=True, eq=False)
class Key:
    """An entry of a legend. Its shapes are drawn about the origin, within `size` across."""

    text: str
    shapes: Sequence[Shape]
    size: float = 18


@dataclass(eq=False)
class Picture:
    width: float
    height: float
    marks: list[Shape | Label] = field(default_factory=list)

    def add(self, *marks: Shape | Label) -> None:
        self.marks += marks

    def add_legend(self, keys: Sequence[Key]) -> None:
        """Set the keys in rows below what is drawn, making the picture taller."""
        x, step = self.width, max([LINE_HEIGHT + 2, *(key.size for key in keys)])
        for key in keys:
            text = shortened(key.text, self.width - 2 * key.size)
            if x + key.size + 5 + text_width(text) > self.width:
                x, self.height = 2, self.height + step
            centre = x + key.size / 2, self.height - step / 2
            self.add(*(moved(shape, centre) for shape in key.shapes))
            self.add(Label(text, x + key.size + 5, centre[1] + 4.5))
            x += key.size + 19 + text_width(text)

    def add_lines(self, lines: Sequence[str]) -> None:
        """Write lines of text below what is drawn, the first of them darker."""
        self.height += 10
        for at, line in enumerate(lines):
            for part in wrapped(line, self.width - 4):
                self.height += LINE_HEIGHT
                self.add(Label(part, 2, self.height - 5, colour=MUTED if at else INK))


def box(left: float, top: float, right: float, bottom: float, fill: str) -> Shape:
    return Shape([[(left, top), (right, top), (right, bottom), (left, bottom)]], fill)


def polygon(corners: int, radius: float, turn: float = 0.0) -> Floats:
    """A regular polygon about the origin, with a corner `turn` degrees clockwise from the top."""
    angles = np.radians(turn + 360 * np.arange(corners) / corners)
    return np.column_stack([radius * np.sin(angles), -radius * np.cos(angles)])


def moved(shape: Shape, by: ArrayLike) -> Shape:
    paths = [np.add(path, by) for path in shape.paths]
    return Shape(paths, shape.fill, shape.stroke, shape.width, shape.dashed, shape.opacity)


def text_width(text: str) -> float:
    """A slight overestimate, since the reader's font is not known."""
    return FONT_SIZE * sum(map(_character_width, text))


def shortened(text: str, width: float) -> str:
    """The middle goes, as the names of a feeder's switches differ only at their ends."""
    if text_width(text) <= width:
        return text
    widths = np.array([FONT_SIZE * _character_width(each) for each in text])
    head, tail = (int((each.cumsum() <= (width - FONT_SIZE) / 2).sum()) for each in (widths, widths[::-1]))
    return text[:head] + "\N{HORIZONTAL ELLIPSIS}" + text[len(text) - tail :]


def wrapped(text: str, width: float) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and text_width(f"{lines[-1]} {word}") <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(shortened(word, width))
    return lines


def _character_width(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return 1.0
    return _WIDTHS.get(character, 0.72 if character.isupper() else 0.57)
