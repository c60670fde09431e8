"""Polynomials whose coefficients are affine in a program's unknowns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dmpc_ros.polynomial import Array, Exponents, Polynomial, Terms, group, monomial_values, pair_sums

Indices = NDArray[np.intp]


def widened(matrix: Any, width: int) -> Any:
    """Return a CSR matrix with zero columns added for unknowns made after it."""
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], width))


class Expression(Terms):
    """The sum over k of values[k] * y[columns[k]] * x ** exponents[rows[k]], where y = (1, unknowns).

    These are plain arrays, since a program makes thousands of expressions and a SciPy matrix is slow to make.
    """

    def __init__(self, exponents: Exponents, rows: Indices, columns: Indices, values: Array) -> None:
        distinct, place = group(exponents)
        width = int(columns.max(initial=0)) + 1
        keys, entry = np.unique(place[rows] * width + columns, return_inverse=True)
        sums = np.bincount(entry, values, len(keys)).astype(float)
        keys, self.values = keys[sums != 0], sums[sums != 0]
        used, self.rows = np.unique(keys // width, return_inverse=True)
        self.exponents = distinct[used]
        self.columns = keys % width

    @classmethod
    def of(cls, value: Any, n: int) -> Expression:
        """Return a number, a polynomial or an expression as an expression in n variables."""
        if isinstance(value, Expression):
            return value
        known = value if isinstance(value, Polynomial) else Polynomial.constant(n, float(value))
        rows = np.arange(len(known.coefficients))
        return cls(known.exponents, rows, 0 * rows, known.coefficients)

    @classmethod
    def from_matrix(cls, exponents: Exponents, matrix: Any) -> Expression:
        entries = sparse.coo_array(matrix)
        return cls(exponents, entries.row, entries.col, entries.data)

    @cached_property
    def matrix(self) -> Any:
        """The CSR matrix whose row k gives the coefficient of x ** exponents[k] from (1, unknowns)."""
        starts = np.searchsorted(self.rows, np.arange(len(self.exponents) + 1))
        shape = len(self.exponents), int(self.columns.max(initial=0)) + 1
        return sparse.csr_array((self.values, self.columns, starts), shape=shape)

    def _times(self, factors: Any, exponents: Exponents) -> Expression:
        each = factors[self.rows] if np.ndim(factors) else factors
        return Expression(exponents, self.rows, self.columns, self.values * each)

    def part(self, keep: NDArray[np.bool_]) -> Expression:
        """Return the terms that `keep` marks."""
        return self._times(keep, self.exponents)

    def rows_at(self, points: Array, weights: Any = 1.0) -> Any:
        """Return the matrix that gives weights * self(points) from (1, unknowns)."""
        return self._combined(monomial_values(self.exponents, points) * np.reshape(weights, (-1, 1)))

    def norm_rows(self, points: Array, weights: Array) -> Any:
        """Return a matrix with few rows whose product has the same norm as that of `rows_at`."""
        values = monomial_values(self.exponents, points) * weights[:, None]
        return self._combined(np.linalg.qr(values, mode="r"))

    def weighted_sum(self, points: Array, weights: Array) -> Expression:
        """Return sum(weights * self(points)), as a constant expression."""
        return self._times(weights @ monomial_values(self.exponents, points), 0 * self.exponents)

    def _combined(self, weights: Any) -> Any:
        return sparse.csr_array(weights) @ self.matrix

    def __add__(self, other: Any) -> Expression:
        if isinstance(other, int | float) and other == 0:
            return self
        other = Expression.of(other, self.n_variables)
        return Expression(
            np.concatenate([self.exponents, other.exponents]),
            np.concatenate([self.rows, other.rows + len(self.exponents)]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
        )

    def __mul__(self, other: Any) -> Expression:
        if isinstance(other, Expression):
            raise TypeError("a product of two unknown polynomials is not convex; fix or linearise one")
        if not isinstance(other, Polynomial):
            return self._times(float(other), self.exponents)
        count = len(other.coefficients)
        return Expression(
            pair_sums(other.exponents, self.exponents),
            np.add.outer(np.arange(count) * len(self.exponents), self.rows).ravel(),
            np.tile(self.columns, count),
            np.outer(other.coefficients, self.values).ravel(),
        )
