import math
import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import emberline
from emberline import InputError
from emberline.ac import least_shed
from emberline.ac.check import check_plan
from emberline.ac.data import read_ac
from emberline.ac.least_shed import Task, solve_period
from emberline.cli import run
from tests.ac.grids import bus, line, link, solved, unit, weak_pair, write_study
from tests.commands import contents, edit, rows


def shed(path, *off, sites=()):
    """Each bus's MW at the first day's peak."""
    study = emberline.load_study(path)
    outcome = solve_period(study, read_ac(path, study), Task(1, tuple(number - 1 for number in off), sites))
    assert not outcome.reason
    return outcome.shed.tolist()


@pytest.fixture
def pair(tmp_path):
    study = weak_pair(tmp_path)
    return study, solved(study)


def test_dc_sheds_nothing_and_the_voltage_collapses(pair):
    check = emberline.ac_check(*pair)
    assert check.plan.shed_mwh == 0
    first, second = rows(pair[1] / "ac.csv")
    assert list(first)[:4] == ["time", "status", "dc_shed_mw", "ac_shed_mw"]
    assert (first["time"], first["status"], first["all_on_status"]) == (
        "2030-07-01 12:00",
        "solved",
        "solved",
    )
    figures = [float(first[f"{kind}_shed_mw"]) for kind in ("dc", "ac", "all_on_dc", "all_on_ac")]
    assert figures == approx([0, 50, 0, 0], abs=1e-3)
    assert (second["time"], second["ac_shed_mw"]) == ("2030-07-02 12:00", "0.0")
    change = check.groups.set_index("group")["change"].drop("residents").to_dict()
    assert change == approx({"overall": 50 / 400, "near": 0, "far": 50 / 300}, abs=1e-6)


def test_the_voltage_limit_binds_before_the_collapse(tmp_path):
    delivered = 100 * 0.95 * math.sqrt(1 - 0.95**2) / 0.5
    assert shed(weak_pair(tmp_path, least=0.95), 2) == approx([0, 150 - delivered], abs=1e-3)


def test_the_cases_own_troubles_are_not_charged_to_the_plan(tmp_path):
    study = write_study(tmp_path, [bus(1), bus(2, 150, least=0.3)], [unit(1)], [line(1, 2, 0.5)])
    overall = emberline.ac_check(study, solved(study)).groups.iloc[0]
    assert (overall["ac_shed_fraction"], overall["all_on_ac_shed_fraction"]) == approx((1 / 3, 1 / 3))
    assert overall["change"] == 0


def test_groups_count_each_day_by_its_weight(tmp_path):
    study = weak_pair(tmp_path)
    (tmp_path / "weights.csv").write_text("date,weight\n2030-07-01,1\n2030-07-02,4\n")
    edit(study, "days = 2", 'days = 2\nweights = "weights.csv"')
    assert emberline.ac_check(study, solved(study)).groups["ac_shed_fraction"][0] == approx(50 / 1000)


@pytest.mark.slow
def test_every_period_in_several_processes(pair, monkeypatch):
    alone = emberline.ac_check(*pair, all_periods=True)
    assert alone.periods["ac_shed_mw"].tolist() == approx([0, 50, 0, 0], abs=1e-3)
    monkeypatch.setattr(least_shed, "_WORTH_A_PROCESS", 1)
    pd.testing.assert_frame_equal(
        emberline.ac_check(*pair, all_periods=True, workers=2).periods, alone.periods
    )


