"""The absolute gap, where an open gap lies, and the order of a sweep's budgets."""

from dataclasses import replace
from pathlib import Path

import pytest

import emberline
from emberline.cli.flags import energy
from emberline.cli.show_plan import show_plan
from emberline.results.solution import GapShare
from emberline.runs import jobs
from tests.commands import edit, plan_json, rows


@pytest.fixture
def unsure(monkeypatch):
    """A solver whose bound stays 10% short."""
    solve = jobs.solve_problem

    def short(problem, options, **arguments):
        plan = solve(problem, options, **arguments | {"on_plan": None, "known_bound": 0.0})
        doubts = (GapShare(0, 0.1 * plan.shed_mwh, (1, 2)),)
        return replace(plan, bound=0.9 * plan.objective, status="stalled", doubts=doubts)

    monkeypatch.setattr(jobs, "solve_problem", short)


def test_the_absolute_gap_is_in_the_demand_that_the_objective_is_about(towns):
    """With East buried, all shed 1,920 MWh. The ridge, which is worst off, asks for 960 and sheds 240."""
    total = emberline.evaluate(towns, [3])
    worst = emberline.evaluate(towns, [3], model="E-M6")
    both = emberline.Model(emberline.WeightedGroups({"ridge": 1, "valley": 1}), name="both")
    mean = emberline.evaluate(towns, [3], model=both)
    gaps = [replace(plan, bound=plan.objective - 0.01).absolute_gap for plan in (total, worst, mean)]
    assert gaps == pytest.approx([96, 9.6, 48])


def test_either_gap_proves_a_plan_and_resuming_respects_it(towns, tmp_path, unsure, solved):
    """BL-M1 at 50 sheds 1,440 MWh, so 144 are open."""
    assert emberline.solve(towns, "BL-M1", 50, absolute_gap=140).status == "stalled"
    plan = emberline.solve(towns, "BL-M1", 50, absolute_gap=150, out=tmp_path)
    assert (plan.status, plan.doubts) == ("within_gap", ())
    assert plan_json(tmp_path)["absolute_gap"] == pytest.approx(144)
    solved.clear()
    emberline.solve(towns, "BL-M1", 50, absolute_gap=150, out=tmp_path)
    assert solved == []
    for other in (100, 0):
        with pytest.raises(emberline.InputError, match="their absolute gap was"):
            emberline.solve(towns, "BL-M1", 50, absolute_gap=other, out=tmp_path)


def test_an_open_run_says_where_the_doubt_lies(towns, tmp_path, unsure, capsys):
    emberline.solve(towns, "BL-M1", 50, out=tmp_path)
    assert plan_json(tmp_path)["doubts"] == [
        {"date": "2030-07-01", "mwh": pytest.approx(144), "branches": [2, 3]}
    ]
    show_plan(emberline.load_plan(tmp_path), Path())
    said = "On 1 July 2030, 144 MWh is at stake, and turns on City to South (line 2) and City to East"
    assert said in capsys.readouterr().out
    assert said in emberline.report(tmp_path).read_text("utf-8")
    edit(tmp_path / "plan.json", '"branches": [2, 3]', '"branches": [2]')
    with pytest.raises(emberline.InputError, match="was edited"):
        emberline.load_plan(tmp_path)


def test_no_run_is_worse_than_a_smaller_budgets_plan_of_any_model(towns, tmp_path, monkeypatch):
    """Each run at 100 is cut short with nothing bought and its starts unread, as a worker's may be."""
    solve = jobs.solve_problem

    def cut_short(problem, options, **arguments):
        if problem.budget < 100 and problem.model.name != "E-M6":
            return solve(problem, options, **arguments)
        plan = solve(replace(problem, budget=0.0), options)
        return replace(plan, problem=problem, bound=0.0, status="time_limit")

    monkeypatch.setattr(jobs, "solve_problem", cut_short)
    models = ["BL-M1", "E-M6", emberline.Model(emberline.WeightedGroups({"ridge": 1}), name="ridge")]
    emberline.sweep(towns, models=models, budgets=[50, 100], out=tmp_path, time_limit=600, report=False)
    found = {row["folder"]: row for row in rows(tmp_path / "summary.csv")}
    assert float(found["BL-M1-100"]["objective"]) == pytest.approx(0.15)
    assert float(found["ridge-100"]["objective"]) == pytest.approx(0.25)
    assert float(found["E-M6-100"]["objective"]) == pytest.approx(0.25)
    assert (found["E-M6-100"]["status"], float(found["E-M6-100"]["bound"])) == ("time_limit", 0)
    assert emberline.load_plan(tmp_path / "E-M6-100").explanation.tie_range == {}


def test_amounts_of_shed():
    assert [energy(text) for text in ("50", "1,500", "2 GWh", "50MWh", "500kwh")] == [50, 1500, 2000, 50, 0.5]
    with pytest.raises(emberline.InputError, match="--absolute-gap"):
        energy("5%")
