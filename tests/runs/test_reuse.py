from dataclasses import replace

import numpy as np
import pytest

import emberline
from emberline import Model, ShedCeiling
from emberline.model.objectives import as_model
from emberline.model.problem import Baseline, Problem
from emberline.runs.reuse import bound_for, starts_for

LOOSE, TIGHT = (Model(policies=(ShedCeiling(limit),)) for limit in (0.4, 0.3))


@pytest.mark.parametrize(
    ("source", "target", "valid"),
    [
        (("BL-M1", 100), ("M2", 100), True),
        (("BL-M1", 100), ("M2", 50), True),
        (("E-M6", 100), ("E-M7", 100), True),
        (("M2", 100), ("M2", 100), True),
        ((LOOSE, 100), (TIGHT, 100), True),
        (("BL-M1", 50), ("BL-M1", 100), False),
        (("M2", 100), ("M2", 50), False),
        (("M2", 100), ("BL-M1", 100), False),
        (("M2", 100), ("M4", 100), False),
        (("E-M6", 100), ("BL-M1", 100), False),
        ((TIGHT, 100), (LOOSE, 100), False),
    ],
)
def test_a_bound_passes_only_from_a_relaxation(towns, source, target, valid):
    plan = emberline.solve(towns, *source)
    assert plan.bound > 0
    assert bound_for(Problem(towns, as_model(target[0]), target[1]), [plan]) == (plan.bound if valid else 0)


def test_a_bound_does_not_pass_to_another_baseline_or_from_kept_lines(towns):
    relief, kept = emberline.solve(towns, "M3", 100), emberline.evaluate(towns, [3, 4])
    other = Baseline(1e4, relief.problem.baseline.vulnerable_shed_mwh)
    assert bound_for(replace(relief.problem, budget=50), [relief]) == relief.bound
    assert bound_for(replace(relief.problem, baseline=other), [relief]) == 0
    assert bound_for(Problem(towns, as_model("BL-M1"), 50), [kept]) == 0


def test_starts_fit_the_budget_and_come_best_first(towns):
    plans = [emberline.solve(towns, "BL-M1", budget) for budget in (0, 50, 150, 100, 100)]
    starts = starts_for(Problem(towns, as_model("BL-M1"), 100), plans)
    assert [np.flatnonzero(start.buried).tolist() for start in starts] == [[0, 1], [0], []]
