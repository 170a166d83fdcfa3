"""Work goes only where it is needed, which is what keeps a long horizon quick."""

from dataclasses import replace

import numpy as np
import pytest

from emberline.model.investments import Decisions, Investments
from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.model.program import Builder
from emberline.solving import Dispatcher, Memory, Options, solve_problem
from emberline.solving.backends import lp
from emberline.solving.backends.control import Control
from emberline.solving.bound import subproblem
from emberline.solving.dispatch import ties
from emberline.solving.methods import fast
from emberline.solving.methods.proving import Prover
from emberline.solving.methods.searching import Searcher
from emberline.solving.search.switching import DaySearch, plan_shutoffs
from emberline.solving.state import Run
from tests.grids import HIGH, line, tiny_study


def new_run(study, budget):
    return Run(Problem(study, PRESETS["BL-M1"], budget), Options(), Control(), Memory(), Dispatcher(study))


def resolutions_after_solving(run):
    prover = Prover(run)
    fast._interleave(run, prover, Searcher(run))
    return list(prover.subproblems[0].resolutions.values())


def test_a_day_is_searched_again_only_when_its_lines_change(monkeypatch):
    lines = [line(0, 1, risk=[HIGH, 0], cost=5), line(0, 2, risk=[0, HIGH], cost=5), line(0, 2, risk=10)]
    run, searched, trial = (
        new_run(tiny_study([0, 30, 30], {0: 100}, lines, factors=[[1], [1]]), 5),
        set(),
        DaySearch.trial,
    )

    def watched(search, *args, **options):
        searched.add(int(search._day.periods[0]))
        return trial(search, *args, **options)

    def days_searched(buried):
        searched.clear()
        plan_shutoffs(
            run, Decisions(Investments(buried[None]), run.problem.classes.high & ~buried), patience=5
        )
        return searched

    monkeypatch.setattr(DaySearch, "trial", watched)
    nothing = run.problem.required.treated
    assert days_searched(nothing) == {0, 1}
    assert days_searched(nothing) == set()
    assert days_searched(run.problem.classes.high[0].copy()) == {0}
    assert run.incumbent.value == 0


def test_the_cap_is_restored_only_on_the_day_when_it_costs_shed():
    # Both days break the cap. Either line alone serves the first day's load, and neither the second's.
    lines = [
        line(0, 1, rating=50, risk=10, cost=99),
        line(0, 1, rating=50, risk=10, cost=99),
        line(0, 2, risk=HIGH, cost=1),
    ]
    run = new_run(tiny_study([0, 80, 5], {0: 100}, lines, factors=[[0.5], [1]], cap=15), 1)
    days = resolutions_after_solving(run)
    assert run.closed
    assert run.incumbent.value == pytest.approx(30 / (85 * 1.5))
    assert [day.switched.any() for day in days] == [False, True]


def test_lines_that_kvl_spoils_give_way_to_others_with_no_deeper_proof():
    # Beside the town's 20 MW line, the cheaper choice would draw only 2 MW. It leaves money for a spur.
    ways = [line(0, 1, x=1, risk=HIGH, cost=10), line(0, 1, x=0.01, risk=HIGH, cost=11)]
    spurs = [line(0, bus, risk=HIGH, cost=1) for bus in range(2, 202)]
    study = tiny_study([0, 80] + [0.1] * 200, {0: 200}, [*ways, line(0, 1, x=0.1, rating=20), *spurs])
    run = new_run(study, 11)
    days = resolutions_after_solving(run)
    assert run.closed
    assert np.flatnonzero(run.incumbent.decisions.buried).tolist() == [1]
    assert not any(day.switched.any() or day.exact for day in days)


def test_a_slow_proof_that_gains_nothing_ends_only_a_run_with_no_time_limit(monkeypatch):
    # Restoring the cap gains nothing, since the shed comes from KVL on the two safe lines.
    lines = [line(0, 1, x=0.1, rating=20), line(0, 1, x=0.1, rating=100), *[line(0, 2, risk=10)] * 2]
    problem = Problem(tiny_study([0, 80, 5], {0: 100}, lines, cap=15), PRESETS["BL-M0"], 0)
    monkeypatch.setattr(subproblem, "_ROWS_OF_A_SLOW_PROOF", 0)
    unattended, limited = (solve_problem(problem, Options(time_limit=limit)) for limit in (None, 600))
    assert (unattended.status, limited.status) == ("stalled", "within_gap")
    assert unattended.objective == limited.objective == pytest.approx(40 / 85)


def test_an_lp_that_the_simplex_method_does_not_finish_is_solved_another_way(monkeypatch):
    monkeypatch.setattr(lp, "_PIVOTS_PER_VARIABLE", 0.01)
    builder = Builder()
    x = builder.variables("x", 6, 0, np.inf, cost=1.0)
    builder.each("pairs", (x, 2), (np.roll(x, 1), 1), lower=3)
    solver = lp.Lp(builder.build(), presolve="off")
    assert solver.solve().x == pytest.approx(np.ones(6))
    assert solver._highs.getInfo().ipm_iteration_count > 0


def test_each_plan_whose_tie_break_failed_warns_even_from_memory(monkeypatch):
    monkeypatch.setattr(
        ties, "_share_in_proportion", lambda lp, now, weights, best, tied, region: (best, ~tied)
    )
    monkeypatch.setattr(ties, "best_step", lambda *args: None)
    problem = Problem(tiny_study([0, 40, 40], {0: 50}, [line(0, 1), line(0, 2)]), PRESETS["BL-M1"], 0)
    memory = Memory()
    for budget in (0, 1):
        with pytest.warns(RuntimeWarning, match="tie-break"):
            plan = solve_problem(replace(problem, budget=budget), Options(explain=False), memory=memory)
        assert plan.objective == pytest.approx(30 / 80)


def test_a_town_that_the_peak_must_shed_stays_connected_under_the_cap():
    # Only 50 MW reach the hub. The cap allows the town's line or the city's second, not both.
    lines = [line(0, 1, rating=50), line(1, 2, risk=10), line(1, 2, risk=10), line(1, 3, risk=15)]
    run = new_run(tiny_study([0, 0, 50, 20], {0: 100}, lines, factors=[[1, 0.5]], cap=25), 0)
    fitted = DaySearch(run, 0, run.problem.required, run.search_weights).fitted_under_cap()
    assert not fitted.off[3]
    assert fitted.cost == pytest.approx(20 * 12)
