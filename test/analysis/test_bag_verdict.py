"""The verdict and the metrics."""

import numpy as np
import pytest

from dmpc_ros import rotation
from dmpc_ros.analysis import analyze, load_run
from dmpc_ros.analysis.performance import measure_performance
from dmpc_ros.certificate import Certificate
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.run import simulate


def limit_named(result, name):
    return next(limit for limit in result["limits"] if limit["name"] == name)


def with_problem(certificate, **keys):
    """The same functions under other limits. It proves nothing, and the analysis does not ask it to."""
    return Certificate(certificate.problem.replace(**keys), certificate.content)


def test_a_good_run_passes_with_each_closest_approach(recording, judge, dmpc):
    bag, flight = recording.write(), recording.flight
    result = judge(bag)
    assert (result["verdict"], result["doubts"], result["notes"], result["events"]) == ("pass", [], [], [])
    size = np.abs(np.hstack([flight.state[:, :3], flight.torque]))
    assert [limit["peak"] for limit in result["limits"]] == size.max(axis=0).tolist()
    assert [limit["peak_time"] for limit in result["limits"]] == pytest.approx(
        flight.time[size.argmax(axis=0)]
    )
    assert result["modes"] == {"certified": pytest.approx(30)}
    status, out, _ = dmpc("analyze", bag)
    assert (status, out.splitlines()[0]) == (0, "PASS: Every limit held for 30 s.")


def test_one_bit_over_a_limit_fails_with_its_time(recording, judge, dmpc, attitude_problem):
    recording["/torque"]["wrench.torque"][[20, 21, 150], 2] = -np.nextafter(
        attitude_problem.input_limits[2], 1
    )
    recording["/rate"]["vector"][70, 1] = np.nextafter(attitude_problem.state_limits[1], 1)
    result = judge(recording.write())
    assert result["verdict"] == "fail"
    broken = {limit["name"]: limit["violations"] for limit in result["limits"] if not limit["held"]}
    assert broken == {"rate y": [[7, 7]], "torque z": [[2, 2.1], [15, 15]]}
    assert "broken at 2 s to 2.1 s, 15 s, by 1.735e-18 N m" in dmpc("analyze", result["bag"])[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("topic", "field", "value"),
    [("/torque", "wrench.torque", np.nan), ("/torque", "wrench.torque", np.inf), ("/rate", "vector", 1e300)],
)
def test_a_wild_number_fails_and_still_gives_every_output(recording, judge, tmp_path, topic, field, value):
    recording[topic][field][40, 0] = value
    result = judge(recording.write(), "-o", tmp_path / "report.html", "--csv", tmp_path / "run.csv")
    assert limit_named(result, f"{topic[1:]} x")["violations"] == [[4, 4]]


def test_a_torque_inside_the_box_but_outside_the_polytope_fails(record, attitude_certificate, flight, judge):
    corners = [[x, y, z] for x in (-50, 50) for y in (-50, 50) for z in (-50, 50)]
    recording = record(with_problem(attitude_certificate, torque_limit=None, torque_polytope=corners), flight)
    recording["/torque"]["wrench.torque"][:] = 0.006
    recording["/torque"]["wrench.torque"][10] = 0.008
    limit = limit_named(judge(recording.write()), "torque polytope")
    assert (limit["peak"], limit["violations"]) == (pytest.approx(1.2), [[1, 1]])


def test_the_mrp_limit_is_checked_as_an_angle(record, attitude_certificate, flight, judge):
    result = judge(record(with_problem(attitude_certificate, mrp_limit=0.1), flight).write())
    limit = limit_named(result, "error angle")
    assert (result["verdict"], limit["limit"]) == ("fail", pytest.approx(4 * np.arctan(0.1)))


@pytest.mark.parametrize("topic", ["/rate", "/attitude", "/torque"])
@pytest.mark.parametrize("lost", [slice(100, 150), slice(250, None), slice(0, 50)])
def test_a_long_silence_of_any_needed_topic_is_never_a_pass(recording, judge, topic, lost):
    recording.keep(topic, np.delete(np.arange(301), lost))
    result = judge(recording.write())
    assert result["verdict"] == "inconclusive"
    assert result["doubts"][0].startswith(f"{topic} gives no")


def test_a_few_lost_or_invalid_messages_are_counted_and_pass(recording, judge):
    recording["/rate"]["vector"][50] = np.nan
    recording["/attitude"]["quaternion"][60:62] = 0
    recording.keep("/torque", np.delete(np.arange(301), [100, 101, 200]))
    result = judge(recording.write())
    assert result["verdict"] == "pass"
    assert len(result["notes"]) == 2
    traffic = result["timing"]["traffic"]
    assert [traffic[role]["gaps"] for role in ("rate", "attitude", "torque")] == [1, 1, 2]
    assert traffic["torque"]["longest_interval"] == pytest.approx(0.3)
    assert result["assumptions"]["hold"]["violating_samples"] == 2
    assert result["assumptions"]["disturbance"]["assumption"] == "held"


