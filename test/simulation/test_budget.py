import math

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.budget import disturbance_budget
from dmpc_ros.simulation.disturbances import uniform_in_ball
from dmpc_ros.simulation.run import simulate


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize("error", [0, 0.05, 0.5])
def test_the_budget_covers_the_disturbance_that_an_inertia_error_amounts_to(rate_problem, norm, error):
    problem, rng = rate_problem.replace(disturbance_norm=norm), np.random.default_rng(0)
    rate, torque, sign = rng.choice([-1, 1], (3, 5000, 3))
    rate, torque = rate * problem.state_limits, torque * problem.input_limits
    w = problem.disturbance_bound * uniform_in_ball(rng, 5000, 3, norm)
    model = np.diag(problem.inertia)
    true = model * (1 + error * sign)
    acceleration = (torque + w - np.cross(rate, true * rate)) / true
    equivalent = model * acceleration + np.cross(rate, model * rate) - torque
    assert 0.4 < np.linalg.norm(equivalent, norm, axis=1).max() / disturbance_budget(problem, error) <= 1


def test_a_budgeted_certificate_holds_on_the_wrong_inertia(rate_problem):
    budget = disturbance_budget(rate_problem, 0.05)
    problem = rate_problem.replace(
        disturbance_bound=budget, synthesis={"barrier_degree": 2, "value_degree": 2}
    )
    certificate = dmpc_ros.synthesize(problem)
    scale = rate_problem.disturbance_bound / budget
    for seed in range(3):
        run = simulate(
            certificate,
            seed=seed,
            disturbance="worst_case",
            disturbance_scale=scale,
            inertia_error=[-0.05, 0.05, -0.05],
        )
        assert run.barrier.max() <= 0
        assert np.linalg.norm(run.state[-1]) <= certificate.error_bounds()["rate"]
