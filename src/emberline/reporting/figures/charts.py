"""The few kinds of chart that the report uses. A value that is NaN is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emberline.reporting.figures.axes import BOTTOM, RIGHT, WIDTH, Axis, across, label_rows, upright
from emberline.reporting.figures.picture import (
    BLUE,
    GREY,
    INK,
    LINE_HEIGHT,
    ORANGE,
    RULE,
    VERMILION,
    Key,
    Label,
    Picture,
    Shape,
    box,
    moved,
    polygon,
    wrapped,
)
from emberline.reporting.formats import MINUS
from emberline.study import Floats

# Okabe and Ito's colours stay apart under colour blindness. Series differ in marker too, and the second
# five are dashed and hollow, which gives the two presets of each policy one colour.
_COLOURS = (BLUE, ORANGE, "#009e73", VERMILION, "#cc79a7")
_MARKERS = ((12, 4.2), (4, 5.2, 45), (3, 5.8), (4, 5.4), (3, 5.8, 180))
_PALE = "#c3c9d0"
_DIVERGING = np.array([(67, 147, 195), (247, 247, 247), (226, 120, 72)])


@dataclass(frozen=True, eq=False)
class Series:
    """`slot` picks the colour and marker; None is the plain series that others are set against."""

    label: str
    values: ArrayLike
    slot: int | None = 0
    at: ArrayLike = ()

    @property
    def colour(self) -> str:
        return INK if self.slot is None else _COLOURS[self.slot % len(_COLOURS)]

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


def bars(
    *,
    labels: Sequence[str],
    series: Sequence[Series],
    unit: str,
    percent: bool = True,
    ranges: tuple[ArrayLike, ArrayLike] | None = None,
) -> Picture:
    """Horizontal bars, a cluster per label. `ranges` puts a whisker on each bar of the first series."""
    thick = 16 if len(series) == 1 else 10
    picture, left, middles = label_rows(labels, 2, thick * len(series) + 8)
    values = [*(np.asarray(each.values, dtype=float) for each in series), *(ranges or ())]
    axis = Axis.over(np.array(values), left, RIGHT, percent=percent)
    across(picture, axis, unit, grid_from=2)
    tops, zero, keys = middles - thick * len(series) / 2, float(axis.at(0)), []
    for at, each in enumerate(series):
        colour = _PALE if each.slot is None else each.colour
        ends = _known(axis.at(each.values), tops + at * thick)
        picture.add(*(box(zero, top, end, top + thick - 1, colour) for end, top in ends))
        keys.append(swatch(each.label, colour))
    spans = _known(axis.at(ranges[0]), axis.at(ranges[1]), tops + (thick - 1) / 2) if ranges else []
    if whiskers := [_whisker(least, most, y) for least, most, y in spans if most - least > 1]:
        picture.add(*whiskers)
        keys.append(Key("Tie-break range", [_whisker(-8, 8, 0)]))
    picture.add_legend(keys if len(keys) > 1 else [])
    return picture


def dots(*, labels: Sequence[str], series: Sequence[Series], unit: str, limit: float) -> Picture:
    """A row of markers per label, against a line at 1 and a dashed one at `limit`."""
    picture, left, middles = label_rows(labels, 2, 32)
    values = np.append([np.asarray(each.values) for each in series], limit)
    axis, foot = Axis.over(values, left + 4, RIGHT, percent=False), picture.height
    across(picture, axis, unit, grid_from=2)
    picture.add(Shape([[(left, y), (RIGHT, y)] for y in middles], stroke=RULE, width=0.6))
    one, flag = axis.at([1, limit]).tolist()
    picture.add(Shape([[(one, 2), (one, foot)]], stroke=GREY))
    picture.add(Shape([[(flag, 2), (flag, foot)]], stroke=VERMILION, dashed=True))
    places = np.array([axis.at(each.values) for each in series])
    heights = middles + np.apply_along_axis(_fanned, 0, places)
    for each, x, y in zip(series, places, heights, strict=True):
        picture.add(*(moved(each.marker, point) for point in _known(x, y)))
    flagged = Key(f"Flagged above {limit:g}", [Shape([[(0, -7), (0, 7)]], stroke=VERMILION, dashed=True)], 10)
    picture.add_legend([*(Key(each.label, [each.marker], 10) for each in series), flagged])
    return picture


def against_budget(*, series: Sequence[Series], unit: str, percent: bool) -> Picture:
    picture, left, up = upright(_joined([each.values for each in series]), unit, percent=percent)
    budgets = np.unique(_joined([each.at for each in series]))
    along = Axis.over(budgets, left, RIGHT, percent=False)
    if 1 < len(budgets) <= 6 and (np.diff(budgets) > 0.12 * np.ptp(budgets)).all():
        along = Axis(budgets, left, RIGHT, percent=False)
    across(picture, along, "Budget, $ million", grid_from=None)
    for each in reversed(series):
        if points := _known(along.at(each.at), up.at(each.values)):
            picture.add(each.line(points), *(moved(each.marker, point) for point in points))
    picture.add_legend([Key(each.label, [each.line([(-9, 0), (9, 0)]), each.marker]) for each in series])
    return picture


def by_day(*, days: Sequence[str], values: ArrayLike, unit: str, planning: Sequence[int] = ()) -> Picture:
    """A bar per day. Those at the positions in `planning` were planning days."""
    picture, left, up = upright(values, unit, percent=True)
    step, every = (RIGHT - left) / len(days), -(-len(days) // 6)
    for at, top in enumerate(up.at(values).tolist()):
        middle, half = left + step * (at + 0.5), min(0.4 * step, 24)
        picture.add(box(middle - half, top, middle + half, BOTTOM, ORANGE if at in planning else BLUE))
        if at % every == 0:
            picture.add(Label(days[at], middle, BOTTOM + 18, "middle"))
    picture.height += 26
    picture.add_legend([swatch("Planning days", ORANGE), swatch("Other days", BLUE)] if planning else [])
    return picture


def curve(*, x: ArrayLike, y: ArrayLike, labels: Sequence[str], units: tuple[str, str]) -> Picture:
    """Labelled points joined in order, on two percentage axes that need not start at zero."""
    picture, left, up = upright(y, units[1], percent=True, zero=False)
    along = Axis.over(x, left, RIGHT, percent=True, zero=False)
    across(picture, along, units[0], grid_from=up.end)
    points = _known(along.at(x), up.at(y))
    picture.add(Shape([points], stroke=BLUE, dashed=True))
    for text, point in zip(labels, points, strict=True):
        picture.add(moved(Shape([polygon(16, 5)], BLUE), point), Label(text, point[0] + 6, point[1] - 6))
    return picture


def heatmap(*, rows: Sequence[str], columns: Sequence[str], values: ArrayLike) -> Picture:
    """Correlations, from blue at -1 to orange at 1, each with its number."""
    picture, left, middles = label_rows(rows, 2 * LINE_HEIGHT + 4, 26)
    step = min((WIDTH - left) / len(columns), 130)
    for at, name in enumerate(columns):
        for up, line in enumerate(reversed(wrapped(name, step - 4)[:2])):
            picture.add(Label(line, left + step * (at + 0.5), LINE_HEIGHT * (2 - up) - 2, "middle"))
    for (row, at), value in np.ndenumerate(np.asarray(values, dtype=float)):
        x, y = left + step * at, float(middles[row])
        mix = (round(np.interp(np.nan_to_num(value), (-1, 0, 1), channel)) for channel in _DIVERGING.T)
        text = "n/a" if np.isnan(value) else f"{value:+z.2f}".replace("-", MINUS)
        picture.add(box(x, y - 12, x + step - 2, y + 12, "#{:02x}{:02x}{:02x}".format(*mix)))
        picture.add(Label(text, x + step / 2, y + 4.5, "middle"))
    return picture


def _fanned(places: Floats) -> Floats:
    """How far to lift each marker of a row so that none hides another. Fair plans tie groups exactly."""
    order, lifts = np.argsort(places), np.zeros(len(places))
    for crowd in np.split(order, np.flatnonzero(~(np.diff(places[order]) < 6)) + 1):
        reach = min(4 * (len(crowd) - 1), 10)
        lifts[np.sort(crowd)] = np.linspace(-reach, reach, len(crowd))
    return lifts


def _known(*coordinates: Floats) -> list[list[float]]:
    points = np.column_stack(coordinates)
    return list(points[np.isfinite(points).all(axis=1)].tolist())


def _joined(parts: Sequence[ArrayLike]) -> Floats:
    return np.concatenate([np.asarray(part, dtype=float) for part in parts])


def swatch(text: str, colour: str) -> Key:
    return Key(text, [box(-8, -5, 8, 5, colour)])


def _whisker(least: float, most: float, y: float) -> Shape:
    caps = [[(x, y - 3.5), (x, y + 3.5)] for x in (least, most)]
    return Shape([[(least, y), (most, y)], *caps], stroke=INK, width=1.3)
