"""Both methods against brute force: bound <= optimum <= objective, and the gap closes.

Between them, a test's seeds have each kind of grid, limit and line rule that `random_study` draws for it.
"""

import numpy as np
import pytest

from emberline.errors import InfeasibleError
from emberline.model.objectives import (
    PRESETS,
    GroupNorm,
    Model,
    RatioCeiling,
    ReliefShare,
    ShedCeiling,
    TotalShed,
    WeightedGroups,
    WorstGroup,
)
from emberline.model.problem import Problem
from emberline.results.plan import baseline_from
from emberline.solving import Memory, Options, solve_problem
from tests.grids import random_study
from tests.solving.enumeration import Enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

BEYOND_THE_PAPER = [
    Model(WeightedGroups({"small": 3, "large": 1}), (), "weighted"),
    Model(GroupNorm(2), (), "2-norm"),
    Model(GroupNorm(5), (ReliefShare("svi"),), "5-norm with relief"),
    Model(TotalShed(), (ShedCeiling(0.25),), "shed ceiling"),
    Model(TotalShed(), (RatioCeiling(1.1),), "ratio ceiling"),
    Model(WorstGroup(), (RatioCeiling(1.02), ShedCeiling(0.6)), "both ceilings"),
]


def models_for(seed):
    """The funded models. Of two that differ only in their index, a seed takes one."""
    index = ("svi", "cejst")[seed // 2 % 2]
    return [model for model in list(PRESETS.values())[1:] if all(p.index == index for p in model.policies)]


def check_against_enumeration(study, models, budget, gap=1e-5, methods=("auto", "direct"), **options):
    truth, baseline, memory = Enumeration(study), None, Memory()
    for model in [PRESETS["BL-M0"], *models]:
        problem = Problem(study, model, 0 if model.name == "BL-M0" else budget, baseline)
        if problem.needs_baseline and baseline is None:
            continue
        optimum = truth.optimum(problem)
        for method in methods:
            settings = Options(gap=gap, method=method, explain=False, **options)
            if optimum == np.inf:
                with pytest.raises(InfeasibleError):
                    solve_problem(problem, settings)
                continue
            plan = solve_problem(problem, settings, memory=memory if method == "auto" else None)
            slack, label = 3e-6 * optimum + 1e-9, (model.name, method)
            assert plan.bound - slack <= optimum <= plan.objective + slack, label
            assert plan.status == "within_gap", label
            assert plan.gap <= gap, label
            offs = tuple(frozenset(np.flatnonzero(off)) for off in plan.decisions.off)
            assert plan.objective == pytest.approx(truth.value(problem, offs), rel=1e-5, abs=1e-9), label
            baseline = baseline_from(plan) if model.name == "BL-M0" else baseline


@pytest.mark.parametrize("seed", (0, 2, 3, 10))
def test_the_eleven_models(seed):
    check_against_enumeration(random_study(seed), list(PRESETS.values())[1:], budget=8 + seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", (101, 102, 103, 105, 106, 107, 108, 111))
def test_the_eleven_models_on_odd_grids_with_line_rules(seed):
    check_against_enumeration(random_study(seed, odd=True), models_for(seed), budget=16)


@pytest.mark.slow
@pytest.mark.parametrize("seed", (202, 205, 206, 209))
def test_further_objectives_and_ceilings(seed):
    check_against_enumeration(random_study(seed, odd=seed % 2), BEYOND_THE_PAPER, budget=12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", (300, 301, 303))
def test_a_bound_that_stops_early_is_still_a_bound(seed):
    check_against_enumeration(random_study(seed), models_for(seed), budget=12, gap=0.2)


@pytest.fixture
def licensed():
    """The trial licence in each release of gurobipy runs out after about two years."""
    gurobipy = pytest.importorskip("gurobipy")
    try:
        gurobipy.Env(params={"OutputFlag": 0}).dispose()
    except gurobipy.GurobiError as error:
        if "expired" not in str(error):
            raise
        pytest.skip(f"needs a Gurobi licence: {error}")


@pytest.mark.parametrize("seed", range(400, 403))
def test_gurobi(licensed, seed):
    models = [PRESETS[name] for name in ("BL-M1", "M2", "E-M8")]
    check_against_enumeration(random_study(seed), models, budget=12, solver="gurobi")


@pytest.mark.parametrize("workers", [1, 3])
def test_gurobi_takes_as_many_threads_as_there_are_workers(licensed, monkeypatch, workers):
    from emberline.solving.backends import gurobi

    threads, run = set(), gurobi._run
    monkeypatch.setattr(
        gurobi, "_run", lambda model, *rest: (run(model, *rest), threads.add(model.Params.Threads))[0]
    )
    options = Options(solver="gurobi", method="direct", workers=workers, explain=False)
    solve_problem(Problem(random_study(400), PRESETS["BL-M1"], 12), options)
    assert threads == {workers}
