"""The controller node's sources of state and of time, and how it starts and ends."""

import dataclasses
import re
import signal
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

import dmpc_ros
from dmpc_ros.nodes.base import seconds, stamp_at
from dmpc_ros.nodes.messages import fill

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
    probe.stream("twist", twist, hz=100)
    probe.start("controller", certificate, input="pose_twist", rate_frame="world", start_enabled=False)
    assert probe.status("disabled")[1] == (0, 0, 0)
    probe.call("enable", SetBool, data=True)
    assert_sees_the_body(probe, expected)


def test_the_guides_script_sends_a_target_and_enables(probe, certificate, root):
    (script,) = re.findall(r"```python\n(.*?)```", (root / "docs/testbed.md").read_text(), re.DOTALL)
    probe.attitude((0, 0, 0, 1))
    probe.rate((0, 0, 0))
    probe.start("controller", certificate, start_enabled=False)
    operator = probe.spawn(sys.executable, "-c", script, "--ros-args", "-r", f"__ns:={probe.namespace}")
    status, torque = probe.status("certified")
    assert status.target.z == pytest.approx(0.5**0.5) and torque[2] > 0
    assert operator.finish() == 0, operator.output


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


def test_an_unhandled_exception_sends_zero_torque_first(probe, rate_file):
    program = """
import signal, sys
from dmpc_ros.control import AttitudeController
from dmpc_ros.nodes.controller import main
signal.signal(signal.SIGUSR1, lambda *_: setattr(AttitudeController, "step", lambda *_, **__: 1 / 0))
sys.exit(main())
"""
    probe.attitude(BODY.as_quat())
    probe.rate(RATE)
    controller = probe.spawn(sys.executable, "-c", program, *probe.command("controller", rate_file)[3:])
    assert any(probe.status("certified")[1])
    controller.send_signal(signal.SIGUSR1)
    assert probe.status("fault", "unhandled exception: ZeroDivisionError")[1] == (0, 0, 0)
    assert controller.finish() == 1 and "ZeroDivisionError" in controller.output


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"state_timeout": -1}, "state_timeout must be from"),
        ({"mounting": [0, 0, 1, 1]}, "mounting quaternion is far from unit length"),
        ({"state_timout": 1.0}, "did you mean state_timeout?"),
        ({"certificate": None}, "--params-file"),
    ],
)
def test_a_bad_parameter_stops_the_node_with_one_message(probe, rate_file, parameters, message):
    controller = probe.start("controller", **{"certificate": rate_file} | parameters)
    assert controller.finish() == 2
    assert message in controller.output and len(controller.output.splitlines()) == 1


def test_a_certificate_whose_proof_fails_is_refused_before_any_torque(probe, attitude_certificate):
    content = dataclasses.replace(attitude_certificate.content, h=attitude_certificate.content.h - 0.5)
    dmpc_ros.Certificate(attitude_certificate.problem, content).save(probe.folder / "enlarged.yaml")
    controller = probe.start("controller", probe.folder / "enlarged.yaml")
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
