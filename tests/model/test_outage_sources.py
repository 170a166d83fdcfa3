"""A study's shed is the sum over its outage records."""

from dataclasses import replace

import pytest

from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from tests.grids import tree_study, with_records


def test_a_plan_weighs_the_shed_of_two_records_together():
    """Each record alone would bury another segment than the one that loses most in the two."""
    first, second = [(0, 0, 50), (0, 1, 40)], [(0, 1, 30), (0, 2, 45)]
    study = tree_study([-1, -1, -1], [10, 10, 10], records=first)
    problem = Problem(study, PRESETS["BL-M1"], 10)
    assert solve_problem(problem, Options()).underground == [1]

    both = with_records(study, shutoffs=first, fast_trip=second)
    plan = solve_problem(replace(problem, study=both), Options(gap=1e-6))
    assert (plan.underground, plan.status) == ([2], "within_gap")
    assert plan.bus_shed_mwh.tolist() == pytest.approx([500, 0, 450, 0])
    assert plan.shed_by_record == pytest.approx({"shutoffs": 500, "fast_trip": 450})
    assert plan.explanation.returning_shed_mwh[2]["overall"] == pytest.approx(700)
    assert plan.explanation.rule_of_thumb.underground == (2,)
    assert plan.shutoffs["row"].tolist() == [1, 3]


def test_a_parent_keeps_a_segment_dark_only_within_the_same_record():
    study = tree_study([-1, 0], [10, 10], cost=[99, 10], records=[(0, 0, 5)])
    study = with_records(study, shutoffs=[(0, 0, 5), (0, 1, 5)], fast_trip=[(0, 1, 2)])
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 10), Options(gap=1e-6))
    assert plan.shed_by_record == pytest.approx({"shutoffs": 100, "fast_trip": 0})
