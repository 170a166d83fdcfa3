"""Finding each day's raster among bare files, daily zips and yearly zips of daily zips."""

from __future__ import annotations

import glob
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path, PurePosixPath

from emberline.errors import InputError
from emberline.inputs.archive import Archive
from emberline.inputs.gis import Parts, companions, parts_on_disk, suffix_of
from emberline.inputs.horizon import date_in
from emberline.inputs.problems import Problems
from emberline.inputs.sources import Sources
from emberline.inputs.text import listing

# Only formats that hold their own pixels. VRT, WMS, HDF5 and their like can point at other files and hosts.
DRIVERS = {
    **dict.fromkeys((".tif", ".tiff"), "GTiff"),
    **dict.fromkeys((".bil", ".flt"), "EHdr"),
    **dict.fromkeys((".grb", ".grb2", ".grib", ".grib2"), "GRIB"),
    ".asc": "AAIGrid",
    ".img": "HFA",
    ".jp2": "JP2OpenJPEG",
}
MAX_NESTING = 2


@dataclass(frozen=True)
class RasterFile:
    """A raster, or a zip of rasters. It is the study's file `name`, or lies in it by way of `members`."""

    name: str
    path: Path
    members: tuple[str, ...] = ()

    def __str__(self) -> str:
        return ": ".join((str(self.path), *self.members))

    @property
    def names(self) -> tuple[str, ...]:
        """The file's own name, and those of the zips around it, from the outside in."""
        return (self.path.name, *(PurePosixPath(member).name for member in self.members))

    @property
    def suffix(self) -> str:
        return suffix_of(self.names[-1])

    @property
    def day(self) -> date | None:
        return next(filter(None, map(date_in, reversed(self.names))), None)

    def files_on_disk(self) -> dict[str, Path]:
        if self.members or self.suffix == ".zip":
            return {".zip": self.path}
        return parts_on_disk(self.path, _sidecars(self.suffix))

    def parts(self) -> Parts:
        """A raster's own file, and those that give its layout and CRS."""
        if not self.members:
            return self.files_on_disk()
        with ExitStack() as stack:
            archive = _open_zip(self.path, self.members[:-1], stack)
            names = companions(self.members[-1], archive.names, _sidecars(self.suffix))
            return {ending: archive.read(name) for ending, name in names.items()}

    def rasters(self) -> list[RasterFile]:
        """The rasters that this is or holds."""
        if self.suffix != ".zip":
            return [self]
        return [raster for member in self.contents() for raster in member.rasters()]

    def contents(self) -> list[RasterFile]:
        if len(self.members) > MAX_NESTING:
            raise InputError(f"{self}: the zip files are nested too deeply. Unzip the outer ones.")
        with ExitStack() as stack:
            names = _open_zip(self.path, self.members, stack).names
        if found := [
            replace(self, members=(*self.members, name)) for name in sorted(names) if _is_usable(name)
        ]:
            return found
        raise InputError(f"{self}: there is no raster in this zip file. Download it again, or leave it out.")


def find_rasters(patterns: Sequence[str], sources: Sources) -> dict[date, list[RasterFile]]:
    """The files for each day, in order. A daily zip is not opened until its day is needed."""
    problems, found, undated = Problems(), defaultdict(list), []
    files: dict[Path, RasterFile] = {}
    for pattern in patterns:
        files |= {file.path: file for file in problems.attempt(_matches, pattern, sources) or []}
    for file in files.values():
        with problems.gathering():
            for single in _single_days(file):
                if day := single.day:
                    found[day].append(single)
                else:
                    undated.append(single)
    if undated:
        problems.add(
            f"{listing(undated, 3)}: a raster's name must hold one date, year first. Rename it as in "
            "wfpi_20200615.tif, or narrow risk.rasters to leave it out."
        )
    problems.raise_any()
    return dict(sorted(found.items()))


def _matches(pattern: str, sources: Sources) -> list[RasterFile]:
    folder = sources.study_file.parent
    written = os.path.expanduser(pattern.replace("\\", "/"))
    if os.path.isfile(folder / written):
        written = glob.escape(written)
    elif os.path.isdir(folder / written):
        written = os.path.join(glob.escape(written), "*")
    matches = [] if "\0" in written else glob.glob(written, root_dir=folder, recursive=True)
    names = sorted(Path(name).as_posix() for name in matches if (folder / name).is_file())
    if usable := [RasterFile(name, folder / name) for name in names if _is_usable(name)]:
        return usable
    where = f"{sources.study_file}: risk.rasters"
    if not names:
        raise InputError(
            f"{where}: no file matches {pattern!r}. Give it relative to the study file's folder."
        )
    raise InputError(
        f"{where}: {listing(names, 3)}: not a raster format that is read ({', '.join(DRIVERS)}, or a zip of "
        "those). Convert each day to a GeoTIFF, for example with gdal_translate."
    )


def _single_days(file: RasterFile) -> Iterator[RasterFile]:
    # USGS writes a daily zip's date twice. Any other zip could be a bundle that is named after one day.
    daily = file.day is not None and file.names[-1].count(f"{file.day:%Y%m%d}") == 2
    if file.suffix != ".zip" or daily:
        yield file
    else:
        for member in file.contents():
            yield from _single_days(member)


def _is_usable(name: str) -> bool:
    return suffix_of(name) in {*DRIVERS, ".zip"}


def _sidecars(suffix: str) -> tuple[str, ...]:
    return (".prj", ".hdr", ".tfw", ".blw", ".j2w", ".wld", f"{suffix}.aux.xml")


def _open_zip(path: Path, nested: Sequence[str], stack: ExitStack) -> Archive:
    archive = stack.enter_context(Archive(path))
    for name in nested:
        archive = stack.enter_context(archive.nested(name))
    return archive
