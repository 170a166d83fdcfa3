"""Running the command once, and judging the plans that it wrote."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Measurement:
    """`seconds` is the whole command. `plans` maps each plan's folder to its plan.json."""

    seconds: float
    peak_mb: float
    exit_code: int
    plans: dict[Path, dict[str, Any]]


def measure(*arguments: object, out: Path, source: Path | None = None) -> Measurement:
    """`source` is the src folder of another commit, to run in place of this one."""
    environment = None if source is None else os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, "-m", "emberline", *map(str, arguments), "--out", str(out), "--overwrite"]
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.with_name(f"{out.name}.log").open("w") as log:
        began = time.monotonic()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.monotonic() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    files = [*out.glob("plan.json"), *sorted(out.glob("*/plan.json"))]
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Measurement(
        seconds, peak_mb, process.returncode, {f.parent: json.loads(f.read_text()) for f in files}
    )


def is_sound(auditor: Path, study: Path, folder: Path, every: int) -> bool:
    """The independent audit's verdict, with a power flow of every so many periods."""
    command = [sys.executable, str(auditor), str(study), str(folder), "--every", str(every)]
    return subprocess.run(command, capture_output=True).returncode == 0
