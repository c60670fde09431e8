"""Topics under other names, of other types, at other rates and on other clocks."""

import copy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import rotation
from dmpc_ros.analysis import analyze, load_run
from dmpc_ros.bags import messages
from dmpc_ros.simulation.run import simulate


def assert_true_state(run, flight):
    np.testing.assert_allclose(run.time, flight.time, atol=1e-6)
    np.testing.assert_allclose(run.state, flight.state, atol=1e-8)
    np.testing.assert_allclose(run.barrier, flight.barrier, atol=1e-6)
    np.testing.assert_allclose(run.value, flight.value, rtol=1e-6)
    assert analyze(run).verdict == "pass"


def test_h_and_v_come_from_the_state_and_a_status_that_lies_is_noticed(recording, judge):
    recording["/status"]["barrier"][:] = 5.0
    recording["/attitude"]["quaternion"][::2] *= -1.01
    bag = recording.write()
    assert_true_state(load_run(bag), recording.flight)
    assert "another h than the recorded state" in judge(bag)["notes"][0]


def test_remapped_topics_are_found_by_type(recording, judge):
    names = {
        "/rate": "/sat/gyro",
        "/attitude": "/tracker/q",
        "/torque": "/wheels/cmd",
        "/status": "/sat/info",
    }
    recording.rename(names)
    recording.add("/nominal_torque", messages.WRENCH, {})
    recording.add("/goal", messages.QUATERNION, {"quaternion": [[0, 0, 0, 1]]}, time=[0.0])
    result = judge(recording.write())
    assert result["verdict"] == "pass"
    assert result["topics"].items() >= {role[1:]: topic for role, topic in names.items()}.items()
    assert result["topics"]["target"] == "/goal"


def test_a_quaternion_that_may_be_the_target_is_named(recording, judge):
    recording.remove("/status")
    turn = rotation.quaternion_from_euler(np.radians([10, 0, 0]))
    recording.add("/attitude_cmd", messages.QUATERNION, {"quaternion": [turn]}, time=[0.0])
    bag = recording.write()
    assert "If /attitude_cmd has it, use --target-topic" in judge(bag)["notes"][0]
    result = judge(bag, "--target-topic", "/attitude_cmd")
    assert (result["notes"], result["performance"]["slews"][0]["target"]) == ([], pytest.approx(turn))


def test_two_spacecraft_are_listed_and_never_mixed(recording, judge, refusal):
    recording.remove("/status")
    for topic in list(recording):
        recording[f"/a{topic}"] = recording.pop(topic)
        recording[f"/b{topic}"] = copy.deepcopy(recording[f"/a{topic}"])
    recording["/b/torque"]["wrench.torque"][7, 1] = 1.0
    recording.add("/b/target", messages.QUATERNION, {"quaternion": [[1, 0, 0, 0]]}, time=[0.0])
    bag = recording.write()
    message = refusal(bag)
    assert all(part in message for part in ("/a/rate", "/b/rate", "--namespace"))
    for options in (["--namespace", "a"], ["--namespace", "/a/"], ["--rate-topic", "/a/rate"]):
        result = judge(bag, *options)
        assert result["verdict"] == "pass"
        assert all(topic.startswith("/a/") for topic in result["topics"].values())
    assert judge(bag, "--namespace", "b")["verdict"] == "fail"
    assert "no body rate under /c/" in refusal(bag, "--namespace", "c")
    assert "/a/torque has no" in refusal(bag, "--rate-topic", "/a/torque")


def test_an_imu_on_a_turned_mount_gives_the_body_state(recording, judge):
    flight, mount = recording.flight, Rotation.from_euler("xyz", [90, 20, -45], degrees=True)
    recording.remove("/rate", "/attitude")
    measured = {
        "orientation": (Rotation.from_quat(flight.attitude) * mount).as_quat(),
        "angular_velocity": mount.inv().apply(flight.state[:, :3]),
    }
    recording.add("/imu/data", messages.IMU, measured)
    bag = recording.write()
    assert_true_state(load_run(bag, mounting=mount.as_quat()), flight)
    assert judge(bag, "--mounting", *mount.as_quat())["notes"] == []


def test_odometry_and_an_imu_together_need_a_choice(recording, refusal):
    flight = recording.flight
    recording.remove("/rate", "/attitude")
    state = {"pose.pose.orientation": flight.attitude, "twist.twist.angular": flight.state[:, :3]}
    recording.add("/odom", messages.ODOMETRY, state)
    assert_true_state(load_run(recording.write()), flight)
    recording.add("/imu", messages.IMU, {})
    bag = recording.write()
    assert "could be any of /odom (Odometry), /imu (Imu). Choose one with --rate-topic" in refusal(bag)
    assert_true_state(load_run(bag, topics={"rate": "odom"}), flight)
    assert_true_state(load_run(bag, topics={"attitude": "odom"}), flight)


