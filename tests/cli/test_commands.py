import os
import subprocess
import sys
from dataclasses import replace

import pytest

import emberline
from emberline.cli import run
from emberline.cli.show_plan import show_plan
from emberline.cli.terminal import Display
from tests.commands import edit, plan_json, write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        code = run([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return code, " ".join(printed.out.split()), printed.err

    return call


def test_help_loads_no_heavy_library():
    script = "import sys; from emberline.cli import run; run(['solve', '--help']); print(*sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "Choose what to bury" in printed
    assert not {"numpy", "pandas", "typst", "highspy"} & set(printed.split())


def test_solve_shows_the_lines_and_who_loses_power(cli, study, tmp_path):
    code, out, err = cli("solve", study, "--model", "BL-M1", "--budget", 100, "--out", "plan")
    assert code == 0
    assert "City to North (line 1) 6.9 48.4" in out
    assert "Ridge (protected) 24.0 24.0 50.00% 480 6.67\N{MULTIPLICATION SIGN}" in out
    assert "Made up for the tests." in out
    assert "best 7.5000%" in err
    assert (tmp_path / "plan/shed.csv").read_text().startswith("time,bus,mw\n2030-07-01 00:00,4,20")


def test_every_gap_is_rounded_up(study, tmp_path, capsys):
    plan = emberline.solve(study, "BL-M1", 100)
    baseline = replace(plan.no_budget, bound=plan.no_budget.objective * (1 - 0.00121))
    plan = replace(plan, bound=plan.objective * (1 - 0.00961), no_budget=baseline)
    Display().on_result("run", plan, plan.status)
    show_plan(plan, tmp_path)
    printed = capsys.readouterr()
    assert "gap 0.97%" in printed.err
    assert "by more than 0.97%" in printed.out
    assert "a gap of 0.13%" in printed.out


def test_names_are_printed_as_text(cli, study):
    edit(study.parent / "towns.m", "North", "[/red]:smile:")
    edit(study, "Four towns", "[bold]x\\u001b[2J")
    code, out, err = cli("solve", study, "--budget", 50, "--out", "plan")
    assert (code, "[/red]:smile:" in out, "[bold]x" in out, "\x1b" in out + err) == (0, True, True, False)


@pytest.mark.parametrize(
    ("flags", "name", "lines"),
    [
        ("--max-shed 0.3", "BL-M1-custom", [1, 3]),
        ("--max-shed 0.3 --groups valley", "BL-M1-custom", [1, 2]),
        ("--max-ratio 1.2", "BL-M1-custom", [3, 4]),
        ("--weights ridge=5,valley=1", "weighted", [3, 4]),
        ("--norm 8", "L8", [3, 4]),
        ("--model E-M6 --groups valley", "E-M6-custom", [1, 2]),
        ("--budget-share ridge=0.3", "BL-M1-custom", [3, 4]),
        ("--relief-share cejst=0.3", "BL-M1-custom", [1, 3]),
    ],
)
def test_flags_change_the_model(cli, study, tmp_path, flags, name, lines):
    assert cli("solve", study, "--budget", 100, "--out", "plan", *flags.split())[0] == 0
    saved = plan_json(tmp_path / "plan")
    assert (saved["model"], saved["underground"]) == (name, lines)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("solve --model M2 --budget 150", 3, "cejst"),
        ("solve --budget 50 --time-limit 0.001", 4, "--time-limit"),
        ("solve --model E-M66 --budget 50", 2, "Did you mean E-M6?"),
        ("solve", 2, "needs a budget"),
        ("solve --budget 50 --budget-share cjest", 2, "cjest"),
        ("solve --budget 50 --norm 2 --weights ridge=1", 2, "two objectives"),
        ("solve --budget 50 --groups ridge", 2, "--groups needs"),
        ("sweep --budgets 1,000,1,500", 2, "one budget or two"),
        ("solve --budget 00M", 2, "single quotes"),
        ("solve --budget 50 --time-limit soon", 2, "not a span of time"),
        ("evaluate nowhere", 2, "There is no nowhere"),
    ],
)
def test_each_failure_has_its_exit_code_and_writes_no_plan(cli, study, tmp_path, arguments, code, message):
    name, *rest = arguments.split()
    result, out, err = cli(name, study, *rest, "--out", "plan")
    assert (result, out) == (code, "")
    assert message in err
    assert "Traceback" not in err
    assert not list(tmp_path.rglob("plan.json"))


@pytest.mark.parametrize(
    "arguments", [("--debug", "check", "absent.toml"), ("check", "absent.toml", "--debug")]
)
def test_debug_shows_the_traceback(cli, arguments):
    code, _, err = cli(*arguments)
    assert (code, "Traceback" in err) == (2, True)


def test_check_describes_a_study_or_lists_all_its_errors(cli, study):
    code, out, _ = cli("check", study)
    assert (code, "2030-07-01 400 over 4 0" in out) == (0, True)
    (study.parent / "load.csv").unlink()
    (study.parent / "people.csv").unlink()
    code, _, err = cli("check", study)
    assert (code, "load.csv" in err, "people.csv" in err) == (2, True, True)


def test_a_sweep_does_not_point_to_a_report_of_earlier_runs(cli, study):
    arguments = ("sweep", study, "--models", "BL-M1", "--out", "runs", "--budgets")
    assert "report.html in a browser" in cli(*arguments, 50)[1]
    os.utime("runs/report.html", (0, 0))  # some file systems cannot tell two times so close apart
    assert "emberline report runs" in cli(*arguments, 100, "--no-report")[1]


@pytest.mark.slow
def test_frontier_evaluate_and_report(cli, study, tmp_path):
    code, out, _ = cli("frontier", study, "--budget", 100, "--out", "curve")
    assert (code, "price of fairness is 133.33% more shed" in out) == (0, True)
    assert "has 3 points, not 7" in out
    code, out, _ = cli(
        "evaluate", study, "curve/point-1", "--start", "2030-07-03", "--days", 1, "--out", "later"
    )
    assert (code, "7.50% of demand was lost. On the 1 other day, 5.00% is lost" in out) == (0, True)
    assert cli("report", "later")[0] == 0
    assert cli("report", "curve", "--tables", "--geojson", "--note", "For the board")[0] == 0
    assert "For the board" in (tmp_path / "curve/report.html").read_text("utf-8")
    assert len(list((tmp_path / "curve/geojson").glob("*.geojson"))) == 3
    assert "such as curve" in cli("evaluate", study, "curve", "--out", "other")[2]
    assert cli("report", "study")[0] == 2


def test_help_gives_the_gap_as_a_share_of_the_objective(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    run(["solve", "--help"])
    assert "(objective - bound)" in capsys.readouterr().out
