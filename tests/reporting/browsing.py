"""What a reader does in the browser, with real clicks and keys."""

import csv
from pathlib import Path

from playwright.sync_api import expect

expect.set_options(timeout=30_000)


def click_in_place(page, control):
    """Unlike `locator.click`, this never scrolls the page itself."""
    box = control.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def choose(page, selector, value):
    """Open a menu with a click, and go to the value with the keys."""
    menu = page.locator(selector)
    if not menu.evaluate("menu => Boolean(menu.closest('.bar'))") or page.evaluate("scrollY") == 0:
        menu.scroll_into_view_if_needed()
    values = menu.evaluate("menu => [...menu.options].filter(each => !each.disabled).map(each => each.value)")
    click_in_place(page, menu)
    for key in ("Home", *["ArrowDown"] * values.index(value), "Enter"):
        page.keyboard.press(key)
    expect(menu).to_have_value(value)


def choose_plan(page, model, budget=None):
    choose(page, "#model", model)
    if budget:
        choose(page, "#budget", budget)
    key = f"{model}@{page.input_value('#budget')}"
    expect(page.locator("[data-by=plan] > .shown").first).to_have_attribute("data-key", key)


def search(page, text):
    page.click("#search")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(text)
    page.keyboard.press("Enter")
    return page.locator("#card")


def facts(card):
    return dict(zip(*(card.locator(tag).all_text_contents() for tag in ("dt", "dd")), strict=True))


def main_map(page):
    canvas = page.locator("#map canvas")
    canvas.scroll_into_view_if_needed()
    return canvas


def point_on(canvas, across, down):
    box = canvas.bounding_box()
    return {"x": across * box["width"], "y": down * box["height"]}


def hover(page, across, down):
    canvas = main_map(page)
    canvas.hover(position=point_on(canvas, across, down))
    return page.locator("#map .tip")


def once_drawn(canvas, script, argument=None):
    canvas.scroll_into_view_if_needed()
    canvas.evaluate("async () => { for (const _ of [1, 2, 3, 4]) await new Promise(requestAnimationFrame); }")
    return canvas.evaluate(script, argument)


def picture(page):
    return once_drawn(main_map(page), "canvas => canvas.toDataURL()")


def saved(page, button):
    """The name and the bytes of the file that a button or a link saves."""
    with page.expect_download() as download:
        button.click()
    return download.value.suggested_filename, Path(download.value.path()).read_bytes()


def saved_rows(page, table):
    name, data = saved(page, table.get_by_text("CSV", exact=True))
    return name, list(csv.DictReader(data.decode("utf-8-sig").splitlines()))
