"""The bytes of a user's file as text, and the wording that messages about it share."""

import codecs
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from emberline.errors import InputError
from emberline.inputs.limits import Limit

_T = TypeVar("_T")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_NULS = re.compile(r"(?<!\0)\0{1,4}(?=[ \t]*\r?$)|^\0{1,4}(?!\0)", re.MULTILINE)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit: Limit) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")
        limit.check(path.stat().st_size, path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error


def read_text(path: Path, limit: Limit) -> str:
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, where: object, *, stray_nuls: bool = False) -> str:
    """Text with plain newlines, from Unicode in any usual form or from Windows' Western code page.

    With `stray_nuls`, a few NULs at either end of a line are dropped. A long run of them means damage.
    """
    with suppress(UnicodeError):
        text = _as_text(content)
        text = _STRAY_NULS.sub("", text) if stray_nuls else text
        if "\0" not in text:
            text = unicodedata.normalize("NFC", text.lstrip("\ufeff").rstrip("\x1a"))
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{where}: this is not a text file, or it is damaged. Save it again as UTF-8 text.")


def _as_text(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:400]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return content.decode(encoding)
    with suppress(UnicodeError):
        return content.decode()
    # One pasted letter can leave cp1252 in a UTF-8 file, so only the invalid bytes are read as cp1252.
    return content.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return f"{shown} and {len(every) - most:,} more" if len(every) > most else shown


def quoted(cell: str) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def printable(text: object) -> str:
    """On one line, with single spaces."""
    return " ".join("".join(char if char.isprintable() else " " for char in str(text)).split())


def remark(kind: str, found: Iterable[object], finding: str) -> list[str]:
    """One warning for all the items found, or none."""
    items = dict.fromkeys(found)
    return [f"{kind} {printable(listing(items))}: {finding}."] if items else []


def repeated(items: Iterable[_T]) -> list[_T]:
    return [item for item, count in Counter(items).items() if count > 1]


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` was most likely meant to be."""
    by_lower = {option.lower(): option for option in known}
    matches = difflib.get_close_matches(name.lower()[:200], by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest known name, or nothing if none is near."""
    guess = nearest(name, known, cutoff)
    return f"Did you mean {guess!r}?" if guess else ""
