"""The reference governor: which attitude to steer to, so that the error state stays in the certified set.

Relative to any constant reference the error obeys the certificate's dynamics. The reference changes only at
a sample, and only to one that puts the state in the set, so every hold starts in the set and the proof
covers it. Keeping the last reference is always such a choice: the last hold ended in the set.

Quaternions here are tuples x, y, z, w, since NumPy takes longer over one of them than the QP does.
"""

import math

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.control.step.terms import set_terms

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
AT_REFERENCE: Vector = (0.0, 0.0, 0.0)
LEAD = 0.5  # an intermediate reference leads by this share of the MRP radius that is certified at rest
CLEARANCE = -0.02  # moving it may raise h to this, which leaves room for sensor noise; h(0) = -1
SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64)  # of the way to the wanted reference, tried in turn
LOYALTY = 0.02  # a slew turns round only when its way is longer than 182.3 deg, so noise cannot dither it


class Membership:
    """Gives h(state), or infinity for a state outside the certified set, exactly as the controller does."""

    def __init__(self, certificate: Certificate) -> None:
        self._function = InPlace(set_terms(certificate).tabulated())
        (self._state,) = self._function.inputs
        self._inside, self._barrier = (output.data for output in self._function.outputs)

    def __call__(self, state: tuple[float, ...]) -> float:
        self._state[:] = state
        self._function.run()
        return self._barrier[0] if self._inside[0] else math.inf


class Governor:
    """Holds `reference`: the target where the certified set allows it, and else an attitude on the way."""

    def __init__(self, certificate: Certificate, level: Membership) -> None:
        self._level = level
        self._lead = LEAD * _rest_radius(certificate)
        self.reset()

    def reset(self) -> None:
        """Forget the reference."""
        self.reference = self._attitude = self._goal = IDENTITY
        self._started = False

    def follow(self, attitude: Quaternion) -> None:
        """Put the reference on the attitude, which leaves only the rate to control."""
        self.reference = self._attitude = attitude
        self._started = True

    def error(self, attitude: Quaternion, rate: Vector, target: Quaternion) -> Vector | None:
        """Move the reference and return the MRPs of the error from it, or None if no choice is certified."""
        if not self._started:
            self.follow(attitude)
            self._goal = (0.0, 0.0, 0.0, 0.0)
        # Signs are kept continuous, so that an error can pass 180 deg without a jump.
        attitude = self._attitude = attitude if dot(attitude, self._attitude) >= 0 else negated(attitude)
        agreement = dot(target, self._goal)
        bias = LOYALTY * agreement if abs(agreement) > 1 - LOYALTY**2 else 0.0
        x, y, z, w = relative(attitude, target)
        if (w + bias, x, y, z) < (0, 0, 0, 0):
            target, x, y, z, w = negated(target), -x, -y, -z, -w
        self._goal = target
        goal = x / (1 + w), y / (1 + w), z / (1 + w)
        if self._level(rate + goal) <= 0:
            self.reference = target
            return goal
        error = self._approach(attitude, rate, goal)
        if error is not None:
            self.reference = _reference(attitude, error)
        return error

    def _approach(self, attitude: Quaternion, rate: Vector, goal: Vector) -> Vector | None:
        """Go from the present error toward one that leads the spacecraft along the short way to the goal.

        A reference as far ahead as the set allows would hold the state at the set's tip, where the rate
        must be small. A shorter lead leaves room to turn at nearly the rate limit.
        """
        scale = self._lead / max(math.hypot(*goal), self._lead)
        x, y, z = held = mrp(relative(attitude, self.reference))
        dx, dy, dz = scale * goal[0] - x, scale * goal[1] - y, scale * goal[2] - z
        level = self._level(rate + held)
        ceiling = min(max(level, CLEARANCE), 0.0)
        for share in SHARES:
            error = x + share * dx, y + share * dy, z + share * dz
            if self._level(rate + error) <= ceiling:
                return error
        if level <= 0:
            return held
        return AT_REFERENCE if self._level(rate + AT_REFERENCE) <= 0 else None


def _rest_radius(certificate: Certificate) -> float:
    """Estimate the MRP norm up to which every attitude at rest is certified. Only speed depends on it."""
    axes = np.random.default_rng(0).normal(size=(64, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    radius = 1.0
    while radius > 1e-6 and certificate.barrier(np.hstack([0 * axes, radius * axes])).max() > 0:
        radius *= 0.9
    return radius


def dot(p: Quaternion, q: Quaternion) -> float:
    """Return the cosine of half the angle between two attitudes, signed."""
    return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] + p[3] * q[3]


def negated(q: Quaternion) -> Quaternion:
    """Return the other quaternion of the same attitude."""
    return -q[0], -q[1], -q[2], -q[3]


def relative(attitude: Quaternion, reference: Quaternion) -> Quaternion:
    """Return conjugate(reference) * attitude."""
    x, y, z, w = attitude
    a, b, c, d = reference
    return (
        (d * x - a * w) - (b * z - c * y),
        (d * y - b * w) - (c * x - a * z),
        (d * z - c * w) - (a * y - b * x),
        d * w + a * x + b * y + c * z,
    )


def mrp(q: Quaternion) -> Vector:
    """Return the MRPs of q with its sign as given: beyond 180 deg their norm is above 1."""
    scale = 1 / max(1 + q[3], 1e-12)
    return scale * q[0], scale * q[1], scale * q[2]


def _reference(attitude: Quaternion, error: Vector) -> Quaternion:
    """Return the reference from which `attitude` has the MRPs `error`: attitude * conjugate(error)."""
    x, y, z = error
    scale = 2 / (1 + x * x + y * y + z * z)
    conjugate = -attitude[0], -attitude[1], -attitude[2], attitude[3]
    return relative((-scale * x, -scale * y, -scale * z, scale - 1), conjugate)
