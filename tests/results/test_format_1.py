"""Results that the first release saved must open in every later one. Never regenerate these folders."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import emberline
from emberline.storage import json_bytes
from emberline.store.plan_json import document_of
from emberline.store.series import parse_series, shed_from
from tests.commands import contents, edit, plan_json, rows, write_study

SAVED = Path(__file__).parent / "format_1"


def test_a_format_1_plan_opens(tmp_path):
    plan = emberline.load_plan(SAVED / "plan")
    assert (plan.model, plan.budget, plan.underground) == ("M3", 50, [3])
    assert plan.off == {"2030-07-01": [1, 2, 4], "2030-07-02": []}
    assert plan.shed_fraction["ridge"] == pytest.approx(0.25)
    assert plan.buried_lines["to_name"].tolist() == ["East"]
    assert plan.explanation.returning_shed_mwh[3]["overall"] == pytest.approx(480)
    assert plan.no_budget.objective == pytest.approx(0.25)
    assert emberline.evaluate(write_study(tmp_path), SAVED / "plan").objective == pytest.approx(0.2)


def test_a_format_1_sweep_opens_and_reports(tmp_path):
    results = emberline.load_results(SAVED / "sweep")
    assert [plan.objective for plan in results.plans] == pytest.approx([0.25, 0.025])
    assert [(run.name, run.status) for run in results.missing] == [("M2-150", "infeasible")]
    assert "Four towns" in emberline.report(shutil.copytree(SAVED / "sweep", tmp_path / "copy")).read_text(
        "utf-8"
    )


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Work in a copy of the folders that were saved from `towns/study`."""
    monkeypatch.chdir(shutil.copytree(SAVED / "towns", tmp_path / "towns"))
    return Path()


COMMANDS = {
    "relief": lambda **more: emberline.solve("study", "E-M8", 100, **more),
    "evaluation": lambda **more: emberline.evaluate("study", "relief", days=3, **more),
    "sweep": lambda **more: emberline.sweep("study", models=["BL-M1", "M2"], budgets=[50, 150], **more),
    "unfinished": lambda **more: emberline.sweep("study", models=["BL-M1", "M3"], budgets=[50], **more),
    "frontier": lambda **more: emberline.frontier("study", 100, points=3, **more),
}


@pytest.mark.parametrize("folder", COMMANDS)
def test_each_kind_reports_and_resumes_without_solving_what_was_finished(saved, solved, folder):
    before = [plan.objective for plan in emberline.load_results(folder).plans]
    assert "Four towns" in emberline.report(folder).read_text("utf-8")
    COMMANDS[folder](out=folder)
    assert solved == (["M3-50"] if folder == "unfinished" else [])
    assert [plan.objective for plan in emberline.load_results(folder).plans][: len(before)] == before
    assert not list(saved.rglob("*.edited*"))


@pytest.mark.parametrize("folder", COMMANDS)
def test_each_kind_is_overwritten_only_when_asked_and_users_files_stay(saved, folder):
    mine = {"notes.txt": b"mine", ".run.sh": b"mine", "planning.shed.txt": b"mine"}
    for name, data in mine.items():
        (saved / folder / name).write_bytes(data)
    before = contents(saved / folder)
    with pytest.raises(emberline.InputError, match="holds other results"):
        emberline.solve("study", "BL-M0", out=folder)
    assert contents(saved / folder) == before
    emberline.solve("study", "BL-M0", out=folder, overwrite=True)
    left = {name for name in contents(saved / folder) if not name.startswith(("tables/", "geojson/"))}
    assert left == {"plan.json", "shed.csv", "study.npz", "run.json", *mine}


def test_earlier_exports_are_replaced_and_a_users_file_of_the_same_name_is_not(saved):
    changed, taken = sorted((saved / "relief/tables").glob("*.csv"))[:2]
    theirs, annotated = taken.read_bytes(), changed.read_text("utf-8").replace("\n", ",checked\n")
    changed.write_text(annotated, "utf-8")
    taken.write_text("my,own\n1,2\n")
    before = contents(saved / "relief")
    with pytest.raises(emberline.InputError, match=f"{taken.name} is in the way"):
        emberline.report("relief", tables=True, geojson=True, note="Second draft")
    assert contents(saved / "relief") == before
    taken.write_bytes(theirs)
    assert "Second draft" in emberline.report(
        "relief", tables=True, geojson=True, note="Second draft"
    ).read_text("utf-8")
    assert changed.with_suffix(".edited.csv").read_text("utf-8") == annotated
    emberline.export_mps("study", "M2", 100, out="model.mps", overwrite=True)
    assert (saved / "model.mps").read_bytes() != (SAVED / "towns/model.mps").read_bytes()


def rewrite(folder, **changes):
    (folder / "plan.json").write_text(json.dumps(plan_json(folder) | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"off": {"2030-07-01": [], "2030-07-02": []}}, "high-risk, on and above ground"),
        ({"off": {"2030-07-01": [2, 3, 4], "2030-07-02": [2]}}, "must stay on"),
        ({"bound": 0.2, "gap": -1 / 3}, "bound is above"),
        ({"bound": 0.1}, "gap does not follow"),
        ({"bound": 0.1, "gap": 1 / 3}, "status is within_gap"),
        ({"budget": 500}, "budget is not the one in run.json"),
        ({"model": "M2"}, "model is not the one in run.json"),
        ({"shed_mwh": 1}, "do not agree"),
        ({"underground": [2]}, "other buried lines"),
    ],
)
def test_an_edited_plan_is_refused(saved, changes, message):
    rewrite(saved / "sweep/BL-M1-50", **changes)
    with pytest.raises(emberline.InputError, match=message):
        emberline.load_plan("sweep/BL-M1-50")


@pytest.mark.parametrize(
    ("row", "message"), [("2030-07-01 00:00,3,0", "cannot carry"), ("2030-07-02 00:00,3,30", "call for")]
)
def test_shed_that_was_edited_together_with_the_figures_is_refused(saved, row, message):

    folder = saved / "sweep/BL-M1-50"
    plan = emberline.load_plan(folder)
    lines = [line for line in (folder / "shed.csv").read_text().splitlines() if line[:19] != row[:19]]
    (folder / "shed.csv").write_text("\n".join([*lines, row, ""]))
    table = parse_series("shed.csv", (folder / "shed.csv").read_bytes(), plan.study, folder)
    forged = replace(plan, shed_mw=shed_from(table, plan.study))
    (folder / "plan.json").write_bytes(json_bytes(document_of(replace(forged, bound=forged.objective))))
    with pytest.raises(emberline.InputError, match=message):
        emberline.load_plan(folder)


def test_a_damaged_run_is_solved_again_and_no_other(saved, solved):
    edit(saved / "sweep/BL-M1-50/shed.csv", "time,bus", "when,where")
    COMMANDS["sweep"](out="sweep", report=False)
    assert solved == ["BL-M1-50"]
    assert [row["status"] for row in rows(saved / "sweep/summary.csv")].count("within_gap") == 4
