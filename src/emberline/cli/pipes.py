"""Output that may lose its reader, as with `| head`, without ending the run."""

from __future__ import annotations

import errno
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_READER_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF, errno.EINVAL)  # the last on Windows


class _Forgiving:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None where it was closed from the start

    def write(self, text: str) -> int:
        with _unheard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with _unheard():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _unheard() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not isinstance(error, BrokenPipeError) and error.errno not in _READER_GONE:
            raise


def outlive_readers() -> None:
    sys.stdout, sys.stderr = _Forgiving(sys.stdout), _Forgiving(sys.stderr)
