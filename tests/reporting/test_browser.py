"""The report of a real sweep, opened in headless Chromium with no network."""

import csv
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect, sync_playwright

import emberline
from emberline.study import Economics
from tests.grids import HIGH, site, tree_study
from tests.reporting.valley import FORMULA, SCRIPT, valley

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """M2 is infeasible here, since too little of any line's cost falls on flagged people."""
    out = tmp_path_factory.mktemp("sweep")
    emberline.sweep(valley(name=SCRIPT), models=["BL-M1", "M2", "E-M6"], budgets=[100, 150], out=out)
    return out


@pytest.fixture(scope="module")
def context():
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", playwright.chromium.executable_path)
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("needs Chromium: put it on PATH, or run `playwright install chromium`")
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_context(offline=True, viewport={"width": 1200, "height": 900})


@pytest.fixture
def page(context, folder):
    page, complaints, requests = context.new_page(), [], []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    expect(page.locator("#legend")).to_contain_text("Buried")
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests[1:] if not url.startswith(("data:", "blob:"))] == []


def picture(page):
    return page.locator("canvas").evaluate("canvas => canvas.toDataURL()")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return Path(download.value.path()).read_bytes()


def hover(page, across, down):
    canvas = page.locator("canvas")
    box = canvas.bounding_box()
    canvas.hover(position={"x": across * box["width"], "y": down * box["height"]})
    return page.locator("#tip")


def test_each_choice_shows_the_figures_of_its_plan_json(page, folder):
    pictures = set()
    for model, budget in [("E-M6", "100"), ("BL-M0", "0"), ("BL-M1", "100"), ("BL-M1", "150")]:
        plan = json.loads((folder / f"{model}-{budget}" / "plan.json").read_text())
        page.select_option("#model", model)
        page.select_option("#budget", budget)
        headlines = page.locator(".headlines strong")
        expect(headlines.first).to_have_text(str(len(plan["underground"])))
        expect(headlines.nth(1)).to_have_text(f"{plan['shed_fraction']['overall']:.2%}")
        for group in ("east", "west"):
            row = page.locator(".table[data-name=shed_by_group] tr", has_text=group)
            expect(row.locator("td").nth(1)).to_have_text(f"{plan['shed_fraction'][group]:.2%}")
        lines = page.locator("[data-name=buried_lines] td small")
        expect(lines).to_have_text([f"line {branch}" for branch in plan["underground"]])
        run = page.locator("[data-name=runs] tr", has_text=model).filter(has_text=f"{plan['objective']:.4%}")
        expect(run).to_contain_text(f"{plan['bound']:.4%}")
        for day, off in enumerate(plan["off"].values()):
            page.select_option("#day", str(day))
            status = page.locator("#map-status")
            expect(status).to_contain_text(re.compile(rf"{model}\)?( at \${budget}|,)"))
            expect(status).to_contain_text(f"{day + 1} July 2030")
            expect(status).to_contain_text(f"{len(off)} switched off")
            pictures.add(picture(page))
    assert len(pictures) >= 5


def test_a_run_without_a_plan_shows_no_other_plan_s_figures(page):
    page.select_option("#model", "M2")
    expect(page.locator("#summary")).to_contain_text("Proven impossible")
    expect(page.locator("#map-status")).to_contain_text("there is no plan")
    expect(page.locator(".headlines, [data-name=buried_lines]")).to_have_count(0)


def test_the_map_names_what_is_under_the_pointer_as_text(page):
    expect(hover(page, 0.75, 0.5)).to_contain_text(f"Plant to {SCRIPT}Switched off on 1 of 2 days (line 2)")
    expect(hover(page, 0.45, 0.5)).to_contain_text(f"Plant to {FORMULA}Buried (line 3)")
    expect(hover(page, 0.15, 0.6)).to_contain_text("Census tract C500 peopleCEJST index: not flagged")
    expect(hover(page, 0.96, 0.5)).to_contain_text("Bus 20240 MWh lost")


def test_the_map_pans_and_zooms(page):
    tip = hover(page, 0.45, 0.5)
    page.mouse.down()
    hover(page, 0.45, 0.7)
    page.mouse.up()
    expect(hover(page, 0.46, 0.7)).to_contain_text("line 3")
    page.mouse.wheel(0, -1500)
    expect(page.locator("canvas")).to_have_class("zoomed")
    hover(page, 0.9, 0.7)
    expect(tip).to_contain_text("line 3")


