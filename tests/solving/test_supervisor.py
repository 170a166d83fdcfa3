"""What a caller can count on around a solve."""

import threading
from dataclasses import replace

import highspy
import numpy as np
import pytest

from emberline.errors import InputError, NoPlanError
from emberline.model.objectives import (
    PRESETS,
    BudgetShare,
    GroupNorm,
    Model,
    ShedCeiling,
    WeightedGroups,
    WorstGroup,
)
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem, write_mps
from emberline.solving.methods import direct
from emberline.solving.strategies import STRATEGIES
from tests.grids import line, random_study, tiny_study

PROBLEM = Problem(random_study(3), PRESETS["E-M6"], 12)


@pytest.fixture
def overrunning_solver(monkeypatch):
    """A search that finds a plan and then ignores every request to stop."""
    strategy, released = STRATEGIES["power flow"], threading.Event()
    overrunning = replace(strategy, solve=lambda run: (strategy.solve(run), released.wait(60)))
    monkeypatch.setitem(STRATEGIES, "power flow", overrunning)
    yield
    released.set()


def test_an_interrupt_returns_the_best_plan_from_a_solver_that_will_not_stop(overrunning_solver):
    stop, seen = threading.Event(), []
    plan = solve_problem(PROBLEM, Options(), interrupt=stop, on_plan=lambda p: (seen.append(p), stop.set()))
    assert plan.status == "interrupted"
    assert plan.objective <= seen[0].objective


def test_no_time_gives_no_plan():
    with pytest.raises(NoPlanError, match="time limit"):
        solve_problem(PROBLEM, Options(time_limit=0))


def test_a_failure_to_save_ends_the_solve():
    def full_disk(plan):
        raise OSError("no space")

    with pytest.raises(OSError, match="no space"):
        solve_problem(PROBLEM, Options(), on_plan=full_disk)


def test_a_bound_that_a_plan_disproves_is_dropped_with_a_warning():
    honest = solve_problem(PROBLEM, Options(gap=0))
    with pytest.warns(RuntimeWarning, match="dropped"):
        plan = solve_problem(
            PROBLEM, Options(), starts=[honest.decisions], known_bound=honest.objective + 0.1
        )
    assert plan.bound <= honest.objective


def test_every_fault_of_a_model_is_listed():
    model = Model(WorstGroup(("smal",)), (BudgetShare("cejst", 1.5), ShedCeiling(2)))
    with pytest.raises(InputError) as caught:
        solve_problem(Problem(PROBLEM.study, model, -1), Options())
    assert len(caught.value.problems) == 4
    assert "Did you mean 'small'" in str(caught.value)


@pytest.mark.parametrize("objective", [GroupNorm(0.5), WeightedGroups({"small": 0}), WorstGroup(())])
def test_a_meaningless_objective_is_refused(objective):
    with pytest.raises(InputError):
        solve_problem(Problem(PROBLEM.study, Model(objective), 1), Options())


def test_the_direct_method_refuses_a_model_that_cannot_fit(monkeypatch):
    monkeypatch.setattr(direct, "_BYTES_TO_SOLVE", 1e12)
    with pytest.raises(InputError, match=r"GB.*--method auto"):
        solve_problem(Problem(PROBLEM.study, PRESETS["E-M6"], 0), Options(method="direct"))


def test_with_no_valid_big_m_only_the_fast_method_answers():
    study = tiny_study([0, 50], {0: 100}, [line(0, 1), line(0, 1, x=-0.3), line(0, 1, risk=10)])
    problem = Problem(study, PRESETS["BL-M0"], 0)
    with pytest.raises(InputError, match="big-M"):
        solve_problem(problem, Options(method="direct"))
    assert solve_problem(problem, Options()).objective == 0


def test_the_exported_milp_has_the_same_optimum_and_names_its_choices(tmp_path):
    write_mps(PROBLEM, tmp_path / "whole.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "whole.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(
        solve_problem(PROBLEM, Options(gap=0)).objective, rel=1e-4
    )
    named = {name for name in highs.getLp().col_names_ if name.startswith("bury_")}
    assert named == {f"bury_{branch + 1}" for branch in np.flatnonzero(PROBLEM.choices)}
