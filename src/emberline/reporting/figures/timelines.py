"""Charts of one site through a run of days. `days` and `hours` have an entry for each period."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from emberline.reporting.figures import BLUE, GREY, INK, VERMILION, Key, Label, Picture, Shape
from emberline.reporting.figures.charts import BOTTOM, RIGHT, TOP, picture_with_y_axis, swatch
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
    """The flows as stacked areas, positive above zero and negative below, with the load as a line."""
    mw = np.array([np.asarray(each, dtype=float) for each in flows.values()])
    extremes = [mw.clip(min=0).sum(axis=0), mw.clip(max=0).sum(axis=0), load]
    picture, left, y_axis = picture_with_y_axis(np.array(extremes).round(6), "MW", percent=False)
    edges, stacks = _period_edges(hours, left), np.zeros((2, mw.shape[1]))
    for name, flow in zip(flows, mw, strict=True):
        stack = stacks[int(flow.sum() < 0)]
        outline = np.vstack(
            [_steps(edges, y_axis.pixels(stack)), _steps(edges, y_axis.pixels(stack + flow))[::-1]]
        )
        picture.add(Shape([outline], _COLOURS[name]))
        stack += flow
    picture.add(Shape([_steps(edges, y_axis.pixels(load))], stroke=INK, width=1.4))
    _mark_days(picture, days, edges)
    line = Key("Load", [Shape([[(-8, 0), (8, 0)]], stroke=INK, width=1.4)])
    picture.add_legend([line, *(swatch(name, _COLOURS[name]) for name in flows)])
    return picture


def charge(*, days: Sequence[str], hours: ArrayLike, stored: ArrayLike, full: float) -> Picture:
    """A battery's state of charge. `stored` has the MWh as each period starts, and as the last ends."""
    picture, left, y_axis = picture_with_y_axis([full], "MWh stored", percent=False)
    edges, top = _period_edges(hours, left), float(y_axis.pixels(full))
    points = np.column_stack([edges, y_axis.pixels(stored)])
    picture.add(Shape([np.vstack([points, (RIGHT, BOTTOM), (left, BOTTOM)])], BLUE, opacity=0.2))
    picture.add(Shape([[(left, top), (RIGHT, top)]], stroke=INK, dashed=True))
    picture.add(Shape([points], stroke=BLUE, width=1.8))
    _mark_days(picture, days, edges)
    dashes = Key("Full", [Shape([[(-8, 0), (8, 0)]], stroke=INK, dashed=True)])
    picture.add_legend([Key("Stored", [Shape([[(-8, 0), (8, 0)]], stroke=BLUE, width=1.8)]), dashes])
    return picture


def _period_edges(hours: ArrayLike, left: float) -> Floats:
    """The x of the start of each period, and of the end of the last."""
    elapsed = np.append(0, np.cumsum(hours))
    return np.asarray(left + (RIGHT - left) * elapsed / elapsed[-1])


def _steps(edges: Floats, heights: Floats) -> Floats:
    """The points of a step line with a height for each period, and a corner only where the height changes."""
    starts = np.flatnonzero(np.diff(heights.round(1), prepend=np.inf))
    spans = np.column_stack([edges[starts], np.append(edges[starts[1:]], edges[-1])])
    return np.column_stack([spans.ravel(), heights[starts].repeat(2)])


def _mark_days(picture: Picture, days: Sequence[str], edges: Floats) -> None:
    """Draw a line between days, and label at most seven of them."""
    starts = [period for period, day in enumerate(days) if not period or day != days[period - 1]]
    bounds, label_every = edges[[*starts, -1]].tolist(), math.ceil(len(starts) / 7)
    picture.add(Shape([[(x, TOP), (x, BOTTOM + 4)] for x in bounds], stroke=GREY, width=0.5))
    for day in range(0, len(starts), label_every):
        picture.add(Label(days[starts[day]], (bounds[day] + bounds[day + 1]) / 2, BOTTOM + 18, "middle"))
    picture.height += 26
