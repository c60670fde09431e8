"""Targets that turn, Aim, and planar vehicles."""

import math
import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import Aim, AttitudeController, InputError, rotation
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate

IDENTITY, REST = [0, 0, 0, 1], np.zeros(3)
ORBIT = np.radians(0.065) * np.array([0.6, 0, 0.8])


def degrees_off(run):
    return np.degrees(rotation.angle_from_mrp(run.state[:, 3:]))


@pytest.fixture(params=["wheeled", "weighted"])
def certificate(request):
    return request.getfixturevalue(request.param)


def test_a_target_at_orbital_rate_is_followed_without_lag(certificate):
    target = Rotation.from_rotvec([0.02, -0.03, 0]).as_quat()
    duration = 900 if certificate.problem.has_weights else 60
    run = simulate(
        certificate,
        np.zeros(6),
        targets=[(0, target, ORBIT)],
        duration=duration,
        disturbance_scale=0,
        solver="exact",
    )
    assert degrees_off(run)[-1] < 0.001 and run.arrived[-1] and set(run.mode) == {"certified"}


def test_an_aim_that_sweeps_a_cone_is_followed_without_lag(certificate):
    """Part of its rate is a roll about the aimed axis."""
    targets, duration = (
        [(0, Aim([0, 0, 1], [0, 0, 1]), ORBIT)],
        900 if certificate.problem.has_weights else 60,
    )
    run = simulate(
        certificate, np.zeros(6), targets=targets, duration=duration, disturbance_scale=0, solver="exact"
    )
    assert degrees_off(run)[-1] < 0.001 and run.arrived[-1]
    assert rotation.rotate(run.attitude[-1], run.state[-1, :3]) == pytest.approx(ORBIT, abs=1e-6)


def test_a_target_that_is_too_fast_is_reported_and_the_limits_hold(certificate):
    problem, controller = certificate.problem, AttitudeController(certificate, "exact")
    stored = {"wheel_momentum": np.zeros(4)} if problem.wheels else {}
    for share, reported in ((1, False), (1.01, True), (1e300, True), (0.5, False)):
        rate = [share * problem.target_rate_limit, 0, 0]
        command = controller.step(IDENTITY, REST, IDENTITY, target_rate=rate, **stored)
        assert command.mode == "certified" and ("target_rate_limit_deg_s" in command.reason) == reported
    targets = [(0, IDENTITY, 3 * problem.state_limits[:3])]
    run = simulate(certificate, np.zeros(6), targets=targets, duration=100, errors="hostile", solver="exact")
    summary = summarize(problem, run)
    assert summary.limits_held and not summary.uncertified_steps and summary.peak_state_usage > 0.8
    assert not run.arrived[-1]


def test_a_target_rate_that_is_not_finite_is_a_fault(box_certificate):
    command = AttitudeController(box_certificate, "exact").step(IDENTITY, REST, target_rate=[0, math.nan, 0])
    assert command.mode == "fault" and "target's rate" in command.reason and not command.torque.any()


@pytest.mark.parametrize("direction", [[1, 2, -2], [0, 0, -1], [0, 0, 5]])
def test_an_aim_takes_the_least_turn_that_points_its_axis(loop, box_certificate, direction):
    flight, aim = loop(box_certificate), Aim([0, 0, 2], direction)
    flight.fly(130, target=aim)
    attitude = Rotation.from_quat(flight.body.attitude)
    assert attitude.apply([0, 0, 1]) == pytest.approx(aim.direction, abs=1e-5) and flight.controller.arrived
    assert attitude.magnitude() == pytest.approx(math.acos(aim.direction[2]), abs=1e-4)


def test_an_aim_keeps_any_roll_that_it_starts_with(box_certificate):
    controller, rolled = (
        AttitudeController(box_certificate, "exact"),
        Rotation.from_rotvec([2, 0, 0]).as_quat(),
    )
    command = controller.step(rolled, REST, Aim([1, 0, 0], [1, 0, 0]))
    assert command.torque == pytest.approx(REST, abs=1e-12) and controller.arrived


@pytest.mark.parametrize("vector", [[0, 0, 0], [math.nan, 0, 1], [1, 0], "xyz"])
def test_an_aim_refuses_what_is_no_direction(vector):
    with pytest.raises(InputError, match="Aim's axis"):
        Aim(vector, [1, 0, 0])
    with pytest.raises(InputError, match="Aim's direction"):
        Aim([1, 0, 0], vector)


@pytest.fixture(scope="module")
def table(vehicle):
    return vehicle("air_bearing", planar="z")


def test_a_planar_vehicle_turns_about_its_axis_alone(loop, table):
    flight = loop(table)
    commands = flight.fly(20, target=Aim([1, 0, 0.3], [-1, 1, 5]))
    assert Rotation.from_quat(flight.body.attitude).as_rotvec() == pytest.approx(
        [0, 0, 0.75 * math.pi], abs=1e-3
    )
    assert not any(command.torque[:2].any() or command.mode != "certified" for command in commands)


def test_a_planar_vehicle_ignores_a_small_tilt_and_refuses_a_large_one(table):
    controller = AttitudeController(table, "exact")
    small, large = Rotation.from_rotvec([[0.05, 0, 0], [1, 0, 0]]).as_quat()
    command = controller.step(small, [0.1, -0.1, 0])
    assert command.mode == "certified" and not command.torque.any()
    assert "attitude is tilted" in controller.step(large, REST).reason
    for target, reason in ((large, "target is tilted"), (Aim([0, 0, 1], [1, 0, 0]), "planar vehicle's axis")):
        command = controller.step(IDENTITY, REST, target)
        assert command.mode == "fault" and reason in command.reason
        with pytest.raises(InputError, match=reason):
            controller.check_target(target)


def test_the_nadir_example_points_at_the_earth(root):
    example = runpy.run_path(str(root / "examples/nadir.py"))
    assert example["error_deg"] < 0.001 and example["modes"] == {"certified"} and example["pointing"].arrived
