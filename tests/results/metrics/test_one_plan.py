from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from emberline.results.comparisons import planned_and_evaluated
from emberline.results.metrics.days import daily, shed_by_bus
from emberline.results.metrics.groups import benefits_by_group, group_kinds, rule_of_thumb, shed_by_group
from emberline.results.metrics.purchases import buried_lines, returning_by_group, shutoffs
from tests.reporting.valley import FORMULA, SCRIPT, explained, plan_of, valley

STUDY = valley()


def test_shed_by_group_follows_each_bus_s_people():
    table = shed_by_group(explained(STUDY, east=(0.3, 0.4))).set_index("group")
    assert list(table["kind"]) == ["overall", "protected", "protected", "index"]
    assert list(table["shed_mwh"]) == approx([240, 216, 24, 144])
    assert list(table["shed_fraction"]) == approx([240 / 1920, 216 / 624, 24 / 816, 144 / 288])
    assert list(table["shed_kwh_per_person"]) == approx([160, 216, 48, 240])
    assert table.at["east", "unfairness_ratio"] == approx(216 / 624 * 8)
    assert list(table["unfair"]) == [False, True, False, True]
    assert list(table.loc["east", ["least_shed_fraction", "most_shed_fraction"]]) == [0.3, 0.4]


@pytest.mark.parametrize(("budget", "flagged"), [(999, False), (1000, True)])
def test_the_unfairness_flag_tightens_at_a_billion(budget, flagged):
    study = valley(risk=((0, 150, 200, 5), (0, 150, 120, 0), (0, 150, 0, 0)))
    west = shed_by_group(plan_of(study, "BL-M1", budget)).iloc[2]
    assert west["unfairness_ratio"] == approx((72 + 768) / 1224 / (1680 / 2880))
    assert west["unfair"] == flagged


def test_no_shed_gives_no_ratios_and_no_flags():
    table = shed_by_group(plan_of(STUDY, "BL-M1", 300, [2, 3]))
    assert table["unfairness_ratio"].isna().all()
    assert not table[["high_shed", "unfair"]].any(axis=None)


def test_spending_goes_half_to_each_end_and_empty_buses_are_unattributed():
    table = benefits_by_group(plan_of(STUDY, "M2", 150, [2, 4])).set_index("group")
    assert table["spending"].to_dict() == approx(
        {"overall": 105, "east": 31.5, "west": 3.5, "cejst": 21, "unattributed": 70}
    )
    assert list(table["risk_reduction"]) == approx([205, 90, 10, 60, 105])
    assert table.at["cejst", "budget_share"] == approx(21 / 150)
    assert table.at["cejst", "spending_share"] == approx(21 / 105)
    assert list(table["dollars_per_person"][:3]) == approx([35e6 / 1500, 31.5e6 / 1000, 3.5e6 / 500])


def test_buried_lines_are_named_and_numbered_as_in_the_case():
    (line,) = buried_lines(explained(STUDY)).to_dict("records")
    assert line == {
        "branch": 3,
        "from_bus": 10,
        "to_bus": 30,
        "from_name": "Plant",
        "to_name": FORMULA,
        "miles": 20,
        "cost": 140,
        "high_risk_days": 2,
        "high_risk_dates": "2030-07-01 2030-07-02",
        "risk_reduction": 320,
        "returning_risk": 0,
        "returning_shed_mwh": 960,
        "useless": False,
    }
    returning = returning_by_group(explained(STUDY), list(group_kinds(STUDY)))
    assert [shed for group in returning.values() for shed in group] == [960, 192, 768, 0]


def test_what_was_not_worked_out_is_missing_and_not_zero():
    plan = explained(STUDY)
    impossible = replace(plan, explanation=replace(plan.explanation, returning_shed_mwh={3: None}))
    bare = replace(plan, explanation=None)
    assert buried_lines(impossible)["returning_shed_mwh"].isna().all()
    assert buried_lines(bare)[["returning_shed_mwh", "useless"]].isna().all(axis=None)
    assert rule_of_thumb(bare).empty


def test_days_weigh_periods_by_their_hours():
    table = daily(plan_of(STUDY))
    assert list(table["shed_mwh"]) == [720, 480]
    assert list(table["shed_fraction"]) == [0.75, 0.5]
    assert list(table["miles_off"]) == [30, 20]
    assert list(table["total_risk"]) == [355, 170]
    assert list(table["remaining_risk"]) == [5, 50]


def test_shutoffs_and_buses():
    plan = plan_of(STUDY)
    assert shutoffs(plan)[["date", "branch", "risk"]].to_numpy().tolist() == [
        ["2030-07-01", 2, 150],
        ["2030-07-01", 3, 200],
        ["2030-07-02", 3, 120],
    ]
    buses = shed_by_bus(plan)[["name", "shed_mwh", "shed_fraction"]]
    assert buses.to_numpy().tolist() == [[FORMULA, 960, 1], [SCRIPT, 240, 0.5]]


def test_the_saving_over_the_rule_of_thumb_can_be_negative_for_a_group():
    assert list(rule_of_thumb(explained(STUDY))["saved_mwh"]) == approx([720, -24, 744, -144])


def test_an_evaluation_keeps_the_planning_days_out_of_the_other_days():
    season = valley(risk=((0, 150, 200, 5), (0, 50, 120, 0), (0, 150, 0, 0)))
    kept = plan_of(season, "BL-M1", 150, [3])
    overall = planned_and_evaluated(explained(STUDY), kept, plan_of(season)).iloc[0]
    assert overall["planned_shed_fraction"] == approx(240 / 1920)
    assert overall["shed_fraction"] == approx(480 / 2880)
    assert overall["unseen_shed_fraction"] == approx(240 / 960)
    assert overall["saved_on_planning_days"] == approx(0.8)
    assert overall["saved_on_other_days"] == approx(0)
    assert np.isnan(planned_and_evaluated(kept, kept)["unseen_shed_fraction"]).all()
