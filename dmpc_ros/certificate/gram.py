"""Prove, in rational arithmetic, that a polynomial is nonnegative on a region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from dmpc_ros.certificate.content import Block, Proof
from dmpc_ros.problem.rational import Exact, rational

Monomial = tuple[int, ...]


class NotProvedError(Exception):
    """A step of the proof does not go through."""


@dataclass(frozen=True)
class Claim:
    """target >= 0 wherever every polynomial of `region` is >= 0."""

    meaning: str
    target: Exact
    region: Sequence[Exact]
    in_unit_box: bool = True  # whether every variable is at most 1 in size on the region


def root_above(square: fmpq) -> fmpq:
    return fmpq(math.isqrt(int(square.p * square.q) << 128) + 1, int(square.q) << 64)


def _peak(powers: Sequence[int]) -> fmpq:
    """Return a bound on a monomial over the unit ball, by the weighted inequality of the means."""
    return root_above(fmpq(math.prod(power**power for power in powers), sum(powers) ** sum(powers)))


def exact_matrix(array: np.ndarray) -> fmpq_mat:
    return fmpq_mat([[rational(entry) for entry in row] for row in array])


def identity(size: int) -> fmpq_mat:
    return exact_matrix(np.eye(size))


def prove_definite(matrix: fmpq_mat) -> float:
    """Return m > 0 such that the symmetric `matrix` minus m I is proved positive definite.

    Floating point only suggests m and a matrix T. If T (matrix - m I) T' is strictly diagonally dominant
    with a positive diagonal, it is positive definite; then T is invertible, and the claim follows.
    """
    size = matrix.nrows()
    try:
        with np.errstate(all="raise", under="ignore"):
            nearby = np.array([float(entry) for entry in matrix.entries()]).reshape(size, size)
            smallest = float(np.linalg.eigvalsh(nearby)[0])
            if not smallest > 0:
                raise NotProvedError(f"a matrix is not positive definite (eigenvalue {smallest:.1e})")
            margin = 0.9 * smallest
            hint = exact_matrix(np.linalg.inv(np.linalg.cholesky(nearby - margin * np.eye(size))))
    except (ArithmeticError, ValueError):
        raise NotProvedError("a matrix is too near singular, or its entries are too large") from None
    congruent = hint * (matrix - identity(size) * rational(margin)) * hint.transpose()
    if not all(2 * row[i] > sum(abs(entry) for entry in row) for i, row in enumerate(congruent.tolist())):
        raise NotProvedError("a matrix is too near singular")
    return margin


class _Square:
    """The polynomial that is the sum of m' G m over some blocks."""

    def __init__(self, blocks: Sequence[Block], n_variables: int) -> None:
        self.grams = [exact_matrix(np.triu(gram) + np.triu(gram, 1).T) for _, gram in blocks]
        self.places: dict[Monomial, list[tuple[fmpq_mat, int, int]]] = {}
        for (basis, _), gram in zip(blocks, self.grams, strict=True):
            if basis.shape != (gram.nrows(), n_variables):
                raise NotProvedError("its proof is written in other variables than the problem has")
            for i, products in enumerate((basis[:, None] + basis[None]).tolist()):
                for j, product in enumerate(products):
                    self.places.setdefault(tuple(product), []).append((gram, i, j))

    def terms(self) -> dict[Monomial, fmpq]:
        return {monomial: sum((g[i, j] for g, i, j in at), fmpq()) for monomial, at in self.places.items()}

    def absorb(self, monomial: Monomial, coefficient: fmpq) -> None:
        """Add a term, spread evenly over the entries that make it, which keeps each G symmetric."""
        if monomial not in self.places:
            raise NotProvedError("its proof does not account for every term")
        for gram, i, j in self.places[monomial]:
            gram[i, j] += coefficient / len(self.places[monomial])

    def absorb_lower_bound(self, monomial: Monomial, coefficient: fmpq, ball: Sequence[int]) -> None:
        """Add what is at most the term: -|c| peak, or -|c| peak (a^2 + b^2) / 2 for two of its factors.

        Here peak bounds the other factors, in the unit box with the variables `ball` in the unit ball.
        """
        constant = (0,) * len(monomial)
        if constant in self.places or sum(monomial) < 2:
            self.absorb(constant, -abs(coefficient) * _peak([monomial[i] for i in ball]))
            return
        present = [i for i, power in enumerate(monomial) if power]
        ends = present[0], present[-1]
        size = abs(coefficient) * _peak([monomial[i] - ends.count(i) for i in ball])
        for end in ends:
            self.absorb(tuple(2 * (i == end) for i in range(len(monomial))), -size / 2)


def prove(claim: Claim, proof: Proof, ball: Sequence[int] = ()) -> float:
    """Show target >= s_0 + sum(s_j region_j) on the region, with every s a sum of squares.

    The stored Gram matrices are rounded, so the identity misses by a residual, which s_0 absorbs.
    For a claim `in_unit_box`, the variables in `ball` must lie in the unit ball on the region.
    Return the margin: a lower bound on the eigenvalues of s_0's Gram matrix.
    """
    if len(proof) != 1 + len(claim.region) or not proof[0]:
        raise NotProvedError("its proof has the wrong number of multipliers")
    ring = claim.target.context()
    main, *multipliers = (_Square(blocks, ring.nvars()) for blocks in proof)
    residual = claim.target - ring.from_dict(main.terms())
    for multiplier, boundary in zip(multipliers, claim.region, strict=True):
        residual -= ring.from_dict(multiplier.terms()) * boundary
        for gram in multiplier.grams:
            prove_definite(gram)
    for powers, coefficient in residual.terms():
        monomial = tuple(map(int, powers))
        if monomial in main.places or not claim.in_unit_box:
            main.absorb(monomial, coefficient)
        else:
            main.absorb_lower_bound(monomial, coefficient, ball)
    return min(prove_definite(gram) for gram in main.grams)
