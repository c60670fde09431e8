"""The gate, which lets the reference move only where it can still brake clear of every cone.

docs/cones.md gives the argument. All of it is CasADi, so that Python and the exported C run the same check.
"""

from typing import Any

import casadi
import numpy as np
from casadi import SX, dot, fmax, fmin, if_else, logic_and, logic_not, logic_or, norm_2, sumsqr

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.cones.leader import Leader, split, swung, turn_to
from dmpc_ros.control.engine import Values, shared, when
from dmpc_ros.control.pointing.quaternions import to_body
from dmpc_ros.control.pointing.reference import Pace, Reference

REASONS = {
    "at_cone": "the reference is inside a cone, or within the tube's angle of it",
    "no_room_to_brake": "there is no room to brake before a cone",
    "waypoint_blocked": "the straight turn to the waypoint meets a cone, so it is refused",
    "waypoint_unusable": "the waypoint is not a unit quaternion, or its distance beyond is not finite",
}
AT_CONE, NO_ROOM_TO_BRAKE, WAYPOINT_BLOCKED, WAYPOINT_UNUSABLE = range(1, len(REASONS) + 1)
ROUNDING = 1e-6  # rad; kept in hand by the gate, and allowed to a direction beyond its drift
STAND_OFF = np.radians(0.5)  # the way out of a cone ends this far beyond the tube's angle


