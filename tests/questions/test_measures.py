"""Measures on lines, from the study file to the files and the page.

On the four towns, covering a line costs $13.8M and keeps it on, with a risk of 40 under a cap of 150.
So at most three can be covered and on. Trimming leaves a line high, and saves nothing.
"""

import json
import shutil
from pathlib import Path

import pytest

import emberline
from emberline.cli.show_plan import show_plan
from emberline.solving.backends.lp import new_highs
from tests.commands import ROOT, audited, contents, edit, plan_json, rows, write_study

MEASURES = """
[[measures]]
name = "covered"
cost_per_mile = 2
risk_removed = 0.6

[[measures]]
name = "tree trimming"
cost_per_mile = 0.5
risk_removed = 0.2
"""


def with_measures(path):
    path.write_text(path.read_text() + MEASURES)
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return emberline.load_study(with_measures(write_study(tmp_path_factory.mktemp("measures"))))


@pytest.fixture(scope="module")
def mixed(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("mixed")
    return emberline.solve(study, "BL-M1", 95, gap=0, each_measure=True, out=out), out


@pytest.mark.parametrize(
    ("model", "budget", "optimum"),
    [("BL-M1", 100, 0.01407235), ("BL-M1", 200, 0.00702419), ("E-M6", 200, 0.01607305), ("E-M6", 300, 0)],
)
def test_rts_gives_the_known_optima_and_passes_the_audit(shared, tmp_path, model, budget, optimum):
    path = shared / "studies/rts-measures.toml"
    plan = emberline.solve(path, model, budget, gap=1e-5, out=tmp_path)
    assert plan.objective == pytest.approx(optimum, rel=2e-5, abs=1e-9)
    assert audited(shared, path, tmp_path) == []


def test_a_plan_with_measures_is_format_2_and_sealed(mixed, tmp_path):
    plan, out = mixed
    saved = plan_json(out)
    assert (saved["format"], saved["objective"], len(saved["underground"])) == (2, 0, 1)
    assert sorted(saved["underground"] + saved["measures"]["covered"]) == [1, 2, 3, 4]
    assert emberline.load_plan(out).measures == plan.measures == saved["measures"]
    assert len(plan.buried_lines) == 1
    assert plan.treated_lines["cost"].sum() == pytest.approx(plan.cost)
    assert plan.treated_lines["returning_shed_mwh"].tolist() == pytest.approx([960, 720, 480, 240])
    copy = shutil.copytree(out, tmp_path / "copy")
    edit(copy / "plan.json", '"tree trimming": []', '"other": []')
    with pytest.raises(emberline.InputError, match="was edited"):
        emberline.load_plan(copy)


def test_each_measure_alone_is_solved_saved_and_resumed(mixed, study, solved, tmp_path):
    plan, out = mixed
    expected = {"underground": 0.15, "covered": 0.025, "tree trimming": 0.25}
    plan.save(tmp_path / "saved")
    for found in (plan, emberline.load_plan(out), emberline.load_plan(tmp_path / "saved")):
        assert {name: each.objective for name, each in found.alone.items()} == pytest.approx(expected)
    assert plan_json(out / "BL-M1-95-only-covered")["underground"] == []
    assert emberline.load_plan(out / "BL-M1-95-only-tree_trimming").no_budget.cost == 0
    copy = shutil.copytree(out, tmp_path / "copy")
    emberline.solve(study, "BL-M1", 95, gap=0, each_measure=True, out=copy)
    assert (solved, contents(copy)) == ([], contents(out))
    emberline.solve(study, "BL-M0", out=copy, overwrite=True)
    assert [path for path in copy.iterdir() if path.is_dir()] == []


def test_the_page_the_terminal_and_the_exports_name_each_measure(mixed, tmp_path, capsys):
    plan, out = mixed[0], shutil.copytree(mixed[1], tmp_path / "copy")
    page = emberline.report(out, tables=True, geojson=True).read_text("utf-8")
    show_plan(plan, Path())
    for text in (page, capsys.readouterr().out):
        assert "It is proven that the mix beats any one measure" in text
    table = rows(out / "tables/each_measure_by_group.csv")
    ridge = {row["measure"]: float(row["shed_fraction"]) for row in table if row["group"] == "ridge"}
    assert ridge == pytest.approx(
        {"mix": 0, "underground": 0.5, "covered": 0.25, "tree trimming": 0.5, "none": 0.5}
    )
    features = json.loads((out / "geojson/BL-M1-95.geojson").read_text())["features"]
    covered = [each["properties"] for each in features if each["properties"].get("measure") == "covered"]
    assert [(line["state"], round(line["cost"])) for line in covered] == [("treated", 14)] * 3
    assert all(line["returning_shed_mwh"] > 0 for line in covered)


def test_a_sweep_says_which_measure_cannot_meet_a_policy_alone(study, tmp_path):
    """Half of a line's cost counts for its town, so M2 must spend $80M on East and West."""
    arguments = {"models": ["M2"], "budgets": [100], "out": tmp_path}
    emberline.sweep(study, **arguments, report=False)
    results = emberline.sweep(study, **arguments, each_measure=True)
    assert [row["folder"] for row in rows(tmp_path / "summary.csv")] == ["BL-M0-0", "M2-100"]
    for found in (results, emberline.load_results(tmp_path)):
        assert list(found.plans[1].alone) == ["underground"]
        assert [run.status for run in found.further_missing] == ["infeasible"] * 2
    assert "Covered conductor alone has no plan. Proven impossible" in (tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_the_flag_needs_measures(towns):
    with pytest.raises(emberline.InputError, match="no measure but burial"):
        emberline.solve(towns, "BL-M1", 50, each_measure=True)


def test_an_evaluation_keeps_measures_by_name(mixed, study, towns, tmp_path):
    assert emberline.evaluate(study, mixed[1]).measures == mixed[0].measures
    with pytest.raises(emberline.InputError, match="no measure 'covered'"):
        emberline.evaluate(towns, mixed[0])
    listed = tmp_path / "lines.csv"
    listed.write_text("Branch,Measure\n1,Covered\n2,underground\n3,Tree_Trimming\n")
    for given in (listed, {"covered": [1], "underground": [2], "tree trimming": [3]}):
        plan = emberline.evaluate(study, given)
        assert (plan.underground, plan.measures) == ([2], {"covered": [1], "tree trimming": [3]})
        assert plan.shutoffs["branch"].tolist() == [3, 4]
    with pytest.raises(emberline.InputError, match="not a measure of this study"):
        emberline.evaluate(towns, listed)
    with pytest.raises(emberline.InputError, match="more than one measure"):
        emberline.evaluate(study, {"covered": [1], "underground": [1]})


def test_a_format_1_plan_is_evaluated_on_a_study_that_has_gained_measures(study):
    plan = emberline.evaluate(study, ROOT / "tests/results/format_1/plan")
    assert (plan.underground, plan.objective) == ([3], pytest.approx(0.2))


def test_a_frontier_and_an_export_choose_among_measures(study, tmp_path):
    points = emberline.frontier(study, 30, points=3, out=tmp_path / "curve").plans
    assert [plan.measures["covered"] for plan in points] == [[1, 2], [1, 3], [3, 4]]
    assert emberline.load_results(tmp_path / "curve").table["lines_covered"].tolist() == [2, 2, 2]
    highs = new_highs()
    highs.readModel(str(emberline.export_mps(study, "BL-M1", 30, out=tmp_path / "model.mps")))
    highs.run()
    plain = emberline.solve(study, "BL-M1", 30)
    assert highs.getObjectiveValue() == pytest.approx(plain.objective) == pytest.approx(0.075)
