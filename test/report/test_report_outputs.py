"""The report in a real browser, the figures, and the CSV."""

import csv
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmpc_ros.report import charts, plots
from dmpc_ros.simulation.run import simulate

MARKUP = '</script><img src=x onerror="document.title=1"> {{ 7*7 }} é'
CHARTS = ["attitude", "rates", "torques", "disturbance", "barrier", "value", "set", "timing"]


def test_the_report_draws_offline_zooms_and_shows_text_as_text(recording, judge, page, tmp_path):
    recording["/status"]["mode"][10], recording["/status"]["reason"][10] = "fault", MARKUP
    recording["/rate"]["vector"][123, 0] = np.radians(0.75)
    recording.rename({"/rate": "/<b>gyro"})
    report = tmp_path / "report.html"
    judge(recording.write(path=tmp_path / "<i>bag"), "-o", report)
    problems, requests = [], []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    page.wait_for_selector("body[data-drawn]")

    assert page.title() == "FAIL: <i>bag"
    assert "first at 12.3 s" in page.inner_text("h1")
    assert {MARKUP, "/<b>gyro"} <= set(page.locator("td").all_inner_texts())
    assert page.locator(".remark").first.inner_text().strip() == "broken at 12.3 s"
    assert page.locator("header i, td *").count() == 0
    for name in CHARTS:
        assert page.locator(f"#{name} .scatterlayer path.js-line").count() > 0
    assert "rate x (deg/s)" in page.locator("#rates").text_content()
    assert page.evaluate("rates.layout.yaxis.range[1]") > 0.75

    def time_range(name):
        return page.evaluate(f"document.getElementById('{name}').layout.xaxis.range")

    area = page.locator("#rates .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + box["width"] / 3, middle)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, middle, steps=4)
    page.mouse.up()
    page.wait_for_function("() => document.getElementById('timing').layout.xaxis.range[0] > 1")
    assert time_range("rates") == time_range("timing") == pytest.approx([10, 15], abs=0.2)
    for _ in range(20):  # Plotly counts clicks by the clock: the drag's, or a stall, can spoil a pair
        page.wait_for_timeout(400)
        page.mouse.dblclick(box["x"] + box["width"] / 2, middle, delay=30)
        if time_range("rates")[0] < 1:
            break
    page.wait_for_function("() => document.getElementById('timing').layout.xaxis.range[0] < 1")
    assert time_range("rates") == time_range("timing") == [0, 30]
    assert (problems, requests) == ([], [report.as_uri()])


def test_the_csv_has_every_digit_and_no_formula(recording, judge, tmp_path):
    reasons = ["=1+1", " @SUM(A1)", 'a "quoted", comma', "two\nlines", "é"]
    recording["/status"]["reason"][:5] = reasons
    recording.keep("/torque", slice(1, None))
    judge(recording.write(), "--csv", tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["reason"] for row in rows[:5]] == ["'=1+1", "' @SUM(A1)", reasons[2], "two\\nlines", "é"]
    assert [float(row["rate_y_rad_s"]) for row in rows] == recording.flight.state[:, 1].tolist()
    assert [float(row["torque_z_Nm"]) for row in rows[1:]] == recording.flight.torque[1:, 2].tolist()
    assert rows[0]["torque_z_Nm"] == rows[0]["estimated_disturbance_x_Nm"] == ""
    assert float(rows[9]["estimated_disturbance_x_Nm"]) == pytest.approx(
        recording.flight.disturbance[9, 0], abs=1e-7
    )


def test_text_from_a_bag_cannot_drive_the_terminal(recording, dmpc, refusal):
    recording["/status"]["reason"][3] = "\x1b[2J\nPASS"
    assert "\\x1b[2J\\nPASS" in dmpc("analyze", recording.write())[1]
    recording.rename({"/rate": "/cmd\x1b[2J\n"})
    assert "/cmd\\x1b[2J\\n" in refusal(recording.write())


@pytest.mark.parametrize(("kind", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_figures_are_written_for_papers(recording, judge, tmp_path, kind, magic):
    judge(recording.write(span=(0, 3)), "--figures", tmp_path / "figures", "--format", kind.upper())
    files = {file.name: file.read_bytes()[:4] for file in (tmp_path / "figures").iterdir()}
    assert files == {f"{name}.{kind}": magic for name in CHARTS}
    assert b"/Type3" not in (tmp_path / f"figures/rates.{kind}").read_bytes()


def test_no_output_overwrites_the_bag(recording, refusal, tmp_path):
    bag = recording.write(span=(0, 1))
    before = (bag / "bag0.mcap").read_bytes()
    assert "would overwrite" in refusal(bag, "-o", bag / "bag0.mcap")
    assert "would overwrite" in refusal(bag, "-o", tmp_path / "x", "--csv", tmp_path / "x")
    assert "is a folder" in refusal(bag, "--csv", bag)
    assert (bag / "bag0.mcap").read_bytes() == before


def test_a_bag_with_a_whole_certificate_is_analysed_without_ros(recording, attitude_certificate, tmp_path):
    recording["/certificate"]["data"] = np.array([attitude_certificate.to_text()])
    script = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "dmpc_ros.msg", "std_msgs", "geometry_msgs", "cvxpy"]))
