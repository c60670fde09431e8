"""The report's 3D view, played in a real browser."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros.analysis import load_run
from dmpc_ros.report import player


@pytest.fixture
def view(page, judge, tmp_path):
    """Open the report of a recording. The page must raise no error."""
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))

    def open_report(recording):
        judge(recording.write(), "-o", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield open_report
    assert errors == []


def seek(page, time):
    page.locator(".seek").fill(f"{time:g}")
    return json.loads(page.locator(".globe").get_attribute("data-attitude"))


def picture(page):
    return page.evaluate("document.querySelector('.globe').toDataURL()")


def readings(page):
    return dict(zip(*(page.locator(f".gauge {part}").all_inner_texts() for part in ("span", "output"))))


def test_it_plays_pauses_seeks_and_turns(recording, view):
    flight = recording.flight
    recording["/attitude"]["quaternion"][::2] *= -1
    page = view(recording)
    first = picture(page)
    assert abs(np.dot(seek(page, 20), flight.attitude[200])) == pytest.approx(1, abs=1e-6)
    between = Rotation.from_quat(flight.attitude[200:202]).mean()
    assert (Rotation.from_quat(seek(page, 20.05)) * between.inv()).magnitude() < 1e-5
    assert picture(page) != first and page.inner_text(".mode") == "certified"
    error = np.degrees(Rotation.from_quat(flight.attitude[200]).magnitude())
    assert readings(page)["Error from the target"] == f"{error:.1f} deg"

    page.select_option(".speed", "1")
    seek(page, 0)
    assert picture(page) == first
    page.click(".play")
    page.wait_for_function("() => document.querySelector('.seek').value > 0.1")
    page.get_by_role("button", name="Pause").click()
    paused = page.input_value(".seek")
    page.wait_for_timeout(200)
    assert page.input_value(".seek") == paused

    page.select_option(".speed", "100")
    page.click(".play")
    page.get_by_role("button", name="Play").wait_for()
    assert page.inner_text(".clock") == "30.0 s"

    last, box = picture(page), page.locator(".globe").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    assert picture(page) == last
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 250)
    page.mouse.up()
    assert picture(page) != last


def test_it_shows_no_attitude_where_the_bag_has_none(recording, view):
    time = recording.flight.time
    recording.keep("/attitude", (time < 5) | (time > 10))
    recording.keep("/rate", (time < 20) | (time > 25))
    recording["/status"]["mode"][150] = "</script><b>x"
    page = view(recording)
    for moment in (7.5, 22.5):
        assert seek(page, moment) == [None] * 4
        assert readings(page)["Error from the target"] == "unknown"
    assert None not in seek(page, 15.05) and page.inner_text(".mode") == "</script><b>x"


def test_a_bag_without_an_attitude_has_no_view(recording, view):
    recording.remove("/attitude")
    assert view(recording).locator("#player").count() == 0


def test_few_frames_still_hold_each_peak(recording, monkeypatch):
    monkeypatch.setattr(player, "FRAMES", 20)
    limit = load_run(recording.write(span=(0, 1))).certificate.problem.state_limits[0]
    recording["/rate"]["vector"][123, 0] = 1.5 * limit
    scene = player.scene(load_run(recording.write()))
    (rate,) = (gauge["values"] for gauge in scene["gauges"] if gauge["label"] == "Body rate")
    assert len(scene["time"]) <= 60 and (scene["time"][0], scene["time"][-1]) == (0, 30)
    assert (max(rate), scene["time"][np.argmax(rate)]) == (150, 12.3)
