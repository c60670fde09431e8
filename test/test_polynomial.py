"""Polynomial arithmetic, held against evaluation at random points."""

import casadi
import numpy as np
import pytest

from dmpc_ros.polynomial import Polynomial, monomials


def random_polynomial(rng, n=3, degree=4):
    basis = monomials(n, degree)
    return Polynomial(basis, rng.normal(size=len(basis)) * (rng.random(len(basis)) < 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_arithmetic_agrees_with_evaluation(seed):
    rng = np.random.default_rng(seed)
    p, q, x = random_polynomial(rng), random_polynomial(rng), rng.normal(size=(4, 5, 3))
    np.testing.assert_allclose((p * q - 2 * p + 1)(x), p(x) * q(x) - 2 * p(x) + 1, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(p.scaled([1, 2, 3])(x), p(x * [1, 2, 3]), rtol=1e-9)
    assert len((p - p).coefficients) == 0


@pytest.mark.parametrize("seed", range(5))
def test_horner_form_and_gradient_agree_with_casadi(seed):
    rng = np.random.default_rng(seed)
    p, point, x = random_polynomial(rng), rng.normal(size=3), casadi.SX.sym("x", 3)
    horner = p.expression(x)
    value, gradient = casadi.Function("p", [x], [horner, casadi.gradient(horner, x)])(point)
    assert float(value) == pytest.approx(p(point))
    np.testing.assert_allclose(gradient.full().ravel(), p.gradient(point), rtol=1e-9)


def test_many_variables_and_high_powers_stay_distinct():
    x = Polynomial.variables(20)
    assert (x[0] * x[19] + x[19] * x[1])(np.arange(1.0, 21)) == 60
    assert len(Polynomial([[16, 0], [0, 1], [1, 0]], [1, 1, 1]).coefficients) == 3


def test_a_point_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="expected 3 values"):
        Polynomial.variables(3)[0]([1, 2])
