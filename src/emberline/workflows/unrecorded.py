"""Knowing an earlier export by its likeness to the new one, where there is no record of it."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

from emberline import storage

# What the earlier file must have in common with the new one. Both must match.
_LIKENESS = {
    ".png": rb"(?s)\A.PNG.{8}IHDR(.{4}).{0,280}?pHYs(.{9})",
    ".pdf": rb"(?s)\A%PDF.*?/MediaBox ?\[ ?0 0 ([\d.]+)",
    ".svg": rb'\A<svg xmlns="http://www.w3.org/2000/svg" width="(\d+)"[^>]* stroke-linejoin="round">',
}
# The releases that kept no record of their exports painted these formats with Matplotlib.
_SIGNATURES = {".png": b"Software\0Matplotlib", ".pdf": b"/Creator (Matplotlib"}
_GEOJSON = (b'"FeatureCollection"', b'"peak_risk"', b'"dates_off"', b'"returning_shed_mwh"')


def is_unrecorded(path: Path) -> bool:
    return path.is_file() and not path.is_symlink() and not storage.is_recorded(path)


def earlier_export(path: Path, new: bytes) -> bool | None:
    """None if the file is no export of Emberline's; otherwise whether it is safe to replace with no copy."""
    with storage.writing(path):
        old = path.read_bytes()
    if old == new:
        return True
    if path.suffix == ".csv":
        return _earlier_table(_columns(old), _columns(new))
    if path.suffix == ".geojson":
        return all(mark in old for mark in _GEOJSON) or None
    if path.suffix not in _LIKENESS or _SIGNATURES.get(path.suffix, b"") not in old:
        return None
    before, now = (re.search(_LIKENESS[path.suffix], data) for data in (old, new))
    return bool(before and now and before.groups() == now.groups()) or None


def is_earlier_mps(path: Path) -> bool:
    """Whether the file is an MPS file with the names that `export` gives to its choices and its shed."""
    with storage.writing(path), path.open("rb") as stream:
        named = re.compile(rb"\s+(bury_\d+|on_\d{4}-\d\d-\d\d_\d+|shed\.\d+)\s")
        return stream.readline(80).strip() == b"NAME" and any(map(named.match, stream))


def _earlier_table(old: dict[str, list[str]], new: dict[str, list[str]]) -> bool | None:
    if not old or 2 * len(old.keys() & new.keys()) <= len(old.keys() | new.keys()):
        return None
    return all(new.get(name) == cells for name, cells in old.items())


def _columns(data: bytes) -> dict[str, list[str]]:
    try:
        rows = csv.reader(io.StringIO(data.decode("utf-8-sig"), newline=""))
        return {name: cells for name, *cells in zip(*rows, strict=True)}
    except (ValueError, csv.Error):
        return {}