def test_islands_with_no_reference_bus_or_no_generator(tmp_path):
    buses = [bus(1, 10, 2), bus(2), bus(3, 50, 10), bus(4, 20, 5), bus(5, -5), bus(6, 7, 1), bus(7, shunt=9)]
    lines = [line(1, 2), line(2, 3), line(3, 4), line(4, 5), line(5, 6), line(6, 7)]
    study = write_study(tmp_path, buses, [unit(1), unit(2, 30), unit(6, 0)], lines)
    assert shed(study) == [0] * 7
    assert shed(study, 1, 3, 5, 6) == approx([0, 0, 20, 20, 0, 7, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("town", "source", "wire", "lost"),
    [
        (bus(2, 80, 60), unit(1, mvar=30), line(1, 2, 1e-5), 40),
        (bus(2, 80, 60, shunt=100), unit(1, mvar=1), line(1, 2, 1e-5), 0),
        (bus(2, 80, 60), unit(1), line(1, 2, 1e-5, rating=90), 8),
        (bus(2, 80), unit(1, 80), line(1, 2, 1e-5, r=0.05), 100 * 0.8**2 * 0.05),
    ],
    ids=["reactive limit", "capacitor", "rating in MVA", "losses"],
)
def test_what_the_dc_model_leaves_out(tmp_path, town, source, wire, lost):
    assert shed(write_study(tmp_path, [bus(1), town], [source], [wire])) == approx([0, lost], abs=1e-2)


@pytest.mark.parametrize(("mvar", "lost"), [(50, 20), (0, 50)])
def test_a_dc_link_feeds_an_island_if_its_converter_can_hold_the_voltage(tmp_path, mvar, lost):
    study = write_study(
        tmp_path, [bus(1), bus(2, 50, 5)], [unit(1)], [line(1, 2)], links=[link(1, 2, 30, mvar)]
    )
    assert shed(study, 1) == approx([0, lost], abs=1e-3)


@pytest.mark.parametrize(
    ("mvar", "off", "mw", "lost"), [(0, [1], 30, 20), (5, [1], 30, 50), (0, [], 5, 5), (0, [], -5, 15)]
)
def test_a_site_gives_real_power_only_and_a_battery_takes_its_charge(tmp_path, mvar, off, mw, lost):
    study = write_study(tmp_path, [bus(1), bus(2, 50, mvar)], [unit(1, 40)], [line(1, 2)])
    assert shed(study, *off, sites=((1, mw),)) == approx([0, lost], abs=1e-3)


@pytest.mark.parametrize(
    "kind", ['"generator"', '"battery"\nhours = 24\nefficiency = 1'], ids=["generator", "battery"]
)
def test_a_plans_sites_are_counted(tmp_path, kind):
    path = write_study(tmp_path, [bus(1), bus(2, 50)], [unit(1)], [line(1, 2)], off=[1])
    measure = f'[[measures]]\nname = "local"\nkind = {kind}\nunit_mw = 20\ncost = 5\n'
    path.write_text(path.read_text() + measure)
    plan = emberline.solve(emberline.load_study(path), "BL-M1", budget=5)
    check = check_plan(plan, read_ac(path, plan.study), np.array([0, 1]), 1, print)
    assert check.periods["ac_shed_mw"].tolist() == approx([5, 30], abs=1e-3)
    assert "real power only" in check.notes[-1]


def test_a_plan_for_representative_days(tmp_path):
    study = weak_pair(tmp_path)
    edit(study, "days = 2", "days = 2\nrepresentative = 1")
    assert len(emberline.ac_check(study, solved(study)).periods) == 1


def test_a_grid_that_no_shed_can_save_is_shown_as_failed(tmp_path, capsys):
    """Cut off from the large generator, the small one cannot absorb the cable's charging."""
    buses, lines = [bus(1), bus(2, most=1.1), bus(3, 10, 1, most=1.1)], [line(1, 2), line(2, 3, charging=0.5)]
    study = write_study(tmp_path, buses, [unit(1), unit(2, mvar=5)], lines, off=[1])
    plan = solved(study)
    assert run(["ac-check", str(study), str(plan)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "2030-07-01 12:00 0 Failed 0 0" in printed
    assert "in the island of bus 2, with 10.0 MW of load" in printed
    assert "over the 1 period solved" in printed
    first, second = rows(plan / "ac.csv")
    assert (first["status"], first["ac_shed_mw"], first["all_on_status"]) == ("failed", "", "solved")
    assert second["status"] == "solved"
    page = emberline.report(plan).read_text("utf-8")
    assert "1 solve failed" in page and "Failed" in page


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"max_iter": 1}, "did not converge"),
        (dict.fromkeys(("tol", "constr_viol_tol", "compl_inf_tol", "dual_inf_tol"), 1e9), "breaks a bus's"),
    ],
)
def test_an_answer_that_is_not_confirmed_gives_no_figure(pair, monkeypatch, options, reason):
    monkeypatch.setattr(least_shed, "_IPOPT", least_shed._IPOPT | options)
    check = emberline.ac_check(*pair)
    assert (check.periods["status"] == "failed").all()
    assert check.periods["ac_shed_mw"].isna().all() and check.groups["change"].isna().all()
    assert reason in check.failures[0]
    assert "4 solves failed" in emberline.report(pair[1]).read_text("utf-8")


