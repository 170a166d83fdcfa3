"""The power flow against PYPOWER."""

import numpy as np
import pytest
from pypower.api import case30, case118, case300, ppoption, rundcopf, rundcpf

from emberline.model.objectives import PRESETS
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from emberline.study.power_flow import Network
from tests.grids import line, tiny_study

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def as_study(case):
    place = {bus: position for position, bus in enumerate(case["bus"][:, 0])}
    lines = [
        line(place[row[0]], place[row[1]], x=row[3] * (row[8] or 1), rating=row[5], shift=np.radians(row[9]))
        for row in case["branch"]
    ]
    return tiny_study(case["bus"][:, 2], {place[row[0]]: row[8] for row in case["gen"]}, lines), place


@pytest.mark.parametrize("make_case", [case118, case300])
def test_flows_with_taps_shifts_and_an_open_line(make_case):
    case = make_case()
    case["bus"][:, 4] = 0
    case["branch"][[50, 90], 9] = 4, -7
    case["branch"][60, 10] = 0
    solved, converged = rundcpf(case, QUIET)
    study, place = as_study(case)
    output = np.bincount([place[bus] for bus in solved["gen"][:, 0]], solved["gen"][:, 1], len(place))
    flows = Network(study.grid, case["branch"][:, 10] > 0).flows(output - case["bus"][:, 2])
    assert converged
    assert flows == pytest.approx(solved["branch"][:, 13], abs=1e-6)


def test_least_shed_matches_an_optimal_power_flow_with_shed_as_dear_generation():
    case = case30()
    case["branch"][:, 5] /= 2
    study, _ = as_study(case)
    loaded = case["bus"][case["bus"][:, 2] > 0]
    shedders = np.tile(case["gen"][0], (len(loaded), 1))
    shedders[:, [0, 8]] = loaded[:, [0, 2]]
    case["gencost"] = np.array(
        [[2.0, 0, 0, 2, price, 0] for price in [0] * len(case["gen"]) + [1] * len(loaded)]
    )
    case["gen"] = np.vstack([case["gen"], shedders])
    optimum = rundcopf(case, QUIET)
    plan = solve_problem(Problem(study, PRESETS["BL-M0"], 0), Options(gap=0))
    assert optimum["success"]
    assert optimum["f"] > 10
    assert plan.shed_mw.sum() == pytest.approx(optimum["f"], rel=1e-5)
