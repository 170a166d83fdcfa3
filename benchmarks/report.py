"""The report of the Texas7k sweep: its size, and the time to make it, to open it and to use it."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from benchmarks.measuring import PAPERS_RUNS, Bench, Row

_REPEATS = 7
_IS_DRAWN = "document.querySelector('canvas').width > 300"  # 300 is the width of one that is not
_SETTLE_MS = 500


def report(bench: Bench) -> Iterator[Row]:
    """The report that the suite `texas7k` left in --out. Needs Chromium."""

    def measured() -> Row:
        from playwright.sync_api import sync_playwright

        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            runs = [_measured(browser, bench) for _ in range(_REPEATS)]
        return {name: f"{median(run[name] for run in runs):.3g}" for name in runs[0]}

    yield bench.row("Texas7k, 41 plans", measured)


def _measured(browser: Any, bench: Bench) -> dict[str, float]:
    """Work is the time for which the browser's main thread is busy."""
    folder = bench.folder(PAPERS_RUNS)
    command, path = [sys.executable, "-m", "emberline", "report", str(folder)], folder / "report.html"
    began = time.monotonic()
    subprocess.run(command, env=bench.environment, check=True, capture_output=True)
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
    page.locator("canvas").first.scroll_into_view_if_needed()
    page.wait_for_timeout(_SETTLE_MS)
    found["ms to zoom"] = work(page.get_by_label("Zoom in").first.click)
    found["ms for another day"] = work(lambda: page.select_option("#day", index=2))
    found["ms for another model"] = work(lambda: page.select_option("#model", "E-M6"))
    page.close()
    return found
