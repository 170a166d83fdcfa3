"""Run suites in turn. Each resumes where it stopped, and writes its table in docs/performance.md."""

from __future__ import annotations

import argparse
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks import records
from benchmarks.chart import draw
from benchmarks.measuring import Bench, Row
from benchmarks.records import PAGE, ROOT, ROWS
from benchmarks.suites import SUITES


def completed(suite: Callable[[Bench], Iterator[Row]], bench: Bench, commit: str) -> list[Row]:
    """The suite's rows. Each is saved as it comes, and is not measured again on this commit and machine."""
    path, origin = bench.work / f"{suite.__name__}.csv", {"commit": commit, "machine": records.machine()}
    saved = {row["run"]: row for row in records.load(path) if row.items() >= origin.items()}
    rows = []
    for row in suite(replace(bench, saved=saved)):
        rows.append(row | origin)
        saved[row["run"]] = rows[-1]
        records.save(path, list(saved.values()))
        print(" | ".join(value for name, value in row.items() if name not in ("trace", *origin)), flush=True)
    return rows


def main() -> None:
    listing = "\n".join(f"  {name:13} {suite.__doc__}" for name, suite in SUITES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=listing,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", default=["texas7k"], help="default: texas7k")
    parser.add_argument("--shared", type=Path, default=ROOT.parent / "shared", help="the shared data")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "benchmarks/results", help="for plans, logs and rows"
    )
    parser.add_argument("--audit-every", type=int, default=60, help="audit every Nth period; 0 for no audit")
    parser.add_argument("--at", metavar="COMMIT", help="measure another commit, and leave the page alone")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))}")
    if not (options.shared / "studies").is_dir():
        parser.error(f"{options.shared} has no studies folder; give --shared")
    if not options.at and records.git("status", "--porcelain", "src"):
        parser.error("src has changes; commit them, since each row is saved with its commit")
    commit = records.last_change_of_source(options.at or "HEAD")
    work = options.out.resolve() / commit
    work.mkdir(parents=True, exist_ok=True)
    # A copy is measured, so that work on the source can go on meanwhile.
    records.git("archive", "--output", work / "src.zip", commit, "src")
    shutil.unpack_archive(work / "src.zip", work)
    bench = Bench(options.shared.resolve(), work, work / "src", {}, options.audit_every)
    for name in options.suites:
        print(f"\n{name}")
        rows = completed(SUITES[name], bench, commit)
        if not options.at:
            records.save(ROWS / f"{name}.csv", rows)
            PAGE.write_text(records.with_table(PAGE.read_text("utf-8"), name, rows), "utf-8")
            if "trace" in rows[0]:
                draw(rows, PAGE.with_name("progress.svg"))


if __name__ == "__main__":
    main()
