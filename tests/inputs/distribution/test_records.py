"""Several outage records, and the keys that go only with recorded outages."""

import tomllib

import pandas as pd
import pytest

from emberline.cli import run
from emberline.inputs.describe import describe
from emberline.inputs.loader import load_study
from emberline.inputs.prepare import prepare
from emberline.store.snapshot import restore, snapshot_of
from tests.inputs.distribution.test_outages import ROLL_UP
from tests.inputs.distribution.test_segments import entries

ONE = '[outages]\ntable = "shutoffs.csv"'
TWO = """[[outages]]
name = "shutoffs"
table = "shutoffs.csv"

[[outages]]
name = "Fast trip"
table = "trips.csv"
scale = 2"""
MEASURES = """[[measures]]
name = "both"
combines = ["Covered", "fast-trip"]

[[measures]]
name = "covered"
cost_per_mile = 1
risk_removed = 0.6
outages_removed = { fast_trip = 0.5, shutoffs = 0.1 }

[[measures]]
name = "fast_trip"
cost_per_mile = 0.25
risk_removed = 0.5
outages_removed = -0.2
life_years = 10"""
SHUTOFFS = [(15, "Hill", 240), (15, "0401", 90), (17, "Vale 1102", 1200)]


@pytest.fixture
def two(recorded):
    trips = "date,segment,customers,hours\n2020-06-16,Trunk,10,1\n2020-06-15,Hill,20,1\n2020-06-15,Hill,5,2\n"
    return recorded.edit("study.toml", ONE, TWO).write("trips.csv", trips)


@pytest.fixture
def treated(two):
    return two.append("study.toml", MEASURES)


def test_records_follow_one_another_with_their_scale_applied(two):
    study = two.load()
    assert entries(study) == [*SHUTOFFS, (15, "Hill", 60), (16, "Trunk", 20)]
    assert study.outages.names == ("shutoffs", "Fast trip")
    assert study.outages.record.tolist() == [0, 0, 0, 1, 1]
    assert "trips.csv, at a scale of 2, 80 customer-hours" in study.assumptions["Record: Fast trip"]
    assert "1,610 customer-hours" in study.assumptions["Recorded outages"]


def test_one_record_is_the_same_study_in_either_form(recorded, monkeypatch):
    monkeypatch.chdir(recorded.path)
    tables = tomllib.loads(recorded.study_file.read_text())
    table, listed = load_study(tables), load_study(tables | {"outages": [tables["outages"]]})
    assert (listed.outages.names, listed.outages.record) == ((), None)
    assert snapshot_of(table).data == snapshot_of(listed).data
    assert entries(recorded.set("outages", "scale = 0.5").load())[0] == (15, "Hill", 120)


def test_records_may_be_dataframes(two, monkeypatch):
    monkeypatch.chdir(two.path)
    tables = tomllib.loads(two.study_file.read_text())
    for record in tables["outages"]:
        record["table"] = pd.read_csv(record["table"])
    study = load_study(tables)
    assert entries(study) == entries(two.load())
    assert "the outages[2].table DataFrame" in study.assumptions["Record: Fast trip"]


