"""Risk as an objective. With no limits, the towns' lines each have a quarter of the risk, and shed 40, 30, 20
and 10 MW for a day of the 9,600 MWh that are asked for."""

from dataclasses import replace

import pytest

import emberline
from emberline import InputError, Model, RiskTradeOff
from emberline.cli import run
from emberline.model.problem import Problem
from emberline.runs.reuse import bound_for
from tests.commands import edit, plan_json, rows, write_study


@pytest.fixture(scope="module")
def unlimited(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("unlimited"))
    edit(study, "cap = 150\nhigh = 50\n", "")
    table = study.with_name("risk.csv")
    table.write_text(table.read_text().replace(",100", ",1e9").replace(",0.5", ",0"))
    return study


def test_limits_that_are_left_out_are_none_under_a_risk_weight(unlimited, tmp_path):
    plan = emberline.solve(unlimited, Model(RiskTradeOff(0.2)), out=tmp_path)
    saved = plan_json(tmp_path)
    assert (saved["model"], saved["format"], saved["off"]["2030-07-01"]) == ("risk-0.2", 2, [3, 4])
    assert (saved["live_risk"], saved["objective"]) == pytest.approx((2e9, 0.8 * 720 / 9600 + 0.2 / 2))
    assert emberline.load_plan(tmp_path).problem.model == plan.problem.model
    assert emberline.evaluate(unlimited, tmp_path).objective == pytest.approx(plan.objective)
    assert emberline.solve(unlimited, "BL-M0").shed_mwh == pytest.approx(2400)
    with pytest.raises(InputError, match="sweep the two kinds of model apart"):
        emberline.sweep(unlimited, models=["BL-M1", Model(RiskTradeOff(0.2))])


def test_no_bound_passes_between_weights_or_from_one_measure_to_the_mix(towns):
    plan = emberline.solve(towns, Model(RiskTradeOff(0.2)), 50)
    assert bound_for(Problem(towns, plan.problem.model, 0), [plan]) == plan.bound > 0
    for other in (Model(RiskTradeOff(0.9)), Model()):
        assert bound_for(Problem(towns, other, 0), [plan]) == 0
    alone = replace(plan, problem=replace(plan.problem, only="underground"))
    assert bound_for(alone.problem, [plan]) == plan.bound
    assert bound_for(plan.problem, [alone]) == bound_for(replace(plan.problem, only="battery"), [alone]) == 0


@pytest.mark.slow
def test_a_risk_frontier_finds_every_step_and_resumes(unlimited, tmp_path, solved):
    results = emberline.frontier(unlimited, risk=True, out=tmp_path)
    assert (results.traces_risk, results.price_of_fairness, results.missing) == (True, None, ())
    assert results.table["shed_mwh"].tolist() == pytest.approx([0, 240, 720, 1440, 2400])
    assert [float(row["live_risk_fraction"]) for row in rows(tmp_path / "frontier.csv")] == [
        1,
        0.75,
        0.5,
        0.25,
        0,
    ]
    solved.clear()
    assert emberline.frontier(unlimited, risk=True, out=tmp_path).table.equals(results.table)
    assert (solved, len(emberline.load_results(tmp_path).plans)) == ([], 5)
    with pytest.raises(InputError, match="other results"):
        emberline.frontier(unlimited, risk=[0.1, 0.2], out=tmp_path)


def test_a_risk_frontier_at_given_weights_keeps_the_policies(unlimited, towns):
    results = emberline.frontier(unlimited, 100, risk=[0.9, 0.01, 0.95], model="M2")
    assert [plan.model for plan in results.plans] == ["risk-0.01-M2", "risk-0.9-M2"]
    assert all({3, 4} & set(plan.underground) for plan in results.plans)
    (relieved,) = emberline.frontier(towns, 50, risk=True, model="M3").plans
    assert (relieved.underground, relieved.problem.baseline.shed_mwh) == ([3], pytest.approx(2400))


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"risk": [0.5, 50]}, "fractions from 0 to 1"),
        ({"risk": [0.5, 0.5]}, "different risk weights"),
        ({"risk": True, "model": "E-M6"}, "does not suit"),
        ({"budget": 50, "model": "M2"}, "Only a frontier with --risk"),
        ({}, "needs a budget"),
    ],
)
def test_a_frontier_that_makes_no_sense_is_refused(towns, arguments, fault):
    with pytest.raises(InputError, match=fault):
        emberline.frontier(towns, **arguments)


def test_the_command_brackets_the_known_optimum(shared, tmp_path, capsys):
    study = shared / "studies/rts-trade-off.toml"
    assert run(["solve", str(study), "--risk-weight", "0.5", "--gap", "5%", "--out", str(tmp_path)]) == 0
    assert "of the fire risk is left" in capsys.readouterr().out
    saved = plan_json(tmp_path)
    assert saved["bound"] - 1e-8 <= 0.08221573 <= saved["objective"] + 1e-8
    assert saved["gap"] <= 0.05
