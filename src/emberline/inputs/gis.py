"""Map files (GeoJSON, shapefiles and GeoPackages), opened so that they can lead to no other file or host.

GDAL interprets paths, and opens files that lie beside the one that it is given: a mask or an overview
there may be a VRT that points anywhere. So GDAL only ever sees a copy, in a private folder with fixed names.
"""

import json
import re
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.archive import Archive
from emberline.inputs.problems import MISSHAPEN, refusing
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing, read_text
from emberline.storage import writing

Shape = Literal["LineString", "Polygon"]

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
# GDAL picks a driver by a file's first bytes. Both of these hold a NUL, which rules out XML and JSON.
_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}
_CRS_CODE = re.compile(r"\w+:[\w:.]+")  # a PROJ string could name a file
_SPATIAL_INDEX = re.compile(r"""CREATE VIRTUAL TABLE ("[^"]+"|\w+) USING rtree ?\([\w, ]+\)""", re.IGNORECASE)

Parts = Mapping[str, Path | bytes]  # a dataset's files, by their endings


@dataclass(frozen=True)
class Features:
    """A shapely geometry or None for each feature, each field's values, and the CRS as pyproj takes it."""

    geometries: list[Any]
    fields: dict[str, list[Any]]
    crs: str | None


def read_features(path: Path, shape: Shape, key: str, sources: Sources) -> Features:
    """The file that the study names under `key`. `shape` picks the layer, where it has several."""
    suffix = suffix_of(path.name)
    if suffix in {".geojson", ".json"}:
        return _geojson(path)
    if suffix == ".zip":
        return _zipped(path, shape)
    if suffix in _SIGNATURES:
        files = parts_on_disk(path, SHAPEFILE_PARTS if suffix == ".shp" else ())
        features = _through_gdal(files, suffix, shape, path)
        if suffix == ".shp":  # its fields and CRS are in files of their own, which are inputs too
            name = next((name for name in sources.hashes if sources.path(name) == path), str(path))
            for part in files.values():
                sources.file(name.strip().removesuffix(path.name) + part.name, key)
        return features
    raise InputError(
        f"{path}: not a map format that is read. Save it as .geojson, .shp (or a zip of one) or .gpkg."
    )


def in_degrees(features: Features, path: Path) -> NDArray[Any]:
    """The geometries in longitude and latitude."""
    import shapely
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        convert = Transformer.from_crs(features.crs, "EPSG:4326", always_xy=True).transform
    except (ProjError, UnicodeError) as error:
        raise InputError(
            f"{path}: the coordinate reference system is missing or unknown. "
            "Export the file again in EPSG:4326, with a shapefile's .prj file."
        ) from error
    shapes = np.array(features.geometries, dtype=object)
    points = np.column_stack(convert(*shapely.get_coordinates(shapes).T))
    if not (np.abs(points) <= (360, 90)).all():
        raise InputError(
            f"{path}: the coordinates do not fit the file's CRS. Longitude comes first, and GeoJSON is "
            "in degrees unless it names a CRS. Export the file again in EPSG:4326."
        )
    return np.asarray(shapely.set_coordinates(shapes, points))


def _geojson(path: Path) -> Features:
    """Parsed here, since GDAL would fetch a `crs` that is given as a link."""
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    text = read_text(path, limits.TABLE_BYTES)
    fault = "this is not a GeoJSON FeatureCollection ({error}). Export it again from your GIS."
    with refusing(path, fault, *MISSHAPEN, ShapelyError):
        document = json.loads(text)
        features = [document] if document["type"] == "Feature" else document["features"]
        geometries = [shape(feature["geometry"]) if feature["geometry"] else None for feature in features]
        rows = [{"id": feature.get("id")} | (feature.get("properties") or {}) for feature in features]
        crs = document["crs"]["properties"].get("name") if document.get("crs") else "OGC:CRS84"
    if not (isinstance(crs, str) and _CRS_CODE.fullmatch(crs)):
        crs = None
    names = dict.fromkeys(name for row in rows for name, value in row.items() if value is not None)
    return Features(geometries, {name: [row.get(name) for row in rows] for name in names}, crs)


