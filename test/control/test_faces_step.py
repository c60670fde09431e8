"""Controller.step with a barrier for each face: any inertia, wheels, and constraints on the rates."""

import math

import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dmpc_ros import Certificate, Controller, InputError
from dmpc_ros.control.step.solver import ALL_SOLVERS
from dmpc_ros.simulation.metrics import torque_violations

each_solver = pytest.mark.parametrize("solver", ALL_SOLVERS)


def wheels_for(certificate, x, rng, share=0.99):
    """Return the wheels' momentum for a total of that share of the stored one, or None without wheels."""
    problem, direction = certificate.problem, rng.normal(size=3)
    if problem.wheels:
        total = share * problem.wheels.stored_momentum * direction / np.linalg.norm(direction)
        return total - problem.inertia @ x[:3]


def rows_at(certificate, x, momentum):
    """Return A and b of A u <= b, from NumPy and the certificate's own formula."""
    problem, faces = certificate.problem, certificate.faces
    held = np.cross(x[:3], problem.inertia @ x[:3] + (0 if momentum is None else momentum))
    normals = np.array([h.gradient(x)[:3] for h in certificate.barriers]) @ np.linalg.inv(problem.inertia)
    room = faces.offsets - certificate.barrier_gain * np.array([h(x) for h in certificate.barriers])
    return normals, np.clip(room, faces.floors, faces.caps) + normals @ held, held


def assert_nearest(certificate, command, normals, bounds, weights, centre):
    """Hold a command against qpOASES, which shares nothing with our solvers."""
    problem, limits = certificate.problem, certificate.problem.input_limits
    reach = np.abs(normals) @ limits
    rows = casadi.DM(np.vstack([normals / reach[:, None], problem.input_matrix]) * limits)
    hessian = weights * np.outer(limits, limits)
    hessian /= hessian.max()
    shapes = {"h": casadi.Sparsity.dense(3, 3), "a": rows.sparsity()}
    oracle = casadi.conic("oracle", "qpoases", shapes, {"printLevel": "none"})
    upper = np.append(bounds / reach, np.ones(len(problem.input_matrix)))
    best = oracle(h=hessian, g=-hessian @ (centre / limits), a=rows, uba=upper)
    assert command.mode == "certified"
    assert command.torque / limits == pytest.approx(best["x"].full().ravel(), abs=1e-6)
    assert np.all(normals @ command.torque <= bounds + 1e-11 * reach)
    assert not torque_violations(problem, command.torque)
    assert command.barrier_active == bool(best["lam_a"].full()[: len(bounds)].any())


@each_solver
def test_the_step_and_the_filter_solve_the_qp_with_every_row(faces_certificate, edge_states, solver):
    certificate, rng, active = faces_certificate, np.random.default_rng(0), []
    controller, problem = Controller(certificate, solver), certificate.problem
    for x in edge_states(certificate, 60):
        momentum = wheels_for(certificate, x, rng)
        normals, bounds, held = rows_at(certificate, x, momentum)
        weights = problem.inertia @ certificate.input_weights @ problem.inertia
        best = np.linalg.solve(weights, -certificate.V.gradient(x)[:3] / 2)
        wanted = certificate.stiffened(casadi.DM(best))
        centre = held + problem.inertia @ wanted.full().ravel()
        command = controller.step(x, momentum=momentum)
        assert_nearest(certificate, command, normals, bounds, certificate.input_weights, centre)
        assert command[3:5] == pytest.approx((certificate.barrier(x), certificate.value(x)))
        if problem.wheels:
            assert -problem.wheels.axes.T @ command.wheel_torque == pytest.approx(command.torque)

        nominal = problem.input_limits * rng.normal(size=3) * rng.choice([0.1, 2])
        filtered = controller.step(x, nominal, momentum)
        assert_nearest(certificate, filtered, normals, bounds, np.eye(3), nominal)
        active += [command.barrier_active, filtered.barrier_active]
    assert any(active) and not all(active)


