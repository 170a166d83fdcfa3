"""Whether the whole MILP fits in memory."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import psutil

from emberline.errors import InputError
from emberline.model.problem import Problem


def require_memory(problem: Problem, bytes_each: int, remedy: str) -> None:
    """`bytes_each` is per bus or branch in a period, or per segment that is off on a day."""
    study = problem.study
    needed = bytes_each * problem.sources.milp_size(problem.classes)
    available = _free_memory()
    if needed > available:
        raise InputError(
            f"The whole MILP of {study.name!r} needs about {needed / 1e9:.1f} GB of memory, "
            f"and {available / 1e9:.1f} GB is free. {remedy}"
        )


def _free_memory() -> float:
    """What the machine has free, or what a container or a cluster job allows if that is less."""
    free = float(psutil.virtual_memory().available)
    with suppress(OSError, ValueError):
        free = min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(AttributeError):
        allowed = psutil.Process().rlimit(psutil.RLIMIT_AS)[0]
        free = min(free, allowed) if allowed > 0 else free
    return free
