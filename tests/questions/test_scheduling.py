"""Schedules, from the call to the saved folder."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import emberline
from emberline import InfeasibleError, InputError, Monitor
from emberline.cli import run
from emberline.reporting.timing import timeline
from tests.commands import audited, contents, edit, rows
from tests.grids import HIGH, line, site, tiny_study, tree_study, widened_study, with_rules
from tests.questions.circuits import three_circuits
from tests.seasons import season

ALL = [1, 2, 3]


@pytest.fixture(scope="module")
def circuits():
    return three_circuits(cost_of_capital=0.1, ratepayers=1e5)


@pytest.fixture
def listing(tmp_path):
    def written(*lines):
        (path := tmp_path / "filed.csv").write_text("\n".join(lines) + "\n")
        return path

    return written


class Notices(Monitor):
    def __init__(self):
        self.said = ""

    def on_notice(self, text):
        self.said += text


def order(results, key="segment"):
    return results.schedule.work[["year", key]].values.tolist()


def test_the_work_that_saves_most_for_the_money_comes_first_and_helps_from_the_next_year(circuits, tmp_path):
    results = emberline.schedule(circuits, ALL, 4, yearly_budget=10, out=tmp_path)
    work, years = (pd.read_csv(tmp_path / name) for name in ("schedule.csv", "years.csv"))
    assert list(work.columns[:4]) == ["year", "measure", "miles", "cost"]
    assert work[["year", "segment", "cost", "progress"]].values.tolist() == [
        [1, "S0", 10, 1],
        [2, "S2", 10, 1],
        [3, "S1", 10, 0.5],
        [4, "S1", 10, 1],
    ]
    assert list(years.columns[:5]) == ["year", "cost", "miles", "shed_fraction", "risk_left"]
    assert years["cost"].tolist() == [10, 10, 10, 10, 0]
    assert (years["shed_fraction"] * 160 * 24).tolist() == pytest.approx([1300, 300, 100, 50, 0])
    assert years["risk_left"].tolist() == pytest.approx([1, 0.9, 0.2, 0.1, 0])
    assert years["hours_hills"].tolist() == pytest.approx([20, 20, 0, 0, 0])
    assert results.schedule.objective == pytest.approx(1750 / 160 / 24)
    assert results.plans[0].underground == ALL
    pd.testing.assert_frame_equal(emberline.load_results(tmp_path).table, results.table)


def test_the_aim_is_the_plans_own_unless_another_is_given(circuits):
    fair = emberline.solve(circuits, "fairest", 40)
    hills_first = {"yearly_budget": 10, "years": 4}
    assert order(emberline.schedule(circuits, fair, model="least-outage", **hills_first))[0] == [1, "S0"]
    assert [1, "S2"] in order(emberline.schedule(circuits, fair, **hills_first))
    valued = replace(circuits, economics=replace(circuits.economics, value_of_risk=1e6))
    assert order(emberline.schedule(valued, fair, model="best-value", **hills_first))[0] == [1, "S2"]


def test_work_that_the_aim_ignores_is_still_done_as_soon_as_it_can_be(circuits):
    model = emberline.Model(emberline.WorstGroup(["hills"]))
    results = emberline.schedule(circuits, ALL, 9, yearly_budget=10, model=model)
    assert order(results) == [[1, "S2"], [2, "S0"], [3, "S1"], [4, "S1"]]


@pytest.mark.parametrize("years", [(2031, 2030, 2032), ("FY2031", "FY2030", "FY2032"), (2, 1, 3)])
def test_with_no_limits_a_lists_own_years_are_scored(circuits, listing, years):
    filed = listing("Circuit,Year", *(f"S{k},{year}" for k, year in enumerate(years)))
    results = emberline.schedule(circuits, filed, 3, monitor=(notices := Notices()))
    assert order(results) == [[1, "S1"], [2, "S0"], [3, "S2"]]
    assert (results.schedule.bound, results.schedule.listed, notices.said) == (None, None, "")
    assert results.schedule.first_year == (None if years[0] == 2 else 2030)
    assert "none is claimed to be the best" in timeline(results.schedule)["How sure this is"]


def test_with_limits_the_lists_order_is_set_beside_the_new_one(circuits, listing):
    filed = listing("Circuit,Part,Year", "S1,0.5,2030", "S1,0.5,2031", "S2,1,2032", "S0,1,2033")
    schedule = emberline.schedule(circuits, filed, 4, yearly_budget=10).schedule
    assert schedule.listed.objective * 160 * 24 == pytest.approx(1300 + 1250 + 1200 + 1000)
    said = timeline(schedule)
    # The waits are 1,750 and 4,750 customer-hours over 1,300, and 2.2 and 2.8 years for the risk.
    assert said["Against the list's own order"] == (
        "In this order, the same projects bring their relief from outages 2.3 years sooner: after 1.3 years "
        "on average, against 3.7. They remove their fire risk 7 months sooner."
    )
    assert "“Hills” group wait longest: 2.0 years, against 1.2 years" in said["Who waits longest"]
    assert "100 people wait until 2033 for most of their relief. They are in S1" in said["Who waits longest"]

    faster = timeline(emberline.schedule(circuits, filed, 4, yearly_budget=20).schedule)
    assert (
        "a faster pace, since spending runs up to $20 million ahead" in faster["Against the list's own order"]
    )


def test_those_whom_no_year_reaches_are_named(circuits):
    said = timeline(emberline.schedule(circuits, [1], 2, yearly_budget=5).schedule)["Who waits longest"]
    assert said.endswith("“Hills” group. There is no relief for 200 of the people who lose power.")


def test_a_saved_schedule_is_a_list_too(circuits, tmp_path):
    first = emberline.schedule(circuits, ALL, 3, yearly_budget=14, yearly_miles=2, out=tmp_path)
    again = emberline.schedule(circuits, tmp_path / "schedule.csv", 3)
    assert again.schedule.objective == pytest.approx(first.schedule.objective)


def test_limits_that_are_too_tight_say_how_many_years_are_needed(circuits, tmp_path):
    with pytest.raises(
        InfeasibleError, match=r"needs 5 years, not 3.*--years 5, or raise --yearly-budget to 13.34\."
    ):
        emberline.schedule(circuits, ALL, 3, yearly_budget=9, yearly_miles=2, out=tmp_path / "out")
    with pytest.raises(InfeasibleError, match=r"needs 6 years.*5\.7 miles at 1 a year"):
        emberline.schedule(circuits, ALL, 5, yearly_budget=9, yearly_miles=1)
    assert not (tmp_path / "out").exists()
    assert emberline.schedule(circuits, ALL, 3, yearly_budget=40 / 3).table["cost"].max() == pytest.approx(
        40 / 3
    )
    assert order(emberline.schedule(circuits, [1], 1, yearly_budget=10)) == [[1, "S0"]]


@pytest.mark.parametrize(
    ("year", "fault"),
    [
        (
            2040,
            r"filed.csv, column 'Year', row 3 \('2040'\): outside the 3 years from 2030 to 2032.*--years 11",
        ),
        ("", r"row 3 \(''\): the year is missing"),
    ],
)
def test_a_year_that_is_outside_or_missing_is_named(circuits, listing, year, fault):
    filed = listing("Circuit,Year", "S0,2030", f"S1,{year}")
    with pytest.raises(InputError, match=fault):
        emberline.schedule(circuits, filed, 3)
    results = emberline.schedule(circuits, filed, 3, yearly_budget=10, monitor=(notices := Notices()))
    assert results.schedule.listed is None
    assert "not set beside the new one" in notices.said and "row 3" in notices.said


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"years": 0}, "from 1 to 100"),
        ({"years": 2036}, "the number of years"),
        ({"years": 2.5}, "--years is 2.5"),
        ({"yearly_budget": 0}, "--yearly-budget is 0"),
        ({"yearly_miles": float("nan")}, "--yearly-miles is nan"),
        ({"plan": []}, "builds nothing"),
        ({"model": "best-value", "study": season()}, r"\[economics\]"),
    ],
)
def test_bad_arguments(circuits, given, fault):
    with pytest.raises(InputError, match=fault):
        emberline.schedule(**{"study": circuits, "plan": ALL, "years": 3} | given)


def test_what_is_not_used_is_said(circuits):
    study = replace(circuits, economics=replace(circuits.economics, ratepayers=None))
    model = emberline.Model(policies=(emberline.RiskCeiling(0.5),))
    results = emberline.schedule(study, ALL, 2, model=model, monitor=(notices := Notices()))
    assert (results.table["cost"].tolist(), results.schedule.bills) == ([40, 0, 0], None)
    for part in ("can be done in year 1", "no bills", "policies and ceilings bind neither"):
        assert part in notices.said


def test_the_command_orders_lines_by_worth_and_counts_each_only_when_it_is_finished(
    study_file, tmp_path, capsys, shared
):
    (filed := tmp_path / "filed.csv").write_text("branch\n4\n3\n2\n1\n")
    arguments = [
        "schedule",
        study_file,
        filed,
        "--out",
        tmp_path / "out",
        "--yearly-budget",
        "$70M",
        "--years",
    ]
    assert run([*map(str, arguments), "2"]) == 3
    assert run([*map(str, arguments), "3"]) == 0
    assert "by worth for the money, and is not proven" in capsys.readouterr().out
    work, years = rows(tmp_path / "out/schedule.csv"), rows(tmp_path / "out/years.csv")
    assert [row["year"] + row["branch"] for row in work] == ["11", "12", "22", "23", "33", "34"]
    assert [float(row["shed_fraction"]) for row in years] == pytest.approx([0.25, 0.15, 0.075, 0])
    assert [audited(shared, study_file, tmp_path / "out" / row["folder"]) for row in years] == [[]] * 4


def test_a_segment_does_not_go_first_if_it_is_of_no_use_without_its_parent():
    """On the finished plan S1 is worth most for its cost, but only because S0 is there to feed it."""
    study = tree_study([-1, 0, -1], [1, 30, 20], risk=HIGH, cost=np.array([20.0, 10, 10]))
    assert order(emberline.schedule(study, ALL, 4, yearly_budget=10), "row")[0] == [1, 3]


def test_sites_are_scheduled_beside_lines():
    study = tiny_study([0, 10, 30], {0: 99}, [line(0, 1, risk=HIGH), line(0, 2, risk=HIGH)])
    study = replace(study, sites=(site(study, "generator", cost=4),))
    results = emberline.schedule(study, {"underground": [1], "generator": {3: 3}}, 3, yearly_budget=8)
    work = results.schedule.work.fillna({"bus": 0, "branch": 0})
    assert work[["year", "measure", "bus", "branch", "cost"]].values.tolist() == [
        [1, "generator", 3, 0, 8],
        [2, "underground", 0, 1, 4],
        [2, "generator", 3, 0, 4],
        [3, "underground", 0, 1, 6],
    ]
    assert results.table["shed_fraction"].tolist() == pytest.approx([1, 1, 0.25, 0])


def test_a_line_that_may_never_be_off_comes_first_and_the_years_without_it_have_no_figures(tmp_path):
    study = tiny_study([0, 1, 30], {0: 99}, [line(0, 1, risk=HIGH), line(0, 2, risk=HIGH)])
    results = emberline.schedule(with_rules(study, never_off=[0]), [1, 2], 2, yearly_budget=10, out=tmp_path)
    assert order(results, "branch") == [[1, 1], [2, 2]]
    assert results.table["shed_fraction"].tolist() == pytest.approx([np.nan, 30 / 31, 0], nan_ok=True)
    assert [(run.name, run.status) for run in results.missing] == [("year-1", "infeasible")]
    assert "no figures for year 1" in (tmp_path / "report.html").read_text()


def test_a_plan_from_representative_days_is_scheduled_on_every_day():
    study = season(representative=3)
    results = emberline.schedule(study, emberline.solve(study, budget=30), 3, yearly_budget=10)
    assert (results.table["shed_fraction"] * 100 * 24 * 14).tolist() == pytest.approx([4080, 2400, 960, 0])


@pytest.mark.parametrize("seed", range(8))
def test_on_any_grid_the_limits_hold_and_each_year_is_what_evaluate_gives(seed):
    study, budget = widened_study(seed), 4.0
    bought = {"underground": [1, 2], "covered": [3]}
    results = emberline.schedule(study, bought, 9, yearly_budget=budget, yearly_miles=0.7, gap=1e-6)
    work, years = results.schedule.work, results.table
    assert work["cost"].sum() == pytest.approx(results.plans[0].cost)
    assert (years["cost"] <= budget + 1e-9).all() and (years["miles"] <= 0.7 + 1e-9).all()
    for year, shed in years.drop_duplicates("folder")[["year", "shed_fraction"]].values:
        done = work[(work["year"] < year) & (work["progress"] == 1)].groupby("measure")["branch"].agg(list)
        assert shed == pytest.approx(emberline.evaluate(study, dict(done), gap=1e-6).objective, rel=1e-5)


@pytest.mark.parametrize("kind", ["recorded", "daily"])
def test_a_schedule_resumes_and_refuses_another_request(circuits, tmp_path, solved, kind):
    study, asked = (
        circuits if kind == "recorded" else season(),
        {"yearly_budget": 10, "out": tmp_path, "report": False},
    )
    emberline.schedule(study, ALL, 4, **asked)
    before = contents(tmp_path)
    solved.clear()
    emberline.schedule(study, ALL, 4, **asked)
    assert (solved, contents(tmp_path)) == ([], before)

    shutil.rmtree(tmp_path / "year-2")
    assert np.isnan(emberline.load_results(tmp_path).schedule.objective)
    emberline.report(tmp_path)
    emberline.schedule(study, ALL, 4, **asked)
    assert (solved, contents(tmp_path)["years.csv"]) == (["year-2-10"], before["years.csv"])

    with pytest.raises(InputError, match=r"their yearly budget was 10.0, not 20.0"):
        emberline.schedule(study, ALL, 4, **asked | {"yearly_budget": 20})
    emberline.schedule(study, ALL, 2, overwrite=True, **asked | {"yearly_budget": 20})
    assert sorted(path.parent.name for path in tmp_path.glob("*/plan.json")) == ["plan", "year-1", "year-2"]


def test_a_schedule_that_was_stopped_opens_and_ends_as_one_that_was_not(tmp_path):
    class Stopping(Monitor):
        def on_result(self, run, plan, status):
            if run == "year-3":
                self.stop.set()

    whole = emberline.schedule(season(), ALL, 3, yearly_budget=10)
    stopped = emberline.schedule(season(), ALL, 3, yearly_budget=10, out=tmp_path, monitor=Stopping())
    assert [run.name for run in stopped.missing] == ["year-1", "year-2"]
    assert "no figures for year 1 and year 2" in emberline.report(tmp_path).read_text()
    pd.testing.assert_frame_equal(
        emberline.schedule(season(), ALL, 3, yearly_budget=10, out=tmp_path).table, whole.table
    )


def test_an_edited_order_is_refused_and_then_made_again(circuits, tmp_path):
    emberline.schedule(circuits, ALL, 4, yearly_budget=10, out=tmp_path)
    path = tmp_path / "schedule.json"
    saved = path.read_text()
    path.write_text(json.dumps(json.loads(saved), indent=4, sort_keys=True))
    assert emberline.load_results(tmp_path).schedule.gap < 1e-6
    edit(path, "0.5", "0.9")
    with pytest.raises(InputError, match=r"schedule\.json is damaged or was edited"):
        emberline.load_results(tmp_path)
    emberline.schedule(circuits, ALL, 4, yearly_budget=10, out=tmp_path)
    assert path.read_text() == saved and "0.9" in (tmp_path / "schedule.edited.json").read_text()


def test_a_bound_that_the_years_disprove_is_dropped(circuits):
    schedule = emberline.schedule(circuits, ALL, 4, yearly_budget=10).schedule
    false = replace(schedule, lower_bound=schedule.objective * 1.01)
    assert (false.bound, false.gap) == (None, None)
    assert timeline(false)["How sure this is"].startswith("The order is not proven.")


def test_the_made_up_filing_has_the_known_schedule(shared, tmp_path):
    study, filing = shared / "studies/pge-today.toml", shared / "data/filings/made_up_filing.xlsx"
    emberline.schedule(study, filing, 10, yearly_budget=400, yearly_miles=140, out=tmp_path)
    years = pd.read_csv(tmp_path / "years.csv")
    assert years["shed_fraction"][:10] @ 1.06 ** -np.arange(10) == pytest.approx(0.02532494, abs=5e-9)
    assert years[["shed_fraction", "risk_left"]].iloc[10].tolist() == pytest.approx(
        [0.00314209, 0.751175], rel=2e-6
    )
    assert (years["cost"].max(), years["miles"].max(), years["cost"].sum()) == pytest.approx(
        (400, 140, 3379.281)
    )
