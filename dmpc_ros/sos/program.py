"""Collect unknown polynomials and SOS constraints, and solve the semidefinite program they make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from dmpc_ros.polynomial import Array, Exponents, Polynomial, group, pair_sums
from dmpc_ros.sos import solvers
from dmpc_ros.sos.expression import Expression, Indices, widened
from dmpc_ros.sos.symmetry import sign_symmetries, split


@dataclass(frozen=True)
class Square:
    """A sum of squares: over its blocks (basis m, Gram matrix G), the sum of m' G m."""

    polynomial: Expression
    blocks: list[tuple[Exponents, Indices]]  # each G, less the margin, as places in (1, unknowns)
    margin: Expression  # on the diagonal of every G


@dataclass(frozen=True)
class Positivity:
    """The claim target = square + sum(multipliers[j] * region[j]), so target >= 0 where all region >= 0."""

    square: Square
    multipliers: list[Square]


@dataclass(frozen=True)
class Solution:
    """The solver's answer. It is evidence, not proof."""

    values: Array  # (1, unknowns)

    def _apply(self, matrix: Any) -> Array:
        return np.asarray(matrix @ self.values[: matrix.shape[1]])

    def polynomial(self, expression: Expression) -> Polynomial:
        return Polynomial(expression.exponents, self._apply(expression.matrix))

    def number(self, expression: Expression) -> float:
        return float(self._apply(expression.matrix).sum())

    def grams(self, square: Square) -> list[tuple[Exponents, Array]]:
        margin = self.number(square.margin)
        return [(basis, self.values[places] + margin * np.eye(len(basis))) for basis, places in square.blocks]