def test_motion_capture_with_world_rates_gives_the_body_state(recording):
    flight = recording.flight
    recording.remove("/rate", "/attitude")
    recording.add("/mocap/pose", messages.POSE, {"pose.orientation": flight.attitude})
    world = Rotation.from_quat(flight.attitude).apply(flight.state[:, :3])
    recording.add("/mocap/twist", messages.TWIST, {"twist.angular": world})
    assert_true_state(load_run(recording.write(), rate_frame="world"), flight)


def test_an_imu_without_orientation_needs_another_source_of_attitude(recording, judge):
    flight = recording.flight
    recording.remove("/rate")
    absent = np.full(len(flight.time), -1.0)
    recording.add(
        "/imu", messages.IMU, {"angular_velocity": flight.state[:, :3], "orientation_covariance": absent}
    )
    assert_true_state(load_run(recording.write()), flight)
    recording.remove("/attitude")
    result = judge(recording.write())
    assert result["verdict"] == "inconclusive"
    assert "no usable attitude" in result["doubts"][0]


def test_standard_topics_alone_need_a_certificate(recording, judge, refusal, root):
    recording.remove("/status", "/certificate", "/disturbance")
    bag = recording.write()
    assert "--certificate" in refusal(bag)
    result = judge(bag, "--certificate", root / "config/certificates/attitude.yaml")
    assert (result["verdict"], result["modes"], result["timing"]["solve_time"]) == ("pass", {}, None)


def test_a_given_certificate_wins_over_the_bags_with_a_note(recording, judge, root, rate_certificate):
    result = judge(recording.write(), "--certificate", root / "config/certificates/rate_damping.yaml")
    assert result["certificate"] == rate_certificate.digest
    assert "another certificate" in result["notes"][0]


def test_topics_at_different_rates_are_brought_together(record, attitude_certificate):
    flight = simulate(
        attitude_certificate, [0, 0, 0, 0.1, 0, 0.1], duration=10, disturbance="constant", substeps=10
    )
    recording = record(attitude_certificate, flight)
    recording.remove("/disturbance")
    for topic, every in (("/torque", 10), ("/status", 10), ("/attitude", 50)):
        recording.keep(topic, slice(None, None, every))
    result = analyze(load_run(recording.write()))
    assert result.verdict == "pass"
    np.testing.assert_allclose(result.run.state, flight.state, atol=1e-5)  # acceleration * 0.5^2 / 8 / 4
    np.testing.assert_allclose(result.disturbance.mean, flight.disturbance[0], atol=1e-7)
    assert result.disturbance.assumption == "held"


@pytest.mark.parametrize("pace", [None, 1, 200])
def test_simulated_time_is_taken_from_the_stamps(recording, pace):
    for columns in recording.values() if pace else ():
        columns["received"] = 1.8e9 + columns["time"] / pace
    run = load_run(recording.write(start=0))
    assert (run.start, run.notes) == (0, [])
    assert_true_state(run, recording.flight)


@pytest.mark.parametrize("topic", ["/rate", "/attitude", "/torque"])
@pytest.mark.parametrize("clock", ["zero", "since boot", "steps back"])
def test_stamps_that_cannot_be_trusted_give_way_to_the_time_of_receipt(recording, topic, clock):
    time = recording[topic]["time"]
    recording[topic]["stamp"] = {"zero": 0 * time, "since boot": 500 + time, "steps back": 1.8e9 + time % 12}[
        clock
    ]
    run = load_run(recording.write())
    assert "receipt" in run.notes[0]
    assert_true_state(run, recording.flight)
    np.testing.assert_allclose(run.torque.time, recording.flight.time, atol=1e-6)


def test_a_bag_with_no_forward_clock_is_inconclusive(recording, judge):
    for columns in recording.values():
        columns["stamp"] = columns["received"] = columns["time"] % 20
    result = judge(recording.write())
    assert result["verdict"] == "inconclusive"
    assert "clock steps back" in result["doubts"][0]


def test_h_follows_the_governor_and_the_error_follows_the_target(record, polynomial_attitude_certificate):
    certificate = polynomial_attitude_certificate  # a half turn lies outside its set
    far = rotation.quaternion_from_euler(np.radians([0, 0, 180]))
    flight = simulate(certificate, np.zeros(6), duration=20, targets=[(5.0, far)])
    recording = record(certificate, flight)
    assert not np.allclose(flight.state, flight.governed_state)
    assert_true_state(load_run(recording.write()), flight)

    recording.remove("/status")
    recording.add("/target", messages.QUATERNION, {"quaternion": [far], "stamp": [0.0]}, time=[5.0])
    result = analyze(load_run(recording.write()))
    assert [slew.start for slew in result.performance.slews] == [0, 5]
    assert result.performance.slews[1].initial_error == pytest.approx(np.pi, abs=1e-3)
    assert result.verdict == "pass"
