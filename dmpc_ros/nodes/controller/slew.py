"""The `slew` action: one goal at a time, followed through the controller's decisions."""

import math
import time
from dataclasses import dataclass, field

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.node import Node
from rclpy.task import Future

from dmpc_ros import Aim
from dmpc_ros.action import Slew
from dmpc_ros.control import CERTIFIED
from dmpc_ros.control.supervision.decision import Decision, shown_mode
from dmpc_ros.control.supervision.supervisor import Supervisor
from dmpc_ros.errors import InputError
from dmpc_ros.nodes.messages import xyz, xyzw
from dmpc_ros.problem import Problem

FEEDBACK_PERIOD = 0.1  # s of wall time
ARRIVED = "arrived"
REPLACED = "a newer target has replaced it"
CANCELLED = "cancelled: the spacecraft brakes and holds"


@dataclass
class _Goal:
    handle: ServerGoalHandle
    result: Slew.Result
    ended: Future = field(default_factory=Future)
    started: float | None = None  # s, on the controller's clock
    largest_error: float = 0.0
    fed_at: float = -math.inf


class SlewServer:
    """Call `follow` with each decision. Every goal is accepted, so that its result can say why it failed."""

    def __init__(self, node: Node, supervisor: Supervisor, problem: Problem) -> None:
        self._supervisor, self._problem = supervisor, problem
        self._cones = [cone.name for cone in problem.cones]
        self._active: _Goal | None = None
        self._others_refusal = ""
        self._server = ActionServer(node, Slew, "slew", self._execute, cancel_callback=self._on_cancel)

    @property
    def busy(self) -> bool:
        return self._active is not None

    def yield_to(self, refusal: str) -> None:
        """Another target has come. It ends the goal in progress, unless the supervisor gave this refusal."""
        self._others_refusal = refusal
        if not refusal:
            self.end(REPLACED)

    def end(self, message: str) -> None:
        """End the goal in progress, if there is one."""
        goal, self._active = self._active, None
        if goal:
            goal.result.message = message
            goal.ended.set_result(None)

    def follow(self, decision: Decision, now: float) -> None:
        if not (goal := self._active):
            return
        goal.started = now if goal.started is None else goal.started
        result = goal.result
        result.error, result.momentum_used = float(decision.error), float(decision.momentum_used)
        result.duration = now - goal.started
        result.clearance = list(map(_least, result.clearance, decision.clearance))
        goal.largest_error = max(goal.largest_error, result.error)  # which passes over a NaN
        if decision.latched:
            self._supervisor.hold()  # or `enable` would resume a slew that nobody watches
            self.end(f"fault: {decision.reason}")
        elif decision.refusal and decision.refusal != self._others_refusal:
            self.end(f"refused: {decision.refusal}")
        elif decision.arrived and decision.mode == CERTIFIED:
            self.end(ARRIVED)
        elif time.monotonic() - goal.fed_at >= FEEDBACK_PERIOD:
            goal.fed_at = time.monotonic()
            goal.handle.publish_feedback(self._feedback(goal, decision))

    def _feedback(self, goal: _Goal, decision: Decision) -> Slew.Feedback:
        error = goal.result.error
        return Slew.Feedback(
            mode=shown_mode(decision),
            reason=decision.reason,
            error=error,
            progress=1 - error / goal.largest_error if error < goal.largest_error else 0.0,
            momentum_used=goal.result.momentum_used,
            cones=self._cones,
            clearance=list(map(float, decision.clearance)),
        )

    async def _execute(self, handle: ServerGoalHandle) -> Slew.Result:
        nothing = {"error": math.nan, "momentum_used": math.nan, "clearance": [math.nan] * len(self._cones)}
        goal = _Goal(handle, Slew.Result(cones=self._cones, **nothing))
        if handle.is_cancel_requested:
            goal.result.message = "cancelled before it began"
        elif refusal := self._order(handle.request):
            self.yield_to(refusal)
            goal.result.message = f"refused: {refusal}"
        else:
            self.yield_to("")
            self._active = goal
            await goal.ended
        if handle.is_cancel_requested:
            handle.canceled()
        elif goal.result.message == ARRIVED:
            handle.succeed()
        else:
            handle.abort()
        return goal.result

    def _order(self, request: Slew.Goal) -> str:
        """Give the goal to the supervisor. Returns the reason if it is refused."""
        if request.hold:
            return self._supervisor.hold()
        if not self._problem.has_attitude:
            return "this certificate only damps the rate, and has no attitude to steer"
        axis, direction = xyz(request.axis), xyz(request.direction)
        try:
            target = Aim(axis, direction) if any(axis + direction) else xyzw(request.target)
        except InputError as error:
            return str(error)
        return self._supervisor.set_target(target, xyz(request.rate), request.frame_id)

    def _on_cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if self._active and self._active.handle == handle:
            if self._supervisor.hold():  # a certificate that is tied to a fixed frame cannot
                return CancelResponse.REJECT
            self.end(CANCELLED)
        return CancelResponse.ACCEPT


def _least(before: float, now: float) -> float:
    return before if math.isnan(now) or before < now else float(now)
