"""Collecting the solver's warnings, so that they go with the plan and not raw to the terminal."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emberline import solving

_SOLVER_FOLDER = Path(solving.__file__).parent


@contextmanager
def solver_warnings() -> Iterator[list[str]]:
    """A list that gains the text of each one, from any thread. Other warnings are shown as usual.

    Python's handler is global, so open this in the thread that outlives the solves.
    """
    heard: list[str] = []
    show = warnings.showwarning

    def listen(message: Warning | str, category: type[Warning], filename: str, *rest: Any) -> None:
        if category is RuntimeWarning and Path(filename).is_relative_to(_SOLVER_FOLDER):
            heard.append(str(message))
        else:
            show(message, category, filename, *rest)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=RuntimeWarning, module=solving.__name__)
        warnings.showwarning = listen  # type: ignore[assignment]
        yield heard
