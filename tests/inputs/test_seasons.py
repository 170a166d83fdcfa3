import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

from emberline.inputs.loader import load_study
from emberline.model.outages import on_days
from emberline.store.snapshot import restore, snapshot_of

FIRST, SECOND = date(2020, 6, 15), date(2020, 6, 16)
ECONOMICS = "horizon_years = 2\ndiscount_rate = 0.06\nlife_years = 40"


@pytest.fixture
def weighted(triangle):
    triangle.set("horizon", 'weights = "weights.csv"')
    return triangle.write("weights.csv", "date,weight\n2020-06-16,3\n2020-06-15,1\n")


def test_demand_is_a_weighted_sum(weighted):
    assert weighted.load().demand_mwh.sum() == 80 * 12 * (1.5 + 3 * 1)
    assert weighted.load(start=SECOND, days=1).load.day_weights.tolist() == [3]


@pytest.mark.parametrize("form", ["frame", "dated series", "series of text"])
def test_weights_from_python(weighted, monkeypatch, form):
    monkeypatch.chdir(weighted.path)
    tables = tomllib.loads(weighted.study_file.read_text())
    tables["horizon"]["weights"] = {
        "frame": pd.DataFrame({"date": [FIRST, SECOND], "weight": [1, 3]}),
        "dated series": pd.Series([1, 3], pd.date_range(FIRST, SECOND)),
        "series of text": pd.Series({"2020-06-15": 1, "2020-06-16": 3}),
    }[form]
    assert load_study(tables).load.day_weights.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2020-06-15,1\n2020-06-16,-3", "row 3 ('-3'): negative"),
        ("2020-06-15,1", "no weight for 2020-06-16"),
        ("2020-06-15,1\n2020-06-16,", "a number is missing"),
        ("2020-06-15,0\n2020-06-16,0", "a weight of 0"),
        ("2020-06-15,1\n2020-06-16,1\n2020-06-16,2", "duplicate"),
    ],
)
def test_faulty_weights_are_refused(weighted, rows, words):
    assert words in weighted.write("weights.csv", f"date,weight\n{rows}\n").refusal()


def test_seasons_of_two_years(shared, monkeypatch):
    monkeypatch.chdir(shared / "studies")
    tables = tomllib.loads((shared / "studies/rts.toml").read_text())
    seasons = [{"start": "2021-07-01", "end": "2021-08-31"}, {"start": "2020-06-06", "end": "2020-06-23"}]
    tables |= {"horizon": {"seasons": seasons, "representative": 6}, "load": {"profile": "rts96"}}
    tables["risk"] = {"table": "../data/risk/rts_max_2020-2021.csv", "cap": 5000, "high": 120}
    study = load_study(tables)
    assert study.risk.days[17:19] == (date(2020, 6, 23), date(2021, 7, 1))
    assert (len(study.risk.days), len(study.load.times), study.representative) == (80, 80 * 24, 6)


def test_seasons_may_not_overlap(triangle):
    seasons = f"seasons = [{{ start = {FIRST}, end = {SECOND} }}, {{ start = {SECOND}, end = {SECOND} }}]"
    triangle.edit("study.toml", "start = 2020-06-15\ndays = 2", seasons)
    assert "seasons has 2020-06-16 more than once" in triangle.refusal()


def test_as_many_representative_days_as_days_is_the_whole_horizon(triangle):
    study = triangle.set("horizon", "representative = 2").load()
    assert study.representative is None and "all are planned" in study.warnings[0]


def test_a_study_on_some_days_is_the_one_read_for_them(weighted):
    study = weighted.set("horizon", "representative = 1").set("economics", ECONOMICS).load()
    part, read = on_days(study, [SECOND]), weighted.load(start=SECOND, days=1)
    assert (part.risk.days, part.load.times, part.representative) == (read.risk.days, read.load.times, None)
    np.testing.assert_array_equal(part.risk.values, read.risk.values)
    np.testing.assert_array_equal(part.demand_mwh, read.demand_mwh)
    assert part.economics.horizon_years == 1.5
    assert on_days(study, [SECOND, FIRST], [5, 2]).load.day_weights.tolist() == [2, 5]
    for days, weights in ([], None), ([FIRST, FIRST], None), ([date(2020, 1, 1)], None), ([FIRST], [0]):
        with pytest.raises(ValueError, match="each day"):
            on_days(study, days, weights)


def test_economics_are_stated_and_stored(triangle):
    assert triangle.load().economics is None
    study = triangle.set("economics", f"{ECONOMICS}\nvalue_of_lost_load = 9000\nvalue_of_risk = 1.5e6").load()
    terms = restore(snapshot_of(study).data, "").economics
    assert (terms.discount_rate, terms.upkeep, terms.value_of_shed, terms.value_of_risk) == (
        0.06,
        0,
        9e3,
        1.5e6,
    )
    assert "discount rate is 6%" in study.assumptions["Economics"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.06", "6", "economics.discount_rate: 6 is outside 0 to 1. Give a fraction, such as 0.06 for 6%"),
        ("= 40", "= 40\nupkeep = 1", "0.01 for 1%"),
        ("horizon_years = 2", "", "horizon_years: this key is required"),
        ("= 40", "= 0", "life_years"),
        ("= 40", "= 40\nvalue_of_customer_hour = 30", "shed is in MWh"),
        ("= 40", "= 40\nvalue_of_customer_hour = 30\nvalue_of_lost_load = 9000", "Keep one"),
    ],
)
def test_faulty_economics_are_refused(triangle, old, new, words):
    assert words in triangle.set("economics", ECONOMICS.replace(old, new)).refusal()


def test_weights_given_as_shares_are_doubted(weighted):
    study = weighted.write("weights.csv", "date,weight\n2020-06-15,0.25\n2020-06-16,0.75\n").load()
    assert study.load.day_weights.tolist() == [0.25, 0.75]
    assert any("the weights add up to 1" in warning for warning in study.warnings)
