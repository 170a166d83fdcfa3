"""Verification refuses each kind of false plan."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from emberline.errors import VerificationError
from emberline.model.investments import Decisions, Investments
from emberline.model.networks.base import Dispatch
from emberline.model.objectives import PRESETS, BudgetShare, Model, ShedCeiling, TotalShed
from emberline.model.problem import Problem
from emberline.model.verify import verify
from emberline.study import Measure
from tests.grids import HIGH, MEDIUM, line, tiny_study, tree_study

LINES = [line(0, 1, risk=HIGH, rating=30), line(0, 2, risk=MEDIUM), line(0, 3)]
STUDY = tiny_study([0, 40, 10, 5], {0: 50}, LINES, cap=5, counts={"all": [100] * 4, "cejst": [0, 0, 0, 100]})


def check(buried=(0,), off=(1,), shed=(0, 10, 10, 0), supply=35, **changes):
    problem = replace(Problem(STUDY, PRESETS["BL-M1"], 10), **changes)
    decisions = Decisions(
        Investments.burying(STUDY, np.isin(range(3), buried)), np.isin(range(3), off)[np.newaxis]
    )
    dispatch = Dispatch(sparse.csr_array([shed]), sparse.csr_array([[supply, 0, 0, 0]]), np.zeros((1, 0)))
    verify(problem, decisions, dispatch)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"budget": 9}, "spends"),
        ({"buried": (0, 2), "budget": 20}, "which it may not"),
        ({"buried": ()}, "high-risk, on and above ground"),
        ({"off": (0, 1)}, "buried but off"),
        ({"off": (1, 2)}, "must stay on"),
        ({"off": ()}, "above the cap"),
        ({"shed": (0, 0, 10, 0), "supply": 45}, "a branch's flow"),
        ({"shed": (0, 10, 0, 0), "supply": 45}, "balance"),
        ({"shed": (0, 41, 10, 0), "supply": 4}, "shed is 1 MW"),
        ({"supply": 60}, "generation"),
        ({"model": Model(TotalShed(), (ShedCeiling(0.3),))}, "breaks a policy"),
        ({"model": Model(TotalShed(), (BudgetShare("cejst"),))}, "on cejst"),
    ],
)
def test_one_false_thing_in_a_true_plan_is_refused(change, fault):
    check()
    with pytest.raises(VerificationError, match=fault):
        check(**change)


def check_tree(study, bought, off, shed):
    decisions = Decisions(bought, np.isin(range(3), off)[np.newaxis])
    dispatch = Dispatch(sparse.csr_array([[*shed, 0.0]]), sparse.csr_array((1, 4)), np.zeros((1, 0)))
    verify(Problem(study, PRESETS["BL-M1"], 20), decisions, dispatch)


@pytest.mark.parametrize("shed", [(5, 0, 0), (0, 0, 0), (5, 6, 7), (5, 3, 0)])
def test_a_radial_shed_that_the_switching_does_not_give_is_refused(shed):
    study = tree_study([-1, 0, -1], [5, 6, 7], risk=[HIGH, 0.0, 0.0])
    nothing = Investments.burying(study, False)
    check_tree(study, nothing, [0], (5, 6, 0))
    with pytest.raises(VerificationError, match="does not follow from what feeds it"):
        check_tree(study, nothing, [0], shed)


@pytest.mark.parametrize(
    ("buried", "covered", "true", "false"),
    [
        ([], [], (6, 5, 0), (6, 0, 0)),
        ([], [], (6, 5, 0), (6, 5, 7)),  # the third has no record, though its feeder was off
        ([0], [], (6, 5, 0), (0, 5, 0)),  # burying the first does not help while its feeder is off
        ([1], [], (6, 0, 0), (0, 0, 0)),
        ([0], [1], (4.5, 3.75, 0), (0, 3.75, 0)),
    ],
)
def test_a_shed_that_the_recorded_shutoffs_do_not_give_is_refused(buried, covered, true, false):
    study = tree_study([1, -1, 1], [6, 5, 7], records=[(0, 0, 24), (0, 1, 24)])
    measure = Measure("covered", np.ones(3), 0.5, np.ones(3, dtype=bool), outages_removed=0.25)
    study = replace(study, measures=(measure,))
    bought = Investments(np.array([np.isin(range(3), buried), np.isin(range(3), covered)]))
    check_tree(study, bought, [], true)
    with pytest.raises(VerificationError, match="does not follow from the recorded shutoffs"):
        check_tree(study, bought, [], false)
