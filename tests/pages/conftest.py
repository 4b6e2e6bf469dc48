"""Pages in a real browser, with the network off."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path or "chromium")


@pytest.fixture
def visit(browser):
    """Opens a file. Afterwards, no page may have raised an error or asked for another file."""
    context, faults = browser.new_context(offline=True), []
    context.set_default_timeout(20_000)

    def open_page(path, size=(1200, 800), view=""):
        page = context.new_page()
        page.set_viewport_size(dict(zip(("width", "height"), size, strict=True)))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on(
            "request",
            lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url),
        )
        page.goto(path.as_uri() + view)
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture(scope="session")
def markup():
    """A name that would be HTML, a script's end, or a template, if it were not kept as text."""
    return "</script><b id=bold>{{ 6 * 7 }} {% raw</b><img id=image src=x><!--"
