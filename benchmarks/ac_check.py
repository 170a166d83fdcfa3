"""The benchmark of the AC check."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from benchmarks.measuring import Bench, Row


def ac(bench: Bench) -> Iterator[Row]:
    """The five daily peaks of the Texas7k BL-M1 plan under the AC equations."""

    def measured() -> Row:
        plan = bench.plan("texas7k", "BL-M1")
        found = bench.command("ac-check", bench.study("texas7k"), plan, log=bench.work / "ac-check.log")
        periods = pd.read_csv(plan / "ac.csv")
        failed = int((periods[["status", "all_on_status"]] != "solved").to_numpy().sum())
        return {"peaks": str(len(periods)), "failed solves": str(failed), **found}

    yield bench.row("Texas7k, BL-M1", measured)
