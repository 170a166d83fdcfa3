from dataclasses import replace

import pytest

import emberline
from emberline.model.objectives import Model, ShedCeiling, TotalShed
from emberline.questions.frontier import points_of
from emberline.runs import jobs
from emberline.solving import Options
from tests.commands import contents, plan_json, rows
from tests.grids import HIGH, line, tiny_study

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def steps():
    """Five towns, with money for one town's line. Each choice is a point, and four are close together."""
    load, small = [0, 100, 80, 70, 60, 50], [0, 0, 50, 62, 78, 100]
    lines = [line(0, town, risk=HIGH) for town in range(1, 6)]
    return tiny_study(load, {0: 1000}, lines, counts={"small": small})


def test_points_that_the_even_ceilings_pass_over_are_found(steps, tmp_path, monkeypatch):
    results = emberline.frontier(steps, 10, out=tmp_path)
    assert [plan.underground for plan in results.plans] == [[1], [2], [3], [4], [5]]
    assert not results.missing
    before = contents(tmp_path)
    monkeypatch.delattr("emberline.runs.jobs.solve_problem")
    emberline.frontier(steps, 10, out=tmp_path)
    assert contents(tmp_path) == before


def test_there_are_never_more_points_than_were_asked_for(steps):
    assert len(emberline.frontier(steps, 10, points=4).plans) == 4
    runs = {plan.model: plan for plan in emberline.frontier(steps, 10).plans}
    assert [plan.underground for plan in points_of(runs, Options(), 3)] == [[1], [2], [5]]


@pytest.fixture(scope="module")
def shortage():
    """Two towns share a shortage in any way. A third is cut off, whatever the dispatch."""
    lines = [line(0, 1), line(0, 2), line(0, 3, risk=HIGH)]
    counts = {"small": [0, 100, 0, 0], "large": [0, 0, 100, 0]}
    return tiny_study([0, 100, 100, 10], {0: 160, 3: 5}, lines, counts=counts)


def under_ceiling(study, limit):
    return emberline.solve(study, Model(TotalShed(), (ShedCeiling(limit),)), 0)


def test_the_first_point_has_the_tie_ranges_of_no_ceiling(shortage):
    least, capped = emberline.solve(shortage, "BL-M1", 0), under_ceiling(shortage, 0.25)
    assert capped.explanation.tie_range["small"] == pytest.approx((0.15, 0.25), abs=1e-4)
    (point,) = points_of({"frontier-2": capped, "BL-M1": nudged(least)}, Options(), 3)
    assert (point.model, point.provenance["found_by"]) == ("BL-M1", capped.model)
    assert point.explanation.tie_range["small"] == pytest.approx((0, 0.4), abs=1e-4)


def nudged(plan, factor=1 + 1e-6):
    return replace(plan, shed_mw=plan.shed_mw * factor)


@pytest.mark.parametrize(
    ("end", "ceiling", "expected"),
    [("BL-M1", 0.25, None), ("BL-M1", 0.5, (0, 0.4)), ("E-M6", 0.25, None), ("E-M6", 0.2000001, (0.2, 0.2))],
)
def test_an_end_keeps_a_better_plans_tie_ranges_only_if_they_hold_for_it(shortage, end, ceiling, expected):
    worse = nudged(emberline.solve(shortage, end, 0), 2)
    (point,) = points_of({end: worse, "frontier-2": under_ceiling(shortage, ceiling)}, Options(), 3)
    assert point.model == end
    assert point.explanation.tie_range.get("small") == (expected and pytest.approx(expected, abs=1e-4))


def test_a_fair_end_that_ran_out_of_time_does_not_make_fairness_free(towns, tmp_path, monkeypatch):
    least = emberline.solve(towns, "BL-M1", 100)

    def no_better(problem, *_, **__):
        cut_short = replace(least, problem=problem, bound=0.1, status="time_limit")
        return cut_short if problem.model.name == "E-M6" else least

    monkeypatch.setattr(jobs, "solve_problem", no_better)
    monkeypatch.setattr("emberline.questions.frontier.solve_for_comparison", lambda *_: None)
    for results in (emberline.frontier(towns, 100, out=tmp_path), emberline.load_results(tmp_path)):
        assert (len(results.plans), results.price_of_fairness) == (1, None)
        assert "a gap of 80.00%" in results.missing[0].reason


def test_the_frontier_has_every_undominated_plan_and_its_price(towns, tmp_path):
    results = emberline.frontier(towns, 100, out=tmp_path)
    table = rows(tmp_path / "frontier.csv")
    assert [float(row["total_shed_fraction"]) for row in table] == pytest.approx([0.075, 0.1, 0.175])
    assert [float(row["worst_group_shed_fraction"]) for row in table] == pytest.approx([0.5, 0.25, 35 / 180])
    assert results.price_of_fairness == pytest.approx(0.175 / 0.075 - 1)

    saved = [plan_json(path.parent) for path in sorted(tmp_path.rglob("plan.json"))]
    assert [plan["underground"] for plan in saved] == [[1, 2], [1, 3], [3, 4]]
    assert (saved[0]["model"], saved[-1]["model"]) == ("BL-M1", "E-M6")
    assert [plan["objective"] for plan in saved] == pytest.approx([0.075, 0.1, 35 / 180])
    assert all(plan["gap"] <= 0.01 for plan in saved)

    loaded = emberline.load_results(tmp_path)
    assert (loaded.price_of_fairness, loaded.baseline.objective) == (
        results.price_of_fairness,
        pytest.approx(0.25),
    )


def test_the_same_frontier_again_solves_nothing(towns, tmp_path, monkeypatch):
    emberline.frontier(towns, 100, points=3, out=tmp_path)
    before = contents(tmp_path)
    monkeypatch.delattr("emberline.runs.jobs.solve_problem")
    emberline.frontier(towns, 100, points=3, out=tmp_path)
    assert contents(tmp_path) == before
    with pytest.raises(emberline.InputError, match="points was 3, not 5"):
        emberline.frontier(towns, 100, points=5, out=tmp_path)


@pytest.mark.parametrize("budget", [0, 200])
def test_a_frontier_with_no_trade_off_is_one_point(towns, budget):
    results = emberline.frontier(towns, budget)
    assert (len(results.plans), results.price_of_fairness, results.missing) == (1, 0, ())


def test_the_fair_end_sheds_no_more_than_it_must(towns):
    # With one line, ridge loses 25% whether East or West is buried; East saves more.
    assert emberline.frontier(towns, 50, points=2).plans[-1].underground == [3]


@pytest.mark.parametrize("points", [1, 2.5])
def test_a_frontier_needs_two_points_or_more(towns, points):
    with pytest.raises(emberline.InputError, match="--points"):
        emberline.frontier(towns, 100, points=points)
