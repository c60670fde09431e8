"""Feeds the gate with waypoints: it asks the planner for routes, walks along them, and refuses targets."""

import math

import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.cones import wording
from dmpc_ros.control.cones.gate import AT_CONE, Gate
from dmpc_ros.control.cones.itinerary import Leg, legs_of
from dmpc_ros.control.cones.leader import lag
from dmpc_ros.control.cones.lookout import Lookout
from dmpc_ros.control.cones.planner import Planner, Route, shortcuts
from dmpc_ros.control.cones.scene import Scene
from dmpc_ros.control.cones.search import Work, finished
from dmpc_ros.control.engine import Machine
from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import Quaternion, floats
from dmpc_ros.errors import InputError
from dmpc_ros.rotation import Array

Target = Quaternion | Aim | None

LEAST = math.radians(0.25)  # the room that a route and a target need, beyond the tube's angle
MOST_WANTED = math.radians(3)  # of the further room that a route would like, to pass at speed
NEW_TARGET = math.radians(5)  # a target that moves further in one step is another one
SLICE = 0.05, 20.0  # planning in each period: this share of it, and these nominal milliseconds at most
ROLLING = 0.3  # the share of the pace's rate at which an Aim rolls away from a cone
NOTICE = 1.0  # s for which a jump stays in the reason


