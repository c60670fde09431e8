"""The nearest point of a polytope, by the dual active-set method of Goldfarb and Idnani, for a few variables.

The *basis* holds at most as many rows as there are variables; an empty place holds zeros. Each pass projects
the centre onto the basis's planes afresh, so that no error builds up. It then takes in the most broken row,
or first lets go of a row whose multiplier would turn negative. The distance only rises, so no basis recurs.
"""

from typing import NamedTuple

import casadi

from dmpc_ros.control.engine import Values, repeat
from dmpc_ros.control.step.qp import Row

NOISE = 1e-13  # rows and feasible points are of order one, and less than this is zero
NEVER = 1e300


def most_passes(size: int, rows: int) -> int:
    """Return the bound on the passes: well over the most that drawn problems need."""
    return 8 * size + rows


def nearest(centre: casadi.SX, inverse: casadi.SX, rows: list[Row]) -> casadi.SX:
    """Return the point that meets `rows` and is nearest to `centre`, given the inverse of the weights.

    If there is none, or the passes run out, the point that is returned breaks a row.
    """
    size = centre.numel()
    start = {"point": centre, "basis": casadi.SX.zeros(size + 1, size), "waiting": casadi.SX.zeros(size + 1)}
    arguments = centre, casadi.densify(inverse), rows
    return repeat(most_passes(size, len(rows)), _pass, start, arguments)["point"]


class _Part(NamedTuple):
    """What is left of a normal when its shares of the earlier parts are taken out."""

    normal: casadi.SX
    direction: casadi.SX  # a move along it keeps the earlier rows as they are
    size: casadi.SX  # normal . direction
    scale: casadi.SX  # the inverse of that, where it has one
    shares: list[casadi.SX]


def _pass(state: Values, centre: casadi.SX, inverse: casadi.SX, rows: list[Row]) -> tuple[Values, casadi.SX]:
    basis = casadi.horzsplit(state["basis"])  # each column is a normal, then its bound
    parts: list[_Part] = []
    for row in basis:
        parts.append(_part(row[:-1], parts, inverse))
    point, moves = centre, []
    for row, part in 2 * list(zip(basis, parts)):  # the second round undoes the rounding of a far centre
        moves.append(_excess(row, point) * part.scale)
        point = point - moves[-1] * part.direction

    worst, excess = _most_broken(rows, point)
    waits = casadi.logic_any(state["waiting"] != 0)
    new = casadi.if_else(waits, state["waiting"], worst)
    part = _part(new[:-1], parts, inverse)
    multipliers, falls = _in_rows(moves[: len(basis)], parts), _in_rows(part.shares, parts)

    # The new row's multiplier at which each old one's reaches zero, and at which the new row is met.
    blocks = [casadi.if_else(fall > NOISE, value / fall, NEVER) for value, fall in zip(multipliers, falls)]
    block = casadi.mmin(casadi.vertcat(*blocks))
    empty = [old.size == 0 for old in parts]
    independent = part.size > NOISE**2 * casadi.dot(new[:-1], inverse @ new[:-1])
    fits = casadi.logic_and(independent, casadi.logic_any(casadi.vertcat(*empty)))
    enters = casadi.logic_and(fits, _excess(new, point) * part.scale <= block)

    columns, placed = [], casadi.SX(0)
    for row, is_empty, own in zip(basis, empty, blocks):
        here = casadi.logic_and(casadi.if_else(enters, is_empty, own == block), casadi.logic_not(placed))
        columns.append(casadi.if_else(here, enters * new, row))
        placed = casadi.logic_or(placed, here)
    following = {"point": point, "basis": casadi.horzcat(*columns), "waiting": casadi.logic_not(enters) * new}
    return following, casadi.logic_and(excess > NOISE, casadi.logic_or(enters, block < NEVER))


def _excess(row: casadi.SX, point: casadi.SX) -> casadi.SX:
    return casadi.dot(row[:-1], point) - row[-1]


def _part(normal: casadi.SX, earlier: list[_Part], inverse: casadi.SX) -> _Part:
    shares = []
    for part in earlier:
        shares.append(casadi.dot(normal, part.direction) * part.scale)
        normal = normal - shares[-1] * part.normal
    direction = inverse @ normal
    size = casadi.dot(normal, direction)
    return _Part(normal, direction, size, 1 / (size + (size == 0)), shares)


def _in_rows(amounts: list[casadi.SX], parts: list[_Part]) -> list[casadi.SX]:
    """Write a sum of the parts as a sum of the basis's own normals."""
    amounts = list(amounts)
    for i in reversed(range(len(parts))):
        for j, share in enumerate(parts[i].shares):
            amounts[j] = amounts[j] - share * amounts[i]
    return amounts


def _most_broken(rows: list[Row], point: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
    """Return that side of a row, and its excess. Sides that tie are added: their sum must be met too."""
    values = [casadi.dot(row.normal, point) for row in rows]
    above = [value - row.upper for row, value in zip(rows, values)]
    below = [None if row.lower is None else row.lower - value for row, value in zip(rows, values)]
    excess = casadi.mmax(casadi.vertcat(*above, *(side for side in below if side is not None)))
    normal, bound = casadi.SX.zeros(point.shape), casadi.SX(0)
    for row, over, under in zip(rows, above, below):
        sign = over == excess
        bound += sign * row.upper
        if under is not None:
            sign, bound = sign - (under == excess), bound - (under == excess) * row.lower
        normal += sign * row.normal
    return casadi.vertcat(normal, bound), excess
