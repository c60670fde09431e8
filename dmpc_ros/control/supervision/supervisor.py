"""Decides each period whether the controller may act, and says why not. It needs no ROS."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
from dmpc_ros.control import CERTIFIED, FAULT, AttitudeController
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import IDENTITY, floats, unit_quaternion
from dmpc_ros.control.supervision.decision import Decision
from dmpc_ros.control.supervision.goal import AT_REST, Goal, frame_defect
from dmpc_ros.control.supervision.inputs import Channel, InputFault, StateInputs, exceeds
from dmpc_ros.control.supervision.monitor import Monitor
from dmpc_ros.errors import InputError

DISABLED = "disabled"
MONITOR_MODES = ("fault", "warn", "off")
INITIAL_TARGETS = ("identity", "hold")
LATE_PERIODS = 1.5  # when a hold counts as too long, for a certificate that covers no hold at all
FASTEST_TARGET = 1e3  # rad/s
NO_TARGET = "no target yet: steering to the identity"
LATE = "missed deadline: the hold exceeded what the certificate covers"
OLD = "the state is older than the certificate covers"
_EXTRAS = ("disturbance", "wheel_torque", "momentum_used", "saturation_time", "unloading_torque", "clearance")


def covered(certificate: Certificate) -> tuple[float, float]:
    """The longest hold that the proof covers, and the greatest age of a state as its torque starts."""
    problem = certificate.problem
    hold = certificate.max_hold or LATE_PERIODS * problem.period
    return hold, problem.uncertainty.latency + hold - problem.period


class Supervisor:
    """An `AttitudeController` behind checks on its inputs and its clock, and behind the monitor.

    Feed `inputs` and `nominal` as messages come, and call `step` once a period. With a `nominal` channel
    the controller is a safety filter for the torque in it. Every fault gives zero torque. The monitor's
    lasts until `enabled` is set to True again; any other, only as long as its cause.
    """

    def __init__(
        self,
        certificate: Certificate,
        inputs: StateInputs,
        nominal: Channel | None = None,
        solver: str = "osqp",
        monitor: str = "fault",
        initial_target: str = "identity",
        body_frame: str = "",
    ) -> None:
        for name, value, choices in (
            ("monitor", monitor, MONITOR_MODES),
            ("initial_target", initial_target, INITIAL_TARGETS),
        ):
            if value not in choices:
                raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}")
        problem = self._problem = certificate.problem
        if nominal and problem.cones:
            raise InputError("the safety filter cannot keep cones: use a certificate without them")
        self.inputs, self.nominal = inputs, nominal
        self._controller = AttitudeController(certificate, solver=solver)
        self.monitor = None if monitor == "off" else Monitor(problem, channels=inputs.channels)
        self._latches, self._body_frame = monitor == "fault", body_frame
        self._max_hold, self._max_age = covered(certificate)
        self._wheels = len(problem.wheels.axes) if problem.wheels else 0
        self._enabled = True
        self._goal, self._has_target, self._refusal = Goal(IDENTITY), False, ""
        self._direction_notes: dict[str, str] = {}
        self._torque: Sequence[float] | None = None  # since the last step; None while others may act
        self._last_step: float | None = None
        self._last_published: float | None = None
        if initial_target == "hold" and (refusal := self.hold()):
            raise InputError(f"initial_target cannot be hold: {refusal}")
        self._has_target = False

    @property
    def enabled(self) -> bool:
        """Whether torque may be sent. Setting it to True also clears the monitor's fault."""
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        if enabled and (not self._enabled or self._finding()):
            if self.monitor:
                self.monitor.clear()
            if self._goal.target is None:  # the body may have moved meanwhile
                self._controller.hold()
        self._enabled = enabled

    def set_target(
        self,
        target: Sequence[float] | Aim,
        rate: ArrayLike | None = None,
        frame: str = "",
        stamp: float | None = None,
    ) -> str:
        """Fly to this attitude or aim, which turns at `rate` (rad/s, world frame) from `stamp` on.

        Return why it is refused, or "". The old target then stays in force, and every decision says so.
        """
        try:
            turning = AT_REST if rate is None else floats(rate, 3, "its rate")
            if not math.hypot(*turning) < FASTEST_TARGET:
                raise InputError("its rate is not finite, or absurdly large")
            if defect := self._frame_defect(frame):
                raise InputError(defect)
            if any(turning) and self._problem.has_fixed_frame_constraints:
                raise InputError("this certificate has constraints tied to a fixed frame, so it cannot move")
            self._controller.check_target(target)
        except InputError as error:
            self._refusal = str(error)
        else:
            stamp = stamp if self.inputs.rate.use_stamps else None
            self._goal = Goal(
                target if isinstance(target, Aim) else unit_quaternion(target), turning, frame, stamp
            )
            self._has_target, self._refusal = True, ""
        return self._refusal

    def hold(self) -> str:
        """Brake, and stay where that ends. Return why that is refused, or ""."""
        if self._problem.has_fixed_frame_constraints:
            return (
                "this certificate has constraints tied to a fixed frame, so its only target is the identity"
            )
        self._controller.hold()
        self._goal, self._has_target, self._refusal = Goal(None), True, ""
        return ""

    def set_direction(self, name: str, vector: ArrayLike, frame: str = "") -> str:
        """Move a cone. Return why that is refused, or ""; decisions say so until one is taken."""
        try:
            if not (refusal := self._frame_defect(frame)):
                self._controller.set_direction(name, vector)
        except InputError as error:
            refusal = str(error)
        self._direction_notes[name] = refusal and f"direction of {name} refused: {refusal}"
        return refusal

    def plan(self) -> None:
        """Do a slice of the search for a way round the cones. Call it after a torque has been sent."""
        if self._problem.cones:
            self._controller.plan()

    def halt(self, mode: str, reason: str) -> Decision:
        """Zero torque, for a cause that the caller knows."""
        self._controller.pause()
        self._torque = None if mode == DISABLED else AT_REST
        target = self._goal.target
        decision = self._decision(mode, reason)
        if not (target is None or isinstance(target, Aim)):
            decision.target = list(target)
        return decision

    def step(self, now: float) -> Decision:
        """Decide the torque to hold from `now`, in seconds."""
        started = time.perf_counter()
        hold = 0.0 if self._last_step is None else now - self._last_step
        self._last_step = now
        if hold < 0:
            for channel in filter(None, (*self.inputs.channels, self.nominal)):
                channel.clear()
            self._last_published = None
            return self.halt(FAULT, "the clock stepped back")
        age, state, problem = self.inputs.age(now), None, ""
        try:
            state = *self.inputs.get(now), self.inputs.wheels(now)
            if len(state[2]) != self._wheels:
                raise InputFault("wheel momentum does not have one value for each wheel")
        except InputFault as fault:
            state, problem = None, str(fault)
        if self.monitor and state:
            self.monitor.observe(state[0], state[1], self._torque, state[2], hold, age)
        elif self.monitor:
            self.monitor.skip(self._torque, hold)

        if not self._enabled:
            decision = self.halt(DISABLED, _join("the output is disabled", problem))
        elif self._latches and self._finding():
            decision = self.halt(FAULT, f"{self._finding()}; enable clears this fault")
        elif state is None:
            decision = self.halt(FAULT, problem)
        else:
            decision = self._control(now, *state)
            decision.solve_time = time.perf_counter() - started
        if state:
            self._describe(decision, *state)
        if self.monitor and not (decision.latched and self._enabled):
            decision.warning = self._finding() or self.monitor.warning
        decision.state_age = age
        decision.reason = _join(decision.reason, decision.warning, *self._notes(decision))
        return self._timed(decision, hold, age)

    def published(self, decision: Decision, now: float) -> Decision:
        """Say when the torque really went out, and so time the hold between publications."""
        last, self._last_published = self._last_published, now
        since_step = 0.0 if self._last_step is None else max(now - self._last_step, 0.0)
        return self._timed(
            decision, 0.0 if last is None else max(now - last, 0.0), decision.state_age + since_step
        )

    def _timed(self, decision: Decision, hold: float, age: float) -> Decision:
        decision.hold, decision.hold_exceeded = hold, bool(exceeds(hold, self._max_hold))
        decision.age_exceeded = decision.mode not in (FAULT, DISABLED) and bool(exceeds(age, self._max_age))
        others = [part for part in decision.reason.split("; ") if part not in (LATE, OLD)]
        decision.reason = _join(*others, LATE * decision.hold_exceeded, OLD * decision.age_exceeded)
        return decision

    def _control(
        self, now: float, attitude: np.ndarray, rate: np.ndarray, wheels: Sequence[float]
    ) -> Decision:
        nominal, note, goal = None, "", self._goal
        try:
            nominal = self.nominal.get(now) if self.nominal else None
        except InputFault as fault:
            note = f"the certificate's own law is in control, since {fault}"
        turning = None if goal.rate == AT_REST else goal.rate
        command = self._controller.step(
            attitude, rate, goal.at(now), nominal, turning, wheels if self._wheels else None
        )
        decision = self._decision(command.mode, _join(command.reason, note))
        decision.torque = self._torque = command.torque.tolist()
        decision.barrier, decision.value = command.barrier, command.value
        decision.barrier_active = command.barrier_active
        decision.filtering = nominal is not None and command.mode == CERTIFIED
        decision.arrived = self._controller.arrived
        decision.reference_rate = self._controller.reference_rate.tolist()
        decision.refusal = decision.refusal or self._controller.refusal
        for name in _EXTRAS:
            if (value := getattr(command, name)) is not None:
                setattr(decision, name, np.asarray(value).tolist())
        return decision

    def _decision(self, mode: str, reason: str) -> Decision:
        controller, cones = self._controller, self._problem.cones
        return Decision(
            mode,
            reason,
            controller.target.tolist(),
            controller.reference.tolist(),
            latched=self._latches and bool(self._finding()),
            has_target=self._has_target,
            refusal=self._refusal,
            target_rate=self._goal.rate,
            wheel_torque=[0.0] * self._wheels,
            wheel_momentum=[math.nan] * self._wheels,
            clearance=[math.nan] * len(cones),
            directions=np.asarray(controller.directions).tolist() if cones else (),
        )

    def _describe(
        self, decision: Decision, attitude: np.ndarray, rate: np.ndarray, wheels: Sequence[float]
    ) -> None:
        """Add the state, and its angle from the target."""
        decision.rate, decision.wheel_momentum = rate.tolist(), list(wheels)
        if not self._problem.has_attitude:
            return
        decision.attitude = unit = unit_quaternion(attitude) or decision.attitude
        target = self._goal.at(self._last_step or 0.0)
        if isinstance(target, Aim):
            axis = rotation.rotate(unit, target.axis)
            decision.error = math.atan2(
                np.linalg.norm(np.cross(axis, target.direction)), axis @ target.direction
            )
        elif target is not None or decision.mode != DISABLED:
            decision.error = self._angle(unit, decision.target)

    def _angle(self, attitude: Sequence[float], target: Sequence[float]) -> float:
        if (axis := self._problem.planar_axis) is not None:  # a tilt is no error
            turn = rotation.multiply(rotation.conjugate(target), attitude)
            return 2 * math.atan2(abs(turn[axis]), abs(turn[3]))
        chord = min(math.dist(attitude, target), math.dist(attitude, [-part for part in target]))
        return 4 * math.asin(chord / 2)

    def _notes(self, decision: Decision) -> list[str]:
        notes = [self._refusal and f"target refused: {self._refusal}", *self._direction_notes.values()]
        if defect := self._goal.frame and self._frame_defect(self._goal.frame):  # it came before the state
            notes.append(f"the target may be wrong: {defect}")
        steers = self._problem.has_attitude and decision.mode == CERTIFIED and not self.nominal
        if steers and not self._has_target and self._goal.target is not None:
            notes.append(NO_TARGET)
        return notes

    def _finding(self) -> str:
        return str(self.monitor.finding or "") if self.monitor else ""

    def _frame_defect(self, frame: str) -> str:
        return frame_defect(frame, self.inputs.world_frame, (self._body_frame, self.inputs.body_frame))


def _join(*reasons: str) -> str:
    return "; ".join(filter(None, reasons))
