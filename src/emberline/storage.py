"""Every file that Emberline writes, moves or removes goes through here.

Each folder has a hidden record of the files that Emberline wrote there, with the SHA-256 of each, or two
checksums while a file is being replaced. A file is Emberline's own if it is on record with its present
content, and no other file is ever replaced. A crash or a full disk never leaves half of a file.

To refuse before any work is done, and to protect a study's inputs, call `check_outputs` first.
"""

from __future__ import annotations

import csv
import errno
import hashlib
import io
import json
import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from emberline.errors import FileInUseError, InputError

if TYPE_CHECKING:
    import pandas as pd

StrPath = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@")

_UNFINISHED, _EDITED = "unfinished", "edited"

RECORD_FILE = ".emberline-files"
_KEY = "written_by_emberline"
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # seconds
_T = TypeVar("_T")
_thread_lock = threading.Lock()

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is written in full.

    The new file goes on record as Emberline's own. A file that is there must be on record too.
    """
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    check_outputs([path])
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        # The name goes on record before it is used, so that a killed process leaves no unknown file.
        amend_record(path.parent, {partial.name: [_UNFINISHED]})
        try:
            yield partial
            with partial.open("rb+") as stream:
                os.fsync(stream.fileno())
            move(partial, path)
        except BaseException:
            with suppress(Exception):
                remove(partial)
            raise


def write_bytes(path: Path, data: bytes) -> None:
    """A file that holds `data` already is left as it is, whoever wrote it."""
    if not holds(path, data):
        with replacing(path) as partial:
            partial.write_bytes(data)
    elif is_own(path):
        with suppress(OSError):
            path.touch()


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def holds(path: Path, data: bytes) -> bool:
    try:
        return path.stat().st_size == len(data) and path.read_bytes() == data
    except OSError:
        return False


def json_bytes(document: dict[str, Any]) -> bytes:
    """JSON with a line for each key of the top level, so that long lists stay on one line."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def csv_text(frame: pd.DataFrame) -> str:
    """The columns and any named index as CSV, in which no text can run as a spreadsheet formula."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    cells, text = frame.to_numpy(dtype=object, copy=True), io.StringIO()
    cells[frame.isna().to_numpy(dtype=bool)] = None
    rows = (map(_as_text, row) for row in (frame.columns, *cells.tolist()))
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def csv_bytes(frame: pd.DataFrame) -> bytes:
    text = csv_text(frame)
    # Without the byte-order mark, Excel reads accented names in the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_bytes(path, csv_bytes(frame))


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r\n", "\n").replace("\r", "\n")  # a bare CR would start a new row
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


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

    `inputs` gives each input's SHA-256, as `Study.inputs` does. `edited_too` also allows edited files,
    which the caller must then set aside with `keep_if_edited`.
    """
    paths = list(paths)
    check_not_inputs(paths, inputs or {})
    faults = [fault for path in paths if (fault := _obstacle(path, edited_too))]
    if faults:
        raise InputError(*dict.fromkeys(faults))


def check_not_inputs(paths: Iterable[Path], inputs: Mapping[str, str]) -> None:
    """Refuse to write over an input. It is known by its content, so no link or other path hides it."""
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
    if _is_plain_file(path) and path.stat().st_size == 0:  # an empty file, as from `mktemp`, is no loss
        return None
    return f"{path} is in the way. Emberline has no record of writing it, so it never replaces it. {remedy}"


def adopt(files: Mapping[Path, bool]) -> None:
    """Record files that other evidence shows Emberline wrote. Each maps to whether it is unedited."""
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


def move(source: Path, target: Path) -> None:
    """Rename a recorded file within its folder. The record stays true if this stops at any step."""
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


def file_sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _digest(path: Path) -> str:
    with writing(path):
        return file_sha256(path)


def read_record(folder: Path) -> dict[str, list[str]]:
    path = folder / RECORD_FILE
    try:
        data = _retrying(path.read_bytes)
        files = json.loads(data)[_KEY] if data else {}  # a power cut can leave it empty
        return {name: list(digests) for name, digests in files.items() if Path(name).name == name}
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, IsADirectoryError) as error:
        raise InputError(
            f"{path} should list the files that Emberline wrote, and does not. Move it away, and run again."
        ) from error


def amend_record(folder: Path, changes: Mapping[str, list[str]]) -> None:
    """Set the checksums of these names. A name with none is dropped, and an empty record is deleted."""
    path = folder / RECORD_FILE
    with _locked(folder):
        before = read_record(folder)
        files = {name: digests for name, digests in (before | dict(changes)).items() if digests}
        if files == before:
            return
        if not files:
            _retrying(path.unlink)
            return
        draft = folder / f"{RECORD_FILE}.{secrets.token_hex(4)}"
        try:
            draft.write_bytes(json.dumps({_KEY: files}, indent=1, sort_keys=True).encode())
            _retrying(lambda: os.replace(draft, path))
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other threads and processes out. A report may be written into a running sweep's folder."""
    with _thread_lock, ExitStack() as stack:
        if sys.platform == "win32":  # Windows cannot lock a folder
            from filelock import FileLock

            lock = folder / f"{RECORD_FILE}.lock"
            stack.callback(_remove_unless_held, lock)
            if folder.is_dir():
                stack.enter_context(FileLock(lock))
        else:
            import fcntl

            with suppress(OSError):  # some network file systems cannot lock a folder
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield


def _remove_unless_held(lock: Path) -> None:
    with suppress(OSError):
        lock.unlink()


def _retrying(step: Callable[[], _T]) -> _T:
    """Retry a step, since Windows will not replace a file that is being read, nor the reverse."""
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            return step()
        time.sleep(seconds)
    return step()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message with a remedy."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        if error.errno in _NO_ROOM:
            raise InputError(
                f"{path}: the disk is full or over its quota ({reason}). What was saved before is intact. "
                "Free some space and run the same command again."
            ) from error
        is_held = isinstance(error, PermissionError) or error.errno == errno.EBUSY
        if is_held and not os.path.isdir(path) and os.access(path.parent, os.W_OK):
            raise FileInUseError(
                f"{path}: cannot write there ({reason}). Close any program that has the file open."
            ) from error
        raise InputError(
            f"{path}: cannot write there ({reason}). Choose a folder that you may write to, "
            "and close any program that has the file open."
        ) from error
