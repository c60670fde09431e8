"""Vehicles with the pointing features, and a loop in which a test chooses the disturbance."""

import runpy

import numpy as np
import pytest

import dmpc_ros
from dmpc_ros.simulation.plant import RigidBody

PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]


@pytest.fixture(scope="session")
def campaign(root):
    return runpy.run_path(root / "benchmarks/pointing.py")


@pytest.fixture(scope="session")
def wheeled(vehicle):
    """A CubeSat with four wheels and the observer, whose targets may move."""
    wheels = {"axes": PYRAMID, "torque_limit": 0.001, "momentum_limit": 0.01, "stored_momentum": 0.0015}
    return vehicle("cubesat", torque_limit=None, wheels=wheels, observer=True, target_rate_limit_deg_s=0.07)


@pytest.fixture(scope="session")
def weighted(attitude_problem):
    """The paper's case, which flies V, with the observer and moving targets."""
    return dmpc_ros.synthesize(attitude_problem.replace(observer=True, target_rate_limit_deg_s=0.07))


class Loop:
    """A controller and its plant, with exact sensors, at rest on the identity."""

    def __init__(self, certificate, wheel_momentum=None):
        self.problem = certificate.problem
        self.controller = dmpc_ros.AttitudeController(certificate, "exact")
        self.body = RigidBody(self.problem)
        self.body.reset(np.zeros(6), wheel_momentum)

    def step(self, push=(0, 0, 0), **asked):
        body, wheels = self.body, self.problem.wheels
        seen = {"attitude": body.attitude, "rate": body.rate}
        if wheels:
            seen["wheel_momentum"] = body.wheel_momentum
        command = self.controller.step(**seen | asked)
        if wheels:
            body.command_wheels(command.wheel_torque)
        else:
            body.command(command.torque)
        body.advance(push)
        return command

    def fly(self, seconds, push=(0, 0, 0), **asked):
        return [self.step(push, **asked) for _ in range(round(seconds / self.problem.period))]


@pytest.fixture(scope="session")
def loop():
    return Loop
