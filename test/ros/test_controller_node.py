"""The controller node's sources of state and of time, and how it starts and ends."""

import re
import signal
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, QuaternionStamped, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

import dmpc_ros
from dmpc_ros.nodes.base import seconds, stamp_at
from dmpc_ros.nodes.messages import fill, xyzw

BODY = Rotation.from_rotvec([0.02, -0.01, 0.03])
RATE = np.array([2e-4, -1e-4, 3e-4])
MOUNTING = Rotation.from_euler("zx", [90, 30], degrees=True)


@pytest.fixture(scope="module")
def expected(attitude_certificate):
    return dmpc_ros.AttitudeController(attitude_certificate).step(BODY.as_quat(), RATE)


def assert_sees_the_body(probe, expected):
    status, torque = probe.status("certified")
    assert status.value == pytest.approx(expected.value, rel=1e-9)
    assert torque == pytest.approx(expected.torque, abs=1e-6)  # the QP solver's accuracy


def test_a_mounted_imu_at_1000_hz_gives_torque_at_the_certificates_rate(probe, certificate, expected):
    imu = Imu()
    fill(imu.orientation, (BODY * MOUNTING).as_quat())
    fill(imu.angular_velocity, MOUNTING.inv().apply(RATE))
    probe.start("controller", certificate, input="imu", mounting=MOUNTING.as_quat().tolist())
    probe.status("fault", "no message yet")
    probe.stream("imu", imu, hz=1000)
    assert_sees_the_body(probe, expected)
    assert "no target yet" in probe.status("certified")[0].reason
    probe.wait(lambda: len(probe.received["status"]) >= 20)
    stamps = [seconds(status.header.stamp) for status in probe.received["status"]]
    assert np.median(np.diff(stamps)) == pytest.approx(0.1, abs=0.02)

    imu.orientation_covariance[0] = -1
    assert probe.status("fault", "attitude is absent: the IMU marks it so")[1] == (0, 0, 0)


def test_reliable_odometry_at_10_hz_a_best_effort_target_and_a_lost_terminal(probe, certificate, expected):
    odometry = Odometry()
    fill(odometry.pose.pose.orientation, -BODY.as_quat())
    fill(odometry.twist.twist.angular, RATE)
    probe.stream("odometry", odometry, hz=10, reliable=True)
    override = {f"qos_overrides.{probe.namespace}/target.subscription.reliability": "best_effort"}
    controller = probe.start("controller", certificate, input="odometry", solver="exact", **override)
    assert_sees_the_body(probe, expected)

    probe.attitude(BODY.as_quat(), "target")
    probe.status("certified", where=lambda status: status.target.x > 0)

    controller.send_signal(signal.SIGHUP)
    assert probe.status("disabled", "shutting down")[1] == (0, 0, 0)
    assert controller.finish() == 0


def test_motion_capture_with_world_rates_gives_the_same_torque_once_enabled(probe, certificate, expected):
    pose, twist = PoseStamped(), TwistStamped()
    fill(pose.pose.orientation, BODY.as_quat())
    fill(twist.twist.angular, BODY.apply(RATE))
    probe.stream("pose", pose, hz=100)
    probe.start("controller", certificate, input="pose_twist", rate_frame="world", start_enabled=False)
    assert probe.status("disabled", "rate is silent")[1] == (0, 0, 0)
    probe.stream("twist", twist, hz=100)
    probe.call("enable", SetBool, data=True)
    assert_sees_the_body(probe, expected)


def test_a_frozen_sensor_latches_a_fault_that_ends_a_slew_and_only_enable_clears(probe, nimble_file):
    probe.attitude(BODY.as_quat())
    probe.rate((0, 0, 0))
    probe.start("controller", nimble_file, monitor="fault", initial_target="hold", state_timeout=5)
    assert "no target yet" not in probe.status("certified")[0].reason
    slew = probe.operate("slew", "--euler", 0, 0, 60)
    status, torque = probe.status("fault", "frozen")
    assert status.latched and not any(torque)
    assert probe.outcome(slew)[0] == 1 and "frozen" in slew.output
    assert probe.status("fault", "frozen")[0].latched

    hold = probe.operate("hold", "--enable")
    status, _ = probe.status("certified")
    assert abs(np.dot(xyzw(status.target), BODY.as_quat())) == pytest.approx(1)  # not the slew's target
    assert probe.outcome(hold)[0] == 0, hold.output


def test_a_monitor_that_warns_names_the_cause_and_leaves_the_torque_on(probe, nimble_file):
    probe.attitude(BODY.as_quat())
    probe.rate((0, 0, 0))
    probe.start("controller", nimble_file, monitor="warn", target="0,0,0.6,0.8", state_timeout=5)
    status, _ = probe.status("certified", "frozen", giving=any)
    assert not status.latched and probe.diagnostic("frozen").level == DiagnosticStatus.WARN


@pytest.mark.parametrize("start", ["start", "start_as_on_humble"])
def test_a_second_publisher_is_named(probe, nimble_file, start):
    probe.attitude(BODY.as_quat())
    probe.rate((0, 0, 0))
    parked, message = probe.node.create_publisher(QuaternionStamped, "attitude", 1), QuaternionStamped()
    message.header.frame_id = "" if start == "start" else "mocap"  # Humble does not say who sent it
    probe.node.create_timer(0.03, lambda: parked.publish(message))
    controller = getattr(probe, start)("controller", nimble_file, monitor="fault", state_timeout=5)
    assert probe.status("fault", "second publisher")[0].latched
    named = f"attitude has a second publisher: {probe.namespace}/probe and {probe.namespace}/probe"
    probe.wait(lambda: named in controller.output)


