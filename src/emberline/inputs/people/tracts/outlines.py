"""The tracts' outlines, for the report's map. They have no effect on any figure."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emberline.errors import InputError
from emberline.inputs.gis.features import Features, in_degrees, read_features, record_sidecars
from emberline.inputs.people.tracts.ids import plain_id
from emberline.inputs.sources import Sources
from emberline.inputs.table import column_key
from emberline.inputs.text import listing, quoted
from emberline.study import Floats

DETAIL = 0.01  # of a tract's width: enough for a map, with a fraction of the vertices of a TIGER file


def read_outlines(
    name: str, id_field: str | None, tracts: Sequence[str], sources: Sources
) -> dict[str, tuple[Floats, ...]]:
    """The rings of (longitude, latitude) of each of these tracts that the file has."""
    import shapely

    path = sources.file(name, "people.outlines")
    features = read_features(path, "Polygon")
    record_sidecars(path, "people.outlines", sources)
    wanted = set(tracts)
    ids = _tract_ids(features, id_field, wanted, path)
    shapes = in_degrees(features, path)
    kinds = shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON
    drawn = np.isin(shapely.get_type_id(shapes), kinds) & ~shapely.is_empty(shapes)
    drawn &= np.array([tract in wanted for tract in ids])
    if not drawn.any():
        raise InputError(f"{path}: its tracts are not polygons. Give their boundaries.")
    simple = shapely.simplify(shapes[drawn], DETAIL * np.sqrt(shapely.area(shapes[drawn])))
    outlines: dict[str, tuple[Floats, ...]] = {}
    for tract, shape in zip(np.array(ids)[drawn].tolist(), simple, strict=True):
        rings = shapely.get_rings(shapely.get_parts(shape))
        outlines[tract] = (*outlines.get(tract, ()), *map(shapely.get_coordinates, rings))
    if absent := [tract for tract in tracts if tract not in outlines]:
        sources.warnings.append(
            f"{name} has no outline for {len(absent):,} of the {len(tracts):,} tracts "
            f"({listing(absent, 3)}). If they are many, it may be from another census."
        )
    return outlines


def _tract_ids(features: Features, id_field: str | None, wanted: set[str], path: Path) -> list[str]:
    """The ids in `id_field`, or else in the field that matches the most tracts."""
    choices = [
        [plain_id(str(value).strip()) for value in values]
        for field, values in features.fields.items()
        if id_field is None or column_key(field) == column_key(id_field)
    ]
    ids = max(choices, key=lambda ids: len(wanted.intersection(ids)), default=[])
    if wanted.isdisjoint(ids):
        which = "no field that" if id_field is None else f"no field {id_field!r} that"
        raise InputError(
            f"{path}: there is {which} holds tract ids such as {min(wanted)}; the fields are "
            f"{listing(map(quoted, features.fields)) or 'none'}. Give the outlines of the study's tracts, "
            "and their id's field in people.outline_id."
        )
    return ids
