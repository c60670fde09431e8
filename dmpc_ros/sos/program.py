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
from dmpc_ros.sos.expression import Expression, widened
from dmpc_ros.sos.symmetry import sign_symmetries, split


@dataclass(frozen=True)
class Square:
    """A sum of squares: over its blocks (basis m, Gram matrix G), the sum of m' G m."""

    polynomial: Expression
    blocks: list[tuple[Exponents, Any]]  # each G as the rows that give its entries from (1, unknowns)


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
        return [(basis, self._apply(rows).reshape(len(basis), -1)) for basis, rows in square.blocks]


class Program:
    """An SOS program in n variables."""

    def __init__(self, n: int) -> None:
        self.n = n
        self._width = 1
        self._zero: list[Any] = []
        self._nonnegative: list[Any] = []
        self._semidefinite: list[Any] = []
        self._squared_costs: list[Any] = []

    def _unknowns(self, count: int) -> Any:
        """Return the rows that pick `count` new unknowns."""
        self._width += count
        return sparse.eye_array(count, self._width, k=self._width - count, format="csr")

    def polynomial(self, exponents: Exponents) -> Expression:
        """Return an unknown polynomial with these monomials."""
        return Expression(exponents, self._unknowns(len(exponents)))

    def scalar(self) -> Expression:
        return self.polynomial(np.zeros((1, self.n), dtype=np.int64))

    def square(self, basis: Exponents, symmetries: Exponents, margin: Any = 0.0) -> Square:
        """Return an unknown sum of squares whose Gram matrix is at least `margin` times the identity."""
        floor = Expression.of(margin, self.n).matrix
        blocks = []
        total = Expression.of(0.0, self.n)
        for block in split(basis, symmetries):
            size = len(block)
            place = np.zeros((size, size), dtype=int)
            place[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
            rows = self._unknowns(size * (size + 1) // 2)[np.maximum(place, place.T).ravel()]
            (self._semidefinite if size > 1 else self._nonnegative).append(rows)
            if floor.nnz:
                rows = rows + sparse.kron(np.eye(size).reshape(-1, 1), widened(floor, self._width), "csr")
            blocks.append((block, rows))
        if blocks:
            products = np.vstack([pair_sums(block, block) for block, _ in blocks])
            total = Expression(products, self._stack([rows for _, rows in blocks]))
        return Square(total, blocks)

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
        even = (explained if in_unit_box else target - explained).exponents
        square = self.square(even[(even % 2 == 0).all(axis=1)] // 2, symmetries, margin)
        residual = target - explained - square.polynomial
        if in_unit_box:
            residual = self._pay_for_leftovers(residual, square)
        self._zero.append(residual.matrix)
        return Positivity(square, multipliers)

    def _pay_for_leftovers(self, residual: Expression, square: Square) -> Expression:
        """Replace each term c * x**e outside the square by a lower bound that holds for |x_i| <= 1.

        That is -|c|, or -|c| (x_i^2 + x_j^2) / 2 for its first and last variable if the square has no
        constant term.
        """
        made = square.polynomial.exponents
        place = group(np.vstack([made, residual.exponents]))[1]
        outside = ~np.isin(place[len(made) :], place[: len(made)])
        if not outside.any():
            return residual
        leftover = residual.part(outside)
        if leftover.matrix[:, 1:].nnz:
            sizes = self._unknowns(len(leftover.exponents))
            self._nonnegative += [sizes + sign * widened(leftover.matrix, self._width) for sign in (1, -1)]
        else:
            sizes = abs(leftover.matrix)
        if not made.any(axis=1).all():
            return residual.part(~outside) - Expression(0 * leftover.exponents, sizes)
        present = leftover.exponents > 0
        squares = 2 * np.eye(self.n, dtype=np.int64)
        ends = present.argmax(axis=1), self.n - 1 - present[:, ::-1].argmax(axis=1)
        return residual.part(~outside) - sum(Expression(squares[end], sizes / 2) for end in ends)

    def require_at_least(self, expression: Expression, floor: float = 0.0) -> None:
        """Require a constant expression to be at least `floor`."""
        self._nonnegative.append((expression - floor).matrix)

    def require_rows_nonnegative(self, rows: Any) -> None:
        """Require rows @ (1, unknowns) >= 0, for rows such as `Expression.rows_at` gives."""
        self._nonnegative.append(sparse.csr_array(rows))

    def penalize(self, rows: Any, weight: float = 1.0) -> None:
        """Add weight * |rows @ (1, unknowns)|^2 to the cost."""
        self._squared_costs.append(sparse.csr_array(rows) * np.sqrt(weight))

    def _stack(self, matrices: Sequence[Any]) -> Any:
        return sparse.vstack([widened(matrix, self._width) for matrix in matrices], format="csr")

    def solve(self, cost: Any = 0.0, solver: str = "clarabel", tolerance: float = 1e-8) -> Solution | None:
        """Minimise a constant expression plus any penalties. Return None if the solver has no answer."""
        unknowns = cp.Variable(self._width - 1)

        def affine(*matrices: Any) -> Any:
            rows = self._stack(matrices)
            return rows[:, 1:] @ unknowns + rows[:, :1].toarray().ravel()

        constraints = [affine(*self._zero) == 0] if self._zero else []
        if self._nonnegative:
            constraints.append(affine(*self._nonnegative) >= 0)
        for rows in self._semidefinite:
            size = round(rows.shape[0] ** 0.5)
            constraints.append(cp.PSD(cp.reshape(affine(rows), (size, size), order="F")))
        linear = Expression.of(cost, self.n).matrix
        objective = cp.sum(affine(linear)) if linear.nnz else cp.Constant(0.0)
        if self._squared_costs:
            objective = objective + cp.sum_squares(affine(*self._squared_costs))
        solved = solvers.run(cp.Problem(cp.Minimize(objective), constraints), solver, tolerance)
        if not solved or unknowns.value is None or not np.isfinite(unknowns.value).all():
            return None
        return Solution(np.concatenate([[1.0], unknowns.value]))
