"""The kinds of chart that the report uses, and their axes. A value that is NaN is left out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from emberline.reporting import drawing
from emberline.reporting.drawing import Key, Label, Picture, Shape, box, moved, polygon
from emberline.reporting.formats import MINUS
from emberline.study import Floats

# The chart's width and the edges of its plot area, in pixels. The left edge depends on the labels.
_WIDTH = 460
_RIGHT = _WIDTH - 22
_TOP, _BOTTOM = 30, 230
_POINTS_BOTTOM = 340  # Labelled points need a taller plot.
_WIDEST_LABEL = 170
_MOST_MARKERS = 30  # on one line

# Okabe and Ito's colours can be told apart by colour-blind readers. Series differ in marker too. The second
# five repeat the colours, dashed and hollow, so that the two presets of each policy share a colour.
_COLOURS = (drawing.BLUE, drawing.ORANGE, "#009e73", drawing.VERMILION, "#cc79a7")
_MARKERS = ((12, 4.2), (4, 5.2, 45), (3, 5.8), (4, 5.4), (3, 5.8, 180))  # arguments of `polygon`
_PALE = "#c3c9d0"
_DIVERGING = np.array([(67, 147, 195), (247, 247, 247), (226, 120, 72)])
_FLOW_COLOURS = {
    "Generator": "#009e73",
    "Solar": "#f0c808",
    "Battery": drawing.BLUE,
    "From the grid": _PALE,
    "Lost": drawing.VERMILION,
    "Charging": "#8ccbf0",
    "To the grid": "#6f7a86",
}


@dataclass(frozen=True, eq=False)
class Series:
    """One set of values in a chart.

    `slot` picks the colour and marker, and is None for the reference that other series are compared with.
    `at` holds the budget of each value, in a chart against budget.
    """

    label: str
    values: ArrayLike
    slot: int | None = 0
    at: ArrayLike = ()

    @property
    def colour(self) -> str:
        return drawing.INK if self.slot is None else _COLOURS[self.slot % len(_COLOURS)]

    @property
    def is_hollow(self) -> bool:
        return self.slot is None or self.slot // len(_COLOURS) % 2 == 1

    @property
    def marker(self) -> Shape:
        slot = self.slot or 0
        outline = polygon(*_MARKERS[(slot + slot // (2 * len(_COLOURS))) % len(_MARKERS)])
        if self.is_hollow:
            return Shape([0.85 * outline], "#ffffff", self.colour, 1.3)
        return Shape([outline], self.colour, opacity=0.9)

    def line(self, points: ArrayLike) -> Shape:
        return Shape([points], stroke=self.colour, width=1.8, dashed=self.is_hollow)


@dataclass(frozen=True, eq=False)
class Axis:
    """A linear scale that puts the first of `ticks` at the pixel `start`, and the last at `end`."""

    ticks: Floats
    start: float
    end: float
    percent: bool

    @classmethod
    def over(cls, values: ArrayLike, start: float, end: float, *, percent: bool, zero: bool = True) -> Axis:
        """An axis with round ticks that covers the values, and also 0 if `zero` is true."""
        finite = np.ravel(values)[np.isfinite(np.ravel(values))]
        finite = np.append(finite, [0.0] if zero or not len(finite) else [])
        low, high = finite.min(), finite.max()
        if high - low < 1e-9:
            high = low + (0.01 if percent else 1)
        elif not zero:
            margin = 0.05 * (high - low)
            # The margin does not take an axis of positive values below zero, nor one of shares above all.
            low = low - margin if low < 0 else max(low - margin, 0)
            high = min(high + margin, 1) if percent and high <= 1 + 1e-9 else high + margin
        return cls(_round_ticks(low, high), start, end, percent)

    def pixels(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, dtype=float)
        return np.asarray(np.interp(values, self.ticks[[0, -1]], [self.start, self.end]))

    @property
    def tick_labels(self) -> list[tuple[float, str]]:
        """The pixel position and the text of each tick."""
        scale, suffix = (100.0, "%") if self.percent else (1.0, "")
        for size, letter in ((1e6, "M"), (1e9, "B")):
            if not self.percent and np.abs(self.ticks).max() >= size:
                scale, suffix = 1 / size, letter
        digits = (f"{scale * tick:z,.10f}".rstrip("0").rstrip(".") for tick in self.ticks)
        texts = (f"{each}{suffix}".replace("-", MINUS) for each in digits)
        return list(zip(self.pixels(self.ticks).tolist(), texts, strict=True))


def bars(
    labels: Sequence[str],
    series: Sequence[Series],
    unit: str,
    percent: bool = True,
    ranges: tuple[ArrayLike, ArrayLike] | None = None,
) -> Picture:
    """Horizontal bars, a cluster per label. `ranges` puts a whisker on each bar of the first series."""
    thickness = 16 if len(series) == 1 else 10
    picture, left, middles = _picture_with_rows(labels, 2, thickness * len(series) + 8)
    values = [*(np.asarray(each.values, dtype=float) for each in series), *(ranges or ())]
    axis = Axis.over(np.array(values), left, _RIGHT, percent=percent)
    _add_x_axis(picture, axis, unit, grid_from=2)
    tops, zero, keys = middles - thickness * len(series) / 2, float(axis.pixels(0)), []
    for index, each in enumerate(series):
        colour = _PALE if each.slot is None else each.colour
        ends = _finite_points(axis.pixels(each.values), tops + index * thickness)
        picture.add(*(box(zero, top, end, top + thickness - 1, colour) for end, top in ends))
        keys.append(_swatch(each.label, colour))
    centres = tops + (thickness - 1) / 2
    spans = _finite_points(axis.pixels(ranges[0]), axis.pixels(ranges[1]), centres) if ranges else []
    if whiskers := [_whisker(least, most, y) for least, most, y in spans if most - least > 1]:
        picture.add(*whiskers)
        keys.append(Key("Tie-break range", [_whisker(-8, 8, 0)]))
    picture.add_legend(keys if len(keys) > 1 else [])
    return picture


def dots(labels: Sequence[str], series: Sequence[Series], unit: str, limit: float) -> Picture:
    """A row of markers per label, against a line at 1 and a dashed one at `limit`."""
    picture, left, middles = _picture_with_rows(labels, 2, 32)
    values = np.append([np.asarray(each.values) for each in series], limit)
    axis, bottom = Axis.over(values, left + 4, _RIGHT, percent=False), picture.height
    _add_x_axis(picture, axis, unit, grid_from=2)
    picture.add(Shape([[(left, y), (_RIGHT, y)] for y in middles], stroke=drawing.GRIDLINE, width=0.6))
    x_one, x_limit = axis.pixels([1, limit]).tolist()
    picture.add(Shape([[(x_one, 2), (x_one, bottom)]], stroke=drawing.GREY))
    picture.add(Shape([[(x_limit, 2), (x_limit, bottom)]], stroke=drawing.VERMILION, dashed=True))
    positions = np.array([axis.pixels(each.values) for each in series])
    heights = middles + np.apply_along_axis(_marker_offsets, 0, positions)
    for each, x, y in zip(series, positions, heights, strict=True):
        picture.add(*(moved(each.marker, point) for point in _finite_points(x, y)))
    dashes = Shape([[(0, -7), (0, 7)]], stroke=drawing.VERMILION, dashed=True)
    flagged = Key(f"Flagged above {limit:g}", [dashes], 10)
    picture.add_legend([*(Key(each.label, [each.marker], 10) for each in series), flagged])
    return picture


def against_budget(series: Sequence[Series], unit: str, percent: bool) -> Picture:
    """A line per series, with a tick at each budget if the budgets are few and well apart."""
    ticks = np.unique(np.concatenate([np.asarray(each.at, dtype=float) for each in series]))
    if not (1 < len(ticks) <= 6 and (np.diff(ticks) > 0.12 * np.ptp(ticks)).all()):
        ticks = Axis.over(ticks, 0, 1, percent=False).ticks
    return _curves(series, ticks, ("Budget, $ million", unit), percent)


def by_year(series: Sequence[Series], units: tuple[str, str], percent: bool) -> Picture:
    """A line per series, with a value for each year from year 1."""
    last = max(np.size(each.values) for each in series)
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 200) if last <= 12 * step)
    ticks = np.unique(np.arange(0.0, max(last, 2) + step, step).clip(min=1))
    return _curves(
        [replace(each, at=1 + np.arange(np.size(each.values))) for each in series], ticks, units, percent
    )


def _curves(series: Sequence[Series], ticks: Floats, units: tuple[str, str], percent: bool) -> Picture:
    values = np.concatenate([np.asarray(each.values, dtype=float) for each in series])
    picture, left, y_axis = _picture_with_y_axis(values, units[1], percent=percent)
    x_axis = Axis(ticks, left, _RIGHT, percent=False)
    _add_x_axis(picture, x_axis, units[0], grid_from=None)
    for each in reversed(series):
        if points := _finite_points(x_axis.pixels(each.at), y_axis.pixels(each.values)):
            marked = points if len(points) <= _MOST_MARKERS else []
            picture.add(each.line(points), *(moved(each.marker, point) for point in marked))
    keys = (Key(each.label, [each.line([(-9, 0), (9, 0)]), each.marker]) for each in series if each.label)
    picture.add_legend(list(keys))
    return picture


def by_day(days: Sequence[str], values: ArrayLike, unit: str, planning: Sequence[int] = ()) -> Picture:
    """A bar per day. Those at the positions in `planning` were planning days."""
    picture, left, y_axis = _picture_with_y_axis(values, unit, percent=True)
    step, label_every = (_RIGHT - left) / len(days), math.ceil(len(days) / 6)
    for index, top in enumerate(y_axis.pixels(values).tolist()):
        middle, half = left + step * (index + 0.5), min(0.4 * step, 24)
        colour = drawing.ORANGE if index in planning else drawing.BLUE
        picture.add(box(middle - half, top, middle + half, _BOTTOM, colour))
        if index % label_every == 0:
            picture.add(Label(days[index], middle, _BOTTOM + 18, "middle"))
    picture.height += 26
    if planning:
        picture.add_legend([_swatch("Planning days", drawing.ORANGE), _swatch("Other days", drawing.BLUE)])
    return picture


def points(
    x: ArrayLike,
    y: ArrayLike,
    labels: Sequence[str],
    units: tuple[str, str],
    *,
    percent: tuple[bool, bool] = (True, True),
    ringed: int | None = None,
) -> Picture:
    """Labelled points, on axes that need not start at zero.

    They are joined in order, unless one is `ringed` as the reference for the others.
    """
    picture, left, y_axis = _picture_with_y_axis(
        y, units[1], percent=percent[1], zero=False, bottom=_POINTS_BOTTOM
    )
    x_axis = Axis.over(x, left, _RIGHT, percent=percent[0], zero=False)
    _add_x_axis(picture, x_axis, units[0], grid_from=y_axis.end)
    places = np.column_stack([x_axis.pixels(x), y_axis.pixels(y)])
    if ringed is None:
        picture.add(Shape([places], stroke=drawing.BLUE, dashed=True))
    else:
        picture.add(moved(Shape([polygon(24, 8)], "#ffffff", drawing.VERMILION, 2.5), places[ringed]))
    taken = np.hstack([places - 5, places + 5])
    for at, (text, place) in enumerate(zip(labels, places, strict=True)):
        text = drawing.shortened(text, _WIDEST_LABEL + 40)
        room = _room_for(text, place, taken, left)
        if np.hypot(*(nearest := place.clip(room[:2], room[2:])) - place) > 14:
            picture.add(Shape([[place, nearest]], stroke=drawing.GREY, width=0.7))
        if at != ringed:
            picture.add(moved(Shape([polygon(16, 4.5)], drawing.BLUE), place))
        picture.add(
            Label(text, room[0], room[3] - 3, colour=drawing.VERMILION if at == ringed else drawing.INK)
        )
        taken = np.vstack([taken, room])
    return picture


def _room_for(text: str, point: Floats, taken: Floats, left: float) -> Floats:
    """The box nearest the point that holds the text, in the plot and clear of the boxes in `taken`."""
    width, height = drawing.text_width(text), 15
    # A label that is not beside its point stands far enough off for a line to show whose it is.
    rows = [-7, *range(-30, -120, -height), *range(15, 105, height)]
    shifts = [(dx, dy) for dy in rows for dx in (11, -11 - width, -width / 2)]
    corners = (point + shifts).clip((left + 2, _TOP - 12), (_WIDTH - width, _POINTS_BOTTOM - height))
    boxes = np.hstack([corners, corners + np.array([width, height])])[:, np.newaxis]
    overlaps = ((boxes[..., :2] < taken[:, 2:]) & (boxes[..., 2:] > taken[:, :2])).all(axis=2).sum(axis=1)
    distance = np.hypot(*(point.clip(boxes[:, 0, :2], boxes[:, 0, 2:]) - point).T)
    return np.asarray(boxes[np.argmin(1000 * overlaps + distance + np.abs(corners[:, 1] + 7 - point[1])), 0])


def heatmap(rows: Sequence[str], columns: Sequence[str], values: ArrayLike) -> Picture:
    """Correlations, from blue at -1 to orange at 1, each with its number."""
    picture, left, middles = _picture_with_rows(rows, 2 * drawing.LINE_HEIGHT + 4, 26)
    step = min((_WIDTH - left) / len(columns), 130)
    for index, name in enumerate(columns):
        for above, line in enumerate(reversed(drawing.wrapped(name, step - 4)[:2])):
            y = drawing.LINE_HEIGHT * (2 - above) - 2.0
            picture.add(Label(line, left + step * (index + 0.5), y, "middle"))
    for (row, column), value in np.ndenumerate(np.asarray(values, dtype=float)):
        x, y = left + step * column, float(middles[row])
        rgb = (round(np.interp(np.nan_to_num(value), (-1, 0, 1), channel)) for channel in _DIVERGING.T)
        text = "n/a" if np.isnan(value) else f"{value:+z.2f}".replace("-", MINUS)
        picture.add(box(x, y - 12, x + step - 2, y + 12, "#{:02x}{:02x}{:02x}".format(*rgb)))
        picture.add(Label(text, x + step / 2, y + 4.5, "middle"))
    return picture


def _round_ticks(low: float, high: float) -> Floats:
    """Ticks that cover `low` to `high`, at the smallest round step that is at least a fifth of that range."""
    fifth = (high - low) / 5
    magnitude = 10.0 ** math.floor(math.log10(fifth))
    step = next(each * magnitude for each in (1, 2, 2.5, 5, 10, 20) if each * magnitude >= fifth)
    # A value that passes a tick by a rounding error does not earn the axis another tick.
    first, last = math.floor(low / step + 1e-10), math.ceil(high / step - 1e-10)
    return step * np.arange(first, last + 1, dtype=float)


def _picture_with_rows(labels: Sequence[str], top: float, step: float) -> tuple[Picture, float, Floats]:
    """Return a picture with a label per row, the left edge of its plot area, and the y of each row."""
    texts = [drawing.shortened(text, _WIDEST_LABEL) for text in labels]
    left = 8 + max(map(drawing.text_width, texts))
    middles = top + step * (np.arange(len(texts)) + 0.5)
    marks = [Label(text, left - 7, y + 4.5, "end") for text, y in zip(texts, middles.tolist(), strict=True)]
    return Picture(_WIDTH, top + step * len(texts), [*marks]), left, middles


def _add_x_axis(picture: Picture, axis: Axis, unit: str, *, grid_from: float | None) -> None:
    """Add an axis at the bottom. Its gridlines rise to `grid_from`, or are left out if that is None."""
    bottom = picture.height
    for x, text in axis.tick_labels:
        top = bottom if grid_from is None else grid_from
        picture.add(Shape([[(x, top), (x, bottom + 4)]], stroke=drawing.GRIDLINE))
        picture.add(Label(text, x, bottom + 18, "middle"))
    picture.add(Shape([[(axis.start, bottom), (axis.end, bottom)]], stroke=drawing.GREY))
    picture.add(Label(unit, (axis.start + axis.end) / 2, bottom + 36, "middle", drawing.MUTED))
    picture.height = bottom + 44


def _picture_with_y_axis(
    values: ArrayLike, unit: str, *, percent: bool, zero: bool = True, bottom: float = _BOTTOM
) -> tuple[Picture, float, Axis]:
    """Return a picture with a vertical axis, the left edge of its plot area, and that axis."""
    axis = Axis.over(values, bottom, _TOP, percent=percent, zero=zero)
    left = 10 + max(drawing.text_width(text) for _, text in axis.tick_labels)
    picture = Picture(_WIDTH, bottom, [Label(unit, 2, 14, colour=drawing.MUTED)])
    for y, text in axis.tick_labels:
        picture.add(Shape([[(left, y), (_RIGHT, y)]], stroke=drawing.GRIDLINE))
        picture.add(Label(text, left - 8, y + 4.5, "end"))
    return picture, left, axis


def _marker_offsets(positions: Floats) -> Floats:
    """A vertical offset for each marker of a row, so that groups with equal values all stay visible."""
    order, offsets = np.argsort(positions), np.zeros(len(positions))
    for cluster in np.split(order, np.flatnonzero(~(np.diff(positions[order]) < 6)) + 1):
        reach = min(4 * (len(cluster) - 1), 10)
        offsets[np.sort(cluster)] = np.linspace(-reach, reach, len(cluster))
    return offsets


def _finite_points(*coordinates: Floats) -> list[list[float]]:
    """Pair up the coordinates, leaving out any point that has a NaN."""
    points = np.column_stack(coordinates)
    return list(points[np.isfinite(points).all(axis=1)].tolist())


def _swatch(text: str, colour: str) -> Key:
    return Key(text, [box(-8, -5, 8, 5, colour)])


def _whisker(least: float, most: float, y: float) -> Shape:
    caps = [[(x, y - 3.5), (x, y + 3.5)] for x in (least, most)]
    return Shape([[(least, y), (most, y)], *caps], stroke=drawing.INK, width=1.3)


def supply(
    *, days: Sequence[str], hours: ArrayLike, flows: Mapping[str, ArrayLike], load: ArrayLike
) -> Picture:
    """The flows as stacked areas, positive above zero and negative below, with the load as a line.

    `days` and `hours` have an entry for each period.
    """
    mw = np.array([np.asarray(each, dtype=float) for each in flows.values()])
    extremes = [mw.clip(min=0).sum(axis=0), mw.clip(max=0).sum(axis=0), load]
    picture, left, y_axis = _picture_with_y_axis(np.array(extremes).round(6), "MW", percent=False)
    edges, stacks = _period_edges(hours, left), np.zeros((2, mw.shape[1]))
    for name, flow in zip(flows, mw, strict=True):
        stack = stacks[int(flow.sum() < 0)]
        near, far = _steps(edges, y_axis.pixels(stack)), _steps(edges, y_axis.pixels(stack + flow))
        picture.add(Shape([np.vstack([near, far[::-1]])], _FLOW_COLOURS[name]))
        stack += flow
    picture.add(Shape([_steps(edges, y_axis.pixels(load))], stroke=drawing.INK, width=1.4))
    _mark_days(picture, days, edges)
    line = Key("Load", [Shape([[(-8, 0), (8, 0)]], stroke=drawing.INK, width=1.4)])
    picture.add_legend([line, *(_swatch(name, _FLOW_COLOURS[name]) for name in flows)])
    return picture


def charge(*, days: Sequence[str], hours: ArrayLike, stored: ArrayLike, full: float) -> Picture:
    """A battery's state of charge. `stored` has the MWh as each period starts, and as the last ends."""
    picture, left, y_axis = _picture_with_y_axis([full], "MWh stored", percent=False)
    edges, top = _period_edges(hours, left), float(y_axis.pixels(full))
    points = np.column_stack([edges, y_axis.pixels(stored)])
    picture.add(Shape([np.vstack([points, (_RIGHT, _BOTTOM), (left, _BOTTOM)])], drawing.BLUE, opacity=0.2))
    picture.add(Shape([[(left, top), (_RIGHT, top)]], stroke=drawing.INK, dashed=True))
    picture.add(Shape([points], stroke=drawing.BLUE, width=1.8))
    _mark_days(picture, days, edges)
    line = Key("Stored", [Shape([[(-8, 0), (8, 0)]], stroke=drawing.BLUE, width=1.8)])
    picture.add_legend([line, Key("Full", [Shape([[(-8, 0), (8, 0)]], stroke=drawing.INK, dashed=True)])])
    return picture


