"""TOML as people save it, in any usual encoding and with paths pasted from Windows."""

from __future__ import annotations

import re
import tomllib
from pathlib import Path
from typing import Any

from emberline.errors import InputError
from emberline.inputs import limits
from emberline.inputs.text import quoted, read_text

_TOKENS = re.compile(
    r"""#.*|(?s:\"\"\".*?\"\"\"|'''.*?''')|'[^'\n]*'|"(?P<text>(?:[^"\\\n]|\\.)*+)"|\b(?P<key>\w++)[ \t]*="""
)
_PATH_KEYS = {"case", "segments", "coordinates", "routes", "rasters", "tracts", "outlines"}
_PATH_KEYS |= {"table", "bus_mw", "weights", "availability"}
_PROSE_KEYS = frozenset({"name", "note"})
_FILE_NAME_END = re.compile(r"(\*|\.[a-z]\w{0,7})$", re.IGNORECASE)
_BACKSLASH = re.compile(r"(\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})|\\")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.STUDY_FILE_BYTES).replace("\xa0", " ")
    try:
        return tomllib.loads(_with_plain_paths(text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(
            f"{path}: this is not valid TOML: {str(error)[:200]}{': ' + quoted(line) if line else ''}. "
            + _remedy(line, str(error))
        ) from error


def _with_plain_paths(text: str) -> str:
    r"""In "data\new.csv" TOML would see a newline, so a path's lone backslashes become slashes."""
    key = ""

    def plain(match: re.Match[str]) -> str:
        nonlocal key
        key, path = match["key"] or key, match["text"]
        if not path or key in _PROSE_KEYS or not (key in _PATH_KEYS or _FILE_NAME_END.search(path)):
            return match[0]
        slashed = _BACKSLASH.sub(lambda found: found[1] or "/", path)
        # In a pasted path, a double backslash starts a network share and is no escape.
        return '"' + (path if slashed == path else slashed.replace("\\\\", "//")) + '"'

    return _TOKENS.sub(plain, text)


def _remedy(line: str, error: str) -> str:
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'Use plain quotation marks ("), not curly ones.'
    if "overwrite" in error or "twice" in error:
        return "Give each key and each [table] once."
    if "\\" in line:
        return "Write paths with / between folders."
    return 'Write text as "text", dates as 2020-06-15, numbers as 1500.5 and lists as [1, 2].'
