"""Install Emberline as users do, outside the checkout, and run the demo and each optional extra.

It downloads every dependency, so it is no part of the tests. The git URL gives what is committed.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tomllib
import venv
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tests.commands import ROOT, write_study

_SOLVE = ("--model", "BL-M1", "--budget", "100")
_ON_A_CLUSTER = """\
import emberline
from distributed import LocalCluster

with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
    study, address = emberline.load_study("towns/study.toml"), cluster.scheduler_address
    assert emberline.sweep(study, models=["BL-M1"], budgets=[100], out="swept", scheduler=address).plans
"""
_AS_PYPSA = """\
import pypsa

pypsa.options.general.allow_network_requests = False
network, towns = pypsa.Network(), ["2", "3", "4", "5"]
network.add("Bus", ["1", *towns], v_nom=138)
network.add("Line", towns, bus0="1", bus1=towns, x=10, s_nom=100)
network.add("Load", towns, bus=towns, p_set=20)
network.add("Generator", "Plant", bus="1", p_nom=500)
network.export_to_netcdf("towns/towns.nc")
"""
_FEEDER = {
    "feeder.dss": """\
new circuit.town basekv=12.47 bus1=head
new line.breaker bus1=head bus2=a switch=yes
new line.road bus1=a bus2=b length=2 units=mi
new load.house bus1=b kv=12.47 kw=10
""",
    "risk.csv": "date,segment,risk\n2030-07-01,breaker,100\n",
    "people.csv": "segment,population,valley\nbreaker,10,5\n",
    "load.csv": "time,factor\n2030-07-01 00:00,1\n2030-07-01 12:00,1\n",
    "study.toml": """\
grid.case = "feeder.dss"
horizon = { start = 2030-07-01, days = 1 }
load.table = "load.csv"
risk = { table = "risk.csv", cap = 150, high = 50 }
people = { table = "people.csv", groups = ["valley"] }
undergrounding.cost_per_mile = 3
""",
}


class Failure(Exception):
    pass


class Installation:
    """A new virtual environment, whose commands run in `folder`."""

    def __init__(self, folder: Path, requirement: str) -> None:
        self.folder = folder
        venv.create(folder / "venv", with_pip=True)
        self.run("pip", "install", requirement)
        write_study(folder / "towns")

    def run(self, program: str, *arguments: object) -> str:
        command = [str(self.folder / "venv/bin" / program), *map(str, arguments)]
        own = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        own["EMBERLINE_CACHE"] = str(self.folder / "cache")
        done = subprocess.run(command, cwd=self.folder, env=own, capture_output=True, text=True)
        if done.returncode:
            raise Failure(f"{' '.join(command)}\n{done.stdout}{done.stderr}")
        return done.stdout

    def packages(self) -> set[str]:
        return {line.split("==")[0] for line in self.run("pip", "list", "--format=freeze").splitlines()}


def demo(installed: Installation) -> None:
    assert installed.run("python", "-c", "import emberline; print(emberline.__file__)").startswith(
        str(installed.folder)
    )
    installed.run("emberline", "demo")
    assert "fictional" in (installed.folder / "demo/report.html").read_text("utf-8").lower()


def ac(installed: Installation) -> None:
    installed.run("emberline", "example", "region")
    installed.run("emberline", "solve", "region/study.toml", *_SOLVE, "--out", "plan")
    installed.run("emberline", "ac-check", "region/study.toml", "plan")
    assert set(pd.read_csv(installed.folder / "plan/ac.csv")["status"]) == {"solved"}


def cluster(installed: Installation) -> None:
    installed.run("python", "-c", _ON_A_CLUSTER)


def gurobi(installed: Installation) -> None:
    """The study is small enough for the licence that comes with gurobipy."""
    options = ("--method", "direct", "--solver", "gurobi", "--out", "gurobi")
    installed.run("emberline", "solve", "towns/study.toml", *_SOLVE, *options)


def opendss(installed: Installation) -> None:
    (installed.folder / "feeder").mkdir()
    for name, text in _FEEDER.items():
        (installed.folder / "feeder" / name).write_text(text)
    installed.run("emberline", "solve", "feeder/study.toml", *_SOLVE, "--out", "opendss")


def pypsa(installed: Installation) -> None:
    installed.run("python", "-c", _AS_PYPSA)
    study = installed.folder / "towns/pypsa.toml"
    study.write_text(study.with_name("study.toml").read_text().replace("towns.m", "towns.nc"))
    installed.run("emberline", "solve", study, *_SOLVE, "--out", "pypsa")


EXTRAS: dict[str, Callable[[Installation], None]] = {
    use.__name__: use for use in (ac, cluster, gurobi, opendss, pypsa)
}


def declared_extras() -> set[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return set(project["optional-dependencies"]) - {"test"}


def _with_extra(installed: Installation, wheel: Path, extra: str) -> None:
    """What it brought is then removed, so that no extra leans on another's packages."""
    before = installed.packages()
    try:
        installed.run("pip", "install", f"{wheel}[{extra}]")
        EXTRAS[extra](installed)
    finally:
        if added := installed.packages() - before:
            installed.run("pip", "uninstall", "--yes", *added)


def _passes(name: str, check: Callable[[], None]) -> bool:
    try:
        check()
    except (Failure, AssertionError) as error:
        print(f"{name}: FAILED\n{error!s}", flush=True)
        return False
    print(f"{name}: passed", flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.installing", description=__doc__)
    known = ["wheel", *sorted(declared_extras()), "git"]
    parser.add_argument("checks", nargs="*", default=known, help=f"default: {' '.join(known)}")
    chosen = parser.parse_args().checks
    if unknown := set(chosen) - set(known):
        parser.error(f"no such check: {', '.join(sorted(unknown))}")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, ROOT], check=True
        )
        (wheel,) = folder.glob("*.whl")
        installed = Installation(folder / "wheel", str(wheel))
        checks = {extra: partial(_with_extra, installed, wheel, extra) for extra in EXTRAS} | {
            "wheel": lambda: demo(installed),
            "git": lambda: demo(Installation(folder / "git", f"git+{ROOT.as_uri()}")),
        }
        passed = [_passes(name, checks[name]) for name in chosen]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
