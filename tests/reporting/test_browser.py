"""The report's menus, map, files and printout, in headless Chromium with no network."""

import json
import re
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

import emberline
from emberline.study import Economics
from tests.grids import HIGH, site, tree_study
from tests.reporting.browsing import choose, choose_plan, hover, main_map, picture, saved, saved_rows, search
from tests.reporting.valley import FORMULA, SCRIPT, valley

pytestmark = pytest.mark.slow


@pytest.fixture
def page(open_report, valley_sweep):
    return open_report(valley_sweep)


def top_of(page, selector):
    return page.locator(selector).bounding_box()["y"]


def test_each_choice_shows_the_figures_of_its_plan_json(page, valley_sweep):
    pictures = set()
    for model, budget in [("E-M6", "100"), ("BL-M0", "0"), ("BL-M1", "100"), ("BL-M1", "150")]:
        plan = json.loads((valley_sweep / f"{model}-{budget}" / "plan.json").read_text())
        choose_plan(page, model, budget)
        expect(page.locator("#summary")).to_contain_text(
            f"for {plan['hours_without_power']['overall']:g} hours"
        )
        for group in ("overall", "east", "west"):
            row = page.locator(
                ".table[data-name=shed_by_group] tr", has_text=group.replace("overall", "Everyone")
            )
            expect(row.locator("td").nth(1)).to_have_text(f"{plan['shed_fraction'][group]:.2%}")
        lines = page.locator("[data-name=buried_lines] td small")
        expect(lines).to_have_text([f"line {branch}" for branch in plan["underground"]])
        run = page.locator("[data-name=runs] tr", has_text=model).filter(has_text=f"{plan['objective']:.4%}")
        expect(run).to_contain_text(f"{plan['bound']:.4%}")
        for day, off in enumerate(plan["off"].values()):
            choose(page, "#day", str(day))
            said = (
                rf"{model}\)?( at \${budget} million)?, {day + 1} July 2030: {len(off)} lines? switched off"
            )
            expect(page.locator("#map-status")).to_contain_text(re.compile(said))
            pictures.add(picture(page))
    assert len(pictures) >= 5


def test_a_run_without_a_plan_shows_no_other_plan_s_figures(page):
    card = search(page, "line 3")
    choose_plan(page, "M2")
    expect(page.locator("#summary")).to_contain_text("Proven impossible")
    expect(page.locator("#map-status")).to_contain_text("there is no plan")
    expect(card).to_contain_text("There is no plan")
    expect(page.locator("#card dd, .sortable td, [data-name=buried_lines]")).to_have_count(0)
    expect(page.locator("#differences canvas")).to_be_hidden()
    choose_plan(page, "E-M6")
    expect(page.locator("#differences canvas")).to_be_visible()


def test_a_click_on_a_menu_leaves_the_page_where_it_is(page):
    """The summary above is shorter for the plan with no budget."""
    page.get_by_role("link", name="Lines", exact=True).click()
    page.mouse.wheel(0, 200)
    page.wait_for_function("() => document.getElementById('places').getBoundingClientRect().top < 0")
    before = top_of(page, "#places")
    for model, budget in (("E-M6", "100"), ("BL-M0", "0"), ("BL-M1", "150")):
        choose_plan(page, model, budget)
        assert top_of(page, "#places") == pytest.approx(before, abs=2)


def test_what_was_opened_stays_open_under_another_plan(page):
    page.locator("#losses > details > summary").click()
    page.locator("[data-name=daily] > summary").click()
    for model in ("E-M6", "M2", "BL-M0", "BL-M1"):
        choose_plan(page, model)
        expect(page.locator("[data-name=daily] table:visible")).to_have_count(int(model != "M2"))
        expect(page.locator("details[data-name=shed_by_bus] table")).to_be_hidden()


def test_the_map_names_what_is_under_the_pointer_as_text(page):
    expect(hover(page, 0.75, 0.5)).to_contain_text(
        f"Plant to {SCRIPT}Line 2Not treatedSwitched off on 1 of 2 days"
    )
    expect(hover(page, 0.45, 0.5)).to_contain_text(f"Plant to {FORMULA}Line 3BurialOnNo fire risk is left")
    expect(hover(page, 0.15, 0.6)).to_contain_text("Census tract C500 peopleCEJST index: not flagged")
    expect(hover(page, 0.96, 0.5)).to_contain_text("Bus 20240 MWh lost over all days")


def test_an_open_tip_follows_the_plan_and_holds_one_day_s_figures(page):
    choose(page, "#day", "1")
    tip = hover(page, 0.75, 0.5)
    expect(tip).to_have_text(f"Plant to {SCRIPT}Line 2Not treatedOnFire risk left: about 50 on 2 July 2030")
    page.focus("#budget")
    page.keyboard.press("ArrowUp")
    expect(tip).to_have_text(f"Plant to {SCRIPT}Line 2BurialOnNo fire risk is left")


def test_the_map_zooms_and_pans(page):
    tip, canvas = hover(page, 0.45, 0.5), main_map(page)
    canvas.focus()
    page.mouse.wheel(0, -1000)
    expect(canvas).to_have_class("zoomed")
    page.mouse.down()
    hover(page, 0.45, 0.7)
    page.mouse.up()
    expect(page.locator("#card")).to_be_empty()
    expect(hover(page, 0.2, 0.7)).to_contain_text("Line 3")
    page.keyboard.press("ArrowUp")
    expect(tip).to_be_hidden()


def test_the_map_recolours_its_lines_and_tracts(page):
    for menu, choice, key in [("#colouring", "risk", "High, from 100"), ("#shading", "2", "West share")]:
        before = picture(page)
        choose(page, menu, choice)
        expect(page.locator("#map .legend")).to_contain_text(key)
        assert picture(page) != before


