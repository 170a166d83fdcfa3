"""A reader looks up places and compares plans, on a grid, a feeder and a record of outages."""

from dataclasses import replace
from itertools import permutations
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import emberline
from emberline.reporting.basemap import CREDIT
from emberline.reporting.drawing import BLUE, ORANGE, VERMILION
from emberline.reporting.formats import MINUS
from emberline.reporting.scope import Scope, plan_key
from emberline.reporting.words import run_title
from emberline.results.differences import change_in_hours, changed_lines, changed_sites
from emberline.study import Economics
from tests.grids import HIGH, site, tree_study
from tests.reporting.browsing import (
    choose,
    choose_plan,
    facts,
    hover,
    main_map,
    once_drawn,
    picture,
    point_on,
    saved,
    saved_rows,
    search,
)
from tests.reporting.feeder import write_feeder
from tests.reporting.valley import FORMULA, SCRIPT, valley

pytestmark = pytest.mark.slow
KINDS = ["valley_sweep", "feeder", "recorded"]
UP, DIP, FAR = (0.5 + 0.92 * (miles - 2) / 4 for miles in (1.5, 2.5, 3.5))  # across the feeder's map


@pytest.fixture(scope="module")
def feeder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeder")
    emberline.sweep(write_feeder(folder / "study"), models=["BL-M1"], budgets=[1, 3], out=folder / "out")
    return folder / "out"


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The challenge to the made-up filing of the fictional example, whose plans treat parts of segments."""
    folder = emberline.write_example(tmp_path_factory.mktemp("recorded") / "orvane").parent
    emberline.challenge(folder / "utility.toml", folder / "filing.xlsx", out=folder / "out")
    return folder / "out"


def first_cells(table):
    return table.locator("td:first-child a").all_text_contents()


def colour_at(page, across):
    script = """(canvas, across) =>
        [...canvas.getContext("2d").getImageData(across * canvas.width, canvas.height / 2, 1, 1).data]"""
    return np.array(once_drawn(main_map(page), script, across)[:3])


def is_nearest(found, wanted, *others):
    distances = [np.abs(found - list(bytes.fromhex(colour[1:]))).sum() for colour in (wanted, *others)]
    return np.argmin(distances) == 0


def test_a_search_opens_the_card_of_a_line_or_a_bus_and_moves_the_map(open_report, valley_sweep):
    page = open_report(valley_sweep)
    before, card = picture(page), search(page, "LINE 3")
    expect(card.locator("h3")).to_have_text(f"Plant to {FORMULA}")
    assert facts(card) == {
        "Measure": "Burial",
        "Fire risk": "0 before, 0 after",
        "If on and untreated": "320",
        "State": "On",
        "Length": "20 miles",
    }
    expect(card).to_contain_text("People: 500. Hours without power: 48 before, 0 after.")
    assert picture(page) != before
    expect(hover(page, 0.5, 0.5)).to_contain_text("Line 3")
    assert facts(search(page, "20")) == {"People": "1,000", "Hours without power": "24 before, 24 after"}
    expect(card.locator("h3")).to_have_text(SCRIPT)
    choose_plan(page, "BL-M1", "100")
    assert facts(card)["Hours without power"] == "24 before, 0 after"
    card.get_by_role("link", name="Plant to").click()
    expect(card).to_contain_text(
        "Burial costs $70 million. Without it, 240 MWh more would be lost over the 2 days."
    )
    search(page, "nowhere")
    expect(page.locator("#matches")).to_have_text("Nothing here has that name.")


def test_a_town_s_card_has_the_nearest_segments_and_the_map_has_its_name(open_report, feeder):
    page = open_report(feeder)
    page.click("#search")
    page.keyboard.type("parad")
    page.get_by_role("option", name="Paradise Town in California").click()
    card = page.locator("#card")
    assert card.locator("li a").all_text_contents() == ["Hill", "Spur"]
    expect(card.locator("li").first).to_contain_text(
        "(0.7 miles away)Customers: 12. Hours without power: 24 before, 0"
    )
    texts = " ".join(
        ElementTree.fromstring(saved(page, page.locator("#map").get_by_text("SVG"))[1]).itertext()
    )
    assert ("Paradise" in texts, "GeoNames" in texts) == (True, True)
    expect(page.locator("#map .legend")).to_contain_text(CREDIT)


def test_a_fictional_study_has_no_basemap(open_report, recorded):
    page = open_report(recorded)
    expect(page.locator("#search")).to_have_attribute("placeholder", "Search for a segment")
    expect(page.locator("main")).not_to_contain_text("GeoNames")


def test_a_feeder_shows_what_is_dark_from_above_and_buries_no_cable(open_report, feeder):
    page, cable = open_report(feeder), "#62b5b0"
    assert is_nearest(colour_at(page, UP), BLUE, cable)
    assert is_nearest(colour_at(page, DIP), cable, BLUE)
    choose_plan(page, "BL-M0")
    assert is_nearest(colour_at(page, FAR), ORANGE, VERMILION, "#8f98a3")
    expect(hover(page, FAR, 0.5)).to_contain_text(
        "SpurNot treatedCut off further up on 1 of 2 days0.24 MWh lost"
    )
    for day, said in (("0", "Cut off further up0.24 MWh lost on 15 June"), ("1", "On0 MWh lost on 16 June")):
        choose(page, "#day", day)
        expect(hover(page, FAR, 0.5)).to_contain_text(f"SpurNot treated{said}")


def test_a_tap_on_a_phone_opens_a_card_and_every_section_s_link_shows(open_report, feeder):
    page = open_report(feeder, phone=True)
    links = page.locator("nav a").all()
    assert len(links) == 6
    assert all(0 <= (box := link.bounding_box())["x"] <= 390 - box["width"] for link in links)
    page.get_by_role("link", name="Map", exact=True).tap()
    main_map(page).tap(position=point_on(main_map(page), UP, 0.52))
    card = page.locator("#card")
    expect(card.locator("h3")).to_have_text("Hill")
    expected = {
        "Customers": "12",
        "Hours without power": "24 before, 0 after",
        "Fire risk": "20 before, 0 after",
    }
    assert facts(card).items() >= expected.items()
    page.get_by_label("Close the card").tap()
    expect(card).to_be_empty()


@pytest.mark.parametrize("kind", KINDS)
def test_on_a_phone_the_worst_place_is_a_tap_away_and_nothing_overflows(open_report, request, kind):
    address = {"valley_sweep": "", "feeder": "#plan=BL-M0@0", "recorded": "#plan"}[kind]
    page = open_report(request.getfixturevalue(kind), address, phone=True)
    link = page.get_by_role("link", name="Show the place")
    said = link.locator("..").text_content()
    link.tap()
    expect(page.locator("#card dl")).to_be_in_viewport(ratio=1)
    assert page.text_content("#card h3") in said
    assert (
        f" {float(facts(page.locator('#card'))['Hours without power'].split()[2]):g} hours on average" in said
    )
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize("kind", KINDS)
def test_every_place_s_figures_are_reached_with_the_keys_alone(open_report, request, kind):
    page = open_report(request.getfixturevalue(kind))

    def tab_to(selector):
        for _ in range(120):
            page.keyboard.press("Tab")
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return page.evaluate("document.activeElement.getBoundingClientRect().top")
        raise AssertionError(f"Tab never reached {selector}")

    names, bar = (
        first_cells(page.locator("#places .table").first),
        page.locator(".bar").bounding_box()["height"],
    )
    assert tab_to("#places td a") >= bar
    for key in ("End", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#card h3")).to_have_text(names[-2])
    expect(page.locator("#card")).to_be_focused()
    tab_to("#close-card")
    page.keyboard.press("Enter")
    while not page.evaluate("document.activeElement.id === 'search'"):
        page.keyboard.press("Shift+Tab")
    page.keyboard.type(names[0])
    for key in ("ArrowDown", "ArrowUp", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#card h3")).to_have_text(names[0])


def test_the_table_has_every_segment_s_figures_and_sorts_by_any(open_report, recorded):
    page, plan = open_report(recorded), emberline.load_results(recorded).plans[0]
    table, study = page.locator("#places .table"), plan.study
    name, rows = saved_rows(page, table)
    assert name == f"segments-filing-{rows[0]['budget']}.csv"
    assert first_cells(table) == [row["name"] for row in rows]
    assert sorted(first_cells(table)) == sorted(study.segments.name)

    def column(key):
        return np.array([float(row[key] or 0) for row in rows])

    assert (np.diff(column("hours_after")) <= 0).all()
    lost = [column("customers") @ column(key) for key in ("hours_before", "hours_after")]
    assert lost == pytest.approx([plan.no_budget.shed_mwh, plan.shed_mwh], rel=1e-5)
    assert column("risk_before").sum() == pytest.approx(study.segments.yearly_risk.sum(), rel=1e-5)
    assert (column("risk_after").sum(), column("spent").sum()) == pytest.approx(
        (plan.live_risk, plan.cost), rel=1e-5
    )
    assert {row["name"] for row in rows if row["measure"] != "Not treated"} == set(
        plan.treated_lines["segment"]
    )
    customers = {row["name"]: int(row["customers"]) for row in rows}
    for order, descending in (("descending", True), ("ascending", False)):
        table.get_by_role("button", name="Customers").click()
        choose_plan(page, "least-cost" if descending else "fairest")
        expect(table.locator("[aria-sort]")).to_have_attribute("aria-sort", order)
        assert [customers[each] for each in first_cells(table)] == sorted(
            customers.values(), reverse=descending
        )


def test_with_daily_risk_the_lines_risks_add_up_to_the_live_risk(open_report, valley_sweep):
    page, plans = open_report(valley_sweep), emberline.load_results(valley_sweep).plans
    plan = next(each for each in plans if plan_key(each) == "BL-M1@100")
    choose_plan(page, "BL-M1", "100")
    rows = saved_rows(page, page.locator("#places [data-name=lines]"))[1]
    sums = [sum(float(row[key]) for row in rows) for key in ("risk_before", "risk_after", "risk_if_on")]
    assert sums == [plan.no_budget.live_risk, plan.live_risk, 525] == [55, 5, 525]


def test_a_long_table_shows_more_on_request_and_saves_all(open_report, tmp_path):
    study = tree_study([-1] * 520, [1] * 520, risk=[HIGH, *[0] * 519])
    emberline.solve(study, "BL-M0", out=tmp_path)
    emberline.report(tmp_path)
    page = open_report(tmp_path)
    table = page.locator("#places .table")
    expect(table).to_contain_text("the first 100 of 520 rows")
    assert len(saved_rows(page, table)[1]) == 520
    table.get_by_text("Show more").click()
    expect(table.locator("tbody tr")).to_have_count(520)


def test_the_differences_between_any_two_plans_are_those_of_compare(open_report, recorded):
    page, seen = open_report(recorded), set()

    def shown(selector, *columns):
        script = "rows => rows.map(row => [...row.cells].map(cell => cell.firstChild.textContent))"
        rows = page.locator(f"{selector} tbody tr").evaluate_all(script)
        return [[row[at].replace(MINUS, "-") for at in columns] for row in rows]

    for first, second in permutations(Scope(emberline.load_results(recorded)).plans, 2):
        page.evaluate("to => location.hash = to", f"plan={plan_key(first)}&against={plan_key(second)}")
        expect(page.locator("#difference")).to_contain_text(f"{run_title(first)} and {run_title(second)} ")
        lines, rows = changed_lines(first, second), shown("#changed-places", 0, 1, 4)
        said = f"differ on {len(lines)} segment" if len(lines) else "make the same investments"
        assert said in page.text_content("#difference")
        assert {name: change.lower() for name, change, _ in rows} == dict(lines[["to_name", "change"]].values)
        costs = dict(lines[["to_name", "change_in_cost"]].values)
        assert {name: float(cost) for name, _, cost in rows} == pytest.approx(costs, rel=0.005, abs=1e-6)
        hours = change_in_hours([first, second]).query("plan == @second.model")["change_in_hours"]
        found = [float(change) for (change,) in shown("#change-in-hours", 3)]
        assert found == pytest.approx(hours.tolist(), rel=0.005, abs=5e-4)
        seen |= set(lines["change"])
    assert seen == {"added", "dropped", "changed"}


def test_a_second_plan_is_picked_and_shown_in_words_a_list_and_a_map(open_report, valley_sweep):
    page = open_report(valley_sweep)
    choose(page, "#against", "BL-M1@100")
    expect(page.locator("#difference")).to_have_text(
        "least-outage (BL-M1) at $150 million and least-outage (BL-M1) at $100 million differ on 2 lines. "
        "The second adds 1 line and drops 1 line. It costs $70 million less."
    )
    expect(page.locator("#changed-places td:nth-child(2)")).to_have_text(["Dropped", "Added"])
    west = page.locator("#change-in-hours tr", has_text="West").locator("td")
    expect(west).to_have_text(["Westprotected", "4.80", "38.4", "+33.6"])
    svg = saved(page, page.locator("#differences .map").get_by_text("SVG"))[1].decode()
    assert [svg.count(f'stroke="{colour}"') for colour in (BLUE, VERMILION)] == [
        2,
        2,
    ]  # on the map, and its key
    canvas = page.locator("#differences canvas")
    canvas.hover(position=point_on(canvas, 0.7, 0.5))
    expect(page.locator("#differences .tip")).to_contain_text("First plan: Not treatedSecond plan: Burial")
    page.locator("#changed-places").get_by_role("link", name=FORMULA).click()
    expect(page.locator("#card")).to_contain_text("at $100 millionMeasure: Not treated")
    choose_plan(page, "BL-M1", "100")
    expect(page.locator("#against")).not_to_have_value("BL-M1@100")


def test_sites_that_differ_are_listed(open_report, tmp_path):
    study = tree_study([-1, 0, 0], [0, 20, 10], risk=[HIGH, 0, 0], cost=99)
    study = replace(study, sites=(site(study, "generator"),))
    small, large = emberline.sweep(study, models=["BL-M1"], budgets=[5, 15], out=tmp_path).plans[-2:]
    rows = saved_rows(page := open_report(tmp_path), page.locator("#changed-places"))[1]
    expected = changed_sites(large, small)[["name", "change", "change_in_cost"]].values.tolist()
    assert sorted([row["name"], row["change"], float(row["change_in_cost"])] for row in rows) == sorted(
        expected
    )


def test_a_challenge_opens_on_a_rival_that_differs(open_report, tmp_path):
    emberline.challenge(valley(economics=Economics(1, 0.0, 10, value_of_lost_load=1)), [3], out=tmp_path)
    page = open_report(tmp_path)
    expect(page.locator("#summary [data-name=comparison] img")).to_be_visible()
    expect(page.locator("#difference")).to_contain_text("differ on")
    choose(page, "#against", "least-outage@140")
    expect(page.locator("#difference")).to_contain_text("make the same investments")


def test_the_address_holds_the_view(open_report, valley_sweep):
    page = open_report(valley_sweep)
    choose_plan(page, "E-M6", "100")
    choose(page, "#against", "BL-M0@0")
    choose(page, "#day", "1")
    card = search(page, "bus 30").text_content()
    address = "#" + page.url.partition("#")[2]
    assert address == f"#map&plan=E-M6@100&against=BL-M0@0&place={quote('bus 30')}&day=2030-07-02"
    other = open_report(valley_sweep, address)
    expect(other.locator("#card")).to_have_text(card)
    expect(other.locator("#card")).to_be_in_viewport()
    for selector in ("#map-status", "#difference"):
        expect(other.locator(selector)).to_have_text(page.text_content(selector))
    other.get_by_role("link", name="Groups").click()
    expect(other).to_have_url(page.url.replace("#map", "#hours"))
    choose_plan(other, "BL-M1")
    other.go_back()
    expect(other.locator("#model")).to_have_value("E-M6")
    stale = open_report(valley_sweep, "#plan=E-M6@7&place=Atlantis")
    expect(stale.locator("#lacking")).to_contain_text("does not have the plan and place")


@pytest.mark.parametrize("kind", KINDS)
def test_the_summary_fits_the_first_screen_and_the_map_the_second(open_report, request, kind):
    page = open_report(request.getfixturevalue(kind))
    summary, frame = (
        page.locator(selector).bounding_box() for selector in ("#summary .blocks", "#map .frame")
    )
    assert summary["y"] + summary["height"] <= 800
    assert frame["y"] + frame["height"] <= 1600


@pytest.mark.parametrize("phone", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_axe_finds_nothing_serious(open_report, request, kind, phone):
    page = open_report(request.getfixturevalue(kind), phone=phone)
    search(page, first_cells(page.locator("#places .table").first)[0])
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    page.click("#search")
    expect(page.locator("#matches")).to_be_visible()
    found = Axe().run(page).response["violations"]
    assert [
        (each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")
    ] == []


def test_pge_s_worst_circuit_and_differences(open_report, shared, tmp_path):
    emberline.sweep(shared / "studies/pge.toml", models=["BL-M1", "E-M6"], budgets=[3690], out=tmp_path)
    page, (first, second) = open_report(tmp_path), emberline.load_results(tmp_path).plans[-2:]
    expect(page.locator("#summary")).to_contain_text("ORO FINO 1102, where 1,975 customers lose 502 hours")
    expect(page.locator("#difference")).to_contain_text(
        f"differ on {len(changed_lines(first, second))} circuits"
    )
    expect(page.locator("#places tbody tr")).to_have_count(445)
    assert facts(search(page, "orofino 1102"))["Hours without power"] == "502 before, 502 after"
    for typed, found in (
        ("paradise", "Town in California"),
        ("St Helena", "Saint Helena"),
        ("butte county", "County in CA"),
    ):
        expect(search(page, typed)).to_contain_text(found)


def test_a_group_named_by_a_number_keeps_its_own_hours(open_report, tmp_path):
    """A script puts an object's numeric keys first. West is 65 here."""
    emberline.sweep(valley(groups=("east", "65")), models=["BL-M1"], budgets=[100, 150], out=tmp_path)
    row = open_report(tmp_path).locator("#change-in-hours tr", has_text="65protected")
    assert row.locator("td").all_text_contents() == ["65protected", "4.80", "38.4", "+33.6"]
