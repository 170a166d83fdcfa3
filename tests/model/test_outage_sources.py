"""A study's shed is the sum over its outage sources."""

from dataclasses import replace

import pytest

from emberline.model.objectives import PRESETS
from emberline.model.outages import OutageSources
from emberline.model.outages.recorded import RecordedOutages
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from tests.grids import tree_study


def test_a_plan_weighs_the_shed_of_two_records_together(monkeypatch):
    """Each record alone would bury another segment than the one that loses most in the two."""
    first, second = (
        tree_study([-1, -1, -1], [10, 10, 10], records=records)
        for records in ([(0, 0, 50), (0, 1, 40)], [(0, 1, 30), (0, 2, 45)])
    )
    problem, set_up = Problem(first, PRESETS["BL-M1"], 10), OutageSources.__init__
    assert solve_problem(problem, Options()).underground == [1]

    def with_both(sources, study):
        set_up(sources, study)
        sources.each.append(RecordedOutages(study, study.segments, second.outages))

    monkeypatch.setattr(OutageSources, "__init__", with_both)
    plan = solve_problem(replace(problem), Options(gap=1e-6))
    assert (plan.underground, plan.status) == ([2], "within_gap")
    assert plan.bus_shed_mwh.tolist() == pytest.approx([500, 0, 450, 0])
    assert plan.explanation.returning_shed_mwh[2]["overall"] == pytest.approx(700)
    assert plan.explanation.rule_of_thumb.underground == (2,)
    assert plan.shutoffs["row"].tolist() == [1, 3]
