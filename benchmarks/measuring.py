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

from benchmarks.studies import generated, with_note

Row = dict[str, object]


_GRIDS = {
    "rts": ("RTS_GMLC.m", "RTS_GMLC_bus.csv"),
    "texas2k": ("case_ACTIVSg2000.m", "Texas2k_lat_long.csv"),
    "wecc240": ("pglib_opf_case240_pserc.m", "wecc_lat_lon_good.csv"),
    "cats": ("CaliforniaTestSystem.m", "CATS_bus.csv"),
    "activsg10k": ("case_ACTIVSg10k.m", "WECC10k_lat_long.csv"),
}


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


@dataclass(frozen=True)
class Bench:
    """`limit` is the seconds allowed to a run that may not finish. `audit_every` of 0 skips the audit.

    `before` is the src folder of an earlier commit, and `source` the one to run, if not this one.
    """

    shared: Path
    work: Path
    limit: float
    audit_every: int
    before: Path | None = None
    source: Path | None = None

    def study(self, name: str) -> Path:
        path = self.shared / "studies" / f"{name}.toml"
        return with_note(path, self.work / "studies") if name.startswith(("texas7k", "california")) else path

    def generated(self, grid: str, days: int) -> Path:
        case, coordinates = (self.shared / "data" / "grids" / name for name in _GRIDS[grid])
        return generated(case, coordinates, days, self.work / f"{grid}-{days}-days")

    def run(
        self, label: str, command: str, study: Path, *options: object, audit_as: Path | None = None
    ) -> Row:
        """`audit_as` is the study in table form where `study` is not."""
        found = measure(command, study, *options, out=self.work / label.replace(" ", "_"), source=self.source)
        plans = list(found.plans.values())
        closed = [plan["provenance"]["search_seconds"] for plan in plans if plan["status"] == "within_gap"]
        sound: object = ""
        if self.audit_every and plans:
            auditor = self.shared / "tools" / "audit.py"
            sound = all(
                is_sound(auditor, audit_as or study, folder, self.audit_every) for folder in found.plans
            )
        return {
            "run": label,
            "exit": found.exit_code,
            "plans": len(plans),
            "objective": f"{plans[0]['objective']:.6f}" if len(plans) == 1 else "",
            "gap": f"{max(plan['gap'] for plan in plans):.2%}" if plans else "",
            "seconds to gap": f"{sum(closed):.1f}" if plans and len(closed) == len(plans) else "",
            "seconds in all": f"{found.seconds:.1f}",
            "peak MB": f"{found.peak_mb:.0f}",
            "sound": sound,
        }

    def solve(self, name: str, model: str, budget: int, *options: object) -> Row:
        label = " ".join(map(str, (name, model, budget, *options[1::2], *["before"] * bool(self.source))))
        return self.run(label, "solve", self.study(name), "--model", model, "--budget", budget, *options)
