"""Radial networks against enumeration, with none of the product's model, and PG&E's known values."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from emberline.errors import InfeasibleError
from emberline.model.goal import goal_of
from emberline.model.milp import whole_milp
from emberline.model.objectives import PRESETS, BudgetShare, Model, ReliefShare, RiskTradeOff, WorstGroup
from emberline.model.problem import Problem, baseline_problem
from emberline.results.plan import baseline_from
from emberline.solving import Options, solve_problem
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import Lp
from emberline.solving.bound.decomposition import Decomposition
from emberline.solving.methods import radial
from emberline.study import Measure
from tests.grids import HIGH, site, tree_study, with_weights
from tests.solving.enumeration import Enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXACT = Options(gap=1e-6)
MODELS = [*list(PRESETS.values())[1:], Model(RiskTradeOff(0.4))]


def random_tree(seed, *, recorded):
    rng, count, days = np.random.default_rng(seed), 5, 3 if recorded else 2
    order = rng.permutation(count)
    parents = np.full(count, -1)
    for place in range(1, count):
        parents[order[place]] = order[rng.integers(place)] if rng.random() < 0.85 else -1
    small = rng.integers(1, 60, count + 1)
    counts = {"small": small, "large": 100 - small}
    counts |= {"cejst": rng.choice([0, 40, 100], count + 1), "svi": rng.integers(0, 101, count + 1)}
    records = [(d, s, rng.integers(0, 40)) for d in range(days) for s in range(count) if rng.random() < 0.65]
    study = tree_study(
        parents,
        rng.integers(5, 90, count),
        cost=rng.integers(2, 9, count),
        risk=0.0 if recorded else [rng.choice([0, 8, 30, HIGH, 300], days) for _ in range(count)],
        records=records if recorded else None,
        yearly_risk=rng.random(count),
        counts=counts,
        factors=[[1.0]] * days if recorded else rng.uniform(0.5, 1.2, (days, 2)),
        cap=rng.choice([35, 1000]),
    )
    cost = np.round(study.grid.branches.cost * rng.uniform(0.3, 1.1, count))
    covered = Measure("covered", cost, 0.75, rng.random(count) < 0.8, outages_removed=0.25)
    return replace(with_weights(study, *rng.choice([1, 2], days)), measures=(covered,))


def outcomes(study):
    """Each way to treat and switch: what is paid for each segment, the shed at each, and the live risk."""
    count, truth, parent = len(study.segments), Enumeration(study), study.segments.parent
    weights, covered = study.load.day_weights, study.measures[0]

    def chain(segment):
        return [] if segment < 0 else [segment, *chain(parent[segment])]

    if study.outages is not None:
        records = list(
            zip(study.outages.day, study.outages.segment, study.outages.customer_hours, strict=True)
        )
        was_off = {(day, segment) for day, segment, _ in records}
        options = [
            [
                (0, 1, 1),
                (study.grid.branches.cost[k], 0, 0),
                *[(covered.cost[k], 0.75, 0.25)] * int(covered.allowed[k]),
            ]
            for k in range(count)
        ]
        for chosen in product(*options):
            (paid, left, risk), shed = np.array(chosen, dtype=float).T, np.zeros(count + 1)
            for day, segment, hours in records:
                shed[segment] += (
                    weights[day] * hours * max(left[k] for k in chain(segment) if (day, k) in was_off)
                )
            yield paid, shed, risk @ study.segments.yearly_risk / study.segments.yearly_risk.sum()
        return
    asked = study.daily_demand_mwh()
    for chosen in product(*map(truth.options, range(count))):
        paid, left = np.array(chosen).T
        for offs in product(*(truth.shutoffs(tuple(left), day) for day in range(len(asked)))):
            dark = [[bool(off & set(chain(k))) for k in range(count)] + [False] for off in offs]
            on = np.array([[k not in off for k in range(count)] for off in offs])
            yield (
                paid,
                (asked * dark).sum(axis=0),
                weights @ (truth.risk * on) @ left / (weights @ truth.risk).sum(),
            )


def optimum(problem, paid, shed, live):
    study, objective, allowed = problem.study, problem.model.objective, paid.sum(axis=1) <= problem.budget
    truth = Enumeration(study)
    for policy in problem.model.policies:
        share, ends = truth.share(policy.index), study.grid.branches
        if isinstance(policy, BudgetShare):
            # A segment's money counts for its own people.
            allowed &= paid @ share[ends.to_bus] >= study.policy_share * problem.budget - 1e-9
        if isinstance(policy, ReliefShare):
            relief = problem.baseline.shed_mwh - shed.sum(axis=1)
            theirs = problem.baseline.vulnerable_shed_mwh[policy.index] - shed @ share
            allowed &= (theirs >= study.policy_share * relief - 1e-7) & (relief >= -1e-7)
    values = shed @ truth.fraction(None)
    if isinstance(objective, WorstGroup):
        values = np.max([shed @ truth.fraction(group) for group in study.people.groups], axis=0)
    if isinstance(objective, RiskTradeOff):
        values = (1 - objective.weight) * values + objective.weight * live
    return values[allowed].min(initial=np.inf)


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("seed", (2, 4, 5, 7))
def test_small_trees_agree_with_enumeration(monkeypatch, seed, recorded):
    if seed % 2:
        monkeypatch.setattr(radial, "_MANY_CHOICES", 0)
        monkeypatch.setattr(radial, "_SHORTLISTS", (1,))
    study = random_tree(seed, recorded=recorded)
    found = [np.array(column) for column in zip(*outcomes(study), strict=True)]
    before = solve_problem(baseline_problem(study), EXACT)
    assert before.objective == pytest.approx(optimum(Problem(study, PRESETS["BL-M0"], 0), *found))
    for model in MODELS:
        problem = Problem(study, model, 11, baseline_from(before))
        if (best := optimum(problem, *found)) == np.inf:
            with pytest.raises(InfeasibleError):
                solve_problem(problem, EXACT)
            continue
        plan = solve_problem(problem, EXACT)
        assert (plan.objective, plan.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-9), model.name


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_segment_is_worth_the_shed_that_returns_without_it(seed, recorded):
    study = random_tree(seed, recorded=recorded)
    study = replace(study, risk=replace(study.risk, cap=1e9))
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 14), EXACT)
    assert plan.explanation.returning_shed_mwh
    for number, worth in plan.explanation.returning_shed_mwh.items():
        without = replace(plan.problem, kept=plan.investments.changed(number - 1, None))
        assert worth["overall"] == pytest.approx(solve_problem(without, EXACT).shed_mwh - plan.shed_mwh)
        assert worth["overall"] > 0


@pytest.mark.parametrize("model", ["BL-M1", "M2", "E-M6"])
@pytest.mark.parametrize("seed", range(6))
def test_the_decomposition_reaches_the_bound_of_the_lp(seed, model):
    study = replace(random_tree(seed, recorded=bool(seed % 2)), policy_share=0.05)
    problem = Problem(study, PRESETS[model], 9)
    goal = goal_of(problem)
    whole = whole_milp(problem, goal, goal.pieces)
    program, (names, counts) = whole.builder.build(), zip(*whole.builder.row_blocks, strict=True)
    linking = np.repeat([name.startswith(radial._LINKING) for name in names], counts)
    bounds = [bound for bound, _ in Decomposition(program, linking, Control()).rounds()]
    truth = Lp(program).solve()
    assert max(bounds) == (pytest.approx(truth.objective, rel=1e-8) if truth else np.inf)


def test_a_site_supplies_only_its_own_segment_and_not_one_that_is_off_for_its_risk():
    study = tree_study([-1, 0, 1], [10, 20, 40], risk=[HIGH, 0, 0], cost=99)
    study = replace(study, sites=(site(study, "generator", mw=100, buses=[0, 1]),))
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 50), EXACT)
    assert plan.investments.units.tolist() == [[0, 1, 0, 0]]
    assert plan.bus_shed_mwh / 24 == pytest.approx([10, 0, 40, 0])


def test_a_battery_on_a_segment_refills_only_on_a_day_when_it_is_fed():
    study = tree_study([-1, 0], [0, 10], risk=[[HIGH, HIGH, 0, HIGH], 0], cost=99, factors=[[1]] * 4)
    study = replace(study, sites=(site(study, "battery", most=1, hours=4, efficiency=0.9),))
    plan = solve_problem(Problem(study, PRESETS["BL-M1"], 5), EXACT)
    assert plan.shed_mwh == pytest.approx(3 * 240 - 2 * 36)
    assert plan.gap < 1e-6
