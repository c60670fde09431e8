"""Pointing a spacecraft: any target from any attitude, with recovery from a tumble."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.command import Command, fault
from dmpc_ros.control.pointing.governor import (
    AT_REFERENCE,
    IDENTITY,
    Governor,
    Membership,
    Quaternion,
    Vector,
    mrp,
    negated,
)
from dmpc_ros.control.step.controller import OUTSIDE, Controller
from dmpc_ros.errors import InputError

UNIT_TOLERANCE = 0.05  # a quaternion whose length is this close to 1 is normalised; any other is a fault
HAND_OVER = -0.2  # recovery ends at this h, well inside the set, so that noise cannot make the mode chatter
_DOUBLE = np.dtype(float)


class AttitudeController:
    """Steers a rigid body to a target attitude with one certificate, applied to the error from a reference.

    Quaternions are x, y, z, w and turn the body frame into the world frame; rates are in the body frame, in
    rad/s. With a rate certificate it only damps the rate, and ignores the attitude and the target.
    """

    def __init__(self, certificate: Certificate, solver: str = "osqp") -> None:
        problem = certificate.problem
        if not problem.is_spacecraft:
            raise InputError(
                "AttitudeController needs a spacecraft's certificate; use Controller for this one"
            )
        self.certificate = certificate
        self._controller = Controller(certificate, solver)
        self._level = Membership(certificate)
        self._points = problem.has_attitude
        self._fixed_frame = self._points and problem.has_fixed_frame_constraints
        self._governor = (
            Governor(certificate, self._level) if self._points and not self._fixed_frame else None
        )
        self._recovering = False

    @property
    def reference(self) -> np.ndarray:
        """The attitude that the last step steered to, and from which its h and V are measured."""
        return np.array(self._governor.reference if self._governor else IDENTITY)

    def reset(self) -> None:
        """Forget the past, so that the next steps repeat a new controller's bit for bit."""
        self._controller.reset()
        self._recovering = False
        if self._governor:
            self._governor.reset()

    def check_target(self, target: ArrayLike) -> None:
        """Raise InputError unless this controller can steer to `target`."""
        unit = unit_quaternion(target)
        if unit is None:
            raise InputError(quaternion_defect("target", target))
        if self._fixed_frame and math.hypot(*unit[:3]) > 1e-9:
            raise InputError(
                "this certificate has constraints tied to a fixed frame, so its only target is the identity; "
                "for another target, synthesise one with the constraints written relative to it"
            )

    def step(
        self,
        attitude: ArrayLike,
        rate: ArrayLike,
        target: ArrayLike | None = None,
        nominal: ArrayLike | None = None,
    ) -> Command:
        """Return the command that steers to `target` (default: the identity), or that filters `nominal`."""
        body_rate = _floats(rate, 3, "the rate")
        if not all(map(math.isfinite, body_rate)):
            return fault(3, "the rate is not finite")
        if not self._points:
            return self._stay(body_rate, nominal)
        q, goal = unit_quaternion(attitude), IDENTITY if target is None else unit_quaternion(target)
        if q is None:
            return fault(3, quaternion_defect("attitude", attitude))
        if goal is None:
            return fault(3, quaternion_defect("target", target))
        if self._governor:
            return self._govern(self._governor, q, body_rate, goal, nominal)
        self.check_target(goal)
        return self._stay(body_rate + mrp(negated(q) if q[::-1] < (0, 0, 0, 0) else q), nominal)

    def _stay(self, state: tuple[float, ...], nominal: ArrayLike | None) -> Command:
        """Control a state whose reference cannot move."""
        if self._recovering and self._level(state) > HAND_OVER:
            return self._recover(state)
        command = self._controller.step(state, nominal)
        self._recovering = command.reason == OUTSIDE
        return command

    def _govern(
        self,
        governor: Governor,
        attitude: Quaternion,
        rate: Vector,
        target: Quaternion,
        nominal: ArrayLike | None,
    ) -> Command:
        if not self._recovering or self._level(rate + AT_REFERENCE) <= HAND_OVER:
            error = governor.error(attitude, rate, target)
            if error is not None:
                self._recovering = False
                return self._controller.step(rate + error, nominal)
        governor.follow(attitude)
        return self._recover(rate + AT_REFERENCE)

    def _recover(self, state: tuple[float, ...]) -> Command:
        self._recovering = True
        inside = self._level(state) <= 0
        return self._controller.recover(
            state, "the state is not yet well inside the set" if inside else OUTSIDE
        )


def unit_quaternion(quaternion: ArrayLike) -> Quaternion | None:
    """Return the quaternion normalised, or None if it is not finite or is far from unit length."""
    x, y, z, w = _floats(quaternion, 4, "a quaternion x, y, z, w")
    length = math.hypot(x, y, z, w)
    return (x / length, y / length, z / length, w / length) if abs(length - 1) <= UNIT_TOLERANCE else None


def quaternion_defect(name: str, quaternion: Any) -> str:
    """Say why `unit_quaternion` refused the quaternion called `name`."""
    if not all(map(math.isfinite, quaternion)):
        return f"the {name} quaternion is not finite"
    return f"the {name} quaternion is {'far from unit length' if any(quaternion) else 'zero'}"


def _floats(values: Any, count: int, name: str) -> Any:
    """Return a user's vector as a tuple of floats, refusing one of another length."""
    try:
        if type(values) is np.ndarray and values.shape == (count,) and values.dtype is _DOUBLE:
            return tuple(values.tolist())  # the usual case, at a third of the cost
        floats = tuple(map(float, values))
        if len(floats) == count and type(values) is not str:
            return floats
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a flat sequence of {count} numbers, not {values!r}")
