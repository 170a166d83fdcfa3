from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emberline
from emberline.results.metrics.bills import Bills
from emberline.results.metrics.flips import flip_values
from emberline.study import Economics
from tests.grids import HIGH, line, site, tiny_study
from tests.results.metrics.money import WORK, money_study


def test_a_plan_with_no_schedule_is_built_in_year_1_and_paid_for_from_year_2(tmp_path):
    terms = Economics(1, 0.05, 4, upkeep=0.02, cost_of_capital=0.1, ratepayers=1e5)
    study = tiny_study([0, 10], {0: 20}, [line(0, 1, risk=HIGH, cost=120)], economics=terms)
    emberline.solve(study, budget=120, out=tmp_path)
    assert "it would add up to $37.00 a month" in emberline.report(tmp_path, tables=True).read_text()
    bills = pd.read_csv(tmp_path / "tables/bills.csv")
    assert bills["year"].tolist() == [1, 2, 3, 4, 5]
    assert bills["revenue_requirement"].tolist() == pytest.approx([0, 44.4, 41.4, 38.4, 35.4])
    assert bills["monthly_bill"].tolist() == pytest.approx([0, 37, 34.5, 32, 29.5])


@settings(max_examples=60)
@given(
    spending=st.lists(st.tuples(*[st.sampled_from([0, 0.3, 7, 400])] * 2), min_size=1, max_size=6),
    lives=st.tuples(*[st.sampled_from([0.4, 1, 7, 12.5, 40])] * 2),
    rate=st.floats(0, 0.5),
)
def test_discounted_at_the_cost_of_capital_the_revenue_less_upkeep_is_the_capital(spending, lives, rate):
    terms = Economics(1, 0.03, lives[0], upkeep=0.02, cost_of_capital=rate, ratepayers=9)
    study = tiny_study([0, 10], {0: 20}, [line(0, 1)], economics=terms)
    study = replace(study, sites=(site(study, "generator", life_years=lives[1], upkeep=0.1),))
    spent = np.array(spending, dtype=float)
    table = Bills(study, spent).table
    repaid = (table["revenue_requirement"] - table["upkeep"]) @ (1 + rate) ** -table["year"].astype(float)
    assert repaid == pytest.approx(spent.sum(axis=1) @ (1 + rate) ** -np.arange(1.0, len(spent) + 1))
    assert table["upkeep"].sum() == pytest.approx(spent.sum(axis=0) @ np.multiply(lives, [0.02, 0.1]))
    assert table["revenue_requirement"].iloc[-1] > 0 or not spent.any()


def test_a_schedules_bills_repay_each_part_of_a_combined_measure_over_its_own_life(tmp_path):
    emberline.schedule(money_study(), {"both": [4]}, 2, yearly_budget=2, out=tmp_path)
    bills, spent = pd.read_csv(tmp_path / "bills.csv"), pd.read_csv(tmp_path / "years.csv")["cost"]
    assert list(bills.columns[:3]) == ["year", "revenue_requirement", "monthly_bill"]
    assert (spent.tolist(), len(bills)) == ([2, 1, 0], 2 + 13)
    assert bills["revenue_requirement"][1] == pytest.approx(2 * (0.09 + 5 / 6 * 0.09 + (1 / 7 + 0.04) / 6))
    repaid = (bills["revenue_requirement"] - bills["upkeep"]) @ 1.09 ** -np.arange(15)
    assert repaid == pytest.approx(2 + 1 / 1.09)


def test_a_challenge_shows_each_plans_peak_bill_only_where_it_can(tmp_path):
    table = emberline.challenge(money_study(), {"underground": [1]}, out=tmp_path).table
    assert table["peak_monthly_bill"][0] == pytest.approx(6e6 * (1 / 30 + 0.09 + 0.01) / 2e4 / 12)
    assert table["peak_monthly_bill"].notna().all()
    page = (tmp_path / "report.html").read_text()
    assert "the filing would add up to $3.33 a month" in page and "Peak bill" in page
    assert (
        "peak_monthly_bill"
        not in emberline.challenge(money_study({"economics.ratepayers": None}), WORK).table
    )


@pytest.mark.parametrize("parents", [False, True])
def test_each_flip_value_put_back_into_the_study_gives_a_ratio_of_1(parents):
    flipped = set()
    for value in (1000, 3900, 4600, 6000):
        start = {"economics.value_of_customer_hour": value}
        plan = emberline.evaluate(money_study(start, parents=parents), WORK)
        table = flip_values(plan, plan.no_budget)
        assert table["change"].dropna().abs().is_monotonic_increasing
        for name, rows in table.dropna().groupby("assumption"):
            changes = dict(zip(rows["key"], rows["flip_value"].tolist(), strict=True))
            if name == "costs":
                rates = {"undergrounding": 3, "measures.covered": 1, "measures.relays": 0.2}
                changes = {
                    f"{key}.cost_per_mile": rate * changes["cost"] / plan.cost for key, rate in rates.items()
                }
            ratio = emberline.evaluate(money_study(start | changes, parents=parents), WORK).economics["ratio"]
            assert ratio == pytest.approx(1, abs=1e-8), (value, name)
            assert abs(plan.economics["ratio"] - 1) > 0.005
            flipped.add(name)
    effects = {f"effect_of_{name}" for name in ("underground", "covered", "relays")}
    assert flipped == {"costs", "lives", "discount_rate", "value_of_shed", "value_of_risk", *effects}


def test_an_assumption_that_cannot_flip_the_verdict_has_no_flip_value():
    plan = emberline.evaluate(
        money_study({"economics.value_of_customer_hour": 1, "economics.value_of_risk": 1}), WORK
    )
    flipping = flip_values(plan, plan.no_budget).dropna()["assumption"]
    assert set(flipping) == {"costs", "value_of_shed", "value_of_risk"}


def test_with_no_values_the_flip_is_the_break_even_value():
    plan = emberline.evaluate(
        money_study(dict.fromkeys(["economics.value_of_customer_hour", "economics.value_of_risk"])), WORK
    )
    table = flip_values(plan, plan.no_budget).set_index("assumption")
    assert list(table.index) == ["value_of_shed", "value_of_risk"] and table["change"].isna().all()
    assert table["flip_value"]["value_of_shed"] == pytest.approx(plan.economics["break_even"])


def test_on_a_grid_risk_that_the_plan_adds_flips_the_verdict_as_its_value_rises():
    """Burying one line leaves room under the cap for another, which was off and has more risk than none."""
    lines = [line(0, 1, risk=10, cost=10), line(0, 2, risk=20, cost=99)]
    terms = Economics(1, 0.05, 20, value_of_lost_load=9000, value_of_risk=100)
    study = tiny_study([0, 30, 10], {0: 99}, lines, cap=25, economics=terms)
    plan = emberline.evaluate(study, [1])
    table = flip_values(plan, plan.no_budget).set_index("assumption")
    assert plan.economics["yearly_risk_removed"] == -10 and table["change"]["value_of_risk"] > 0
    assert not table.index.str.startswith("effect").any()
    for _, row in table.drop("costs").iterrows():
        changed = replace(terms, **{row["key"].removeprefix("economics."): row["flip_value"]})
        assert emberline.evaluate(replace(study, economics=changed), [1]).economics["ratio"] == pytest.approx(
            1
        )


def test_a_cost_of_capital_in_percent_is_refused():
    with pytest.raises(emberline.InputError, match=r"economics.cost_of_capital: 10 is outside.*0.1 for 10%"):
        money_study({"economics.cost_of_capital": 10})
