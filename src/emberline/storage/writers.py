"""Writing files so that a crash or a full disk never leaves half of one, and no user's file is lost."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emberline.storage.ownership import check_outputs, is_own, move, remove, reserve
from emberline.storage.refusals import writing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is written in full.

    The new file goes on record as Emberline's own. A file that is there must be on record too.
    """
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    check_outputs([path])
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        reserve(partial)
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
    guarded = frame.astype(object).map(_as_text).rename(columns=_as_text)
    return str(guarded.to_csv(index=False, lineterminator="\n"))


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
