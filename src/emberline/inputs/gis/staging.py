"""Giving GDAL a user's file, and nothing else.

GDAL interprets paths, and opens files that lie beside the one that it is given: a mask or an overview
there may be a VRT that points anywhere. So it only ever sees a private folder with fixed names.
"""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from emberline.storage import writing

Parts = Mapping[str, Path | bytes]  # a dataset's files, by their endings


def suffix_of(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def companions(name: str, beside: Iterable[str], endings: Collection[str]) -> dict[str, str]:
    """The file `name` and those of the same stem with one of these endings, by ending."""
    stem = name[: -len(suffix_of(name))]
    found = {other[len(stem) :].lower(): other for other in beside if other.startswith(stem)}
    return {ending: found[ending] for ending in sorted(endings) if ending in found} | {suffix_of(name): name}


def parts_on_disk(path: Path, endings: Collection[str]) -> dict[str, Path]:
    spellings = (
        way for end in endings for way in (end.upper(), end.replace(path.suffix.lower(), path.suffix))
    )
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
