"""A real Dask scheduler and real workers, each a process on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest

import emberline
from emberline.study import Economics
from tests.commands import PATIENCE, ROOT, running, wait_until, write_study
from tests.grids import site, with_measures
from tests.seasons import season
from tests.slow import notes_in

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")

MODELS, BUDGETS = ["BL-M1", "M2", "M3", "E-M6"], [100, 150]


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.notes = folder, stack, folder / "notes"
        card = folder / "scheduler.json"
        # Importing Emberline later would block the scheduler, and a stolen job would miss its held worker.
        options = ("--port", "0", "--scheduler-file", card, "--preload", "emberline.runs.cluster")
        self.scheduler = self._start(
            "scheduler", *options, DASK_DISTRIBUTED__SCHEDULER__WORK_STEALING="False"
        )
        wait_until(lambda: card.exists() and card.read_text().endswith("}"), self.scheduler)
        self.address = json.loads(card.read_text())["address"]

    def add_worker(self, hold=""):
        options = ("--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--preload", "tests.slow")
        return self._start("worker", self.address, *options, HOLD=hold, NOTES=str(self.notes))

    def wait_for_workers(self, count):
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=PATIENCE)

    def _start(self, role, *arguments, **variables):
        local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        # Dask's profiler can deadlock Python 3.11 (CPython issue 106883).
        variables["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", role, *map(str, arguments), *local],
            cwd=self.folder,
            env=os.environ | variables | {"PYTHONPATH": path, "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stderr=self.stack.enter_context((self.folder / "log").open("a")),
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path):
    with ExitStack() as stack:
        (tmp_path / "cluster").mkdir()
        yield Cluster(tmp_path / "cluster", stack)


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cluster, study, tmp_path):
    out, loaded = tmp_path / "out", emberline.load_study(study)
    doomed, _ = cluster.add_worker(hold="BL-M1-100,BL-M1-150"), cluster.add_worker()
    cluster.wait_for_workers(2)
    grid = ("--models", ",".join(MODELS), "--budgets", "100,150", "--no-report")
    with running("sweep", study, "--out", out, *grid, "--scheduler", cluster.address) as process:
        wait_until(lambda: notes_in(cluster.notes, "held"), process)
        lost = notes_in(cluster.notes, "held")[0]["run"]
        wait_until((out / lost / "plan.json").exists, process)
        for file in study.parent.iterdir():
            file.unlink()
        doomed.kill()
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors

    started = notes_in(cluster.notes, "started")
    assert len({entry["pid"] for entry in started if entry["run"] == lost}) == 2
    assert len({(entry["pid"], entry["study"]) for entry in started}) == 2
    remote, local = emberline.load_results(out), emberline.sweep(loaded, models=MODELS, budgets=BUDGETS)
    assert [(run.name, run.status) for run in remote.missing] == [("M2-150", "infeasible")]
    assert {plan.status for plan in remote.plans} == {"within_gap"}
    assert remote.table["objective"].tolist() == pytest.approx(
        local.table["objective"].tolist(), 0.01, nan_ok=True
    )

    curve = emberline.frontier(loaded, 100, points=4, scheduler=cluster.address)
    assert [plan.underground for plan in curve.plans] == [[1, 2], [1, 3], [3, 4]]
    assert emberline.evaluate(loaded, [3], scheduler=cluster.address).objective == pytest.approx(0.2)
    for plan in remote.plans:
        smaller = [
            other for other in remote.plans if other.model == plan.model and other.budget < plan.budget
        ]
        assert all(plan.objective <= other.objective + 1e-9 for other in smaller)

    weeks = with_measures(season(representative=4), covered=(0.5, 0.6))
    here, there = (
        emberline.backtest(weeks, "BL-M1", 10, by="week", scheduler=at) for at in (None, cluster.address)
    )
    assert there.table["planned"].tolist() == pytest.approx(here.table["planned"].tolist())
    plan = emberline.sweep(
        weeks, models="BL-M1", budgets=[10], each_measure=True, scheduler=cluster.address
    ).plans[1]
    assert (plan.measures, plan.alone["underground"].underground) == ({"covered": [1, 2]}, [1])
    assert plan.every_day.shed_mwh == pytest.approx(960)

    valued = replace(loaded, economics=Economics(1, 0, 10, value_of_lost_load=12_000))
    here, there = (emberline.challenge(valued, [3, 4], scheduler=at) for at in (None, cluster.address))
    assert [plan.underground for plan in there.plans] == [plan.underground for plan in here.plans]
    assert [plan.underground for plan in there.plans if plan.model == "best-value"] == [[1]]

    stored = replace(season(), sites=(site(season(), "battery", most=1, hours=24),))
    plan = emberline.sweep(stored, models="BL-M1", budgets=[5], scheduler=cluster.address).plans[1]
    assert 24 * plan.storage["discharge_mw"].sum() >= plan.no_budget.shed_mwh - plan.shed_mwh - 1e-3 > 1


def test_a_signal_or_a_lost_scheduler_keeps_the_plan_and_frees_the_worker(cluster, study, tmp_path):
    out = tmp_path / "out"
    arguments = (
        "sweep",
        study,
        "--out",
        out,
        "--models",
        "BL-M1",
        "--budgets",
        100,
        "--scheduler",
        cluster.address,
    )
    with running(*arguments) as process:
        cluster.add_worker(hold="BL-M1-100")
        wait_until((out / "BL-M1-100/plan.json").exists, process)
        wait_until(lambda: notes_in(cluster.notes, "held"), process)
        process.send_signal(signal.SIGTERM)
        assert process.wait(timeout=PATIENCE) == 130
    wait_until(lambda: notes_in(cluster.notes, "released"))

    with running(*arguments) as process:
        wait_until(lambda: len(notes_in(cluster.notes, "held")) == 2, process)
        cluster.scheduler.kill()
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 2
    assert "was lost" in errors
    assert emberline.load_plan(out / "BL-M1-100").status == "interrupted"


def test_an_address_with_no_scheduler_is_bad_input(study, monkeypatch):
    monkeypatch.setattr("emberline.runs.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(emberline.InputError, match="no Dask scheduler at"):
            emberline.sweep(study, scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")
