"""The online QP, as a projection:  min (u - centre)' W (u - centre)  s.t.  H u <= rho,  row . u <= bound.

Only centre, row and bound depend on the state. They travel as one vector, the QP's `data`.
"""

from dataclasses import dataclass

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate

ROUNDING = 1e-12  # what evaluating the barrier row in doubles may cost, relative to the row's range
TINY = 1e-280  # keeps a quotient finite where the barrier's gradient vanishes


def clip(value: casadi.SX, limit: casadi.SX | np.ndarray | float) -> casadi.SX:
    """Limit each entry to [-limit, limit]."""
    return casadi.fmin(casadi.fmax(value, -limit), limit)


@dataclass(frozen=True, eq=False)
class QP:
    """The part of the QP that is the same at every state."""

    weights: np.ndarray  # W
    matrix: np.ndarray  # H
    limits: np.ndarray  # the box, or the polytope's bounding box
    is_box: bool
    fraction: float = 1.0  # rho

    @classmethod
    def of(cls, certificate: Certificate) -> "QP":
        """Return the certificate's QP."""
        problem = certificate.problem
        return cls(
            np.asarray(certificate.input_weights, dtype=float),
            problem.input_matrix,
            problem.input_limits,
            problem.input_is_box,
            certificate.input_fraction,
        )

    @property
    def size(self) -> int:
        """The number of inputs."""
        return len(self.limits)

    @property
    def separable(self) -> bool:
        """Whether only the barrier row couples the inputs: a box and diagonal weights."""
        return self.is_box and np.count_nonzero(self.weights) == self.size

    def symbols(self) -> tuple[casadi.SX, casadi.SX, casadi.SX, casadi.SX]:
        """Return a symbol for the data, then its parts: centre, row and bound."""
        data = casadi.SX.sym("data", 2 * self.size + 1)
        return data, data[: self.size], data[self.size : -1], data[-1]

    def reach(self, row: casadi.SX) -> casadi.SX:
        """Return a positive bound on |row . u| over the inputs, which is the row's natural scale."""
        return casadi.dot(casadi.fabs(row), self.limits) + TINY

    def saturate(self, u: casadi.SX) -> casadi.SX:
        """Clip to a box, or shrink toward zero into a polytope, so that H u <= rho however it is rounded."""
        if self.is_box:
            return clip(u, self.fraction * self.limits)
        rounding = 4 * (self.size + 2) * np.finfo(float).eps * np.max(np.abs(self.matrix) @ self.limits)
        gauge = casadi.mmax(casadi.sparsify(casadi.DM(self.matrix)) @ u) * ((1 + rounding) / self.fraction)
        return u / casadi.fmax(1, gauge)