def test_check_shows_each_records_part(two, capsys):
    assert run(["check", str(two.study_file)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "shutoffs 2 3 1,530 95.0% Fast trip 2 2 80 5.0%" in shown


def test_each_prepared_record_loads_back_under_its_scale(two):
    before = two.load()
    first, people = prepare(two.study_file, two.path / "out")
    assert (first.name, people.name) == ("outages_shutoffs.csv", "buses.csv")
    two.edit("study.toml", "shutoffs.csv", "out/outages_shutoffs.csv")
    assert entries(two.edit("study.toml", "trips.csv", "out/outages_fast_trip.csv").load()) == entries(before)


@pytest.mark.parametrize("rows", ["", "2019-06-16,Trunk,10,1\n"])
def test_an_empty_record_is_an_error_only_if_all_are(two, rows):
    empty = f"date,segment,customers,hours\n{rows}"
    study = two.write("trips.csv", empty).load()
    assert entries(study) == SHUTOFFS and "'Fast trip' adds nothing" in study.warnings[0]
    assert [record.share for record in describe(study).outages.records] == [1, 0]
    prepare(two.study_file, two.path / "out")
    assert "nothing to plan" in two.write("shutoffs.csv", empty).refusal()


def test_the_records_together_must_fit_in_the_customers_hours(two):
    two.edit("study.toml", "scale = 2", "scale = 120").load()  # 240 + 3,600 of Hill's 3,840
    fault = two.edit("study.toml", "120", "121").refusal()
    assert "'Hill' lost more" in fault and "the scales" in fault


def test_an_unmatched_circuit_has_its_share_of_all_the_records(two):
    [other] = two.write("trips.csv", ROLL_UP).load().outages.unmatched
    assert (other.name, other.customer_hours, other.share) == ("Old Hill", 120, 120 / (1530 + 2 * 330))


def test_a_combination_adds_costs_and_multiplies_what_is_left(treated):
    study = treated.load()
    both, covered, fast_trip = restore(snapshot_of(study).data, "").measures
    assert (covered.outages_removed, fast_trip.outages_removed) == ((0.1, 0.5), -0.2)
    assert (both.combines, both.life_years) == (("covered", "fast_trip"), None)
    assert both.cost.tolist() == [2.5, 1.875, 5, 3.75]
    assert (both.risk_removed, *both.outages_removed) == pytest.approx((0.8, -0.08, 0.4))
    assert "add 20% to the recorded customer-hours" in study.assumptions["Measure: fast_trip"]
    assert "adds some where it uses 'fast_trip'" in study.assumptions["Recorded outages"]


def test_a_combination_works_with_daily_risk(at_risk):
    plain = "\n".join(line for line in MEASURES.splitlines() if "outages" not in line)
    at_risk.append("study.toml", plain).set(
        "economics", "horizon_years = 1\ndiscount_rate = 0\nlife_years = 40"
    )
    study = at_risk.load()
    assert (study.measures[0].risk_removed, study.measures[0].outages_removed) == (0.8, 0)
    assert study.warnings == () and "'both'" not in study.assumptions["Economics"]


def test_a_measure_in_place_is_not_offered_nor_is_what_contains_it(treated):
    table = "segment,Already Covered,already_both,never_both\nHill,yes,,\nTrunk,no,1,\n0401,,,1\n"
    study = treated.set("lines", 'table = "lines.csv"').write("lines.csv", table).load()
    allowed = {each.name: each.allowed.astype(int).tolist() for each in study.measures}
    assert allowed == {"both": [0, 0, 0, 1], "covered": [0, 0, 1, 1], "fast_trip": [1, 0, 1, 1]}
    assert "For 2 of the branches, it is in place already" in study.assumptions["Measure: covered"]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("already_coverd", "Did you mean 'already_covered'"),
        ("already_covered_conductor", "Did you mean 'already_covered'"),
        ("both_cost", "a combination has no cost of its own"),
    ],
)
def test_a_faulty_column_is_refused(treated, column, words):
    treated.set("lines", 'table = "lines.csv"').write("lines.csv", f"segment,{column}\nHill,1\n")
    assert words in treated.refusal()


