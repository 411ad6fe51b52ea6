import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def opened():
    """Opens a folder's page in a real browser, and checks that it raises no error and fits its width."""
    names = (os.environ.get("COSIM_BROWSER", "chromium"), "chromium-browser")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        (pytest.fail if os.environ.get("COSIM_REQUIRE_BROWSER") else pytest.skip)("no chromium on the path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFFLINE)

        @contextmanager
        def open_page(folder="out", width=1100, height=900, **options):
            page, trouble = browser.new_page(viewport={"width": width, "height": height}, **options), []
            address = Path(folder).resolve().as_uri()
            page.on("console", lambda message: trouble.append(message.text))
            page.on("pageerror", trouble.append)
            page.on("request", lambda asked: asked.url.startswith((address, "data:")) or trouble.append(asked.url))
            page.goto(f"{address}/report.html")
            if options.get("java_script_enabled", True) and page.locator("#replay").count():
                page.wait_for_selector("#replay")
            yield page
            assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
            assert not trouble
            page.close()

        yield open_page
