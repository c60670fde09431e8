"""Feeds the gate with waypoints: it asks the planner for routes, walks along them, and refuses targets."""

import math
from typing import Any

import casadi
import numpy as np
from casadi import SX, if_else, mmin
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.cones.gate import AT_CONE, Gate
from dmpc_ros.control.cones.itinerary import Leg, legs_of
from dmpc_ros.control.cones.leader import Leader, lag, turn_to
from dmpc_ros.control.cones.planner import Planner, Route
from dmpc_ros.control.cones.scene import Scene, turned
from dmpc_ros.control.cones.search import Work
from dmpc_ros.control.engine import Machine
from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import IDENTITY, floats
from dmpc_ros.control.pointing.reference import Reference
from dmpc_ros.errors import InputError
from dmpc_ros.rotation import Array, conjugate, rotate

LEAST = math.radians(0.25)  # the room that a route and a target need, beyond the tube's angle
MOST_WANTED = math.radians(3)  # of the room that a route would like, for passing at speed
NEW_TARGET = math.radians(5)  # a target that moves further in one step is another one
SLICE = 0.05, 5.0  # planning in each period: this share of it, and these nominal milliseconds at most
NOTICE = 1.0  # s for which a jump stays in the reason


class Navigator:
    """Writes the gate's inputs in a machine. Call `guide` before each run of it, and `report` after."""

    def __init__(self, certificate: Certificate, machine: Machine) -> None:
        problem = certificate.problem
        self._cones, self._machine, self._gate = problem.cones, machine, Gate(certificate)
        self._pace = pace = self._gate.pace
        self._period, self._planar = problem.period, problem.planar_axis is not None
        self._budget = min(1000 * SLICE[0] * problem.period, SLICE[1])

        reaction = np.max(pace.rate / pace.acceleration) + 4 * pace.smoothing + 20 * problem.period + 3
        self._least = LEAST + self._gate.drifts * reaction
        # In a bend the reference lags the leader sideways, which the gate counts as well.
        sideways = 2 * lag(pace) * min(0.15 * pace.rate.max(), lag(pace) * pace.acceleration.max())
        self._wanted = 2 * self._least + min(sideways, MOST_WANTED)
        self._planner = Planner(pace, problem.planar_axis)

        self._reference, self._onward, self._end = np.zeros(10), np.array(IDENTITY), np.array(IDENTITY)
        self._news, self._waypoint = machine.input["directions"], machine.input["waypoint"]
        known = [machine.memory["directions"], machine.memory["ages"], self._news]
        self._lookout = InPlace(
            self._looking(), [*known, self._reference, self._waypoint, self._onward, self._end]
        )
        self._sight, self._stop, self._directions, self._margins = self._lookout.outputs
        self.reset()

    def reset(self) -> None:
        """Forget the target and the route. The machine's own reset returns the directions to the file's."""
        self._news[:] = 0
        self._jump, self._jump_steps, self._cause = "", 0, ""
        self._begin(None)

    @property
    def directions(self) -> Array:
        """Each cone's latest direction in the world frame, in rows."""
        news = self._news.reshape(-1, 3)
        return np.where(
            news.any(axis=1, keepdims=True), news, self._machine.memory["directions"].reshape(-1, 3)
        )

    @property
    def goal(self) -> Array | None:
        """The attitude at which the route ends, or None while planning, holding or refusing."""
        settled = self._target is not None and not self.refusal and self._job is None
        return self._end.copy() if settled else None

    def set_direction(self, name: str, vector: ArrayLike) -> None:
        """Give a cone's present direction, in the world frame, for the next step."""
        names = [cone.name for cone in self._cones]
        if name not in names:
            raise InputError(f"there is no cone called {name!r}; the cones are {', '.join(names)}")
        given = floats(vector, 3, f"the direction of cone '{name}'")
        if not 0 < (length := math.hypot(*given)) < math.inf:
            raise InputError(f"the direction of cone '{name}' must be finite and not zero, not {list(given)}")
        place = slice(3 * names.index(name), 3 * names.index(name) + 3)
        self._news[place] = [part / length for part in given]
        self._changed |= math.dist(self._news[place], self._machine.memory["directions"][place]) > 1e-9

    def plan(self) -> None:
        """Do this period's slice of planning, unless it is done. The result depends on no clock."""
        if self._job is None or self._sliced:
            return
        self._sliced = True
        self._credit += self._budget
        try:
            while self._credit > 0:
                self._credit -= next(self._job)
        except StopIteration as finished:
            self._job, self._planned = None, finished.value

    def guide(self, reference: ArrayLike | None, target: Any, target_rate: Any = None) -> None:
        """Choose this step's waypoint. `reference` is None while none runs, and `target` to hold."""
        self.plan()
        self._sliced = False
        if reference is None:
            self._begin(None)
            self._order(None)
            return
        self._reference[:] = reference
        if target != self._target:
            self._move(target)
        if self._planned is not None:
            self._adopt(*self._planned)
        self._order(self._legs[0] if self._legs else None)
        if not self._walk():
            self._order(None)

    def report(self) -> str:
        """Return what the last run has to say about the cones, or an empty string."""
        output = self._machine.output
        self._news[:] = 0
        self._jump_steps -= 1
        if jumped := int(output["jumped"][0]):
            cone = self._cones[jumped - 1]
            drift = f"{math.degrees(cone.drift):g} deg/s"
            self._jump = f"the direction of cone '{cone.name}' jumped beyond its drift of {drift}"
            self._jump_steps = math.ceil(NOTICE / self._period)
        code, index = int(output["cone_reason"][0]), int(output["cone"][0])
        if output["clear"][0] or not code:
            self._cause = ""
            return self.refusal or (self._jump if self._jump_steps > 0 else "")
        cone, age = self._cones[index], self._machine.memory["ages"][index]
        if jumped:
            self._cause = f"; {self._jump}, which the proof does not cover"
        stale = f"; its direction is {age:.0f} s old" if cone.drift * age > LEAST else ""
        if code != AT_CONE:
            return f"no room to brake before cone '{cone.name}'{self._cause}{stale}"
        return f"{_at(cone, output['clearance'][index])}: leaving by the shortest way{self._cause}{stale}"

    def _begin(self, target: Any) -> None:
        self._target, self.refusal, self._changed = target, "", False
        self._legs: list[Leg] = []
        self._job: Work[tuple[Route, str]] | None = None
        self._planned: tuple[Route, str] | None = None
        self._sliced, self._closing = False, False

    def _move(self, target: Any) -> None:
        """Follow a target that has moved a little, and plan for one that is new."""
        if _same(target, self._target):
            self._target, self._changed = target, True
            self._end[:] = self._meeting(self._end)
            return
        self._begin(target)
        if target is not None:
            self._lookout.run()
            self._end[:] = self._meeting(self._stop)
            self._ask()

    def _walk(self) -> bool:
        """Go on to the next leg, or ask for another route, when it is time. Say whether to keep going."""
        legs = self._legs
        if len(legs) > 1:
            self._onward[:] = self._end if legs[1].waypoint is None else legs[1].waypoint
        self._lookout.run()
        room, retreat, ahead, way_out, onward, end, distance, closing, speed = self._sight.tolist()
        passed, self._closing = self._closing and closing < 0, closing > 0
        if len(legs) > 1:
            near = distance < speed * (speed * legs[0].early + self._period) + 1e-6
            if onward > 0 and (near or closing < 0):
                del legs[0]
                self._closing = False
                self._order(legs[0])
                return self._walk()
            if passed:
                legs[0].beyond = 0.0
        leaving = bool(legs) and legs[0].way_out
        blocked = bool(legs) and (way_out if leaving else ahead) < 0
        if self._job is None:
            arrived = distance < 1e-6 and bool(legs) and legs[0].waypoint is not None
            stalled = speed < 1e-9 and (blocked or arrived)
            if stalled and arrived and len(legs) == 1:
                legs.clear()  # it has retreated
            elif stalled or (room < 0 and (blocked or not leaving)) or (retreat < 0 and not legs):
                legs.clear()
                self._ask()
            elif self._changed if self.refusal else (self._target is not None and end < 0):
                self._ask()
        return not blocked and bool(self._legs) and self._legs is legs

    def _order(self, leg: Leg | None) -> None:
        given = self._machine.input
        self._waypoint[:] = self._end if leg is None or leg.waypoint is None else leg.waypoint
        given["beyond"][0] = -1.0 if leg is None else leg.beyond
        given["waypoint_moves"][0] = leg is not None and leg.waypoint is None
        given["way_out"][0] = leg is not None and leg.way_out

    def _ask(self) -> None:
        """Refuse a target that is at a cone. Start to plan, from where the leader can stop."""
        gate, start, self._changed = self._gate, self._stop.copy(), False
        scene = Scene.of(gate.axes, self._directions.reshape(-1, 3), gate.angles + self._margins)
        axis = np.array(self._target.axis) if isinstance(self._target, Aim) else None
        goals = np.empty((0, 4))
        if self._target is not None:
            goals = self._planner.goals(self._end.copy(), axis)
            room = scene.room(goals)
            goals = goals[np.all(room > self._least, axis=1)]
            if not len(goals):
                self.refusal = f"the target is refused: {self._obstacle(room)}"
        if not len(goals):
            if self._legs and self._legs[-1].waypoint is None:
                self._legs = []
            if self._legs or self._sight[1] >= 0:
                return
        elif not self.refusal:
            self._legs = [Leg(None)]  # until there is a route, it heads straight there if that is clear
        self._job, self._credit = self._routing(scene, start, goals, axis), 0.0

    def _routing(
        self, scene: Scene, start: Array, goals: Array, axis: Array | None
    ) -> Work[tuple[Route, str]]:
        """Return a route, and the refusal if it does not reach the goals."""
        route = yield from self._planner.route(scene, self._least, self._wanted, start, goals, axis)
        if route.complete or not len(goals):
            return route, "" if route.complete else self.refusal
        nearest = goals[np.argmax(np.abs(goals @ start))]
        met = ~scene.widened(self._least).passes(route.points[-1], nearest[None])[:, 0]
        return route, f"the target is refused: it is cut off by {self._named(met)}"

    def _adopt(self, route: Route, refusal: str) -> None:
        self._planned, self.refusal, self._closing = None, refusal, False
        self._legs = legs_of(route, self._pace)
        if route.complete:
            self._end[:] = self._meeting(route.points[-1])

    def _meeting(self, near: Array) -> Array:
        """Return the attitude that meets the target and is nearest to this one."""
        axes = self._gate.free
        if not isinstance(self._target, Aim):
            kept = np.append(axes, 1) * self._target
            return kept / length if (length := math.hypot(*kept)) > 1e-9 else near
        axis, seen = np.array(self._target.axis), rotate(conjugate(near), self._target.direction)
        if self._planar:
            axis, seen = axis * (1 - axes), seen * (1 - axes)
        normal = np.cross(axis, seen)
        angle = math.atan2(math.hypot(*normal), axis @ seen)
        if math.hypot(*normal) < 1e-12:
            normal = axes if self._planar else np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
        met = turned(near, angle * normal / math.hypot(*normal))
        return met / math.hypot(*met)

    def _obstacle(self, room: Array) -> str:
        """Say why none of the attitudes that have this room can be a goal."""
        short = room <= self._least
        if not short.all(axis=0).any():
            return f"every roll about its axis meets one of {self._named(short.any(axis=0))}"
        index = int(np.argmin(room.max(axis=0) - self._least))
        cone, needed = self._cones[index], math.degrees(self._margins[index] + self._least[index])
        clearance = room[:, index].max() + self._margins[index]
        return f"it is {_at(cone, clearance)}" + f", from which it must keep {needed:.2f} deg" * (
            clearance >= 0
        )

    def _named(self, chosen: np.ndarray) -> str:
        names = [f"'{cone.name}'" for cone, named in zip(self._cones, chosen) if named]
        return f"cone{'s' * (len(names) > 1)} {', '.join(names)}"

    def _looking(self) -> casadi.Function:
        """Build what `_walk` reads: angles to spare, each negative where something must be done."""
        gate, count = self._gate, len(self._cones)
        given = [SX.sym("given", size) for size in (3 * count, count, 3 * count, 10, 4, 4, 4)]
        directions, ages, news, reference, waypoint, onward, end = given
        sky, _ = gate.watch({"directions": directions, "ages": ages}, {"directions": news})
        leader = Leader(self._pace, Reference(*casadi.vertsplit(reference, [0, 4, 7, 10])))
        turn, room, margins = turn_to(leader.attitude, waypoint), gate.room(sky, leader), gate.margins(sky)
        ahead = gate.room_along(sky, leader.attitude, turn)
        drifting = self._least * (gate.drifts > 0)
        sight = casadi.vertcat(
            mmin(room),
            mmin(room - 0.8 * drifting),
            mmin(ahead - drifting / 4),
            mmin(if_else(room >= 0, ahead, gate.clearance(sky, waypoint) - margins)),
            mmin(gate.room_along(sky, leader.attitude, turn_to(leader.attitude, onward)) - self._least / 2),
            mmin(gate.clearance(sky, end) - margins - 0.8 * self._least),
            casadi.norm_2(turn),
            casadi.dot(turn, leader.rate),
            leader.speed,
        )
        return dense_function("lookout", given, [sight, leader.stop, sky["directions"], margins])


def _at(cone: Any, clearance: float) -> str:
    side = "too near" if clearance >= 0 else "inside" if cone.keep_out else "outside"
    return f"{side} cone '{cone.name}'"


def _same(target: Any, last: Any) -> bool:
    """Say whether a target is the last one, moved a little."""
    if target is None or last is None or isinstance(target, Aim) != isinstance(last, Aim):
        return False
    if isinstance(target, Aim):
        return target.axis == last.axis and math.dist(target.direction, last.direction) < NEW_TARGET
    return abs(sum(a * b for a, b in zip(target, last))) > math.cos(NEW_TARGET / 2)