def test_burial_parts_words_and_bills_are_stored(treated):
    treated.set(
        "undergrounding", 'risk_removed = 0.98\noutages_removed = { "fast trip" = 0.9, shutoffs = 1 }'
    )
    treated.set("lines", 'divisible = true\nmeasure_names = { "Tree Wire" = "Covered", UG = "burial" }')
    terms = "horizon_years = 1\ndiscount_rate = 0\nlife_years = 40\ncost_of_capital = 0.1\nratepayers = 5e6"
    study = restore(snapshot_of(treated.set("economics", terms).load()).data, "")
    assert (study.burial_risk_removed, study.burial_outages_removed, study.divisible) == (
        0.98,
        (1, 0.9),
        True,
    )
    assert study.measure_words == {"Tree Wire": "covered", "UG": "underground"}
    assert (study.economics.cost_of_capital, study.economics.ratepayers) == (0.1, 5e6)
    assert "Assumed to remove 98%" in study.assumptions["Burial"]
    assert "treated in parts" in study.assumptions["Segments"]
    assert "0.1 for 10%" in treated.edit("study.toml", "capital = 0.1", "capital = 10").refusal()
    assert (
        "economics.ratepayers"
        in treated.edit("study.toml", "10\nratepayers = 5e6", "0\nratepayers = 0").refusal()
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('name = "shutoffs"', "", "outages[1].name: each of several records needs a name"),
        ('"Fast trip"', '"Shutoffs"', "more than one record is named 'shutoffs'"),
        ('"Fast trip"', '"../trip"', "outages[2].name: '../trip' cannot head a column"),
        ("scale = 2", "scale = 0", "outages[2].scale"),
        ("trips.csv", "absent.csv", "outages[2].table: there is no file"),
        (", shutoffs = 0.1", "", "one for each of the study's records: 'shutoffs', 'Fast trip'"),
        ("shutoffs = 0.1", "shutoffs = 0.1, storms = 0", "measures[2].outages_removed: this names"),
        (
            "shutoffs = 0.1",
            "shutoffs = 10",
            "for 'shutoffs', 10 is above 1. Give a fraction, such as 0.1 for 10%",
        ),
        ("shutoffs = 0.1", "shutoffs = true", "does not take true or false"),
        ("-0.2", "-20", "-20 looks like a percentage. Give a fraction, such as -0.2 for -20%"),
        ("-0.2", "nan", "measures[3].outages_removed: 'nan' will not do"),
        ('"fast-trip"]', '"fast-trip"]\nlife_years = 3', "measures[1].life_years: a measure that combines"),
        ('"fast-trip"]', '"fast-trip"]\ncost_per_mile = 3', "takes this from them"),
        ('"fast-trip"', '"underground"', "'underground' cannot be combined"),
        ('"fast-trip"', '"both"', "The study has 'covered', 'fast_trip'"),
        ('"fast-trip"', '"covered"', "two or more measures, each once"),
        (', "fast-trip"', "", "two or more measures, each once"),
        ("combines", "combine", "Did you mean 'combines'"),
        (
            "[people]",
            '[lines.measure_names]\nCC = "cover"\n[people]',
            "one of 'underground', 'both', 'covered'",
        ),
        ("[people]", '[lines.measure_names]\nCC = "both"\ncc = "covered"\n[people]', "given two measures"),
    ],
)
def test_a_fault_is_refused(treated, old, new, words):
    assert words in treated.edit("study.toml", old, new).refusal()


def test_more_than_doubling_the_outages_is_queried(treated):
    assert "more than doubles" in " ".join(treated.edit("study.toml", "-0.2", "-5").load().warnings)


def test_a_table_by_record_needs_named_records(recorded):
    assert "one record has no name" in recorded.append("study.toml", MEASURES).refusal()


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ("lines", "divisible = true"),
        ("undergrounding", "risk_removed = 1"),
        ("undergrounding", "outages_removed = 0.9"),
    ],
)
def test_some_keys_need_recorded_outages(at_risk, table, key):
    assert (
        f"{table}.{key.split()[0]}: this needs [outages]. With daily risk"
        in at_risk.set(table, key).refusal()
    )


def test_pge_with_fast_trip(shared):
    study = load_study(shared / "studies/pge-today.toml")
    assert round(study.outages.customer_hours.sum()) == 140_960_555
    assert study.measures[0].outages_removed == (0.1, 0.5)