def test_the_map_recolours_its_lines_and_tracts(page):
    for menu, choice, key in [("#colouring", "risk", "High, from 100"), ("#shading", "2", "West share")]:
        before = picture(page)
        page.select_option(menu, choice)
        expect(page.locator("#legend")).to_contain_text(key)
        assert picture(page) != before


def test_tables_and_figures_are_saved_with_names_as_text(page):
    table = saved(page, page.locator("[data-name=buried_lines] a")).decode()
    assert next(csv.DictReader(table.splitlines()))["to_name"] == f"'{FORMULA}"
    for figure in (page.locator(".map"), page.locator(".chart").first):
        assert saved(page, figure.get_by_text("PNG")).startswith(b"\x89PNG")
        assert SCRIPT in ElementTree.fromstring(saved(page, figure.get_by_text("SVG"))).itertext()


def test_pdf_prints_the_one_figure(page):
    page.evaluate("window.print = () => {}; 0")
    page.locator(".map").get_by_text("PDF").click()
    page.emulate_media(media="print")
    expect(page.locator("#alone")).to_be_visible()
    expect(page.locator("main")).to_be_hidden()


@pytest.mark.parametrize("paper", [500, 1100])
def test_the_key_s_circles_are_scaled_with_the_printed_map(page, paper):
    parts = (page.locator("canvas"), page.locator("#legend p", has_text="Power lost").locator("svg").last)
    before = [part.bounding_box() for part in parts]
    page.emulate_media(media="print")
    page.set_viewport_size({"width": paper, "height": 900})
    scales = [
        min(part.bounding_box()[side] / was[side] for side in ("width", "height"))
        for part, was in zip(parts, before, strict=True)
    ]
    assert scales[0] < 0.9
    assert scales[1] == pytest.approx(scales[0], rel=0.01)


def test_nothing_overflows_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize("placed", [True, False])
def test_the_chosen_site_follows_its_menu_and_prints(context, tmp_path, placed):
    study = tree_study([-1, 0, 0], [0, 20, 10], risk=[HIGH, 0, 0], cost=99)
    sites, segments = (site(study, "generator"),), replace(study.segments, placed=placed)
    emberline.sweep(
        replace(study, sites=sites, segments=segments), models=["BL-M1"], budgets=[15], out=tmp_path
    )
    page, errors = context.new_page(), []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.goto((tmp_path / "report.html").as_uri())
    title, menu = page.locator("[data-name=site_supply] h3"), page.locator("[data-choose=site]")
    expect(page.locator("#legend", has_text="Local supply")).to_have_count(int(placed))
    expect(title).to_have_text(f"Load and supply at {study.grid.buses.name[1]}")
    menu.select_option(index=1)
    expect(title).to_have_text(f"Load and supply at {study.grid.buses.name[2]}")
    page.select_option("#model", "BL-M0")
    expect(title).to_have_count(0)
    page.select_option("#model", "BL-M1")
    expect(title).to_have_text(f"Load and supply at {menu.evaluate('menu => menu.selectedOptions[0].text')}")
    page.emulate_media(media="print")
    expect(menu).to_be_hidden()
    expect(title).to_be_visible()
    page.close()
    assert errors == []


def test_a_plan_with_no_limit_on_cost_can_be_chosen(context, tmp_path):
    study = valley(economics=Economics(1, 0.0, 10, value_of_lost_load=20_000))
    emberline.sweep(study, models=["best-value", "least-outage"], out=tmp_path)
    page = context.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    for model, title in (("BL-M1", "least-outage (BL-M1) at $"), ("best-value", "best-value with no limit")):
        page.select_option("#model", model)
        expect(page.locator("#map-status")).to_contain_text(title)
    expect(page.locator("#summary .shown")).to_contain_text("Its net benefit is $5.2 million a year")


def test_a_challenge_shows_what_each_alternative_changes(context, tmp_path):
    study = valley(economics=Economics(1, 0.0, 10, value_of_lost_load=1))
    emberline.challenge(study, [3], out=tmp_path)
    page = context.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#summary [data-name=comparison] img")).to_be_visible()
    expect(page.locator("#differences")).to_contain_text("least-outage makes the same investments")
    page.select_option("[data-choose=alternative]", "best-value")
    page.select_option("#model", "fairest")
    expect(page.locator("#differences")).to_contain_text("best-value drops 1 line")
    expect(page.locator("#differences td").first).to_contain_text(f"Plant to {FORMULA}")
