import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import emberline
from emberline.runs import jobs
from emberline.runs.local import LocalExecutor
from tests.commands import contents


@pytest.fixture
def skip(monkeypatch):
    """Move the clock of the runs forward by some seconds."""
    skipped = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(skipped))
    for module in ("runs.monitor", "runs.batch"):
        monkeypatch.setattr(f"emberline.{module}.time", clock)
    return skipped.append


def test_a_relief_model_works_out_its_baseline_and_keeps_it(towns, tmp_path):
    emberline.solve(towns, "M3", 50, out=tmp_path)
    plan = emberline.load_plan(tmp_path)
    assert plan.underground == [3]
    assert plan.problem.baseline.shed_mwh == pytest.approx(2400)
    assert plan.no_budget.objective == pytest.approx(0.25)


def test_bl_m0_has_no_budget(towns, caplog):
    plan = emberline.solve(towns, "bl-m0", 1000)
    assert (plan.budget, plan.underground) == (0, [])
    assert "use BL-M1" in caplog.text


def test_the_baseline_leaves_above_ground_what_a_plan_must_bury(towns):
    study = replace(towns, rules=replace(towns.rules, must_bury=np.array([False, False, False, True])))
    plan = emberline.solve(study, "M3", 100)
    assert (4 in plan.underground, plan.no_budget.underground) == (True, [])


def test_a_run_with_no_plan_leaves_the_folder_as_it_was(towns, tmp_path):
    with pytest.raises(emberline.InfeasibleError):
        emberline.solve(towns, "M2", 150, out=tmp_path)
    assert contents(tmp_path) == {}
    emberline.solve(towns, "M2", 100, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(emberline.InfeasibleError):
        emberline.solve(towns, "M2", 150, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_run_whose_share_of_the_time_gave_no_plan_gets_more(towns, monkeypatch, skip):
    solve, limits = jobs.solve_problem, []

    def slow_to_start(problem, options, **arguments):
        limits.append(options.time_limit)
        if len(limits) == 1:
            skip(options.time_limit)
            raise emberline.NoPlanError("none yet")
        return solve(problem, replace(options, time_limit=None), **arguments)

    monkeypatch.setattr(jobs, "solve_problem", slow_to_start)
    monkeypatch.setattr("emberline.questions.one_plan._BASELINE_SHARE", 1e-6)
    assert emberline.solve(towns, "M3", 50, time_limit=10_000).status == "within_gap"
    assert limits[:2] == [2, 6]


def test_a_resumed_run_never_loses_its_plan_or_its_bound(towns, tmp_path, monkeypatch):
    best, nothing = emberline.solve(towns, "BL-M1", 100), emberline.solve(towns, "BL-M0")
    for found, bound in ((best, 0.06), (nothing, 0.01)):
        outcome = replace(found, problem=best.problem, bound=bound, status="interrupted")
        monkeypatch.setattr(jobs, "solve_problem", lambda *_, outcome=outcome, **__: outcome)
        monkeypatch.setattr("emberline.questions.one_plan.solve_for_comparison", lambda *_: None)
        emberline.solve(towns, "BL-M1", 100, out=tmp_path)
    saved = emberline.load_plan(tmp_path)
    assert (saved.underground, saved.bound) == ([1, 2], 0.06)


def test_a_saved_bound_that_a_better_plan_disproves_is_dropped(towns, tmp_path, monkeypatch, caplog):
    best, nothing = emberline.solve(towns, "BL-M1", 100), emberline.solve(towns, "BL-M0")
    monkeypatch.setattr("emberline.questions.one_plan.solve_for_comparison", lambda *_: None)
    for found, bound in ((nothing, 0.2), (best, 0.01)):
        outcome = replace(found, problem=best.problem, bound=bound, status="time_limit")
        monkeypatch.setattr(jobs, "solve_problem", lambda *_, outcome=outcome, **__: outcome)
        monkeypatch.setattr("emberline.runs.batch._PASSES", 1)
        emberline.solve(towns, "BL-M1", 100, out=tmp_path)
    saved = emberline.load_plan(tmp_path)
    assert (saved.underground, saved.bound, saved.status) == ([1, 2], 0.01, "time_limit")
    assert "BL-M1-100: The solver's bound of 0.2 is above a verified plan" in caplog.text


def test_the_solvers_warning_is_a_notice_and_stays_with_its_plan(
    towns, tmp_path, monkeypatch, caplog, recwarn
):
    monkeypatch.setattr("emberline.runs.reuse.bound_for", lambda problem, _: 0.9 if problem.budget else 0.0)
    for out in (tmp_path / "first", tmp_path / "second"):
        emberline.solve(towns, "BL-M1", 100, out=out)
        saved = emberline.load_plan(out)
        (warning,) = saved.provenance["warnings"]
        assert "0.9 is above a verified plan" in warning
        assert "warnings" not in saved.no_budget.provenance
    assert caplog.text.count(f"BL-M1-100: {warning}") == 2
    assert not [raw for raw in recwarn if raw.category is RuntimeWarning]


def test_a_plan_that_came_in_during_a_slow_save_is_kept(towns, monkeypatch, skip):
    plan, handed_in = emberline.solve(towns, "BL-M1", 100), threading.Event()
    start, poll = LocalExecutor.start, LocalExecutor.poll

    def perform(job, dispatcher, heard, send, interrupt):
        send(jobs.Message(job.name, plan, is_last=True))
        handed_in.set()

    def start_and_stall(runner, job):
        start(runner, job)
        handed_in.wait()
        skip(20_000)
        polls = iter([lambda _: []])
        monkeypatch.setattr(LocalExecutor, "poll", lambda runner: next(polls, poll)(runner))

    monkeypatch.setattr(jobs, "perform", perform)
    monkeypatch.setattr(LocalExecutor, "start", start_and_stall)
    assert emberline.solve(towns, "BL-M1", 100, time_limit=10_000).underground == [1, 2]


def test_the_limit_covers_reading_the_study(study_file, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("emberline.workflows.runs.load_study", lambda *_, **__: release.wait())
    with pytest.raises(emberline.NoPlanError, match="being read"):
        emberline.evaluate(study_file, [1], time_limit=0.2)
    release.set()
