"""The slew action and `dmpc slew`, `hold` and `status`, on one flight in lockstep, which no load upsets."""

import math
import os
import pty
import re
import select
import signal
import subprocess
import sys

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import QuaternionStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from scipy.spatial.transform import Rotation

from dmpc_ros.action import Slew
from dmpc_ros.cli._operate import _progress_bar
from dmpc_ros.nodes.base import seconds
from dmpc_ros.nodes.messages import fill, xyz, xyzw

START = Rotation.from_euler("z", 60, degrees=True)


@pytest.fixture(scope="module")
def flight(module_probe, nimble_file):
    options = {"lockstep": True, "initial_target": "hold", "start_enabled": False, "solver": "exact"}
    controller = module_probe.start("controller", nimble_file, monitor="fault", **options)
    start = {"initial_mrp": START.as_mrp().tolist(), "disturbance": "none"}
    module_probe.start("plant", nimble_file, speed=0, duration=1e6, **start)
    module_probe.status("disabled")
    return controller


@pytest.fixture(scope="module")
def slews(module_probe):
    return ActionClient(module_probe.node, Slew, "slew")


@pytest.fixture
def craft(module_probe, flight):
    return module_probe


@pytest.fixture
def operate(dmpc, craft):
    return lambda *words: dmpc(*words, "--namespace", craft.namespace, "--wait", 60)


def turn(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True)


def attitude(status):
    return Rotation.from_quat(xyzw(status.attitude))


def degrees_between(first, second):
    return math.degrees((first.inv() * second).magnitude())


def latest(craft):
    """A status from after this call: older ones may wait in the probe's queue."""
    craft.drain()
    return craft.status("certified")[0]


def send(craft, slews, target, **fields):
    goal, feedback = Slew.Goal(**fields), []
    fill(goal.target, target)
    craft.wait(slews.server_is_ready)
    sent = slews.send_goal_async(goal, lambda message: feedback.append(message.feedback))
    craft.wait(sent.done)
    return sent.result(), feedback


def outcome(craft, handle):
    ended = handle.get_result_async()
    craft.wait(ended.done)
    return ended.result().status, ended.result().result


def test_the_first_day_status_then_hold_then_a_slew(craft, operate):
    code, output, _ = operate("status")
    assert code == 1 and re.search(r"mode +disabled", output)
    assert re.search(r"attitude +-?0\.00 +-?0\.00 +60\.00 deg", output)

    code, output, error = operate("hold", "--enable")
    assert code == 0 and output.startswith("holding"), error
    assert degrees_between(attitude(latest(craft)), START) < 1e-6

    code, output, error = operate("slew", "--euler", "-2,0,61")
    assert code == 0 and output.startswith("arrived after"), error
    status, goal = latest(craft), turn("xz", [-2, 61])
    assert degrees_between(Rotation.from_quat(xyzw(status.target)), goal) < 1e-6
    assert degrees_between(attitude(status), goal) < 1 and status.has_target
    assert operate("status")[0] == 0


def test_an_aim_points_its_axis(craft, operate):
    direction = (attitude(latest(craft)) * turn("y", 3)).apply([0, 0, 1])
    assert operate("slew", "--enable", "--aim", 0, 0, 2, *direction)[0] == 0
    assert attitude(latest(craft)).apply([0, 0, 1]) @ direction > math.cos(math.radians(1))


def test_an_aim_with_a_rate_keeps_turning_after_it_has_arrived(craft, slews, operate):
    operate("hold", "--enable")
    here = attitude(latest(craft))
    vectors = {"axis": (0, 0, 1), "direction": here.apply([0, 0, 1]), "rate": here.apply([1e-5, 0, 0])}
    fields = {name: Vector3(**dict(zip("xyz", map(float, vector)))) for name, vector in vectors.items()}
    assert outcome(craft, send(craft, slews, (0, 0, 0, 1), **fields)[0])[0] == GoalStatus.STATUS_SUCCEEDED
    first = latest(craft)
    then = seconds(first.header.stamp)
    second, _ = craft.status("certified", where=lambda status: seconds(status.header.stamp) > then + 5)
    turned = (
        Rotation.from_quat(xyzw(first.target)).inv() * Rotation.from_quat(xyzw(second.target))
    ).as_rotvec()
    assert turned == pytest.approx([1e-5 * (seconds(second.header.stamp) - then), 0, 0], abs=1e-7)


def test_a_goal_outlives_bad_targets_and_a_cancel_brakes_and_holds(craft, slews, operate):
    operate("hold", "--enable")
    far = attitude(latest(craft)) * turn("z", 175)
    handle, feedback = send(craft, slews, far.as_quat(), frame_id="world")
    craft.wait(lambda: feedback and feedback[-1].progress > 0.005)
    assert feedback[-1].mode == "certified" and feedback[-1].error < feedback[0].error

    for target, frame, cause in [((0, 0, 0, 0), "", "zero"), ((0, 0, 0, 1), "body", "body")]:
        state, result = outcome(craft, send(craft, slews, target, frame_id=frame)[0])
        assert state == GoalStatus.STATUS_ABORTED and cause in result.message

    handle.cancel_goal_async()
    state, result = outcome(craft, handle)
    assert state == GoalStatus.STATUS_CANCELED and result.duration > 0
    status, _ = craft.status("certified", where=lambda status: status.arrived)
    assert degrees_between(attitude(status), far) > 10
    assert np.degrees(np.linalg.norm(xyz(status.rate))) < 0.05


