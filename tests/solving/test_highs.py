"""What HiGHS reports as a bound is one."""

import numpy as np
import pytest

from emberline.model.program import Builder
from emberline.solving.backends.control import Control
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
