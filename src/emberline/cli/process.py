"""The command as a process: its start time, and how it meets Ctrl-C, SIGTERM and a closed pipe."""

import errno
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TextIO

INTERRUPTED = 130
_SECONDS_TO_STOP = 4.0

started = time.monotonic()
stop = threading.Event()
solving = threading.Event()
_READER_GONE = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF, errno.EINVAL)  # the last on Windows


def catch_signals() -> None:
    signal.signal(signal.SIGINT, _on_signal)
    signal.signal(signal.SIGTERM, _on_signal)


def _on_signal(number: int, frame: FrameType | None) -> None:
    """Let a solve stop and save, and end anything else at once. Files are written atomically."""
    if stop.is_set():
        return
    stop.set()
    last_resort = threading.Timer(_SECONDS_TO_STOP, os._exit, [INTERRUPTED])
    last_resort.daemon = True
    last_resort.start()
    if not solving.is_set():
        raise KeyboardInterrupt


class _PipeSafeStream:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None where it was closed from the start

    def write(self, text: str) -> int:
        with _ignoring_closed_pipe():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with _ignoring_closed_pipe():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _ignoring_closed_pipe() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not isinstance(error, BrokenPipeError) and error.errno not in _READER_GONE:
            raise


def ignore_closed_pipes() -> None:
    """Let the run go on if its output loses its reader, as with `| head`."""
    sys.stdout, sys.stderr = _PipeSafeStream(sys.stdout), _PipeSafeStream(sys.stderr)
