import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from resight.report import figures

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


@pytest.fixture
def visit(browser):
    """Open a report, and afterwards insist that it logged nothing and fetched nothing."""
    context, faults = browser.new_context(offline=True), []

    def open_page(path, width=1100):
        page, address = context.new_page(), path.as_uri()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of words. The browser's tests draw the figures."""
    monkeypatch.setattr(figures, "_picture", lambda draw, *words: figures.Picture("", *words[:2]))
