"""Finite solvers of the QP: no tolerance to choose, no memory between steps, and a bounded worst case."""

import casadi

from dmpc_ros.control.engine import when
from dmpc_ros.control.step.active_set import nearest
from dmpc_ros.control.step.qp import QP, ROUNDING, TINY, Answer, Row, every, some


def solve(qp: QP, centre: casadi.SX, rows: list[Row], filtering: casadi.SX) -> Answer:
    """Solve the QP by the cheapest method that its form allows."""
    if qp.decoupled(rows):
        low, high = qp.interval(rows)
        u = qp.saturate(casadi.fmin(casadi.fmax(centre, low), high))
        return Answer(u, qp.has_room(low, high), some(u != qp.saturate(centre)))
    u = qp.saturate(centre) if qp.separable else centre
    excesses = [row.excess(u) for row in rows]
    if not qp.separable:
        excesses += [face.excess(u / qp.limits) + ROUNDING for face in qp.scaled_faces()]
    free = every(casadi.vertcat(*excesses) <= 0)
    method = closed_form if qp.separable and len(rows) == 1 and rows[0].lower is None else search
    return when(casadi.logic_not(free), method, (qp, centre, rows, filtering), Answer(u, 1, 0))


def closed_form(qp: QP, centre: casadi.SX, rows: list[Row], filtering: casadi.SX) -> Answer:
    """Solve for a box, diagonal weights and one row.

    With multiplier t on the row the minimiser is u(t) = clip(centre - t inv(W) normal), a path that is
    straight between its 2 m breakpoints and along which normal . u falls. The answer lies between the last
    breakpoint that breaks the row and the first that meets it. Interpolating between those two points of
    the box keeps it feasible however far away the centre is.
    """
    (row,), weights, box, far = rows, qp.weights.diagonal(), qp.fraction * qp.limits, 1 / TINY
    direction = row.normal * casadi.if_else(filtering, 1, weights.min() / weights)

    def point(t: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
        u = qp.saturate(centre - t * direction)
        return u, row.excess(u)

    # An input that does not move gets two arbitrary points of the path as its breakpoints, which is harmless.
    speed = direction + casadi.logic_not(direction)
    low, high = casadi.SX(0), casadi.SX(far)
    for i in range(qp.size):
        for side in (-box[i], box[i]):
            t = casadi.fmax(casadi.fmin((centre[i] - side) / speed[i], far), 0)
            breaks = point(t)[1] > 0
            low, high = casadi.fmax(low, breaks * t), casadi.fmin(high, t + breaks * far)
    (before, excess), (after, remainder) = point(low), point(high)
    share = casadi.fmin(casadi.fmax(excess, 0) / casadi.fmax(excess - remainder, TINY), 1)
    u = qp.saturate(before + share * (after - before))
    return Answer(u, qp.meets(rows, u), excess > 0)


def search(qp: QP, centre: casadi.SX, rows: list[Row], filtering: casadi.SX) -> Answer:
    """Solve for any polytope, weights and rows."""
    scaled = [qp.scaled(row) for row in rows]
    v = nearest(centre / qp.limits, qp.scaled_weights(filtering, -1), scaled + qp.scaled_faces())
    u = qp.saturate(v * qp.limits)
    tight = casadi.vertcat(*(row.excess(u) > -ROUNDING * qp.reach(row) for row in rows))
    return Answer(u, qp.meets(rows, u), some(tight))
