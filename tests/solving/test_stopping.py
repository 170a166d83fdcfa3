"""When a solve stops, what it falls back on, and what it says of a gap that stays open."""

import time
from dataclasses import replace

import pytest

import emberline
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from emberline.solving.backends.control import Stopped
from emberline.solving.methods import choosing, proving
from emberline.solving.search.investments import rule_of_thumb
from emberline.solving.strategies import STRATEGIES
from tests.grids import HIGH, MEDIUM, line, tiny_study


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(proving.Prover, "advance", lambda self: False)


def test_a_search_that_finds_nothing_leaves_the_rule_of_thumb(no_search):
    study = tiny_study([0, 50, 30], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options())
    assert (plan.status, plan.shed_mwh) == ("stalled", pytest.approx(30 * 24))


@pytest.mark.parametrize(("absolute_gap", "is_closed"), [(30 * 24 - 1, False), (30 * 24 + 1, True)])
def test_a_wide_absolute_gap_ends_the_run_before_any_proof(absolute_gap, is_closed):
    study = tiny_study([0, 50, 30], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options(absolute_gap=absolute_gap))
    assert plan.status == "within_gap"
    assert (plan.bound == 0) == is_closed


def test_the_gap_lies_on_the_day_and_the_line_where_kvl_sheds(no_search):
    """Flows alone serve both days. On the second, the weak line takes half of the flow and fills."""
    lines = [line(0, 1, rating=20), line(0, 1, rating=100), line(1, 2, risk=MEDIUM)]
    study = tiny_study([0, 100, 0], {0: 200}, lines, factors=[[0.3], [1.0]])
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 0), Options())
    assert plan.status == "stalled"
    assert [(each.day, each.mwh, each.lines) for each in plan.doubts] == [(1, pytest.approx(60 * 24), (0,))]


def test_an_open_plan_keeps_its_investment_values_when_time_runs_out_on_the_tie_ranges(monkeypatch):
    def out_of_time(run, plan):
        raise Stopped

    def first_plan_only(run, method):
        run.offer(rule_of_thumb(run.problem))

    monkeypatch.setitem(STRATEGIES, "power flow", replace(STRATEGIES["power flow"], tie_ranges=out_of_time))
    monkeypatch.setattr(choosing, "solve", first_plan_only)
    study = tiny_study([0, 30, 10], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options())
    assert plan.explanation.tie_range == {}
    assert plan.explanation.returning_shed_mwh[1]["overall"] == pytest.approx(30 * 24)


def test_an_open_plan_is_handed_over_with_its_last_bound_before_it_is_explained(monkeypatch):
    def plan_and_then_bound(run, method):
        run.offer(rule_of_thumb(run.problem))
        run.raise_bound(0.2)

    monkeypatch.setattr(choosing, "solve", plan_and_then_bound)
    study = tiny_study([0, 30, 10], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    handed = []
    solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options(), on_plan=handed.append)
    assert [(plan.bound, plan.explanation) for plan in handed[:2]] == [(0, None), (0.2, None)]


def test_a_source_that_gave_a_false_bound_loses_its_earlier_ones(monkeypatch, tmp_path):
    """Burying the riskier line leaves 25% shed, so the bounds of 0.249 and 0.5 cannot both be trusted."""

    def faulty(run, method):
        if run.problem.budget:
            run.raise_bound(0.249)
        run.offer(rule_of_thumb(replace(run.problem, budget=0)))
        time.sleep(0.2 * bool(run.problem.budget))  # so that this plan is saved with that bound
        run.raise_bound(0.5)
        run.offer(rule_of_thumb(run.problem))

    monkeypatch.setattr(choosing, "solve", faulty)
    study = tiny_study([0, 30, 10], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    emberline.solve(study, "BL-M1", 10, out=tmp_path)
    plan = emberline.load_plan(tmp_path)
    assert (plan.objective, plan.bound, plan.status) == (0.25, 0, "stalled")
    assert "0.5 is above a verified plan" in plan.provenance["warnings"][0]


def test_a_false_bound_from_one_source_leaves_anothers(monkeypatch):
    def half_faulty(run, method):
        run.raise_bound(0.1, "whole MILP")
        run.raise_bound(0.5, "relaxation")
        run.offer(rule_of_thumb(run.problem))

    monkeypatch.setattr(choosing, "solve", half_faulty)
    study = tiny_study([0, 30, 10], {0: 100}, [line(0, 1, risk=2 * HIGH), line(0, 2, risk=HIGH)])
    with pytest.warns(RuntimeWarning, match="dropped"):
        plan = solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options(), known_bound=0.249)
    assert (plan.bound, plan.status) == (0.1, "stalled")
