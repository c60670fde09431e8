"""The online QP, a projection:  min (u - centre)' W (u - centre)  s.t.  H u <= rho  and the barriers' rows.

Only the centre and the rows depend on the state.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate

ROUNDING = 1e-12  # what evaluating a barrier's row in doubles may cost, relative to the row's range
TINY = 1e-280  # keeps a quotient finite where a barrier's gradient vanishes


def clip(value: casadi.SX, limit: casadi.SX | np.ndarray | float) -> casadi.SX:
    """Limit each entry to [-limit, limit]."""
    return casadi.fmin(casadi.fmax(value, -limit), limit)


def every(*conditions: casadi.SX) -> casadi.SX:
    """Return whether all entries hold, in half the operations of `casadi.logic_all`."""
    return reduce(casadi.logic_and, casadi.vertcat(*conditions).elements())


def some(*conditions: casadi.SX) -> casadi.SX:
    """Return whether any entry holds."""
    return reduce(casadi.logic_or, casadi.vertcat(*conditions).elements())


def product(matrix: np.ndarray, vector: casadi.SX) -> casadi.SX:
    """Multiply by a constant matrix, at no cost for its zeros."""
    return casadi.densify(casadi.sparsify(casadi.DM(matrix)) @ vector)


class Row(NamedTuple):
    """lower <= normal . u <= upper. Two opposite faces share one row; any other has no `lower`."""

    normal: casadi.SX
    upper: casadi.SX
    lower: casadi.SX | None = None

    @property
    def inputs(self) -> list[int]:
        """The inputs that the row can involve."""
        return [i for i, entry in enumerate(self.normal.elements()) if not entry.is_zero()]

    def excess(self, u: casadi.SX) -> casadi.SX:
        """Return by how much `u` breaks the row; negative inside."""
        value = casadi.dot(self.normal, u)
        above = value - self.upper
        return above if self.lower is None else casadi.fmax(above, self.lower - value)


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
        """Whether only the barriers' rows can couple the inputs: a box and diagonal weights."""
        return self.is_box and np.count_nonzero(self.weights) == self.size

    def decoupled(self, rows: list[Row]) -> bool:
        """Whether each input can be chosen alone, since each row is a constant multiple of one of them."""
        return self.separable and all(len(row.inputs) == 1 and row.normal.is_constant() for row in rows)

    def interval(self, rows: list[Row]) -> tuple[casadi.SX, casadi.SX]:
        """Return the least and the greatest inputs that decoupled rows allow."""
        low, high = casadi.SX(-self.fraction * self.limits), casadi.SX(self.fraction * self.limits)
        for row in rows:
            (i,) = row.inputs
            slope = float(row.normal[i])
            below, above = (row.lower, row.upper) if slope > 0 else (row.upper, row.lower)
            if below is not None:
                low[i] = casadi.fmax(low[i], below * (1 / slope))
            if above is not None:
                high[i] = casadi.fmin(high[i], above * (1 / slope))
        return low, high

    def has_room(self, low: casadi.SX, high: casadi.SX) -> casadi.SX:
        """Return whether an `interval` holds an input, up to rounding."""
        return every(low - high <= ROUNDING * self.limits)

    def reach(self, row: Row) -> casadi.SX:
        """Return a positive bound on |normal . u| over the inputs, which is the row's natural scale."""
        return casadi.dot(casadi.fabs(row.normal), self.limits) + TINY

    def scaled(self, row: Row) -> Row:
        """Return the row for v = u / limits, with a normal and bounds of order one."""
        scale = 1 / self.reach(row)
        lower = None if row.lower is None else clip(row.lower * scale, 2)
        return Row(row.normal * self.limits * scale, clip(row.upper * scale, 2), lower)

    def scaled_faces(self) -> list[Row]:
        """Return H u <= rho as rows for v = u / limits."""
        rows, faces, bound = [], list(self.matrix * self.limits), casadi.SX(self.fraction)
        while faces:
            face = faces.pop(0)
            others = [other for other in faces if not np.array_equal(other, -face)]
            rows.append(Row(casadi.SX(face), bound, -bound if len(others) < len(faces) else None))
            faces = others
        return rows

    def scaled_weights(self, filtering: casadi.SX, power: int = 1) -> casadi.SX:
        """Return a power of the weights for v = u / limits, of order one. A filter's W is the identity."""
        both = [weights * np.outer(self.limits, self.limits) for weights in (np.eye(self.size), self.weights)]
        plain, own = (np.linalg.matrix_power(w / np.exp(np.log(np.diag(w)).mean()), power) for w in both)
        result = casadi.SX(self.size, self.size)
        for i, j in np.argwhere((plain != 0) | (own != 0)).tolist():
            same = np.isclose(plain[i, j], own[i, j], rtol=1e-15, atol=0)
            result[i, j] = own[i, j] if same else casadi.if_else(filtering, plain[i, j], own[i, j])
        return result

    def saturate(self, u: casadi.SX) -> casadi.SX:
        """Clip to a box, or shrink toward zero into a polytope, so that H u <= rho however it is rounded."""
        return clip(u, self.fraction * self.limits) if self.is_box else self.shrink(u)

    def shrink(self, u: casadi.SX) -> casadi.SX:
        """Bring `u` into the input set without turning it."""
        rounding = 4 * (self.size + 4) * np.finfo(float).eps * np.max(np.abs(self.matrix) @ self.limits)
        gauge = casadi.SX(0)
        for face in self.scaled_faces():
            value = casadi.dot(face.normal / self.limits, u)
            gauge = casadi.fmax(gauge, value if face.lower is None else casadi.fabs(value))
        return u / casadi.fmax(1, gauge * ((1 + rounding) / self.fraction))

    def meets(self, rows: list[Row], u: casadi.SX) -> casadi.SX:
        """Return whether `u` meets every row, up to rounding. NaN does not."""
        return every(*(row.excess(u) <= ROUNDING * self.reach(row) for row in rows))


class Answer(NamedTuple):
    """What a solver found."""

    torque: casadi.SX  # within the input limits
    solved: casadi.SX  # whether it meets every barrier's row
    active: casadi.SX  # whether one of them shaped it
