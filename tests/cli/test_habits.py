import os
import subprocess

import pytest

import emberline
from emberline.cli import run
from emberline.cli.flags import budget_list, fraction, millions, seconds
from tests.commands import PATIENCE, plan_json, rows, running, write_study

AMOUNTS = {
    "1,000": 1000,
    "1B": 1000,
    "$500M": 500,
    "$1,250.5m": 1250.5,
    "1.1bn": 1100,
    "2 billion": 2000,
    "750k": 0.75,
    "$500": 500,
    "$500,000,000": 500,
    "1e3": 1000,
    "0": 0,
    ".5B": 500,
}
LISTS = {
    "250,500": [250, 500],
    "500,1,000,2,000": [500, 1000, 2000],
    "0,100": [0, 100],
    "1,000": [1000],
    "$500M, $1B": [500, 1000],
    "500M,1.5B": [500, 1500],
    "1,500; 2,500": [1500, 2500],
    "50,0": [50, 0],
}
SPANS = {"600": 600, "10m": 600, "1h30m": 5400, "1.5 hours": 5400, "90s": 90, "1:30:00": 5400, "3,600": 3600}


def test_quantities_mean_what_they_say():
    assert {text: millions(text) for text in AMOUNTS} == AMOUNTS
    assert {text: budget_list(text) for text in LISTS} == {text: (LISTS[text], None) for text in LISTS}
    assert {text: seconds(text) for text in SPANS} == SPANS
    assert [fraction(text) for text in ("1%", "0.07 %", "0.01")] == [0.01, 0.0007, 0.01]


@pytest.mark.parametrize(
    ("read", "texts"),
    [
        (millions, ["1,5", "0,500", "1,00,000", "00M", "B", ",000", "5T", "", "€5M"]),
        (budget_list, ["", "$1,500M", "1,500M", "1,000,1,500", "500,,000"]),
        (seconds, ["10:00", "10ms", "m", "1h30"]),
        (fraction, ["%", "1,5%"]),
    ],
)
def test_what_could_mean_two_things_is_refused(read, texts):
    for text in texts:
        with pytest.raises(emberline.InputError):
            read(text)


def test_a_list_that_looks_like_one_number_is_warned_of():
    amounts, doubt = budget_list("1,500")
    assert (amounts, "write 1500" in doubt) == ([1, 500], True)


@pytest.mark.parametrize(("budget", "warns"), [("1,000", False), ("500000000", True)])
def test_the_command_takes_them_and_warns_of_a_budget_in_dollars(tmp_path, capsys, budget, warns):
    study, out = str(write_study(tmp_path)), tmp_path / "out"
    assert (
        run(["solve", study, "--budget", budget, "--gap", "2%", "--time-limit", "30d", "--out", str(out)])
        == 0
    )
    saved = plan_json(out)
    options = saved["provenance"]["options"]
    assert (saved["budget"], options["gap"], options["time_limit"]) == (millions(budget), 0.02, 2_592_000)
    assert ("Budgets are in millions" in capsys.readouterr().err) == warns


def test_a_note_in_latin_1_is_read(tmp_path):
    emberline.solve(write_study(tmp_path), "BL-M0", out=tmp_path / "out")
    assert run(["report", str(tmp_path / "out"), "--note", "Pe\udcf1asco, Añasco"]) == 0
    assert "Peñasco, Añasco" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_closed_pipe_does_not_end_a_sweep(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    flags = ("--models", "BL-M1", "--budgets", "50,100", "--no-report", "--out", tmp_path / "out")
    with running("sweep", write_study(tmp_path), *flags, stdout=writer, stderr=subprocess.STDOUT) as process:
        os.close(writer)
        assert process.wait(PATIENCE) == 0
    assert [row["status"] for row in rows(tmp_path / "out/summary.csv")] == ["within_gap"] * 3
