import math
from dataclasses import replace

import pytest

from emberline.model.objectives import (
    GroupNorm,
    Model,
    RatioCeiling,
    ReliefShare,
    ShedCeiling,
    WeightedGroups,
)
from emberline.model.problem import Problem
from emberline.reporting import findings, words
from emberline.reporting import formats as fmt
from emberline.reporting.sections.comparison import price_of_fairness
from emberline.results.runs import Results
from emberline.study import LineRules
from tests.reporting.valley import explained, floats, plan_of, valley

STUDY = valley()


def test_what_is_bought_and_saved():
    plan = explained(STUDY)
    assert "1 line, 20.0 miles in all, at a cost of $140 million" in findings.what_to_build(plan)
    assert "With no budget 62.50% is lost, so the plan saves 960" in findings.what_it_saves(
        plan, plan_of(STUDY)
    )
    assert "the saving is not known" in findings.what_it_saves(plan, None)
    assert "would lose 50.00% of demand. This plan saves 720" in findings.against_rule_of_thumb(plan, None)
    assert "East group is worst off: it loses 34.62% of its demand, 2.77 times" in findings.who_is_worst_off(
        plan
    )


@pytest.mark.parametrize("bury", [[2], [2, 3]])
def test_no_saving_is_claimed_within_the_gaps(bury):
    said = findings.what_it_saves(plan_of(STUDY, "BL-M1", 300, bury), plan_of(STUDY, gap=1))
    assert "cannot be told apart" in said
    assert "saves" not in said


def test_a_saving_over_an_unfinished_no_budget_plan_comes_with_its_proven_part():
    said = findings.what_it_saves(explained(STUDY), plan_of(STUDY, gap=0.5, status="time_limit"))
    assert "only 360 MWh of that saving is proven" in said


def test_models_are_compared_only_beyond_their_gaps():
    reference, other = explained(STUDY), plan_of(STUDY, "M2", 150, [2])
    assert "M2 plan lowers that to 30.77%, while the total loss rises" in findings.across_models(
        [reference, other]
    )
    loose = plan_of(STUDY, "M2", 150, [2], gap=0.2)
    assert "No other plan here does clearly better" in findings.across_models([reference, loose])


def test_a_run_that_stopped_early_says_so_and_its_gap_is_rounded_up():
    said = findings.how_sure(plan_of(STUDY, "E-M6", 150, [3], gap=0.012301, status="time_limit"))
    assert "time limit" in said
    assert "at most 1.24% of that loss" in said
    assert "The total and the other figures describe this plan only" in said


def test_a_wide_gap_is_stated_by_its_bound():
    """At a gap of 50% the plan may be twice the best, which is not "within 50% of" it."""
    said = findings.how_sure(plan_of(STUDY, "BL-M1", 150, [3], gap=0.5, status="time_limit"))
    assert "minimises the share of all demand that is lost, and this plan reaches 12.500%" in said
    assert "gets below 6.250%" in said
    assert "of the best" not in said


def test_a_narrow_gap_can_be_worked_out_from_the_figures_beside_it():
    said = findings.how_sure(plan_of(STUDY, "BL-M1", 150, [3], gap=0.0001))
    assert "gets below 12.498%, so at most 0.01%" in said


def test_groups_that_tie_are_called_worst_off_only_among_the_protected():
    said = findings.who_is_worst_off(plan_of(STUDY, gap=0.5))
    assert said.startswith("Of the protected groups, the West and East groups are worst off")


def test_shutoffs_that_high_risk_does_not_force_are_told_apart():
    plan = plan_of(STUDY)
    assert "2 lines on one day or more, because high fire risk" in findings.why_power_is_lost(plan)
    off = plan.decisions.off | (floats(0, 0, 0, 1) > 0)
    said = findings.why_power_is_lost(replace(plan, decisions=replace(plan.decisions, off=off)))
    assert "2 because high fire risk requires it, and 1 for reasons such as the daily risk cap" in said


def test_a_rule_of_thumb_that_buries_nothing_or_in_vain_is_called_so():
    plan, baseline = explained(STUDY), plan_of(STUDY)

    def said(**changes):
        rule = replace(plan.explanation.rule_of_thumb, **changes)
        explanation = replace(plan.explanation, rule_of_thumb=rule)
        return findings.against_rule_of_thumb(replace(plan, explanation=explanation), baseline)

    assert "burying nothing" not in said()
    assert "not clearly better than burying nothing" in said(shed_mwh={"overall": 1200.0})
    assert said(underground=()).startswith("Simply switching off")


