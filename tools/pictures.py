"""Take the README's two pictures from the report that is named. `make pictures` gives it the demo's."""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

IMAGES = Path(__file__).resolve().parents[1] / "docs/images"
# Show the moment at which the error is a third of the first.
SEEK = """() => {
  const errors = scene.gauges[0].values, slider = document.querySelector(".seek");
  slider.value = scene.time[errors.findIndex(error => error < errors[0] / 3)];
  slider.dispatchEvent(new Event("input"));
}"""

with sync_playwright() as playwright:
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    flags = ["--disable-gpu", "--disable-background-networking"]
    browser = playwright.chromium.launch(executable_path=program, args=flags)
    page = browser.new_page(offline=True, viewport={"width": 1240, "height": 900}, device_scale_factor=1.5)
    page.set_default_timeout(120_000)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.evaluate(SEEK)
    page.locator("#player").screenshot(path=IMAGES / "demo.png")
    page.evaluate("document.getElementById('player').remove()")  # the README has it already
    tables = page.locator(".tables").first.bounding_box()
    assert tables
    top = {"x": 0, "y": 0, "width": 1240, "height": tables["y"] + tables["height"]}
    page.screenshot(path=IMAGES / "report.png", full_page=True, clip=top)
    browser.close()
