"""A schedule's page, and the flip values on any plan's."""

from dataclasses import replace

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import emberline
from emberline.reporting.maps import year_scale
from tests.grids import HIGH, line, site, tiny_study
from tests.reporting.browsing import choose, choose_plan, facts, picture, saved_rows, search
from tests.results.metrics.money import WORK, money_study


@pytest.mark.slow
@pytest.mark.parametrize("phone", [False, True])
def test_a_reader_finds_the_years_of_a_places_work(open_report, tmp_path, same_example, phone):
    folder = emberline.write_example(tmp_path / "orvane").parent
    given = folder / "utility.toml", folder / "filing.xlsx", 5
    work = emberline.schedule(*given, yearly_budget=10, out=tmp_path / "out").schedule.work
    page = open_report(tmp_path / "out", phone=phone)
    expect(page.locator("#summary")).to_contain_text("the same projects bring their relief from outages")
    charts = page.locator("#years figure").evaluate_all("all => all.map(each => each.dataset.name)")
    assert charts == ["work_by_year", "hours_by_year", "risk_by_year", "monthly_bill"]
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if phone:
        return

    expect(page.locator("#map .legend")).to_contain_text("Work is finished in")
    name = work["segment"][work["segment"].duplicated()].iloc[0]
    first, last = work["year"][work["segment"] == name].agg(["min", "max"]) + 2030
    assert facts(search(page, name))["Work in"] == f"{first} to {last}"
    rows = saved_rows(page, page.locator("#place-tables"))[1]
    assert {row["name"] for row in rows if row["work_in"]} == set(work["segment"])
    assert Axe().run(page).violations_count == 0

    by_year = picture(page)
    choose(page, "#colouring", "state")
    assert picture(page) != by_year
    choose_plan(page, "BL-M0")
    assert "Work in" not in facts(search(page, name))


@pytest.mark.slow
def test_a_long_programme_shares_colours_and_a_site_has_its_year(open_report, tmp_path):
    study = tiny_study([0, 10, 30], {0: 99}, [line(0, 1, risk=HIGH), line(0, 2, risk=HIGH)])
    study = replace(study, sites=(site(study, "generator", cost=4),))
    results = emberline.schedule(
        study, {"underground": [1], "generator": {3: 3}}, 30, yearly_budget=1, out=tmp_path
    )
    labels = year_scale(results.schedule).labels
    assert (len(labels), labels[1], labels[-1]) == (9, "Years 1 to 3", "Year 22")
    assert facts(search(open_report(tmp_path), "bus 3"))["Built in"] == "years 1 to 12"
    emberline.report(tmp_path, figures="svg")
    assert "Local supply" in (tmp_path / "figures/map_years.svg").read_text()


def test_the_page_ranks_the_assumptions_by_how_little_they_must_move(tmp_path):
    plan = emberline.evaluate(money_study(), WORK, out=tmp_path)
    page, less = emberline.report(tmp_path, figures="svg").read_text(), 1 - plan.economics["ratio"]
    assert f"most on the costs: beyond a change of \N{MINUS SIGN}{less:.1%}, the plan would repay" in page
    chart = next(tmp_path.glob("figures/flip_values*.svg")).read_text()
    assert chart.index(">Costs<") < chart.index(">Value of lost power<") < chart.index(">Discount rate<")
    assert "Effect of burial" in page and "Effect of burial" not in chart
