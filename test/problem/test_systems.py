"""The dynamics against an independent derivation, and systems given in CasADi."""

import pickle

import casadi
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dmpc_ros import InputError, custom_problem

KEYS = {
    "state_limits": [1, 2],
    "input_limit": 3,
    "disturbance_bound": 0.1,
    "state_weights": 1,
    "input_weights": 1,
    "control_rate_hz": 100,
}


def test_the_attitude_dynamics_match_eulers_equation_and_a_small_turn(attitude_problem):
    inertia = np.array([[31, 2, -1], [2, 77, 3], [-1, 3, 78]])
    problem, rng, dt = attitude_problem.replace(inertia=inertia), np.random.default_rng(0), 1e-6
    for rate, mrp, u, w in rng.uniform(-0.5, 0.5, (20, 4, 3)):
        xdot = problem.dynamics([*rate, *mrp], u, w).full().ravel()
        np.testing.assert_allclose(inertia @ xdot[:3], u + w - np.cross(rate, inertia @ rate), atol=1e-12)
        ahead, behind = (
            (Rotation.from_mrp(mrp) * Rotation.from_rotvec(rate * t)).as_mrp() for t in (dt, -dt)
        )
        np.testing.assert_allclose(xdot[3:], (ahead - behind) / (2 * dt), atol=1e-8)  # rounding over dt


def test_a_polytope_gives_its_vertices_and_bounding_box(rate_problem):
    octahedron = [[a, b, c] for a in (1, -1) for b in (2, -2) for c in (4, -4)]
    problem = rate_problem.replace(torque_limit=None, torque_polytope=octahedron)
    assert len(problem.input_vertices) == 6
    np.testing.assert_array_equal(problem.input_limits, [1, 0.5, 0.25])


def test_constraints_take_degrees_and_say_whether_they_fix_a_frame(attitude_problem):
    slow = attitude_problem.replace(state_constraints=["rate_1^2 + rate_2^2 <= (0.3*deg)^2"])
    assert list(slow.contains(np.radians([[0.29, 0, 0, 0, 0, 0], [0.29, 0.1, 0, 0, 0, 0]]))) == [True, False]
    assert not slow.has_fixed_frame_constraints
    assert attitude_problem.replace(state_constraints=["mrp_1 <= 0.5"]).has_fixed_frame_constraints


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_a_custom_system_keeps_its_dynamics_exactly(kind):
    x, u, w = kind.sym("x", 2), kind.sym("u"), kind.sym("w")
    xdot = casadi.vertcat(x[1] + w / 3, -0.1 * x[0] ** 3 + (1 + x[0] * x[1]) * u)
    problem = custom_problem(x, u, w, xdot, state_constraints=[x[0] + x[1] - 1], **KEYS)
    np.testing.assert_allclose(problem.dynamics([2, 3], 5, 6).full().ravel(), [5, 34.2], rtol=1e-15)
    assert not problem.contains([0.6, 0.6])
    assert pickle.loads(pickle.dumps(problem)) == problem


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda x, u: casadi.sin(x[0]) + u, "is not a polynomial"),
        (lambda x, u: u / (1 + x[0]), "divides by a variable"),
        (lambda x, u: u * u, "must be affine"),
        (lambda x, u: u + 1, "must be zero at the origin"),
        (lambda x, u: u * casadi.SX.sym("mass"), "in x, u and w alone"),
    ],
)
def test_a_system_of_another_form_is_refused(second, message):
    x, u, w = casadi.SX.sym("x", 2), casadi.SX.sym("u"), casadi.SX.sym("w")
    with pytest.raises(InputError, match=message):
        custom_problem(x, u, w, casadi.vertcat(x[1] + w, second(x, u)), **KEYS)
