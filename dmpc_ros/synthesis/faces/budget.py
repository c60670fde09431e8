"""What the disturbance and each uncertainty can do to the acceleration, in floating point.

Every method takes batches of candidates. A last axis of four holds three components and a length.
"""

import math

import numpy as np

from dmpc_ros.polynomial import Array
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.model import longest_hold

SPARE = 1e-6  # every bound is widened by this share, which outweighs all rounding


def size(vector: Array) -> Array:
    return np.linalg.norm(vector[..., :3], axis=-1, keepdims=True)


def four(vector: Array) -> Array:
    return np.concatenate([vector[..., :3], size(vector)], axis=-1)


def _spectral(matrix: Array) -> float:
    """The bound on the norm that the checker can prove: a row sum of (M'M)^4."""
    unit = np.abs(matrix).max()
    scaled = matrix / unit
    return float(unit * np.linalg.norm(np.linalg.matrix_power(scaled.T @ scaled, 4), np.inf) ** (1 / 8))


class Budget:
    """The bounds for one spacecraft whose rates stay within `rates`."""

    def __init__(self, problem: Problem, rates: Array) -> None:
        self.problem, self.errors = problem, problem.uncertainty
        self.age = self.errors.latency + longest_hold(problem)
        self.highest_gain = (0.3677 if self.errors.latency else 0.9999) / self.age
        # Less than that stays well damped under a latency that nobody stated. Cones need the speed more.
        self.quick_gain = min(self.highest_gain, (0.75 if problem.cones else 0.5) / self.age)
        self.J = J = np.asarray(problem.inertia)
        self._inverse = inverse = np.linalg.inv(J)
        self._stiffest, self._lightest = math.sqrt(_spectral(J)), math.sqrt(_spectral(inverse))
        self._rows = np.append(np.linalg.norm(inverse, axis=1), self._lightest**2)
        self._diagonal = np.append(np.sqrt(inverse.diagonal()), self._lightest)
        self._strongest = np.linalg.norm(problem.input_vertices, axis=1).max()
        self.leverage = np.abs(problem.input_matrix @ J)  # the share of each face that an acceleration takes
        self._couplings = np.cross(np.eye(3)[:, None], J).transpose(2, 0, 1)  # (w x J w)_i = w' C_i w
        self._couplings = (self._couplings + self._couplings.transpose(0, 2, 1)) / 2

        cube = math.isinf(problem.disturbance_norm)
        self.disturbance = problem.disturbance_bound * (math.sqrt(3) if cube else 1)
        self.disturbed = problem.disturbance_bound * (
            four(np.abs(inverse).sum(axis=1)) if cube else self._rows
        )
        self.momentum = 0.0
        if problem.wheels:
            self.momentum = (problem.wheels.stored_momentum + self._misread(rates).item()) * (1 + SPARE)

    def felt(self) -> float:
        """Return a disturbance bound that covers this one on a body with the diagonal of the inertia."""
        return self.disturbance * _spectral(self.J.diagonal()[:, None] * self._inverse)

    def energy(self, vector: Array) -> Array:
        return np.sqrt(np.sum(vector @ np.abs(self.J) * vector, axis=-1, keepdims=True))

    def _misread(self, rates: Array) -> Array:
        return size(np.abs(self.J) @ self.errors.rate) + self.errors.inertia * self._stiffest * self.energy(
            rates
        )

    def gyroscopic(self, directions: Array, rates: Array, other: Array | None = None) -> Array:
        """Bound w x H along each direction. Without wheels it is bilinear, in `rates` and `other`."""
        if self.problem.wheels:
            spread = np.abs(np.cross(directions[:, None], np.eye(3)))
            return self.momentum * np.linalg.norm(np.einsum("dij,...i->...dj", spread, rates), axis=-1)
        along = np.abs(np.tensordot(directions, self._couplings, 1))
        pairs = rates[..., :, None] * (rates if other is None else other)[..., None, :]
        return pairs.reshape(*pairs.shape[:-2], 9) @ along.reshape(-1, 9).T

    def _effect(self, acceleration: Array, on_axes: Array, anywhere: Array | float) -> Array:
        share = self.errors.inertia / (1 - self.errors.inertia)
        whole = self.energy(acceleration) + self._lightest * (size(on_axes) + anywhere + self.disturbance)
        nominal = four(on_axes @ np.abs(self._inverse)) + anywhere * self._rows + self.disturbed
        return nominal + share * whole * self._diagonal

    def _unmodelled(self, rates: Array) -> Array:
        """Bound the gyroscopic torque of the inertia's error."""
        return size(rates) * self.errors.inertia * self._stiffest * self.energy(rates)

    def drift(self, rates: Array) -> Array:
        """Bound the acceleration before the first torque acts."""
        unmodelled = 0.0 if self.problem.wheels else self._unmodelled(rates)
        return self._effect(0 * rates, self.gyroscopic(np.eye(3), rates), unmodelled) * (
            self.errors.latency > 0
        )

    def stale(self, acceleration: Array, rates: Array) -> Array:
        return self.errors.rate + self.age * np.maximum(acceleration, self.drift(rates)[..., :3])

    def model_error(self, acceleration: Array, rates: Array, assumed: Array) -> Array:
        """Bound |true - commanded acceleration|, given a bound on it up to now."""
        seen, stale = rates + self.errors.rate, self.stale(acceleration + assumed[..., :3], rates)
        torque = size(acceleration @ np.abs(self.J) + self.gyroscopic(np.eye(3), seen))
        anywhere = self.errors.torque * np.minimum(torque, self._strongest)
        if self.problem.wheels:
            turned = self.age * (self.disturbance + size(rates) * self.momentum)
            anywhere = anywhere + size(rates) * (self._misread(rates) + turned)
            on_axes = self.gyroscopic(np.eye(3), stale)
        else:
            anywhere, on_axes = (
                anywhere + self._unmodelled(rates),
                2 * self.gyroscopic(np.eye(3), seen, stale),
            )
        found = self._effect(acceleration, on_axes, anywhere)
        return found * (1 + SPARE) + SPARE**2 * four(acceleration)

    def torque_used(self, acceleration: Array, rates: Array) -> Array:
        """Return the share of each face of the input set that an acceleration and w x H may take."""
        return acceleration @ self.leverage.T + self.gyroscopic(self.problem.input_matrix, rates)

    def wheel_room(self, rates: Array) -> float:
        """Return the total momentum that the wheels can store, at any rate within `rates`."""
        wheels = self.problem.wheels
        assert wheels is not None
        A = wheels.allocation
        unknown = self.errors.inertia * np.sqrt(np.sum(A @ self.J * A, axis=1)) * self.energy(rates)
        usable = wheels.momentum_limits - 1.02 * wheels.torque_limits / self.highest_gain
        spare = usable - np.abs(A @ self.J) @ rates - unknown
        return float(np.min(spare / np.linalg.norm(A, axis=1))) * (1 - SPARE)
