import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.plant import Plant, RigidBody

ZERO = np.zeros(3)
FULL_INERTIA = [[31, 2, -3], [2, 77, 4], [-3, 4, 70]]
OCTAHEDRON = [[100 * x, 100 * y, 100 * z] for x in (1, -1) for y in (1, -1) for z in (1, -1)]


def fly(plant, steps, disturbance=ZERO):
    for _ in range(steps):
        plant.advance(disturbance)


def momentum(body):
    return Rotation.from_quat(body.attitude).apply(body.inertia @ body.rate)


def energy(body):
    return body.rate @ body.inertia @ body.rate / 2


@pytest.fixture(scope="module")
def skewed(attitude_problem):
    return RigidBody(attitude_problem.replace(inertia=FULL_INERTIA), inertia_error=[0.1, -0.2, 0.05])


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_a_free_tumble_conserves_energy_and_angular_momentum(skewed, numbers):
    skewed.reset(np.array(numbers) * [0.17, 0.17, 0.17, 1, 1, 1])  # up to 20 times the largest rate limit
    start_energy, start_momentum = energy(skewed), momentum(skewed)
    fly(skewed, 6000)
    # A step turns the quaternion under 0.015 rad and errs by that to the fifth over 120: 6e-12 at most.
    assert energy(skewed) == pytest.approx(start_energy, rel=1e-8)
    assert momentum(skewed) == pytest.approx(start_momentum, abs=1e-8 * np.linalg.norm(start_momentum))
    assert np.linalg.norm(skewed.attitude) == pytest.approx(1, abs=1e-15)


def test_motion_under_torque_matches_a_rotation_matrix_integrated_by_scipy(skewed):
    torque, disturbance, inertia = np.array([0.01, -0.004, 0.007]), np.array([1e-3, 0, -5e-4]), skewed.inertia

    def derivative(_, y):
        matrix, world_momentum = y[:9].reshape(3, 3), y[9:]
        rate = np.linalg.solve(inertia, matrix.T @ world_momentum)
        return np.append(np.cross(matrix, rate), matrix @ (torque + disturbance))

    skewed.reset([0.02, -0.01, 0.03, 0.2, 0.5, -0.1])
    start = np.append(Rotation.from_mrp([0.2, 0.5, -0.1]).as_matrix(), momentum(skewed))
    end = solve_ivp(derivative, (0, 100), start, method="DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    skewed.command(torque)
    fly(skewed, 1000, disturbance)
    assert np.append(Rotation.from_quat(skewed.attitude).as_matrix(), momentum(skewed)) == pytest.approx(
        end, abs=1e-9
    )


def test_the_rigid_body_follows_the_dynamics_that_are_certified(attitude_problem):
    plants = Plant(attitude_problem), RigidBody(attitude_problem)
    for plant in plants:
        plant.reset([0.005, -0.002, 0.003, 0.3, -0.2, 0.1])
        plant.command([0.001, 0.002, -0.003])
        fly(plant, 500, [1e-4, 0, 2e-4])
    assert plants[0].state == pytest.approx(plants[1].state, abs=1e-12)


@pytest.mark.parametrize("target", [[0, 0, 0, 1], [0, 0, 0, -1], [0.5, -0.5, 0.5, 0.5], [0, -0.6, 0, -0.8]])
@pytest.mark.parametrize("mrp", [[0.3, -0.2, 0.1], [0, -1, 0], [2, 1, 0]])
def test_the_state_is_the_short_way_from_the_target(skewed, mrp, target):
    skewed.reset([1e-3, 0, 0, *mrp])
    skewed.target = np.array(target, dtype=float)
    assert skewed.state == pytest.approx(
        [1e-3, 0, 0, *rotation.error_mrp(skewed.attitude, target)], abs=1e-15
    )


def test_a_fast_body_at_a_slow_control_rate_is_integrated_as_finely(rate_problem):
    body = RigidBody(rate_problem.replace(rate_limit_deg_s=10, control_rate_hz=1))
    body.reset(body.problem.state_limits)
    start = momentum(body)
    fly(body, 600)
    assert momentum(body) == pytest.approx(start, abs=1e-8 * np.linalg.norm(start))


def test_a_box_saturates_each_axis_alone(rate_problem):
    body = RigidBody(rate_problem)
    body.command([1.0, -1.0, 0.005])
    assert body.torque.tolist() == [0.012, -0.012, 0.005]
    body.advance(ZERO)
    assert body.rate == pytest.approx(0.1 * np.array([0.012 / 31, -0.012 / 77, 0.005 / 78]), rel=1e-4)


def test_a_polytope_saturates_along_the_command(rate_problem):
    body = RigidBody(rate_problem.replace(torque_limit=None, torque_polytope=OCTAHEDRON))
    body.command([0.2, -0.1, 0.1])
    assert body.torque == pytest.approx([0.005, -0.0025, 0.0025])


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_command_that_is_not_finite_applies_no_torque(rate_problem, bad):
    body = RigidBody(rate_problem)
    body.command([0.01, bad, 0])
    body.advance(ZERO)
    assert not body.rate.any()


def test_torque_is_held_until_the_command_times_out(rate_problem):
    body = RigidBody(rate_problem, substeps=2, command_timeout=0.3)
    for commands in (1, 2):
        body.command([0.01, 0, 0])
        fly(body, 20)
        assert body.rate[0] == pytest.approx(commands * 0.3 * 0.01 / 31)
        assert not body.torque.any()
    assert body.time == pytest.approx(2.0)


def test_inertia_error_scales_the_principal_moments(rate_problem):
    assert RigidBody(rate_problem, inertia_error=[0.1, 0, -0.5]).inertia == pytest.approx(
        np.diag([34.1, 77, 39])
    )


@pytest.mark.parametrize(
    "options", [{"substeps": 0}, {"command_timeout": 0}, {"inertia_error": -1}, {"inertia_error": [0.1, 0.1]}]
)
def test_a_bad_option_is_named(rate_problem, options):
    with pytest.raises(InputError, match=next(iter(options))):
        RigidBody(rate_problem, **options)


PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / math.sqrt(3)


@pytest.fixture(scope="module")
def wheeled(attitude_problem):
    wheels = {"axes": PYRAMID, "torque_limit": 0.02, "momentum_limit": 2.0}
    return RigidBody(attitude_problem.replace(inertia=FULL_INERTIA, torque_limit=None, wheels=wheels))


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=11, max_size=11))
def test_wheels_conserve_the_total_momentum_whatever_they_are_told(wheeled, numbers):
    def total():
        return momentum(wheeled) + Rotation.from_quat(wheeled.attitude).apply(
            wheeled.wheel_momentum @ PYRAMID
        )

    wheeled.reset(0.01 * np.array(numbers[:3]), 2 * np.array(numbers[3:7]))
    start = total()
    wheeled.command_wheels(0.05 * np.array(numbers[7:]))
    fly(wheeled, 2000)
    assert total() == pytest.approx(start, abs=1e-7)
    assert np.abs(wheeled.wheel_momentum).max() <= 2 + 1e-12


