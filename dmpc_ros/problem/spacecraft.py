"""The rigid spacecraft, in CasADi. Rates and torques are in the body frame, in SI units."""

from typing import Any

import casadi as ca

AXES = ("x", "y", "z")
RATES = ("rate_1", "rate_2", "rate_3")
MRPS = ("mrp_1", "mrp_2", "mrp_3")


def rate_dynamics(inertia: Any, rate: Any, torque: Any) -> Any:
    """Return Euler's equation, J^-1 (torque - rate x J rate)."""
    inertia = ca.SX(inertia)
    a, b, c = ca.horzsplit(inertia)
    # The adjugate needs no square root or pivot, so exact arithmetic can follow it.
    inverse = ca.horzcat(ca.cross(b, c), ca.cross(c, a), ca.cross(a, b)).T / ca.dot(a, ca.cross(b, c))
    return inverse @ (torque - ca.cross(rate, inertia @ rate))


def mrp_kinematics(mrp: Any, rate: Any) -> Any:
    """Return B(mrp) rate / 4, with B(s) = (1 - s's) I + 2 [s x] + 2 s s'."""
    return ((1 - ca.dot(mrp, mrp)) * rate + 2 * ca.cross(mrp, rate) + 2 * mrp * ca.dot(mrp, rate)) / 4


def dynamics(with_attitude: bool) -> ca.Function:
    """Return (x, u, w, the nine entries of J) -> xdot, where x is the rates and then any MRPs."""
    x = ca.SX.sym("x", 6 if with_attitude else 3)
    u, w, inertia = ca.SX.sym("u", 3), ca.SX.sym("w", 3), ca.SX.sym("J", 3, 3)
    xdot = rate_dynamics(inertia, x[:3], u + w)
    if with_attitude:
        xdot = ca.vertcat(xdot, mrp_kinematics(x[3:], x[:3]))
    return ca.Function("spacecraft", [ca.vertcat(x, u, w, ca.vec(inertia))], [xdot])
