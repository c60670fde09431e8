"""Each form of problem is synthesised with one polynomial barrier, proved and flown."""

import runpy
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dmpc_ros
from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.synthesis.optimal import regulator

WHEELS = 0.01 * np.array([[1, 0, 0.7], [0, 1, 0.7], [-1, 0, 0.7], [0, -1, 0.7]])
NORMALS = np.array([np.cross(a, b) for a, b in combinations(WHEELS, 2)])
FACES = NORMALS / np.abs(NORMALS @ WHEELS.T).sum(axis=1, keepdims=True)

FORMS = {
    "1-norm": {"disturbance_norm": 1},
    "infinity norm": {"disturbance_norm": "inf"},
    "no disturbance": {"disturbance_bound": 0},
    "strong disturbance": {"disturbance_bound": 6e-3},
    "pyramid": {"torque_limit": None, "torque_polytope": np.vstack([FACES, -FACES])},
    "full inertia": {"inertia": [[31, 4, -3], [4, 77, 5], [-3, 5, 78]]},
    "full weights": {
        "state_weights": [[10, 3, 0], [3, 8, -2], [0, -2, 12]],
        "input_weights": [[0.3, 0.1, 0], [0.1, 0.2, 0.05], [0, 0.05, 0.1]],
    },
    "constraints": {"state_constraints": ["rate_2^2 + rate_3^2 <= (0.2*deg)^2", "rate_1 >= -0.3*deg"]},
    "the paper's form": {"synthesis": {"barrier_degree": 2, "between_samples": False}},
    "quintic kappa": {"synthesis": {"barrier_degree": 4, "feedback_degree": 5}},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_of_the_rate_problem(rate_problem, check_in_closed_loop, form):
    problem = rate_problem.replace(**{"synthesis": {"barrier_degree": 2}} | FORMS[form])
    certificate = dmpc_ros.synthesize(problem)
    assert certificate.coverage > 0.3
    assert certificate.kappa[0].degree == problem.synthesis.get("feedback_degree", 1)
    assert (certificate.hold_margin > 0) == problem.synthesis["between_samples"]
    check_in_closed_loop(certificate, 100)


def test_a_keep_out_constraint_on_the_attitude(attitude_problem, check_in_closed_loop):
    problem = attitude_problem.replace(state_constraints=["mrp_1^2 <= 0.09"], synthesis={"barrier_degree": 2})
    certificate = dmpc_ros.synthesize(problem)
    assert certificate.barrier([0, 0, 0, 0.31, 0, 0]) > 0 > certificate.barrier([0, 0, 0, 0, 0.5, 0])
    check_in_closed_loop(certificate, 1200)


# inertia in kg m^2, torque in N m, rate limit in deg/s, control rate in Hz
CLASSES = {
    "CubeSat": (0.002, 1e-4, 5, 10),
    "robot": (0.15, 0.05, 30, 50),
    "small satellite": (60, 0.02, 0.5, 10),
    "telescope": (80_000, 1.2, 0.2, 10),
}


def spacecraft(seed: int) -> tuple[str, dmpc_ros.Problem]:
    """Vary a class's numbers by up to a factor of 1.5, and its weights by up to 10, either way."""
    rng, name = np.random.default_rng(seed), list(CLASSES)[seed % 4]
    inertia, torque, rate, hertz = CLASSES[name]
    model, tilted = [("attitude", False), ("attitude", True), ("rate", seed % 2)][seed // 4 % 3]
    turn = Rotation.from_rotvec(rng.normal(size=3) * 0.2 * tilted).as_matrix()
    torque *= 1.5 ** rng.uniform(-1, 1)
    rates = rate * 1.5 ** rng.uniform(-1, 1, 3)
    states = [*np.radians(rates) ** -2 * 10 ** rng.uniform(-3, -1), 1, 1, 1]
    keys = {
        "model": model,
        "inertia": turn * inertia * 1.5 ** rng.uniform(-1, 1, 3) @ turn.T,
        "torque_limit": torque,
        "rate_limit_deg_s": rates,
        "disturbance_bound": torque * rng.uniform(0.01, 0.12),
        "state_weights": states[: 6 if model == "attitude" else 3],
        "input_weights": torque**-2 * 10 ** rng.uniform(-2.5, -0.5),
        "control_rate_hz": hertz,
    }
    return f"{name}, {model}{', full inertia' if tilted else ''}", dmpc_ros.Problem(keys)


def flies(certificate: dmpc_ros.Certificate) -> bool:
    problem = certificate.problem
    states = certificate.sample_states(100, np.random.default_rng(0))
    start = states[certificate.barrier(states).argmax()]
    stop = np.max(problem.inertia @ problem.state_limits[:3] / problem.input_limits)
    # The time of a half turn; or for rate damping the optimum's time constant, which the weights set.
    slowest = problem.state_limits[:3].min() / np.pi
    if problem.model == "rate":
        slowest = -regulator(problem)[1].real.max() / 2
    worst, calm = (
        summarize(problem, simulate(certificate, start, disturbance=kind, duration=10 * stop + 4 / slowest))
        for kind in ("worst_case", "none")
    )
    return worst.limits_held and worst.peak_barrier <= 0 and calm.settling_time is not None


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_other_spacecraft_need_no_tuning(seed):
    """A CubeSat, a robot and a telescope, as ellipsoids for speed."""
    certificate = dmpc_ros.synthesize(spacecraft(seed)[1].replace(synthesis={"barrier_degree": 2}))
    assert certificate.coverage > 0.1 and flies(certificate)


@pytest.mark.parametrize("seed", [8, 4])
def test_default_settings_choose_a_degree_and_say_why(seed):
    problem, lines = spacecraft(seed)[1].replace(synthesis={"barrier": "polynomial"}), []
    certificate = dmpc_ros.synthesize(problem, lines.append)
    assert ("little symmetry" in lines[0]) == (certificate.h.degree == 2) == (problem.model == "attitude")
    assert flies(certificate)


def test_the_example_that_is_no_spacecraft(root, check_in_closed_loop, capsys):
    certificate = runpy.run_path(str(root / "examples/custom_system.py"))["certificate"]
    assert capsys.readouterr().out.count("limits held: True") == 3
    assert certificate.coverage > 0.7
    check_in_closed_loop(certificate, 10)
    final = simulate(certificate, [0, 0], disturbance="constant", duration=10).state[-1]
    assert (np.abs(final) <= list(certificate.error_bounds().values())).all()
