"""The processes of a solve and of a sweep: they change no plan, and none outlives its command."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest

import emberline
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.runs import local
from emberline.solving import Options, solve_problem
from emberline.solving.methods import fast, proving
from emberline.solving.tuning import TUNING
from emberline.worker import Worker
from tests.commands import ROOT
from tests.grids import ladder_study

pytestmark = pytest.mark.slow

PROBLEM = Problem(ladder_study(2, buses=60, medium=8), PRESETS["E-M6"], 14)


@pytest.fixture
def started(monkeypatch):
    """Each process that is started, where any study is large and any search is busy enough for one."""
    processes = []

    class Watched(Worker):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            processes.append(psutil.Process(self._process.pid))

    monkeypatch.setattr(TUNING, "few_bus_periods", 0)
    monkeypatch.setattr(fast, "_SECONDS_WORTH_A_PROCESS", 0)
    for module in (fast, local):
        monkeypatch.setattr(module, "Worker", Watched)
    yield processes
    assert all_end(processes)


def all_end(processes):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 30
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(is_alive, processes))


def figures(plan):
    return plan.objective, plan.bound, plan.underground, plan.decisions.off.tobytes()


def never_ends(channel, prover):
    threading.Event().wait()


def dies(channel, *arguments):
    psutil.Process().kill()


def fails(channel, prover):
    raise ZeroDivisionError


def test_the_plan_is_the_same_in_one_process_as_in_two(started):
    alone = solve_problem(PROBLEM, Options(gap=1e-4, workers=1))
    assert not started
    for workers in (2, 3):
        assert figures(solve_problem(PROBLEM, Options(gap=1e-4, workers=workers))) == figures(alone)
    assert len(started) == 2


def test_out_of_step_they_reach_the_same_optimum(started):
    alone, apart = (solve_problem(PROBLEM, Options(gap=1e-4, workers=n, time_limit=600)) for n in (1, 2))
    assert (apart.status, len(started)) == ("within_gap", 1)
    assert apart.bound <= alone.objective == pytest.approx(apart.objective, rel=1e-4)


def test_a_small_study_starts_no_process(started, monkeypatch):
    monkeypatch.setattr(TUNING, "few_bus_periods", 20_000)
    emberline.sweep(PROBLEM.study, models=["BL-M1"], budgets=[7, 14], workers=2)
    assert not started


def test_a_killed_prover_starts_again(started, monkeypatch):
    targets, start = iter([dies, proving.prove_in_worker]), fast.Worker
    monkeypatch.setattr(fast, "Worker", lambda target, prover: start(next(targets), prover))
    assert solve_problem(PROBLEM, Options(workers=2)).status == "within_gap"
    assert len(started) == 2


def test_a_prover_that_is_killed_twice_leaves_the_best_plan_with_a_warning(started, monkeypatch):
    monkeypatch.setattr(fast, "prove_in_worker", dies)
    with pytest.warns(RuntimeWarning, match="died twice"):
        plan = solve_problem(PROBLEM, Options(workers=2))
    assert (plan.status, plan.explanation is not None) == ("interrupted", True)


def test_a_fault_in_the_prover_is_not_hidden(started, monkeypatch):
    monkeypatch.setattr(fast, "prove_in_worker", fails)
    with pytest.raises(ZeroDivisionError):
        solve_problem(PROBLEM, Options(workers=2))


def test_a_time_limit_ends_a_prover_that_will_not_stop(started, monkeypatch):
    monkeypatch.setattr(fast, "prove_in_worker", never_ends)
    assert solve_problem(PROBLEM, Options(workers=2, time_limit=3)).status == "time_limit"
    assert started


_COMMAND = """
import sys, emberline
from tests.solving.test_workers import PROBLEM, TUNING, fast, never_ends
TUNING.few_bus_periods, fast._SECONDS_WORTH_A_PROCESS, fast.prove_in_worker = 0, 0, never_ends
emberline.solve(PROBLEM.study, "E-M6", 14, out=sys.argv[1], workers=2)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_signal_leaves_the_best_plan_and_no_process(tmp_path, name):
    """The script has no `__main__` guard, as users' scripts need none."""
    with psutil.Popen(
        [sys.executable, "-c", _COMMAND, str(tmp_path)], cwd=ROOT, stderr=subprocess.PIPE
    ) as command:
        while not (command.children() and (tmp_path / "plan.json").exists()):
            assert command.poll() is None, command.stderr.read()
            time.sleep(0.05)
        children = command.children()
        command.send_signal(getattr(signal, name))
        assert all_end([command, *children])
    assert emberline.load_plan(tmp_path).status == "interrupted"


def sweep(workers):
    results = emberline.sweep(PROBLEM.study, models=["BL-M1", "E-M6"], budgets=[7, 14, 21], workers=workers)
    return {(plan.model, plan.budget): figures(plan) for plan in results.plans}


def test_a_sweeps_budgets_go_side_by_side_to_the_same_plans_even_if_a_worker_is_killed(started, monkeypatch):
    monkeypatch.setattr(fast, "_SECONDS_WORTH_A_PROCESS", 1e9)
    alone, start = sweep(1), local.Worker
    assert (len(alone), started) == (7, [])
    assert sweep(2) == alone
    assert started
    first = [dies]
    monkeypatch.setattr(local, "Worker", lambda target, study: start(first.pop() if first else target, study))
    assert sweep(2) == alone
    assert not first


def test_a_run_whose_workers_keep_dying_says_so_and_holds_no_other_up(started, monkeypatch):
    monkeypatch.setattr(local, "_serve", dies)
    results = emberline.sweep(PROBLEM.study, models=["BL-M1"], budgets=[7, 14], workers=2)
    assert [plan.budget for plan in results.plans] == [0, 7]
    assert "died" in results.missing[0].reason
