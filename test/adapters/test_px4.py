import math

import numpy as np
import pytest
from geometry_msgs.msg import QuaternionStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from dmpc_ros.errors import InputError
from dmpc_ros.nodes.adapters import description
from dmpc_ros.nodes.base import seconds, stamp_at
from dmpc_ros.nodes.description import NodeSpec
from dmpc_ros.nodes.messages import fill, xyz, xyzw
from dmpc_ros.simulation.plant import RigidBody

ENU_FROM_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FRD_FROM_FLU = Rotation.from_matrix(np.diag([1, -1, -1]))


@pytest.fixture
def px4(messages):
    return messages("px4_msgs")


def odometry(px4, attitude, rate, time, **fields):
    """What PX4 sends for a body whose attitude and rate are given in PX4's own frames."""
    fields = {
        "pose_frame": px4.VehicleOdometry.POSE_FRAME_NED,
        "timestamp_sample": round(1e6 * time),
    } | fields
    q, rate = np.roll(attitude, 1).astype(np.float32), np.asarray(rate, np.float32)
    return px4.VehicleOdometry(q=q, angular_velocity=rate, **fields)


def mode(px4, armed=True, offboard=True):
    return px4.VehicleControlMode(flag_armed=armed, flag_control_offboard_enabled=offboard)


def wrench(*torque):
    message = WrenchStamped()
    fill(message.wrench.torque, torque)
    return message


def test_atmos_holds_still_until_offboard_and_then_turns_to_its_target(probe, px4, start, hear, say, vehicle):
    certificate = vehicle("air_bearing", planar="z")
    certificate.save(probe.folder / "atmos.yaml")
    slack = {"torque_timeout": "60", "clock_timeout": "60", "use_sim_time": "true"}
    adapter, controller = description.px4({"certificate": str(probe.folder / "atmos.yaml"), **slack})
    start(adapter), start(controller, **{"/clock": "clock"})
    states, clock = say("fmu/out/vehicle_odometry", px4.VehicleOdometry), say("clock", Clock)
    targets, seen = probe.node.create_publisher(QuaternionStamped, "target", 1), hear("odometry", Odometry)
    setpoints = hear("fmu/in/vehicle_torque_setpoint", px4.VehicleTorqueSetpoint)
    thrusts = hear("fmu/in/vehicle_thrust_setpoint", px4.VehicleThrustSetpoint)
    beats, statuses = hear("fmu/in/offboard_control_mode", px4.OffboardControlMode), probe.received["status"]
    body = RigidBody(certificate.problem)  # in PX4's frames
    body.reset([0, 0, 0, 0, 0, math.tan(math.radians(20) / 4)])  # 20 deg east of north: 70 deg in ROS

    def until(publisher, message, answers):
        def answered():
            publisher.publish(message)
            return answers and seconds(answers[-1].header.stamp) == pytest.approx(1 + body.time)

        probe.wait(answered)

    def step():
        count = len(setpoints)
        until(states, odometry(px4, body.attitude, body.rate, 1 + body.time), seen)
        until(clock, Clock(clock=stamp_at(1 + body.time)), statuses)
        if statuses[-1].mode != "disabled":
            probe.wait(lambda: len(setpoints) > count)
            body.command(0.72 * setpoints[-1].xyz)
        body.advance([0, 0, 0])
        return statuses[-1].mode

    probe.stream("fmu/out/vehicle_control_mode", mode(px4, offboard=False), hz=10)
    probe.wait(lambda: step() == "disabled" and beats and targets.get_subscription_count())
    assert beats[-1].thrust_and_torque and not beats[-1].direct_actuator
    assert not setpoints

    probe.stream("fmu/out/vehicle_control_mode", mode(px4), hz=10)
    probe.wait(lambda: step() != "disabled")
    assert [step() for _ in range(5)] == ["certified"] * 5
    assert np.abs(body.rate).max() < 1e-4
    target = QuaternionStamped()
    fill(target.quaternion, Rotation.from_euler("z", 10, degrees=True).as_quat())
    targets.publish(target)
    flown = [(step(), abs(body.rate[2])) for _ in range(90)]
    assert {mode for mode, _ in flown} == {"certified"}
    assert max(rate for _, rate in flown) <= certificate.problem.state_limits[2]
    assert Rotation.from_quat(body.attitude).as_euler("xyz", degrees=True)[2] == pytest.approx(80, abs=1)
    assert thrusts and not any(thrust.xyz.any() for thrust in thrusts)

    probe.stream("fmu/out/vehicle_control_mode", mode(px4, armed=False), hz=10)
    probe.zero_torque("disabled", "")
    probe.wait(lambda: not setpoints[-1].xyz.any())


