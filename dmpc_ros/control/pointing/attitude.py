"""Pointing a spacecraft: any target from any attitude, with recovery from a tumble."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control.command import Command, fault
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import floats, quaternion_defect, unit_quaternion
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

HAND_OVER = -0.2  # recovery ends at this h, well inside the set, so that noise cannot make the mode chatter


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
        self._held: Quaternion | None = None
        self._last: tuple | None = None
        self.refusal = ""

    @property
    def reference_rate(self) -> np.ndarray:
        """The reference's rate at the last step, in its own frame, in rad/s."""
        return np.zeros(3)

    @property
    def target(self) -> np.ndarray:
        """The attitude that the last step was bound for: an Aim's or a hold's, as a quaternion."""
        return np.array(self._last[2] if self._last else IDENTITY)

    @property
    def arrived(self) -> bool:
        """Whether the last step found the spacecraft settled on its target."""
        if self._last is None or self._recovering:
            return False
        attitude, rate, target = self._last
        slow = np.abs(rate) <= 0.05 * self.certificate.problem.state_limits[:3]
        return bool(abs(np.dot(attitude, target)) >= math.cos(math.radians(0.5)) and slow.all())

    def hold(self) -> None:
        """Brake, and stay where that ends. The hold lasts until a step is given a target."""
        self._held = ()

    def pause(self) -> None:
        """Say that the last torque is not being applied. The next step starts afresh from its state."""
        self._last = None
        if self._governor:
            self._governor.reset()

    @property
    def reference(self) -> np.ndarray:
        """The attitude that the last step steered to, and from which its h and V are measured."""
        return np.array(self._governor.reference if self._governor else IDENTITY)

    def reset(self) -> None:
        """Forget the past, so that the next steps repeat a new controller's bit for bit."""
        self._controller.reset()
        self._recovering = False
        self._held = None
        self.pause()

    def check_target(self, target: ArrayLike | Aim) -> None:
        """Raise InputError unless this controller can steer to `target`."""
        if isinstance(target, Aim):
            target = _aimed(IDENTITY, target)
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
        target: ArrayLike | Aim | None = None,
        nominal: ArrayLike | None = None,
        target_rate: ArrayLike | None = None,
        wheel_momentum: ArrayLike | None = None,
    ) -> Command:
        """Return the command that steers to `target` (default: the identity), or that filters `nominal`."""
        body_rate = floats(rate, 3, "the rate")
        if not all(map(math.isfinite, body_rate)):
            return fault(3, "the rate is not finite")
        if not self._points:
            return self._stay(body_rate, nominal)
        q = unit_quaternion(attitude)
        if q is None:
            return fault(3, quaternion_defect("attitude", attitude))
        if target is not None:
            self._held = None
        if self._held is not None:
            target = self._held = self._held or q
        elif isinstance(target, Aim):
            target = _aimed(q, target)
        goal = IDENTITY if target is None else unit_quaternion(target)
        if goal is None:
            return fault(3, quaternion_defect("target", target))
        self._last = q, body_rate, goal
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


def _aimed(attitude: Quaternion, aim: Aim) -> np.ndarray:
    axis = rotation.rotate(attitude, aim.axis)
    turn = np.append(np.cross(axis, aim.direction), 1 + axis @ aim.direction)
    if turn[3] < 1e-12:
        turn[:3] = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    return rotation.multiply(turn / np.linalg.norm(turn), attitude)
