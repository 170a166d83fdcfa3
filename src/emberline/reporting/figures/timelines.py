"""Charts of one site through a run of days. `days` and `hours` have an entry for each period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from emberline.reporting.figures.axes import BOTTOM, RIGHT, TOP, upright
from emberline.reporting.figures.charts import swatch
from emberline.reporting.figures.picture import BLUE, GREY, INK, VERMILION, Key, Label, Picture, Shape
from emberline.study import Floats

_COLOURS = {
    "Generator": "#009e73",
    "Solar": "#f0c808",
    "Battery": BLUE,
    "From the grid": "#c3c9d0",
    "Lost": VERMILION,
    "Charging": "#8ccbf0",
    "To the grid": "#6f7a86",
}


def supply(
    *, days: Sequence[str], hours: ArrayLike, flows: Mapping[str, ArrayLike], load: ArrayLike
) -> Picture:
    """The flows stacked away from zero, each on its own side, behind the load."""
    mw = np.array([np.asarray(each, dtype=float) for each in flows.values()])
    ends = [mw.clip(min=0).sum(axis=0), mw.clip(max=0).sum(axis=0), load]
    picture, left, up = upright(np.array(ends).round(6), "MW", percent=False)
    edges, reached = _edges(hours, left), np.zeros((2, mw.shape[1]))
    for name, own in zip(flows, mw, strict=True):
        side = reached[int(own.sum() < 0)]
        outline = np.vstack([_steps(edges, up.at(side)), _steps(edges, up.at(side + own))[::-1]])
        picture.add(Shape([outline], _COLOURS[name]))
        side += own
    picture.add(Shape([_steps(edges, up.at(load))], stroke=INK, width=1.4))
    _mark_days(picture, days, edges)
    line = Key("Load", [Shape([[(-8, 0), (8, 0)]], stroke=INK, width=1.4)])
    picture.add_legend([line, *(swatch(name, _COLOURS[name]) for name in flows)])
    return picture


def charge(*, days: Sequence[str], hours: ArrayLike, stored: ArrayLike, full: float) -> Picture:
    """`stored` is at each period's start, and then at the last one's end."""
    picture, left, up = upright([full], "MWh stored", percent=False)
    edges, top = _edges(hours, left), float(up.at(full))
    points = np.column_stack([edges, up.at(stored)])
    picture.add(Shape([np.vstack([points, (RIGHT, BOTTOM), (left, BOTTOM)])], BLUE, opacity=0.2))
    picture.add(Shape([[(left, top), (RIGHT, top)]], stroke=INK, dashed=True))
    picture.add(Shape([points], stroke=BLUE, width=1.8))
    _mark_days(picture, days, edges)
    dashes = Key("Full", [Shape([[(-8, 0), (8, 0)]], stroke=INK, dashed=True)])
    picture.add_legend([Key("Stored", [Shape([[(-8, 0), (8, 0)]], stroke=BLUE, width=1.8)]), dashes])
    return picture


def _edges(hours: ArrayLike, left: float) -> Floats:
    passed = np.append(0, np.cumsum(hours))
    return np.asarray(left + (RIGHT - left) * passed / passed[-1])


def _steps(edges: Floats, heights: Floats) -> Floats:
    """A level for each period, with a corner only where it changes."""
    starts = np.flatnonzero(np.diff(heights.round(1), prepend=np.inf))
    across = np.column_stack([edges[starts], np.append(edges[starts[1:]], edges[-1])])
    return np.column_stack([across.ravel(), heights[starts].repeat(2)])


def _mark_days(picture: Picture, days: Sequence[str], edges: Floats) -> None:
    starts = [at for at, day in enumerate(days) if not at or day != days[at - 1]]
    bounds, every = edges[[*starts, -1]].tolist(), -(-len(starts) // 7)
    picture.add(Shape([[(x, TOP), (x, BOTTOM + 4)] for x in bounds], stroke=GREY, width=0.5))
    for at in range(0, len(starts), every):
        picture.add(Label(days[starts[at]], (bounds[at] + bounds[at + 1]) / 2, BOTTOM + 18, "middle"))
    picture.height += 26
