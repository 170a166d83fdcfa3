"""Objectives in money, ceilings, named records, parts and lists, with figures worked out on paper.

Three circuits each cost $10M to bury, or $1M a year, and $4M to cover. A customer-hour is worth $1,000.

    circuit  storms  trips  yearly risk
    S0        1,200    800            3
    S1          300      0            1
    S2            0    240            4
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emberline
from emberline.cli.show_plan import show_plan
from emberline.cli.show_runs import show_sweep
from emberline.cli.terminal import Display
from emberline.model.objectives import LeastCost, Model, RiskCeiling, ShedCeiling
from emberline.reporting import findings, maps, words
from emberline.reporting.exports import report_tables, write_figures, write_geojson, write_report
from emberline.reporting.sections.comparison import mix_against_each
from emberline.results.comparisons import shed_span
from emberline.results.runs import results_of
from emberline.solving import Progress
from emberline.study import Economics, Measure, Outages
from emberline.study.segments import on_dates_with_shutoffs
from tests.grids import MEDIUM, line, tiny_study, with_measures
from tests.reporting.test_distribution import record, said

NOT_FOR_READERS = r"\b(?:inf|nan|None|lines-evaluated)\b"


@pytest.fixture(scope="module")
def study():
    plain = record([-1] * 3, [100, 50, 10], [(1, 0, 12)], yearly_risk=np.array([3.0, 1.0, 4.0]))
    outages = Outages(
        day=np.array([1, 1, 4, 4]),
        segment=np.array([0, 1, 0, 2]),
        customer_hours=np.array([1200.0, 300, 800, 240]),
        horizon=plain.outages.horizon,
        weights=plain.outages.weights,
        names=("storms", "trips"),
        record=np.array([0, 0, 1, 1]),
    )
    outages, load, risk = on_dates_with_shutoffs(outages, plain.grid.buses.load)
    covered = Measure("covered", np.full(3, 4.0), 0.5, np.ones(3, dtype=bool), outages_removed=(0.25, -0.5))
    return replace(
        plain,
        outages=outages,
        load=load,
        risk=risk,
        grid=replace(plain.grid, branches=replace(plain.grid.branches, miles=np.full(3, 10.0))),
        measures=(covered,),
        burial_risk_removed=0.9,
        economics=Economics(horizon_years=1, discount_rate=0, life_years=10, value_of_customer_hour=1000),
    )


@pytest.fixture(scope="module")
def best(study):
    """Only burying S0 pays: it saves $2M a year for $1M."""
    return emberline.solve(study, "best-value", each_measure=True)


@pytest.fixture(scope="module")
def listed(study, tmp_path_factory):
    path = tmp_path_factory.mktemp("list") / "our filing.csv"
    path.write_text("segment,measure,miles\nS0,underground,2.5\nS0,covered,5\nS2,underground,10\n")
    return emberline.evaluate(study, path), path


def page_of(results, folder):
    return " ".join(said(write_report(results, folder)).split())


def test_net_benefit_and_its_bound_are_in_dollars(best):
    assert "Its net benefit is $1 million a year. No plan under" in findings.how_sure_in_brief(best)
    unsure = replace(best, bound=best.objective - 0.2345612, status="time_limit")
    assert "can add more than $234,562 a year to the net benefit" in findings.how_sure_in_brief(unsure)
    assert "has more than $1.235 million" in findings.how_sure(unsure)
    assert "%" not in findings.how_sure(unsure)


def test_the_whole_gap_of_a_yearly_total_may_lie_in_the_shed(best):
    least, most = shed_span(replace(best, bound=best.objective - 0.3))
    assert np.array([least, most]) * best.study.demand_mwh.sum() == pytest.approx([240, 840], abs=0.01)


def test_the_least_cost_is_bounded_from_below_in_dollars(study):
    ceilings = RiskCeiling(0.75), ShedCeiling(0.5, ("overall",))
    plan = emberline.solve(study, Model(LeastCost(), ceilings, "least-cost"))
    proof = findings.how_sure(replace(plan, bound=3.1239))
    assert "reaches $4 million" in proof
    assert "gets below $3.123 million, so at most 21.91% of that cost could still be saved: $876,100" in proof
    assert words.model_title(plan.problem) == "Least cost, live risk at most 75%, total loss at most 50%"


def test_progress_is_in_the_objective_s_own_unit(capsys):
    display = Display()
    display.on_progress("best-value", Progress("searching", 1250.0, 1249.999999, 1e-9, 1.0, in_millions=True))
    display.console.print(display.render())
    assert "best $1.25B  bound $1.24999B  gap 0.00% ($1)" in capsys.readouterr().err


def test_the_mix_is_set_against_each_measure_by_net_benefit(best):
    verdict = mix_against_each(best)
    assert verdict.startswith("With no limit on cost, a year's net benefit is $1 million under the mix.")
    assert "burial $1 million and covered conductor $0" in verdict
    assert "not shown to beat burial alone" in verdict


def test_a_plan_with_no_limit_can_be_chosen_and_is_in_no_chart_against_budget(study, tmp_path, capsys):
    results = emberline.sweep(study, models=["best-value", "least-outage"])
    page, tables = page_of(results, tmp_path), report_tables(results)
    files = write_figures(results, tmp_path, format="svg")
    show_sweep(results, tmp_path / "absent")
    terminal = capsys.readouterr().out
    written = (table.to_csv() for table in tables.values())
    for text in (page, terminal, *written, *(path.name for path in files)):
        assert re.findall(NOT_FOR_READERS, text) == []
    assert "best-value: Most net benefit" in page
    assert "least-outage (BL-M1): Least total loss" in page
    assert set(tables["by_budget"]["model"]) == {"BL-M1"}
    runs = tables["runs"].drop_duplicates("model").set_index("model")
    assert runs["objective_unit"][["BL-M1", "best-value"]].tolist() == ["fraction", "$ million a year"]
    assert re.search(r"best-value +10.0 +\S+ +66.[23]% ", terminal)


def test_each_record_s_part_and_each_effect_are_given(best, tmp_path):
    page = page_of(results_of(best), tmp_path)
    assert "300 to storms (was 1,500) and 240 to trips (was 1,040)" in page
    assert "and to add 50% to the customer-hours lost to “trips”" in page
    assert re.search("Burial is assumed to remove [^.]* and 90% of the risk", page)
    assert re.findall("adds none|[Rr]ecorded shutoff", page) == []
    table = report_tables(results_of(best))["shed_by_record"].query("model == 'best-value'")
    assert table["saved_customer_hours"].tolist() == pytest.approx([1200, 800])


def test_a_list_goes_by_its_name(listed, tmp_path, capsys):
    plan, _ = listed
    results = results_of(plan)
    show_plan(plan, Path())
    figures = " ".join(path.name + said(path) for path in write_figures(results, tmp_path, format="svg"))
    tables = report_tables(results)
    for text in (capsys.readouterr().out, page_of(results, tmp_path), figures, tables["runs"].to_csv()):
        assert "our filing.csv" in text
        assert re.findall(f"{NOT_FOR_READERS}|Least total loss", text) == []
    assert ["our filing.csv", plan.provenance["list"]["sha256"]] in tables["provenance"].iloc[
        :, 1:
    ].values.tolist()
    assert plan.model == "lines-evaluated"


def test_parts_keep_their_own_miles_and_worth(listed, tmp_path):
    plan, _ = listed
    rows = report_tables(results_of(plan))["treated_lines"]
    columns = ["part", "miles", "returning_shed_customer_hours", "returning_shed_customer_hours_all"]
    assert rows[columns].to_numpy() == pytest.approx(
        np.array([[0.25, 2.5, 500, 500], [1, 10, 240, 240], [0.5, 5, -50, -50]])
    )
    page = page_of(results_of(plan), tmp_path)
    for words_said in (
        "(12.5 miles, $12.5 million)",
        "assumed to cost and to help in proportion",
        "removes risk, but adds to the loss",
        "2 of its 3 projects do not repay their own cost. They take $12 million.",
    ):
        assert words_said in page


def test_a_part_is_not_drawn_or_exported_as_the_whole(listed, tmp_path):
    plan, _ = listed
    labels = maps.state_scale(plan.study, [plan]).labels
    assert [labels[state] for state in maps.states(plan)] == [
        "Covered conductor in part",
        "Cut off",
        "Buried",
    ]
    features = json.loads(write_geojson(plan, tmp_path / "plan.geojson").read_text())["features"]
    segments = [each["properties"] for each in features if each["properties"]["feature"] == "segment"]
    assert [(each["state"], each["measure"], each["treated_miles"]) for each in segments] == [
        ("partly_buried", "underground + covered", 7.5),
        ("off", None, 0),
        ("buried", "underground", 10),
    ]


def test_each_plan_of_a_challenge_has_its_own_sections(study, listed, tmp_path):
    results = emberline.challenge(study, listed[1])
    page, tables = page_of(results, tmp_path), report_tables(results)
    assert "filing (our filing.csv): The work as it was given" in page
    assert set(tables["hours_by_group"]["model"]) == {"BL-M0", *(plan.model for plan in results.plans)}
    assert not {"policy_prices", "shed_by_model", "by_budget"} & set(tables)
    assert re.findall(f"{NOT_FOR_READERS}|The plan for least total loss", page) == []


def test_a_ceiling_that_is_met_by_cutting_power_is_called_so():
    study = tiny_study([0, 10, 30], {0: 100}, [line(0, 1, risk=MEDIUM), line(0, 2, risk=MEDIUM)])
    plan = emberline.solve(study, Model(policies=(RiskCeiling(0.5),)), 0)
    told = findings.how_the_ceiling_is_met(plan, plan.no_budget)
    assert "meets its ceiling of 50% by switching off lines" in told
    assert "240 MWh more than with no budget and no ceiling on risk" in told
    assert "the ceiling on risk" in findings.why_power_is_lost(plan)
    treated = emberline.solve(with_measures(study, covered=(0.1, 0.5)), plan.problem.model, 2)
    assert findings.how_the_ceiling_is_met(treated, treated.no_budget) == ""


def test_pge_s_plan_fits_on_a_screen(shared, capsys):
    plan = emberline.solve(shared / "studies/pge-today.toml", Model(policies=(RiskCeiling(0.7),)), 3690)
    show_plan(plan, Path())
    printed = capsys.readouterr().out
    assert sum(-(-len(row) // 100) or 1 for row in printed.splitlines()) <= 40
    assert "out of a budget of $3.69 billion" in printed
    assert "70.0% of the yearly fire risk" in printed
