"""The benchmark of the AC check."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator

import pandas as pd

from benchmarks.measuring import Bench, Row

TARGET_SECONDS = 600


def _cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


def ac(bench: Bench) -> Iterator[Row]:
    """The five daily peaks of the Texas7k BL-M1 plan under the AC equations."""
    plan = bench.work / "texas7k_BL-M1_1000"
    if not (plan / "plan.json").exists():
        bench.solve("texas7k", "BL-M1", 1000)
    command = [sys.executable, "-m", "emberline", "ac-check", str(bench.study("texas7k")), str(plan)]
    with (bench.work / "texas7k_ac_check.log").open("w") as log:
        began, before = time.monotonic(), _cpu_seconds()
        subprocess.run(command, stdout=log, stderr=log, check=True)
        seconds, cpu = time.monotonic() - began, _cpu_seconds() - before
    periods = pd.read_csv(plan / "ac.csv")
    failed = int((periods[["status", "all_on_status"]] != "solved").to_numpy().sum())
    yield {
        "run": "texas7k BL-M1 1000 ac-check",
        "peaks": len(periods),
        "failed solves": failed,
        "mean DC MW": f"{periods['dc_shed_mw'].mean():.1f}",
        "mean AC MW": f"{periods['ac_shed_mw'].mean(skipna=False):.1f}",
        "seconds in all": f"{seconds:.1f}",
        "CPU seconds": f"{cpu:.1f}",
        "within target": not failed and seconds <= TARGET_SECONDS,
    }
