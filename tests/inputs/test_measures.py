import numpy as np
import pytest

from emberline.example.folder import write_example
from emberline.inputs.describe import describe
from emberline.inputs.loader import load_study

COVERED = '[[measures]]\nname = "covered"\ncost_per_mile = 2\nrisk_removed = 0.6'


@pytest.fixture
def covered(triangle):
    return triangle.append("study.toml", COVERED)


def test_a_measure_is_priced_by_the_mile_unless_the_table_says_otherwise(covered):
    covered.append("study.toml", "life_years = 25\nupkeep = 0").set("lines", 'table = "lines.csv"')
    table = (
        "branch,miles,Covered Cost,covered_cost_per_mile,never_covered\n1,70,9,,\n2,100,,3,\n3,170,,,yes\n"
    )
    study = covered.write("lines.csv", table).load()
    [measure] = study.measures
    np.testing.assert_allclose(measure.cost, [9, 300, 340])
    np.testing.assert_allclose(study.grid.branches.cost, [490, 700, 1190])
    assert measure.allowed.tolist() == [True, True, False]
    assert (measure.name, measure.risk_removed, measure.life_years, measure.upkeep) == ("covered", 0.6, 25, 0)
    assert "60% of a line's risk" in describe(study).assumptions["Measure: covered"]
    assert any("Without [economics]" in warning for warning in study.warnings)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "0.6",
            "62",
            "measures[1].risk_removed: 62 is outside 0 to 1. Give a fraction, such as 0.62 for 62%",
        ),
        ("0.6", "-0.1", "outside 0 to 1"),
        ("risk_removed = 0.6", "", "risk_removed"),
        ("risk_removed", "risk_remved", "Did you mean 'risk_removed'"),
        ("mile = 2", "mile = 2000000", "in millions"),
        ('"covered"', '"Underground"', "reserved for burial"),
        ('"covered"', '"off"', "reserved"),
        ('"covered"', '"yearly"', "reserved"),
        ('"covered"', '"=1+1"', "Start with a letter"),
        ("0.6", "0.6\n" + COVERED.replace("covered", "Covered"), "more than one measure is named 'covered'"),
    ],
)
def test_a_faulty_measure_is_refused(covered, old, new, words):
    assert words in covered.edit("study.toml", old, new).refusal()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("branch,trimmed_cost\n1,2", "a measure that the study does not have"),
        ("branch,never_coverd\n1,1", "Did you mean 'never_covered'"),
        ("branch,covered_cost,covered_cost_per_mile\n1,2,3", "Keep one of the two"),
        ("branch,covered_cost\n1,2000000", "in millions"),
    ],
)
def test_a_faulty_column_is_refused(covered, table, words):
    assert words in covered.set("lines", 'table = "lines.csv"').write("lines.csv", table).refusal()


def test_without_measures_another_cost_column_is_still_only_a_note(triangle):
    triangle.set("lines", 'table = "lines.csv"').write("lines.csv", "branch,cost,repair_cost\n1,400,2")
    assert any("not used: 'repair_cost'" in warning for warning in triangle.load().warnings)


def test_a_high_line_that_must_stay_on_overhead_needs_a_measure_that_frees_it(covered):
    covered.set("lines", "never_off = 1\nnever_bury = 1")
    assert covered.load().rules.never_off[0]
    assert "above risk.cap" in covered.edit("study.toml", "cap = 1000", "cap = 239").refusal()
    assert covered.edit("study.toml", "cap = 239", "cap = 241").load().risk.cap == 241
    assert "removes enough" in covered.edit("study.toml", "0.6", "0.1").refusal()
    covered.edit("study.toml", "0.1", "0.6").set("lines", 'table = "lines.csv"')
    assert "removes enough" in covered.write("lines.csv", "branch,never_covered\n1,1").refusal()


def test_the_limit_on_switching(triangle):
    assert triangle.load().most_switched is None
    study = triangle.set("lines", "most_switched = 0").load()
    assert study.most_switched == 0 and "at most 0" in study.assumptions["Switching"]
    assert "lines.most_switched" in triangle.edit("study.toml", "switched = 0", "switched = -1").refusal()


def test_the_example_has_a_study_with_measures(tmp_path, same_example):
    study = load_study(write_example(tmp_path).with_name("measures.toml"))
    assert [measure.name for measure in study.measures] == ["covered", "vegetation"]
    assert study.economics and "illustrative" in study.note and "covered conductor" in study.name


def test_a_cost_a_mile_in_thousands_is_doubted(covered):
    study = covered.edit("study.toml", "cost_per_mile = 2", "cost_per_mile = 800").load()
    assert any("covered is $800 million a mile" in warning for warning in study.warnings)
