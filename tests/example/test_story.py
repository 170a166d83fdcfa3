"""What the example is meant to show must come out of the solver."""

from dataclasses import replace

import pytest

from emberline.example.folder import DEMO_BUDGETS, write_example
from emberline.inputs.loader import load_study
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem

pytestmark = pytest.mark.slow

BUDGET = DEMO_BUDGETS[1]


def solve(study, model, budget, baseline=None):
    plan = solve_problem(Problem(study, PRESETS[model], budget, baseline), Options(explain=False))
    assert plan.status == "within_gap"
    return plan


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return load_study(write_example(tmp_path_factory.mktemp("example")))


@pytest.fixture(scope="module")
def no_budget(study):
    return solve(study, "BL-M0", 0)


@pytest.fixture(scope="module")
def least_shed(study):
    return solve(study, "BL-M1", BUDGET)


def test_nothing_is_shed_with_every_line_on(study):
    calm = replace(study, risk=replace(study.risk, values=0 * study.risk.values))
    assert solve(calm, "BL-M0", 0).objective == pytest.approx(0, abs=1e-9)


def test_shutoffs_shed_a_few_percent_and_the_cap_matters(study, no_budget):
    classes = no_budget.problem.classes
    assert 0.02 < no_budget.objective < 0.06
    assert ((classes.exposure * ~classes.high).sum(axis=1) > study.risk.cap).any()
    assert (no_budget.decisions.off & classes.medium).any()


def test_the_budget_halves_the_shed_but_passes_the_small_group_by(no_budget, least_shed):
    assert least_shed.objective < no_budget.objective / 2
    assert least_shed.shed_fraction["indigenous"] > 0.9 * no_budget.shed_fraction["indigenous"]


@pytest.mark.parametrize("model", ["M2", "M3", "M4", "M5"])
def test_each_policy_has_a_price_and_still_misses_the_small_group(study, no_budget, least_shed, model):
    plan = solve(study, model, BUDGET, baseline_from(no_budget))
    assert plan.bound > least_shed.objective
    assert plan.shed_fraction["indigenous"] > 0.9 * no_budget.shed_fraction["indigenous"]


def test_min_max_helps_the_small_group_at_a_price(study, least_shed):
    fair = solve(study, "E-M6", BUDGET).shed_fraction
    assert fair["indigenous"] < 0.7 * least_shed.shed_fraction["indigenous"]
    assert fair["overall"] > 1.5 * least_shed.objective


def test_the_indices_miss_most_of_the_small_group(study):
    tracts = study.people.tracts
    group = tracts.counts["indigenous"]
    assert (group < tracts.population / 2).all()
    for index in study.people.indices:
        assert group[tracts.counts[index] > 0].sum() < group.sum() / 3
