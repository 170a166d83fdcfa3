"""Local supply, from the solver to the saved folder and through each question."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import emberline
from emberline import InputError
from emberline.questions.representative import representative_study, spells_of
from emberline.results.runs import agreement
from tests.commands import audited, contents, edit, plan_json, rows, write_study
from tests.grids import HIGH, line, site, tiny_study

_SITES = """
[[measures]]
name = "battery"
kind = "battery"
unit_mw = 10
hours = 12
efficiency = 1
cost = 4
most_units = 1
buses = [2]

[[measures]]
name = "backup"
kind = "generator"
unit_mw = 10
cost = 6
most_units = 1
buses = [5]
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """$10M buries nothing. The battery saves North 120 MWh, and the generator saves West 240."""
    root = tmp_path_factory.mktemp("sites")
    study = write_study(root / "study")
    study.write_text(study.read_text() + _SITES)
    return study, root / "plan", emberline.solve(study, "BL-M1", 10, out=root / "plan", each_measure=True)


def test_a_plan_with_sites_is_saved_whole(saved, solved):
    study, folder, plan = saved
    document, loaded = plan_json(folder), emberline.load_plan(folder)
    assert (document["format"], document["sites"]) == (2, {"battery": {"2": 1}, "backup": {"5": 1}})
    assert document["shed_mwh"] == pytest.approx(2400 - 120 - 240)
    assert list(rows(folder / "storage.csv")[0]) == ["time", "bus", "measure", "charge_mw", "discharge_mw"]
    assert np.array_equal(loaded.site_output.given, plan.site_output.given)
    assert np.array_equal(loaded.site_output.taken, plan.site_output.taken)
    assert loaded.built_sites["returning_shed_mwh"].tolist() == pytest.approx([120, 240])
    alone = {name: round(each.shed_mwh) for name, each in loaded.alone.items()}
    assert alone == {"underground": 2400, "battery": 2280, "backup": 2160}
    assert rows(folder / "BL-M1-10-only-backup/storage.csv") == []
    before = contents(folder)
    emberline.solve(study, "BL-M1", 10, out=folder, each_measure=True)
    assert (solved, contents(folder)) == ([], before)


def test_an_edited_schedule_is_refused_and_a_resaved_one_opens(saved, tmp_path):
    plan = saved[2]
    plan.save(tmp_path)
    table = tmp_path / "storage.csv"
    table.write_text("\ufeff" + table.read_text().replace(",", ";").replace(".", ","), newline="\r\n")
    assert emberline.load_plan(tmp_path).storage.equals(plan.storage)
    table.write_text("time,bus,measure,charge_mw,discharge_mw\n")
    with pytest.raises(InputError, match="not the one that was verified"):
        emberline.load_plan(tmp_path)


def test_a_users_storage_table_is_never_replaced(saved, towns, tmp_path):
    (tmp_path / "storage.csv").write_text("mine")
    emberline.solve(towns, "BL-M0", out=tmp_path)
    with pytest.raises(InputError, match=r"storage\.csv"):
        emberline.solve(saved[0], "BL-M1", 10, out=tmp_path, overwrite=True)
    assert (tmp_path / "storage.csv").read_text() == "mine"


def test_an_evaluation_keeps_the_sites_or_says_why_not(saved, towns, tmp_path, caplog):
    study, folder, plan = saved
    assert emberline.evaluate(study, folder, days=3).sites == plan.sites
    assert emberline.evaluate(study, {"backup": {5: 1}}).shed_mwh == pytest.approx(2160)
    assert "no site is built" not in caplog.text
    emberline.evaluate(study, [1])
    assert "no site is built" in caplog.text
    with pytest.raises(InputError, match="no site 'battery'"):
        emberline.evaluate(towns, folder)
    (tmp_path / "list.csv").write_text("branch,measure\n1,underground\n2,battery\n")
    with pytest.raises(InputError, match="holds only lines"):
        emberline.evaluate(study, tmp_path / "list.csv")


def test_a_frontier_saves_each_points_own_schedule(saved, tmp_path):
    results = emberline.frontier(saved[0], 6, points=3, out=tmp_path)
    assert [plan.sites for plan in emberline.load_results(tmp_path).plans] == [p.sites for p in results.plans]
    assert results.table["units_backup"][0] == 1


def _season(dark, days=14):
    """One town of 10 MW, with a battery that lasts it a day."""
    risk = HIGH * np.isin(range(days), dark)
    study = tiny_study([0, 10], {0: 50}, [line(0, 1, risk=risk, cost=99)], factors=[(1.0,)] * days)
    return replace(study, sites=(site(study, "battery", most=1, hours=24),))


def test_representative_days_keep_a_run_of_shutoffs_whole():
    plan = emberline.solve(replace(_season([2, 3, 4, 9, 10, 11]), representative=4), "BL-M1", 5)
    picked = [day.day - 1 for day in plan.study.risk.days]
    assert len(picked) == 4
    assert {2, 3, 4} < set(picked) or {9, 10, 11} < set(picked)
    assert plan.every_day.shed_mwh == pytest.approx(4 * 240)
    assert plan.shed_mwh == pytest.approx(4 * 240, rel=0.01)


def test_a_run_that_is_longer_than_the_days_asked_for(caplog):
    plan = emberline.solve(replace(_season([0, 1, 2], days=3), representative=2), "BL-M1", 5)
    assert (plan.shed_mwh, plan.every_day) == (pytest.approx(480), None)
    assert "3 of the days, not 2" in caplog.text
    cut = representative_study(replace(_season(range(14)), representative=3))
    assert "taken to be full where it is cut" in cut.assumptions["Representative days"]


def test_spells_end_at_calm_days_gaps_and_the_mildest_night():
    days = [date(2030, 7, 1) + timedelta(k) for k in (0, 1, 2, 3, 5, 6, 7, 8, 9, 10)]
    spells = spells_of(days, np.array([1, 0, 1, 1, 5, 5, 5, 5, 2, 5.0]), longest=5)
    assert [spell.tolist() for spell in spells] == [[0], [1], [2, 3], [4, 5, 6, 7], [8, 9]]


def test_a_backtest_names_the_sites_that_every_fold_builds():
    results = emberline.backtest(_season([2, 9, 10]), "BL-M1", 5, by="week")
    assert (results.table["planned"] * 7).tolist() == pytest.approx([0, 1])
    agreed = agreement(results.study, results.folds)[["measure", "bus", "units", "in_every_fold"]]
    assert agreed.to_numpy().tolist() == [["battery", 2, 1, True]]


def test_batteries_on_a_real_grid_pass_the_audit(shared, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text((shared / "studies/rts-sites.toml").read_text().replace("..", shared.as_posix()))
    edit(study, "cost = 12", "cost = 2")
    plan = emberline.solve(study, "BL-M1", 10, gap=0.5, out=tmp_path / "plan")
    assert len(plan.storage) > 0
    assert audited(shared, study, tmp_path / "plan") == []
