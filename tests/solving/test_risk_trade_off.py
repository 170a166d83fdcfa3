"""Risk in the objective, against enumeration and a known optimum."""

from dataclasses import replace

import numpy as np
import pytest

import emberline
from emberline.errors import InputError
from emberline.model.objectives import BudgetShare, Model, RiskTradeOff
from emberline.model.outages import live_risk
from emberline.model.problem import Problem
from emberline.solving import Options, solve_problem
from tests.grids import line, tiny_study, widened_study
from tests.solving.enumeration import Enumeration

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def optimum(problem):
    truth, weight, days = Enumeration(problem.study), problem.risk_weight, problem.study.load.day_weights
    price = weight / (days @ truth.risk).sum()

    def on_day(left, day):
        return min(
            (
                (1 - weight) * truth.least(day, off, None)
                + price * days[day] * np.delete(truth.risk[day] * left, list(off)).sum()
                for off in truth.shutoffs(left, day)
            ),
            default=np.inf,
        )

    return min(sum(on_day(left, day) for day in range(len(days))) for left in truth.investments(problem))


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(
    ("seed", "weight"), [(600, 0.5), (601, 0.1), (602, 0.9), (603, 1), (605, 0.7), (606, 0.3)]
)
def test_both_methods_agree_with_enumeration(seed, weight, method):
    study = replace(widened_study(seed), policy_share=0.1)
    problem = Problem(study, Model(RiskTradeOff(weight), (BudgetShare("svi"),) * (seed % 2)), 9)
    plan, best = solve_problem(problem, Options(gap=1e-6, method=method)), optimum(problem)
    assert (plan.objective, plan.bound) == pytest.approx((best, best), rel=1e-5, abs=1e-9)


def test_a_line_goes_off_when_its_risk_outweighs_its_load_even_with_no_cap():
    study = tiny_study([0, 90, 10], {0: 200}, [line(0, 1, risk=10), line(0, 2, risk=30)], cap=np.inf)
    plan = solve_problem(Problem(study, Model(RiskTradeOff(0.5)), 0), Options())
    assert plan.decisions.off.tolist() == [[False, True]]
    assert plan.objective == pytest.approx(0.5 * 0.1 + 0.5 * 0.25)


@pytest.mark.parametrize(("weight", "risk", "message"), [(50, 10, "from 0 to 1"), (0.5, 0, "no fire risk")])
def test_a_trade_off_that_means_nothing_is_refused(weight, risk, message):
    study = tiny_study([0, 90], {0: 200}, [line(0, 1, risk=risk)])
    with pytest.raises(InputError, match=message):
        solve_problem(Problem(study, Model(RiskTradeOff(weight)), 0), Options())


def test_rts_gives_the_known_optimum(shared):
    study = emberline.load_study(shared / "studies" / "rts-trade-off.toml")
    plan = solve_problem(Problem(study, Model(RiskTradeOff(0.5)), 0), Options(gap=1e-3, explain=False))
    assert plan.bound <= 0.08221573 + 1e-8
    assert plan.objective == pytest.approx(0.08221573, abs=1e-8)
    assert live_risk(study, plan.decisions) == pytest.approx(17_386, abs=1)
