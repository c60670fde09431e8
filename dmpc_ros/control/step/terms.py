"""What the QP takes from the state, for either form of certificate. `momentum` is the wheels' h."""

import math
from typing import Any

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.step.qp import Row, clip, every, product
from dmpc_ros.polynomial import Polynomial
from dmpc_ros.problem import Problem

LARGEST = float(np.finfo(float).max)


def finite(values: casadi.SX) -> casadi.SX:
    """Return whether no entry is NaN or infinite."""
    shrunk = values * 0.5 ** (values.numel() - 1).bit_length()  # so that the sum cannot overflow
    return casadi.fabs(casadi.sum1(shrunk)) <= LARGEST


def gyroscopic(problem: Problem, rate: casadi.SX, momentum: Any = 0) -> casadi.SX:
    """Return w x (J w + h), the torque that keeps the rate as it is."""
    return casadi.cross(rate, total_momentum(problem, rate, momentum))


def total_momentum(problem: Problem, rate: casadi.SX, momentum: Any = 0) -> casadi.SX:
    """Return J w + h."""
    return product(np.asarray(problem.inertia), rate) + momentum


def barrier(certificate: Certificate, x: casadi.SX) -> casadi.SX:
    """Return the largest barrier."""
    return casadi.mmax(_values(certificate.barriers, x))


def value(certificate: Certificate, x: casadi.SX) -> casadi.SX:
    """Return V."""
    return casadi.SX(certificate.V.expression(x))


def inside(certificate: Certificate, x: casadi.SX, momentum: Any = 0, entering: Any = 0) -> casadi.SX:
    """Return whether the proof covers a finite measured state. `entering`: control begins now."""
    problem, faces, h = certificate.problem, certificate.faces, _values(certificate.barriers, x)
    if faces is None:  # The set lies in the state box. Saying so keeps out states at which h loses its sign.
        return every(h <= 0, casadi.fabs(x) <= problem.state_limits)
    slack, entry = np.asarray(faces.slack), np.asarray(faces.entry)
    covered = _below(h, slack)
    if np.any(entry < slack):
        begins = casadi.logic_or(casadi.logic_not(entering), _below(h, entry))
        covered = casadi.logic_and(covered, begins)
    if problem.wheels:
        total = total_momentum(problem, x[:3], momentum)
        covered = casadi.logic_and(covered, casadi.sumsqr(total) <= faces.momentum_bound**2)
    return covered


def acceleration(certificate: Certificate, error: casadi.SX) -> casadi.SX:
    """Return the acceleration that V asks for, with faces."""
    inverse = np.linalg.inv(np.asarray(certificate.problem.inertia))
    gains = -inverse @ np.linalg.inv(certificate.input_weights) @ inverse / 2
    return certificate.stiffened(product(gains, _slopes(certificate.V, error, np.eye(error.numel(), 3))))


def centre(certificate: Certificate, x: casadi.SX, momentum: Any = 0) -> casadi.SX:
    """Return the input that minimises the QP's cost where no constraint binds."""
    problem = certificate.problem
    if certificate.faces is not None:
        wanted = product(np.asarray(problem.inertia), acceleration(certificate, x))
        return gyroscopic(problem, x[:3], momentum) + wanted
    slopes = _slopes(certificate.V, x, problem.affine_terms(x)[1])
    return product(-np.linalg.inv(certificate.input_weights) / 2, slopes)


def rows(certificate: Certificate, x: casadi.SX, momentum: Any = 0) -> list[Row]:
    """Return the barriers' conditions on the input."""
    if certificate.faces is None:
        return [_polynomial_row(certificate, h, x) for h in certificate.barriers]
    problem, faces, result = certificate.problem, certificate.faces, []
    inverse, held = np.linalg.inv(np.asarray(problem.inertia)), gyroscopic(problem, x[:3], momentum)

    def room(j: int, scale: float = 1.0) -> casadi.SX:
        """The right side of a barrier's row, times `scale`."""
        free = (certificate.barriers[j] * -certificate.barrier_gain + faces.offsets[j]) * scale
        low, high = sorted((scale * faces.floors[j], scale * faces.caps[j]))
        return casadi.fmin(casadi.fmax(free.expression(x), low), high)

    slopes = [_gradient(h, x)[:3] for h in certificate.barriers]
    for axis, row in enumerate(inverse):  # its two faces bound its acceleration
        normal = casadi.SX(row / row[axis])
        sides = (room(j, 1 / (row[axis] * float(slopes[j][axis]))) for j in (2 * axis, 2 * axis + 1))
        result.append(Row(normal, *(side + casadi.dot(normal, held) for side in sides)))
    for j in range(6, len(slopes)):
        normal = product(inverse.T, slopes[j])
        result.append(Row(normal, room(j) + casadi.dot(normal, held)))
    return result


def within_reach(certificate: Certificate, x: casadi.SX) -> casadi.SX:
    """Return the state with its MRPs switched to the shadow set where a faces certificate's V ends."""
    if certificate.faces is None or not certificate.problem.has_attitude:
        return x
    mrp = clip(x[3:], 1e100)
    square = casadi.sumsqr(mrp)
    return casadi.vertcat(
        x[:3], mrp * casadi.if_else(square <= certificate.faces.mrp_reach**2, 1, -1 / square)
    )


def _polynomial_row(certificate: Certificate, h: Polynomial, x: casadi.SX) -> Row:
    """The paper's condition:  grad h (f0 + g u) + delta + nu <= -a h."""
    problem, slope = certificate.problem, _gradient(h, x).T
    f0, g, p = (casadi.sparsify(term) for term in problem.affine_terms(x))
    delta = problem.disturbance_bound * _dual_norm(slope @ p, problem.disturbance_norm)
    bound = -certificate.barrier_gain * h.expression(x) - certificate.hold_margin - delta - slope @ f0
    return Row(casadi.densify(slope @ g).T, bound)


def _values(polynomials: Any, x: casadi.SX) -> casadi.SX:
    return casadi.vertcat(*(casadi.SX(polynomial.expression(x)) for polynomial in polynomials))


def _gradient(polynomial: Polynomial, x: casadi.SX) -> casadi.SX:
    return _values(map(polynomial.derivative, range(polynomial.n_variables)), x)


def _slopes(polynomial: Polynomial, x: casadi.SX, directions: Any) -> casadi.SX:
    """Return the derivative along each column, in a form that shares most of its work with the value."""
    symbols = casadi.SX.sym("x", x.numel())
    form = casadi.SX(polynomial.expression(symbols))
    units = casadi.horzsplit(casadi.SX(np.eye(x.numel())))
    partials = casadi.vertcat(*(casadi.jtimes(form, symbols, unit) for unit in units))
    return casadi.densify(casadi.sparsify(casadi.SX(directions)).T @ casadi.substitute(partials, symbols, x))


def _below(values: casadi.SX, levels: np.ndarray) -> casadi.SX:
    """Return whether each value is at most its level, in one comparison if the levels are all the same."""
    return casadi.mmax(values) <= levels[0] if np.all(levels == levels[0]) else every(values <= levels)


def _dual_norm(slope: casadi.SX, norm: float) -> casadi.SX:
    """Return the largest slope . w over the unit ball of `norm`."""
    if slope.nnz() == 0:
        return casadi.SX(0)
    return {1: casadi.norm_inf, 2: casadi.norm_2, math.inf: casadi.norm_1}[norm](slope)
