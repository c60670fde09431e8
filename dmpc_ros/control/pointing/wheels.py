"""From a torque on the body to one on each reaction wheel, and how full the wheels are."""

import math

import casadi
import numpy as np
from casadi import SX, fabs, fmax, fmin, if_else

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values, when
from dmpc_ros.control.pointing.quaternions import TINY
from dmpc_ros.control.step.qp import QP, clip, product, some

WARNING = 0.8  # share of the stored momentum
NULL_GAIN = 0.05  # times the oldest data's age: how fast momentum that the body does not feel is shed
LEAST_UNLOADING = 0.01  # of the weakest wheel's torque, where the disturbance's bound is less


class Drive:
    """The wheels of a certificate's problem."""

    def __init__(self, certificate: Certificate) -> None:
        problem = certificate.problem
        assert problem.wheels is not None
        self._wheels, self._qp = problem.wheels, QP.of(certificate)
        age = max(certificate.max_age, problem.period)
        # A gap that shrinks no faster than this times its last measured value never closes.
        self._gain = (1 / math.e if problem.uncertainty.latency else 1) / age
        self._null_gain = NULL_GAIN / age
        strongest = np.linalg.norm(problem.input_vertices, axis=1).max()
        stray = problem.uncertainty.torque * strongest * np.linalg.norm(self._wheels.allocation, axis=1)
        self._stray = np.minimum(stray / self._wheels.torque_limits, 1)  # the torque error on each wheel
        unloading = max(problem.disturbance_bound, LEAST_UNLOADING * self._wheels.torque_limits.min())
        self._unloading_gain = unloading / self._wheels.stored_momentum

    def in_body(self, momenta: SX) -> SX:
        """Return the sum of the wheels' momenta."""
        return product(self._wheels.axes.T, momenta)

    def allocate(self, torque: SX, momenta: SX, acts: SX) -> tuple[SX, SX, SX]:
        """Return the torque on the body, that on each wheel, and whether a full wheel has cut them."""
        wheels, limits = self._wheels, self._wheels.torque_limits
        low, high = -self._most(-momenta), self._most(momenta)
        shares = clip(-product(wheels.allocation, torque), limits)
        cut = some(shares < low, shares > high)
        torque, shares = when(cut, self._cut, (shares, low, high), (torque, shares))
        if len(limits) > 3:
            idle = momenta - product(wheels.allocation, self.in_body(momenta))
            damping = -acts * self._null_gain * idle
            spare = if_else(damping > 0, high - shares, shares - low)
            shares += damping / fmax(casadi.mmax(fabs(damping) / (fmax(spare, 0) + TINY)), 1)
            shares = fmin(fmax(shares, low), high)
        return torque, shares, cut

    def _most(self, momenta: SX) -> SX:
        """Return each wheel's highest torque. That of a full wheel is negative, to outweigh the error."""
        limits = self._wheels.torque_limits
        most = fmin(fmax(self._gain * (self._wheels.momentum_limits - momenta), 0), limits)
        return most - self._stray * (limits - most)

    def _cut(self, shares: SX, low: SX, high: SX) -> tuple[SX, SX]:
        """Hold back each wheel that is full. What the others then give must still lie in the input set."""
        shares = fmin(fmax(shares, low), high)
        torque = -self.in_body(shares)
        scale = 1 / fmax((1 + 1e-12) * casadi.mmax(product(self._qp.matrix, torque)), 1)
        return scale * torque, scale * shares

    def status(self, total: SX, estimate: SX) -> Values:
        """Return how full the wheels are, how long they will do, and the torque that would unload them."""
        stored, square = self._wheels.stored_momentum, casadi.sumsqr(total)
        along, left = casadi.dot(total, estimate), fmax(stored**2 - square, 0)
        filling = along + casadi.sqrt(along**2 + casadi.sumsqr(estimate) * left)
        emptying = (casadi.sqrt(along**2 + casadi.sumsqr(estimate) * left) - along) / casadi.sumsqr(estimate)
        time = if_else(along < 0, emptying, if_else(filling > 0, left / filling, math.inf))
        return {
            "momentum_used": casadi.sqrt(square) / stored,
            "saturation_time": if_else(left > 0, time, 0),
            "unloading_torque": -self._unloading_gain * total,
        }
