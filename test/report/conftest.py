"""A real browser, and the recordings that the analysis is tested on."""

import os
import shutil

import pytest
from analysis.conftest import flight, judge, record, recording, refusal
from playwright.sync_api import sync_playwright

__all__ = ["flight", "judge", "record", "recording", "refusal"]


@pytest.fixture(scope="module")
def browser():
    """The machine's Chromium unless it is a snap, or else Playwright's own, as tools/setup.sh installs it."""
    found = filter(None, map(shutil.which, (os.environ.get("CHROMIUM", "chromium"), "google-chrome")))
    program = next((path for path in found if not path.startswith("/snap/")), None)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True, viewport={"width": 1300, "height": 900}) as context:
        context.set_default_timeout(120_000)
        yield context.new_page()
