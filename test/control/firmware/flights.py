"""Closed loops in Python, recorded as input for the exported C. For the tests and the benchmarks."""

import math

import numpy as np
from control.firmware.board import struct

from dmpc_ros import Aim, AttitudeController, rotation
from dmpc_ros.simulation.run import simulate

_PRODUCT = rotation.multiply(np.eye(4)[:, None], np.eye(4))


def turn(axis, degrees):
    half = math.radians(degrees) / 2
    return np.append(math.sin(half) * np.divide(axis, np.linalg.norm(axis)), math.cos(half))


class Body:
    """A rigid body by Euler's method, which is exact enough for these slow ones."""

    def __init__(self, problem, attitude):
        self.problem, self.attitude, self.rate = problem, np.array(attitude, float), np.zeros(3)
        self._axes = problem.wheels.axes.T if problem.wheels else np.zeros((3, 0))
        self.wheels, self._inverse = np.zeros(self._axes.shape[1]), np.linalg.inv(problem.inertia)

    @property
    def sample(self):
        wheels = {"wheel_momentum": self.wheels} if len(self.wheels) else {}
        return {"attitude": self.attitude, "rate": self.rate} | wheels

    def advance(self, torque, wheel_torque=None):
        period, total = self.problem.period, self.problem.inertia @ self.rate + self._axes @ self.wheels
        change = period * self._inverse @ (torque - total @ (self.rate @ _PRODUCT[:3, :3, :3].swapaxes(0, 1)))
        attitude = self.attitude @ (np.append(period * (self.rate + change / 2) / 2, 1) @ _PRODUCT)
        self.attitude, self.rate = attitude / math.hypot(*attitude), self.rate + change
        if wheel_torque is not None:
            self.wheels = self.wheels + period * wheel_torque


def flight(certificate, exported, seed, periods, **scenario):
    """Fly a closed loop, and return its samples as `dmpc_input` with Python's command for each.

    The errors are hostile, and the target changes half way.
    """
    problem, rng = certificate.problem, np.random.default_rng(seed)
    if problem.has_attitude and "targets" not in scenario:
        target = rng.normal(size=4)
        scenario["targets"] = [(periods * problem.period / 2, target / np.linalg.norm(target))]
    duration = periods * problem.period
    flown = simulate(certificate, seed=seed, duration=duration, errors="hostile", solver="exact", **scenario)
    samples = flown.measured
    if samples is None:
        samples = np.hstack(
            [flown.state[:, :3], flown.attitude, *[flown.wheel_momentum] * bool(problem.wheels)]
        )

    controller, commands = AttitudeController(certificate, "exact"), []
    given = np.zeros(len(samples), struct(exported, "dmpc_input"))
    for k, sample in enumerate(samples):
        target = flown.target[k] if problem.has_attitude else None
        commands.append(controller.step(sample[3:7], sample[:3], target, wheel_momentum=sample[7:]))
        _record(controller, given, k)
    given["age"] = 0 if flown.age is None else flown.age
    return given, commands


def tour(certificate, exported, seed, periods=150):
    """Like `flight`, with every kind of order in turn, a tumble and a bad sample, under a steady push."""
    problem, rng = certificate.problem, np.random.default_rng(seed)
    controller, limits = AttitudeController(certificate, "exact"), problem.state_limits[:3]
    body = Body(problem, [0.5, 0.5, 0.5, 0.5] if problem.cones else turn(rng.normal(size=3), 100))
    target, push = turn(rng.normal(size=3), 60), problem.disturbance_bound * np.array([0.3, -0.3, 0.3])
    aim, filtered = Aim([1, 1, 1], [0, -1, -1]), {} if problem.cones else {"nominal": problem.input_limits}
    legs = [  # the rate to start at, in limits, and the orders
        (None, {"target": target}),
        (None, {"target": aim}),
        (None, {"target": target, "target_rate": 0.1 * limits}),
        (None, None),
        (0.6, filtered),
        (1.05, {"target": aim, **filtered}),
        (None, {"target": [0, 0, math.nan, 1]}),
        (0, {"target": aim, **filtered}),
    ]
    given, commands = np.zeros(len(legs) * periods, struct(exported, "dmpc_input")), []
    for share, orders in legs:
        if orders is None:
            controller.hold()
        if share is not None:
            body.rate = share * limits * [1, -0.6, 0.7]
            given["clear_fault"][len(commands)] = 1
        for _ in range(periods):
            commands.append(controller.step(**body.sample, **orders or {}))
            _record(controller, given, len(commands) - 1)
            body.advance(commands[-1].torque + push, commands[-1].wheel_torque)
    return given, commands


def _record(controller, given, k):
    for name, value in controller.machine.input.items():
        given[name][k] = value.reshape(given.dtype[name].shape)
