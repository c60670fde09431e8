"""The part of the QP that depends on the state: a few polynomials, then the paper's formulas in them."""

import math
from dataclasses import dataclass
from functools import cache

import casadi
import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.in_place import dense_function
from dmpc_ros.polynomial import Polynomial, group


@dataclass(frozen=True, eq=False)
class Terms:
    """`formulas` maps the state and the values of `polynomials` to the results."""

    polynomials: list[Polynomial]
    formulas: casadi.Function

    def straight_line(self, x: casadi.SX) -> list[casadi.SX]:
        """Return the results through Horner forms, which are the fastest once compiled."""
        return self.formulas.call([x, casadi.vertcat(*(p.expression(x) for p in self.polynomials))])

    def tabulated(self) -> casadi.Function:
        """Build state -> results through one sparse product of coefficients and monomials.

        Uncompiled, that is nearly twice as fast: CasADi interprets a Horner form one operation at a time.
        Equal polynomials get equal values, to the bit, whichever others share the table.
        """
        exponents, columns = group(np.vstack([p.exponents for p in self.polynomials]))
        rows = [i for i, p in enumerate(self.polynomials) for _ in p.coefficients]
        table = np.zeros((len(self.polynomials), len(exponents)))
        table[rows, columns] = np.concatenate([p.coefficients for p in self.polynomials])
        x = casadi.MX.sym("x", exponents.shape[1])
        values = casadi.sparsify(casadi.DM(table)) @ _monomials(exponents)(x)
        return casadi.Function("terms", [x], self.formulas.call([x, values]))


def qp_terms(certificate: Certificate) -> Terms:
    """Write  min u'Ru + grad V g u  s.t.  grad h (f0 + g u) + delta + nu <= -a h  as a projection.

    The results are the QP's data, and then (whether the state is in the set, h, V).
    """
    problem, n = certificate.problem, certificate.problem.n_states
    x = casadi.SX.sym("x", n)
    f0, g, p = (casadi.sparsify(term) for term in problem.affine_terms(x))
    moved = sorted(set(g.row()))  # only the states that the input moves matter to V
    polynomials = [certificate.h, certificate.V]
    polynomials += [*map(certificate.h.derivative, range(n)), *map(certificate.V.derivative, moved)]
    values = casadi.SX.sym("values", len(polynomials))
    h, V, grad_h, grad_V = values[0], values[1], values[2 : 2 + n].T, values[2 + n :].T
    half_inverse = casadi.sparsify(casadi.DM(np.linalg.inv(certificate.input_weights) / 2))

    centre = -half_inverse @ (grad_V @ g[moved, :]).T
    delta = problem.disturbance_bound * _dual_norm(grad_h @ p, problem.disturbance_norm)
    bound = -certificate.barrier_gain * h - certificate.hold_margin - delta - grad_h @ f0
    results = [
        casadi.vertcat(centre, (grad_h @ g).T, bound),
        casadi.vertcat(_inside(certificate, x, h), h, V),
    ]
    return Terms(polynomials, dense_function("qp_terms", [x, values], results))


def set_terms(certificate: Certificate) -> Terms:
    """Return the terms whose results are whether the state is in the set, and h."""
    x, h = casadi.SX.sym("x", certificate.problem.n_states), casadi.SX.sym("h")
    return Terms([certificate.h], dense_function("set_terms", [x, h], [_inside(certificate, x, h), h]))


def _inside(certificate: Certificate, x: casadi.SX, h: casadi.SX) -> casadi.SX:
    """The set lies in the state box. Saying so keeps out NaN, and states so large that h loses its sign."""
    return casadi.logic_all(casadi.vertcat(h <= 0, casadi.fabs(x) <= certificate.problem.state_limits))


def _dual_norm(slope: casadi.SX, norm: float) -> casadi.SX:
    """Return the largest slope . w over the unit ball of `norm`."""
    if slope.nnz() == 0:
        return casadi.SX(0)
    return {1: casadi.norm_inf, 2: casadi.norm_2, math.inf: casadi.norm_1}[norm](slope)


def _monomials(exponents: np.ndarray) -> casadi.Function:
    """Build x -> a monomial for each row of exponents, each as one product of a lower monomial."""
    x = casadi.SX.sym("x", exponents.shape[1])

    @cache
    def product(factors: tuple[int, ...]) -> casadi.SX:
        return product(factors[:-1]) * x[factors[-1]] if factors else casadi.SX(1)

    factors = [tuple(np.repeat(np.arange(len(row)), row).tolist()) for row in exponents]
    return dense_function("monomials", [x], [casadi.vertcat(*map(product, factors))])