def test_each_wheel_keeps_its_own_torque_and_momentum_limits(wheeled):
    wheeled.reset(ZERO, [0, 0, 1.999, 2])
    wheeled.command_wheels([1, -0.01, 0.02, -0.02])
    fly(wheeled, 10)
    assert wheeled.wheel_momentum == pytest.approx([0.02, -0.01, 2, 1.98])
    assert wheeled.torque == pytest.approx(-np.array([0.02, -0.01, 0, -0.02]) @ PYRAMID)


def test_wheels_share_a_torque_on_the_body(wheeled):
    wheeled.reset(ZERO)
    wheeled.command([0.01, -0.004, 0.002])
    wheeled.advance(ZERO)
    assert wheeled.inertia @ wheeled.rate == pytest.approx([1e-3, -4e-4, 2e-4])


def test_bad_wheel_momenta_are_named(wheeled, skewed):
    for body, values in ((wheeled, [0, 0, 0]), (wheeled, [0, 0, 0, 2.1]), (skewed, [0, 0, 0])):
        with pytest.raises(InputError, match="wheel_momentum"):
            body.reset(ZERO, values)


def test_a_planar_vehicle_turns_about_its_axis_alone(attitude_problem):
    body = RigidBody(attitude_problem.replace(planar="z"))
    body.command([0.01, 0.01, 0.01])
    fly(body, 10, [1e-3, 1e-3, 1e-3])
    assert body.rate == pytest.approx([0, 0, 0.011 / 78])
    with pytest.raises(InputError, match="about z only"):
        body.reset([1e-3, 0, 0])
