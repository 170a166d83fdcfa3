from dataclasses import replace

import pytest

import emberline
from emberline.model.problem import Problem
from emberline.runs import jobs
from emberline.runs.ledger import Ledger
from emberline.runs.reuse import share_plans
from emberline.solving import Options
from tests.commands import contents, edit, plan_json, rows

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def swept(towns, tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    return emberline.sweep(towns, budgets=[150, 50, 100], out=out, gap=0), out


def test_every_run_has_a_row_and_every_plan_a_folder(swept):
    results, out = swept
    summary = {row["folder"]: row for row in rows(out / "summary.csv")}
    assert len(summary) == 31
    assert {path.name for path in out.iterdir() if path.is_dir()} == {
        name for name, row in summary.items() if row["status"] == "within_gap"
    }
    expected = {"BL-M0-0": 0.25, "BL-M1-50": 0.15, "BL-M1-100": 0.075, "M2-100": 0.175, "E-M6-100": 35 / 180}
    assert {name: float(summary[name]["objective"]) for name in expected} == pytest.approx(expected)
    assert results.baseline.model == "BL-M0"
    assert (out / "report.html").is_file()


def test_an_infeasible_run_is_a_row_with_its_reason(swept):
    row = next(row for row in rows(swept[1] / "summary.csv") if row["folder"] == "M2-150")
    assert (row["status"], row["objective"]) == ("infeasible", "")
    assert "cejst" in row["reason"]


def test_the_relief_models_share_one_baseline(swept):
    out = swept[1]
    for name in ("M3-50", "M5-100", "E-M8-150"):
        assert plan_json(out / name)["baseline"]["shed_mwh"] == plan_json(out / "BL-M0-0")["shed_mwh"]


def test_reuse_changes_no_optimum(swept, towns):
    for plan in swept[0].plans:
        alone = emberline.solve(towns, plan.model, plan.budget, gap=0, method="direct")
        assert plan.objective == pytest.approx(alone.objective, abs=1e-7)
        assert plan.bound <= alone.objective + 1e-7


def test_the_study_is_stored_and_loaded_once(swept):
    out = swept[1]
    assert len({path.stat().st_ino for path in out.rglob("study.npz")}) == 1
    loaded = emberline.load_results(out)
    assert all(plan.study is loaded.study for plan in loaded.plans)
    assert emberline.load_plan(out / "M2-50").no_budget.objective == loaded.baseline.objective
    assert loaded.table.equals(swept[0].table)


def test_a_sweep_can_be_extended(towns, tmp_path):
    emberline.sweep(towns, models=["BL-M1"], budgets=[50], out=tmp_path, report=False)
    first = contents(tmp_path / "BL-M1-50")
    emberline.sweep(towns, models=["BL-M1"], budgets=[100], out=tmp_path, report=False)
    assert [row["folder"] for row in rows(tmp_path / "summary.csv")] == ["BL-M0-0", "BL-M1-50", "BL-M1-100"]
    assert contents(tmp_path / "BL-M1-50") == first


def test_overwriting_removes_the_old_runs_and_nothing_of_the_users(towns, tmp_path):
    emberline.sweep(towns, models=["BL-M1"], budgets=[50, 100], out=tmp_path, report=False)
    (tmp_path / "BL-M1-50/notes.txt").write_text("mine")
    emberline.sweep(towns, models=["E-M6"], budgets=[50], out=tmp_path, report=False, overwrite=True)
    assert {path.parent.name for path in tmp_path.rglob("plan.json")} == {"BL-M0-0", "E-M6-50"}
    assert contents(tmp_path / "BL-M1-50") == {"notes.txt": b"mine"}


def test_a_name_cannot_come_to_mean_another_model(towns, tmp_path):
    first, second = (emberline.Model(emberline.GroupNorm(p), name="norm") for p in (2, 3))
    emberline.sweep(towns, models=[first], budgets=[50], out=tmp_path, report=False)
    with pytest.raises(emberline.InputError, match="another model"):
        emberline.sweep(towns, models=[second], budgets=[100], out=tmp_path, report=False)
    with pytest.raises(emberline.InputError, match="Two different models"):
        emberline.sweep(towns, models=[first, second], budgets=[50])


def test_only_the_default_models_are_left_out_for_want_of_an_index(study_file, caplog):
    edit(study_file.parent / "people.csv", ",svi", ",renters")
    assert len(emberline.sweep(study_file, budgets=[50]).table) == 7
    assert "M4, M5, E-M9, E-M10" in caplog.text
    with pytest.raises(emberline.InputError, match="svi"):
        emberline.sweep(study_file, models=["M4"], budgets=[50])


def test_a_larger_budget_takes_a_better_plan_only_if_it_could_use_it(towns):
    def posing(plan, model, budget):
        problem = Problem(towns, emberline.solve(towns, model, 50).problem.model, budget)
        return replace(plan, problem=problem, bound=0.0, status="time_limit")

    nothing = emberline.solve(towns, "BL-M0")
    ledger = Ledger(towns)
    ledger.plans = {f"{model}-50": emberline.solve(towns, model, 50) for model in ("BL-M1", "M2")}
    ledger.plans |= {f"{model}-100": posing(nothing, model, 100) for model in ("BL-M1", "M2")}
    share_plans(ledger, Options(gap=0.01))
    levelled = ledger.plans["BL-M1-100"]
    assert (levelled.underground, levelled.budget, levelled.bound, levelled.status) == (
        [1],
        100,
        0,
        "time_limit",
    )
    assert ledger.plans["M2-100"].underground == []  # one line is not 40% of $100M


def test_a_run_with_an_open_gap_takes_a_policy_models_better_plan(towns):
    nothing, least = emberline.solve(towns, "BL-M0"), emberline.solve(towns, "BL-M1", 50)
    ledger = Ledger(towns)
    ledger.plans["BL-M1-50"] = replace(nothing, problem=least.problem, bound=least.bound, status="time_limit")
    ledger.plans["M4-50"] = emberline.solve(towns, "M4", 50)
    share_plans(ledger, Options(gap=0.01))
    shared = ledger.plans["BL-M1-50"]
    assert (shared.model, shared.underground, shared.status) == ("BL-M1", [1], "within_gap")


def test_a_bound_that_another_runs_plan_disproves_is_dropped(towns):
    nothing, least = emberline.solve(towns, "BL-M0"), emberline.solve(towns, "BL-M1", 50)
    ledger = Ledger(towns)
    ledger.plans = {
        "BL-M1-50": replace(nothing, problem=least.problem),
        "M4-50": emberline.solve(towns, "M4", 50),
    }
    share_plans(ledger, Options(gap=0.01))
    shared = ledger.plans["BL-M1-50"]
    assert (shared.underground, shared.bound, shared.status) == ([1], 0, "stalled")
    assert "was dropped" in shared.provenance["warnings"][0]


def test_a_larger_budget_takes_the_plan_of_another_models_smaller_one(towns):
    nothing, least = emberline.solve(towns, "BL-M0"), emberline.solve(towns, "BL-M1", 60)
    ledger = Ledger(towns)
    ledger.plans["BL-M1-60"] = replace(nothing, problem=least.problem, bound=0.14)
    ledger.plans["M4-50"] = emberline.solve(towns, "M4", 50)
    share_plans(ledger, Options(gap=0.5))
    assert ledger.plans["BL-M1-60"].underground == [1]


def test_an_infeasible_baseline_does_not_prove_the_sweep_infeasible(towns, monkeypatch):
    def no_plan(problem, *_, **__):
        raise emberline.NoPlanError("none yet") if problem.budget else emberline.InfeasibleError("never")

    monkeypatch.setattr(jobs, "solve_problem", no_plan)
    with pytest.raises(emberline.NoPlanError, match="none yet"):
        emberline.sweep(towns, models=["BL-M1"], budgets=[50])
    with pytest.raises(emberline.InfeasibleError):
        emberline.sweep(towns, models=["M3"], budgets=[50])


def test_relief_plans_follow_a_baseline_that_more_time_improves(towns, tmp_path, monkeypatch, caplog):
    solve = jobs.solve_problem

    def poor_baseline(problem, *arguments, **options):
        plan = solve(problem, *arguments, **options | {"on_plan": None})
        return plan if problem.budget else replace(plan, shed_mw=plan.shed_mw * 1.1, status="time_limit")

    def baseline_after(time_limit):
        emberline.sweep(towns, models=["M3"], budgets=[50], out=tmp_path, report=False, time_limit=time_limit)
        return plan_json(tmp_path / "M3-50")["baseline"]["shed_mwh"]

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "solve_problem", poor_baseline)
        assert baseline_after(10_000) == pytest.approx(2640)
    assert "only proven within" in caplog.text
    assert baseline_after(10_000) == pytest.approx(2640)
    assert baseline_after(None) == pytest.approx(2400)


def test_a_fault_in_one_run_is_raised_after_the_others_are_saved(towns, tmp_path, monkeypatch):
    solve = jobs.solve_problem

    def faulty(problem, *arguments, **options):
        if problem.budget == 50:
            raise emberline.VerificationError("over the cap")
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(jobs, "solve_problem", faulty)
    with pytest.raises(emberline.VerificationError):
        emberline.sweep(towns, models=["BL-M1"], budgets=[50, 100], out=tmp_path)
    statuses = {row["folder"]: row["status"] for row in rows(tmp_path / "summary.csv")}
    assert statuses == {"BL-M0-0": "within_gap", "BL-M1-50": "no_plan", "BL-M1-100": "within_gap"}