class Program:
    """An SOS program in n variables. In a region `in_unit_box`, those in `ball` lie in the unit ball."""

    def __init__(self, n: int, ball: Sequence[int] = ()) -> None:
        self.n = n
        self._ball = list(ball)
        self._width = 1
        self._zero: list[Any] = []
        self._nonnegative: list[Any] = []
        self._semidefinite: list[Indices] = []
        self._squared_costs: list[Any] = []

    def _unknowns(self, count: int) -> Indices:
        """Return the places of `count` new unknowns in (1, unknowns)."""
        self._width += count
        return np.arange(self._width - count, self._width)

    def _picking(self, places: Indices) -> Any:
        """Return the rows that give these unknowns from (1, unknowns)."""
        count = len(places)
        return sparse.csr_array((np.ones(count), places, np.arange(count + 1)), shape=(count, self._width))

    def polynomial(self, exponents: Exponents) -> Expression:
        """Return an unknown polynomial with these monomials."""
        count = len(exponents)
        return Expression(exponents, np.arange(count), self._unknowns(count), np.ones(count))

    def scalar(self) -> Expression:
        return self.polynomial(np.zeros((1, self.n), dtype=np.int64))

    def square(self, basis: Exponents, symmetries: Exponents, margin: Any = 0.0) -> Square:
        """Return an unknown sum of squares whose Gram matrix is at least `margin` times the identity."""
        blocks = []
        for block in split(basis, symmetries):
            index = np.arange(len(block))
            high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
            triangle = high * (high + 1) // 2 + low
            blocks.append((block, self._unknowns(triangle.max() + 1)[triangle]))
        self._semidefinite += [places for _, places in blocks]
        products = np.vstack([basis[:0], *(pair_sums(block, block) for block, _ in blocks)])
        columns = np.concatenate([np.arange(0), *(places.ravel() for _, places in blocks)])
        total = Expression(products, np.arange(len(columns)), columns, np.ones(len(columns)))
        floor = Expression.of(margin, self.n)
        if len(floor.values):
            total = total + floor * Polynomial(2 * basis, np.ones(len(basis)))
        return Square(total, blocks, floor)

    def require_nonnegative(
        self,
        target: Any,
        region: Sequence[tuple[Polynomial, Exponents]] = (),
        margin: Any = 0.0,
        multiplier_margin: float = 0.0,
        in_unit_box: bool = False,
    ) -> Positivity:
        """Require target >= 0 wherever every polynomial of `region` is >= 0.

        Each comes with the monomial basis of its multiplier. The basis of the remaining square is half
        of each even monomial that can occur, and its Gram matrix is at least `margin`, a number or a
        scalar unknown. Sign symmetries are found and used. Terms that no two monomials of that basis
        make must vanish, unless the region lies `in_unit_box`, where their size is paid for instead.
        """
        target = Expression.of(target, self.n)
        symmetries = sign_symmetries(np.vstack([target.exponents, *(g.exponents for g, _ in region)]))
        multipliers = [self.square(basis, symmetries, multiplier_margin) for _, basis in region]
        explained = Expression.of(0.0, self.n)
        for multiplier, (g, _) in zip(multipliers, region, strict=True):
            explained = explained + multiplier.polynomial * g
        even = (target - explained).exponents
        if in_unit_box:
            even = group(np.vstack([explained.exponents, even[even.sum(axis=1) <= 2]]))[0]
        square = self.square(even[(even % 2 == 0).all(axis=1)] // 2, symmetries, margin)
        residual = target - explained - square.polynomial
        if in_unit_box:
            residual = self._pay_for_leftovers(residual, square)
        self._zero.append(residual.matrix)
        return Positivity(square, multipliers)

    def _peaks(self, exponents: Exponents) -> Array:
        """Return the largest size of each monomial on a region `in_unit_box`."""
        powers = exponents[:, self._ball].astype(float)
        total = powers.sum(axis=1)
        return np.asarray(np.sqrt(np.prod(powers**powers, axis=1) / total**total))

    def _sizes(self, expression: Expression) -> Any:
        """Return rows that are at least the absolute value of each coefficient."""
        if not expression.columns.any():
            return abs(expression.matrix)
        sizes = self._picking(self._unknowns(len(expression.exponents)))
        self._nonnegative += [sizes + sign * widened(expression.matrix, self._width) for sign in (1, -1)]
        return sizes

    def size_bound(self, expression: Expression) -> Expression:
        """Return a constant expression that is at least |expression| on a region `in_unit_box`."""
        sizes = sparse.diags_array(self._peaks(expression.exponents)) @ self._sizes(expression)
        return Expression.from_matrix(0 * expression.exponents, sizes)

    def _pay_for_leftovers(self, residual: Expression, square: Square) -> Expression:
        """Replace each term c * x**e outside the square by a lower bound that holds for |x_i| <= 1.

        That is -|c|, or -|c| (x_i^2 + x_j^2) / 2 for its first and last variable if the square has no
        constant term, times the peak of its other factors.
        """
        made = square.polynomial.exponents
        place = group(np.vstack([made, residual.exponents]))[1]
        outside = ~np.isin(place[len(made) :], place[: len(made)])
        if not outside.any():
            return residual
        leftover = residual.part(outside)
        if not made.any(axis=1).all():
            return residual.part(~outside) - self.size_bound(leftover)
        present, units = leftover.exponents > 0, np.eye(self.n, dtype=np.int64)
        ends = units[present.argmax(axis=1)], units[self.n - 1 - present[:, ::-1].argmax(axis=1)]
        sizes = sparse.diags_array(self._peaks(leftover.exponents - sum(ends)) / 2) @ self._sizes(leftover)
        return residual.part(~outside) - sum(Expression.from_matrix(2 * end, sizes) for end in ends)

    def require_at_least(self, expression: Expression, floor: float = 0.0) -> None:
        """Require a constant expression to be at least `floor`."""
        self._nonnegative.append((expression - floor).matrix)

    def nonnegative_rows(self, count: int) -> Any:
        """Return the rows that give `count` new nonnegative unknowns from (1, unknowns)."""
        self._nonnegative.append(self._picking(self._unknowns(count)))
        return self._nonnegative[-1]

    def require_rows_nonnegative(self, *terms: Any) -> None:
        """Require sum(terms) @ (1, unknowns) >= 0, for rows such as `Expression.rows_at` gives."""
        self._nonnegative.append(sum(widened(rows, self._width) for rows in terms))

    def penalize(self, weight: float, *terms: Any) -> None:
        """Add weight * |sum(terms) @ (1, unknowns)|^2 to the cost."""
        self._squared_costs.append(sum(widened(rows, self._width) for rows in terms) * np.sqrt(weight))

    def _stack(self, matrices: Sequence[Any]) -> Any:
        return sparse.vstack([widened(matrix, self._width) for matrix in matrices], format="csr")

    def solve(self, cost: Any = 0.0, solver: str = "clarabel", tolerance: float = 1e-8) -> Solution | None:
        """Minimise a constant expression plus any penalties. Return None if the solver has no answer."""
        unknowns = cp.Variable(self._width - 1)

        def affine(*matrices: Any) -> Any:
            rows = self._stack(matrices)
            return rows[:, 1:] @ unknowns + rows[:, :1].toarray().ravel()

        constraints = [affine(*self._zero) == 0] if self._zero else []
        singles = [places.item() for places in self._semidefinite if len(places) == 1]
        if self._nonnegative or singles:
            constraints.append(affine(*self._nonnegative, self._picking(np.array(singles, dtype=int))) >= 0)
        constraints += [cp.PSD(unknowns[places - 1]) for places in self._semidefinite if len(places) > 1]
        linear = Expression.of(cost, self.n).matrix
        objective = cp.sum(affine(linear)) if linear.nnz else cp.Constant(0.0)
        if self._squared_costs:
            objective = objective + cp.sum_squares(affine(*self._squared_costs))
        solved = solvers.run(cp.Problem(cp.Minimize(objective), constraints), solver, tolerance)
        if not solved or unknowns.value is None or not np.isfinite(unknowns.value).all():
            return None
        return Solution(np.concatenate([[1.0], unknowns.value]))
