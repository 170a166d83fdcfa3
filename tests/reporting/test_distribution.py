"""The report of a radial network, in its own words and with figures worked out on paper."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import emberline
from emberline.model.outages import on_days
from emberline.reporting.exports import report_tables, write_figures, write_geojson, write_report
from emberline.results.comparisons import planned_and_evaluated
from emberline.results.metrics.aggregation import index_reach
from emberline.results.runs import results_of
from emberline.study import Economics
from emberline.study.segments import Unmatched, on_dates_with_shutoffs
from tests.grids import HIGH, LOW, tree_study

OF_MESHED_GRIDS = r"\b(?:bus(?:es)?|substations|ties?|power flows?|congestion|transformers)\b"
OF_POWER_AND_RISK = r"\b(?:[Mk]Wh?|cap|high-risk|medium|(?:of|its|own) demand|demand lost)\b"


def said(path):
    return re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", path.read_text("utf-8"))


def tree(*arguments, **rest):
    study = tree_study(*arguments, **rest)
    buses = replace(study.grid.buses, name=(*study.segments.name, "the source"))
    return replace(study, grid=replace(study.grid, buses=buses))


def record(parents, customers, records, **rest):
    """Ten days, of which only those in `records` have a shutoff."""
    study = tree(parents, customers, records=records, factors=[(1.0,)] * 10, **rest)
    outages, load, risk = on_dates_with_shutoffs(study.outages, study.grid.buses.load)
    return replace(study, outages=outages, load=load, risk=risk)


@pytest.fixture(scope="module")
def plan():
    """S1 hangs below S0. The $10M bury S0, which saves its 100 customers 12 hours."""
    study = record(
        [-1, 0, -1],
        [100, 50, 10],
        [(1, 0, 12), (1, 1, 6), (4, 2, 24)],
        counts={"few": [100, 0, 50, 0], "cejst": [0, 100, 0, 0]},
        yearly_risk=np.array([3.0, 1.0, 4.0]),
    )
    unmatched = (Unmatched("<b>Elsewhere</b>", (7, 9), 580.0, 0.25),)
    economics = Economics(horizon_years=2, discount_rate=0, life_years=10, value_of_risk=1e5)
    study = replace(study, outages=replace(study.outages, unmatched=unmatched), economics=economics)
    return emberline.solve(study, "BL-M1", 10)


def test_a_record_s_page_speaks_of_nothing_that_it_lacks(plan, tmp_path):
    page = said(write_report(results_of(plan), tmp_path))
    figures = " ".join(map(said, write_figures(results_of(plan), tmp_path, format="svg")))
    assert re.findall(f"{OF_MESHED_GRIDS}|{OF_POWER_AND_RISK}", page + figures, re.IGNORECASE) == []
    for words in (
        "Bury 1 segment",
        "It is S0",
        "10 days",
        "62.5% of the yearly fire risk",
        "&lt;b&gt;Elsewhere",
    ):
        assert words in page
    assert "1 circuit that the study lacks, with 25.0% of" in page


def test_a_record_s_tables(plan):
    tables = report_tables(results_of(plan))
    names = " ".join(name for table in tables.values() for name in table).replace("_", " ")
    assert re.findall(r"\b(?:[mk]wh|bus|branch|cap|high risk)\b", names) == []
    days = tables["daily"].query("budget > 0")
    assert list(days["lines_off"]) == [1, 1]
    assert list(days["shed_fraction"]) == pytest.approx([300 / (160 * 24), 240 / (160 * 24)])
    (line,) = tables["buried_lines"].to_dict("records")
    assert (line["segment"], line["risk_reduction"], line["days_off_with_no_budget"]) == ("S0", 3, 1)
    # $1M a year, less 3 of risk a year at $100,000, over 1,200 customer-hours in two years.
    assert (line["break_even"], plan.economics["break_even"]) == pytest.approx((7e5 / 600, 7e5 / 600))
    spent = tables["benefits_by_group"].set_index("group")["spending"]
    assert (spent["few"], spent["cejst"], spent["unattributed"]) == (10, 0, 0)


def test_the_days_with_no_shutoff_count_on_their_own_side_of_an_evaluation(plan):
    early = emberline.solve(on_days(plan.study, plan.study.outages.horizon[:2]), "BL-M0")
    table = planned_and_evaluated(early, plan.no_budget)
    assert table["unseen_shed_fraction"][0] == pytest.approx(240 / (160 * 24 * 8))


def test_an_index_s_reach():
    """Two circuits lose most, and hold more than a tenth of the people. The index flags 80 of their 200."""
    records = [(0, 0, 9), (0, 1, 9), (0, 2, 2)]
    study = record([-1] * 4, [10] * 4, records, counts={"few": [1] * 4 + [0], "cejst": [80, 0, 100, 0, 0]})
    study = replace(
        study, people=replace(study.people, population=np.array([100.0] * 4 + [0]), indices=("cejst",))
    )
    (row,) = index_reach(emberline.solve(study, "BL-M0")).to_dict("records")
    assert [row[f"{key}_share"] for key in ("people", "hardest_hit", "shed")] == pytest.approx(
        [0.45, 0.4, 0.46]
    )


def test_with_no_coordinates_there_is_no_map(plan, tmp_path):
    study = replace(plan.study, segments=replace(plan.study.segments, placed=False))
    results = results_of(emberline.solve(study, "BL-M1", 10))
    assert "<canvas" not in write_report(results, tmp_path).read_text("utf-8")
    assert [path for path in write_figures(results, tmp_path, format="svg") if "map" in path.name] == []
    features = json.loads(write_geojson(results.plans[0], tmp_path / "plan.geojson").read_text())["features"]
    assert [each["geometry"] for each in features] == [None] * 5
    assert [each["properties"]["state"] for each in features[:3]] == ["buried", "off", "off"]


def test_a_feeder_s_page_has_no_buses(tmp_path):
    study = tree([-1, 0, 0], [5, 3, 2], risk=[LOW, HIGH, HIGH])
    page = said(write_report(results_of(emberline.solve(study, "BL-M1", 10)), tmp_path))
    assert re.findall(OF_MESHED_GRIDS, page, re.IGNORECASE) == []
    assert "switches off 1 segment on one day or more, because high fire risk requires it" in page


def test_a_long_list_is_cut_on_the_page_and_whole_in_its_file(tmp_path):
    count = 2100
    study = record([-1] * count, [5] * count, [(0, at, 3) for at in range(count)], cost=1.0)
    at_sea = replace(study.grid.buses, latitude=np.linspace(0, 1, count + 1), longitude=np.zeros(count + 1))
    results = results_of(
        emberline.solve(replace(study, grid=replace(study.grid, buses=at_sea)), "BL-M1", count)
    )
    path = write_report(results, tmp_path)
    assert "the first 250 of 2,100 rows" in said(path)
    assert path.stat().st_size < 400_000
    assert len(report_tables(results)["buried_lines"]) == count


def test_pge_s_report_has_the_known_hours_and_money(shared, tmp_path):
    plan = emberline.solve(shared / "studies/pge.toml", "BL-M1", 3690, gap=1e-6)
    tables = report_tables(results_of(plan))
    hours = tables["hours_by_group"].pivot(index="group", columns="model", values="hours")
    assert hours.loc[["overall", "medical"], ["BL-M0", "BL-M1"]].to_numpy() == pytest.approx(
        np.array([[119.68, 93.78], [131.06, 103.78]]), abs=0.005
    )
    lost = tables["shed_by_group"].query("budget == 0").set_index("group")["shed_customer_hours"]
    assert (lost["overall"], lost["cejst"]) == pytest.approx((111_504_438, 24_616_462), abs=1)
    page = said(write_report(results_of(plan), tmp_path))
    assert (
        "It costs $245.2 million a year. It breaks even if an hour of power for one customer is worth $30.48."
        in page
    )
    assert re.findall(f"{OF_MESHED_GRIDS}|{OF_POWER_AND_RISK}", page, re.IGNORECASE) == []
