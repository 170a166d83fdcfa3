"""A made-up study whose answers can be worked out on paper, and ways to run the command on it.

A city (100 MW) has the only generator. Four towns each hang on one line that costs about $48M:

    line  town    MW  people                    index
    1     North   40  valley                    svi
    2     South   30  valley                    svi
    3     East    20  half valley, half ridge   cejst
    4     West    10  ridge                     cejst

On 1 July every line is high-risk and on 2 July none is, so a town that keeps its line above ground
loses half its load. On 3 July only lines 2 and 4 are high-risk.
"""

import csv
import json
import runpy
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from emberline.storage import RECORD_FILE

ROOT = Path(__file__).resolve().parents[1]
PATIENCE = 600  # seconds; only a hang reaches it

_BUSES = [
    ("City", 100, 35.0, -100.0, 1000, 0, 0, 0),
    ("North", 40, 35.1, -100.0, 400, 0, 0, 400),
    ("South", 30, 34.9, -100.0, 300, 0, 0, 300),
    ("East", 20, 35.0, -99.878, 200, 100, 200, 0),
    ("West", 10, 35.0, -100.122, 100, 100, 100, 0),
]
_STUDY = """\
name = "Four towns"
note = "Made up for the tests."

[grid]
case = "towns.m"
coordinates = "places.csv"

[horizon]
start = 2030-07-01
days = 2

[load]
table = "load.csv"

[risk]
table = "risk.csv"
cap = 150
high = 50
low = 1

[people]
table = "people.csv"
groups = ["valley", "ridge"]

[undergrounding]
cost_per_mile = 7
"""


def write_study(folder):
    folder.mkdir(parents=True, exist_ok=True)
    buses = list(enumerate(_BUSES, start=1))
    case = [
        "function mpc = towns\nmpc.version = '2';\nmpc.baseMVA = 100;\nmpc.bus = [",
        *(f"{n} {3 if n == 1 else 1} {bus[1]} 0 0 0 1 1 0 138 1 1.1 0.9;" for n, bus in buses),
        "];\nmpc.gen = [\n1 0 0 0 0 1 100 1 500 0;\n];\nmpc.branch = [",
        *(f"1 {n} 0 0.1 0 100 100 100 0 0 1 -360 360;" for n in range(2, 6)),
        "];\nmpc.bus_name = {",
        *(f"'{bus[0]}';" for bus in _BUSES),
        "};",
    ]
    high = {1: (1, 2, 3, 4), 2: (), 3: (2, 4)}
    files = {
        "towns.m": case,
        "places.csv": ["bus,lat,lng", *(f"{n},{bus[2]},{bus[3]}" for n, bus in buses)],
        "load.csv": [
            "time,factor",
            *(f"2030-07-0{day} {hour}:00,1" for day in high for hour in ("00", "12")),
        ],
        "risk.csv": [
            "date,branch,risk",
            *(f"2030-07-0{day},{n},{100 if n in high[day] else 0.5}" for day in high for n in range(1, 5)),
        ],
        "people.csv": [
            "bus,population,valley,ridge,cejst,svi",
            *(f"{n},{bus[4]},{bus[4] - bus[5]},{bus[5]},{bus[6]},{bus[7]}" for n, bus in buses),
        ],
        "study.toml": [_STUDY],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder / "study.toml"


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def plan_json(folder):
    return json.loads((folder / "plan.json").read_text())


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in (".lock", RECORD_FILE))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def audited(shared, study, folder, **options):
    """The faults that the independent checker finds in a plan."""
    checker = runpy.run_path(str(shared / "tools/audit.py"))
    if "[outages]" in study.read_text():
        return checker["audit_recorded"](checker["Recorded"](study), folder, **options)[1]
    return checker["audit"](checker["Study"](study), folder)[1]


def command(*arguments, module="emberline"):
    return [sys.executable, "-m", module, *map(str, arguments)]


def run(*arguments, module="emberline", **options):
    line = command(*arguments, module=module)
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE, **options)


@contextmanager
def running(*arguments, module="emberline", **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(command(*arguments, module=module), cwd=ROOT, **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, *processes):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        for process in processes:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
