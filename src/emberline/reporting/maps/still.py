"""Maps as charts, for files and notebooks."""

from __future__ import annotations

from functools import partial

import numpy as np
import shapely

from emberline.model.networks import network_of
from emberline.reporting import words
from emberline.reporting.blocks import Chart
from emberline.reporting.figures import GREY, INK, Key, Picture, Shape, box, moved, polygon
from emberline.reporting.maps import layers
from emberline.results.plan import Plan
from emberline.study import Floats, Study

_SIDE, _MARGIN = 640, 20
_DOT = polygon(8, 1.0)[[*range(8), 0]]
_SITE = Shape([polygon(4, 7)], layers.SITE_COLOUR, INK, 1.2)


def plan_map(plan: Plan) -> Chart:
    study = plan.study
    bought = words.investments(study).capitalize()
    title = f"{bought}, {study.terms.line}s off on any day, and where power is lost"
    return Chart("map", title, "", partial(_plan, plan))


def study_maps(study: Study) -> list[Chart]:
    """Any risk, then cost, and each shading of the tracts."""
    noun, when = study.terms.line, "over a year" if study.outages else "on its worst day"
    risk = partial(_lines, study, layers.risk_scale(study), layers.risks(study).max(axis=0))
    cost = partial(_lines, study, layers.cost_scale(study), study.grid.branches.cost)
    charts = [Chart("map_risk", f"Each {noun}'s fire risk {when}", "", risk)]
    charts = charts if "risk" in layers.colourings(study) else []
    charts.append(Chart("map_cost", f"The cost of burying each {noun}", "", cost))
    for each in layers.shadings(study):
        title = each.scale.title
        charts.append(Chart(f"map_{title.lower()}", f"{title} by tract", "", partial(_tracts, study, each)))
    return charts


class _Sheet:
    """A picture that holds the whole study, and the place of a longitude and latitude on it."""

    def __init__(self, study: Study) -> None:
        buses, tracts = study.grid.buses, study.people.tracts
        points = [np.column_stack([buses.longitude, buses.latitude]), *study.grid.branches.routes.values()]
        if tracts is not None:
            points.append(np.column_stack([tracts.longitude, tracts.latitude]))
            points += [ring for rings in tracts.outlines.values() for ring in rings]
        self._stretch = np.array([layers.narrowing(study), -1.0])
        flat = np.vstack(points) * self._stretch
        self._scale = (_SIDE - 2 * _MARGIN) / (np.ptp(flat, axis=0).max() or 1.0)
        width, height = self._scale * np.ptp(flat, axis=0)
        self._shift = np.array([(_SIDE - width) / 2, _MARGIN]) - self._scale * flat.min(axis=0)
        self.picture = Picture(_SIDE, height + 2 * _MARGIN)

    def place(self, points: Floats) -> Floats:
        return np.asarray(points * self._stretch * self._scale + self._shift)


def _plan(plan: Plan) -> Picture:
    study, sheet = plan.study, _Sheet(plan.study)
    shapes, keys = _line_layers(sheet, study, layers.state_scale(study), layers.states(plan).astype(float))
    substation = network_of(study).substations()
    shed = np.bincount(substation, plan.bus_shed_mwh)
    first = np.unique(substation, return_index=True)[1]
    centres = sheet.place(np.column_stack([study.grid.buses.longitude, study.grid.buses.latitude])[first])
    largest = layers.largest_bubble(study) * _SIDE / 1000
    bubbles = [moved(_bubble(largest, shed[at] / shed.max()), centres[at]) for at in np.flatnonzero(shed > 0)]
    if bubbles:
        keys.append(
            Key(f"{words.shed(study, float(shed.max()))} lost", [_bubble(largest, 1)], 2 * largest + 2)
        )
    sheet.picture.add(*shapes[: layers.TREATED], *bubbles, *shapes[layers.TREATED :])
    if len(built := np.unique(substation[np.nonzero(plan.investments.units)[1]])):
        sheet.picture.add(*(moved(_SITE, centre) for centre in centres[built]))
        keys.append(Key("Local supply", [_SITE]))
    sheet.picture.add_legend(keys)
    return sheet.picture


def _bubble(largest: float, part: float) -> Shape:
    outline = polygon(32, largest * part**0.5)
    return Shape([outline], layers.SHED_COLOUR, layers.SHED_COLOUR, 0.6, opacity=0.3)


def _lines(study: Study, scale: layers.Scale, values: Floats) -> Picture:
    sheet = _Sheet(study)
    shapes, keys = _line_layers(sheet, study, scale, values)
    sheet.picture.add(*shapes)
    sheet.picture.add_legend(keys)
    return sheet.picture


def _line_layers(
    sheet: _Sheet, study: Study, scale: layers.Scale, values: Floats
) -> tuple[list[Shape], list[Key]]:
    classes, shapes, keys = scale.classes(values), [], []
    for at, (text, colour, width) in enumerate(zip(scale.labels, scale.colours, scale.widths, strict=True)):
        chosen = np.flatnonzero((classes == at) & study.grid.branches.in_service).tolist()
        paths = [sheet.place(layers.line_shape(study, branch)) for branch in chosen]
        if study.segments:  # a point is drawn as a ring so small that its stroke fills it
            paths = [path[0] + _DOT if layers.is_point(path) else path for path in paths]
            width = max(width, 2.5) if study.terms.line == "circuit" else width
        shapes.append(Shape(paths, stroke=colour, width=0.8 * width))
        keys.append(Key(text, [Shape([[(-8, 0), (8, 0)]], stroke=colour, width=1 + width)]))
    return shapes, keys


def _tracts(study: Study, shading: layers.Shading) -> Picture:
    sheet, tracts, scale = _Sheet(study), study.people.tracts, shading.scale
    assert tracts is not None
    classes = np.where(np.isfinite(shading.values), scale.classes(shading.values), -1)
    centres = sheet.place(np.column_stack([tracts.longitude, tracts.latitude]))
    for at, colour in enumerate(scale.colours):
        chosen = np.flatnonzero(classes == at).tolist()
        outlines = {each: tracts.outlines.get(tracts.id[each]) for each in chosen}
        rings = [sheet.place(ring) for outline in outlines.values() if outline for ring in _wound(outline)]
        points = [centres[each] + polygon(4, 4, 45) for each, outline in outlines.items() if not outline]
        sheet.picture.add(Shape(rings, colour, "#ffffff", 0.15), Shape(points, colour, GREY, 0.3))
    keys = zip(scale.labels, scale.colours, strict=True)
    sheet.picture.add_legend([Key(text, [box(-8, -6, 8, 6, colour)]) for text, colour in keys])
    return sheet.picture


def _wound(rings: tuple[Floats, ...]) -> list[Floats]:
    """Rings that are meant to be filled even-odd, with the holes running against the others."""
    areas = [shapely.Polygon(ring) for ring in rings]
    wound = []
    for ring, area in zip(rings, areas, strict=True):
        is_hole = sum(shapely.contains_xy(other, *ring[0]) for other in areas if other is not area) % 2 == 1
        wound.append(ring[::-1] if area.exterior.is_ccw == is_hole else ring)
    return wound
