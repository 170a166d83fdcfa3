"""The system's refusals to write, as messages with a remedy."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from emberline.errors import FileInUseError, InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
