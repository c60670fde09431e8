"""Wheels, cones, the observer, moving targets and planar runs, in the report and in a study's figures."""

import numpy as np
import pytest

from dmpc_ros import rotation
from dmpc_ros.analysis import analyze, load_run
from dmpc_ros.report import charts, player, plots, sphere
from dmpc_ros.report.run_charts import run_charts
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.run import simulate


def named(panel):
    return {line.label: line for line in panel.lines}


@pytest.fixture(scope="module")
def demo(vehicle):
    certificate = vehicle("demo")
    return certificate, simulate(certificate, [0, 0, 0, 0.1, 0, -0.64], duration=40, disturbance="constant")


@pytest.fixture
def demo_recording(demo, record):
    certificate, flight = demo
    recording = record(certificate, flight)
    recording["/status"] |= {"disturbance": flight.estimate, "wheel_torque": flight.wheel_torque}
    recording["/status"] |= {"wheel_momentum": flight.wheel_momentum}
    return recording


def test_a_bag_and_a_study_draw_the_same_wheels_clearance_and_estimate(demo, demo_recording):
    certificate, flight = demo
    problem = certificate.problem
    recorded, study = (
        run_charts(analyze(load_run(demo_recording.write()))),
        plots.study_charts(problem, [flight]),
    )
    for drawn, estimate in ((recorded, "disturbance"), (study, "observer")):
        torque, momentum, total = drawn["wheels"].panels
        np.testing.assert_allclose(named(torque)["wheel 4"].y, flight.wheel_torque[:, 3], atol=1e-12)
        np.testing.assert_allclose(named(momentum)["wheel 2"].y, flight.wheel_momentum[:, 1], atol=1e-12)
        assert (torque.limits, momentum.limits) == ((-0.002, 0.002), (-0.03, 0.03))
        assert total.lines[0].y[-1] == pytest.approx(40 * problem.disturbance_bound, rel=0.1)
        clearance = named(drawn["clearance"].panels[0])["sun"]
        np.testing.assert_allclose(clearance.y, np.degrees(flight.clearance[:, 0]), atol=1e-6)
        np.testing.assert_allclose(named(drawn[estimate].panels[-1])["observer"].y, flight.estimate[:, 2])
        (globe,) = drawn["sphere"].panels
        assert globe.x_label == "body axis x" and {"keep out", "path", "start", "end"} <= set(named(globe))


def test_the_barrier_is_drawn_against_the_bound_that_the_errors_leave(demo, demo_recording):
    certificate, flight = demo
    bound = metrics.barrier_bound(certificate)
    whole, zoom = plots.study_charts(certificate.problem, [flight], bound)["barrier"].panels
    assert whole.limits == (bound,) and bound > 0
    assert zoom.y_range[0] < flight.barrier.max() < bound < zoom.y_range[1]
    (recorded,) = run_charts(analyze(load_run(demo_recording.write())))["barrier"].panels
    assert recorded.limits == (certificate.faces.slack.max(),)


def test_a_direct_turn_that_a_cone_blocks_is_shown(demo, demo_recording):
    _, flight = demo
    turn = np.array(player.scene(load_run(demo_recording.write()))["direct"])
    np.testing.assert_allclose(np.abs(turn[[0, -1]]), np.abs([flight.attitude[0], [0, 0, 0, 1]]), atol=1e-6)
    assert np.linalg.matrix_rank(turn[:, :3], tol=1e-4) == 1  # about one axis


def test_a_direct_turn_that_is_clear_is_not_shown(demo, record):
    certificate, _ = demo
    clear = record(certificate, simulate(certificate, [0, 0, 0, 0, 0, 0.2], duration=1))
    assert player.scene(load_run(clear.write()))["direct"] is None


