"""What the navigator needs to know before each step, from the gate's own expressions."""

from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX, if_else, mmin

from dmpc_ros.control.cones.gate import Gate
from dmpc_ros.control.cones.leader import Leader, swung, turn_to
from dmpc_ros.control.engine import Machine
from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.pointing.reference import Reference
from dmpc_ros.rotation import Array

EASE = np.radians(5)  # an Aim rolls to keep this much room beyond the least, and looks this far round for it


class Sight(NamedTuple):
    """The first six are the least angle to spare at any cone, and call for action where negative."""

    room: float  # under the backup
    retreat: float  # the same, but early enough to get away from a cone that drifts
    ahead: float  # on the turn to the waypoint or under the backup, less what a drifting cone takes in a stop
    way_out: float  # the same, but only at its end for the cones that are not clear now
    onward: float  # on a turn straight to the next waypoint
    end: float  # at the goal
    roll: float  # 1 or -1: the way about an Aim's axis that gains room; 0 if there is no need
    distance: float  # to the waypoint
    closing: float  # positive while that falls
    speed: float  # the leader's


class Lookout:
    """Reads `reference`, `onward`, `end` and `axis`. A look also sets `stop`, `directions` and `margins`."""

    def __init__(self, gate: Gate, least: Array, machine: Machine) -> None:
        self.reference, self.axis = np.eye(10)[3], np.zeros(3)
        self.onward, self.end = np.array(IDENTITY), np.array(IDENTITY)
        arrays = [machine.memory["directions"], machine.memory["ages"], machine.input["directions"]]
        arrays += [machine.input["waypoint"], self.reference, self.onward, self.end, self.axis]
        given = [SX.sym("given", len(array)) for array in arrays]
        directions, ages, news, waypoint, reference, onward, end, axis = given

        sky, _ = gate.watch({"directions": directions, "ages": ages}, {"directions": news})
        leader = Leader(gate.pace, Reference(*casadi.vertsplit(reference, [0, 4, 7, 10])))
        turn, room, margins = turn_to(leader.attitude, waypoint), gate.room(sky, leader), gate.margins(sky)
        ahead, drifting = gate.room_along(sky, leader.attitude, turn), least * (gate.drifts > 0)
        left, here, right = (
            mmin(gate.clearance(sky, swung(end, side * EASE * axis)) - margins - 0.8 * least)
            for side in (-1, 0, 1)
        )
        sight = Sight(
            room=mmin(room),
            retreat=mmin(room - 0.8 * drifting),
            ahead=mmin(casadi.fmin(ahead, room) - drifting / 4),
            way_out=mmin(if_else(room >= 0, ahead, gate.clearance(sky, waypoint) - margins)),
            onward=mmin(gate.room_along(sky, leader.attitude, turn_to(leader.attitude, onward)) - least / 2),
            end=here,
            roll=(here < EASE) * (casadi.fmax(left, right) > here + 1e-4) * casadi.copysign(1, right - left),
            distance=casadi.norm_2(turn),
            closing=casadi.dot(turn, leader.rate),
            speed=leader.speed,
        )
        results = [casadi.vertcat(*sight), leader.stop, sky["directions"], margins]
        self._function = InPlace(dense_function("lookout", given, results), arrays)
        self._sight, self.stop, flat, self.margins = self._function.outputs
        self.directions = flat.reshape(-1, 3)

    def look(self) -> Sight:
        self._function.run()
        return Sight._make(self._sight.tolist())
