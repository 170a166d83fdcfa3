"""Each suite's saved rows, with the commit and the machine, and its table in docs/performance.md."""

from __future__ import annotations

import csv
import platform
import re
import subprocess
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks.measuring import Row
from emberline.solving.backends.control import cores

ROOT = Path(__file__).resolve().parents[1]
ROWS, PAGE = ROOT / "benchmarks" / "rows", ROOT / "docs" / "performance.md"
_NOT_SHOWN = ("commit", "machine", "trace")


def git(*arguments: object) -> str:
    return subprocess.check_output(["git", *map(str, arguments)], cwd=ROOT, text=True).strip()


def last_change_of_source(revision: str = "HEAD") -> str:
    return git("log", "-1", "--format=%h", revision, "--", "src")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor, memory = named[1] if named else platform.machine(), psutil.virtual_memory().total / 2**30
    software = f"Python {'.'.join(platform.python_version_tuple()[:2])}, HiGHS {version('highspy')}"
    return f"{cores()} cores of {processor}, {memory:.0f} GB, {software}"


def load(path: Path) -> list[Row]:
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def save(path: Path, rows: list[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".new").open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    path.with_suffix(".new").replace(path)


def table(suite: str, rows: list[Row]) -> str:
    shown = [name for name in _columns(rows) if name not in _NOT_SHOWN and any(row.get(name) for row in rows)]
    lines = [
        f"| {' | '.join(cells)} |"
        for cells in (shown, *([row.get(name, "") for name in shown] for row in rows))
    ]
    origin = f"Suite `{suite}` at commit {rows[0]['commit']}, on {rows[0]['machine']}."
    return "\n".join([lines[0], "|---" * len(shown) + "|", *lines[1:], "", origin])


def with_table(page: str, suite: str, rows: list[Row]) -> str:
    """The page with what lies between the suite's two marks replaced."""
    opening, closing = f"<!-- {suite} -->\n", "<!-- end -->"
    if opening not in page:
        raise SystemExit(f"{PAGE} has no place for {suite}. Add the lines {opening.strip()} and {closing}.")
    before, _, rest = page.partition(opening)
    return f"{before}{opening}{table(suite, rows)}\n{rest[rest.index(closing) :]}"


def _columns(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))
