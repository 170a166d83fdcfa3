"""What HiGHS reports as a bound is one, and the plain branch and bound agrees with enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from emberline.model.program import Builder
from emberline.solving.backends import highs, tree
from emberline.solving.backends.control import Control
from emberline.solving.backends.lp import pass_program
from emberline.solving.backends.milp import Ending, Request, solve_milp
from emberline.solving.tuning import TUNING
from tests.solving.enumeration import minimiser

LINES, TOWNS = 8, 14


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
        return tree.Presolved(replace(program, row_lower=program.row_lower + 1e6), 0.0, None)

    monkeypatch.setattr(highs, "pass_program", passed)
    monkeypatch.setattr(tree, "presolved", presolved)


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


def towns_behind_lines(seed):
    """Each town is served over either of two lines, and the budget buys about half of the lines."""
    rng, builder = np.random.default_rng(seed), Builder()
    cost, demand = rng.uniform(1, 9, LINES), rng.uniform(5, 50, TOWNS)
    bury = builder.variables("bury", LINES, 0, 1, integer=True)
    shed = builder.variables("shed", TOWNS, 0, demand, cost=rng.uniform(0.5, 2, TOWNS))
    builder.variables("stranded", 1, 7, 7, cost=1.0)
    builder.rows("budget", 1, (0, bury, cost), upper=0.45 * cost.sum())
    builder.rows("policy", 1, (0, bury, cost * rng.uniform(0, 1, LINES)), lower=0.05 * cost.sum())
    feeders = [(bury[rng.integers(0, LINES, TOWNS)], rng.uniform(10, 60, TOWNS)) for _ in range(2)]
    builder.each("served", (shed, 1), *feeders, lower=demand)
    return builder.build()


def optimum_of(program):
    matrix, values = program.matrix.toarray(), []
    for chosen in product((0, 1), repeat=LINES):
        if matrix[0, :LINES] @ chosen <= program.row_upper[0]:
            bounds = np.column_stack([program.lower, program.upper])
            bounds[:LINES] = np.array(chosen)[:, np.newaxis]
            x = minimiser(program.cost, matrix, program.row_lower, program.row_upper, bounds)
            values += [] if x is None else [program.cost @ x]
    return min(values)


def is_feasible(program, x):
    rows = program.matrix @ x
    within = (rows >= program.row_lower - 1e-6).all() and (rows <= program.row_upper + 1e-6).all()
    return within and np.allclose(x[:LINES], x[:LINES].round(), atol=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_every_way_of_ending_gives_a_true_bound(seed):
    program = towns_behind_lines(seed)
    optimum, bounds, solutions = optimum_of(program), [], []
    exact = Request(gap=1e-9, on_bound=bounds.append, on_solution=solutions.append)

    found = tree.branch_and_bound(program, exact, Control())
    assert found.ending is Ending.REACHED_GAP
    assert program.cost @ found.x == pytest.approx(optimum)
    assert found.bound == pytest.approx(optimum)

    above = tree.branch_and_bound(program, replace(exact, cutoff=optimum * 1.001), Control())
    assert program.cost @ above.x == pytest.approx(optimum)

    below = tree.branch_and_bound(program, replace(exact, cutoff=optimum * 0.999), Control())
    assert (below.x, below.bound) == (None, optimum * 0.999)

    rough = tree.branch_and_bound(program, replace(exact, gap=0.2), Control())
    assert 0.8 * program.cost @ rough.x - 1e-6 <= rough.bound <= optimum + 1e-6

    for nodes in (0, 1, 2, 5):
        bounds.append(tree.branch_and_bound(program, replace(exact, nodes=nodes), Control()).bound)
    assert max(bounds) <= optimum + 1e-6
    assert all(is_feasible(program, x) for x in solutions)


def test_a_search_that_is_stopped_claims_nothing():
    found = tree.branch_and_bound(towns_behind_lines(0), Request(gap=1e-9), Control(deadline=0))
    assert (found.ending, found.x, found.bound) == (Ending.CUT_SHORT, None, -np.inf)


def test_the_lanes_give_the_same_search_in_threads(monkeypatch):
    monkeypatch.setattr(tree, "_PIVOTS", 1)
    monkeypatch.setattr(TUNING, "few_buses", 0)
    searches = [[], []]
    for workers, bounds in zip((1, 3), searches, strict=True):
        tree.branch_and_bound(covering_program(0), Request(gap=0, on_bound=bounds.append), Control(workers))
    assert searches[0] == searches[1]
    assert len(searches[0]) > 10
    assert (
        max(searches[0]) <= solve_milp(covering_program(0), Request(gap=0), "highs", Control()).bound + 1e-6
    )
