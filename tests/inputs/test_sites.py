import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest

from emberline.inputs.loader import load_study
from emberline.model.outages import on_days
from emberline.store.snapshot import restore, snapshot_of
from emberline.study.days import runs_of
from emberline.study.measures import UNLIMITED

SITES = """
[[measures]]
name = "store"
kind = "battery"
unit_mw = 5
hours = 4
efficiency = 0.9
cost = 6

[[measures]]
name = "panels"
kind = "solar"
unit_mw = 2
availability = "sun.csv"
cost = 3
buses = [1, "Cedar"]
most_units = 4
life_years = 25
"""
SUN = "time,solar\n" + "".join(
    f"2020-06-{day} {hour:02}:00,{value}\n"
    for day, values in ((15, (0, 0.4, 0.8, 0.2)), (16, (0, 0.2, 0.5, 0)))
    for hour, value in zip((0, 6, 12, 18), values, strict=True)
)


@pytest.fixture
def sited(triangle):
    return triangle.append("study.toml", SITES).write("sun.csv", SUN)


def test_sites_go_where_there_is_load_or_where_they_are_listed(sited):
    study = restore(snapshot_of(sited.load()).data, "snapshot")
    store, panels = study.sites
    assert study.measures == ()
    assert (store.kind, store.unit_mw, store.hours, store.efficiency, store.cost) == ("battery", 5, 4, 0.9, 6)
    assert store.most_units.tolist() == [0, UNLIMITED, UNLIMITED]
    assert store.availability.tolist() == [1] * 4
    assert (panels.most_units.tolist(), panels.life_years) == ([4, 0, 4], 25)
    np.testing.assert_allclose(panels.availability, [0.2, 0.5, 0.1, 0.25])
    assert store.most_within(18).tolist() == [0, 3, 3] and panels.most_within(100).tolist() == [4, 0, 4]
    assert "81% of what it takes" in study.assumptions["Measure: store"]
    assert any("life and upkeep of panels" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("study.toml", '[1, "Cedar"]', '[9, "Oak"]', "there is no bus 9, 'Oak'"),
        ("study.toml", '[1, "Cedar"]', "[]", "the list is empty"),
        ("study.toml", "0.9", "90", "efficiency: 90 is outside 0 to 1. Give a fraction, such as 0.9 for 90%"),
        ("study.toml", "0.9", "0", "measures[1].efficiency"),
        ("study.toml", "hours = 4", "", "measures[1].hours: this key is required"),
        ("study.toml", "cost = 6", "cost = 6000000", "in millions"),
        ("study.toml", "cost = 6", "cost = 0", "measures[1].cost"),
        ("study.toml", "most_units = 4", "most_units = 1.5", "measures[2].most_units"),
        ("study.toml", '"battery"', '"wind"', "'wind' is not a kind"),
        ("study.toml", '"battery"', '"generator"', "has no `hours`, which is for 'battery'"),
        ("study.toml", 'kind = "battery"', "", "a measure at buses needs this key"),
        ("study.toml", '"panels"', '"Store"', "more than one measure is named"),
        ("study.toml", '"sun.csv"', '"sun2.csv"', "Did you mean 'sun.csv'"),
        ("sun.csv", "0.8", "80", "row 4 ('80'): outside 0 to 1.05. Give a fraction"),
        ("sun.csv", "0.8", "", "a number is missing"),
        ("sun.csv", "2020-06-16 06:00,0.2\n", "", "2020-06-16 06:00 is missing"),
        ("sun.csv", "solar", "output", "there is no column 'solar'"),
    ],
)
def test_a_faulty_site_is_refused(sited, name, old, new, words):
    assert words in sited.edit(name, old, new).refusal()


def test_a_size_in_kw_and_a_dark_horizon_are_remarked_on(sited):
    sited.edit("study.toml", "unit_mw = 5", "unit_mw = 5000")
    warnings = " ".join(sited.write("sun.csv", "time,solar\n2020-06-15,0\n2020-06-16,0\n").load().warnings)
    assert "not in kW" in warnings and "0 throughout the horizon" in warnings


def test_availability_may_be_a_series_from_another_year(sited, monkeypatch):
    monkeypatch.chdir(sited.path)
    tables = tomllib.loads(sited.study_file.read_text())
    sun = pd.read_csv("sun.csv", index_col="time", parse_dates=True)["solar"].rename(None)
    tables["measures"][1] |= {"availability": sun.shift(-366, freq="D"), "year": 2019}
    np.testing.assert_allclose(load_study(tables).sites[1].availability, [0.2, 0.5, 0.1, 0.25])


def test_a_part_of_the_horizon_keeps_its_own_sun(sited):
    np.testing.assert_allclose(on_days(sited.load(), [date(2020, 6, 16)]).sites[1].availability, [0.1, 0.25])


def test_runs_end_at_each_gap():
    days = [date(2020, 6, 30), date(2020, 7, 1), date(2020, 7, 3), date(2021, 7, 4), date(2021, 7, 5)]
    assert [run.tolist() for run in runs_of(days)] == [[0, 1], [2], [3, 4]]


def test_a_limit_that_is_left_out_is_the_papers_or_none(triangle):
    study = triangle.load()
    assert study.with_stated_limits() is study
    study = triangle.edit("study.toml", "cap = 1000", "skip_calm_days = true").load()
    assert (study.default_limits, study.risk.cap) == (("cap",), 6e8)
    stated = study.with_stated_limits().risk
    assert (stated.cap, stated.high, stated.skip_calm_days) == (np.inf, 500, False)


def test_sun_at_night_is_doubted(sited):
    def doubted(solar):
        rows = (f"2020-06-{day} {hour:02}:00,{solar(hour)}\n" for day in (15, 16) for hour in range(24))
        study = sited.write("sun.csv", "time,solar\n" + "".join(rows)).load()
        return any("middle of the night" in warning for warning in study.warnings)

    sited.edit("study.toml", 'table = "load.csv"', 'profile = "rts96"')
    assert not doubted(lambda hour: 0.5 * (5 <= hour < 21))
    assert doubted(lambda hour: 0.5 * (5 <= (hour - 7) % 24 < 21))
