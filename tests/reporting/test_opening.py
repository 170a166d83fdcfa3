"""The first screen's claims come with what they rest on."""

from dataclasses import replace

import emberline
from emberline.reporting import findings
from emberline.reporting.sections.assumptions import study_facts
from emberline.study import Economics
from tests.grids import line, tiny_study, tree_study, with_measures
from tests.reporting.valley import plan_of, valley


def test_a_small_share_of_a_bus_may_be_a_long_outage_for_a_few():
    """A tenth of a town is dark for a day. That is 2.4 hours each only if its people take turns."""
    plan = emberline.solve(tiny_study([0, 10], {0: 9}, [line(0, 1)], counts={"few": [0, 25]}), "BL-M0")
    assert findings.who_is_left(plan).endswith(
        "If each bus's people share its loss evenly, no one loses more than 8 hours in all."
    )


def test_the_ratio_says_what_the_days_stand_for():
    """$140M over 40 years is $3.5M a year, and 960 MWh in 4 years at $10,000 is $2.4M."""
    terms = Economics(horizon_years=4, discount_rate=0, life_years=40, value_of_lost_load=10_000)
    study = valley(economics=terms)
    assert findings.what_it_is_worth(plan_of(study, "BL-M1", 150, [3]), plan_of(study)).endswith(
        "ratio of 0.69. It breaks even if a MWh kept on is worth $14,583. "
        "This takes the 2 days to stand for 4 years."
    )


def test_a_benefit_that_comes_from_shutoffs_is_not_credited_to_the_money_in_silence():
    """Burying one line removes 10 of risk for $1M a year. Opening the other removes 40 for nothing."""
    study = tiny_study([0, 10, 30], {0: 99}, [line(0, 1, risk=40, cost=99), line(0, 2, risk=10, cost=10)])
    terms = Economics(horizon_years=1, discount_rate=0, life_years=10, value_of_risk=1e5)
    plan = emberline.solve(replace(study, economics=terms), emberline.Model(emberline.RiskTradeOff(0.5)), 10)
    said = findings.what_it_is_worth(plan, plan.no_budget)
    assert "ratio of 5.00. Only fire risk is valued in that. Of its 1 project, none has a ratio" in said
    assert "It saves no power, so it has no break-even" in said
    assert said.endswith("no weight on risk, so it includes what the other choice of shutoffs changes.")


def test_a_treated_line_may_still_have_to_be_off():
    facts = dict(study_facts(with_measures(valley(), covered=(0.5, 0.1))))
    assert "100 or more must be off, buried, or treated enough to bring it below that." in facts["Fire risk"]
    assert "100 or more must be off or buried." in dict(study_facts(valley()))["Fire risk"]


def test_recorded_shutoffs_are_never_said_to_be_chosen():
    study = tree_study([-1], [10], records=[(0, 0, 12)], yearly_risk=[1.0])
    study = replace(study, economics=Economics(horizon_years=1, discount_rate=0, life_years=10))
    plan = emberline.solve(study, emberline.Model(emberline.RiskTradeOff(0.5)), 10)
    assert findings.what_it_is_worth(plan, plan.no_budget).endswith(
        "This takes the 1 day to stand for 1 year."
    )
