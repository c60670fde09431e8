"""A near-fastest way to the target, on what the rows, the disturbance and the gyroscopic torque leave.

Each axis runs at its own limit and brakes on its own curve. Only speed rests on this: the rows keep the
limits whatever the reference does.
"""

from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX, fabs, fmax, fmin, if_else

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.pointing.quaternions import TINY, unit
from dmpc_ros.control.pointing.reference import Pace, approach
from dmpc_ros.control.step.qp import clip, product

TORQUE_SHARE = 0.97  # of what is certain to be left; the rest is for feedback
BRAKING_SHARE = 0.92  # of that, on the braking curves
RATE_SHARE = 0.998  # of the rate at which the rows allow no more acceleration
LEAST_SHARE = 0.05  # of the torque, that the reference counts on whatever is taken from it
TWIST = 0.4  # see `_twisted`; more makes the other axes overshoot
RECEDING = 0.7  # axes that turn away from the target may undo this share of the others' progress


@dataclass(frozen=True, eq=False)
class Authority:
    """The torque that is left whatever the errors are:  |faces @ u| <= 1."""

    faces: np.ndarray
    inertia: np.ndarray

    @classmethod
    def of(cls, certificate: Certificate) -> "Authority":
        problem, errors = certificate.problem, certificate.problem.uncertainty
        faces: list[np.ndarray] = []
        for face in problem.input_matrix:
            if not any(np.allclose(face, -other, atol=0) for other in faces):
                faces.append(face)
        dual = {1: np.inf, 2: 2, np.inf: 1}[problem.disturbance_norm]
        left = certificate.input_fraction * (1 - errors.torque) / (1 + errors.inertia)
        left -= problem.disturbance_bound * np.linalg.norm(faces, dual, axis=1)
        shares = np.maximum(TORQUE_SHARE * left, LEAST_SHARE)
        return cls(np.array(faces) / shares[:, None], np.asarray(problem.inertia))

    @property
    def loads(self) -> np.ndarray:
        """The share of each face that a unit of each axis's acceleration takes."""
        return self.faces @ self.inertia

    @property
    def acceleration(self) -> np.ndarray:
        """The largest about each axis alone."""
        return 1 / np.abs(self.loads).max(axis=0)


class Sprint:
    """Gives the reference's acceleration, which takes effect at once."""

    def __init__(self, certificate: Certificate) -> None:
        problem, faces, gain = certificate.problem, certificate.faces, certificate.barrier_gain
        assert faces is not None
        self._authority = authority = Authority.of(certificate)
        self._coupled = np.count_nonzero(authority.loads) > 3
        self._inverse = np.linalg.inv(authority.inertia)
        self._gain = min(gain, 1 / problem.period)

        axes, curved = np.eye(problem.n_states)[:3], []
        held_back = problem.disturbance_bound * np.abs(self._inverse).sum(axis=1)
        # A gyro that reads high, or a disturbance, makes the rows hold the body back by up to this rate.
        margin = problem.uncertainty.rate + held_back / gain
        levels = 1 + np.asarray(faces.offsets) / gain
        slopes = np.array([np.abs(h(axes) + 1).max() for h in certificate.barriers[:6]])
        rate, cap = ((bounds[:6] / slopes).reshape(3, 2).min(axis=1) for bounds in (levels, faces.caps))
        cruise, self._waiting = RATE_SHARE * rate, np.minimum(2 * margin, rate / 2)
        slowed = np.min(RATE_SHARE - self._waiting / (2 * rate))
        for h, level in zip(certificate.barriers[6:], levels[6:]):
            curved.append((h, level * slowed**h.degree - 1))
        self._cap = np.maximum(TORQUE_SHARE * cap - held_back, cap / 2)
        acceleration = np.minimum(authority.acceleration, self._cap)
        self.pace = Pace(problem.period, problem.period, cruise, acceleration, tuple(curved))

    def acceleration(self, turn: SX, rate: SX, target_rate: SX, gyroscopic: SX, ahead: SX) -> SX:
        """Steer a reference at `rate` to a target that is `turn` away. All are in the reference's frame.

        `ahead` is the rate at which the body would drop back to the reference. Where the body lags at a
        rate limit it cannot catch up, so the reference slows a little.
        """
        pace, period, most = self.pace, self.pace.period, self.pace.acceleration
        taken = clip(product(self._inverse, gyroscopic), (1 - LEAST_SHARE) * most)
        distance = self._twisted(turn - period / 2 * (rate - target_rate))
        closing = approach(distance, self._braking(distance, taken), period)
        wanted = clip(target_rate + closing, pace.rate)
        wanted = target_rate + _advancing(wanted - target_rate, turn)
        if pace.curved:
            wanted /= fmax(pace.usage(wanted), 1)
        low, high = (pace.rate - fmin(fmax(sign * ahead, 0), self._waiting) for sign in (1, -1))
        result = (wanted - rate) * (1 / period)
        result = fmin(fmax(result, -self._gain * (low + rate)), self._gain * (high - rate))
        result = clip(fmin(fmax(result, -most - taken), most - taken), self._cap)
        if pace.curved:
            after, used = rate + period * result, pace.usage(rate)
            allowed = used + period * self._gain * (1 - used)
            result = (after * fmin(allowed / (pace.usage(after) + TINY), 1) - rate) / period
        return self._fitted(result, gyroscopic) if self._coupled or pace.curved else result

    def _twisted(self, distance: SX) -> SX:
        """Bend the way, so that the axes with time to spare help the slowest.

        Turns about two axes add up to one about the third. So the slowest axis has less to do if the error
        across it is swept round it, and the more so the longer the turn. An axis stops helping
        while it still has room to come back: the angle in which it gains its full rate and loses it.
        """
        times = distance * (1 / self.pace.rate)
        slowest = unit(distance * (times * times) ** 2)
        room = fmax(casadi.norm_2(distance) - self.pace.rate**2 / self.pace.acceleration, 0)
        return distance + TWIST * room * casadi.cross(distance, slowest)

    def _braking(self, distance: SX, taken: SX) -> SX:
        """Return each axis's deceleration, less a gyroscopic torque that works against it."""
        most = self.pace.acceleration
        braking = BRAKING_SHARE * fmax(most + fmin(casadi.sign(distance) * taken, 0), 0.3 * most)
        if not self._coupled:
            return braking
        needs = fabs(distance) / most
        together = fmin(3 * needs / (casadi.mmax(needs) + TINY), 1)
        load = casadi.mmax(product(np.abs(self._authority.loads), braking * together))
        return braking / fmax(load / BRAKING_SHARE, 1)

    def _fitted(self, acceleration: SX, gyroscopic: SX) -> SX:
        """Shrink an acceleration until its torque fits beside the gyroscopic one."""
        load = product(self._authority.loads, acceleration)
        room = fmax(1 - casadi.sign(load) * product(self._authority.faces, gyroscopic), LEAST_SHARE)
        return acceleration / fmax(casadi.mmax(fabs(load) / room), 1)


def _advancing(closing: SX, turn: SX) -> SX:
    """Slow the axes that recede from the target, so that the angle to it falls."""
    progress = closing * turn
    gained, lost = casadi.sum1(fmax(progress, 0)), -casadi.sum1(fmin(progress, 0))
    return closing * if_else(progress < 0, fmin(RECEDING * gained / (lost + TINY), 1), 1)
