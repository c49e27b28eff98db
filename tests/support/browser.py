"""A real browser, for the pages that people read."""

import os
import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium_for(url):
    """A Chromium context that may reach only what lies below `url`, and must meet no error."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        give_up = pytest.fail if os.environ.get("MRS_STREAMER_REQUIRE_DATA") else pytest.skip
        give_up("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    problems = []

    def screen(route):
        if route.request.url.startswith(url):
            route.continue_()
        else:
            problems.append(f"a request for {route.request.url}")
            route.abort()

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as app,
    ):
        context = app.new_context(viewport={"width": 1600, "height": 900})
        context.set_default_timeout(60_000)
        context.route("**/*", screen)
        context.on("console", lambda message: problems.append(message.text))
        context.on("weberror", lambda error: problems.append(error.error))
        context.on("dialog", lambda dialog: (problems.append("a dialog"), dialog.dismiss()))
        yield context
    assert problems == []
