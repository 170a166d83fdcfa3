"""Progress on standard error: live bars on a terminal, and plain lines in a log."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table

from emberline.cli import process
from emberline.cli.terminal import console, percent, plain
from emberline.runs.monitor import Monitor

if TYPE_CHECKING:
    from emberline.results.plan import Plan
    from emberline.solving import Progress
    from emberline.study import Study

_SECONDS_BETWEEN_LINES = 2.0
_SECONDS_OF_SILENCE = 30.0


class Display(Monitor):
    def __init__(self) -> None:
        self.stop = process.stop
        self.console = console(stderr=True)
        self._stage, self._total = "", 0
        self._ended: set[str] = set()
        self._running: dict[str, str] = {}
        self._logged: dict[str, tuple[float, str]] = {}
        self._spinner = Spinner("dots")

    def seconds_used(self) -> float:
        return time.monotonic() - process.started

    def on_study(self, study: Study) -> None:
        self._stage = ""
        self._print(study.name, "bold")
        if study.note:
            self._print(f"Note: {study.note}")
        for warning in study.warnings:
            self.on_notice(warning)

    def on_stage(self, text: str) -> None:
        if text != self._stage and not self.console.is_terminal:
            self._print(text)
        self._stage = text

    def on_notice(self, text: str) -> None:
        self._print(f"Warning: {text}", "yellow")

    def on_runs(self, count: int) -> None:
        self._total = count

    def on_progress(self, run: str, progress: Progress) -> None:
        figures = _figures(progress.objective, progress.bound, progress.gap)
        self._stage, self._running[run] = "", f"{run}  {figures}  {progress.seconds:.0f} s  {progress.stage}"
        self._ended.discard(run)
        when, before = self._logged.setdefault(run, (time.monotonic(), ""))
        wait = _SECONDS_OF_SILENCE if figures == before else _SECONDS_BETWEEN_LINES
        if not self.console.is_terminal and time.monotonic() - when >= wait:
            self._logged[run] = time.monotonic(), figures
            self._print(self._running[run])

    def on_result(self, run: str, plan: Plan | None, status: str) -> None:
        self._running.pop(run, None)
        self._ended.add(run)
        parts = [f"[{len(self._ended)}/{self._total}]"] if len(self._ended) <= self._total else []
        parts.append(run)
        if plan is not None:
            parts += [
                _figures(plan.objective, plan.bound, plan.gap),
                f"{plan.provenance.get('seconds', 0):.1f} s",
            ]
        self._print("  ".join([*parts, status.replace("_", " ")]))

    def render(self) -> RenderableType:
        clock = f"{self.seconds_used():.0f} s in all"
        top = Table.grid(padding=(0, 1))
        if self._total:
            done = min(len(self._ended), self._total)
            bar = ProgressBar(total=self._total, completed=done, width=30)
            top.add_row(self._spinner, bar, plain(f"{done}/{self._total} runs, {clock}  {self._stage}"))
        else:
            top.add_row(self._spinner, plain(f"{clock}  {self._stage}"))
        return Group(*(plain(line) for line in list(self._running.values())), top)

    def _print(self, text: str, style: str = "") -> None:
        self.console.print(plain(text, style), soft_wrap=True)


@contextmanager
def watching() -> Iterator[Display]:
    """While this is open, a signal lets the run save its best plan before it ends."""
    display = Display()
    live = Live(console=display.console, get_renderable=display.render, transient=True, redirect_stdout=False)
    if display.console.is_terminal:
        live.start()
    process.solving.set()
    try:
        yield display
    except KeyboardInterrupt:
        display.on_notice("Stopped before there was a plan to save.")
        raise
    finally:
        live.stop()


def _figures(objective: float | None, bound: float, gap: float | None) -> str:
    return f"best {percent(objective, 4)}  bound {percent(bound, 4)}  gap {percent(gap, 2)}"
