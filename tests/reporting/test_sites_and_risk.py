"""Sites and live risk in the report, with figures worked out on paper."""

import json
from dataclasses import replace

import pytest

import emberline
from emberline.model.outages import on_days
from emberline.reporting import findings
from emberline.reporting.exports import report_tables, write_geojson, write_report
from emberline.reporting.sections.comparison import trade_of_risk
from emberline.results.comparisons import shed_span
from emberline.results.runs import results_of
from emberline.study import Economics
from tests.grids import HIGH, LOW, line, site, tiny_study, tree_study


def town_with_a_battery():
    """A 10 MW town is cut off on the last two of four days. The second day is left out, which ends a run."""
    lines = [line(0, 1, risk=[LOW, LOW, HIGH, HIGH], cost=100)]
    study = tiny_study([0, 10], {0: 99}, lines, counts={"few": [0, 25]}, factors=[(1.0,)] * 4)
    study = on_days(study, [study.risk.days[day] for day in (0, 2, 3)])
    battery = replace(site(study, "battery", hours=15, efficiency=0.8), life_years=5)
    terms = Economics(horizon_years=1, discount_rate=0, life_years=40, value_of_lost_load=10_000)
    return replace(study, sites=(battery,), economics=terms)


@pytest.fixture(scope="module")
def plan():
    """Two units store 300 MWh and give 240. They cost $2M a year, and save $2.4M."""
    return emberline.solve(town_with_a_battery(), "BL-M1", 10)


def test_a_site_is_counted_wherever_a_line_would_be(plan, tmp_path):
    tables = report_tables(results_of(plan))
    features = json.loads(write_geojson(plan, tmp_path / "plan.geojson").read_text())["features"]
    expected = {"units": 2, "cost": 10, "returning_shed_mwh": 240, "yearly_cost": 2, "ratio": 1.2}
    for found in (tables["sites"].iloc[0], features[-1]["properties"]):
        assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert (features[-1]["properties"]["feature"], features[-1]["geometry"]["type"]) == ("site", "Point")
    assert plan.economics["ratio"] == pytest.approx(1.2)
    assert tables["benefits_by_group"].set_index("group").at["few", "spending"] == pytest.approx(2.5)
    assert findings.what_to_build(plan).startswith("Build 20 MW of battery at ")


def test_a_site_through_its_worst_run(plan):
    run = report_tables(results_of(plan))["site_periods"]
    assert {time[:10] for time in run["time"]} == {str(day) for day in plan.study.risk.days[1:]}
    assert (run["stored_before_mwh"].iloc[0], run["stored_after_mwh"].iloc[-1]) == pytest.approx(
        (300, 0), abs=1e-6
    )
    energy = run[["load_mw", "battery_mw", "shed_mw", "grid_mw"]].T @ run["hours"]
    assert list(energy) == pytest.approx([480, 240, 240, 0], abs=1e-6)


@pytest.fixture(scope="module")
def fork():
    """Two medium lines, with 40 and 10 of risk, serve 10 MW and 30 MW."""
    return tiny_study([0, 10, 30], {0: 99}, [line(0, 1, risk=40), line(0, 2, risk=10, cost=99)])


def test_the_gap_of_a_trade_off_is_on_the_weighted_sum(fork):
    plan = emberline.solve(fork, emberline.Model(emberline.RiskTradeOff(0.5)), 0)
    assert plan.objective == pytest.approx(0.5 * 0.25 + 0.5 * 0.2)
    assert findings.what_risk_is_left(plan, None) == "20.0% of the fire risk is left."
    unsure = replace(plan, bound=plan.objective - 0.025)
    assert (
        "score of lost power and fire risk by more than 11.12% (48.0 MWh of loss, or 2.5 of live risk)"
        in (findings.how_sure_in_brief(unsure))
    )
    assert shed_span(unsure) == pytest.approx((0.2, 0.3))


def test_a_line_that_is_bought_for_its_risk_alone(fork, tmp_path):
    plan = emberline.solve(fork, emberline.Model(emberline.RiskTradeOff(0.1)), 10)
    page = write_report(results_of(plan), tmp_path).read_text("utf-8")
    assert (plan.underground, plan.explanation.useless) == ([1], ())
    assert "removes risk, but saves no power" in page


def test_the_frontier_of_loss_against_risk(fork, tmp_path):
    results = emberline.frontier(fork, 0, risk=True, points=3, out=tmp_path)
    table = report_tables(results)["frontier"]
    assert list(table["total_shed_fraction"]) == pytest.approx([0, 0.25, 1])
    assert list(table["live_risk_fraction"]) == pytest.approx([1, 0.2, 0])
    assert "falls from 100.0% of all the risk to 0.0%, while the loss rises from 0%" in trade_of_risk(results)
    page = write_report(results, tmp_path).read_text("utf-8")
    assert ("Loss against live risk" in page, "price of fairness" in page) == (True, False)


def test_limits_that_were_left_out_are_not_shown(fork, tmp_path):
    study = replace(fork, default_limits=("cap", "high"))
    plan = emberline.solve(study, emberline.Model(emberline.RiskTradeOff(0.5)), 10)
    page = write_report(results_of(plan), tmp_path).read_text("utf-8")
    assert "total has no cap" in page
    assert [words for words in ("Risk cap", "High-risk days", "trillion") if words in page] == []


def test_a_backtest_names_the_sites_that_its_folds_agree_on(tmp_path):
    study = tree_study([-1, 0, -1], [0, 20, 10], risk=[HIGH, 0, HIGH], cost=[99, 99, 4], factors=[(1.0,)] * 8)
    study = replace(study, sites=(site(study, "generator"),))
    results = emberline.backtest(study, "BL-M1", 15, by="week", out=tmp_path)
    table = report_tables(results)["agreement"]
    assert table[["row", "measure", "cost"]].to_numpy().tolist() == [
        [3, "underground", 4],
        [2, "generator", 10],
    ]
    assert f"generator at {study.grid.buses.name[1]}" in (tmp_path / "report.html").read_text("utf-8")
