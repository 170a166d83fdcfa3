"""Figures, laid out once as a picture of shapes and labels, and then written as SVG, PNG or PDF.

Positions are in pixels from the top left. A sweep's page holds hundreds of charts, so the SVG is written
directly: a plotting library would make the page several times slower to write, and larger.
"""

import re
import struct
import unicodedata
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from html import escape
from typing import Literal

import numpy as np
import typst
from numpy.typing import ArrayLike

from emberline.study import Floats

ImageFormat = Literal["png", "svg", "pdf"]

INK, MUTED, GRIDLINE, GREY = "#1d2733", "#56616e", "#dfe2e6", "#8b949e"
BLUE, ORANGE, VERMILION = "#0072b2", "#e69f00", "#d55e00"

_FONTS = ("Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans")
_FONT_SIZE = 13
LINE_HEIGHT = 18

_PIXELS_PER_INCH = 96
_PNG_DPI = 300

# A Typst document whose one page is an SVG image. It has no date, so that a PDF's bytes are reproducible.
_PAGE = b"""
#set document(date: none)
#set page(width: float(sys.inputs.width) * 1in, height: float(sys.inputs.height) * 1in, margin: 0pt)
#image(bytes(sys.inputs.svg), format: "svg", width: 100%, height: 100%, fit: "stretch")
"""

# These become spaces: XML forbids some, and in a PNG or PDF a label would end at a paragraph break.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2029\ufffe\uffff]")

# The widths of the narrow and the wide characters, as fractions of the font size.
_WIDTHS = dict.fromkeys(" ,.:;'fijlrtI()-", 0.32) | dict.fromkeys("mwMW%", 0.9)


@dataclass(frozen=True, eq=False)
class Shape:
    """Each path is a list of points. A filled path is closed, and a hole winds against its outline."""

    paths: Sequence[ArrayLike]
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    dashed: bool = False
    opacity: float = 1.0


@dataclass(frozen=True)
class Label:
    """One line of text, with its baseline at `y`. A white `halo` keeps it legible over a map."""

    text: str
    x: float
    y: float
    anchor: Literal["start", "middle", "end"] = "start"
    colour: str = INK
    size: float = _FONT_SIZE
    halo: bool = False


@dataclass(frozen=True, eq=False)
class Key:
    """An entry of a legend. Its shapes are centred on the origin, and fit in `size` pixels."""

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
        """Add the keys in rows at the bottom, making the picture taller."""
        x, step = self.width, max([LINE_HEIGHT + 2, *(key.size for key in keys)])
        for key in keys:
            text = shortened(key.text, self.width - 2 * key.size)
            if x + key.size + 5 + text_width(text) > self.width:
                x, self.height = 2, self.height + step
            centre = x + key.size / 2, self.height - step / 2
            self.add(*(moved(shape, centre) for shape in key.shapes))
            self.add(Label(text, x + key.size + 5, centre[1] + 4.5))
            x += key.size + 19 + text_width(text)

    def add_caption(self, lines: Sequence[str]) -> None:
        """Add lines of text at the bottom. The first is the title, and is darker."""
        self.height += 10
        for index, line in enumerate(lines):
            for part in wrapped(line, self.width - 4):
                self.height += LINE_HEIGHT
                self.add(Label(part, 2, self.height - 5, colour=MUTED if index else INK))

    def add_small_print(self, text: str) -> None:
        self.height += LINE_HEIGHT
        self.add(Label(text, 2, self.height - 4, colour=MUTED, size=10))


def box(left: float, top: float, right: float, bottom: float, fill: str) -> Shape:
    return Shape([[(left, top), (right, top), (right, bottom), (left, bottom)]], fill)


def polygon(corners: int, radius: float, rotation: float = 0.0) -> Floats:
    """A regular polygon about the origin, with a corner `rotation` degrees clockwise from the top."""
    angles = np.radians(rotation + 360 * np.arange(corners) / corners)
    return np.column_stack([radius * np.sin(angles), -radius * np.cos(angles)])


