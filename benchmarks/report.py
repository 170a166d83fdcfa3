"""The report of the Texas7k sweep: its size, and the time to make it, to open it and to use it."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.measuring import Bench, Row

_REPEATS = 7
_IS_DRAWN = "document.querySelector('canvas').width > 300"  # 300 is the width of one that is not
_SETTLE_MS = 500


def report(bench: Bench) -> Iterator[Row]:
    """The report of the suite `sweep`, which must have been run; also on --before. Needs Chromium."""
    from playwright.sync_api import sync_playwright

    folder, sources = bench.work / "texas7k_sweep", list(dict.fromkeys([None, bench.before]))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        runs = [[_measured(browser, folder, source) for source in sources] for _ in range(_REPEATS)]
    for source, own in zip(sources, zip(*runs, strict=True), strict=True):
        medians = {name: f"{median(run[name] for run in own):.3g}" for name in own[0]}
        yield {"run": "texas7k report" + " before" * bool(source), **medians}


def _measured(browser: Any, folder: Path, source: Path | None) -> dict[str, float]:
    """Work is the time for which the browser's main thread is busy."""
    environment = None if source is None else os.environ | {"PYTHONPATH": str(source)}
    command, path = [sys.executable, "-m", "emberline", "report", str(folder)], folder / "report.html"
    began = time.monotonic()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    found = {"MB": path.stat().st_size / 1e6, "seconds to make": time.monotonic() - began}
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable")

    def busy() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return float(next(each["value"] for each in metrics if each["name"] == "TaskDuration"))

    def work(action: Callable[[], object]) -> float:
        before = busy()
        action()
        page.wait_for_timeout(_SETTLE_MS)
        return 1000 * (busy() - before)

    began = time.monotonic()
    page.goto(path.as_uri())
    page.wait_for_function(f"() => {_IS_DRAWN}")
    found["seconds to open"] = time.monotonic() - began
    page.wait_for_timeout(_SETTLE_MS)
    found["ms of work to open"] = 1000 * busy()
    page.locator("canvas").first.scroll_into_view_if_needed()
    page.wait_for_timeout(_SETTLE_MS)
    found["to zoom"] = work(page.get_by_label("Zoom in").first.click)
    found["for another day"] = work(lambda: page.select_option("#day", index=2))
    found["for another model"] = work(lambda: page.select_option("#model", "E-M6"))
    page.close()
    return found