def test_the_browser_draws_the_cone_on_both_spheres(demo_recording, judge, page, tmp_path):
    judge(demo_recording.write(), "-o", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert "sun" in page.locator("#sphere .annotation-text").all_text_contents()
    assert page.locator("#sphere .scatterlayer path.js-fill").count() == 1
    assert {"Clearance of the sun cone", "Wheel momentum"} <= set(
        page.locator(".gauge span").all_inner_texts()
    )
    red_share = """() => {
      const canvas = document.querySelector(".globe");
      const {data} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
      const count = test => data.filter((_, i) => i % 4 == 0 && test(i)).length;
      return count(i => data[i] > data[i + 1] + 15) / count(i => data[i + 3] > 0);
    }"""
    assert 0.5 < page.evaluate(red_share) / np.sin(np.radians(35)) ** 2 < 1.05  # the cap, seen nearly face on


def test_each_axis_gets_a_globe_and_a_moving_cone_stands_at_its_closest(attitude_problem):
    axes = [[1, 0, 0], [0, -1, 0], [2, 0, 0], [0, 0, 1], [1, 1, 0]]
    cones = [
        {"name": f"c{i}", "axis": a, "direction": [0, 0, 1], "keep_out_deg": 20} for i, a in enumerate(axes)
    ]
    problem = attitude_problem.replace(cones=cones)
    directions = np.tile([0.0, 0.0, 1.0], (3, 5, 1))
    directions[1, 0], clearance = [1, 0, 0], np.ones((3, 5))
    clearance[1, 0] = -0.3
    chart = sphere.sphere_chart(
        problem, [sphere.Track(np.tile([0.0, 0, 0, 1], (3, 1)), directions, clearance)]
    )
    captions = [axes.get_xlabel() for axes in charts.draw(chart).axes]
    assert captions == [f"body axis {name}" for name in ("x", "-y", "z", "(0.71, 0.71, 0)")]
    places, start = {text: (x, y) for x, y, text in chart.panels[0].texts}, named(chart.panels[0])["start"]
    assert places["c0"] == pytest.approx((start.x[0], start.y[0])) and "c2" in places


def test_wheels_with_different_limits_are_drawn_as_shares():
    panel = plots.wheel_panel("torque", "N m", np.array([1.0, 4.0]), np.zeros(1), np.array([[0.5, -1.0]]))
    assert ([line.y[0] for line in panel.lines], panel.limits) == ([50, -25], (-100, 100))


def test_a_moving_target_has_its_rate_drawn_in_the_body_frame(vehicle, record):
    certificate, turning = vehicle("cubesat", target_rate_limit_deg_s=0.1), np.radians([0, 0.06, 0])
    rolled = rotation.quaternion_from_euler([np.pi / 2, 0, 0])
    start = [0, 0, 0, *rotation.mrp_from_quaternion(rolled)]
    flight = simulate(certificate, start, duration=5, targets=[(0, rolled, turning)])
    recording = record(certificate, flight)
    recording["/status"]["target_rate"] = np.tile(turning, (len(flight.time), 1))
    drawn = run_charts(analyze(load_run(recording.write())))
    rates = [named(panel)["target"].y[-1] for panel in drawn["rates"].panels]
    assert rates == pytest.approx([0, 0, -0.06], abs=1e-3)
    assert "from the reference" in named(drawn["attitude"].panels[-1])


def test_a_planar_run_shows_its_one_axis(vehicle, record):
    certificate = vehicle("air_bearing", planar="y")
    flight = simulate(certificate, [0, 0, 0, 0, np.tan(np.radians(120) / 4), 0], duration=10)
    run = load_run(record(certificate, flight).write())
    recorded, study = run_charts(analyze(run)), plots.study_charts(certificate.problem, [flight])
    for drawn, angles in ((recorded, "attitude"), (study, "euler")):
        assert [panel.y_label for name in ("rates", "torques") for panel in drawn[name].panels] == [
            "rate y (deg/s)",
            "torque y (N m)",
        ]
        assert drawn[angles].panels[0].lines[0].y[0] == pytest.approx(120)  # no pitch angle is above 90
    assert len(recorded["set"].panels) == 1 and player.scene(run)["gauges"][0]["values"][0] == pytest.approx(
        120
    )
