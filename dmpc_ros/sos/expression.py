"""Polynomials whose coefficients are affine in a program's unknowns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dmpc_ros.polynomial import Array, Exponents, Polynomial, group, monomial_values, pair_sums


def widened(matrix: Any, width: int) -> Any:
    """Return a CSR matrix with zero columns added for unknowns made after it."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


class Expression:
    """The polynomial whose coefficient of x ** exponents[k] is matrix[k] @ (1, unknowns)."""

    __array_ufunc__ = None  # a NumPy scalar on the left defers to us

    def __init__(self, exponents: Exponents, matrix: Any) -> None:
        distinct, place = group(exponents)
        gather = sparse.csr_array(
            (np.ones(len(place)), (place, np.arange(len(place)))), shape=(len(distinct), len(place))
        )
        summed = sparse.csr_array(gather @ matrix)
        summed.eliminate_zeros()
        used = np.flatnonzero(np.diff(summed.indptr))
        self.exponents: Exponents = distinct[used]
        self.matrix = summed[used]

    @classmethod
    def of(cls, value: Any, n: int) -> Expression:
        """Return a number, a polynomial or an expression as an expression in n variables."""
        if isinstance(value, Expression):
            return value
        known = value if isinstance(value, Polynomial) else Polynomial.constant(n, float(value))
        return cls(known.exponents, sparse.csr_array(known.coefficients[:, None]))

    @property
    def n_variables(self) -> int:
        return int(self.exponents.shape[1])

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max(initial=0))

    def derivative(self, variable: int) -> Expression:
        lowered = self.exponents.copy()
        lowered[:, variable] = np.maximum(lowered[:, variable] - 1, 0)
        return Expression(lowered, sparse.diags_array(self.exponents[:, variable] * 1.0) @ self.matrix)

    def part(self, keep: NDArray[np.bool_]) -> Expression:
        """Return the terms that `keep` marks."""
        return Expression(self.exponents[keep], self.matrix[np.flatnonzero(keep)])

    def rows_at(self, points: Array) -> Any:
        """Return the matrix that gives this polynomial's values at `points` from (1, unknowns)."""
        return sparse.csr_array(monomial_values(self.exponents, points)) @ self.matrix

    def weighted_sum(self, points: Array, weights: Array) -> Expression:
        """Return sum(weights * self(points)), as a constant expression."""
        row = sparse.csr_array((weights @ monomial_values(self.exponents, points))[None]) @ self.matrix
        return Expression(np.zeros((1, self.n_variables), dtype=np.int64), row)

    def __add__(self, other: Any) -> Expression:
        other = Expression.of(other, self.n_variables)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        stacked = sparse.vstack([widened(self.matrix, width), widened(other.matrix, width)], format="csr")
        return Expression(np.vstack([self.exponents, other.exponents]), stacked)

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            raise TypeError("a product of two unknown polynomials is not convex; fix or linearise one")
        if not isinstance(other, Polynomial):
            return Expression(self.exponents, self.matrix * float(other))
        products = sparse.kron(other.coefficients[:, None], self.matrix, format="csr")
        return Expression(pair_sums(other.exponents, self.exponents), products)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Any) -> Expression:
        return self + -other

    def __rsub__(self, other: Any) -> Expression:
        return -self + other
