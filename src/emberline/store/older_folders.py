"""Knowing Emberline's results and exports by their content, in a folder that has no record of them.

The first release kept no record, and a copy of a folder may leave its hidden files behind.
"""

import codecs
import csv
import io
import json
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from emberline import storage
from emberline.errors import InputError
from emberline.results.runs import RESULT_FILES, SUMMARY_COLUMNS
from emberline.storage import is_recorded, recorded_in
from emberline.store.files import PlanFiles, plans_in
from emberline.store.formats import MANIFEST_FILE, PLAN_FILE, REPORT_FILE, STUDY_FILE, Manifest, read_manifest
from emberline.store.series import COLUMNS, SHED_FILE, SITE_FILES

Evidence = dict[Path, bool]
"""Files that Emberline wrote, each with whether it still has the form that it was written in."""
# What the earlier file must have in common with the new one. Both must match.
_LIKENESS = {
    ".png": rb"(?s)\A.PNG.{8}IHDR(.{4}).{0,280}?pHYs(.{9})",
    ".pdf": rb"(?s)\A%PDF.*?/MediaBox ?\[ ?0 0 ([\d.]+)",
    ".svg": rb'\A<svg xmlns="http://www.w3.org/2000/svg" width="(\d+)"[^>]* stroke-linejoin="round">',
}
# The releases that kept no record of their exports painted these formats with Matplotlib.
_SIGNATURES = {".png": b"Software\0Matplotlib", ".pdf": b"/Creator (Matplotlib"}
_GEOJSON = (b'"FeatureCollection"', b'"peak_risk"', b'"dates_off"', b'"returning_shed_mwh"')


def unrecorded_results(folder: Path, names: Iterable[str]) -> Evidence:
    """In `folder`, and in the plan folders in it that `names` or its manifest give."""
    manifest = _manifest_in(folder)
    runs = manifest.names if manifest else []
    found: Evidence = {}
    if not _has_record(folder):
        found |= _plan_files(folder, expected=manifest is not None and not manifest.runs)
        if manifest is not None:
            found[folder / MANIFEST_FILE] = True
            tables = (folder / name for name in RESULT_FILES.get(manifest.kind, ()))
            found |= {path: _is_as_written(_content(path)) for path in tables}
    for name in {*names, *runs}:
        if not _has_record(folder / name):
            found |= _plan_files(folder / name, expected=name in runs)
    if found or _has_record(folder):
        found |= unrecorded_report(folder)
    return {path: intact for path, intact in found.items() if path.is_file() and not path.is_symlink()}


def unrecorded_report(folder: Path) -> Evidence:
    path = folder / REPORT_FILE
    if is_recorded(path) or path.is_symlink():
        return {}
    page = _content(path)
    marks = (b"content=\"default-src 'none'; img-src data: blob:;", b"who still loses power?</title>")
    return {path: True} if all(mark in page[:4096] for mark in marks) and b"Emberline" in page else {}


def _has_record(folder: Path) -> bool:
    return any(path.name.endswith((PLAN_FILE, MANIFEST_FILE)) for path in recorded_in(folder))


def _manifest_in(folder: Path) -> Manifest | None:
    with suppress(InputError):
        return read_manifest(folder)
    return None


def _plan_files(folder: Path, *, expected: bool) -> Evidence:
    """`expected` says that a manifest puts a plan here, which vouches even for a damaged plan.json."""
    found: Evidence = {}
    for files in plans_in(folder):
        if _is_plan(files.path()) or (expected and files == PlanFiles(folder) and files.path().is_file()):
            found[files.path()] = _is_plan(files.path())
            found[files.path(SHED_FILE)] = _is_series(files.path(SHED_FILE))
            found[files.path(STUDY_FILE)] = _is_study(files.path(STUDY_FILE))
            if _builds_sites(files.path()):
                found |= {files.path(name): _is_series(files.path(name)) for name in SITE_FILES}
        tests = [(files.staged(PLAN_FILE), _is_plan), *((files.staged(name), _is_series) for name in COLUMNS)]
        tests += [(files.staged(STUDY_FILE), _is_study), (files.path(STUDY_FILE), _is_study)]
        if _is_plan(files.staged(PLAN_FILE)):  # a save that was killed half way
            tests += [(files.path(name), _is_series) for name in COLUMNS]
        found |= {path: True for path, test in tests if test(path)}
    return found


def _is_plan(path: Path) -> bool:
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        document = json.loads(_content(path))
        return bool(document["study"]["fingerprint"] and document["provenance"]["versions"]["emberline"])
    return False


def _builds_sites(path: Path) -> bool:
    return _is_plan(path) and "sites" in json.loads(_content(path))


def _is_series(path: Path) -> bool:
    header = next(",".join(columns) for name, columns in COLUMNS.items() if path.name.endswith(name))
    return _content(path).startswith((f"{header}\n".encode(), f"{header},customer_hours\n".encode()))


def _is_study(path: Path) -> bool:
    with (
        suppress(OSError, zipfile.BadZipFile, NotImplementedError, ValueError),
        zipfile.ZipFile(path) as archive,
    ):
        return "study.json" in archive.namelist()
    return False


def _content(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes() if path.is_file() else b""
    return b""


def _is_as_written(data: bytes) -> bool:
    """Whether a file has the columns and the line ends of one of these tables."""
    header = data.removeprefix(codecs.BOM_UTF8).partition(b"\n")[0]
    if header.startswith(b"block,days,no_budget,"):
        return header.endswith(b",status")
    header = header.replace(b",shed_customer_hours,", b",shed_mwh,")
    first_columns = ",".join(SUMMARY_COLUMNS).encode()
    return header.startswith(first_columns) and header.endswith((b",reason", b",extra_shed"))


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
