"""The source's own names, as keys in the tables and in the results."""

import json

import pandas as pd
import pytest

import emberline
from emberline import load_study
from tests.inputs.networks import refusal, tables

HOURS = pd.date_range("2030-07-01", periods=24, freq="h")


@pytest.fixture
def named():
    case = {
        "buses": pd.DataFrame({"bus": ["Dam", "1", "Mill Town"], "load_mw": [0, 10, 20]}),
        "branches": pd.DataFrame(
            {"name": ["2", "Ridge <line>"], "from_bus": "Dam", "to_bus": ["1", "Mill Town"], "x": 0.1}
        ).assign(rating_mw=50),
        "generators": pd.DataFrame({"bus": ["Dam"], "max_mw": 90}),
    }
    places = pd.DataFrame({"x": [-100.2, -100, -100.1], "y": 30}, ["Mill Town", "Dam", "1"])
    study = tables(case, "Mill Town", coordinates=places)
    study["risk"] |= {"table": study["risk"]["table"].assign(branch="Ridge <line>"), "cap": 50}
    return study


@pytest.mark.parametrize(
    "mw",
    [
        pd.DataFrame({"Mill Town": 7, "1": 3}, HOURS),
        pd.DataFrame({"bus": ["Mill Town", "1"] * 24, "mw": [7, 3] * 24}, HOURS.repeat(2)),
    ],
)
def test_names_are_keys_in_every_table(named, mw):
    named["load"] = {"bus_mw": mw}
    named["lines"] = {"table": pd.DataFrame({"branch_name": ["2"], "cost": 5})}
    study = load_study(named)
    assert study.grid.buses.id.tolist() == [2, 1, 3]
    assert study.grid.buses.longitude.tolist() == [-100, -100.1, -100.2]
    assert study.demand_mwh.tolist() == [0, 72, 168]
    assert study.people.population.tolist() == [0, 0, 90]
    assert study.risk.values.tolist() == [[0, 90]]
    assert study.grid.branches.cost[0] == 5


def test_a_number_that_is_another_branchs_name_is_pointed_out(named):
    named["risk"]["table"]["branch"] = 2
    study = load_study(named)
    assert study.risk.values.tolist() == [[0, 90]]
    assert "head it 'branch_name'" in " ".join(study.warnings)
    named["risk"]["table"]["branch_name"] = "2"
    assert "'branch' and 'branch_name' disagree" in " ".join(load_study(named).warnings)


def test_end_buses_are_checked_by_their_names(named):
    named["risk"]["table"] = named["risk"]["table"].assign(from_bus="Dam", to_bus="Mill Town")
    assert load_study(named).risk.values.tolist() == [[0, 90]]
    named["risk"]["table"]["branch"] = 1
    assert "to_bus" in refusal(named)


def test_unknown_and_shared_names_are_refused(named):
    named["people"]["table"]["bus"] = "Mill"
    named["grid"]["case"]["branches"]["name"] = "Ridge <line>"
    said = refusal(named)
    assert "row 2 ('Mill'): not a number, nor the name of a bus" in said
    assert "this name for more than one branch" in said


def test_results_keep_the_names(named, tmp_path):
    emberline.solve(load_study(named), "BL-M1", 500, out=tmp_path / "plan")
    plan = emberline.load_plan(tmp_path / "plan")
    names = plan.buried_lines[["branch_name", "from_name", "to_name"]]
    assert names.to_numpy().tolist() == [["Ridge <line>", "Dam", "Mill Town"]]
    features = json.loads(emberline.write_geojson(plan, tmp_path / "plan.geojson").read_text())["features"]
    assert [each["properties"]["branch_name"] for each in features] == ["2", "Ridge <line>"]
    assert "Ridge &lt;line&gt;, line 2" in emberline.report(tmp_path / "plan").read_text("utf-8")
