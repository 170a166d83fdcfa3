"""The `emberline` command: parsing and printing only."""

import io
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import NoReturn

from emberline.cli import process
from emberline.errors import EmberlineError


def main() -> NoReturn:
    process.catch_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    process.ignore_closed_pipes()
    code = run(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)  # a solver thread that overran must not hold the process


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit code."""
    try:
        from emberline.cli.app import app

        with _solvers_log() if "--debug" in arguments else nullcontext():
            app([argument for argument in arguments if argument != "--debug"], prog_name="emberline")
    except SystemExit as ending:
        code = int(ending.code or 0)
    except KeyboardInterrupt:
        code = process.INTERRUPTED
    except Exception as error:
        code = _explain(error, debug="--debug" in arguments)
    else:
        code = 0
    return process.INTERRUPTED if process.stop.is_set() else code


@contextmanager
def _solvers_log() -> Iterator[None]:
    log, handler = logging.getLogger("emberline.solving"), logging.StreamHandler()
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _explain(error: Exception, *, debug: bool) -> int:
    from emberline.cli.terminal import show_error

    if debug:
        traceback.print_exception(error)
    if isinstance(error, EmberlineError):
        for problem in error.args:
            show_error(str(problem))
        return error.exit_code
    if isinstance(error, MemoryError):
        show_error("The machine ran out of memory. Try fewer days or fewer --workers.")
    elif not process.stop.is_set():
        cause = f"{type(error).__name__}: {error}"
        show_error(f"Emberline failed: {cause}. Run again with --debug for the details.")
    return 1
