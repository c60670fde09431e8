"""The loop of moves, in C or in Python, is the loop that calls the controller, only faster."""

import dataclasses

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros import rotation
from dmpc_ros.simulation.loop.program import Program
from dmpc_ros.simulation.metrics import judged_state
from dmpc_ros.simulation.run import Simulator
from dmpc_ros.simulation.scenario import Scenario

TARGETS = [
    (0, rotation.quaternion_from_euler([0.3, -0.2, 1]), [0, 0, 1e-3]),
    (20, dmpc_ros.Aim([1, 0, 0], [0, 1, 1])),
    (40, [0, 0, 0, 1]),
]


class Proxy:
    """Stands for the controller, which makes the simulator call it from Python."""

    def __init__(self, controller):
        self._controller = controller

    def __getattr__(self, name):
        return getattr(self._controller, name)


@pytest.mark.parametrize(
    ("name", "conditions"),
    [
        ("rate_certificate", {}),
        ("wheels", {"errors": "hostile", "targets": TARGETS, "momentum_share": 0.5, "start": "edge"}),
        ("wheels", {"errors": "hostile", "targets": TARGETS, "until_arrival": True, "duration": 900}),
        ("wheels", {"errors": "random", "targets": TARGETS, "substeps": 2}),
        ("wheels", {"errors": "hostile", "targets": TARGETS, "substeps": 2, "solver": "exact"}),
        ("wheels", {"errors": "random", "targets": TARGETS, "until_arrival": True, "solver": "osqp"}),
    ],
)
def test_a_wired_run_is_the_run_that_step_flies(request, vehicle, monkeypatch, name, conditions):
    certificate = vehicle("demo", cones=None) if name == "wheels" else request.getfixturevalue(name)
    scenario = Scenario(**{"solver": "compiled", "duration": 1100 * certificate.problem.period} | conditions)
    simulator = Simulator(certificate, scenario)
    with monkeypatch.context() as patch:
        patch.setattr(type(simulator.controller), "step", None)  # the wired loop never calls it
        simulator.run(2)
        fast = simulator.run(1)
    simulator.controller = Proxy(simulator.controller)
    slow = simulator.run(1)
    assert set(fast.mode) == {"certified"} and np.ptp(fast.torque) > 0
    for field in dataclasses.fields(fast):
        np.testing.assert_array_equal(getattr(fast, field.name), getattr(slow, field.name), field.name)


@pytest.mark.parametrize("name", ["attitude_certificate", "polynomial_attitude_certificate"])
def test_a_compiled_run_has_the_certificates_own_h_and_v(request, name):
    certificate = request.getfixturevalue(name)
    run = Simulator(certificate, Scenario(duration=30, solver="compiled")).run(3)
    judged = judged_state(certificate.problem, run.state, run.governed_state)
    assert run.barrier == pytest.approx(certificate.barrier(judged), abs=1e-12)
    assert run.value == pytest.approx(certificate.value(run.governed_state), rel=1e-10)


@pytest.mark.parametrize("place", [np.zeros(2), np.zeros((9, 3)), np.zeros(3, int)])
def test_a_move_that_would_leave_its_array_is_refused(place):
    with pytest.raises(ValueError, match="3 floats, or 10 rows"):
        Program(10, 1).copy(np.zeros(3), place)