def moved(shape: Shape, by: ArrayLike) -> Shape:
    return replace(shape, paths=[np.add(path, by) for path in shape.paths])


def text_width(text: str, size: float = _FONT_SIZE) -> float:
    """The width in pixels, slightly overestimated because the reader's font is not known."""
    return size * sum(map(_character_width, text))


def shortened(text: str, width: float) -> str:
    """Cut out the middle to fit `width`, since the names of a feeder's switches differ only at the end."""
    if text_width(text) <= width:
        return text
    widths = np.array([_FONT_SIZE * _character_width(each) for each in text])
    head, tail = (int((each.cumsum() <= (width - _FONT_SIZE) / 2).sum()) for each in (widths, widths[::-1]))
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


def image_bytes(picture: Picture, format: ImageFormat) -> bytes:
    """The contents of an image file. A PNG or a PDF is converted from the SVG."""
    svg = _svg(picture)
    if format == "svg":
        return svg.encode()
    size = picture.width, picture.height
    if format == "pdf":
        return _converted(svg, format, *(pixels / _PIXELS_PER_INCH for pixels in size))
    dots = (int(pixels / _PIXELS_PER_INCH * _PNG_DPI) for pixels in size)
    return _with_dpi(_converted(svg, format, *(count / _PNG_DPI for count in dots)))


def _svg(picture: Picture) -> str:
    width, height = f"{picture.width:.0f}", f"{picture.height:.0f}"
    marks = (_svg_shape(mark) if isinstance(mark, Shape) else _svg_label(mark) for mark in picture.marks)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{", ".join(_FONTS)}, sans-serif" '
        f'font-size="{_FONT_SIZE}" stroke-linejoin="round">{"".join(marks)}</svg>'
    )


def _svg_shape(shape: Shape) -> str:
    end = "Z" if shape.fill else ""
    paths = (" ".join(f"{value:.1f}" for value in np.ravel(path).tolist()) for path in shape.paths)
    style = f'fill="{shape.fill or "none"}"'
    if shape.opacity < 1:
        style += f' fill-opacity="{shape.opacity}"'
    if shape.stroke:
        style += f' stroke="{shape.stroke}" stroke-width="{shape.width:g}"'
    if shape.dashed:
        style += ' stroke-dasharray="5 3"'
    return f'<path d="{"".join(f"M{path}{end}" for path in paths)}" {style}/>'


def _svg_label(label: Label) -> str:
    position = f'x="{label.x:.1f}" y="{label.y:.1f}" text-anchor="{label.anchor}"'
    style = f'fill="{label.colour}"' + f' font-size="{label.size:g}"' * (label.size != _FONT_SIZE)
    style += ' stroke="#ffffff" stroke-width="2.5" paint-order="stroke"' * label.halo
    return f"<text {position} {style}>{escape(_CONTROL.sub(' ', label.text))}</text>"


def _converted(svg: str, format: Literal["png", "pdf"], width: float, height: float) -> bytes:
    """The SVG on a white page whose width and height are given in inches."""
    inputs = {"svg": svg, "width": str(width), "height": str(height)}
    return typst.compile(_PAGE, format=format, ppi=_PNG_DPI, font_paths=_fonts(), sys_inputs=inputs)


@cache
def _fonts() -> typst.Fonts:
    """The machine's fonts and Typst's own. Finding them takes longer than converting a figure."""
    return typst.Fonts()


def _with_dpi(png: bytes) -> bytes:
    """Record the resolution, which Typst leaves out, so that a document shows the PNG at its true size."""
    dots_per_metre, header_end = round(_PNG_DPI / 0.0254), 33
    body = b"pHYs" + struct.pack(">IIB", dots_per_metre, dots_per_metre, 1)
    chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
    return png[:header_end] + chunk + png[header_end:]