class Gate:
    """The part of the pointing law that keeps the cones. `memory` and `inputs` join the law's own.

    Inputs, in which zero means none:
        directions      a new world direction for each cone
        waypoint        the attitude to turn straight to, in place of the target
        beyond          rad of way after the waypoint, on which to brake. Negative: brake now
        waypoint_moves  whether the waypoint turns at the target's rate
        way_out         whether to follow the waypoint from inside a cone too
    """

    def __init__(self, certificate: Certificate) -> None:
        cones = certificate.problem.cones
        assert certificate.tracking and certificate.tracking.tube
        self.pace = Pace.proved(certificate)
        self.free = certificate.problem.free_mask
        # To keep within an angle of a direction is to keep out of the rest of the sphere.
        self.axes = np.array([cone.axis if cone.keep_out else -cone.axis for cone in cones])
        self.angles = np.array([cone.angle if cone.keep_out else np.pi - cone.angle for cone in cones])
        self.drifts = np.array([cone.drift for cone in cones])
        self.tube = certificate.tracking.tube.angle
        self._hold, self._max_age = certificate.max_hold, certificate.max_age
        self.memory = {
            "directions": np.concatenate([cone.direction for cone in cones]),
            "ages": np.zeros(len(cones)),  # s, at most, since each direction was given
        }
        self.inputs = {
            "directions": 3 * len(cones),
            "waypoint": 4,
            "beyond": 1,
            "waypoint_moves": 1,
            "way_out": 1,
        }
        self._along = shared(self._clearance_along)

    def watch(self, memory: Values, given: Values) -> tuple[Values, SX]:
        """Take in new directions. Also return 1 + the index of one that outran its drift or is unusable."""
        directions, ages, jumped = [], [], SX(0)
        known, news = (casadi.vertsplit(values["directions"], 3) for values in (memory, given))
        for j, (old, new) in enumerate(zip(known, news)):
            size, age = sumsqr(new), memory["ages"][j]
            usable = logic_and(size > 1e-100, size < 1e100)
            directions.append(if_else(usable, new / casadi.sqrt(size), old))
            ages.append(if_else(usable, 0, age) + self._hold)
            far = norm_2(directions[-1] - old) > self.drifts[j] * (age + self._hold) + ROUNDING
            jumped = if_else(if_else(usable, logic_and(far, age > 0), size != 0), j + 1, jumped)
        return {"directions": casadi.vertcat(*directions), "ages": casadi.vertcat(*ages)}, jumped

    def clearance(self, sky: Values, attitude: SX) -> SX:
        """Return the angle from an attitude to each cone's surface, which is negative on the wrong side."""
        return self._along(sky["directions"], attitude, SX([1, 0, 0]), SX(0))

    def margins(self, sky: Values) -> SX:
        """Return the angle that a reference at rest must keep from each cone."""
        return self.tube + self.drifts * (sky["ages"] + self._hold + self._max_age)

    def room_along(self, sky: Values, start: SX, turn: SX) -> SX:
        """Return the least angle to spare at each cone, along a turn about a fixed axis."""
        axis, angle = split(turn)
        return self._along(sky["directions"], swung(start, turn / 2), axis, angle / 2) - self.margins(sky)

    def room(self, sky: Values, leader: Leader) -> SX:
        """Return the least angle to spare at each cone, if the leader brakes from now on."""
        along = dot(leader.lead, leader.heading)
        first, last = fmin(along, 0), fmax(along + leader.run, 0)
        middle = swung(leader.reference.attitude, leader.heading * (first + last) / 2)
        arc = self._along(sky["directions"], middle, leader.heading, (last - first) / 2)
        aside = norm_2(leader.lead - along * leader.heading)
        return arc - self.margins(sky) - aside - self.drifts * self._hold * leader.steps

    def checked(self, sky: Values, leader: Leader, room: SX, proposal: SX) -> SX:
        """Return a proposal within the pace if every cone that is clear stays so, and else the backup."""
        later = {**sky, "ages": sky["ages"] + self._hold}
        after = Leader(self.pace, self.pace.advance(leader.reference, proposal))
        kept = logic_or(room < 0, self.room(later, after) >= fmin(room, ROUNDING))
        return if_else(casadi.logic_all(kept), proposal, self.pace.brake(leader.reference))

    def steer(
        self, sky: Values, given: Values, reference: Any, goal: SX, goal_rate: SX, hold: SX
    ) -> tuple[SX, Values]:
        """Return the leader's acceleration toward the waypoint or the goal, and what there is to report."""
        leader = Leader(self.pace, Reference(*reference))
        room = self.room(sky, leader)
        clear = casadi.logic_all(room >= 0)

        size = sumsqr(given["waypoint"])
        guided = size != 0
        usable = logic_and(casadi.fabs(size - 1) < 0.1, casadi.fabs(given["beyond"]) < 1e100)
        waypoint = if_else(usable, given["waypoint"] / casadi.sqrt(size), goal)
        moves = logic_or(logic_not(guided), given["waypoint_moves"] != 0)
        unusable = logic_and(guided, logic_not(usable))
        order = {
            "waypoint": waypoint,
            "rate": if_else(moves, goal_rate, SX.zeros(3)),
            "beyond": if_else(usable, fmax(given["beyond"], 0), 0),
            "brake": logic_or(given["beyond"] < 0, if_else(guided, unusable, hold)),
        }
        leaves = logic_not(logic_or(clear, logic_and(usable, given["way_out"] != 0)))
        order = when(leaves, self._way_out, (sky, leader.stop), order)

        turn = turn_to(leader.attitude, order["waypoint"]) * self.free
        ahead = if_else(room >= 0, self.room_along(sky, leader.attitude, turn), 0)
        blocked = logic_and(casadi.mmin(ahead) < 0, logic_not(order["brake"]))
        proposal = leader.toward(turn, to_body(leader.attitude, order["rate"]) * self.free, order["beyond"])
        proposal = if_else(logic_or(blocked, order["brake"]), self.pace.brake(leader.reference), proposal)

        at_cone = casadi.mmin(self.clearance(sky, reference[0]) - self.margins(sky)) < 0
        notice = if_else(unusable, WAYPOINT_UNUSABLE, WAYPOINT_BLOCKED * blocked)
        return self.checked(sky, leader, room, proposal), {
            "clear": clear,
            "cone_reason": if_else(clear, notice, if_else(at_cone, AT_CONE, NO_ROOM_TO_BRAKE)),
            "cone": _least(if_else(clear, ahead, room)),
            "waypoint_distance": norm_2(turn),
        }

    def _way_out(self, sky: Values, stop: SX) -> Values:
        """Turn, from where the leader can stop, straight away from each cone that is too near there."""
        depths = fmax(STAND_OFF + self.margins(sky) - self.clearance(sky, stop), 0)
        turn = SX.zeros(3)
        for j, direction in enumerate(casadi.vertsplit(sky["directions"], 3)):
            side = np.cross(self.axes[j], np.eye(3)[np.argmin(np.abs(self.axes[j]))])  # for the very centre
            away = casadi.cross(to_body(stop, direction), SX(self.axes[j])) + 1e-9 * side
            turn += fmin(depths[j], 1) * split(away * self.free)[0]
        return {"waypoint": swung(stop, turn), "rate": SX.zeros(3), "beyond": SX(0), "brake": SX(0)}

    def _clearance_along(self, directions: SX, middle: SX, axis: SX, half: SX) -> SX:
        """Return each cone's least clearance while `middle` turns by up to `half` either way about `axis`."""
        cos, sin = casadi.cos(fmin(half, np.pi)), casadi.sin(fmin(half, np.pi))
        angles = []
        for body, world in zip(map(SX, self.axes), casadi.vertsplit(directions, 3)):
            # After a turn by t, the cosine between the two is a + b cos t + c sin t.
            seen = to_body(middle, world)
            a = dot(body, axis) * dot(seen, axis)
            b, c = dot(body, seen) - a, dot(seen, casadi.cross(axis, body))
            peak = casadi.sqrt(b * b + c * c)
            largest = a + if_else(b >= peak * cos, peak, b * cos + casadi.fabs(c) * sin)
            angles.append(casadi.atan2(casadi.sqrt(fmax(1 - largest * largest, 0)), largest))
        return casadi.vertcat(*angles) - self.angles


def _least(values: SX) -> SX:
    """Return the index of the least value."""
    index, least = SX(0), casadi.mmin(values)
    for j in range(1, values.numel()):
        index = if_else(values[j] == least, j, index)
    return index