class Navigator:
    """Writes the gate's inputs in a machine. Call `guide` before each run of it, and `report` after."""

    _job: Work[tuple[Route, str]] | None  # the search under way, for a route and any refusal
    _planned: tuple[Route, str] | None  # its result, until the next step adopts it
    _credit: float  # nominal ms that the search may still use
    _sliced: bool  # whether this period's slice is done

    def __init__(self, certificate: Certificate, machine: Machine) -> None:
        problem, self._gate = certificate.problem, Gate(certificate)
        self._cones, self._machine, pace = problem.cones, machine, self._gate.pace
        self._budget = min(1000 * SLICE[0] * pace.period, SLICE[1])
        self._news, self._period = machine.input["directions"].reshape(-1, 3), pace.period
        self._known = machine.memory["directions"].reshape(-1, 3)
        self._roll = ROLLING * pace.period * pace.rate.min() * (problem.planar_axis is None)

        reaction = np.max(pace.rate / pace.acceleration) + 4 * pace.smoothing + 20 * pace.period + 3  # s
        self._least = LEAST + self._gate.drifts * reaction
        # In a bend the reference lags the leader sideways, which the gate counts as well.
        sideways = 2 * lag(pace) * min(0.15 * pace.rate.max(), lag(pace) * pace.acceleration.max())
        self._wanted = 2 * self._least + min(sideways, MOST_WANTED)
        self._planner = Planner(pace, problem)
        self._lookout = Lookout(self._gate, self._least, machine)
        self._end = self._lookout.end

        near, axis, direction, roll = (SX.sym("given", size) for size in (4, 3, 3, 1))
        aimed = quaternions.aimed(quaternions.turned(near, roll * axis), axis, direction, problem.planar_axis)
        self._aiming = InPlace(dense_function("aiming", [near, axis, direction, roll], [aimed]))
        self.reset()

    def reset(self) -> None:
        """Forget the target and the route. The machine's own reset returns the directions to the file's."""
        self._news[:], self._lookout.reference[:], self._running = 0, np.eye(10)[3], False
        self._jump, self._jump_steps, self._cause = "", 0, ""
        self._begin(None)

    @property
    def directions(self) -> Array:
        """Each cone's latest direction in the world frame, in rows."""
        return np.where(self._news.any(axis=1, keepdims=True), self._news, self._known)

    @property
    def goal(self) -> Array | None:
        """The attitude at which the route ends, or None while planning, holding or refusing."""
        planning = self._job is not None or self._planned is not None or not self._running
        return None if planning or self.refusal or self._target is None else self._end.copy()

    def set_direction(self, name: str, vector: ArrayLike) -> None:
        """Give a cone's present direction, in the world frame, for the next step."""
        names = [cone.name for cone in self._cones]
        if name not in names:
            raise InputError(f"there is no cone called {name!r}; the cones are {', '.join(names)}")
        given, j = floats(vector, 3, f"the direction of cone '{name}'"), names.index(name)
        if not 0 < (length := math.hypot(*given)) < math.inf:
            raise InputError(f"the direction of cone '{name}' must be finite and not zero, not {list(given)}")
        self._news[j] = unit = [part / length for part in given]
        # Any news of a cone that drifts narrows its margin.
        self._changed |= self._cones[j].drift > 0 or math.dist(unit, self._known[j]) > 1e-9

    def plan(self) -> None:
        """Do this period's slice of planning, unless it is done. The result depends on no clock."""
        if self._job is None or self._sliced:
            return
        self._sliced = True
        self._credit += self._budget
        try:
            while self._credit > 0:
                self._credit -= next(self._job)
        except StopIteration as stop:
            self._job, self._planned = None, stop.value

    def whole_route(self) -> Array:
        """Finish the plan at once. Return its waypoints after the start, less those that can be left out."""
        if self._job is not None:
            route, refusal = finished(self._job)
            self._job = None
            self._adopt(route, refusal)
            scene = self._scene().widened(self._least)
            return finished(shortcuts(scene, route.points))[1:]
        return np.empty((0, 4))

    def guide(self, reference: ArrayLike | None, target: Target) -> None:
        """Choose this step's waypoint. `reference` is None while none runs, and `target` to hold."""
        self.plan()
        self._sliced = False
        running, self._running = self._running, reference is not None
        if reference is not None:
            self._lookout.reference[:] = reference
        if running != self._running:  # a route belongs to the reference from which it was planned
            self._begin(None)
        if target != self._target:
            self._move(target)
        if self._planned is not None:
            self._adopt(*self._planned)
        going = self._running and self._walk()
        self._order(self._legs[0] if going and self._legs else None)

    def report(self) -> str:
        """Return what the last run has to say about the cones, or an empty string."""
        output = self._machine.output
        self._news.fill(0.0)
        self._jump_steps -= 1
        if jumped := int(output["jumped"][0]):
            self._jump, self._jump_steps = (
                wording.jump(self._cones[jumped - 1]),
                math.ceil(NOTICE / self._period),
            )
        if output["clear"][0] or not output["cone_reason"][0]:
            self._cause = ""
            return self.refusal or (self._jump if self._jump_steps > 0 else "")
        j = int(output["cone"][0])
        cone, age = self._cones[j], self._machine.memory["ages"][j]
        if jumped:
            self._cause = f"; {self._jump}, which the proof does not cover"
        stale = f"; its direction is {age:.0f} s old" if cone.drift * age > LEAST else ""
        if output["cone_reason"][0] != AT_CONE:
            return f"no room to brake before cone '{cone.name}'{self._cause}{stale}"
        return f"{wording.at(cone, output['clearance'][j])}: leaving by the shortest way{self._cause}{stale}"

    def _begin(self, target: Target) -> None:
        self._target, self.refusal = target, ""
        self._legs: list[Leg] = []
        self._job = self._planned = None
        self._changed = False  # whether the target or a cone has moved since the last plan began
        self._sliced = self._closing = self._cut_off = False
        self._lookout.axis[:] = target.axis if isinstance(target, Aim) else 0

    def _move(self, target: Target) -> None:
        """Follow a target that has moved a little, and plan for one that is new."""
        if _same(target, self._target):
            self._target, self._changed = target, True
            self._meet(self._end)
            return
        self._begin(target)
        if target is not None:
            self._lookout.look()
            self._meet(self._lookout.stop)
            self._ask()

    def _meet(self, near: Array, roll: float = 0.0) -> None:
        """Put the goal on the target, as near to this attitude as an Aim allows."""
        if isinstance(self._target, Aim):
            for array, value in zip(
                self._aiming.inputs, (near, self._target.axis, self._target.direction, roll)
            ):
                array[:] = value
            self._aiming.run()
            self._end[:] = self._aiming.outputs[0]
        else:
            kept = np.append(self._gate.free, 1) * self._target
            self._end[:] = kept / length if (length := math.hypot(*kept)) else near

    def _walk(self) -> bool:
        """Go on to the next leg, or ask for another route, when it is time. Say whether to keep going."""
        legs = self._legs
        self._order(legs[0] if legs else None)
        if len(legs) > 1:
            self._lookout.onward[:] = self._end if legs[1].waypoint is None else legs[1].waypoint
        sight = self._lookout.look()
        passed, self._closing = self._closing and sight.closing < 0, sight.closing > 0
        if len(legs) > 1:
            near = sight.distance < sight.speed * (sight.speed * legs[0].early + self._period) + 1e-6
            if sight.onward > 0 and (near or sight.closing < 0):
                del legs[0]
                self._closing = False
                return self._walk()
            if passed:  # and the next is not in sight, so it goes back and stops there
                legs[0].beyond = 0.0
        leaving = bool(legs) and legs[0].way_out
        blocked = bool(legs) and (sight.way_out if leaving else sight.ahead) < 0
        if self._job is not None:
            return not blocked

        arrived = sight.distance < 1e-6 and bool(legs) and legs[0].waypoint is not None
        stalled = sight.speed < 1e-9 and (blocked or arrived)
        if stalled and arrived and len(legs) == 1:
            legs.clear()  # it has retreated
        elif stalled or (sight.room < 0 and (blocked or not leaving)) or (sight.retreat < 0 and not legs):
            legs.clear()
            self._ask()
        elif self._changed if self.refusal else (self._target is not None and sight.end < 0):
            self._ask()
        elif sight.roll and self._changed and len(legs) == 1:
            self._meet(self._end, sight.roll * self._roll)
        return not blocked

    def _order(self, leg: Leg | None) -> None:
        given = self._machine.input
        given["waypoint"][:] = self._end if leg is None or leg.waypoint is None else leg.waypoint
        given["beyond"][0] = -1.0 if leg is None else leg.beyond
        given["waypoint_moves"][0] = leg is not None and leg.waypoint is None
        given["way_out"][0] = leg is not None and leg.way_out

    def _ask(self) -> None:
        """Refuse a target that is at a cone. Start to plan, from where the leader can stop."""
        lookout, self._changed = self._lookout, False
        retreats = lookout.look().retreat < 0
        scene = self._scene()
        axis = lookout.axis.copy() if isinstance(self._target, Aim) else None
        goals = np.empty((0, 4))
        if self._target is not None:
            goals = self._planner.goals(self._end.copy(), axis)
            clearances, needed = scene.room(goals) + lookout.margins, lookout.margins + self._least
            goals = goals[np.all(clearances > needed, axis=1)]
            if not len(goals):
                self.refusal, self._cut_off = wording.no_goal(self._cones, clearances, needed), False
            elif not self._cut_off:  # which only a route can disprove
                self.refusal = ""
        if not len(goals) and self._legs and self._legs[-1].waypoint is None:
            self._legs = []
        if self._running and (len(goals) or (retreats and not self._legs)):
            self._job, self._credit = self._routing(scene, lookout.stop.copy(), goals, axis), 0.0
            if len(goals) and not self.refusal:
                self._legs = [Leg(None)]  # until there is a route, it heads straight there if that is clear

    def _scene(self) -> Scene:
        return Scene.of(self._gate.axes, self._lookout.directions, self._gate.angles + self._lookout.margins)

    def _routing(
        self, scene: Scene, start: Array, goals: Array, axis: Array | None
    ) -> Work[tuple[Route, str]]:
        """Return a route, and a refusal if the goals are cut off."""
        route = yield from self._planner.route(scene, self._least, self._wanted, start, goals, axis)
        if route.complete or not len(goals):
            return route, ""
        nearest = goals[np.argmax(np.abs(goals @ start))]
        met = ~scene.widened(self._least).passes(route.points[-1], nearest[None])[:, 0]
        return route, wording.cut_off(self._cones, met)

    def _adopt(self, route: Route, refusal: str) -> None:
        self._planned, self._closing, self._cut_off = None, False, bool(refusal)
        self._legs = legs_of(route, self._gate.pace)
        if refusal or route.complete:
            self.refusal = refusal
        if route.complete:
            self._meet(route.points[-1])


def _same(target: Target, last: Target) -> bool:
    """Say whether a target is the last one, moved a little."""
    if isinstance(target, Aim) and isinstance(last, Aim):
        return target.axis == last.axis and math.dist(target.direction, last.direction) < NEW_TARGET
    if isinstance(target, tuple) and isinstance(last, tuple):
        return abs(sum(a * b for a, b in zip(target, last))) > math.cos(NEW_TARGET / 2)
    return False