def test_a_measurement_just_beyond_a_face_is_still_certified(faces_certificate):
    controller, rng = Controller(faces_certificate, "exact"), np.random.default_rng(0)
    x, slack = np.zeros(6), faces_certificate.faces.slack[4]
    for excess, mode in ((-1e-9, "certified"), (1e-9, "recovery")):
        x[2] = (1 + slack + excess) / faces_certificate.barriers[4].gradient(x)[2]
        command = controller.step(x, momentum=wheels_for(faces_certificate, x, rng))
        assert command.barrier > 0 and command.mode == mode and command.torque[2] < 0


def test_every_attitude_is_certified_and_beyond_its_reach_v_takes_the_short_way(box_certificate):
    controller, axis = Controller(box_certificate, "exact"), np.array([0.6, 0, 0.8])
    for length in (1.2, 30, 1e200):
        far, near = (controller.step([0, 0, 0, *mrp]) for mrp in (length * axis, -axis / length))
        assert far.mode == "certified" and far.torque == pytest.approx(near.torque)
    assert controller.step([0, 0, 0, *1.05 * axis]).torque @ axis < 0


@each_solver
def test_bad_states_give_a_bounded_torque_and_an_honest_mode(faces_certificate, solver):
    problem, controller = faces_certificate.problem, Controller(faces_certificate, solver)
    good = np.append(0.1 * problem.state_limits, [0.1] * 3 if problem.wheels else [])

    def step(values):
        return controller.step(values[:6], momentum=values[6:] if problem.wheels else None)

    expected = step(good).torque
    for index in range(len(good)):
        for size in (-1e4, 1e160, -1e308, math.inf, math.nan):
            command = step(np.where(np.arange(len(good)) == index, size, good))
            assert np.isfinite(command.torque).all() and not torque_violations(problem, command.torque)
            if not math.isfinite(size):
                assert command.mode == "fault" and not command.torque.any()
            elif index not in (3, 4, 5):
                assert command.mode == "recovery" and (index < 3 or "stored_momentum" in command.reason)
            assert step(good).torque == pytest.approx(expected, abs=1e-6 * problem.input_limits.max())


@pytest.mark.parametrize("latency", [0.2, 2.0])
def test_recovery_stops_the_body_under_the_stated_latency_and_leaves_the_wheels_turning(
    faces_certificate, latency
):
    problem = faces_certificate.problem.replace(uncertainty={"latency": latency})
    controller = Controller(Certificate(problem, faces_certificate.content), "exact")
    x = np.append(1.5 * problem.state_limits[:3] * [1, -1, 1], np.zeros(3))
    momentum = wheels_for(faces_certificate, x, np.random.default_rng(1))
    state = np.append(x[:3], np.zeros(3) if momentum is None else momentum)
    pending = [np.zeros(3)] * round(latency / problem.period)

    def motion(_, state, torque):
        net = torque - np.cross(state[:3], problem.inertia @ state[:3] + state[3:])
        return np.append(np.linalg.solve(problem.inertia, net), -torque * bool(problem.wheels))

    for _ in range(600):
        wheels = state[3:] if problem.wheels else None
        pending.append(controller.recover([*state[:3], 0, 0, 0], "tumbling", wheels).torque)
        state = solve_ivp(motion, (0, problem.period), state, args=(pending.pop(0),), first_step=0.2).y[:, -1]
    assert np.abs(state[:3] / problem.state_limits[:3]).max() < 1e-3
    if problem.wheels:
        total = np.linalg.norm(problem.inertia @ x[:3] + momentum)
        assert np.linalg.norm(state[3:]) == pytest.approx(total, rel=1e-3)


def test_momentum_is_needed_with_wheels_and_refused_without(box_certificate, coupled_certificate):
    with pytest.raises(InputError, match="`momentum`, the wheels'"):
        Controller(coupled_certificate).step(np.zeros(6))
    with pytest.raises(InputError, match="has no wheels"):
        Controller(box_certificate).step(np.zeros(6), momentum=np.zeros(3))


def test_the_bare_step_refuses_cones(vehicle):
    with pytest.raises(InputError, match="cones need AttitudeController"):
        Controller(vehicle("two_cones"))
