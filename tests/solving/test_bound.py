"""The parts of the relaxation that tiny grids do not reach by themselves, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.model.goal import goal_of
from emberline.model.investments import Investments
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from emberline.solving.backends.control import Control
from emberline.solving.backends.milp import Request, solve_milp
from emberline.solving.bound.formulation import build_relaxed_milp
from emberline.solving.bound.kvl import costly_cycles, kvl_regions
from emberline.solving.bound.snapshot import Resolution
from emberline.solving.dispatch.day import Day
from emberline.solving.tuning import TUNING
from tests.grids import HIGH, line, random_study, tiny_study, with_random_sites
from tests.solving.enumeration import Enumeration
from tests.solving.test_enumeration import check_against_enumeration, models_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def as_if_large(monkeypatch):
    """Take the paths of a large grid: shortlists, divisible lines, regions and cycles."""
    monkeypatch.setattr(TUNING, "few_choices", 0)
    monkeypatch.setattr(TUNING, "shortlist", 1)
    monkeypatch.setattr(TUNING, "few_buses", 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", (501, 503, 504, 505, 506, 509))
def test_a_shortlist_never_makes_the_bound_false(as_if_large, seed):
    study = random_study(seed, odd=seed % 2)
    check_against_enumeration(study, models_for(seed), budget=14, methods=["auto"])


def congested_study(seed):
    """Five buses with many loops, weak lines, lines to buy, and a cap that one medium line fills."""
    rng = np.random.default_rng(seed)
    pairs = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), *(rng.choice(5, 2, replace=False) for _ in range(4))]
    risks = rng.permutation([0, 0, 0, 0, 10, 10, HIGH, HIGH, HIGH])
    lines = [
        line(
            *ends,
            x=rng.uniform(0.02, 0.5),
            rating=rng.integers(10, 90),
            risk=risk,
            shift=rng.choice([0, 0, 0.02]),
        )
        for ends, risk in zip(pairs, risks, strict=True)
    ]
    load, links = [0, *rng.integers(10, 60, 4)], [(0, 4, -5, 5)] * (seed % 3 == 0)
    small = rng.integers(1, 60, 5)
    counts = {"small": small, "large": 100 - small}
    factors, cap = [rng.uniform(0.6, 1.2, 2)], 15 if seed % 2 else 1000
    study = tiny_study(load, {0: 300, 3: 15}, lines, counts=counts, factors=factors, cap=cap, links=links)
    return replace(study, most_switched=0 if seed % 4 == 0 else None)


@pytest.mark.parametrize("seed", range(6))
def test_the_levels_close_the_gap_on_a_small_congested_grid(seed):
    problem = Problem(congested_study(seed), PRESETS["BL-M1"], 10)
    plan = solve_problem(problem, Options(gap=0, explain=False))
    assert plan.status == "within_gap"
    assert plan.objective == pytest.approx(Enumeration(problem.study).optimum(problem), abs=1e-6)


def suggested_rows(problem, rng):
    """The rows that three random choices of lines suggest, paying or not, with some buses merged."""
    study, cycles = problem.study, []
    day, branches = Day.of(study, 0), study.grid.branches
    regions = [np.zeros(len(branches), dtype=bool)]
    for _ in range(3):
        on = ~Investments(problem.choices & (rng.random(len(branches)) < 0.6)).classes(study, 0).high
        weights = rng.uniform(0.2, 1, len(study.grid.buses))
        cycles += costly_cycles(study.grid, on, day.at_peak(~on, weights), problem.space.switchable(0), 4)
        regions += kvl_regions(study.grid, on, problem.space.switchable(0), day.peak, weights)
    flows = Resolution.coarsest(problem, 0, rng.random(len(branches)) < 0.8)
    return flows, {"cycles": tuple(cycles), "region": np.any(regions, axis=0)}


def relaxed(problem, resolution):
    goal = goal_of(problem)
    model = build_relaxed_milp(problem, goal, goal.pieces, {0: resolution}, False)
    return solve_milp(model.builder.build(), Request(gap=0), "highs", Control()).bound / model.unit


@pytest.mark.slow
@pytest.mark.parametrize("has_sites", [False, True])
def test_rows_for_kvl_lift_the_bound_but_never_past_the_optimum(has_sites):
    lifted = {"cycles": 0, "region": 0}
    for seed in range(12):
        study = with_random_sites(congested_study(seed), seed) if has_sites else congested_study(seed)
        problem = Problem(study, PRESETS["E-M6" if seed % 5 == 0 else "BL-M1"], 20 if seed % 3 else 10)
        flows, rows = suggested_rows(problem, np.random.default_rng(seed))
        if has_sites:
            optimum = solve_problem(problem, Options(gap=0, method="direct", explain=False)).objective
        else:
            optimum = Enumeration(study).optimum(problem)
        without = relaxed(problem, flows)
        for kind in lifted:
            bound = relaxed(problem, replace(flows, **{kind: rows[kind]}))
            assert bound <= optimum * (1 + 1e-6) + 1e-9, (seed, kind)
            lifted[kind] += bound > without + 1e-4
    assert min(lifted.values()) >= 2, lifted
