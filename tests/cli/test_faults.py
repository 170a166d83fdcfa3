"""Each fault strikes a real process."""

import os
import signal
import sys

import psutil
import pytest

import emberline
from emberline import cli
from tests.commands import PATIENCE, contents, edit, plan_json, rows, run, running, wait_until, write_study
from tests.slow import notes_in

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits"),
]

SWEEP = ("--models", "BL-M1,E-M6", "--budgets", "50,100", "--no-report")


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def slow(**variables):
    return {
        "module": "tests.slow",
        "env": os.environ | {name: str(value) for name, value in variables.items()},
    }


def held(*arguments, **variables):
    return running(*arguments, **slow(**variables), start_new_session=True)


def stop(process, sign):
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sign)
    _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert not any(child.is_running() for child in children)
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)


@pytest.mark.parametrize(("sign", "deaf"), [(signal.SIGINT, ""), (signal.SIGTERM, "yes")])
def test_a_signal_keeps_the_best_plan(study, tmp_path, sign, deaf):
    out = tmp_path / "out"
    with held("solve", study, "--budget", 100, "--out", out, HOLD="all", DEAF=deaf) as process:
        wait_until((out / "plan.json").exists, process)
        stop(process, sign)
    plan = emberline.load_plan(out)
    assert (plan.status, plan.underground) == ("interrupted", [1, 2])
    assert emberline.solve(study, "BL-M1", 100, out=out).status == "within_gap"


def test_a_signal_ends_a_command_that_cannot_wind_down(study, tmp_path):
    out, notes = tmp_path / "out", tmp_path / "notes"
    with held("solve", study, "--budget", 100, "--out", out, STUCK="yes", NOTES=notes) as process:
        wait_until(lambda: notes_in(notes, "stuck"), process)
        stop(process, signal.SIGTERM)
    assert emberline.load_plan(out).status == "within_gap"


def test_a_signal_stops_the_solver_itself(shared, tmp_path):
    study, out = shared / "studies/rts-tight.toml", tmp_path / "out"
    with held("solve", study, "--budget", 250, "--gap", 0, "--out", out, PAUSE="yes") as process:
        wait_until((out / "plan.json").exists, process)
        stop(process, signal.SIGINT)
    assert emberline.load_plan(out).status == "interrupted"


def test_a_killed_sweep_skips_what_was_finished_and_starts_the_rest_warm(study, tmp_path):
    out, notes = tmp_path / "out", tmp_path / "notes"
    with held("sweep", study, "--out", out, *SWEEP, HOLD="E-M6-50") as process:
        wait_until((out / "E-M6-50/plan.json").exists, process)
        process.kill()
    finished, unfinished = contents(out / "BL-M1-100"), emberline.load_plan(out / "E-M6-50")
    assert unfinished.status == "interrupted"

    again = run("sweep", study, "--out", out, *SWEEP, **slow(NOTES=notes))
    assert again.returncode == 0, again.stderr
    started = notes_in(notes, "started")
    assert [entry["run"] for entry in started] == ["E-M6-50", "E-M6-100"]
    assert started[0]["starts"][0] == unfinished.underground
    assert contents(out / "BL-M1-100") == finished
    assert [row["status"] for row in rows(out / "summary.csv")] == ["within_gap"] * 5


def test_a_second_run_on_one_folder_is_refused(study, tmp_path, capsys):
    out = tmp_path / "out"
    arguments = ("solve", study, "--budget", 100, "--out", out)
    with held(*arguments, HOLD="BL-M1-100") as process:
        wait_until((out / "plan.json").exists, process)
        assert cli.run([*map(str, arguments), "--overwrite"]) == 2
        assert "in use by another run" in capsys.readouterr().err
        stop(process, signal.SIGTERM)
    assert emberline.load_plan(out).model == "BL-M1"


def test_changed_inputs_or_options_are_neither_reused_nor_overwritten(study, tmp_path, capsys):
    def solve(*flags):
        code = cli.run(["solve", str(study), "--budget", "100", "--out", str(out), *flags])
        return code, capsys.readouterr().err

    out = tmp_path / "out"
    emberline.solve(study, "BL-M1", 100, out=out)
    before, other_gap = contents(out), solve("--gap", "0.05")
    edit(study.parent / "towns.m", "5 1 10 ", "5 1 90 ")
    other_load = solve()
    assert (other_gap[0], other_load[0]) == (2, 2)
    assert "gap was 0.01, not 0.05" in other_gap[1]
    assert "study was different" in other_load[1]
    assert contents(out) == before

    assert solve("--overwrite")[0] == 0
    assert plan_json(out)["underground"] == [1, 4]


@pytest.mark.parametrize("size", [100, 2000])
def test_a_full_disk_damages_nothing(study, tmp_path, size):
    out = tmp_path / "out"
    emberline.solve(study, "BL-M1", 100, out=out)
    before = contents(out)
    full = run("solve", study, "--budget", 50, "--out", out, "--overwrite", **slow(ROOM=size))
    assert full.returncode == 2
    assert "the disk is full" in full.stderr
    assert "Traceback" not in full.stderr
    assert contents(out) == before


def test_a_sweep_that_filled_the_disk_carries_on(study, tmp_path):
    out = tmp_path / "out"
    emberline.sweep(study, models=["BL-M1"], budgets=[50], out=out, report=False)
    finished = contents(out / "BL-M1-50")
    full = run("sweep", study, "--out", out, *SWEEP, **slow(ROOM=1200))
    assert (full.returncode, "the disk is full" in full.stderr) == (2, True)
    assert contents(out / "BL-M1-50") == finished
    assert len(emberline.load_results(out).plans) == 2
    assert (
        len(emberline.sweep(study, models=["BL-M1", "E-M6"], budgets=[50, 100], out=out, report=False).plans)
        == 5
    )


@pytest.mark.parametrize(
    ("arguments", "deaf"),
    [(("solve", "--budget", 100), "yes"), (("sweep", "--models", "M3", "--budgets", 100), "")],
)
def test_the_time_limit_holds_for_the_whole_command(study, tmp_path, arguments, deaf):
    out, notes, limit = tmp_path / "out", tmp_path / "notes", 10_000
    variables = slow(HOLD="all", DEAF=deaf, NOTES=notes)
    done = run(*arguments, study, "--out", out, "--time-limit", limit, **variables)
    assert done.returncode == 0, done.stderr
    last = notes_in(notes, "started")[-1]
    assert last["began"] + last["limit"] == pytest.approx(limit, rel=0.02)
    results = emberline.load_results(out)
    assert {plan.status for plan in results.plans} == {"time_limit"}
    assert not results.missing
