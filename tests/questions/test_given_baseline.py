import shutil

import pytest

import emberline
from tests.commands import edit, plan_json


@pytest.fixture
def fixed(study_file, tmp_path):
    return emberline.solve(study_file, "BL-M0").save(tmp_path / "fixed")


@pytest.fixture
def never_off(study_file, tmp_path):
    """The same towns, but West's line may not be off, so there is no plan that buries nothing."""
    path = shutil.copytree(study_file.parent, tmp_path / "never_off") / "study.toml"
    path.write_text(path.read_text() + "\n[lines]\nnever_off = [4]\n")
    return path


def test_a_study_with_no_baseline_says_so_and_offers_the_flag(never_off, tmp_path):
    for call in (
        lambda: emberline.solve(never_off, "M3", 100),
        lambda: emberline.sweep(never_off, models=["M3"], budgets=[100]),
        lambda: emberline.export_mps(never_off, "M3", 100, out=tmp_path / "m3.mps"),
    ):
        with pytest.raises(emberline.InfeasibleError, match=r"cannot exist.*West.*--baseline") as raised:
            call()
        assert "budget" not in str(raised.value)


def test_it_can_use_the_baseline_of_the_study_without_the_rule(never_off, fixed, tmp_path, caplog):
    emberline.solve(never_off, "M3", 100, baseline=fixed, out=tmp_path / "out")
    saved = plan_json(tmp_path / "out")
    assert (saved["underground"], saved["baseline"]["shed_mwh"]) == ([3, 4], pytest.approx(2400))
    assert saved["provenance"]["baseline"]["fingerprint"] == plan_json(fixed)["study"]["fingerprint"]
    assert "not this study's own no-budget plan" in caplog.text
    results = emberline.sweep(never_off, models=["M3"], budgets=[100], baseline=fixed, out=tmp_path / "runs")
    assert [plan.underground for plan in results.plans] == [[3, 4]]
    assert emberline.export_mps(never_off, "M3", 100, baseline=fixed, out=tmp_path / "m3.mps").exists()


def test_a_plan_with_a_budget_can_be_the_baseline(never_off):
    least = emberline.solve(never_off, "BL-M1", 50)
    plan = emberline.solve(never_off, "M3", 100, baseline=least)
    assert plan.problem.baseline.shed_mwh == pytest.approx(2160)


def test_a_fixed_no_budget_plan_is_never_solved_again(study_file, fixed, solved):
    solved.clear()
    plan = emberline.solve(study_file, "M3", 50, baseline=fixed)
    others = [
        plan.no_budget,
        emberline.evaluate(study_file, plan, baseline=fixed).no_budget,
        emberline.sweep(study_file, models=["M3"], budgets=[50], baseline=fixed).baseline,
        emberline.frontier(study_file, 50, points=2, baseline=fixed).baseline,
    ]
    assert "BL-M0-0" not in solved
    assert [other.provenance for other in others] == [plan_json(fixed)["provenance"]] * 4


def test_resuming_compares_the_baseline(study_file, fixed, tmp_path, solved):
    out, other = tmp_path / "out", emberline.solve(study_file, "BL-M1", 50)
    emberline.solve(study_file, "M3", 100, baseline=fixed, out=out)
    solved.clear()
    emberline.solve(study_file, "M3", 100, baseline=shutil.move(fixed, tmp_path / "moved"), out=out)
    for baseline in (other, None):
        with pytest.raises(emberline.InputError, match="baseline was different"):
            emberline.solve(study_file, "M3", 100, baseline=baseline, out=out)
    assert solved == []


@pytest.mark.parametrize(
    ("name", "old", "new", "what"),
    [
        ("study.toml", "days = 2", "days = 3", "days"),
        ("study.toml", "cap = 150", "cap = 250", "risk thresholds"),
        ("towns.m", "5 1 10 ", "5 1 11 ", "load"),
        ("towns.m", "1 500 0", "1 400 0", "generation"),
        ("towns.m", "1 5 0 0.1", "2 5 0 0.1", "branches"),
        ("risk.csv", "01,4,100", "01,4,10", "fire risk"),
    ],
)
def test_a_plan_for_another_study_is_refused(study_file, fixed, name, old, new, what):
    edit(study_file.parent / name, old, new)
    with pytest.raises(emberline.InputError, match=f"another study, with other {what}"):
        emberline.solve(study_file, "M3", 50, baseline=fixed)


def test_the_order_of_the_rows_and_the_people_may_differ(study_file, fixed):
    case = (study_file.parent / "towns.m").read_text().split("\n")
    for first, second in (("2 1 40 ", "5 1 10 "), ("1 2 0 0.1", "1 4 0 0.1")):
        one, other = (
            next(n for n, line in enumerate(case) if line.startswith(row)) for row in (first, second)
        )
        case[one], case[other] = case[other], case[one]
    (study_file.parent / "towns.m").write_text("\n".join(case))
    edit(study_file.parent / "people.csv", "5,100,0,100,100", "5,100,0,100,50")
    baseline = emberline.solve(study_file, "M3", 50, baseline=fixed).problem.baseline
    assert baseline.vulnerable_shed_mwh["cejst"] == pytest.approx(24 * (20 + 10 / 2))


def test_the_baseline_of_every_command_leaves_a_free_line_above_ground(study_file):
    (study_file.parent / "lines.csv").write_text("branch,cost\n1,0\n")
    study_file.write_text(study_file.read_text() + '\n[lines]\ntable = "lines.csv"\n')
    free = emberline.solve(study_file, "BL-M1", 0)
    swept = emberline.sweep(study_file, models=["BL-M1"], budgets=[0])
    baselines = [emberline.solve(study_file, "BL-M0"), free.no_budget, swept.baseline]
    assert [plan.underground for plan in (free, *baselines)] == [[1], [], [], []]
