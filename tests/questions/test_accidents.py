"""Files that are held open, damaged or edited."""

import json
from pathlib import Path

import pytest

import emberline
from tests.commands import edit, plan_json, rows

pytestmark = pytest.mark.slow


def sweep(study, out, **more):
    return emberline.sweep(study, models=["BL-M1"], budgets=[50, 100], out=out, **more)


@pytest.fixture
def held(monkeypatch):
    """The files in this set can be read but not replaced or removed, as on Windows while they are open."""
    paths, replace, unlink = set(), Path.replace, Path.unlink

    def refuse(*touched):
        if any(path in paths and path.exists() for path in touched):
            raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", lambda path, target: refuse(path, target) or replace(path, target))
    monkeypatch.setattr(Path, "unlink", lambda path, **more: refuse(path) or unlink(path, **more))
    return paths


def test_a_summary_that_is_held_open_is_written_once_it_is_closed(towns, tmp_path, held, caplog):
    class Closing(emberline.Monitor):
        def on_result(self, run, plan, status):
            if run == "BL-M1-100":
                held.clear()

    held.add(tmp_path / "summary.csv")
    sweep(towns, tmp_path, report=False, monitor=Closing())
    assert [row["status"] for row in rows(tmp_path / "summary.csv")] == ["within_gap"] * 3
    assert (caplog.text.count("carries on"), "out of date" in caplog.text) == (1, False)


@pytest.mark.parametrize(
    "name", ["summary.csv", "run.json", "report.html", "BL-M1-50/shed.csv", "BL-M1-50/plan.json"]
)
def test_a_file_that_stays_open_costs_no_run(towns, tmp_path, held, solved, caplog, name):
    emberline.sweep(towns, models=["BL-M1"], budgets=[50], out=tmp_path, report=name == "report.html")
    plan = emberline.load_plan(tmp_path / "BL-M1-50")
    type(plan)(plan.problem, plan.decisions, plan.shed_mw, 0.0, "interrupted").save(
        tmp_path / "BL-M1-50", overwrite=True
    )
    held.add(tmp_path / name)
    assert [plan.status for plan in sweep(towns, tmp_path, report=name == "report.html").plans] == [
        "within_gap"
    ] * 3
    assert "Close any program" in caplog.text
    held.clear()
    solved.clear()
    sweep(towns, tmp_path, report=False)
    assert (solved, plan_json(tmp_path / "BL-M1-50")["status"]) == ([], "within_gap")
    assert len(rows(tmp_path / "summary.csv")) == 3


def test_an_overwrite_that_meets_an_open_file_puts_everything_back(towns, tmp_path, held):
    sweep(towns, tmp_path, report=False)
    held.add(tmp_path / "summary.csv")
    with pytest.raises(emberline.InputError, match=r"/summary\.csv: cannot write"):
        sweep(towns, tmp_path, overwrite=True)
    assert len(emberline.load_results(tmp_path).plans) == 3


@pytest.mark.parametrize(
    ("run", "damage"), [("BL-M1-50", b""), ("BL-M0-0", b"\0\xff junk"), ("BL-M1-50", None)]
)
def test_a_damaged_shed_table_costs_only_its_run(towns, tmp_path, solved, run, damage):
    sweep(towns, tmp_path, report=False)
    path = tmp_path / run / "shed.csv"
    path.unlink() if damage is None else path.write_bytes(damage)
    results = emberline.load_results(tmp_path)
    assert (len(results.plans), [entry.name for entry in results.missing]) == (2, [run])
    assert emberline.load_plan(tmp_path / "BL-M1-100").underground == [1, 2]
    page = emberline.report(tmp_path).read_text("utf-8")
    assert (f"{run}/shed.csv" in page, str(tmp_path) in page) == (True, False)
    solved.clear()
    sweep(towns, tmp_path, report=False)
    assert (solved, emberline.load_results(tmp_path).missing) == ([run], ())


def test_a_run_of_a_later_release_is_not_taken_for_damaged(towns, tmp_path):
    sweep(towns, tmp_path, report=False)
    edit(tmp_path / "BL-M1-50/plan.json", '"format": 1', '"format": 99')
    with pytest.raises(emberline.InputError, match="Upgrade"):
        sweep(towns, tmp_path, report=False)


@pytest.mark.parametrize(
    "changes",
    [
        {"off": {"2030-07-01": [2, 3], "2030-07-02": []}},
        {"underground": [2]},
        {"bound": 0.1499, "gap": 0.0001 / 0.15},
        {"gap": 0.5},
        {"status": "stalled"},
        {"budget": 60},
        {"model": "mine"},
        {"lines_kept": True},
    ],
)
def test_an_edited_plan_is_refused_and_solved_again(towns, tmp_path, changes):
    emberline.solve(towns, "BL-M1", 50, out=tmp_path)
    edited = json.dumps(plan_json(tmp_path) | changes)
    (tmp_path / "plan.json").write_text(edited)
    with pytest.raises(emberline.InputError, match="was edited"):
        emberline.report(tmp_path)
    emberline.solve(towns, "BL-M1", 50, out=tmp_path)
    assert emberline.load_plan(tmp_path).underground == [1]
    assert (tmp_path / "plan.edited.json").read_text() == edited


def test_shed_that_was_moved_to_another_day_is_refused(towns, tmp_path):
    emberline.solve(towns, "BL-M0", out=tmp_path)
    edit(tmp_path / "shed.csv", "07-01 00:00", "07-02 00:00")
    with pytest.raises(emberline.InputError, match="not the shed that was verified"):
        emberline.load_plan(tmp_path)


def test_a_plan_that_was_only_laid_out_anew_still_opens(towns, tmp_path):
    emberline.solve(towns, "M3", 50, out=tmp_path)
    document = plan_json(tmp_path) | {"budget": 50.0, "comment": "For the board"}
    (tmp_path / "plan.json").write_text(
        json.dumps(document, indent=4, sort_keys=True), "utf-8-sig", newline="\r\n"
    )
    assert emberline.load_plan(tmp_path).status == "within_gap"
