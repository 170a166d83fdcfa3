"""What HiGHS reports as a bound is one."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.model.program import Builder
from emberline.solving.backends import highs
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import pass_program
from emberline.solving.backends.milp import Ending, Request, solve_milp


def covering_program(seed):
    rng, builder = np.random.default_rng(seed), Builder()
    sizes = rng.integers(20, 99, (4, 20))
    x = builder.variables("x", 20, 0, 1, cost=sizes.sum(axis=0) + rng.integers(0, 40, 20), integer=True)
    builder.rows("cover", 4, (np.arange(4)[:, None], x, sizes), lower=sizes.sum(axis=1) / 2)
    builder.variables("spare", 1, 1, 2, cost=1.0)
    return builder.build()


@pytest.mark.parametrize("seed", range(2))
def test_a_poor_partial_start_gives_no_false_bound(seed):
    program, bounds = covering_program(seed), []
    best = solve_milp(program, Request(gap=0), "highs", Control())
    start = np.flatnonzero(best.x < 0.5)[:5], np.ones(5)
    solve_milp(program, Request(gap=0, start=start, on_bound=bounds.append), "highs", Control())
    assert max(bounds) <= best.bound + 1e-6


def test_a_start_that_settles_every_choice_is_used():
    program = covering_program(0)
    best = solve_milp(program, Request(gap=0), "highs", Control())
    hasty = Request(gap=0.9, start=(np.arange(20), best.x[:20].round()))
    assert solve_milp(program, hasty, "highs", Control()).x == pytest.approx(best.x)


@pytest.mark.parametrize("seed", range(2))
def test_a_search_that_stops_at_its_target_claims_no_proof(seed):
    program = covering_program(seed)
    best = solve_milp(program, Request(gap=0), "highs", Control())
    early = solve_milp(program, Request(gap=0, target=1.5 * best.bound), "highs", Control())
    assert early.ending is Ending.CUT_SHORT
    assert early.bound <= best.bound <= program.cost @ early.x <= 1.5 * best.bound


def misjudge_with_presolve(monkeypatch):
    """Make every program infeasible that HiGHS is to presolve, as a fault in its presolve would."""

    def passed(solver, program, *, integer):
        if solver.getOptionValue("presolve")[1] != "off":
            program = replace(program, row_lower=program.row_lower + 1e6)
        pass_program(solver, program, integer=integer)

    def presolved(program):
        return highs.Presolved(replace(program, row_lower=program.row_lower + 1e6), 0.0, None)

    monkeypatch.setattr(highs, "pass_program", passed)
    monkeypatch.setattr(highs, "presolved", presolved)


@pytest.mark.parametrize("lean", [False, True])
@pytest.mark.parametrize("cutoff", [np.inf, 1e7])
def test_a_false_infeasible_from_presolve_is_no_proof(monkeypatch, cutoff, lean):
    program = covering_program(0)
    best = solve_milp(program, Request(gap=0), "highs", Control())
    misjudge_with_presolve(monkeypatch)
    found = solve_milp(program, Request(gap=0, cutoff=cutoff, lean=lean), "highs", Control())
    assert found.bound == pytest.approx(best.bound)
    assert program.cost @ found.x == pytest.approx(best.bound)


@pytest.mark.parametrize("lean", [False, True])
def test_a_true_infeasible_under_a_cutoff_proves_the_cutoff(lean):
    program = covering_program(0)
    program = replace(program, row_lower=program.row_lower + 1e6)
    found = solve_milp(program, Request(gap=0, cutoff=50.0, lean=lean), "highs", Control())
    assert (found.ending, found.x, found.bound) == (Ending.REACHED_GAP, None, 50.0)