def test_the_price_of_fairness():
    """Line 3 is high on one day of three and line 2 on all, so burying 2 sheds least and 3 is fairer."""
    study = valley(risk=((0, 150, 200, 0), (0, 150, 0, 0), (0, 150, 0, 0)), groups=("east", "west"))
    study = replace(study, people=replace(study.people, groups=("west",)))
    least, fair = plan_of(study, "BL-M1", 150, [2]), plan_of(study, "E-M6", 150, [3])
    said = price_of_fairness(Results("frontier", study, (least, fair)))
    assert "falls from 31.37% to 5.88%, while the total loss rises from 16.67% to 25.00%" in said
    assert "50.0%" in said
    assert "no plan can bring the worst-off group below 5.88%" in said
    tied = replace(fair, explanation=explained(STUDY, west=(0.05, 0.4)).explanation)
    loose = price_of_fairness(Results("frontier", study, (least, tied)))
    assert "cannot be told apart" in loose
    assert "loses 50.0% more in all (240 MWh)" in loose
    assert "No trade-off" in price_of_fairness(Results("frontier", study, (least,)))


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (Model(WeightedGroups({"east": 1, "west": 3})), "(East 25%, West 75%)"),
        (Model(GroupNorm(2, ("west",))), "the West group that counts larger losses more (p = 2)"),
        (Model(policies=(ShedCeiling(0.025),)), "East and West groups may not exceed 2.5% of their demand"),
        (Model(policies=(ShedCeiling(0.02309412),)), "each group at most 2.3094%"),
        (Model(policies=(RatioCeiling(1.2),)), "may not exceed 1.2 times the overall loss"),
        (Model(policies=(ReliefShare("cejst", 0.6),)), "At least 60% of the power saved"),
    ],
)
def test_custom_models_are_put_in_words(model, said):
    assert said in words.model_description(Problem(STUDY, model, 100))


def test_line_rules_name_their_lines():
    rules = replace(LineRules.none(4), never_off=floats(0, 0, 0, 1) > 0)
    assert words.line_rules(valley(rules=rules)) == ["May never be switched off: Plant to Mill (line 4)."]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (fmt.percent(0.0000312), "0.0031%"),
        (fmt.percent(1e-12), "0%"),
        (fmt.number(-1e-7), "0"),
        (fmt.money(999.9), "$999.9 million"),
        (fmt.money(999.97), "$1 billion"),
        (fmt.money(-3690), "\N{MINUS SIGN}$3.69 billion"),
        (fmt.money(2363.91, rounding=math.floor), "$2.363 billion"),
        (fmt.money(-12.39, rounding=math.ceil), "\N{MINUS SIGN}$12.3 million"),
        (fmt.objective(0.0123459, False, math.floor), "1.2345%"),
        (fmt.objective(12.3459, True, math.floor), "$12.345M"),
        (fmt.ratio(0.998), "0.99"),
        (fmt.part(0.99999), "99.9%"),
        (words.model_name("E-M6-custom-50"), "fairest (E-M6-custom-50)"),
        (words.model_name("E-M10"), "E-M10"),
        (fmt.money(0.25), "$250,000"),
        (fmt.gap(0.01), "1.00%"),
        (fmt.bound(0.018199), "1.81%"),
        (fmt.bound(0.0029), "0.29%"),
        (fmt.bound(0.00003199), "0.0031%"),
        (fmt.ceiling(0), "0%"),
        (fmt.ceiling(2.5e-7), "0.000025%"),
        (fmt.compact(2.5e-5), "0.000025"),
        (words.label("income_25000_to_50000"), "$25,000 to $50,000"),
        (words.label("modified_cejst"), "Modified CEJST"),
    ],
)
def test_formats(written, expected):
    assert written == expected


def test_avoidable_shed_and_useless_spending_are_named_only_where_there_are_some():
    plan = explained(STUDY)
    assert findings.what_is_avoidable(plan) == ""
    wasteful = replace(plan.explanation, avoidable_shed_mwh=100.0, useless_spending=35.0)
    said = findings.what_is_avoidable(replace(plan, explanation=wasteful))
    assert "could carry 100 MWh" in said
    assert "$35 million" in said
