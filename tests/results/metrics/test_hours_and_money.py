"""Hours and economics, against figures worked out on paper for the four towns."""

from dataclasses import replace

import numpy as np
import pytest

import emberline
from emberline.model.pricing import recovery_factor
from emberline.results.metrics.economics import appraise, sensitivity
from emberline.study import Economics
from tests.commands import audited, contents, plan_json, rows
from tests.grids import HIGH, line, tiny_study, with_measures, with_weights

TERMS = Economics(horizon_years=2, discount_rate=0.06, life_years=40, upkeep=0.01, value_of_lost_load=9000)


def payment(rate, years):
    """The yearly payment whose present value is 1, by adding up the years."""
    return 1 / sum((1 + rate) ** -year for year in range(1, years + 1))


@pytest.fixture(scope="module")
def priced(towns):
    """Each line costs $50M, and the bad day stands for three."""
    grid = replace(towns.grid, branches=replace(towns.grid.branches, cost=np.full(4, 50.0)))
    return replace(with_weights(towns, 3, 1), grid=grid, economics=TERMS)


@pytest.mark.parametrize(("model", "optimum"), [("BL-M1", 0.00201475), ("E-M6", 0.00459457)])
def test_rts_with_weights_gives_the_known_optima_and_the_audit_accepts_the_hours(
    shared, tmp_path, model, optimum
):
    path = shared / "studies/rts-weights.toml"
    assert emberline.solve(path, model, 500, gap=1e-5, out=tmp_path).objective == pytest.approx(optimum, 2e-5)
    assert plan_json(tmp_path)["hours_without_power"]["overall"] > 0
    assert audited(shared, path, tmp_path) == []


def test_hours_follow_people_and_not_energy():
    """A 10 MW bus and a 40 MW bus have 100 people each. One is dark for a day, and one short at its peak."""
    lines = [line(0, 1, risk=HIGH), line(0, 2, rating=30)]
    study = tiny_study([0, 10, 40], {0: 99}, lines, counts={"few": [0, 20, 60]}, factors=[(0.5, 1.0)])
    plan = emberline.solve(study, "BL-M0")
    assert plan.hours_without_power == pytest.approx(
        {"overall": (24 + 3) / 3, "few": (20 * 24 + 60 * 3) / 80}
    )
    few = plan.hours_by_group.set_index("group").loc["few"]
    assert (few["people_above_8h"], few["people_above_24h"]) == (20, 0)
    few = emberline.solve(with_weights(study, 3), "BL-M0").hours_by_group.set_index("group").loc["few"]
    assert [few[f"people_above_{limit}h"] for limit in (8, 24, 48)] == [80, 20, 20]


def test_the_economics_of_a_plan_and_of_its_line(priced, tmp_path):
    """North is buried. That saves 40 MW for 72 hours in two years, and takes 0.5 of risk off the calm day."""
    plan = emberline.solve(priced, "BL-M1", 50, out=tmp_path)
    cost = 50 * (payment(0.06, 40) + 0.01)
    assert cost == pytest.approx(3.823077)
    expected = {
        "yearly_cost": cost,
        "break_even": cost * 1e6 / 1440,
        "yearly_benefit": 12.96,
        "ratio": 12.96 / cost,
    }
    for found in (plan.economics, plan_json(tmp_path)["economics"], plan.treated_lines.iloc[0]):
        assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert emberline.load_plan(tmp_path).economics == plan.economics
    everyone = plan.hours_by_group.iloc[0]
    assert (everyone["hours"], everyone["hours_saved"]) == pytest.approx((72 * 0.3, 72 * 0.2))
    grid = sensitivity(plan, plan.no_budget).set_index(["discount_rate", "value_of_shed"])["ratio"]
    assert grid[0.09, 4500] == pytest.approx(6.48 / (50 * (payment(0.09, 40) + 0.01)))
    assert recovery_factor(0, 40) == 1 / 40


def test_a_measure_has_its_own_life_and_risk_that_comes_on_counts_against_it(priced):
    """Covering North for $10M puts 40 of risk on for three days, and takes 0.3 off the fourth."""
    study = with_measures(priced, covered=(0.2, 0.6))
    measure = replace(study.measures[0], life_years=10, upkeep=0.0)
    study = replace(study, measures=(measure,), economics=replace(TERMS, value_of_risk=1e4))
    plan = emberline.solve(study, "BL-M1", 10)
    cost, harm = 10 * payment(0.06, 10), (3 * 40 - 0.3) / 2 * 1e4
    expected = {"break_even": (cost * 1e6 + harm) / 1440, "ratio": (12.96 - harm / 1e6) / cost}
    for found in (plan.economics, plan.treated_lines.iloc[0]):
        assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert np.isnan(appraise(plan, None).break_even)


def test_no_value_is_assumed_and_no_claim_is_made_without_economics(priced, tmp_path):
    emberline.solve(
        replace(priced, economics=replace(TERMS, value_of_lost_load=None)), budget=50, out=tmp_path / "a"
    )
    assert {"yearly_benefit", "ratio"}.isdisjoint(plan_json(tmp_path / "a")["economics"])
    page = emberline.report(tmp_path / "a").read_text("utf-8")
    assert ("of electricity is worth $2,655" in page, "enefit-cost" in page) == (True, False)
    emberline.solve(replace(priced, economics=None), budget=50, out=tmp_path / "b")
    page = emberline.report(tmp_path / "b").read_text("utf-8")
    assert "economics" not in plan_json(tmp_path / "b")
    assert [words for words in ("reak-even", "enefit-cost", "worth it", "Yearly") if words in page] == []


def test_a_sweep_marks_the_budget_with_the_most_net_benefit(priced, tmp_path):
    """Each line costs $3.82M a year. East brings $6.48M and West $3.24M, so the fourth line does not pay."""
    arguments = {"models": ["BL-M1"], "budgets": [100, 150, 200], "out": tmp_path}
    emberline.sweep(priced, **arguments)
    assert [row["most_net_benefit"] for row in rows(tmp_path / "summary.csv")] == [
        "False",
        "False",
        "True",
        "False",
    ]
    assert "$150 million has the most net benefit: $17.7 million" in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    before = contents(tmp_path)
    emberline.sweep(priced, **arguments, report=False)
    assert contents(tmp_path) == before
