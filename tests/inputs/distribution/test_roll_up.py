"""Joining the roll-up's names to their circuits, and starting a study from it alone."""

import tomllib

import pandas as pd
import pytest

import emberline
from emberline.cli import run
from emberline.errors import InputError
from emberline.inputs.distribution.circuit_names import plain_names
from tests.inputs.distribution.test_segments import entries

HEADER = (
    "Utility,Outage Start,Full Restoration,Circuit Name,Total Customers Impacted,Medical Baseline Customers\n"
)
ROLL_UP = f"""{HEADER}SCE,6/15/2020 22:00,6/16/2020 2:00,Hill 16kV,30,3
SCE,6/16/2020 1:00,6/16/2020 3:00,"HILL_3, 4",10,N/A
SCE,6/16/2020 2:00,6/16/2020 4:00,Hill,20,4
SCE,6/16/2020 2:00,6/16/2020 4:00,Hill,20,4
SCE,6/17/2021 8:00,6/17/2021 9:00,=Dale,5,9
SCE,6/17/2020 8:00,Idle line,Trunk,100,1
SCE,6/17/2020 8:00,6/17/2020 9:00,Ridge,,
,6/17/2020 8:00,6/17/2020 9:00,Hill,7,0
SCE,6/17/2002 8:00,6/17/2002 9:00,Hill,7,0
SDG&E,6/17/2020 8:00,6/17/2020 9:00,222-1364R,50,
"""


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("Sand Canyon 16kV", ("Sand Canyon", "voltage")),
        ("Gunsite  2.4KV*", ("Gunsite", "voltage")),
        ("HORSE MOUNTAIN 2.4", ("HORSE MOUNTAIN", "voltage")),
        ("WEIMAR #1 (60 kV)", ("WEIMAR #1", "voltage")),
        ("222-1364R", ("222", "device")),
        ("214-17AE*", ("214", "device")),
        ("TM1-9", ("TM1", "device")),
        ("CB 449 /449-6R", ("449", "device")),
        ("SAND CANYON_7,8", ("SAND CANYON", "section")),
        ("FROZEN (Fed by PG&E)", ("FROZEN", "source")),
    ],
)
def test_a_name_is_its_circuits_with_an_addition(name, plain):
    assert plain_names([name]) == {name: plain}


@pytest.mark.parametrize(
    "names",
    [
        ["FULTON 1102", "FULTON-1107", "FULTON_1104", "FULTON"],
        ["Oak 12kV", "Oak 4kV", "Oak"],
        ["12-1", "12-2"],
        ["Feeder_1", "Feeder_2"],
        ["448, 449", "CB 449 /448-6R", "ALOLA #2", "RMV 1243", "5G45", "16kV"],
    ],
)
def test_what_may_be_separate_circuits_is_never_joined(names):
    assert plain_names(names) == {}


def test_numbered_devices_join_a_circuit_that_is_known():
    names = ["1458-454", "1458-519"]
    assert list(plain_names(names, ["1458"])) == list(plain_names([*names, "1458"])) == names


def test_a_study_joins_names_and_says_so(recorded):
    study = recorded.write("shutoffs.csv", ROLL_UP).load()
    assert entries(study) == [(15, "Hill", 60), (16, "Hill", 120), (17, "Hill", 7)]
    assert "'HILL_3, 4' as 'Hill', 'Hill 16kV' as 'Hill'" in " ".join(study.warnings)
    emberline.prepare(recorded.study_file, recorded.path / "out")
    joins = pd.read_csv(recorded.path / "out/joins.csv").to_numpy().tolist()
    assert joins == [["HILL_3, 4", "Hill", "section", 3], ["Hill 16kV", "Hill", "voltage", 2]]


def test_an_exact_name_and_a_rename_come_before_a_join(recorded):
    recorded.write("shutoffs.csv", ROLL_UP).set("outages", 'renamed = { "HILL_3, 4" = "Trunk" }')
    study = recorded.append("segments.csv", "Hill 16kV,,1,30").load()
    assert {(15, "Hill 16kV", 60), (16, "Trunk", 20), (16, "Hill", 40)} < set(entries(study))


def test_a_join_finds_the_utility_only_where_no_name_matches(recorded):
    recorded.write("shutoffs.csv", ROLL_UP).append("segments.csv", "222,,1,50")
    assert "222" not in [name for _, name, _ in entries(recorded.load())]
    assert entries(recorded.write("shutoffs.csv", HEADER + ROLL_UP.splitlines()[-1]).load()) == [
        (17, "222", 50)
    ]