from dmpc_ros.cli import main
sys.exit(main(sys.argv[1:]))
"""
    command = [sys.executable, "-c", script, "analyze", recording.write(), "-o", tmp_path / "report.html"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert attitude_certificate.digest in (tmp_path / "report.html").read_text("utf-8")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 3000), st.integers(20, 200), st.integers(1, 2), st.booleans())
def test_thinning_keeps_peaks_ends_and_holes(length, count, columns, holed):
    rng = np.random.default_rng(length)
    values = rng.normal(size=(length, columns))
    if holed and length > 1:
        values[rng.integers(length)] = np.nan
    rows = charts.peak_rows(values, count)
    assert len(rows) <= count
    assert (rows[0], rows[-1]) == (0, length - 1)
    assert np.all(np.diff(rows) > 0)
    for extreme in (np.nanmin, np.nanmax, np.max):
        np.testing.assert_array_equal(extreme(values[rows], axis=0), extreme(values, axis=0))


def test_every_lone_spike_of_a_long_run_is_drawn_at_its_time():
    time, values = np.arange(360_000) / 10, np.zeros(360_000)
    spikes = np.arange(1234, 360_000, 5001)
    values[spikes] = (-1.0) ** np.arange(len(spikes))
    line = charts.Line(time, values)
    assert len(line.x) <= charts.MAX_POINTS
    np.testing.assert_array_equal(line.x[line.y != 0], time[spikes])


def test_the_study_has_a_line_for_each_run_within_the_limits(attitude_certificate, attitude_problem):
    runs = [simulate(attitude_certificate, duration=40, seed=seed) for seed in range(3)]
    study = plots.study_charts(attitude_problem, iter(runs))
    assert list(study) == ["euler", "rates", "torques", "barrier", "value", "error"]
    assert {len(panel.lines) for chart in study.values() for panel in chart.panels} == {3}
    torque = study["torques"].panels[0]
    assert (torque.limits[1], torque.lines[2].x[-1]) == (attitude_problem.input_limits[0], pytest.approx(30))
    np.testing.assert_array_equal(study["barrier"].panels[0].lines[1].y, runs[1].barrier)
    low, high = charts.draw(study["barrier"]).axes[1].get_ylim()
    assert low < max(run.barrier.max() for run in runs) < 0 < high


def test_the_zoom_on_the_edge_ends_when_the_last_run_has_left_it(attitude_problem, flight):
    barrier = np.where(flight.time <= 10, -0.01, -0.5)
    chart = plots.study_charts(attitude_problem, [replace(flight, barrier=barrier)])["barrier"]
    assert [panel.lines[0].x[-1] for panel in chart.panels] == pytest.approx([30, 11], abs=0.11)
