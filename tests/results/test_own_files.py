"""Emberline replaces and removes only what it wrote, and never an input."""

import os
import shutil

import pytest

import emberline
from emberline import storage
from emberline.store.output import OutputFolder
from tests.commands import contents, rows, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def put(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"mine")
    return dict.fromkeys(names, b"mine")


def sweep(study, out, **more):
    return emberline.sweep(study, models=["BL-M1"], budgets=[50], out=out, **more)


def test_users_files_outlast_a_solve_and_an_overwrite_whatever_their_names(study, tmp_path):
    out = tmp_path / "out"
    names = ("report.html", "summary.csv", "frontier.csv", "planning.plan.json", ".run.x.plan.json", ".lock")
    mine = put(out, *names, ".replaced/notes", ".replaced.txt", ".plan.json.0a1b2c3d.partial", "tables/a.csv")
    for budget in (50, 100):
        emberline.solve(study, "BL-M1", budget, out=out, overwrite=budget == 100)
        assert {name: (out / name).read_bytes() for name in mine} == mine
    assert emberline.load_plan(out).budget == 100


@pytest.mark.parametrize(
    "name",
    [
        "summary.csv",
        "report.html",
        "run.json",
        "study.npz",
        "BL-M1-50",
        "BL-M1-50/shed.csv",
        "BL-M0-0/.staged.plan.json",
    ],
)
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_users_file_in_the_way_is_refused_before_any_solving(study, tmp_path, solved, name, overwrite):
    mine = put(tmp_path / "out", name)
    with pytest.raises(emberline.InputError, match=os.path.basename(name)):
        sweep(study, tmp_path / "out", overwrite=overwrite)
    assert (solved, contents(tmp_path / "out")) == ([], mine)


def test_a_link_is_the_users_even_if_it_leads_to_a_result(study, tmp_path):
    emberline.solve(study, "BL-M0", out=tmp_path / "one")
    (tmp_path / "two").mkdir()
    (tmp_path / "two/plan.json").symlink_to(tmp_path / "one/plan.json")
    with pytest.raises(emberline.InputError, match="in the way"):
        emberline.solve(study, "BL-M0", out=tmp_path / "two", overwrite=True)


def test_a_result_that_the_user_changed_is_never_lost(study, tmp_path):
    out = tmp_path / "out"
    sweep(study, out)
    put(out, "summary.csv", "report.html", "BL-M1-50/shed.csv")
    with pytest.raises(emberline.InputError, match=r"report\.html was changed"):
        emberline.report(out)
    emberline.sweep(study, models=["BL-M1"], budgets=[100], out=out, report=False, overwrite=True)
    kept = {name for name, data in contents(out).items() if data == b"mine"}
    assert kept == {"summary.edited.csv", "report.html", "BL-M1-50/shed.edited.csv"}
    assert len(rows(out / "summary.csv")) == 2


@pytest.mark.parametrize(
    "name", ["report.html", "geojson/BL-M0-0.geojson", "tables", "figures/shed_by_group.svg"]
)
def test_a_report_writes_nothing_if_a_users_file_is_in_the_way(study, tmp_path, name):
    out, trial = tmp_path / "out", tmp_path / "trial"
    emberline.solve(study, "BL-M0", out=out)
    if name.startswith("figures"):
        emberline.report(shutil.copytree(out, trial), figures="svg")
        name = f"figures/{min(trial.glob('figures/*.svg')).name}"
    put(out, name)
    before = contents(out)
    with pytest.raises(emberline.InputError, match=os.path.basename(name)):
        emberline.report(out, tables=True, geojson=True, figures="svg")
    assert contents(out) == before


def test_what_a_killed_overwrite_left_is_cleared_by_the_record(study, tmp_path, monkeypatch):
    out = tmp_path / "out"
    sweep(study, out, report=False)
    with monkeypatch.context() as patch, pytest.raises(emberline.InfeasibleError):
        patch.setattr(OutputFolder, "end", lambda _: None)
        emberline.solve(study, "M2", 150, out=out, overwrite=True)
    half_written = storage.replacing(out / "plan.json")
    half_written.__enter__().write_text("half")
    emberline.solve(study, "BL-M0", out=out)
    assert set(contents(out)) == {"plan.json", "shed.csv", "study.npz", "run.json"}


@pytest.mark.parametrize(
    "spelling", ["study/towns.m", "study/../study/study.toml", "soft", "hard", "linked/risk.csv"]
)
def test_an_export_never_replaces_an_input(study, tmp_path, spelling):
    (tmp_path / "soft").symlink_to(study.parent / "towns.m")
    (tmp_path / "linked").symlink_to(study.parent)
    os.link(study.parent / "load.csv", tmp_path / "hard")
    before = contents(study.parent)
    for given in (study, emberline.load_study(study)):
        with pytest.raises(emberline.InputError, match="own inputs"):
            emberline.export_mps(given, "BL-M1", 50, out=tmp_path / spelling, overwrite=True)
    assert contents(study.parent) == before


def test_an_export_replaces_only_an_export(study, tmp_path):
    put(tmp_path, "notes.mps")
    with pytest.raises(emberline.InputError, match="no record"):
        emberline.export_mps(study, "BL-M1", 50, out=tmp_path / "notes.mps", overwrite=True)
    first = emberline.export_mps(study, "BL-M1", 50, out=tmp_path / "model.mps").read_bytes()
    assert (
        emberline.export_mps(study, "M2", 50, out=tmp_path / "model.mps", overwrite=True).read_bytes()
        != first
    )


def test_results_that_a_command_reads_are_not_overwritten_by_it(study, tmp_path):
    out = tmp_path / "out"
    sweep(study, out, report=False)
    before = contents(out)
    with pytest.raises(emberline.InputError, match="is an input"):
        emberline.evaluate(study, out / "BL-M1-50", out=out, overwrite=True)
    with pytest.raises(emberline.InputError, match="is an input"):
        emberline.solve(study, "M3", 50, out=out, baseline=out / "BL-M0-0/../BL-M0-0", overwrite=True)
    assert contents(out) == before


def test_an_export_never_replaces_a_plan(study, tmp_path):
    emberline.solve(study, "BL-M1", 50, out=tmp_path / "plan")
    with pytest.raises(emberline.InputError, match="not an exported model"):
        emberline.export_mps(study, "BL-M1", 50, out=tmp_path / "plan/plan.json", overwrite=True)
    assert emberline.load_plan(tmp_path / "plan").status == "within_gap"
