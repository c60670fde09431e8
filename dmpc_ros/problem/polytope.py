"""The input set H u <= 1, in exact arithmetic."""

from collections.abc import Sequence
from itertools import combinations
from math import comb

from flint import fmpq, fmpq_mat

from dmpc_ros.errors import InputError

MAX_FACES = 100
MAX_CORNERS = 5000  # choices of m faces that are tried


def vertices(faces: Sequence[Sequence[fmpq]]) -> list[tuple[fmpq, ...]]:
    """Return every vertex of the polytope, after proving that it is bounded.

    If y >= 0 and H'y = d, then d'u <= sum(y) on the polytope. Such a y is found for d = +-e_i.
    """
    m = len(faces[0])
    if len(faces) > MAX_FACES or comb(len(faces), m) > MAX_CORNERS:
        raise InputError(f"has too many faces ({len(faces)}); three inputs allow 32")
    matrix = fmpq_mat([list(face) for face in faces])
    unbounded = {(axis, sign) for axis in range(m) for sign in (1, -1)}
    found: dict[tuple[fmpq, ...], None] = {}
    for choice in combinations(faces, m):
        square = fmpq_mat([list(face) for face in choice])
        if square.det() == 0:
            continue
        inverse = square.inv()
        unbounded -= {(i, s) for i, s in unbounded if all(s * inverse[i, k] >= 0 for k in range(m))}
        corner = inverse * fmpq_mat(m, 1, [1] * m)
        if all(value <= 1 for value in (matrix * corner).entries()):
            found[tuple(corner.entries())] = None
    if unbounded:
        axis, sign = min(unbounded)
        raise InputError(f"leaves input {axis + 1} unbounded {'above' if sign > 0 else 'below'}; add a face")
    return list(found)
