"""Quaternions x, y, z, w in CasADi, with no trigonometry: it would cost kilobytes of flash in C."""

import casadi
from casadi import SX

TINY = 1e-150  # keeps a quotient finite where a length vanishes


def product(p: SX, q: SX) -> SX:
    """Return the Hamilton product: the rotation q, then p."""
    vector = p[3] * q[:3] + q[3] * p[:3] + casadi.cross(p[:3], q[:3])
    return casadi.vertcat(vector, p[3] * q[3] - casadi.dot(p[:3], q[:3]))


def relative(attitude: SX, reference: SX) -> SX:
    """Return conjugate(reference) * attitude."""
    a, r = attitude, reference
    return casadi.vertcat(r[3] * a[:3] - a[3] * r[:3] - casadi.cross(r[:3], a[:3]), casadi.dot(a, r))


def to_world(attitude: SX, vector: SX) -> SX:
    """Return a body vector in the world frame."""
    twice = 2 * casadi.cross(attitude[:3], vector)
    return vector + attitude[3] * twice + casadi.cross(attitude[:3], twice)


def to_body(attitude: SX, vector: SX) -> SX:
    """Return a world vector in the body frame."""
    twice = 2 * casadi.cross(vector, attitude[:3])
    return vector + attitude[3] * twice + casadi.cross(twice, attitude[:3])


def unit(vector: SX) -> SX:
    """Return a vector or a quaternion at length 1. Zero stays zero."""
    return vector / (casadi.norm_2(vector) + TINY)


def turned(attitude: SX, turn: SX) -> SX:
    """Return attitude * exp(turn), for a rotation vector in the body frame.

    The tangent of half the angle is its Pade approximant, which misses by angle^7 / 100000.
    """
    square = casadi.sumsqr(turn)
    return unit(product(attitude, casadi.vertcat(turn * (0.5 - square * (1 / 120)), 1 - square * 0.1)))


def aimed(start: SX, axis: SX, direction: SX, planar_axis: int | None = None) -> SX:
    """Return the attitude nearest to `start` that points a body axis along a world direction."""
    if planar_axis is None:  # any axis across will do for a turn of 180 deg
        axis, direction = unit(axis), unit(direction)
        about = casadi.cross(axis, casadi.if_else(casadi.fabs(axis[0]) < 0.6, SX([1, 0, 0]), SX([0, 1, 0])))
    else:
        about = SX([float(i == planar_axis) for i in range(3)])
        axis, direction = unit(axis * (1 - about)), unit(direction * (1 - about))
    seen = to_body(start, direction)
    turn = casadi.vertcat(casadi.cross(axis, seen), 1 + casadi.dot(axis, seen))
    return unit(product(start, casadi.if_else(turn[3] > 1e-12, turn, casadi.vertcat(about, 0))))


def side(q: SX, bias: SX | float = 0.0) -> SX:
    """Return the sign that makes q the short way round. q and -q agree, at 180 deg too."""
    return casadi.copysign(1, q[3] + bias + casadi.dot(q[:3], casadi.DM([1e-15, 1.3e-16, 1.7e-17])))


def mrp(q: SX) -> SX:
    """Return the MRPs of q with its sign as given: beyond 180 deg their length is above 1."""
    return q[:3] / casadi.fmax(1 + q[3], 1e-12)


def from_mrp(error: SX) -> SX:
    scale = 2 / (1 + casadi.sumsqr(error))
    return casadi.vertcat(scale * error, scale - 1)


def rotation_vector(q: SX) -> SX:
    """Return axis times angle, short by 0.2% at 90 deg and by 4.5% at 180 deg."""
    return q[:3] * (6 / (2 + q[3]))
