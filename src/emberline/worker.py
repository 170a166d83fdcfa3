"""Another Python process, with messages both ways. It ends when its parent does, however that ends.

`multiprocessing` will not do: it runs the user's script again in the child, and a Dask worker may not use it.
"""

from __future__ import annotations

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from logging.handlers import QueueHandler
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import IO, Any

from threadpoolctl import threadpool_limits

POLL_SECONDS = 0.1  # Progress is passed on, and an interrupt looked for, this often.


class WorkerLost(Exception):
    """The process at the other end has gone."""


class Channel:
    """Threads move the messages, so that neither end waits for the other to read."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes], on_lost: Callable[[], object]) -> None:
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox: SimpleQueue[bytes] = SimpleQueue()
        Thread(target=self._read, args=(reader, on_lost), daemon=True).start()
        Thread(target=self._write, args=(writer,), daemon=True).start()

    def send(self, message: object) -> None:
        self._outbox.put(pickle.dumps(message))

    put_nowait = send  # A channel is also the queue for the child's log.

    def received(
        self, check: Callable[[], object] = bool, *, wait: bool, in_step: bool = False
    ) -> Iterator[Any]:
        """The messages that have come, or `in_step` the next alone. An exception among them is raised."""
        while wait or in_step or not self._inbox.empty():
            try:
                message = self._inbox.get(timeout=POLL_SECONDS)
            except Empty:
                check()
                continue
            if isinstance(message, Exception):
                raise message
            yield message
            if in_step:
                return
            wait = False

    def _read(self, reader: IO[bytes], on_lost: Callable[[], object]) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), reader:
            while True:
                if not isinstance(message := pickle.load(reader), logging.LogRecord):
                    self._inbox.put(message)
                elif (log := logging.getLogger(message.name)).isEnabledFor(message.levelno):
                    log.handle(message)
        self._outbox.put(b"")
        on_lost()

    def _write(self, writer: IO[bytes]) -> None:
        with suppress(OSError), writer:
            while data := self._outbox.get():
                writer.write(data)
                writer.flush()


class Worker(Channel):
    """Calls `target(channel, *arguments)` there. Its exception, or `WorkerLost`, arrives as a message."""

    def __init__(self, target: Callable[..., None], *arguments: object) -> None:
        command = [sys.executable, "-P", "-c", f"import {__name__} as worker; worker.serve()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # In a session of its own it does not see Ctrl-C, which is for the parent to handle.
        self._process = process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        assert process.stdin is not None and process.stdout is not None
        super().__init__(process.stdout, process.stdin, lambda: self._inbox.put(WorkerLost()))
        self.send((target, arguments))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


def serve() -> None:
    writer = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # A stray print would corrupt a message.
    channel = Channel(sys.stdin.buffer, writer, lambda: os._exit(0))
    logging.getLogger("emberline").addHandler(QueueHandler(channel))  # type: ignore[arg-type]
    logging.getLogger("emberline").setLevel(logging.DEBUG)
    target, arguments = next(channel.received(wait=True))
    try:
        with threadpool_limits(limits=1, user_api="blas"):
            target(channel, *arguments)
    except Exception as error:
        channel.send(error)
    Event().wait()  # The last messages may still be on their way.
