import runpy

import numpy as np
import pytest

from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.run import simulate


@pytest.fixture(scope="module")
def example(root):
    return runpy.run_path(str(root / "examples/basilisk_slew.py"))


def test_the_example_keeps_every_limit_on_basilisk_and_agrees_with_our_plant(example, root, capsys):
    assert example["main"](root / "config/certificates/attitude.yaml") == 0
    assert "Steps with a limit broken: 0" in capsys.readouterr().out


def test_basilisk_stays_in_the_set_under_the_worst_case_disturbance(example, attitude_certificate):
    start = np.array([0, 0, 0, -0.2, 0.6, 0.3])
    ours = simulate(attitude_certificate, start, duration=200, disturbance="worst_case")
    states, torques = example["fly_basilisk"](attitude_certificate, start, ours.disturbance)
    assert attitude_certificate.barrier(states).max() <= 0
    assert not metrics.torque_violations(attitude_certificate.problem, torques).any()
    # Both integrate by fourth-order Runge-Kutta over steps that turn under 0.001 rad: rounding dominates.
    assert states == pytest.approx(ours.state, abs=1e-9)
