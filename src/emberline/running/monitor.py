"""How a caller follows a run and stops it."""

from __future__ import annotations

import logging
import threading
from functools import cached_property
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emberline.results.plan import Plan
    from emberline.solving import Progress
    from emberline.study import Study


class Monitor:
    """Override any of the `on_` methods; each is called in the thread that started the run.

    Set `stop`, from any thread, to end the run with the best plans so far. Ctrl-C sets it too.
    """

    @cached_property
    def stop(self) -> threading.Event:
        return threading.Event()

    def seconds_used(self) -> float:
        """The time before the call that counts against its limit, such as a program's start-up."""
        return 0.0

    def on_study(self, study: Study) -> None:
        """The study is loaded."""

    def on_stage(self, text: str) -> None:
        """Work other than a solve begins."""

    def on_notice(self, text: str) -> None:
        """Something that the user should know."""
        logging.getLogger("emberline").warning(text)

    def on_runs(self, count: int) -> None:
        """This many runs are expected in all."""

    def on_progress(self, run: str, progress: Progress) -> None:
        """A solve has a better plan or bound, or time has passed."""

    def on_result(self, run: str, plan: Plan | None, status: str) -> None:
        """A run has ended. `status` is its plan's, or `reused`, `infeasible` or `no_plan`."""
