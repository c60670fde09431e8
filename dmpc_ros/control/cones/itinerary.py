"""The legs of a route: how fast to pass each waypoint, and when to turn for the next."""

from dataclasses import dataclass

import numpy as np

from dmpc_ros.control.cones.leader import BRAKING
from dmpc_ros.control.cones.planner import Route
from dmpc_ros.control.cones.scene import turns_between
from dmpc_ros.control.pointing.reference import Pace
from dmpc_ros.rotation import Array


@dataclass
class Leg:
    """A straight turn."""

    waypoint: Array | None  # None: the goal, wherever it is by then
    beyond: float = 0.0  # rad: the waypoint is passed at the speed from which this is the way to stop
    early: float = 0.0  # s^2/rad: the next turn begins this times the squared speed before the waypoint
    way_out: bool = False


def legs_of(route: Route, pace: Pace) -> list[Leg]:
    """Return the legs, with corners no faster than the pace can round them or stop after them."""
    turns = turns_between(route.points[:-1], route.points[1:])
    lengths = np.linalg.norm(turns, axis=1) + 1e-12
    headings = turns / lengths[:, None]
    braking = BRAKING / (np.max(np.abs(headings) / pace.acceleration, axis=1) + 1e-12)
    legs = [Leg(point) for point in route.points[1:]]
    for i in reversed(range(len(legs) - 1)):
        bend = np.max(np.abs(headings[i + 1] - headings[i]) / pace.acceleration) + 1e-12
        rounding = min(lengths[i : i + 2]) / bend * max(headings[i] @ headings[i + 1], 0) ** 2
        stopping = 2 * braking[i + 1] * (lengths[i + 1] + legs[i + 1].beyond)
        legs[i].beyond, legs[i].early = min(rounding, stopping) / (2 * braking[i]), bend / 2
    if route.escapes:
        legs[0].way_out = True
    if route.complete:
        legs[-1].waypoint = None
    return legs
