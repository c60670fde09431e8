"""Take the README's two pictures from the report that is named. `make pictures` gives it the demo's."""

import os
import shutil
import sys
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

IMAGES = Path(__file__).resolve().parents[1] / "docs/images"
WIDTH = 1240
TILT = 140  # pixels by which the sphere is dragged, so that the cone does not cover the body
# Show the moment at which the error is a third of the first.
SEEK = """() => {
  const errors = scene.gauges[0].values, slider = document.querySelector(".seek");
  slider.value = scene.time[errors.findIndex(error => error < errors[0] / 3)];
  slider.dispatchEvent(new Event("input"));
}"""


def save_down_to(page: Page, selector: str, name: str) -> None:
    bottom = page.locator(selector).first.evaluate("part => part.getBoundingClientRect().bottom")
    page.screenshot(path=IMAGES / name, clip={"x": 0, "y": 0, "width": WIDTH, "height": bottom + 6})


with sync_playwright() as playwright:
    program = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    flags = ["--disable-gpu", "--disable-background-networking"]
    browser = playwright.chromium.launch(executable_path=program, args=flags)
    page = browser.new_page(offline=True, viewport={"width": WIDTH, "height": 1000}, device_scale_factor=1.5)
    page.set_default_timeout(120_000)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    page.wait_for_selector("body[data-drawn]")
    page.locator("header p").evaluate("path => path.remove()")
    page.evaluate(SEEK)
    globe = page.locator(".globe")
    globe.drag_to(globe, source_position={"x": 200, "y": 200}, target_position={"x": 200, "y": 200 - TILT})
    save_down_to(page, "#player", "demo.png")
    page.locator("#player").evaluate("player => player.remove()")
    save_down_to(page, ".tables", "report.png")
    browser.close()
