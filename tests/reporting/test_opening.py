"""The first screen's claims come with what they rest on."""

import re
from dataclasses import replace

import emberline
from emberline.reporting import findings
from emberline.reporting.exports import report_tables, write_report
from emberline.reporting.sections.assumptions import study_facts
from emberline.results.runs import results_of
from emberline.study import Economics
from tests.grids import HIGH, line, tiny_study, tree_study, with_measures
from tests.reporting.valley import plan_of, valley


def test_a_small_share_of_a_bus_may_be_a_long_outage_for_a_few():
    """A tenth of a town is dark for a day. That is 2.4 hours each only if its people take turns."""
    plan = emberline.solve(tiny_study([0, 10], {0: 9}, [line(0, 1)], counts={"few": [0, 25]}), "BL-M0")
    assert (
        findings.who_is_left(plan).count("2.4 hours on average. If they do not share that evenly, some") == 1
    )


def test_the_ratio_says_what_the_days_stand_for():
    """$140M over 40 years is $3.5M a year, and 960 MWh in 4 years at $10,000 is $2.4M."""
    terms = Economics(horizon_years=4, discount_rate=0, life_years=40, value_of_lost_load=10_000)
    study = valley(economics=terms)
    assert findings.what_it_is_worth(plan_of(study, "BL-M1", 150, [3]), plan_of(study)).endswith(
        "ratio of 0.69. It breaks even if a megawatt-hour of electricity is worth $14,583. "
        "This takes the 2 days to stand for 4 years."
    )


def test_a_benefit_that_comes_from_shutoffs_is_not_credited_to_the_money_in_silence():
    """Burying one line removes 10 of risk for $1M a year. Opening the other removes 40 for nothing."""
    study = tiny_study([0, 10, 30], {0: 99}, [line(0, 1, risk=40, cost=99), line(0, 2, risk=10, cost=10)])
    terms = Economics(horizon_years=1, discount_rate=0, life_years=10, value_of_risk=1e5)
    plan = emberline.solve(replace(study, economics=terms), emberline.Model(emberline.RiskTradeOff(0.5)), 10)
    said = findings.what_it_is_worth(plan, plan.no_budget)
    assert "ratio of 5.00. Only fire risk is valued in that." in said
    assert findings.unpaid_projects(plan) == "Every project in it repays its own cost."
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


def test_the_worst_hit_place_is_named_and_long_outages_are_longer_than_the_average():
    """Five circuits of 100 people lose 0, 60, 60, 200 and 400 hours: 144 on average."""
    lost = {1: (3, 20), 2: (3, 20), 3: (10, 20), 4: (20, 20)}
    records = [(day, at, hours) for at, (days, hours) in lost.items() for day in range(days)]
    counts = {"medical": [50, 0, 0, 0, 10, 0], "cejst": [0, 0, 0, 100, 100, 0]}
    study = tree_study([-1] * 5, [100] * 5, records=records, factors=[(1.0,)] * 20, counts=counts)
    study = replace(study, people=replace(study.people, groups=("medical",), indices=("cejst",)))
    worst = emberline.solve(study, "BL-M0")
    assert findings.who_is_left(worst) == (
        "Of the groups shown, customers in disadvantaged areas lose most: 300 hours. "
        "The worst hit is Bus 5, where 100 customers lose 400 hours on average."
    )
    assert findings.long_outages(worst) == [336, 720]
    people = replace(study.people, population=study.people.population * [9, 1, 1, 1, 1, 1])
    diluted = emberline.solve(replace(study, people=people), "BL-M0")
    assert "200 people lose more than 4 days and 200 more than 1 week in all." in findings.who_is_left(
        diluted
    )


def test_measures_and_groups_are_in_everyday_words_or_else_quoted():
    study = tiny_study([0, 10], {0: 99}, [line(0, 1, risk=HIGH)], counts={"medical": [0, 25]})
    for name, said in (
        ("covered", "Fit insulated wire, or covered conductor, on 1"),
        ("goats", "Use the measure “goats” on 1"),
    ):
        plan = emberline.solve(with_measures(study, **{name: (0.1, 0.9)}), "BL-M1", 2)
        assert findings.what_to_build(plan).startswith(said)
    assert "people with medical needs gain most" in findings.who_gains(plan, plan.no_budget)
    assert "can cut the total loss of power any further" in findings.how_sure_in_brief(plan)


def test_a_group_that_the_plan_harms_is_named():
    plan, other = (plan_of(valley(), "BL-M1", 150, [line]) for line in (3, 2))
    assert findings.who_gains(plan, other).endswith(
        "People in disadvantaged areas are worse off, by 24 hours each, and 1 other group too."
    )


def test_two_figures_that_are_said_to_differ_are_shown_to():
    plans = [
        emberline.solve(tiny_study([0, 1000], {0: mw}, [line(0, 1)]), "BL-M0") for mw in (996.42, 996.38)
    ]
    assert findings.change_in_total(*plans) == "while the total loss rises from 0.358% to 0.362%"


def test_a_group_with_no_people_has_no_hours(tmp_path):
    study = tiny_study([0, 10], {0: 9}, [line(0, 1)], counts={"few": [0, 25], "nobody": [0, 0]})
    results = results_of(emberline.solve(study, "BL-M0"))
    hours = report_tables(results)["hours_by_group"].set_index("group")["hours"]
    assert (hours["few"] > 0, hours.isna()["nobody"]) == (True, True)
    rows = re.findall(
        r"Nobody <small>no one here is in it</small></td><td>(.*?)<",
        write_report(results, tmp_path).read_text("utf-8"),
    )
    assert rows == ["\N{EN DASH}"] * 2


def test_the_page_gives_no_command_for_a_section_that_was_not_asked_for(tmp_path):
    plan = emberline.solve(with_measures(valley(), covered=(0.5, 0.1)), "BL-M1", 100)
    assert "--each-measure" not in write_report(results_of(plan), tmp_path).read_text("utf-8")
