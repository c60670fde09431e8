"""Exact bounds on how a real rigid body departs from the acceleration that it is given.

Arrays hold rationals. One of four entries bounds a vector's three components, and then its length.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from dmpc_ros.certificate.gram import NotProvedError, exact_matrix, root_above
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import rational

Bounds = Any  # a NumPy array of flint.fmpq
Rule = tuple[str, Any, Any]  # what must hold, then the smaller and the larger side

_BELOW_ONE_OVER_E = fmpq(3678, 10000)
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def exact(values: Any) -> Bounds:
    return np.vectorize(rational, otypes=[object])(values)


def root(square: fmpq) -> fmpq:
    return root_above(fmpq(square)) if square else fmpq(0)


def length(vector: Bounds) -> fmpq:
    return root(vector @ vector)


def with_length(components: Bounds) -> Bounds:
    return np.array([*components[:3], length(components[:3])])


def norm(matrix: Bounds) -> fmpq:
    """Return a bound on the spectral norm: Gershgorin's, on a power of M'M so that it is tight."""
    power = np.linalg.matrix_power(matrix.T @ matrix, 4)
    return root(root(root(abs(power).sum(axis=1).max())))


def require(rules: Iterable[Rule]) -> float:
    """Prove each inequality, entry by entry, and return the least relative margin."""
    margin = 1.0
    for rule, smaller, larger in rules:
        for low, high in np.broadcast(np.asarray(smaller, dtype=object), np.asarray(larger, dtype=object)):
            if not low <= high:
                raise NotProvedError(rule)
            if low != high:
                margin = min(margin, float(fmpq(high - low) / max(abs(low), abs(high))))
    return margin


@dataclass(frozen=True)
class Errors:
    """The problem's uncertainty."""

    rate: Bounds
    attitude: fmpq
    latency: fmpq
    inertia: fmpq
    torque: fmpq

    @classmethod
    def of(cls, problem: Problem) -> "Errors":
        given = problem.uncertainty
        return cls(
            exact(given.rate), *map(rational, (given.attitude, given.latency, given.inertia, given.torque))
        )


class Body:
    """J_true w' = u + torque error + disturbance - w x H, under u = J a + (w x H as measured).

    H is J_true w, or with wheels the total momentum, whose length is at most `momentum`.
    """

    def __init__(self, problem: Problem, errors: Errors, max_hold: float, momentum: float) -> None:
        self.errors, self.momentum, self.has_wheels = errors, rational(momentum), problem.wheels is not None
        self.age = errors.latency + rational(max_hold)
        # A gap that shrinks no faster than gain times its last measured value never closes.
        self.highest_gain = (_BELOW_ONE_OVER_E if errors.latency else 1) / self.age
        self.J = exact(problem.inertia)
        self.inverse = np.array(exact_matrix(np.asarray(problem.inertia)).inv().tolist())
        self.faces = np.array(problem.system.faces)
        self._strongest = max(length(np.array(vertex)) for vertex in problem.system.vertices)
        self._root_of_J = root(norm(self.J))
        self._per_torque = np.array([*map(length, self.inverse), norm(self.inverse)])
        self._per_energy = np.array([*map(root, self.inverse.diagonal()), root(self._per_torque[3])])

        bound = rational(problem.disturbance_bound)
        self.disturbance, self.disturbed = bound, bound * self._per_torque  # its length, and its effect
        if math.isinf(problem.disturbance_norm):
            self.disturbance = bound * root(fmpq(3))
            self.disturbed = bound * with_length(abs(self.inverse).sum(axis=1))

    def energy_norm(self, sizes: Bounds) -> fmpq:
        return root(sizes @ abs(self.J) @ sizes)

    def _coupling(self, direction: Bounds) -> Bounds:
        """Return the sizes of the entries of the symmetric C with direction . (w x J w) = w' C w."""
        product = np.array([direction[_NEXT] * row[_LAST] - direction[_LAST] * row[_NEXT] for row in self.J])
        return abs(product + product.T) / 2

    def gyroscopic(self, directions: Bounds, rates: Bounds) -> Bounds:
        """Bound the torque that the controller cancels, along each direction, for rates of these sizes."""
        if self.has_wheels:
            crossed = (d[_NEXT] * rates[_LAST] + d[_LAST] * rates[_NEXT] for d in abs(directions))
            return np.array([length(sizes) * self.momentum for sizes in crossed])
        return np.array([rates @ self._coupling(direction) @ rates for direction in directions])

    def momentum_error(self, rates: Bounds) -> fmpq:
        """Bound |J w_measured - J_true w| at one instant."""
        return length(abs(self.J) @ self.errors.rate) + self._inertia_error(rates)

    def _inertia_error(self, rates: Bounds) -> fmpq:
        return self.errors.inertia * self._root_of_J * self.energy_norm(rates)

    def stale(self, acceleration: Bounds, rates: Bounds) -> Bounds:
        """Bound |measured - present rate|, for a true acceleration within this once a torque acts."""
        return self.errors.rate + self.age * np.maximum(acceleration, self.drift(rates)[:3])

    def model_error(self, acceleration: Bounds, rates: Bounds, assumed: Bounds) -> Bounds:
        """Bound |w' - a| for |a| <= acceleration and |w| <= rates, if it was within `assumed` so far."""
        axes, seen = exact(np.eye(3)), rates + self.errors.rate
        stale = self.stale(acceleration + assumed[:3], rates)
        torque = length(abs(self.J) @ acceleration + self.gyroscopic(axes, seen))
        loose = self.errors.torque * min(torque, self._strongest)
        if self.has_wheels:
            speed = length(rates)
            moved = self.age * (self.disturbance + speed * self.momentum)
            missed = self.gyroscopic(axes, stale)
            loose += speed * (self.momentum_error(rates) + moved)
        else:
            missed = np.array([2 * seen @ self._coupling(axis) @ stale for axis in axes])
            loose += length(rates) * self._inertia_error(rates)
        return self._response(acceleration, missed, loose)

    def drift(self, rates: Bounds) -> Bounds:
        """Bound |w'| while the first torque is on its way."""
        if not self.errors.latency:
            return exact(np.zeros(4))
        loose = 0 if self.has_wheels else length(rates) * self._inertia_error(rates)
        return self._response(0 * rates, self.gyroscopic(exact(np.eye(3)), rates), loose)

    def _response(self, acceleration: Bounds, missed: Bounds, loose: Any) -> Bounds:
        """Bound |J_true^-1 (J a + m) - a|, where m is the disturbance and two more torques.

        The first of those is within `missed` on each axis, and the second has a length within `loose`.
        J_true^-1 - J^-1 is J^(-1/2) D J^(-1/2), for a D whose norm is at most e / (1 - e).
        """
        direct = with_length(abs(self.inverse) @ missed) + self._per_torque * loose + self.disturbed
        stray = length(missed) + loose + self.disturbance
        size = self.energy_norm(acceleration) + self._per_energy[3] * stray
        return direct + self._per_energy * (size * self.errors.inertia / (1 - self.errors.inertia))

    def torque_rule(self, acceleration: Bounds, rates: Bounds, further: Bounds | None = None) -> Rule:
        """A `further` acceleration is bounded on each axis and in length, and the better bound counts."""
        leverage = abs(self.faces @ self.J)
        used = leverage @ acceleration + self.gyroscopic(self.faces, rates)
        if further is not None:
            used += [min(row @ further[:3], length(row) * further[3]) for row in leverage]
        return "the torque that it needs is beyond the limit", used, 1
