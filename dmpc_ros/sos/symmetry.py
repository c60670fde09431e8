"""Sign symmetries of polynomials, which split a Gram matrix into independent blocks.

A change of signs is a 0/1 vector s, with 1 for each variable that it negates. It leaves the monomial
x ** e alone when s @ e is even.
"""

import numpy as np

from dmpc_ros.polynomial import Exponents, group


def sign_symmetries(exponents: Exponents) -> Exponents:
    """Return a basis, one a row, of the changes of sign that leave all these monomials alone."""
    basis = np.eye(exponents.shape[1], dtype=np.int64)
    for parity in group(exponents % 2)[0]:
        broken = np.flatnonzero(basis @ parity % 2)
        if broken.size:
            basis[broken[1:]] ^= basis[broken[0]]
            basis = np.delete(basis, broken[0], axis=0)
    return basis


def split(basis: Exponents, symmetries: Exponents) -> list[Exponents]:
    """Group monomials that every symmetry treats alike. Products across groups need no Gram entry."""
    label = (basis @ symmetries.T % 2) @ (1 << np.arange(len(symmetries)))
    return [basis[label == value] for value in np.unique(label)]