def _period_edges(hours: ArrayLike, left: float) -> Floats:
    """The x of the start of each period, and of the end of the last."""
    elapsed = np.append(0, np.cumsum(hours))
    return np.asarray(left + (_RIGHT - left) * elapsed / elapsed[-1])


def _steps(edges: Floats, heights: Floats) -> Floats:
    """The points of a step line with a height for each period, and a corner only where the height changes."""
    starts = np.flatnonzero(np.diff(heights.round(1), prepend=np.inf))
    spans = np.column_stack([edges[starts], np.append(edges[starts[1:]], edges[-1])])
    return np.column_stack([spans.ravel(), heights[starts].repeat(2)])


def _mark_days(picture: Picture, days: Sequence[str], edges: Floats) -> None:
    """Draw a line between days, and label at most seven of them."""
    starts = [period for period, day in enumerate(days) if not period or day != days[period - 1]]
    bounds, label_every = edges[[*starts, -1]].tolist(), math.ceil(len(starts) / 7)
    picture.add(Shape([[(x, _TOP), (x, _BOTTOM + 4)] for x in bounds], stroke=drawing.GREY, width=0.5))
    for day in range(0, len(starts), label_every):
        picture.add(Label(days[starts[day]], (bounds[day] + bounds[day + 1]) / 2, _BOTTOM + 18, "middle"))
    picture.height += 26
