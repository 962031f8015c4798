"""Pages in the system's Chromium. A test module imports the fixtures `browser` and `visit`."""

import os
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Page, sync_playwright

PHONE = 375
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@dataclass
class Visit:
    """An open page, and whatever has gone wrong on it: console errors, failed and outside requests."""

    page: Page
    problems: list[str] = field(default_factory=list)

    def drawn_charts(self):
        """Wait for every chart, and count those that show some data."""
        self.page.wait_for_function("!document.querySelector('figure.chart:not(.drawn)')")
        return self.page.locator("figure.chart:has(.js-line, .point)").count()

    def sideways_scroll(self):
        return self.page.evaluate("document.documentElement.scrollWidth - innerWidth")

    def rows(self, selector):
        """The text of each cell in the body of a table, without the share beside a log loss."""
        rows = self.page.eval_on_selector_all(
            f"{selector} tbody tr:not(.heading):not([hidden])",
            "rows => rows.map(row => [...row.cells].map(c => c.textContent.replace(/\\s+/g, ' ').trim()))",
        )
        return [[re.sub(r" [−\d.]+% of value", "", cell) for cell in row] for row in rows]


def launch(playwright):
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not found:
        reason = "needs Chromium on the PATH"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return playwright.chromium.launch(executable_path=found, args=_QUIET)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = launch(playwright)
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Open a file or a loopback address, with the options of a context. `now` sets the clock."""
    contexts = []

    def open_page(target, width=1280, now=None, **options):
        url = target.as_uri() if isinstance(target, Path) else target
        contexts.append(browser.new_context(viewport={"width": width, "height": 900}, **options))
        opened = Visit(contexts[-1].new_page())
        page, note = opened.page, opened.problems.append
        home = urlsplit(url)[:2]

        def check(request):
            if urlsplit(request.url)[:2] != home and not request.url.startswith(("data:", "blob:")):
                note(f"outside request: {request.url}")

        page.on("request", check)
        page.on("requestfailed", lambda request: note(f"failed: {request.url}"))
        page.on("pageerror", lambda error: note(f"error: {error}"))
        page.on("console", lambda line: note(f"console: {line.text}") if line.type == "error" else None)
        if now:
            page.clock.set_fixed_time(now)
        page.goto(url)
        return opened

    yield open_page
    for context in contexts:
        context.close()
