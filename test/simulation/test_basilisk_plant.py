"""Basilisk's spacecraft, set up from a problem, against the equations that the proofs use."""

import numpy as np
import pytest

from dmpc_ros import InputError, load_problem, rotation
from dmpc_ros.simulation.basilisk import BasiliskPlant
from dmpc_ros.simulation.sensors import SensorErrors


def test_wheels_take_their_torque_at_once_and_the_total_momentum_stays(root):
    problem = load_problem(root / "config/vehicles/two_cones.yaml")
    stored = np.array([3e-3, -2e-3, 1e-3, 0])
    plant = BasiliskPlant(problem, [0.01, -0.01, 0.02, 0.1, 0.2, 0.3], wheel_momentum=stored)

    def total():
        in_body = problem.inertia @ plant.rate + plant.wheel_momentum @ problem.wheels.axes
        return rotation.rotate(plant.attitude, in_body)

    at_first = total()
    for torque in np.random.default_rng(0).uniform(-7e-4, 7e-4, (50, 4)):
        plant.advance(torque)
        stored += torque * problem.period
        assert plant.wheel_momentum == pytest.approx(stored, abs=1e-12)
    assert total() == pytest.approx(at_first, abs=1e-10)


def test_a_torque_acts_after_the_latency(attitude_problem):
    plant = BasiliskPlant(attitude_problem, errors=SensorErrors(latency=0.25), substeps=2)
    for _ in range(4):
        plant.advance([0.01, 0, 0])
    assert plant.measure()[1] == pytest.approx([0.01 / 31 * 0.15, 0, 0])
    with pytest.raises(InputError, match="raise substeps"):
        BasiliskPlant(attitude_problem, errors=SensorErrors(latency=0.25))
