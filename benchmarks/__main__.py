"""Run benchmarks one after another, print a table for each, and keep it as CSV."""

from __future__ import annotations

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import Bench
from benchmarks.suites import SUITES

HERE = Path(__file__).resolve().parent


def main() -> None:
    listing = "\n".join(f"  {name:17} {suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=listing,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", default=["methods", "growth"], help="default: methods growth")
    parser.add_argument("--shared", type=Path, default=HERE.parents[1] / "shared", help="the shared data")
    parser.add_argument("--out", type=Path, default=HERE / "results", help="where plans, logs and tables go")
    parser.add_argument("--limit", type=float, default=120, help="seconds for a run that may not finish")
    parser.add_argument("--audit-every", type=int, default=1, help="audit every Nth period; 0 for no audit")
    parser.add_argument("--before", type=Path, help="the src folder of an earlier commit, to run beside")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    if not (options.shared / "studies").is_dir():
        parser.error(f"{options.shared} has no studies folder; give --shared")
    bench = Bench(
        options.shared.resolve(), options.out.resolve(), options.limit, options.audit_every, options.before
    )
    for name in options.suites:
        rows = []
        for row in SUITES[name](bench):
            if not rows:
                print(f"\n{name}\n| {' | '.join(row)} |")
            rows.append(row)
            print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
            pd.DataFrame(rows).to_csv(bench.work / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
