import io
import tomllib

import numpy as np
import pandas as pd
import pytest

from emberline import load_study
from tests.inputs.networks import refusal
from tests.inputs.studies import FILES, STUDY, Folder


def frame(name, **options):
    return pd.read_csv(io.StringIO(FILES[name]), **options)


@pytest.fixture
def tables():
    """The study that `Folder` writes, with no file."""
    given = tomllib.loads(STUDY)
    given["grid"] = {
        "case": {
            "buses": pd.DataFrame(
                {"bus": [1, 2, 3], "name": ["Ash", "Birch", "Cedar"], "load_mw": [0, 50, 30]}
            ),
            "branches": pd.DataFrame(
                {"from_bus": [1, 2, 1], "to_bus": [2, 3, 3], "r": [0, 0, 0.15], "x": [0.05, 0.1, 0.2]}
            ).assign(rating_mw=[90, 80, 70]),
            "generators": pd.DataFrame({"bus": [1, 3], "max_mw": [200, 40]}),
            "base_mva": np.int64(50),
        },
        "coordinates": frame("places.csv", index_col="bus"),
        "susceptance": "series",
    }
    given["load"]["table"] = frame("load.csv", index_col="time", parse_dates=True).rename_axis(None)
    given["risk"]["table"] = frame("risk.csv", parse_dates=["date"])[::-1]
    given["people"]["table"] = frame("buses.csv")
    return given


def test_dataframes_give_the_study_that_files_give(tables, tmp_path):
    held, saved = load_study(tables), Folder(tmp_path).load()
    assert held.grid.buses.name == saved.grid.buses.name
    for column in ("susceptance", "rating", "cost"):
        assert getattr(held.grid.branches, column) == pytest.approx(getattr(saved.grid.branches, column))
    assert held.load.times == saved.load.times
    assert held.demand_mwh.tolist() == saved.demand_mwh.tolist()
    assert held.risk.values.tolist() == saved.risk.values.tolist()
    assert held.people.counts["north"].tolist() == saved.people.counts["north"].tolist()
    assert "the load.table DataFrame" in held.assumptions["Load"]


def test_files_and_dataframes_mix(tables, tmp_path, monkeypatch):
    monkeypatch.chdir(Folder(tmp_path).path)
    tables["grid"] |= {"case": tmp_path / "case.m", "coordinates": "places.csv", "routes": None}
    assert load_study(tables, days=1).demand_mwh.tolist() == [0, 900, 540]


def test_dataframes_get_the_checks_that_files_get(tables):
    tables["people"]["table"].loc[1, "north"] = 501
    tables["risk"]["table"] = tables["risk"]["table"].assign(branch=4)
    tables["undergrounding"] = {"cost_per_mil": 3}
    said = refusal(tables)
    assert " the people.table DataFrame, column 'north', row 3" in said
    assert " the risk.table DataFrame, column 'branch'" in said
    assert "Did you mean 'cost_per_mile'?" in said


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (pd.DataFrame(), "grid.case: this key takes no DataFrame"),
        (object(), "pandapower or PyPSA network"),
        ({"buses": pd.DataFrame()}, "grid.case.branches: this key is required"),
    ],
)
def test_a_case_of_the_wrong_kind(tables, case, words):
    tables["grid"]["case"] = case
    assert words in refusal(tables)


def test_plain_tables_name_a_stray_bus_and_an_unused_column(tables):
    case = tables["grid"]["case"]
    case["generators"]["in_servce"] = 0
    assert "generators, column 'in_servce': not used" in " ".join(load_study(tables).warnings)
    case["branches"]["to_bus"] = [2, 3, 4]
    assert "column 'to_bus', row 4 ('4'): the table of buses has no such bus" in refusal(tables)


def test_a_row_of_totals_is_no_bus_unless_a_branch_reaches_it(tables):
    case = tables["grid"]["case"]
    del tables["grid"]["coordinates"]
    case["buses"] = pd.DataFrame({"bus": [1, 2, 3, "Total"], "load_mw": [0, 50, 30, 80]}).assign(
        latitude=[30, 30.1, 30.2, 30.1], longitude=[-100, -100, -100, -100.1]
    )
    assert "column 'bus', row 5 ('Total'): no branch reaches it" in refusal(tables)
    case["branches"]["to_bus"] = [2, 3, "Total"]
    assert load_study(tables).grid.buses.name[-1] == "Total"
