import numpy as np
import pytest
from pytest import approx

from emberline.results.comparisons import (
    PROVEN,
    THESE_PLANS,
    WITHIN_GAPS,
    clearly_less,
    policy_prices,
    worst_off,
)
from tests.reporting.valley import explained, plan_of, valley

STUDY = valley()


@pytest.mark.parametrize(("gap", "clear"), [(0.19, True), (0.21, False)])
def test_a_difference_must_be_larger_than_the_gaps(gap, clear):
    """960 MWh against 1200 is a fifth less."""
    assert clearly_less(plan_of(STUDY, "BL-M1", 100, [2]), plan_of(STUDY, gap=gap)) == clear


def test_groups_whose_tie_ranges_meet_are_not_ranked():
    assert worst_off(explained(STUDY)) == ["east"]
    assert worst_off(explained(STUDY, east=(0.2, 0.4), west=(0.0, 0.25))) == ["east", "west"]


def test_the_price_of_a_policy_is_bracketed_by_both_bounds():
    plans = [plan_of(STUDY, "BL-M1", 150, [3], gap=0.1), plan_of(STUDY, "M2", 150, [2], gap=0.25)]
    price = policy_prices(plans).iloc[1]
    assert (price["extra_shed_mwh"], price["relative_extra_shed"]) == approx((720, 3))
    assert (price["least_price_mwh"], price["most_price_mwh"]) == approx((720 - 240, 960 - 216))
    assert price["verdict"] == PROVEN


def test_a_loose_bound_proves_no_price():
    price = policy_prices([explained(STUDY), plan_of(STUDY, "M2", 150, [2], gap=0.8)]).iloc[1]
    assert (price["verdict"], price["least_price_mwh"]) == (WITHIN_GAPS, 0)


def test_a_bound_on_the_worst_group_proves_nothing_about_the_total():
    price = policy_prices([explained(STUDY), plan_of(STUDY, "E-M6", 150, [2])]).iloc[1]
    assert price["verdict"] == THESE_PLANS
    assert np.isnan(price["least_price_mwh"])


def test_no_price_is_taken_against_another_budget():
    assert policy_prices([explained(STUDY), plan_of(STUDY, "M2", 100, [2])])["extra_shed_mwh"].isna().all()
