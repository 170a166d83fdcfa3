"""Representative days, the evaluation on every day, and the backtest."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emberline
from emberline.cli.show_plan import show_plan
from emberline.cli.show_runs import show_backtest, show_sweep
from emberline.questions import representative
from emberline.questions.representative import pick, representative_study
from emberline.study import Economics
from tests.commands import contents, plan_json, rows
from tests.grids import HIGH, line, site, tiny_study, with_measures, with_rules, with_weights
from tests.seasons import DAYS, season


def test_each_kind_of_day_is_picked_by_where_its_danger_lies():
    """The days that cut off the first town and those that cut off the second have the same total risk."""
    study = representative_study(season(representative=4))
    kinds = {
        tuple(day > 0): weight for day, weight in zip(study.risk.values, study.load.day_weights, strict=True)
    }
    assert kinds == {(1, 0, 0): 6, (0, 1, 0): 2, (0, 0, 0): 5, (1, 1, 1): 1}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_worst_day_is_always_kept(count):
    study = representative_study(with_weights(season(representative=count), *[2] * DAYS))
    assert (len(study.risk.days), study.risk.days[-1].day) == (count, 14)
    assert (study.load.day_weights.sum(), study.load.day_weights.min() >= 2) == (pytest.approx(28), True)


def test_a_day_on_which_the_cap_cuts_off_the_most_is_kept_though_no_line_is_high():
    study = season(representative=3, cap=30)
    risk = study.risk.values.copy()
    risk[5], risk[13, 0] = 40, 0
    days = representative_study(replace(study, risk=replace(study.risk, values=risk))).risk.days
    assert {6, 14} < {day.day for day in days}


@pytest.mark.parametrize("seed", range(8))
def test_any_choice_has_distinct_days_whose_weights_add_up(seed):
    rng = np.random.default_rng(seed)
    days = int(rng.integers(2, 40))
    features = rng.exponential(1, (days, 5)) * (rng.random((days, 1)) < 0.6 * (seed > 0)) / days
    own, count = np.r_[1, rng.choice([0, 0.5, 1, 3], days - 1)], int(rng.integers(1, days))
    picked, weights = pick(features, own, count, [0])
    assert (len(set(picked)), picked[0], weights.sum()) == (count, 0, pytest.approx(own.sum()))
    assert (weights >= own[picked]).all()


def test_a_line_that_is_never_off_has_its_peak_day_among_them():
    study = season(representative=2)
    risk = study.risk.values.copy()
    risk[13, 1] = 0
    study = with_rules(replace(study, risk=replace(study.risk, values=risk)), never_off=[1])
    assert emberline.solve(study, "BL-M1", 10).every_day.underground == [2]


def test_a_plan_from_a_few_days_is_evaluated_on_every_day(tmp_path, solved, capsys):
    study = season(representative=2, economics=Economics(1, 0.0, 10, value_of_lost_load=1000))
    plan = emberline.solve(study, "BL-M1", 10, out=tmp_path)
    lost = 4080 - {1: 1680, 2: 1440, 3: 960}[plan.underground[0]]
    for found in (plan, emberline.load_plan(tmp_path)):
        assert (len(found.off), len(found.every_day.off)) == (2, DAYS)
        assert found.every_day.shed_mwh == pytest.approx(lost) != found.shed_mwh
        assert found.every_day.economics["ratio"] == pytest.approx((4080 - lost) / 1000)
    assert plan_json(tmp_path)["every_day"]["economics"] == plan.every_day.economics
    assert sum(plan_json(tmp_path)["day_weights"].values()) == pytest.approx(DAYS)
    whole = emberline.load_plan(tmp_path / "BL-M1-10-every-day")
    assert (whole.no_budget.shed_mwh, whole.planning.objective) == (pytest.approx(4080), plan.objective)
    before = contents(tmp_path)
    solved.clear()
    emberline.solve(study, "BL-M1", 10, out=tmp_path)
    assert (solved, contents(tmp_path)) == ([], before)
    with pytest.raises(emberline.InputError, match="representative days was 2, not 3"):
        emberline.solve(replace(study, representative=3), "BL-M1", 10, out=tmp_path)
    show_plan(plan, Path())
    for text in (capsys.readouterr().out, emberline.report(tmp_path).read_text("utf-8")):
        assert "is for the 2 representative days" in text
        assert "On the representative days, every project" in text
        assert f"Evaluated on all 14 days, {lost / 33600:.2%} is" in text
    assert len(emberline.evaluate(study, tmp_path).off) == DAYS


@pytest.mark.slow
def test_a_sweep_and_a_frontier_evaluate_each_plan_on_every_day(tmp_path):
    study = season(representative=4)
    emberline.sweep(study, models=["BL-M1", "M3"], budgets=[10], out=tmp_path / "sweep")
    emberline.frontier(study, 10, points=2, out=tmp_path / "frontier")
    for kind in ("sweep", "frontier"):
        results = emberline.load_results(tmp_path / kind)
        assert results.plans[-1].cost == 10
        for plan in (*results.plans, results.baseline):
            assert plan.every_day.shed_fraction == pytest.approx(plan.shed_fraction)


def test_a_backtest_by_week(tmp_path, solved, capsys):
    results = emberline.backtest(season(), "BL-M1", 10, by="week", out=tmp_path)
    table = {row["block"]: row for row in rows(tmp_path / "backtest.csv")}
    keys = ("no_budget", "planned", "hindsight", "rule_of_thumb")
    found = {block: [16800 * float(row[key]) for key in keys] for block, row in table.items()}
    assert found == {
        "2030-W27": pytest.approx([960, 960, 0, 0]),
        "2030-W28": pytest.approx([3120, 2400, 1680, 2400]),
    }
    assert emberline.load_results(tmp_path).table.equals(results.table)
    assert emberline.load_plan(tmp_path / "2030-W28-planned").no_budget.shed_mwh == pytest.approx(3120)
    show_backtest(results, tmp_path)
    for text in (capsys.readouterr().out, emberline.report(tmp_path, figures="svg").read_text("utf-8")):
        assert "None of the 2 investments is chosen every time" in text
        assert "That is 30.0% of what hindsight saves" in text
    (tmp_path / "2030-W28-hindsight/shed.csv").write_text("damaged")
    solved.clear()
    assert emberline.backtest(season(), "BL-M1", 10, by="week", out=tmp_path).table.equals(results.table)
    assert solved == ["BL-M1-10"]


def test_a_backtest_of_a_relief_model_from_representative_days_names_what_every_fold_buys():
    results = emberline.backtest(season(representative=4), "M3", 30, by="week")
    assert [len(fold.plans["training"].off) for fold in results.folds] == [4, 4]
    assert results.folds[0].plans["training"].problem.baseline.shed_mwh == pytest.approx(3120)
    assert results.folds[0].plans["hindsight"].problem.baseline.shed_mwh == pytest.approx(960)
    agreed = emberline.report_tables(results)["agreement"]
    assert agreed.set_index("branch")["in_every_fold"].to_dict() == {1: True, 2: False, 3: False}


@pytest.mark.parametrize(
    ("study", "arguments", "message"),
    [
        (season(), {"by": "month"}, "only one block.*--by week"),
        (with_weights(season(), *[1] * 7, *[0] * 7), {"by": "week"}, "only one block with any weight"),
        (season(), {"by": "day"}, "year, month or week"),
        (season(), {"by": "week", "baseline": "plan"}, "Leave --baseline out"),
    ],
)
def test_a_backtest_that_cannot_be_made(study, arguments, message, tmp_path):
    with pytest.raises(emberline.InputError, match=message):
        emberline.backtest(study, "BL-M1", 10, out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_the_table_of_runs_names_those_whose_hours_are_still_estimates(capsys, tmp_path):
    results = emberline.sweep(season(representative=4), models=["BL-M1"], budgets=[1000])
    baseline, funded = results.plans
    show_sweep(replace(results, plans=(baseline, replace(funded, every_day=None))), tmp_path)
    shown = capsys.readouterr().out
    assert "for every day, except for the runs not yet evaluated there: BL-M1-1000." in shown
    assert (funded.shed_mwh, bool(re.search(r"\(BL-M1-1000\) .* - +- ", shown))) == (0, True)


def heavy_last_day(**sites):
    """The first town is cut off on two days in a row. The second is on one day, which stands for thirty."""
    lines = [line(0, 1, risk=(HIGH, HIGH, 0, 0)), line(0, 2, risk=(0, 0, 0, HIGH))]
    study = tiny_study([0, 11, 10], {0: 99}, lines, factors=[[1]] * 4)
    study = replace(study, sites=tuple(site(study, kind, cost=50, **rest) for kind, rest in sites.items()))
    return replace(with_weights(study, 1, 1, 0, 30), representative=2 if sites else 1)


@pytest.mark.parametrize("sites", [{}, {"battery": {"hours": 4}}])
def test_the_worst_days_are_those_with_the_most_weighted_harm(sites):
    plan = emberline.solve(heavy_last_day(**sites), "BL-M1", 10)
    assert (plan.underground, plan.every_day.shed_mwh) == ([2], pytest.approx(2 * 11 * 24))


def test_results_on_days_that_an_earlier_release_picked_resume_on_those_days(tmp_path, monkeypatch, solved):
    with monkeypatch.context() as patch:
        picked = representative._picked
        patch.setattr(representative, "_picked", lambda study, by_weight: picked(study, by_weight=False))
        emberline.solve(heavy_last_day(), "BL-M1", 10, out=tmp_path)
    solved.clear()
    assert (emberline.solve(heavy_last_day(), "BL-M1", 10, out=tmp_path).underground, solved) == ([1], [])
    assert emberline.solve(heavy_last_day(), "BL-M1", 10, out=tmp_path, overwrite=True).underground == [2]


@pytest.mark.parametrize("model", ["BL-M1", "E-M6"])
def test_money_that_the_picked_days_leave_goes_to_the_other_days(tmp_path, solved, model):
    plan = emberline.solve(heavy_last_day(), model, 25, out=tmp_path)
    for found in (plan, emberline.load_plan(tmp_path)):
        assert (len(found.off), found.underground, found.status) == (1, [1, 2], "within_gap")
        assert (found.every_day.shed_mwh, found.every_day.status) == (0, "within_gap")
        assert found.explanation.useless == ()
    solved.clear()
    assert (emberline.solve(heavy_last_day(), model, 25, out=tmp_path).underground, solved) == ([1, 2], [])
    assert "bought for other days" in emberline.report(tmp_path).read_text("utf-8")


def test_the_rest_buys_a_stronger_measure_and_more_units():
    """On the day that is picked, covering frees the first line and one generator serves the second town."""
    lines = [line(0, 1, risk=(150, 300)), line(0, 2, risk=HIGH * 9, cost=99)]
    study = tiny_study([0, 30, 10], {0: 99}, lines, factors=[[1], [2]])
    study = replace(with_measures(study, covered=(0.4, 0.5)), sites=(site(study, "generator", buses=[2]),))
    plan = emberline.solve(replace(with_weights(study, 30, 1), representative=1), "BL-M1", 21)
    assert (plan.underground, plan.investments.units.sum(), plan.every_day.shed_mwh) == ([1], 2, 0)


def test_a_sweep_a_frontier_and_a_backtest_spend_the_rest_too():
    study = heavy_last_day()
    for results in (
        emberline.sweep(study, models=["BL-M1"], budgets=[25]),
        emberline.frontier(study, 25, points=2),
    ):
        assert [plan.every_day.shed_mwh for plan in results.plans if plan.budget] == [0]
    lines = [line(0, 1, risk=[HIGH, 0] * 7), line(0, 2, risk=[0, HIGH] * 7)]
    study = tiny_study([0, 11, 10], {0: 99}, lines, factors=[[1]] * 14, representative=1)
    assert emberline.backtest(study, "BL-M1", 25, by="week").table["planned"].tolist() == [0, 0]


@pytest.mark.parametrize(("cap", "lost_mw", "warned"), [(10.2, 20, True), (9, 30, False)])
def test_a_plan_that_beats_its_bound_with_a_line_for_other_days_says_so(cap, lost_mw, warned):
    """On the picked day the second line is low, but its risk may be what keeps the first over the cap."""
    lines = [line(0, 1, risk=(10, 0), cost=99), line(0, 2, risk=(0.5, HIGH))]
    lines.append(line(0, 3, risk=(HIGH, 0), cost=99))
    study = tiny_study([0, 10, 5, 20], {0: 99}, lines, factors=[[1]] * 2, cap=cap)
    plan = emberline.solve(replace(with_weights(study, 30, 1), representative=1), "BL-M1", 10)
    assert (plan.underground, plan.status) == ([2], "within_gap")
    assert plan.shed_mwh == pytest.approx(lost_mw * 24 * 31)
    assert ("only lines at risk on the" in " ".join(plan.provenance.get("warnings", ()))) == warned
