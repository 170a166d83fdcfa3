"""The frames of charts: a picture with its grid and labels, and where a value falls on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emberline.reporting.figures.picture import (
    GREY,
    MUTED,
    RULE,
    Label,
    Picture,
    Shape,
    shortened,
    text_width,
)
from emberline.reporting.formats import MINUS
from emberline.study import Floats

WIDTH = 460
RIGHT = WIDTH - 22
TOP, BOTTOM = 30, 230
_WIDEST_LABEL = 170


@dataclass(frozen=True, eq=False)
class Axis:
    """Round values from the first of `ticks` to the last, between two pixel positions."""

    ticks: Floats
    start: float
    end: float
    percent: bool

    @classmethod
    def over(cls, values: ArrayLike, start: float, end: float, *, percent: bool, zero: bool = True) -> Axis:
        from matplotlib.ticker import MaxNLocator  # slow to import, and the terminal draws nothing

        known = np.ravel(values)[np.isfinite(np.ravel(values))]
        known = np.append(known, [0.0] if zero or not len(known) else [])
        low, high = known.min(), known.max()
        if high - low < 1e-9:
            high = low + (0.01 if percent else 1)
        elif not zero:
            low, high = max(low - 0.05 * (high - low), 0), high + 0.05 * (high - low)
        ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
        first, last = np.searchsorted(ticks, low, "right") - 1, np.searchsorted(ticks, high)
        return cls(np.asarray(ticks[max(first, 0) : last + 1]), start, end, percent)

    def at(self, values: ArrayLike) -> Floats:
        return np.asarray(
            np.interp(np.asarray(values, dtype=float), self.ticks[[0, -1]], [self.start, self.end])
        )

    @property
    def labelled(self) -> list[tuple[float, str]]:
        scale, suffix = (100.0, "%") if self.percent else (1.0, "")
        for size, letter in ((1e6, "M"), (1e9, "B")):
            if not self.percent and np.abs(self.ticks).max() >= size:
                scale, suffix = 1 / size, letter
        digits = (f"{scale * tick:z,.10f}".rstrip("0").rstrip(".") for tick in self.ticks)
        texts = (f"{each}{suffix}".replace("-", MINUS) for each in digits)
        return list(zip(self.at(self.ticks).tolist(), texts, strict=True))


def label_rows(labels: Sequence[str], top: float, step: float) -> tuple[Picture, float, Floats]:
    """A picture with a label per row, the left edge of its plot, and the middle of each row."""
    texts = [shortened(text, _WIDEST_LABEL) for text in labels]
    left, middles = 8 + max(map(text_width, texts)), top + step * (np.arange(len(texts)) + 0.5)
    marks = [Label(text, left - 7, y + 4.5, "end") for text, y in zip(texts, middles.tolist(), strict=True)]
    return Picture(WIDTH, top + step * len(texts), [*marks]), left, middles


def across(picture: Picture, axis: Axis, unit: str, *, grid_from: float | None) -> None:
    """Put the horizontal axis under what is drawn."""
    foot = picture.height
    for x, text in axis.labelled:
        top = foot if grid_from is None else grid_from
        picture.add(Shape([[(x, top), (x, foot + 4)]], stroke=RULE), Label(text, x, foot + 18, "middle"))
    picture.add(Shape([[(axis.start, foot), (axis.end, foot)]], stroke=GREY))
    picture.add(Label(unit, (axis.start + axis.end) / 2, foot + 36, "middle", MUTED))
    picture.height = foot + 44


def upright(values: ArrayLike, unit: str, *, percent: bool, zero: bool = True) -> tuple[Picture, float, Axis]:
    """A picture with a vertical axis, the left edge of its plot, and that axis."""
    axis = Axis.over(values, BOTTOM, TOP, percent=percent, zero=zero)
    left = 10 + max(text_width(text) for _, text in axis.labelled)
    picture = Picture(WIDTH, BOTTOM, [Label(unit, 2, 14, colour=MUTED)])
    for y, text in axis.labelled:
        picture.add(Shape([[(left, y), (RIGHT, y)]], stroke=RULE), Label(text, left - 8, y + 4.5, "end"))
    return picture, left, axis
