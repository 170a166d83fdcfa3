"""A cache of arrays, keyed by the content they were made from. Losing it costs only time."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]


def cache_dir() -> Path:
    """`EMBERLINE_CACHE` if it is set, else the user's cache folder. It may not exist yet."""
    from platformdirs import user_cache_path

    chosen = os.environ.get("EMBERLINE_CACHE")
    return Path(chosen).expanduser() if chosen else user_cache_path("emberline", appauthor=False)


def content_key(*parts: NDArray[Any] | bytes | str | float | None) -> str:
    """A digest of everything that a result depends on. Include a version of the method."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            content = f"{part.dtype.str}{part.shape}".encode() + part.tobytes()
        else:
            content = part if isinstance(part, bytes) else ascii(part).encode()
        digest.update(f"{type(part).__name__}:{len(content)}:".encode() + content)
    return digest.hexdigest()


def cached(kind: str, key: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under this key, or else those of `compute`, which are then stored."""
    # A file that cannot be read may not be ours, so it is left alone and the entry takes the next name.
    for attempt in count():
        path = cache_dir() / kind / (f"{key}-{attempt}.npz" if attempt else f"{key}.npz")
        if not os.path.lexists(path):
            break
        with suppress(Exception), path.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            return {name: stored[name] for name in stored.files}
    arrays: Mapping[str, Any] = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch) / path.name
            np.savez(draft, **arrays)
            draft.replace(path)
    return arrays