def test_the_command_and_the_report_say_what_the_figure_is(pair, capsys):
    assert 'id="ac"' not in emberline.report(pair[1]).read_text("utf-8")
    assert run(["ac-check", *map(str, pair)]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Far 0% 16.67% 0% 0% +16.67" in printed
    page = emberline.report(pair[1], tables=True).read_text("utf-8")
    assert 'id="ac"' in page and "+16.67" in page
    assert all("enough, not the least" in text for text in (printed, page))
    assert rows(pair[1] / "tables/ac_by_group.csv")[-1]["group"] == "far"


def test_a_check_goes_with_the_plan_that_is_replaced(pair):
    emberline.ac_check(*pair)
    solved(pair[0])
    assert (pair[1] / "ac.csv").exists()
    solved(pair[0], budget=100, overwrite=True)
    assert list(pair[1].glob("ac*")) == []


def test_a_check_of_another_plan_or_with_changed_figures_is_not_shown(pair, tmp_path, caplog):
    emberline.ac_check(*pair)
    assert len(emberline.load_results(pair[1]).ac_checks) == 1
    other = solved(weak_pair(tmp_path / "other", least=0.95))
    (other / "ac.json").write_bytes((pair[1] / "ac.json").read_bytes())
    edit(pair[1] / "ac.json", "2030-07-02", "2030-07-03")
    assert emberline.load_results(other).ac_checks == emberline.load_results(pair[1]).ac_checks == ()
    assert "of another plan" in caplog.text and "not those that were confirmed" in caplog.text


def test_a_plan_that_is_replaced_meanwhile_gets_no_check(pair):
    class Replacing(emberline.Monitor):
        def on_study(self, study):
            solved(pair[0], budget=100, overwrite=True)

    with pytest.raises(InputError, match="was replaced while"):
        emberline.ac_check(*pair, monitor=Replacing())
    assert list(pair[1].glob("ac*")) == []


def test_one_plan_of_a_sweep(tmp_path):
    study, out = weak_pair(tmp_path), tmp_path / "sweep"
    emberline.sweep(emberline.load_study(study), models=["BL-M1"], budgets=[10, 20], out=out)
    with pytest.raises(InputError, match="Give one of its plans"):
        emberline.ac_check(study, out)
    emberline.ac_check(study, out / "BL-M1-20")
    assert [check.plan.budget for check in emberline.load_results(out).ac_checks] == [20]


def test_users_files_are_kept(pair):
    study, plan = pair
    (plan / "ac.csv").write_text("mine")
    before = contents(plan)
    with pytest.raises(InputError, match="in the way"):
        emberline.ac_check(study, plan)
    assert contents(plan) == before
    (plan / "ac.csv").unlink()
    emberline.ac_check(study, plan)
    edit(plan / "ac.csv", "solved", "seen")
    emberline.ac_check(study, plan)
    assert [rows(plan / name)[0]["status"] for name in ("ac.csv", "ac.edited.csv")] == ["solved", "seen"]


def test_the_ac_data_may_be_corrected_but_the_grid_may_not_change(pair):
    edit(pair[0].parent / "case.m", "1.0 0.3;", "1.0 0.95;")
    assert emberline.ac_check(*pair).periods["ac_shed_mw"][0] > 90
    edit(pair[0].parent / "case.m", "150", "151")
    with pytest.raises(InputError, match=r"These files differ: case\.m"):
        emberline.ac_check(*pair)


def test_a_plan_for_some_of_the_studys_days(tmp_path):
    study = weak_pair(tmp_path)
    emberline.solve(emberline.load_study(study, days=1), "BL-M1", budget=0, out=tmp_path / "plan")
    edit(study, "[grid]", "# a remark\n[grid]")
    assert emberline.ac_check(study, tmp_path / "plan").periods["time"].tolist() == ["2030-07-01 12:00"]


def test_the_error_names_the_extra(pair, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(InputError, match=r"emberline\[ac\]"):
        emberline.ac_check(*pair)


def test_the_caller_may_have_run_highs_with_more_threads(tmp_path):
    """The lines are full even when both are on, so that grid takes an LP."""
    lines = [line(1, 2, rating=60), line(1, 2, rating=60)]
    study = write_study(tmp_path, [bus(1, 50), bus(2, 150)], [unit(1)], lines, off=[2])
    plan = solved(study)

    def as_in_a_notebook():
        theirs = highspy.Highs()
        theirs.setOptionValue("output_flag", False)
        theirs.setOptionValue("threads", 2)
        theirs.addVar(0, 1)
        assert theirs.run() == highspy.HighsStatus.kOk
        return emberline.ac_check(study, plan)

    with ThreadPoolExecutor(1) as fresh:
        assert fresh.submit(as_in_a_notebook).result().periods["all_on_dc_shed_mw"][0] == approx(30)
