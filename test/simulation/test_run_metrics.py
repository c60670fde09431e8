import math

import numpy as np
import pytest

from dmpc_ros.simulation import metrics


def test_cost_and_effort_hold_each_torque_over_its_own_step(rate_problem):
    time = np.array([0.0, 1.0, 4.0])
    state = np.array([[1.0, 0, 0], [1, 0, 0], [0, 0, 0]])
    torque = np.array([[3.0, 4, 0], [0, 0, 2], [99, 99, 99]])
    assert metrics.integral_cost(rate_problem, time, state, torque) == pytest.approx(
        10 * 2.5 + 0.1 * (25 + 3 * 4)
    )
    assert metrics.control_effort(time, torque) == pytest.approx(5 + 3 * 2)


def test_torque_change_is_the_mean_length_of_a_step():
    assert metrics.torque_change(np.array([[0.0, 0, 0], [3, 4, 0], [3, 4, 0]])) == 2.5


@pytest.mark.parametrize(
    ("error", "expected"),
    [([3, 0, 2, 0, 0], 3), ([0, 0, 0, 0, 0], 0), ([3, 0, 0, 0, 2], None), ([0, 0, 0, 0, math.nan], None)],
)
def test_settling_counts_from_the_last_excursion(error, expected):
    assert metrics.settling_time(10.0 + np.arange(5), np.array(error), 1.0) == expected


def test_a_torque_one_bit_over_its_limit_is_a_violation(rate_problem):
    torque = np.array([[0.012, -0.012, 0], [0, -np.nextafter(0.012, 1), 0], [math.nan, 0, 0]])
    assert metrics.torque_violations(rate_problem, torque).tolist() == [False, True, True]


def test_rate_limits_and_constraints_both_count_as_state_violations(attitude_problem):
    state = np.zeros((4, 6))
    state[:, 1] = np.radians([0.199, -0.201, 0, math.nan])
    state[2, 3:] = 0.6
    assert metrics.state_violations(attitude_problem, state).tolist() == [False, True, True, True]
