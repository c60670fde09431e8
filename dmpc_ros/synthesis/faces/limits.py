"""The limits on the rates, each as a form f(w) <= 1 that is linear or quadratic."""

from __future__ import annotations

import numpy as np

from dmpc_ros.polynomial import Array, Polynomial, dot
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.model import quadratic_form

_CONVEX = 1e-12  # added to a quadric's diagonal, so that rounding cannot make it indefinite


def _parts(problem: Problem) -> tuple[Array, Array]:
    """Return b and E of each of the user's constraints b . w + w' E w <= 1."""
    origin = 0 * problem.state_limits
    own = [c * (-1 / c(origin)) for name, c in problem.constraints.items() if name != "mrp_limit"]
    planes = [c.gradient(origin)[:3] for c in own]
    quadrics = [[c.derivative(i).gradient(origin)[:3] / 2 for i in range(3)] for c in own]
    return np.reshape(planes, (-1, 3)), np.reshape(quadrics, (-1, 3, 3)) * (1 + _CONVEX * np.eye(3))


class Limits:
    """The six faces of the box, then the user's constraints. A last axis of results runs over them."""

    def __init__(self, problem: Problem, shares: Array) -> None:
        self.rates = problem.state_limits[:3] * shares
        planes, quadrics = _parts(problem)
        self.planes = np.vstack([np.kron(np.diag(1 / self.rates), [[1], [-1]]), planes])
        self.quadrics = np.concatenate([np.zeros((6, 3, 3)), quadrics])
        self.degrees = np.where(self.quadrics.any(axis=(1, 2)), 2, 1)
        self.involves = (self.planes != 0) | self.quadrics.any(axis=2)
        self._problem = problem

    @staticmethod
    def apply_to(problem: Problem) -> bool:
        if any(constraint.degree > 2 for constraint in problem.constraints.values()):
            return False
        planes, quadrics = _parts(problem)
        return all(
            not E.any() or (not b.any() and np.linalg.eigvalsh(E)[0] >= -_CONVEX * np.abs(E).max())
            for b, E in zip(planes, quadrics)
        )

    def bend(self, move: Array, change: Array) -> Array:
        """Bound how much grad f . x, for |x| <= change, differs between two rates within `move`."""
        return 2 * np.einsum("...i,jik,...k->...j", move[..., :3], np.abs(self.quadrics), change[..., :3])

    def swing(self, change: Array, level: Array | float = 1.0) -> Array:
        """Bound grad f . x, for |x| <= change, wherever f <= level."""
        return change[..., :3] @ np.abs(self.planes).T + np.sqrt(2 * level * self.bend(change, change))

    def highest(self, rates: Array) -> Array:
        """Bound f over the rates of these sizes."""
        return rates[..., :3] @ np.abs(self.planes).T + self.bend(rates, rates) / 2

    def barriers(self, levels: Array) -> list[Polynomial]:
        """Return f / level - 1, in the scaled state."""
        scales = self._problem.state_limits
        rates = [z * limit for z, limit in zip(Polynomial.variables(len(scales)), scales[:3])]
        forms = (dot(b, rates) + quadratic_form(E, rates) for b, E in zip(self.planes, self.quadrics))
        return [form * (1 / level) - 1 for form, level in zip(forms, levels)]
