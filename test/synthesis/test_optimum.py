"""The yardstick against known optima, and the shipped controller against the yardstick."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from dmpc_ros.simulation.metrics import summarize
from dmpc_ros.simulation.run import simulate
from dmpc_ros.synthesis import OptimalControl


@pytest.fixture(scope="module")
def slews(root):
    return np.loadtxt(root / "benchmarks/slews.csv", delimiter=",", skiprows=1)


def test_a_small_motion_costs_what_the_lqr_says(rate_problem):
    P = solve_continuous_are(
        np.zeros((3, 3)), np.linalg.inv(rate_problem.inertia), 10 * np.eye(3), np.eye(3) / 10
    )
    start = np.array([1e-4, -2e-4, 1e-4])
    assert OptimalControl(rate_problem, 40, 200).solve(start).cost == pytest.approx(
        start @ P @ start, rel=1e-3
    )


def test_a_slew_costs_what_another_integrator_found(attitude_problem, slews):
    best = OptimalControl(attitude_problem, 1200, 200).solve([0, 0, 0, *slews[1, :3]])
    assert best.cost == pytest.approx(slews[1, 3], rel=2e-3)  # the reference has RK4 and 2 s steps
    assert (np.abs(best.state) <= attitude_problem.state_limits * (1 + 1e-6)).all()


def test_the_shipped_controller_is_near_the_optimum_without_chatter(attitude_certificate, slews):
    problem = attitude_certificate.problem
    runs = [
        summarize(problem, simulate(attitude_certificate, [0, 0, 0, *mrp], duration=1200, solver="exact"))
        for mrp in slews[:, :3]
    ]
    assert np.mean([run.cost for run in runs]) <= 1.05 * slews[:, 3].mean()
    assert np.max([run.cost for run in runs] / slews[:, 3]) <= 1.15
    assert np.mean([run.settling_time for run in runs]) <= 1.05 * slews[:, 4].mean()
    assert max(run.torque_change for run in runs) < 0.02 * problem.input_limits[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_hold_is_as_stiff_as_the_polynomial_barriers(
    attitude_certificate, polynomial_attitude_certificate, seed
):
    ours, theirs = (
        summarize(
            c.problem,
            simulate(c, np.zeros(6), seed=seed, disturbance="constant", duration=600, solver="exact"),
        )
        for c in (attitude_certificate, polynomial_attitude_certificate)
    )
    assert 0 < ours.final_error <= theirs.final_error
