"""Regional KVL against enumeration, on grids that are large enough to have regions."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from emberline.solving.bound import kvl
from emberline.solving.bound.snapshot import Resolution
from emberline.solving.tuning import TUNING
from tests.grids import ladder_study, line, tiny_study
from tests.solving.enumeration import Enumeration
from tests.solving.test_bound import congested_study, relaxed
from tests.solving.test_effort import new_run, resolutions_after_solving
from tests.solving.test_enumeration import check_against_enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.slow
def test_kvl_on_any_branches_lifts_the_bound_but_never_past_the_optimum():
    lifted = 0
    for seed in range(16):
        study, rng = (
            ladder_study(seed, buses=12 + seed, most_switched=(0, None)[seed % 2]),
            np.random.default_rng(seed),
        )
        problem, count = (
            Problem(study, PRESETS["E-M6" if seed % 5 == 0 else "BL-M1"], 14),
            len(study.grid.branches),
        )
        optimum = Enumeration(study).optimum(problem)
        assert optimum < np.inf
        for share in (0.5, 0.8, 0.95):
            flows = Resolution.coarsest(problem, 0, rng.random(count) < rng.choice([0.3, 1]))
            bound = relaxed(problem, replace(flows, region=rng.random(count) < share))
            assert bound <= optimum * (1 + 1e-6) + 1e-9, (seed, share)
            lifted += bound > relaxed(problem, flows) + 1e-4
    assert lifted >= 8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_regions_from_the_duals_lead_to_the_optimum(monkeypatch, seed):
    monkeypatch.setattr(TUNING, "few_choices", 0)
    monkeypatch.setattr(TUNING, "few_buses", 20)
    monkeypatch.setattr(kvl, "_REGION_SIZES", (4, 12))
    study = ladder_study(seed, buses=24, most_switched=(0, None)[seed % 2])
    check_against_enumeration(study, [PRESETS["BL-M1"], PRESETS["E-M6"]], budget=14, methods=["auto"])


@pytest.mark.parametrize(("seed", "model", "gap"), [(1030, "BL-M1", 0.05), (5158, "E-M6", 1e-5)])
def test_a_region_that_is_nearly_the_whole_grid_still_gives_way_to_it(monkeypatch, seed, model, gap):
    monkeypatch.setattr(TUNING, "few_choices", 0)
    monkeypatch.setattr(TUNING, "few_buses", 2)
    monkeypatch.setattr(kvl, "_REGION_SIZES", (3, 8, 20))
    check_against_enumeration(congested_study(seed), [PRESETS[model]], budget=14, gap=gap, methods=["auto"])


def test_only_the_congested_loop_gets_kvl_and_only_on_its_day():
    # The weak line takes half of the town's power, and fills on the second day. The far loops never fill.
    town = [line(0, 1, rating=20), line(0, 1, rating=100), line(1, 2, risk=100, cost=1)]
    loops = [line(0, bus) for bus in range(3, 103) for _ in range(2)]
    study = tiny_study([0, 90, 5] + [1] * 100, {0: 500}, town + loops, factors=[[0.3], [1]])
    run = new_run(study, 1)
    days = resolutions_after_solving(run)
    assert run.closed
    assert [np.flatnonzero(day.region).tolist() for day in days] == [[], [0, 1]]


@pytest.mark.parametrize("model", ["BL-M1", "E-M6"])
def test_with_nothing_to_choose_the_dispatch_is_the_proof(monkeypatch, model):
    monkeypatch.delattr("emberline.solving.methods.proving.Prover.advance")
    for seed in range(4):
        problem = Problem(ladder_study(seed, most_switched=0), PRESETS[model], 0)
        plan, optimum = solve_problem(problem, Options(gap=1e-3)), Enumeration(problem.study).optimum(problem)
        assert plan.status == "within_gap"
        assert plan.bound <= optimum * (1 + 1e-7) <= plan.objective * (1 + 1e-6)