@pytest.fixture
def roll_up(tmp_path):
    (path := tmp_path / "roll-up.csv").write_text(ROLL_UP)
    return path


def fill_in(segments):
    segments.write_bytes(segments.read_bytes().replace(b",,", b",10,"))


def test_a_study_is_started_and_every_row_is_accounted_for(roll_up, tmp_path, capsys):
    out = tmp_path / "sce"
    assert run(["prepare", str(roll_up), "--utility", "sce", "--out", str(out)]) == 0
    shown = capsys.readouterr().out
    assert "185 customer-hours" in shown and "Rows counted: 4 of 9" in shown and "fill in the miles" in shown
    # 30 and 10 are off together, and the 20 only once the 30 are back.
    assert (out / "segments.csv").read_text() == "segment,miles,customers\n'=Dale,,5\nHill,,40\n"
    assert (out / "people.csv").read_text() == "segment,population,medical\n'=Dale,5,5\nHill,40,4\n"
    assert pd.read_csv(out / "joins.csv")["circuit"].tolist() == ["HILL_3, 4", "Hill 16kV"]
    reasons = pd.read_csv(out / "left_out.csv", index_col="row")["reason"].str[:10].to_dict()
    assert reasons == {5: "a repeat o", 7: "no start, ", 8: "no count o", 9: "no utility", 10: "before 201"}

    with pytest.raises(InputError, match="'miles' is empty") as refusal:
        emberline.load_study(out)
    assert len(refusal.value.problems) == 1
    fill_in(out / "segments.csv")
    study = emberline.load_study(out)
    assert (study.outages.customer_hours.sum(), study.warnings) == (185, ())
    assert "estimated" in study.note and "assumed" in study.note


def test_the_suggestions_in_the_study_file_work(roll_up, tmp_path):
    file, segments = emberline.prepare(roll_up, tmp_path / "out", utility="SDGE")
    fill_in(segments)
    lines = file.read_text().splitlines()
    file.write_text(
        "\n".join(line.removeprefix("# ") if "=" in line or "[" in line else line for line in lines)
    )
    study = emberline.load_study(file)
    assert (study.economics.horizon_years, len(study.measures), study.people.groups) == (1, 1, ("everyone",))


def test_filled_in_miles_are_never_overwritten(roll_up, tmp_path):
    out = tmp_path / "out"
    _, segments = emberline.prepare(roll_up, out, utility="SCE")
    emberline.prepare(roll_up, out, utility="SCE")
    fill_in(segments)
    before = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match=r"segments\.csv was changed"):
        emberline.prepare(roll_up, out, utility="SDG&E", overwrite=True)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "utility", "words"),
    [
        ("roll-up.csv", None, "Give --utility, as one of SCE, SDG&E"),
        ("roll-up.csv", "Edison", "no row is for 'Edison'. Give --utility, as one of SCE, SDG&E"),
        ("segments.csv", "SCE", "not the CPUC's roll-up"),
        ("study.toml", "SCE", "set outages.utility"),
        ("idle.csv", "SCE", "nothing to plan"),
    ],
)
def test_a_wrong_start_is_refused(recorded, roll_up, name, utility, words):
    recorded.write("idle.csv", f"{HEADER}SCE,6/17/2020 8:00,6/17/2020 9:00,Ridge,0,0")
    with pytest.raises(InputError, match=words):
        emberline.prepare(recorded.path / name, recorded.path / "out", utility=utility)
    assert not (recorded.path / "out").exists()


@pytest.mark.parametrize(
    ("utility", "circuits"), [("SCE", 277), ("sdge", 94), ("pge", 883), ("PacifiCorp", 8)]
)
def test_the_published_roll_up_starts_a_study_of_each_utility(
    shared, tmp_path, monkeypatch, utility, circuits
):
    workbook = next((shared / "data/pge").glob("*.xlsx"))
    file, segments = emberline.prepare(workbook, tmp_path, utility=utility)
    fill_in(segments)
    study = emberline.load_study(file)
    assert (len(study.segments), study.warnings) == (circuits, ())
    assert emberline.solve(study, "BL-M1", 100, workers=1).cost > 0

    monkeypatch.chdir(tmp_path)
    tables = tomllib.loads(file.read_text()) | {"outages": {"table": workbook, "utility": utility}}
    direct = emberline.load_study(tables).outages
    assert direct.customer_hours.sum() == pytest.approx(study.outages.customer_hours.sum(), rel=1e-12)
    assert not any(each.customer_hours for each in direct.unmatched)