def test_the_adapter_converts_frames_and_never_leaves_a_torque_standing(probe, px4, start, hear):
    settings = {"max_torque": [0.1, 0.2, 0.4], "send_thrust": False}
    adapter = start(NodeSpec("px4_adapter", "", settings))
    seen, setpoints = (
        hear("odometry", Odometry),
        hear("fmu/in/vehicle_torque_setpoint", px4.VehicleTorqueSetpoint),
    )
    thrusts = hear("fmu/in/vehicle_thrust_setpoint", px4.VehicleThrustSetpoint)
    beats = hear("fmu/in/offboard_control_mode", px4.OffboardControlMode)

    attitude, rate = Rotation.from_rotvec([0.4, -1.0, 2.0]), [0.1, 0.2, -0.3]
    probe.stream("fmu/out/vehicle_odometry", odometry(px4, attitude.as_quat(), rate, 1.7e9 + 0.25))
    state = probe.wait(lambda: seen)[-1]
    expected = ENU_FROM_NED * attitude * FRD_FROM_FLU
    assert (expected.inv() * Rotation.from_quat(xyzw(state.pose.pose.orientation))).magnitude() < 1e-6
    assert xyz(state.twist.twist.angular) == pytest.approx(FRD_FROM_FLU.inv().apply(rate))
    assert seconds(state.header.stamp) == pytest.approx(1.7e9 + 0.25, abs=1e-6)
    probe.stream(
        "fmu/out/vehicle_odometry", odometry(px4, attitude.as_quat(), rate, 1, pose_frame=0, reset_counter=1)
    )
    probe.wait(lambda: math.isnan(seen[-1].pose.pose.orientation.w) and "was reset" in adapter.output)

    def expect(torque, shares):
        probe.stream("torque", torque and wrench(*torque))
        setpoints.clear()
        probe.wait(lambda: setpoints and setpoints[-1].xyz == pytest.approx(shares))

    probe.stream("fmu/out/vehicle_control_mode", mode(px4), hz=10)
    expect([0.05, 0.05, -0.1], [0.5, -0.25, 0.25])
    expect([math.nan, 0.05, 0], [0, 0, 0])
    expect([1, 0, 0], [1, 0, 0])
    expect(None, [0, 0, 0])
    probe.idle(0.3)
    beats.clear()
    probe.idle(0.3)
    assert not beats and not thrusts
    expect([0.05, 0, 0], [0.5, 0, 0])
    adapter.terminate()
    probe.wait(lambda: adapter.poll() is not None and not setpoints[-1].xyz.any())
    assert adapter.returncode == 0 and "above max_torque" in adapter.output


def test_a_certificate_that_counts_on_more_torque_than_px4_gives_is_refused():
    with pytest.raises(InputError, match="more than max_torque"):
        description.px4({"certificate": "attitude.yaml", "max_torque": "1, 1, 0.01"})


def test_the_launch_holds_the_attitude_and_waits_for_offboard_mode_unless_told_otherwise():
    as_text = {entry.name: entry.default_text for entry in description.PX4_ARGUMENTS}
    _, controller = description.px4(as_text | {"certificate": "attitude.yaml"})
    assert (controller.parameters["initial_target"], controller.parameters["start_enabled"]) == (
        "hold",
        False,
    )
    assert description.px4({"certificate": "attitude.yaml", "follow_mode": "false"})[1].parameters[
        "start_enabled"
    ]
