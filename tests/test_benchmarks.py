"""The benchmarks' own bookkeeping. No test times anything."""

import pytest

from benchmarks import records
from benchmarks.__main__ import completed
from benchmarks.chart import trace
from benchmarks.measuring import Bench
from benchmarks.suites import SUITES
from emberline.cli import run


@pytest.mark.parametrize("suite", SUITES)
def test_the_page_has_each_suites_saved_rows(suite):
    page, rows = records.PAGE.read_text("utf-8"), records.load(records.ROWS / f"{suite}.csv")
    assert records.with_table(page, suite, rows) == page
    assert not [row for row in rows if "failed" in row.get("audit", "")]


def test_a_suite_resumes_where_it_stopped_but_only_on_the_same_commit(tmp_path):
    measured, bench = [], Bench(tmp_path, tmp_path, tmp_path, {}, 0)

    def measure(label):
        measured.append(label)
        if measured == ["a", "b"]:
            raise KeyboardInterrupt
        return {"gap": label}

    def suite(bench):
        return (bench.row(label, lambda label=label: measure(label)) for label in "ab")

    with pytest.raises(KeyboardInterrupt):
        completed(suite, bench, "one")
    assert [(row["gap"], row["commit"]) for row in completed(suite, bench, "one")] == [
        ("a", "one"),
        ("b", "one"),
    ]
    completed(suite, bench, "two")
    assert measured == ["a", "b", "b", "a", "b"]


def test_the_log_has_each_steps_gain_and_the_charts_figures(study_file, tmp_path, capsys):
    arguments = [
        "solve",
        str(study_file),
        "--model",
        "BL-M1",
        "--budget",
        "100",
        "--out",
        str(tmp_path / "out"),
    ]
    assert run([*arguments, "--debug"]) == 0
    (tmp_path / "log").write_text(log := capsys.readouterr().err)
    assert "s, bound from 0 to" in log
    _, plan, bound = map(float, trace(tmp_path / "log").split()[-1].split(":"))
    assert 0.99 * plan <= bound <= plan
    assert run([*arguments, "--overwrite"]) == 0
    assert "bound from" not in capsys.readouterr().err
