"""Segment tables, feeders and recorded shutoffs, through each question."""

from dataclasses import replace

import pytest

import emberline
from emberline import InputError
from tests.commands import audited, plan_json, rows
from tests.grids import HIGH, tree_study

# A (10 customers) feeds B (30), and C (20) stands alone. Each costs 10.
_RECORD = {"parents": [-1, 0, -1], "load": [10, 30, 20], "records": [(0, 0, 5), (0, 1, 5), (1, 2, 4)]}


@pytest.fixture(scope="module")
def record():
    return tree_study(**_RECORD, factors=[(1.0,)] * 2, counts={"cejst": [0, 100, 0, 0]})


@pytest.fixture(scope="module")
def pge(shared):
    return emberline.load_study(shared / "studies/pge.toml")


def test_a_record_is_saved_in_customer_hours_and_by_name(record, tmp_path, solved):
    plan = emberline.solve(record, "M3", 20, out=tmp_path)
    saved = plan_json(tmp_path)
    assert (saved["format"], saved["underground"], saved["names"]["underground"]) == (2, [1, 2], ["S0", "S1"])
    assert saved["baseline"] == {"shed_customer_hours": 280, "vulnerable_shed_customer_hours": {"cejst": 150}}
    assert saved["shed_customer_hours"] == pytest.approx(80)
    assert "mwh" not in (tmp_path / "plan.json").read_text()
    assert [float(row["customer_hours"]) for row in rows(tmp_path / "shed.csv")] == pytest.approx([80])
    assert emberline.load_plan(tmp_path).explanation == plan.explanation
    solved.clear()
    emberline.solve(record, "M3", 20, out=tmp_path)
    assert solved == []


def test_a_sweep_fits_its_budgets_and_models_to_the_study(record, caplog):
    table = emberline.sweep(record).table
    assert sorted(set(table["budget"])) == [0, 0.75, 1.5, 3, 6]
    assert set(table["model"]) == {"BL-M0", "BL-M1", "M2", "M3"}
    assert "shed_customer_hours" in table
    assert "names no groups" in caplog.text
    assert "lack their index: M4, M5" in caplog.text


def test_a_plan_is_kept_only_on_segments_of_the_same_names(record, tmp_path):
    plan = emberline.solve(record, "BL-M1", 10, out=tmp_path / "plan")
    assert emberline.evaluate(record, plan).underground == [3]
    turned = replace(record, segments=replace(record.segments, name=("S2", "S1", "S0")))
    (tmp_path / "plan.json").write_bytes((tmp_path / "plan/plan.json").read_bytes())
    for given in (plan, tmp_path / "plan.json"):
        with pytest.raises(InputError, match="another network"):
            emberline.evaluate(turned, given)
    other = replace(record, outages=replace(record.outages, customer_hours=record.outages.customer_hours * 2))
    with pytest.raises(InputError, match="other recorded shutoffs"):
        emberline.solve(other, "M3", 20, baseline=plan)


def test_a_plan_names_the_segments_and_switches_that_are_off(tmp_path):
    study = tree_study([-1, 0, 0], [1, 2, 3], risk=[0, HIGH, HIGH])
    study = replace(study, segments=replace(study.segments, switches=((), ("sw1", "sw2"), ("sw3",))))
    emberline.solve(study, "BL-M1", 10, out=tmp_path)
    names = plan_json(tmp_path)["names"]
    assert (names["off"], names["switches"]) == ({"2030-07-01": ["S1"]}, {"2030-07-01": ["sw1", "sw2"]})


def test_pge_gives_the_known_optima_hours_and_economics(pge, shared, tmp_path):
    known = {
        "BL-M1": (0.00356516, 30.48),
        "M2": (0.00361472, 32.10),
        "M3": (0.00367386, 34.27),
        "E-M6": (0.00380901, 36.51),
    }
    results = emberline.sweep(pge, models=known, budgets=[3690], gap=1e-6, out=tmp_path, report=False)
    saved = {plan.model: plan_json(tmp_path / f"{plan.model}-{plan.budget:g}") for plan in results.plans}
    for model, (optimum, break_even) in known.items():
        assert saved[model]["objective"] == pytest.approx(optimum, abs=1e-8)
        assert saved[model]["bound"] - 1e-8 <= optimum and saved[model]["gap"] <= 1e-4
        assert saved[model]["economics"]["break_even"] == pytest.approx(break_even, abs=0.006)
        assert audited(shared, shared / "studies/pge.toml", tmp_path / f"{model}-3690") == []
    assert saved["M3"]["baseline"]["shed_customer_hours"] == pytest.approx(111_504_438, abs=1)
    assert saved["M3"]["baseline"]["vulnerable_shed_customer_hours"]["cejst"] == pytest.approx(
        24_616_462, abs=1
    )
    assert saved["BL-M1"]["economics"]["yearly_cost"] == pytest.approx(245.20, abs=0.006)
    hours = [saved[model]["hours_without_power"] for model in ("BL-M0", "BL-M1", "E-M6")]
    assert [each["medical"] for each in hours] == pytest.approx([131.06, 103.78, 100.19], abs=0.006)
    assert [each["overall"] for each in hours[:2]] == pytest.approx([119.68, 93.78], abs=0.006)


def test_pge_gives_the_known_backtest(pge):
    table = emberline.backtest(pge, "BL-M1", 3690, gap=1e-6).table
    assert table[["block", "days"]].to_numpy().tolist() == [["2019", 365], ["2020", 366], ["2021", 365]]
    assert table["no_budget"].tolist() == pytest.approx([0.01032099, 0.00298529, 0.00034747], abs=1e-8)
    assert table["planned"].tolist() == pytest.approx([0.00899147, 0.00260870, 0.00030745], abs=1e-8)
    assert table["hindsight"].tolist() == pytest.approx([0.00787589, 0.00215666, 0.00016499], abs=1e-8)


def test_a_list_gives_each_circuits_measure_by_name(pge, tmp_path):
    first, second = pge.segments.name[:2]
    (tmp_path / "list.csv").write_text(f"circuit,measure\n{second},covered\n{first.lower()},underground\n")
    plan = emberline.evaluate(pge, tmp_path / "list.csv")
    assert (plan.underground, plan.measures) == ([1], {"covered": [2]})