def test_a_moving_target_replaces_a_goal_and_its_twist_is_in_its_own_frame(craft, slews, operate):
    operate("hold", "--enable")
    here = attitude(latest(craft))
    handle, feedback = send(craft, slews, (here * turn("z", 175)).as_quat())
    craft.wait(lambda: feedback)
    motion = Odometry()
    fill(motion.pose.pose.orientation, here.as_quat())
    fill(motion.twist.twist.angular, (1e-5, 0, 0))
    craft.stream("target_motion", motion, hz=10)  # its stamps are the wall clock's
    state, result = outcome(craft, handle)
    assert state == GoalStatus.STATUS_ABORTED and "newer target" in result.message
    craft.stream("target_motion", None)

    craft.idle(0.3)
    first = latest(craft)
    then = seconds(first.header.stamp)
    second, _ = craft.status("certified", where=lambda status: seconds(status.header.stamp) > then + 5)
    assert xyz(first.target_rate) == pytest.approx(here.apply([1e-5, 0, 0]))
    targets = [Rotation.from_quat(xyzw(status.target)) for status in (first, second)]
    assert degrees_between(here, targets[0]) < 5
    turned = (targets[0].inv() * targets[1]).as_rotvec()
    assert turned == pytest.approx([1e-5 * (seconds(second.header.stamp) - then), 0, 0], abs=1e-9)


def test_a_target_that_turns_too_fast_is_reported_and_the_limits_hold(craft, operate, nimble):
    motion = Odometry()
    fill(motion.pose.pose.orientation, attitude(latest(craft)).as_quat())
    fill(motion.twist.twist.angular, (0, 0, 0.1))
    craft.stream("target_motion", motion, hz=10)
    then = seconds(craft.status("certified", "turns faster")[0].header.stamp)
    craft.stream("target_motion", None)
    craft.drain()
    statuses = craft.received["status"]
    craft.wait(lambda: statuses and seconds(statuses[-1].header.stamp) > then + 10)
    assert {status.mode for status in statuses} == {"certified"}
    assert (np.abs([xyz(status.rate) for status in statuses]) <= nimble.problem.state_limits[:3]).all()
    assert operate("hold")[0] == 0


@pytest.mark.parametrize("frame", ["body", "map"])
def test_a_target_in_another_frame_is_refused(craft, operate, frame):
    message = QuaternionStamped()
    message.header.frame_id = frame
    craft.stream("target", message, hz=10, reliable=True)
    status, _ = craft.status("certified", "target refused", where=lambda status: frame in status.reason)
    craft.stream("target", None)
    assert xyzw(status.target) != (0, 0, 0, 1)


def on_a_terminal(craft, words, until):
    """Run a command on a terminal, and press Ctrl-C once it shows `until`. Gives its status and screen."""
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "dmpc_ros.cli", *words, "-n", craft.namespace, "--wait", "60"]
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen(command, stdout=terminal, stderr=terminal, env=variables)
    shown = bytearray()

    def read():
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return shown.decode(errors="replace")

    try:
        craft.wait(lambda: until(read()) or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        craft.wait(lambda: (read(), process.poll())[1] is not None)
        return process.returncode, read()
    finally:
        process.kill()
        os.close(screen)
        os.close(terminal)


def test_on_a_terminal_status_is_live_and_ctrl_c_stops_a_slew(craft):
    code, screen = on_a_terminal(craft, ["status"], lambda text: text.count("timing") >= 3)
    assert code == 0 and "certified" in screen

    far = attitude(latest(craft)) * turn("z", 175)
    words = ["slew", "--quaternion", *map(str, far.as_quat())]
    code, screen = on_a_terminal(craft, words, lambda text: "deg to go" in text)
    assert code == 130 and "brakes and holds" in screen and "%" in screen
    assert degrees_between(Rotation.from_quat(xyzw(latest(craft).target)), far) > 10


def test_a_slew_tells_of_each_change_of_mode_but_of_a_flickering_age_only_once(capsys):
    steps = [("certified", ""), ("unproved", "old")] * 3 + [("recovery", "outside"), ("unproved", "old")]
    with _progress_bar("slew") as show:
        for mode, reason in steps:
            show(Slew.Feedback(mode=mode, reason=reason))
    assert capsys.readouterr().err.splitlines() == ["unproved: old", "recovery: outside", "unproved: old"]


def test_a_wrong_namespace_is_told_the_right_one(craft, dmpc):
    for wait in (1, 4, 30):  # discovery takes longer on a busy machine
        code, _, error = dmpc("status", "--wait", wait)
        if craft.namespace in error:
            break
    assert code == 2 and "no controller in the namespace /" in error and craft.namespace in error


def test_disabling_gives_zero_torque_and_a_stopping_controller_ends_its_goal(craft, flight, slews, operate):
    assert operate("hold", "--disable")[:2] == (0, "the output is disabled\n")
    craft.zero_torque("disabled", "the output is disabled")
    handle, feedback = send(craft, slews, (1, 0, 0, 0))
    ended = handle.get_result_async()
    craft.wait(lambda: len(feedback) > 3)
    assert feedback[-1].mode == "disabled"
    flight.terminate()
    craft.wait(ended.done)
    assert ended.result().result.message == "the controller has stopped" and flight.finish() == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slew --euler 1 2", "--euler needs 3 numbers"),
        ("slew --euler 1 2 3deg", "without a unit"),
        ("slew --quaternion 0,0,1,1", "far from unit length"),
        ("slew --aim [0,0,0] [1,0,0]", "axis"),
        ("hold --wait 0", "--wait must be above 0"),
        ("status -n sat-1", "namespace must be"),
    ],
)
def test_bad_input_is_named_before_anything_is_sent(dmpc, words, message):
    code, _, error = dmpc(*words.split())
    assert code == 2 and message in error