def test_simulated_time_that_is_missing_pauses_and_steps_back(probe, rate_file):
    clock = Clock()

    def run_clock_from(start):
        clock.clock = stamp_at(start)
        return probe.node.create_timer(
            0.02, lambda: setattr(clock, "clock", stamp_at(seconds(clock.clock) + 0.02))
        )

    for publish, value in ((probe.attitude, BODY.as_quat()), (probe.rate, RATE)):
        publish(value, stamp=lambda now: round(seconds(clock.clock) * 1e9))
    probe.start("controller", rate_file, use_sim_time=True, clock_timeout=0.5)
    assert probe.status("fault", "no clock")[1] == (0, 0, 0)

    timer = run_clock_from(500)
    probe.stream("clock", clock)
    assert any(probe.status("certified")[1])
    timer.cancel()
    probe.zero_torque("fault", "the clock is paused")

    run_clock_from(10)
    probe.zero_torque("fault", "the clock stepped back")
    status, torque = probe.status("certified")
    assert seconds(status.header.stamp) < 500 and any(torque)


def test_a_stall_inside_a_step_counts_in_its_hold_and_an_exception_sends_zero_torque(probe, rate_file):
    faults = """
import signal, time
from dmpc_ros.control import AttitudeController
step = AttitudeController.step
def stall_once(*arguments, **options):
    AttitudeController.step = step
    time.sleep(1)
    print("stalled until", time.time(), flush=True)
    return step(*arguments, **options)
signal.signal(signal.SIGUSR1, lambda *_: setattr(AttitudeController, "step", lambda *_, **__: 1 / 0))
signal.signal(signal.SIGUSR2, lambda *_: setattr(AttitudeController, "step", stall_once))
"""
    probe.attitude(BODY.as_quat())
    probe.rate(RATE)
    controller = probe.start_after(faults, "controller", rate_file)
    probe.status("certified")
    controller.send_signal(signal.SIGUSR2)
    end = float(probe.wait(lambda: re.search(r"stalled until (\S+)\n", controller.output))[1])
    probe.wait(lambda: probe.received["status"] and seconds(probe.received["status"][-1].header.stamp) > end)
    stalled = [status for status in probe.received["status"] if seconds(status.header.stamp) < end][-1]
    assert stalled.hold_exceeded and stalled.hold > 1
    after = next(status for status in probe.received["status"] if seconds(status.header.stamp) > end)
    assert seconds(after.header.stamp) - after.state_age > seconds(stalled.header.stamp)  # it came meanwhile

    assert any(probe.status("certified")[1])
    controller.send_signal(signal.SIGUSR1)
    assert probe.status("fault", "unhandled exception: ZeroDivisionError")[1] == (0, 0, 0)
    assert controller.finish() == 1 and "ZeroDivisionError" in controller.output


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mounting": [0, 0, 1, 1]}, "mounting quaternion is far from unit length"),
        ({"state_timout": 1.0}, "did you mean state_timeout?"),
        ({"target": [0, 0, 1, 1]}, "the first target is refused"),
        ({"certificate": None}, "--params-file"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_one_message(probe, rate_file, parameters, message):
    controller = probe.start("controller", **{"certificate": rate_file} | parameters)
    assert controller.finish() == 2
    assert message in controller.output and len(controller.output.splitlines()) == 1


def test_a_list_of_whole_and_decimal_numbers_which_ros_refuses_is_told_the_cure(probe, rate_file):
    controller = probe.start("controller", rate_file, mounting=[0, 0, 0.6, 0.8])
    assert controller.finish() == 2 and "a decimal point" in controller.output


def test_a_certificate_whose_proof_fails_is_refused_before_any_torque(probe, attitude_certificate):
    weaker = attitude_certificate.problem.replace(torque_limit=0.002)
    dmpc_ros.Certificate(weaker, attitude_certificate.content).save(probe.folder / "weaker.yaml")
    controller = probe.start("controller", probe.folder / "weaker.yaml")
    probe.wait(lambda: controller.poll() is not None)
    assert controller.returncode == 2 and "is not proved" in controller.output
    assert len(controller.output.splitlines()) == 1 and not probe.received["torque"]


def test_the_adapter_example_closes_the_loop_in_its_own_frames(probe, certificate, expected, root):
    ned_from_enu = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    frd_from_flu = Rotation.from_matrix(np.diag([1, -1, -1]))
    x, y, z, w = (ned_from_enu * BODY * frd_from_flu.inv()).as_quat()
    probe.stream("vehicle/state", Float64MultiArray(data=[w, x, y, z, *frd_from_flu.apply(RATE)]))
    probe.listen("vehicle/command", Float64MultiArray)
    probe.spawn(sys.executable, root / "examples/adapter.py", "--ros-args", "-r", f"__ns:={probe.namespace}")
    controller = probe.start("controller", certificate)
    assert_sees_the_body(probe, expected)

    commands = probe.received["vehicle/command"]
    probe.wait(lambda: commands and any(commands[-1].data))
    assert list(commands[-1].data) == pytest.approx(frd_from_flu.apply(expected.torque) / 0.012, abs=1e-4)
    controller.kill()
    probe.wait(lambda: not any(commands[-1].data))
