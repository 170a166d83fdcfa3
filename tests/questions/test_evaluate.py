import shutil
from datetime import date

import pytest

import emberline
from tests.commands import contents, edit

THIRD = {"start": date(2030, 7, 3), "days": 1}


def test_the_lines_and_objective_are_kept_and_the_policies_dropped(study_file, tmp_path):
    emberline.solve(study_file, "E-M7", 100, out=tmp_path / "plan")
    emberline.evaluate(study_file, tmp_path / "plan", out=tmp_path / "out", **THIRD)
    shutil.rmtree(tmp_path / "plan")
    results = emberline.load_results(tmp_path / "out")
    (plan,) = results.plans
    assert (results.kind, plan.model, plan.problem.model.policies) == ("evaluation", "E-M7-evaluated", ())
    assert (plan.underground, plan.off) == ([3, 4], {"2030-07-03": [2]})
    assert plan.objective == pytest.approx(30 / 180)
    assert results.planning.objective == pytest.approx(35 / 180)
    assert results.baseline.objective == pytest.approx(40 / 200)


@pytest.mark.parametrize("text", ["branch\n1\n2\n", "2\r\n1\r\n", "\ufeffName;Branch\nNorth;1\nSouth;2\n"])
def test_a_list_that_the_user_wrote(study_file, tmp_path, text):
    (tmp_path / "lines.csv").write_text(text, encoding="utf-8")
    plan = emberline.evaluate(study_file, tmp_path / "lines.csv", **THIRD)
    assert (plan.underground, plan.objective, plan.planning) == ([1, 2], pytest.approx(10 / 200), None)


def test_a_plan_json_alone_counts_as_a_list(towns, tmp_path, caplog):
    (tmp_path / "plan.json").write_text('{"format": 1, "model": "E-M6", "underground": [3]}')
    assert emberline.evaluate(towns, tmp_path).objective == pytest.approx(0.25)
    assert "taken as a list" in caplog.text


@pytest.mark.parametrize("lines", [[0], [5], [1.5], ["1"]])
def test_a_number_that_is_no_branch_is_refused(towns, lines):
    with pytest.raises(emberline.InputError, match="list of lines"):
        emberline.evaluate(towns, lines)


def test_a_plan_for_another_grid_is_refused(towns, study_file):
    edit(study_file.parent / "towns.m", "1 5 0 0.1", "4 5 0 0.1")
    with pytest.raises(emberline.InputError, match="branch 4 joins buses 1 and 5 there, and 4 and 5 here"):
        emberline.evaluate(study_file, emberline.solve(towns, "BL-M1", 50))


def test_the_plan_is_never_replaced_by_its_own_evaluation(towns, tmp_path):
    emberline.solve(towns, "BL-M1", 50, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(emberline.InputError, match="being evaluated"):
        emberline.evaluate(towns, tmp_path, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("horizon", "warned"), [(THIRD, True), ({}, False)])
def test_other_days_need_not_stand_for_the_same_years(study_file, caplog, horizon, warned):
    terms = "\n[economics]\nhorizon_years = 3\ndiscount_rate = 0\nlife_years = 40\n"
    study_file.write_text(study_file.read_text() + terms)
    emberline.evaluate(study_file, [1], **horizon)
    assert ("economics.horizon_years = 3 was given for the study's own days" in caplog.text) is warned


def test_each_column_of_a_list_that_is_not_used_is_named(towns, tmp_path, caplog):
    (tmp_path / "lines.csv").write_text("branch,from_bus,to_bus,Crew,Priority\n1,1,2,North,2\n")
    assert emberline.evaluate(towns, tmp_path / "lines.csv").underground == [1]
    assert "not used: 'Crew', 'Priority'. With no column 'Measure', every row is buried" in caplog.text
    caplog.clear()
    (tmp_path / "lines.csv").write_text("branch,measure\n1,underground\n")
    emberline.evaluate(towns, tmp_path / "lines.csv")
    assert "not used" not in caplog.text
