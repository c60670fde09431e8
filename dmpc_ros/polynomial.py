"""Polynomials in several variables, with floating-point coefficients."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Exponents = NDArray[np.int64]
T = TypeVar("T", bound="Terms")

_CHUNK = 2048  # points evaluated at once, which bounds memory


@cache
def monomials(n: int, degree: int, lowest: int = 0) -> Exponents:
    """Return the exponents, one a row, of every monomial in n variables of degree lowest to `degree`."""
    rows = [
        [choice.count(i) for i in range(n)]
        for total in range(lowest, degree + 1)
        for choice in combinations_with_replacement(range(n), total)
    ]
    table = np.array(rows, dtype=np.int64).reshape(-1, n)
    table.flags.writeable = False
    return table


def group(exponents: Exponents) -> tuple[Exponents, NDArray[np.intp]]:
    """Return the distinct rows, and for each given row its place among them."""
    n = exponents.shape[1]
    if n <= 15 and exponents.max(initial=0) < 16:  # one integer a row sorts far faster than bytes
        packed = exponents @ (1 << 4 * np.arange(n)[::-1])
    else:
        packed = np.ascontiguousarray(exponents, dtype=np.uint8).view(f"V{n}").ravel()
    _, first, place = np.unique(packed, return_index=True, return_inverse=True)
    return exponents[first], place


def pair_sums(left: Exponents, right: Exponents) -> Exponents:
    """Return the exponents of every product, with `right` running fastest."""
    return (left[:, None] + right[None]).reshape(-1, left.shape[1])


def monomial_values(exponents: Exponents, points: Array) -> Array:
    """Return each monomial at each point: (points, monomials)."""
    values = np.ones((len(exponents), len(points)))
    for powers, column in zip(exponents.T, points.T, strict=True):
        if top := powers.max(initial=0):
            table = np.ones((top + 1, len(points)))  # np.vander is several times slower
            for power in range(top):
                np.multiply(table[power], column, out=table[power + 1])
            values *= table[powers]
    return values.T


class Terms(ABC):
    """A sum of monomials, whatever their coefficients are: numbers here, or unknowns in an SOS program."""

    __array_ufunc__ = None  # a NumPy scalar on the left defers to us
    exponents: Exponents  # one row a monomial

    @abstractmethod
    def _times(self: T, factors: Any, exponents: Exponents) -> T:
        """Return the sum with each monomial's coefficient times its factor, on new exponents."""

    @abstractmethod
    def __add__(self, other: Any) -> Any: ...

    @abstractmethod
    def __mul__(self, other: Any) -> Any: ...

    @property
    def n_variables(self) -> int:
        return int(self.exponents.shape[1])

    @property
    def degree(self) -> int:
        return int(self.exponents.sum(axis=1).max(initial=0))

    def derivative(self: T, variable: int) -> T:
        lowered = self.exponents.copy()
        lowered[:, variable] = np.maximum(lowered[:, variable] - 1, 0)
        return self._times(self.exponents[:, variable], lowered)

    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __rmul__(self, other: Any) -> Any:
        return self.__mul__(other)

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other


class Polynomial(Terms):
    """The sum over k of coefficients[k] * prod(x ** exponents[k]). Treat it as immutable."""

    def __init__(self, exponents: ArrayLike, coefficients: ArrayLike) -> None:
        distinct, place = group(np.asarray(exponents, dtype=np.int64))
        sums = np.bincount(place, np.asarray(coefficients, dtype=float), len(distinct)).astype(float)
        self.exponents = distinct[sums != 0]
        self.coefficients: Array = sums[sums != 0]

    @classmethod
    def constant(cls, n: int, value: float) -> Polynomial:
        return cls(np.zeros((1, n)), [value])

    @classmethod
    def variables(cls, n: int) -> list[Polynomial]:
        return [cls([row], [1.0]) for row in np.eye(n)]

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate at points of shape (..., n)."""
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (self.n_variables,):
            raise ValueError(f"expected {self.n_variables} values on the last axis, got shape {x.shape}")
        points = x.reshape(-1, self.n_variables)
        values = np.empty(len(points))
        for start in range(0, len(points), _CHUNK):
            part = slice(start, start + _CHUNK)
            values[part] = monomial_values(self.exponents, points[part]) @ self.coefficients
        return values.reshape(x.shape[:-1])[()]

    def _times(self, factors: Any, exponents: Exponents) -> Polynomial:
        return Polynomial(exponents, self.coefficients * factors)

    def gradient(self, x: ArrayLike) -> Array:
        return np.stack([self.derivative(i)(x) for i in range(self.n_variables)], axis=-1)

    def scaled(self, factors: ArrayLike) -> Polynomial:
        """Return q with q(x) = p(factors * x)."""
        powers = np.asarray(factors, dtype=float) ** self.exponents
        return self._times(powers.prod(axis=1), self.exponents)

    def extended(self, n: int) -> Polynomial:
        """Return the same polynomial in n variables, the new ones last."""
        return Polynomial(np.pad(self.exponents, ((0, 0), (0, n - self.n_variables))), self.coefficients)

    def expression(self, x: Any) -> Any:
        """Return the Horner form in x[0], x[1], ..., which may be CasADi symbols."""
        return _horner(self.exponents, self.coefficients, x)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, int | float | np.number):
            other = Polynomial.constant(self.n_variables, float(other))
        if not isinstance(other, Polynomial):
            return NotImplemented
        return Polynomial(
            np.vstack([self.exponents, other.exponents]),
            np.concatenate([self.coefficients, other.coefficients]),
        )

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, int | float | np.number):
            return self._times(float(other), self.exponents)
        if not isinstance(other, Polynomial):
            return NotImplemented
        return Polynomial(
            pair_sums(self.exponents, other.exponents),
            np.outer(self.coefficients, other.coefficients).ravel(),
        )

    def __repr__(self) -> str:
        return f"<Polynomial of degree {self.degree}: {len(self.coefficients)} terms>"


def dot(left: Sequence[Any] | Array, right: Sequence[Any] | Array) -> Any:
    """Return the inner product of two vectors of numbers, polynomials or SOS expressions."""
    return sum(a * b for a, b in zip(left, right, strict=True))


def _horner(exponents: Exponents, coefficients: Array, x: Any) -> Any:
    """Factor out the variable that most terms hold, and recurse on both parts."""
    if not exponents.any():
        return float(coefficients.sum())
    variable = int(np.count_nonzero(exponents, axis=0).argmax())
    holds = exponents[:, variable] > 0
    power = 2 if exponents[holds, variable].min() >= 2 else 1
    quotient = exponents[holds]
    quotient[:, variable] -= power
    factor = x[variable] * x[variable] if power == 2 else x[variable]
    product = factor * _horner(quotient, coefficients[holds], x)
    return product if holds.all() else product + _horner(exponents[~holds], coefficients[~holds], x)
