"""Results that the second release saved must open in every later one. Never regenerate these folders."""

import shutil
from pathlib import Path

import pytest

import emberline
from tests.commands import contents, rows

SAVED = Path(__file__).parent / "format_2"
COMMANDS = {
    "measures": lambda **more: emberline.solve("study/measures.toml", "BL-M1", 70, each_measure=True, **more),
    "sites": lambda **more: emberline.solve("study/sites.toml", "E-M6", 60, **more),
    "feeder": lambda **more: emberline.solve("study/feeder.toml", "BL-M1", 4, **more),
    "backtest": lambda **more: emberline.backtest("study/recorded.toml", "BL-M1", 4, report=False, **more),
    "sweep": lambda **more: emberline.sweep(
        "study/measures.toml", models=["BL-M1"], budgets=[25], report=False, **more
    ),
}


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAVED, tmp_path / "copy"))
    return Path()


def test_a_plan_with_measures_opens_with_its_plans_for_each_alone():
    plan = emberline.load_plan(SAVED / "measures")
    assert (plan.underground, plan.measures) == ([], {"covered": [1, 2, 3]})
    alone = {name: each.objective for name, each in plan.alone.items()}
    assert alone == pytest.approx({"underground": 0.15, "covered": 0.025})
    assert plan.economics["yearly_benefit"] == pytest.approx((2400 - 240) * 9000 / 1e6)


def test_a_plan_with_sites_opens_with_what_they_do():
    plan = emberline.load_plan(SAVED / "sites")
    assert (plan.underground, plan.sites) == ([3], {"battery": {2: 1, 5: 1}, "backup": {5: 1}})
    assert plan.supply["mw"].tolist() == pytest.approx([2, 2])
    assert 12 * plan.storage["discharge_mw"].sum() == pytest.approx(2 * 5 * 12 * 0.9)


def test_a_feeders_plan_opens_by_its_segments_names():
    plan = emberline.load_plan(SAVED / "feeder")
    assert plan.buried_lines["segment"].tolist() == ["Hill"]
    assert plan.shutoffs[["date", "segment"]].to_numpy().tolist() == [["2030-07-01", "Vale"]]
    assert plan.objective == pytest.approx(25 / 165 / 2)


def test_a_backtest_opens_with_the_figures_of_its_table():
    table = emberline.load_results(SAVED / "backtest").table
    for role in ("no_budget", "planned", "hindsight", "rule_of_thumb"):
        saved = [float(row[role]) for row in rows(SAVED / "backtest/backtest.csv")]
        assert len(saved) == 2 and table[role].tolist() == pytest.approx(saved)


@pytest.mark.parametrize("folder", COMMANDS)
def test_each_kind_reports_and_resumes_without_solving_again(saved, solved, folder):
    if folder == "feeder":
        pytest.importorskip("opendssdirect")
    before = {name: data for name, data in contents(saved / folder).items() if name.endswith("shed.csv")}
    COMMANDS[folder](out=folder)
    assert solved == []
    assert before.items() <= contents(saved / folder).items()
    assert "Made up for the tests." in emberline.report(folder, tables=True).read_text("utf-8")
    assert not list(saved.rglob("*.edited*"))


@pytest.mark.parametrize(
    ("folder", "run", "name"),
    [
        ("backtest", "2030-hindsight", "BL-M1-4"),
        ("measures", "BL-M1-70-only-covered", "BL-M1-70"),
        ("sweep", "BL-M1-25", "BL-M1-25"),
    ],
)
def test_an_unfinished_folder_gets_only_the_run_that_it_lacks(saved, solved, folder, run, name):
    shutil.rmtree(saved / folder / run)
    COMMANDS[folder](out=folder)
    assert solved == [name]
    found, before = (emberline.load_plan(root / folder / run) for root in (saved, SAVED))
    assert found.objective == pytest.approx(before.objective)
