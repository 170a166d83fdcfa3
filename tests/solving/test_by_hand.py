"""Grids whose answers can be worked out on paper, by both methods."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.errors import InfeasibleError
from emberline.model.investments import Decisions, Investments
from emberline.model.objectives import as_model
from emberline.model.problem import Problem
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem
from emberline.study import Profile
from tests.grids import HIGH, MEDIUM, line, tiny_study, with_rules

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(params=["auto", "direct"])
def solve(request):
    def solve(study, model="BL-M1", budget=0):
        options, problem = Options(gap=0, method=request.param), Problem(study, as_model(model), budget)
        if problem.needs_baseline:
            problem = replace(problem, baseline=baseline_from(solve(study)))
        plan = solve_problem(problem, options)
        assert plan.status == "within_gap"
        assert plan.bound == pytest.approx(plan.objective, rel=1e-6, abs=1e-9)
        return plan

    return solve


def shed(plan):
    return pytest.approx(plan.shed_mw.toarray()[0], abs=1e-5)


def towns(**rest):
    """Towns of 40, 30 and 10 MW, each on its own high-risk line that costs 10."""
    counts = {"valley": [0, 100, 100, 0], "ridge": [100, 0, 0, 100], "cejst": [0, 0, 100, 0]}
    lines = [line(0, town, risk=HIGH) for town in (1, 2, 3)]
    return tiny_study([0, 40, 30, 10], {0: 100}, lines, counts=counts, **rest)


def triangle(risk):
    """Two thirds of the power takes the direct line, whose 20 MW rating holds the total to 30."""
    lines = [line(0, 2, rating=20, risk=risk), line(0, 1, rating=100), line(1, 2, rating=100)]
    return tiny_study([0, 0, 90], {0: 100}, lines)


def test_the_budget_goes_to_the_largest_towns(solve):
    plan = solve(towns(), budget=25)
    assert (plan.underground, plan.off) == ([1, 2], {"2030-07-01": [3]})
    assert plan.objective == pytest.approx(10 / 80)


def test_fairness_serves_the_small_group_first(solve):
    plan = solve(towns(), "E-M6", 25)
    assert plan.underground == [1, 3]
    assert plan.objective == pytest.approx(30 / 70)


def test_a_budget_policy_moves_the_money(solve):
    assert solve(towns(), "M2", 10).underground == [2]


def test_a_budget_policy_that_cannot_be_met_gives_the_highest_share(solve):
    with pytest.raises(InfeasibleError, match=r"40\.0% go to cejst.* 25\.00%"):
        solve(towns(), "M2", 20)


def test_a_low_risk_bottleneck_stays_on(solve):
    assert shed(solve(triangle(0))) == [0, 0, 60]


def test_switching_a_line_off_reduces_shed(solve):
    plan = solve(triangle(MEDIUM))
    assert (plan.objective, plan.off) == (0, {"2030-07-01": [1]})


def test_an_angle_beyond_two_pi_across_an_off_line_is_allowed(solve):
    # 100 MW over two reactances of 5 p.u. opens 10 radians. A big-M of 2 pi would shed 37 MW.
    study = tiny_study(
        [0, 0, 100], {0: 100}, [line(0, 1, x=5), line(1, 2, x=5), line(0, 2, risk=HIGH, cost=5)]
    )
    medium = replace(study, risk=replace(study.risk, values=study.risk.values / 10, cap=1))
    assert solve(study).objective == solve(medium).objective == 0


def test_the_cap_keeps_the_line_that_serves_most_and_counts_low_risk_lines(solve):
    lines = [line(0, 1, risk=6), line(0, 2, risk=6), line(0, 3, risk=0.5)]
    study = tiny_study([0, 20, 30, 5], {0: 100}, lines, cap=12)
    assert shed(solve(study)) == [0, 20, 0, 0]
    assert solve(study, budget=10).objective == 0


def test_a_calm_day_may_leave_every_line_on(solve):
    study = towns(cap=301)
    assert solve(study).objective == pytest.approx(1)
    assert solve(replace(study, risk=replace(study.risk, skip_calm_days=True))).objective == 0


def test_an_injection_serves_its_island_and_is_never_shed(solve):
    study = tiny_study([10, -15, 40], {0: 100}, [line(0, 1, risk=HIGH), line(1, 2)])
    assert solve(study).objective == pytest.approx(25 / 50)


def test_a_dc_link_feeds_an_island_within_its_limit(solve):
    study = tiny_study([0, 40], {0: 100}, [line(0, 1, risk=HIGH)], links=[(1, 0, -25, 5)])
    assert shed(solve(study)) == [0, 15]


def test_an_angle_limit_caps_the_flow(solve):
    assert shed(solve(tiny_study([0, 80], {0: 100}, [line(0, 1, angle=(0, 0.05))]))) == [0, 30]


@pytest.mark.parametrize(("x", "served"), [(-0.05, 30), (1e-7, 40)])
def test_an_unrated_negative_or_zero_reactance_sets_the_split(solve, x, served):
    # The path through bus 1 has a reactance of 0.1 + x beside the direct line's 0.1, and a rating of 20.
    lines = [line(0, 1, rating=20), line(1, 2, x=x), line(0, 2), line(0, 2, risk=HIGH, cost=50)]
    assert solve(tiny_study([0, 0, 90], {0: 100}, lines)).objective == pytest.approx(
        1 - served / 90, rel=1e-5
    )


def test_availability_limits_a_unit_period_by_period(solve):
    study = tiny_study([0, 50], {0: 100}, [line(0, 1)], factors=[[1, 1]])
    wind = Profile(np.array([[0.2], [0.9]]), np.array([0]), np.array([1.0]))
    plan = solve(replace(study, load=replace(study.load, availability=wind)))
    assert plan.objective == pytest.approx(30 / 100)


def test_a_stranded_minimum_names_its_island_or_forces_a_burial(solve):
    study = tiny_study([50, 10], {0: 100, 1: 80}, [line(0, 1, risk=HIGH)], minimum={1: 30})
    with pytest.raises(InfeasibleError, match=r"island of Bus 2 .* 20\.0 MW"):
        solve(study)
    assert solve(study, budget=10).underground == [1]


def test_line_rules(solve):
    assert solve(with_rules(towns(), never_bury=[0]), budget=10).underground == [2]
    assert solve(with_rules(towns(), must_bury=[2]), budget=20).underground == [1, 3]
    assert solve(with_rules(towns(), never_off=[2]), budget=10).underground == [3]
    assert solve(with_rules(towns(), already_buried=[0]), budget=10).objective == pytest.approx(10 / 80)
    with pytest.raises(InfeasibleError, match=r"above the budget.*Bus 1 to Bus 4"):
        solve(with_rules(towns(), must_bury=[2]), budget=5)


def test_equal_plans_prefer_the_cheaper_and_then_fewer_lines_off(solve):
    lines = [line(0, 1, risk=HIGH, cost=c) for c in (9, 4, 7)] + [
        line(0, 2, risk=MEDIUM),
        line(0, 2, risk=MEDIUM),
    ]
    plan = solve(tiny_study([0, 40, 10], {0: 100}, lines), budget=20)
    assert (plan.underground, plan.off) == ([2], {"2030-07-01": [1, 3]})


def test_among_many_lines_the_cheapest_way_to_a_town_is_buried():
    # The town at bus 2 is reached from the plant or from bus 1, and 40 spurs lead to no load.
    ways = [
        line(0, 2, risk=HIGH, cost=9),
        line(1, 2, risk=HIGH, cost=4),
        line(1, 2, rating=5, risk=HIGH, cost=1),
    ]
    spurs = [line(0, bus, risk=HIGH, cost=2) for bus in range(3, 43)]
    study = tiny_study([0, 0, 40] + [0] * 40, {0: 100}, [*ways, line(0, 1), *spurs])
    problem = Problem(study, as_model("BL-M1"), 9)
    dearest = np.arange(44) == 0
    plan = solve_problem(
        problem, Options(), starts=[Decisions(Investments(dearest[None]), problem.classes.high & ~dearest)]
    )
    assert (plan.underground, plan.objective) == ([2], 0)


def scarce():
    """60 MW for 100 MW of load."""
    counts = {"a": [0, 100, 0, 0], "b": [0, 0, 100, 50], "cejst": [0, 100, 0, 0]}
    return tiny_study([0, 20, 30, 50], {0: 60}, [line(0, 1), line(0, 2), line(2, 3)], counts=counts)


def test_tied_buses_share_in_proportion_to_load(solve):
    plan = solve(scarce())
    assert shed(plan) == [0, 8, 12, 20]
    assert plan.explanation.tie_range["a"] == pytest.approx((0, 1), abs=1e-6)
    assert plan.explanation.tie_range["b"] == pytest.approx((10 / 55, 35 / 55), abs=1e-6)


def test_a_bottleneck_among_tied_buses_keeps_the_rest_in_proportion(solve):
    study = tiny_study([0, 20, 30, 50], {0: 60}, [line(0, 1), line(0, 2), line(2, 3, rating=20)])
    assert shed(solve(study)) == [0, 4, 6, 30]


def test_min_max_levels_the_groups_and_then_sheds_no_more(solve):
    # Bus 3 is half in no group, so it sheds most: s1 / 20 = (s3 / 2) / 55 with s1 + s3 = 40.
    plan = solve(scarce(), "E-M6")
    assert plan.objective == pytest.approx(40 / 130)
    assert plan.shed_fraction["overall"] == pytest.approx(0.4)
    assert plan.explanation.tie_range["a"] == pytest.approx((40 / 130,) * 2, abs=1e-5)


def test_relief_can_be_met_by_shedding_others_and_that_is_reported(solve):
    # Burying the line saves 10 MW in the index and 40 outside, so 25 must be shed again to reach 40%.
    counts = {"all": [100] * 3, "cejst": [0, 100, 0]}
    study = tiny_study([0, 10, 40], {0: 100}, [line(0, 1, risk=HIGH), line(1, 2)], counts=counts)
    plan = solve(study, "M3", 10)
    assert shed(plan) == [0, 0, 25]
    assert plan.explanation.avoidable_shed_mwh == pytest.approx(25 * 24)


def test_useless_spending_and_each_lines_worth_are_reported(solve):
    counts = {"all": [100] * 3, "cejst": [100, 0, 100]}
    lines = [line(0, 1, risk=HIGH, cost=10), line(0, 2), line(0, 2, risk=2 * HIGH, cost=8)]
    found = solve(
        tiny_study([0, 40, 5], {0: 100}, lines, counts=counts, policy_share=0.7), "M2", 18
    ).explanation
    assert (found.useless, found.useless_spending) == ((3,), 8)
    assert found.returning_shed_mwh[1] == pytest.approx({"overall": 960, "all": 960, "cejst": 0})
    assert found.returning_shed_mwh[3]["overall"] == 0


def test_the_rule_of_thumb_buries_the_riskiest_per_dollar(solve):
    lines = [line(0, 1, risk=HIGH), line(0, 2, risk=3 * HIGH), line(0, 3, risk=9), line(0, 4, risk=5)]
    plan = solve(tiny_study([0, 40, 5, 30, 1], {0: 100}, lines, cap=10), budget=10)
    thumb = plan.explanation.rule_of_thumb
    assert (thumb.underground, thumb.shed_mwh["overall"]) == ((2,), pytest.approx(70 * 24))
    assert plan.bus_shed_mwh.sum() == pytest.approx(6 * 24)
