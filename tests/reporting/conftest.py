import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import emberline
from tests.reporting.valley import SCRIPT, valley


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", playwright.chromium.executable_path)
        program = next(filter(None, map(shutil.which, names)), None)
        if program is None:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop("needs Chromium: put it on PATH, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def open_report(browser):
    """Opens a folder's report with no network. The test fails if the page errs, or asks for anything."""
    contexts, complaints = [], []

    def opened(folder, address="", *, phone=False):
        size = {"width": 390, "height": 844} if phone else {"width": 1280, "height": 800}
        contexts.append(browser.new_context(offline=True, viewport=size, has_touch=phone, is_mobile=phone))
        page, own = contexts[-1].new_page(), (folder / "report.html").as_uri()
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda asked: asked.url.startswith((own, "data:", "blob:")) or complaints.append(asked)
        )
        page.goto(own + address)
        expect(page.locator("#places-caption:empty")).to_have_count(0)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert complaints == []


@pytest.fixture(scope="session")
def valley_sweep(tmp_path_factory):
    """M2 is infeasible here, since too little of any line's cost falls on flagged people."""
    out = tmp_path_factory.mktemp("sweep")
    emberline.sweep(valley(name=SCRIPT), models=["BL-M1", "M2", "E-M6"], budgets=[100, 150], out=out)
    return out