def test_tables_and_figures_are_saved_with_their_plan_their_units_and_names_as_text(page):
    page.locator("#spending > details > summary").click()
    for budget, cost, end in (("100", 70, SCRIPT), ("150", 140, f"'{FORMULA}")):
        choose_plan(page, "BL-M1", budget)
        name, (row,) = saved_rows(page, page.locator("[data-name=buried_lines]"))
        assert name == f"buried_lines-BL-M1-{budget}.csv"
        assert (row["model"], float(row["budget"]), row["budget_unit"]) == ("BL-M1", int(budget), "$ million")
        assert (float(row["cost"]), row["cost_unit"], row["to_name"]) == (cost, "$ million", end)
    for selector, stem in (("#map .map", "map"), ("#summary .chart", "hours_by_group")):
        figure = page.locator(selector)
        name, png = saved(page, figure.get_by_text("PNG"))
        assert (name, png[:4]) == (f"{stem}-BL-M1-150.png", b"\x89PNG")
        assert SCRIPT in ElementTree.fromstring(saved(page, figure.get_by_text("SVG"))[1]).itertext()


def test_a_map_saved_from_a_phone_has_a_legend_that_can_be_read(open_report, valley_sweep):
    page = open_report(valley_sweep, phone=True)
    choose(page, "#colouring", "risk")
    page.set_content(saved(page, page.locator("#map").get_by_text("SVG"))[1].decode())
    boxes = page.locator("text[text-anchor=start]").evaluate_all(
        "texts => texts.map(text => [text.textContent, text.getBoundingClientRect().toJSON()])"
    )
    assert {"High, from 100", "Not flagged"} <= {text for text, _ in boxes}
    assert any("GeoNames" in text for text, _ in boxes)
    assert max(box["right"] for _, box in boxes) <= page.locator("svg").first.bounding_box()["width"] + 8
    for (one, first), (other, second) in combinations(boxes, 2):
        sides = (("left", "right"), ("top", "bottom"))
        overlaps = [min(first[end], second[end]) - max(first[start], second[start]) for start, end in sides]
        assert min(overlaps) <= 0, (one, other)


def test_pdf_prints_the_one_figure(page):
    page.evaluate("window.print = () => {}; 0")
    page.locator("#map").get_by_text("PDF").click()
    page.emulate_media(media="print")
    expect(page.locator("#alone")).to_be_visible()
    expect(page.locator("main")).to_be_hidden()


def test_a_printout_has_all_that_is_folded_or_not_yet_drawn(page):
    state = """() => ({
        folded: document.querySelectorAll("details:not([open])").length,
        drawn: [...document.querySelectorAll("canvas")].map(canvas => canvas.width > 300),
    })"""
    before = page.evaluate(state)
    assert (before["folded"] > 5, before["drawn"][1]) == (True, False)
    page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = ({state})(); }})")
    page.pdf()
    assert page.evaluate("printed") == {"folded": 0, "drawn": [True, True]}
    assert page.evaluate(state)["folded"] == before["folded"]


@pytest.mark.parametrize("paper", [500, 1100])
def test_the_key_s_circles_are_scaled_with_the_printed_map(page, paper):
    picture(page)
    parts = (main_map(page), page.locator("#map .legend p", has_text="Power lost").locator("svg").last)
    before = [part.bounding_box() for part in parts]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": paper, "height": 900})
    scales = [
        min(part.bounding_box()[side] / was[side] for side in ("width", "height"))
        for part, was in zip(parts, before, strict=True)
    ]
    assert abs(scales[0] - 1) > 0.04
    assert scales[1] == pytest.approx(scales[0], rel=0.01)


@pytest.mark.parametrize("placed", [True, False])
def test_the_chosen_site_follows_its_menu_and_prints(open_report, tmp_path, placed):
    study = tree_study([-1, 0, 0], [0, 20, 10], risk=[HIGH, 0, 0], cost=99)
    sites, segments = (site(study, "generator"),), replace(study.segments, placed=placed)
    emberline.sweep(
        replace(study, sites=sites, segments=segments), models=["BL-M1"], budgets=[15], out=tmp_path
    )
    page, names = open_report(tmp_path, "#sites"), study.grid.buses.name
    title, menu = page.locator("[data-name=site_supply] h3"), page.locator("[data-choose=site]")
    expect(page.locator(".legend", has_text="Local supply")).to_have_count(int(placed))
    expect(title).to_have_text(f"Load and supply at {names[1]}")
    choose(page, "[data-choose=site]", "3")
    expect(title).to_have_text(f"Load and supply at {names[2]}")
    choose_plan(page, "BL-M0")
    expect(title).to_have_count(0)
    choose_plan(page, "BL-M1")
    expect(title).to_have_text(f"Load and supply at {menu.evaluate('menu => menu.selectedOptions[0].text')}")
    expect(search(page, names[2])).to_contain_text("Local supply10 MW of generator")
    page.emulate_media(media="print")
    expect(menu).to_be_hidden()
    expect(title).to_be_visible()


def test_a_plan_with_no_limit_on_cost_can_be_chosen(open_report, tmp_path):
    study = valley(economics=Economics(1, 0.0, 10, value_of_lost_load=20_000))
    emberline.sweep(study, models=["best-value", "least-outage"], out=tmp_path)
    page = open_report(tmp_path)
    for model, title in (("BL-M1", "least-outage (BL-M1) at $"), ("best-value", "best-value with no limit")):
        choose_plan(page, model)
        expect(page.locator("#map-status")).to_contain_text(title)
    expect(page.locator("#summary .shown")).to_contain_text("Its net benefit is $5.2 million a year")
