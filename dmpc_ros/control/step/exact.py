"""Finite solvers of the QP: no tolerance to choose, no memory between steps, and a bounded worst case."""

import math
from collections.abc import Callable

import casadi
import numpy as np

from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.step.qp import QP, ROUNDING, TINY

FAILED, INACTIVE, ACTIVE = 0, 1, 2  # a solve's outcome: no answer, or an answer and the barrier row's part
NOISE = 1e-14  # in `project`, whose rows and feasible points are of order one, less than this is zero


class Solver:
    """Call `solve()` to turn the array `data` into `torque` and `outcome[0]`, all in place."""

    solve: Callable[[], None]

    def __init__(self, qp: QP) -> None:
        self.torque = np.zeros(qp.size)
        self._outcome = np.zeros(1)
        self.outcome = self._outcome.data

    def reset(self) -> None:
        """Forget earlier solves. The exact solvers remember none."""


def exact_solver(qp: QP, data: np.ndarray) -> Solver:
    """Return the finite solver that suits the QP's form."""
    return ClosedForm(qp, data) if qp.separable else FaceSearch(qp, data)


def judge(qp: QP, row: casadi.SX, bound: casadi.SX, u: casadi.SX, active: casadi.SX) -> casadi.SX:
    """Return the outcome of an answer within the input limits: FAILED unless it meets the barrier row."""
    return (casadi.dot(row, u) <= bound + ROUNDING * qp.reach(row)) * (INACTIVE + active)


class ClosedForm(Solver):
    """The solver for a box and diagonal weights."""

    def __init__(self, qp: QP, data: np.ndarray) -> None:
        super().__init__(qp)
        self._clipped, self._closed_form = (
            InPlace(build(qp), [data], [self.torque, self._outcome]).run for build in (clipped, closed_form)
        )
        self.solve = self._solve

    def _solve(self) -> None:
        self._clipped()
        if not self.outcome[0]:
            self._closed_form()


def clipped(qp: QP) -> casadi.Function:
    """Build data -> torque, outcome for a box and diagonal weights, which fails where the row is binding."""
    data, centre, row, bound = qp.symbols()
    u = qp.saturate(centre)
    return dense_function("clipped", [data], [u, INACTIVE * (casadi.dot(row, u) <= bound)])


def closed_form(qp: QP) -> casadi.Function:
    """Build data -> torque, outcome for a box and diagonal weights.

    With multiplier t on the barrier row the minimiser is u(t) = clip(centre - t inv(W) row), a path that
    is straight between its 2 m breakpoints and along which row . u falls. The answer lies between the last
    breakpoint that breaks the row and the first that meets it. Interpolating between those two points of
    the box keeps it feasible however far away the centre is.
    """
    data, centre, row, bound = qp.symbols()
    weights, box, far = np.diag(qp.weights), qp.fraction * qp.limits, 1 / TINY
    direction = row * (weights.min() / weights)

    def point(t: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        u = qp.saturate(centre - t * direction)
        return u, casadi.dot(row, u) - bound

    # An input that does not move gets two arbitrary points of the path as its breakpoints, which is harmless.
    speed = direction + casadi.logic_not(direction)
    low, high = casadi.SX(0), casadi.SX(far)
    for i in range(qp.size):
        for side in (-box[i], box[i]):
            t = casadi.fmax(casadi.fmin((centre[i] - side) / speed[i], far), 0)
            breaks = point(t)[1] > 0
            low, high = casadi.fmax(low, breaks * t), casadi.fmin(high, t + breaks * far)
    (before, excess), (after, remainder) = point(low), point(high)
    share = casadi.fmin(casadi.fmax(excess, 0) / casadi.fmax(excess - remainder, TINY), 1)
    u = qp.saturate(before + share * (after - before))
    return dense_function("closed_form", [data], [u, judge(qp, row, bound, u, excess > 0)])


class FaceSearch(Solver):
    """The solver for any polytope and any weights."""

    def __init__(self, qp: QP, data: np.ndarray) -> None:
        super().__init__(qp)
        before, after = whitening(qp)
        self._before = InPlace(before, [data])
        self._answer = np.zeros(qp.size)
        self._after = InPlace(after, [data, self._answer], [self.torque, self._outcome])
        self.solve = self._search

    def _search(self) -> None:
        self._before.run()
        point, rows, bounds = self._before.outputs
        self._answer[:] = project(point, rows.reshape(len(bounds), -1), bounds)
        self._after.run()


def whitening(qp: QP) -> tuple[casadi.Function, casadi.Function]:
    """Build data -> the arguments of `project`, and (data, its answer) -> torque, outcome.

    Between them the cost is a Euclidean distance, and the input set and the rows are of order one.
    """
    data, centre, row, bound = qp.symbols()
    root = np.linalg.cholesky(qp.weights).T
    root /= np.linalg.norm(root * qp.limits, 2)
    inverse, reach = casadi.DM(np.linalg.inv(root)), qp.reach(row)
    rows = casadi.vertcat(row.T / reach, qp.matrix) @ inverse
    bounds = casadi.vertcat(casadi.fmin(bound / reach, 2), np.full(len(qp.matrix), qp.fraction))

    answer = casadi.SX.sym("answer", qp.size)
    u = qp.saturate(inverse @ answer)
    active = casadi.dot(row, u) > bound - ROUNDING * reach
    return (
        dense_function("whiten", [data], [root @ centre, rows.T, bounds]),
        dense_function("unwhiten", [data, answer], [u, judge(qp, row, bound, u, active)]),
    )


def project(point: np.ndarray, rows: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return the point nearest to `point` with rows @ z <= bounds, if there is one.

    If the nearest point under the first i rows breaks the next row, the new nearest point lies on that
    row's plane: the same problem, with i rows, in one dimension fewer. No set of at most len(point) rows
    is visited twice, so degenerate vertices cannot make the search cycle.
    """
    best, i = point, -1
    while len(point) and (broken := np.flatnonzero(rows[i + 1 :] @ best > bounds[i + 1 :] + NOISE)).size:
        i += 1 + broken[0]
        length = math.sqrt(rows[i] @ rows[i])
        if length > NOISE:
            normal = rows[i] / length
            foot, plane = normal * (bounds[i] / length), _plane(normal)
            best = foot + plane @ project(point @ plane, rows[:i] @ plane, bounds[:i] - rows[:i] @ foot)
    return best


def _plane(normal: np.ndarray) -> np.ndarray:
    """Return orthonormal columns across a unit vector, from the reflection that takes it to the last axis."""
    mirror = normal.copy()
    mirror[-1] += math.copysign(1, normal[-1])
    return np.eye(len(normal))[:, :-1] - mirror[:, None] * (mirror[:-1] / abs(mirror[-1]))