def test_a_controller_may_start_late_and_stop_early_with_a_zero(recording, judge):
    recording["/torque"]["wrench.torque"][249] = 0
    for topic in ("/torque", "/status"):
        recording.keep(topic, slice(50, 250))
    assert judge(recording.write())["verdict"] == "pass"


def test_a_controller_may_wait_for_its_sensors_but_must_not_outlive_them(recording, judge):
    recording["/torque"]["wrench.torque"][:50] = 0
    recording.keep("/rate", slice(30, None))
    recording.keep("/attitude", slice(50, None))
    assert judge(recording.write())["verdict"] == "pass"
    recording["/torque"]["wrench.torque"][250:] = 0
    recording.keep("/rate", slice(None, -50))
    assert judge(recording.write())["doubts"] == ["/rate gives no rate from 22.0 s to 27.0 s."]


def test_too_little_data_is_never_a_pass(recording, judge, refusal, tmp_path):
    assert judge(recording.write(span=(0, 0.05)), "-o", tmp_path / "one.html")["verdict"] == "inconclusive"
    recording.remove("/torque")
    assert "no usable torque" in judge(recording.write(), "-o", tmp_path / "two.html")["doubts"][0]
    recording["/rate"]["vector"][:] = np.nan
    assert "no usable rate" in refusal(recording.write())


def test_faults_are_grouped_by_cause_with_their_times(recording, judge):
    status = recording["/status"]
    for rows, mode, reason in (
        (slice(10, 30), "fault", "rate is silent"),
        (slice(30, 35), "recovery", "outside the set"),
        (slice(100, 110), "fault", "rate is silent"),
    ):
        status["mode"][rows], status["reason"][rows] = mode, reason
    result = judge(recording.write())
    assert result["modes"] == pytest.approx({"certified": 26.5, "fault": 3, "recovery": 0.5})
    expected = {"mode": "fault", "reason": "rate is silent", "first_time": 1, "episodes": 2, "duration": 3}
    assert result["events"][0] == pytest.approx(expected)


def test_shutting_down_is_no_event_but_being_disabled_is(recording, judge):
    recording["/status"]["mode"][-1] = "disabled"
    assert judge(recording.write())["events"] == []
    recording["/status"]["mode"][-11:] = "disabled"
    assert judge(recording.write())["modes"] == pytest.approx({"certified": 29, "disabled": 1})


def test_timing_is_measured_from_the_stamps_and_the_status(recording, judge):
    recording["/torque"]["time"][100] += 0.015
    recording["/status"]["solve_time"][7] = 0.003
    timing = judge(recording.write())["timing"]
    assert timing["jitter"] == pytest.approx({"median": 0, "p99": 0, "max": 0.015}, abs=1e-9)
    assert timing["solve_time"] == pytest.approx({"median": 2e-5, "p99": 2e-5, "max": 0.003})
    assert timing["state_age"]["median"] == 0.004


def test_the_metrics_of_a_bag_are_those_of_the_simulation(record, rate_certificate):
    flight = simulate(rate_certificate, np.radians([0.1, 0.04, -0.04]), duration=60, disturbance="none")
    recording = record(rate_certificate, flight)
    recording.remove("/attitude")
    result, expected = (
        analyze(load_run(recording.write())),
        metrics.summarize(rate_certificate.problem, flight),
    )
    found = result.performance
    assert result.verdict == "pass"
    assert expected.settling_time is not None
    assert (found.cost, found.effort, found.final_error, found.slews[0].settling_time) == pytest.approx(
        (expected.cost, expected.effort, expected.final_error, expected.settling_time)
    )


def test_each_target_has_its_own_settling_time(recording):
    time = recording.flight.time
    roll = np.radians(np.interp(time, [0, 10, 15, 30], [4.02, 0.02, 0.02, 6.02]))  # 0.4 deg/s
    target = np.radians(np.where(time < 15, 0, 5))
    recording["/attitude"]["quaternion"] = rotation.quaternion_from_euler(np.outer(roll, [1, 0, 0]))
    recording["/status"]["target"] = rotation.quaternion_from_euler(np.outer(target, [1, 0, 0]))
    first, second = measure_performance(load_run(recording.write())).slews
    assert (first.settling_time, np.degrees(first.final_error)) == pytest.approx((7.6, 0.02))
    assert (second.start, second.settling_time) == (15, None)  # it passes through, and ends 1.02 deg beyond
