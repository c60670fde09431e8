"""The online QP, as a projection:  min (u - centre)' W (u - centre)  s.t.  H u <= rho,  row . u <= bound.

Only centre, row and bound depend on the state. They travel as one vector, the QP's `data`.
"""

import math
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


@dataclass(frozen=True, eq=False)
class Terms:
    """The part that depends on the state, as expressions in the symbol `x`."""

    x: casadi.SX
    barrier: casadi.SX
    value: casadi.SX
    inside: casadi.SX  # false for a state that is not finite
    data: casadi.SX

    @classmethod
    def of(cls, certificate: Certificate) -> "Terms":
        """Write  min u'Ru + grad V g u  s.t.  grad h (f0 + g u) + delta + nu <= -a h  as a projection."""
        problem = certificate.problem
        x = casadi.SX.sym("x", problem.n_states)
        f0, g, p = (casadi.sparsify(term) for term in problem.affine_terms(x))
        h, V = certificate.h.expression(x), certificate.V.expression(x)
        grad_h = casadi.gradient(h, x).T
        # Only the states that the input moves matter to V, and for those few forward mode is the cheaper.
        moved = sorted(set(g.row()))
        grad_V = casadi.jacobian(V, x[moved], {"allow_reverse": False})
        half_inverse = casadi.sparsify(casadi.DM(np.linalg.inv(certificate.input_weights) / 2))

        centre = -half_inverse @ (grad_V @ g[moved, :]).T
        delta = problem.disturbance_bound * _dual_norm(grad_h @ p, problem.disturbance_norm)
        bound = -certificate.barrier_gain * h - certificate.hold_margin - delta - grad_h @ f0
        # The set lies in the state box. Saying so keeps out a state so large that h has lost its sign.
        inside = casadi.logic_all(casadi.vertcat(h <= 0, casadi.fabs(x) <= problem.state_limits))
        return cls(x, h, V, inside, casadi.vertcat(centre, (grad_h @ g).T, bound))


def _dual_norm(slope: casadi.SX, norm: float) -> casadi.SX:
    """Return the largest slope . w over the unit ball of `norm`."""
    if slope.nnz() == 0:
        return casadi.SX(0)
    return {1: casadi.norm_inf, 2: casadi.norm_2, math.inf: casadi.norm_1}[norm](slope)
