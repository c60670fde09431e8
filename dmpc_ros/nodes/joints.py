"""Reaction wheels as ros2_control has them: named joints, whose speeds are relative to the body."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dmpc_ros.errors import InputError
from dmpc_ros.polynomial import Array
from dmpc_ros.problem import Wheels

SIMULATED_TOP_SPEED = 200 * math.pi  # rad/s: 6,000 rpm


def default_names(wheels: Wheels) -> list[str]:
    return [f"wheel_{number + 1}" for number in range(len(wheels.axes))]


def simulated_inertia(wheels: Wheels) -> list[float]:
    """Spin inertias for a simulation, in which their values change nothing but the speeds on joint_states."""
    return (wheels.momentum_limits / SIMULATED_TOP_SPEED).tolist()


class Joints:
    """The problem's wheels, under the parameters wheel_joints and wheel_inertia."""

    def __init__(self, wheels: Wheels, settings: Mapping[str, Any]) -> None:
        count, inertia = len(wheels.axes), settings["wheel_inertia"]
        self.names: list[str] = settings["wheel_joints"] or default_names(wheels)
        if len(self.names) != count or len(set(self.names)) != count:
            raise InputError(
                f"wheel_joints needs {count} different names, one for each wheel; got {self.names}"
            )
        if inertia is None:
            raise InputError(
                "wheel_inertia is missing: it turns the speeds on joint_states into momentum. "
                "Give a wheel's inertia about its axis in kg m^2, or one for each wheel"
            )
        if len(inertia) not in (1, count):
            raise InputError(f"wheel_inertia needs one number or {count}, not {len(inertia)}")
        self._axes, self._inertia = wheels.axes, np.array(inertia)

    def missing(self, names: Sequence[str]) -> list[str]:
        return [name for name in self.names if name not in names]

    def speeds(self, message: Any) -> list[float]:
        """From a JointState that names every wheel, in the problem's order. NaN where it gives none."""
        by_name = dict(zip(message.name, message.velocity))
        return [by_name.get(name, math.nan) for name in self.names]

    def momentum(self, speeds: Sequence[float], body_rate: Array) -> list[float]:
        return (self._inertia * (np.array(speeds) + self._axes @ body_rate)).tolist()

    def speeds_of(self, momentum: Array, body_rate: Array) -> list[float]:
        return (momentum / self._inertia - self._axes @ body_rate).tolist()
