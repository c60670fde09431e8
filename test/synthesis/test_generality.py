"""Each form of problem is synthesised, proved and flown."""

import runpy
from itertools import combinations

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.run import simulate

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


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_spacecraft_of_the_sweep_need_no_tuning(root, seed):
    """A CubeSat, a robot and a telescope, as ellipsoids for speed. The sweep itself runs the quartics."""
    sweep = runpy.run_path(str(root / "benchmarks/sweep.py"))
    certificate = dmpc_ros.synthesize(sweep["spacecraft"](seed)[1].replace(synthesis={"barrier_degree": 2}))
    assert certificate.coverage > 0.1 and sweep["flies"](certificate)


@pytest.mark.parametrize("seed", [8, 4])
def test_default_settings_choose_a_degree_and_say_why(root, seed):
    sweep, lines = runpy.run_path(str(root / "benchmarks/sweep.py")), []
    problem = sweep["spacecraft"](seed)[1]
    certificate = dmpc_ros.synthesize(problem, lines.append)
    assert ("little symmetry" in lines[0]) == (certificate.h.degree == 2) == (problem.model == "attitude")
    assert sweep["flies"](certificate)


def test_the_example_that_is_no_spacecraft(root, check_in_closed_loop, capsys):
    certificate = runpy.run_path(str(root / "examples/custom_system.py"))["certificate"]
    assert capsys.readouterr().out.count("limits held: True") == 3
    assert certificate.coverage > 0.7
    check_in_closed_loop(certificate, 10)
    final = simulate(certificate, [0, 0], disturbance="constant", duration=10).state[-1]
    assert (np.abs(final) <= list(certificate.error_bounds().values())).all()