def _zipped(path: Path, shape: Shape) -> Features:
    with Archive(path) as archive:
        layers = [name for name in archive.names if suffix_of(name) in _SIGNATURES]
        if len(layers) != 1:
            raise InputError(f"{path}: holds {len(layers)} shapefiles or GeoPackages. Give exactly one.")
        names = companions(layers[0], archive.names, SHAPEFILE_PARTS)
        parts = {ending: archive.read(name) for ending, name in names.items()}
    return _through_gdal(parts, suffix_of(layers[0]), shape, path)


def _through_gdal(parts: Parts, suffix: str, shape: Shape, where: Path) -> Features:
    import shapely
    from pyogrio import errors, raw

    if suffix == ".shp" and (absent := [ending for ending in (".shx", ".dbf") if ending not in parts]):
        raise InputError(f"{where}: the shapefile lacks its {' and '.join(absent)}. Keep its files together.")
    damage = (errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError, sqlite3.Error)
    with staged(parts, suffix) as path, warnings.catch_warnings(action="ignore"):
        try:
            _check_self_contained(path)
            about, _, geometries, columns = raw.read(path, layer=_layer(path, shape, where), force_2d=True)
            fields = {name: column.tolist() for name, column in zip(about["fields"], columns, strict=True)}
            return Features(list(shapely.from_wkb(geometries)), fields, about["crs"])
        # pyogrio 0.13 raises UnboundLocalError for a .prj that is not UTF-8.
        except (*damage, ValueError, LookupError, NotImplementedError, UnboundLocalError) as error:
            reason = str(error).replace(str(path), where.name)
            raise InputError(f"{where}: cannot be read ({reason}). Export it again from your GIS.") from error


def _check_self_contained(path: Path) -> None:
    with path.open("rb") as stream:
        if not stream.read(16).startswith(_SIGNATURES[path.suffix]):
            raise ValueError(f"its content is not that of a {path.suffix} file")
    if path.suffix == ".gpkg":
        with closing(sqlite3.connect(path)) as database:
            # A virtual table or a view has no pages of its own: it is code that may read from anywhere.
            query = "SELECT sql FROM sqlite_master WHERE type IN ('table', 'view') AND NOT rootpage"
            if not all(_SPATIAL_INDEX.fullmatch(str(sql)) for (sql,) in database.execute(query)):
                raise ValueError("it has views or virtual tables, which could refer to other files")


def _layer(path: Path, shape: Shape, where: Path) -> str:
    from pyogrio import list_layers

    layers = [(name, kind) for name, kind in list_layers(path) if kind]
    fitting = [name for name, kind in layers if shape in kind] or [name for name, _ in layers]
    if len(fitting) != 1:
        raise InputError(
            f"{where}: has {len(fitting)} layers that could be meant ({listing(fitting)}). "
            "Export the right one by itself."
        )
    return str(fitting[0])


def suffix_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def companions(name: str, beside: Iterable[str], endings: Collection[str]) -> dict[str, str]:
    """The file `name` and its sidecar files, by ending. A sidecar has its stem and one of `endings`."""
    stem = name[: -len(suffix_of(name))]
    found = {other[len(stem) :].lower(): other for other in beside if other.startswith(stem)}
    return {ending: found[ending] for ending in sorted(endings) if ending in found} | {suffix_of(name): name}


def parts_on_disk(path: Path, endings: Collection[str]) -> dict[str, Path]:
    """The file and its sidecar files, by ending. A sidecar's ending may be in upper case."""
    suffix = path.suffix
    spellings = (way for end in endings for way in (end.upper(), end.replace(suffix.lower(), suffix)))
    beside = [path.stem + way for way in spellings if path.with_name(path.stem + way).is_file()]
    return {ending: path.with_name(name) for ending, name in companions(path.name, beside, endings).items()}


@contextmanager
def staged(parts: Parts, suffix: str) -> Iterator[Path]:
    """The path of the part with this suffix, in a temporary folder that holds only the parts."""
    with writing(Path(tempfile.gettempdir())):
        scratch = tempfile.TemporaryDirectory(prefix="emberline-", ignore_cleanup_errors=True)
    with scratch as folder:
        with writing(Path(folder)):
            for ending, content in parts.items():
                target = Path(folder, f"data{ending}")
                if isinstance(content, bytes):
                    target.write_bytes(content)
                else:  # a copy, since GDAL follows a symbolic link to look for the files beside its target
                    shutil.copyfile(content, target)
        yield Path(folder, f"data{suffix}")
