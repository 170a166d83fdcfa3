"""Which files are Emberline's own: those on record, with the content that is on record."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path

from emberline.errors import InputError
from emberline.storage.record import amend_record, read_record
from emberline.storage.refusals import writing

_UNFINISHED, _EDITED = "unfinished", "edited"


def recorded_in(folder: Path) -> list[Path]:
    """The files that Emberline wrote in `folder` and that are still there, edited since or not."""
    with writing(folder):
        return [folder / name for name in read_record(folder) if _is_plain_file(folder / name)]


def is_recorded(path: Path) -> bool:
    return bool(_recorded_digests(path))


def is_own(path: Path) -> bool:
    digests = _recorded_digests(path)
    return bool(digests) and (_UNFINISHED in digests or _digest(path) in digests)


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file or folder, through any link or spelling."""
    try:
        return one.samefile(other)
    except OSError:
        return False


def check_outputs(
    paths: Iterable[Path], *, inputs: Mapping[str, str] | None = None, edited_too: bool = False
) -> None:
    """Raise unless each path is free, or holds a file of Emberline's own that is not one of `inputs`.

    `inputs` gives each input's SHA-256, as `Study.inputs` does. `edited_too` passes the files that the
    caller will `keep_if_edited`.
    """
    paths = list(paths)
    check_not_inputs(paths, inputs or {})
    faults = [fault for path in paths if (fault := _obstacle(path, edited_too))]
    if faults:
        raise InputError(*dict.fromkeys(faults))


def check_not_inputs(paths: Iterable[Path], inputs: Mapping[str, str]) -> None:
    """An input is known by its content, so no spelling of its path and no link hides it."""
    names = {digest: name for name, digest in inputs.items()}
    for path in paths if names else ():
        if os.path.isfile(path) and (name := names.get(_digest(path))):
            raise InputError(
                f"{path} is one of the study's own inputs ({name}). Choose another place for the output."
            )


def _obstacle(path: Path, edited_too: bool) -> str | None:
    remedy = "Move it away, or choose another place for the output."
    if not os.path.lexists(path):
        nearest = next((folder for folder in path.parents if os.path.lexists(folder)), None)
        blocked = nearest is not None and not os.path.isdir(nearest)
        return f"{nearest}: cannot write there, as it is not a folder. {remedy}" if blocked else None
    if is_recorded(path):
        if edited_too or is_own(path):
            return None
        return f"{path} was changed after Emberline wrote it, so it is not replaced. {remedy}"
    if _is_plain_file(path) and path.stat().st_size == 0:  # as `mktemp` leaves one: there is nothing to lose
        return None
    return f"{path} is in the way. Emberline has no record of writing it, so it never replaces it. {remedy}"


def adopt(files: Mapping[Path, bool]) -> None:
    """Put on record files that other evidence shows to be Emberline's, each with whether it is unedited."""
    for folder in {path.parent for path in files}:
        here = {path: unedited for path, unedited in files.items() if path.parent == folder}
        digests = {path.name: [_digest(path) if unedited else _EDITED] for path, unedited in here.items()}
        with writing(folder):
            amend_record(folder, digests)


def link(source: Path, target: Path) -> None:
    """Give a file a second name, which must be free. Raises OSError where there are no hard links."""
    target.parent.mkdir(parents=True, exist_ok=True)
    amend_record(target.parent, {target.name: [_digest(source)]})
    os.link(source, target)


def reserve(path: Path) -> None:
    """Put a new temporary name on record before it is used, so that a kill leaves nothing unaccounted for."""
    amend_record(path.parent, {path.name: [_UNFINISHED]})


def move(source: Path, target: Path) -> None:
    """Rename a recorded file within its folder. The record is true at every step."""
    check_outputs([target])
    folder, is_new = target.parent, _recorded_digests(source) == [_UNFINISHED]
    with writing(target if is_new or os.path.lexists(target) else source):
        record = read_record(folder)
        digests = [_digest(source)] if is_new else record[source.name]
        before = record.get(target.name, [])
        amend_record(folder, {target.name: before + digests})
        try:
            source.replace(target)
        except OSError:
            amend_record(folder, {target.name: before})
            raise
        amend_record(folder, {target.name: digests, source.name: []})


def remove(path: Path) -> None:
    """Remove a file if it is Emberline's own, and leave any other."""
    with writing(path):
        if is_own(path):
            path.unlink()
        if not os.path.lexists(path):
            amend_record(path.parent, {path.name: []})


def remove_unfinished(folder: Path) -> None:
    """Clear away what a killed command was writing."""
    with writing(folder):
        record = read_record(folder)
    for name in record:
        if record[name] == [_UNFINISHED] or not os.path.lexists(folder / name):
            remove(folder / name)


def keep_if_edited(path: Path, *, known_as: str | None = None) -> Path | None:
    """Free the name of a recorded file that was changed since: `shed.csv` becomes `shed.edited.csv`."""
    if not is_recorded(path) or is_own(path):
        return None
    name = Path(known_as or path.name)
    choices = (path.with_name(f"{name.stem}.edited{f'-{n}' * (n > 1)}{name.suffix}") for n in count(1))
    kept = next(choice for choice in choices if not os.path.lexists(choice))
    with writing(path):
        path.rename(kept)
        amend_record(path.parent, {path.name: []})
    return kept


def _recorded_digests(path: Path) -> list[str]:
    with writing(path):
        return read_record(path.parent).get(path.name, []) if _is_plain_file(path) else []


def _is_plain_file(path: Path) -> bool:
    return os.path.isfile(path) and not os.path.islink(path)


def _digest(path: Path) -> str:
    with writing(path), path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
