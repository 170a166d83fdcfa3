import tomllib

import numpy as np
import pandas as pd
import pytest

from emberline.cli import run
from emberline.inputs.loader import load_study
from emberline.inputs.prepare import prepare
from tests.inputs.distribution.test_segments import entries

ROLL_UP = """A disclaimer
Utility,Outage Start,Full Restoration,Outage Duration,Circuit Name,TOTAL CUSTOMERS IMPACTED
PG&E,6/14/2020 22:00,6/16/2020 3:00,"1 days, 5 hrs",VALE-1102*[2],10
PGE,6/14/2020 22:00,6/16/2020 3:00,#VALUE!,Vale 1102,10
PGE,6/17/2020 8:00,6/17/2020 10:00,,Old Hill,30
PGE,6/17/2020 8:00,Idle line,,Trunk,100
PGE,6/17/2020 8:00,6/17/2020 9:00,,Trunk,
SCE,6/17/2020 8:00,6/17/2020 10:00,,Acosta,1000
"""
# The roll-up's other names for circuits, which shutoffs.csv has merged.
RENAMED = {
    "FITCH MOUNTAIN-11132": "FITCH MOUNTAIN 1113",
    "PEORIA FLAT-1701": "PEORIA 1701",
    "PEORIA FLAT-1704": "PEORIA 1704",
    "PEORIA FLAT-1705": "PEORIA 1705",
    "SAN JOAQUIN POWER HOUSE NO 2-1103": "SAN JOAQUIN #2 1103",
    "SAN JOAQUIN #3 PH-1101": "SAN JOAQUIN #3 1101",
    "SAN JOAQUIN #3 PH-1102": "SAN JOAQUIN #3 1102",
    "SAN JOAQUIN #3 PH-1103": "SAN JOAQUIN #3 1103",
    "SAN LEANDRO-1109": "SAN LEANDRO U 1109",
    "SYCAMORE REEK-1111": "SYCAMORE CREEK 1111",
}


@pytest.fixture
def rolled(recorded):
    return recorded.write("shutoffs.csv", ROLL_UP)


def test_shutoffs_are_cut_at_midnight_and_every_row_left_out_is_named(rolled):
    study = rolled.load()
    assert entries(study) == [(15, "Vale 1102", 240), (16, "Vale 1102", 30)]
    [other] = study.outages.unmatched
    assert (other.name, other.rows, other.customer_hours, other.share) == ("Old Hill", (5,), 60, 60 / 330)
    warnings = " ".join(study.warnings)
    for words in (
        "row 6 (Trunk), row 7 (Trunk)",
        "repeat an earlier row: row 4",
        "'Old Hill' (18.18%, row 5)",
    ):
        assert words in warnings
    prepare(rolled.study_file, rolled.path / "out")
    assert pd.read_csv(rolled.path / "out/unmatched.csv")["circuit"].tolist() == ["Old Hill"]


def test_check_speaks_of_segments_and_shows_what_is_unmatched(rolled, capsys):
    assert run(["check", str(rolled.study_file)]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    for words in ("Customer-hours lost 270", "Old Hill 1 60 18.18%", "200 customers on 4 segments"):
        assert words in shown
    assert "MW" not in shown


def test_a_circuit_may_have_had_another_name(rolled):
    study = rolled.set("outages", 'renamed = { "Old Hill" = "Hill" }').load()
    assert entries(study)[-1] == (17, "Hill", 60) and study.outages.unmatched == ()
    assert "no segment is named 'Dale'" in rolled.edit("study.toml", '"Hill"', '"Dale"').refusal()


def test_two_utilities_with_one_name_must_be_told_apart(rolled):
    assert "Set outages.utility" in rolled.edit("shutoffs.csv", "Acosta,1000", "Hill,7").refusal()
    assert entries(rolled.set("outages", 'utility = "sce"').load()) == [(17, "Hill", 14)]
    assert "no row is for 'sdge'" in rolled.edit("study.toml", "sce", "sdge").refusal()


def test_the_published_roll_up_gives_the_customer_hours_of_the_clean_table(shared, monkeypatch):
    """The clean table has merged ten names, and its times are to the minute where a few have seconds."""

    def lost(study):
        outages = study.outages
        keys = pd.MultiIndex.from_arrays([outages.segment, np.array(study.risk.days)[outages.day]])
        return pd.Series(outages.customer_hours, keys)

    monkeypatch.chdir(shared / "studies")
    tables = tomllib.loads((shared / "studies/pge.toml").read_text())
    tables["horizon"] = {"start": "2013-01-01", "end": "2022-12-31"}
    clean = load_study(tables)
    tables["outages"] = {"table": next((shared / "data/pge").glob("*.xlsx")), "renamed": RENAMED}
    published = load_study(tables)

    difference = lost(published).sub(lost(clean), fill_value=0)
    customers = clean.segments.customers[difference.index.get_level_values(0)]
    assert (difference.abs() <= customers / 60).all()
    assert lost(published).sum() == pytest.approx(lost(clean).sum(), rel=2e-6)
    unmatched = published.outages.unmatched
    others = sum(each.customer_hours for each in unmatched)
    assert sum(each.share for each in unmatched) == pytest.approx(others / (others + lost(published).sum()))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("PGE,6/18/2020,6/18/2020,,Hill,5", "row 7 (Trunk), row 9 (Hill)"),
        ("PGE,6/18/2020 23:00,6/19/2021 1:00,,Hill,5", "row 9: off for over 10 days"),
        ("Pacific Gas,6/18/2020 8:00,6/18/2020 9:00,,Hill,5", "a segment has the circuit's name: row 9"),
    ],
)
def test_a_row_that_is_lost_or_unlikely_is_named(rolled, row, words):
    study = rolled.set("outages", 'utility = "PGE"').append("shutoffs.csv", row).load()
    assert words in " ".join(study.warnings)


def test_times_that_lost_their_format_are_named(rolled):
    text = "\n".join([*ROLL_UP.splitlines()[:2], "PGE,43998.25,43998.5,,Hill,5"])
    assert "'Outage Start', row 3 ('43998.25'): not a date" in rolled.write("shutoffs.csv", text).refusal()


def test_a_row_is_a_repeat_only_if_it_is_alike_in_every_count(recorded):
    header = (
        "Utility,Outage Start,Full Restoration,Circuit Name,Total Customers Impacted,Residential Customers"
    )
    rows = (f"PGE,6/17/2020 8:00,6/17/2020 10:00,Hill,15,{homes}" for homes in ("15", "5", "15.0"))
    study = recorded.write("shutoffs.csv", "\n".join([header, *rows])).load()
    assert entries(study) == [(17, "Hill", 60)]
    assert "repeat an earlier row: row 4 (Hill)" in " ".join(study.warnings)


def test_a_row_with_no_count_and_no_match_is_named(rolled):
    study = rolled.append("shutoffs.csv", "PGE,6/17/2020 8:00,6/17/2020 9:00,,Lost Creek,").load()
    assert "row 9 ('Lost Creek')" in " ".join(study.warnings)
