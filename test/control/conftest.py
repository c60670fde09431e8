"""Certificates, synthesised afresh, for the forms that the shipped ones do not have."""

from itertools import combinations

import casadi
import numpy as np
import pytest

import dmpc_ros

QUADRATIC = {"barrier_degree": 2, "value_degree": 2}


@pytest.fixture(scope="session")
def wheel_faces():
    """H of four wheels in a pyramid: a rhombic dodecahedron, at six of whose vertices four faces meet."""
    wheels = 0.01 * np.array([[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]])
    normals = np.array([np.cross(a, b) for a, b in combinations(wheels, 2)])
    faces = normals / np.abs(normals @ wheels.T).sum(axis=1, keepdims=True)
    return np.vstack([faces, -faces])


@pytest.fixture(scope="session")
def pyramid_certificate(rate_problem, wheel_faces):
    """A torque polytope, full weights and a full inertia matrix."""
    problem = rate_problem.replace(
        torque_limit=None,
        torque_polytope=wheel_faces.tolist(),
        inertia=[[31, 2, -1], [2, 77, 3], [-1, 3, 78]],
        input_weights=[[0.3, 0.1, 0], [0.1, 0.2, 0.05], [0, 0.05, 0.1]],
        disturbance_norm="inf",
        synthesis=QUADRATIC,
    )
    return dmpc_ros.synthesize(problem)


@pytest.fixture(scope="session")
def custom_certificate():
    """One input whose gain depends on the state, and a disturbance that enters elsewhere."""
    x, u, w = (casadi.SX.sym(name, size) for name, size in (("x", 2), ("u", 1), ("w", 2)))
    xdot = casadi.vertcat(x[1] - x[0] + w[0], 0.5 * x[0] * x[1] + (1 + 0.2 * x[0]) * u + x[0] * w[1])
    keys = {"state_limits": [1, 1], "input_limit": 2, "state_weights": [1, 1], "input_weights": [0.2]}
    keys |= {"disturbance_bound": 0.05, "disturbance_norm": 1, "control_rate_hz": 100, "synthesis": QUADRATIC}
    return dmpc_ros.synthesize(dmpc_ros.custom_problem(x, u, w, xdot, **keys))


@pytest.fixture(scope="session")
def small_certificate(attitude_problem):
    """An ellipsoid that reaches less than 70 deg, so that most slews need the governor.

    A quadratic V is soft: under the paper's constant disturbance it can rest over 1 deg from the target.
    """
    problem = attitude_problem.replace(mrp_limit=0.3, disturbance_bound=4e-4, synthesis=QUADRATIC)
    return dmpc_ros.synthesize(problem)


@pytest.fixture(scope="session")
def box_certificate(vehicle):
    """Faces, principal axes and a torque box, with late and noisy sensors."""
    return vehicle("cubesat")


@pytest.fixture(scope="session")
def coupled_certificate(vehicle):
    """Faces with products of inertia, four wheels in a pyramid, and a quadratic constraint on the rates."""
    axes = [[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]]
    return vehicle(
        "observatory",
        torque_limit=None,
        wheels={"axes": axes, "torque_limit": 0.5, "momentum_limit": 100},
        state_constraints=["rate_1^2 + rate_2^2 <= (0.55*deg)^2"],
        observer=True,
    )


ONE_BARRIER = ["polynomial_attitude", "polynomial_rate", "pyramid", "custom"]


@pytest.fixture(scope="session", params=ONE_BARRIER)
def polynomial_certificate(request):
    return request.getfixturevalue(f"{request.param}_certificate")


@pytest.fixture(scope="session", params=["box", "coupled"])
def faces_certificate(request):
    return request.getfixturevalue(f"{request.param}_certificate")


@pytest.fixture(scope="session")
def edge_states():
    """Give states of the set, half of them moved out to its edge, where the barrier binds."""

    def draw(certificate, count):
        rng = np.random.default_rng(7)
        states = certificate.sample_states(count, rng)
        bounded = np.arange(states.shape[1]) < (3 if certificate.faces else np.inf)
        for step in 0.5 ** np.arange(0, 12, 0.5):
            further = states[::2] * (1 + step * bounded)
            states[::2] = np.where(certificate.barrier(further)[:, None] < -1e-9, further, states[::2])
        return states

    return draw
