"""Decides each period whether the controller may act, and says why not. It needs no ROS."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from dmpc_ros.certificate import Certificate
from dmpc_ros.control import CERTIFIED, FAULT, AttitudeController, unit_quaternion
from dmpc_ros.control.pointing.governor import IDENTITY
from dmpc_ros.control.supervision.inputs import ROUNDING, Channel, InputFault, StateInputs
from dmpc_ros.errors import InputError

DISABLED = "disabled"
LATE_PERIODS = 1.5  # when a hold counts as too long, for a certificate that covers no hold at all


@dataclass
class Decision:
    """A torque (body frame, N m) and the fields of the status message that explains it."""

    mode: str
    reason: str
    target: Sequence[float]
    reference: Sequence[float]
    torque: Sequence[float] = (0.0, 0.0, 0.0)
    barrier: float = math.nan
    value: float = math.nan
    barrier_active: bool = False
    filtering: bool = False
    solve_time: float = 0.0
    state_age: float = math.nan
    hold: float = 0.0
    hold_exceeded: bool = False


class Supervisor:
    """An `AttitudeController` behind checks on its inputs and its clock.

    Feed `inputs` and `nominal` as messages come, and call `step` once a period. With a `nominal` channel
    the controller is a safety filter for the torque in it. Every fault gives zero torque and lasts only
    as long as its cause.
    """

    def __init__(
        self,
        certificate: Certificate,
        inputs: StateInputs,
        nominal: Channel | None = None,
        solver: str = "osqp",
    ) -> None:
        self.inputs, self.nominal = inputs, nominal
        self.enabled = True
        self._controller = AttitudeController(certificate, solver=solver)
        self._max_hold = certificate.max_hold or LATE_PERIODS * certificate.problem.period
        self._target: Sequence[float] = IDENTITY
        self._target_note = ""
        self._last_step: float | None = None

    def set_target(self, quaternion: Sequence[float]) -> None:
        """Fly to this attitude. A bad one leaves the old target in force, and every decision says so."""
        try:
            self._controller.check_target(quaternion)
        except InputError as error:
            self._target_note = f"target refused: {error}"
        else:
            self._target, self._target_note = unit_quaternion(quaternion) or IDENTITY, ""

    def halt(self, mode: str, reason: str) -> Decision:
        """Zero torque, for a cause that the caller knows."""
        return Decision(mode, reason, self._target, self._controller.reference.tolist())

    def step(self, now: float) -> Decision:
        """Decide the torque to hold from `now`, in seconds."""
        hold = 0.0 if self._last_step is None else now - self._last_step
        self._last_step = now
        if hold < 0:
            for channel in filter(None, (self.inputs.attitude, self.inputs.rate, self.nominal)):
                channel.clear()
            return self.halt(FAULT, "the clock stepped back")
        try:
            decision = self._control(now) if self.enabled else self.halt(DISABLED, "the output is disabled")
        except InputFault as fault:
            decision = self.halt(FAULT, str(fault))
        decision.state_age, decision.hold = self.inputs.age(now), hold
        decision.hold_exceeded = hold > self._max_hold + ROUNDING
        late = "missed deadline: the hold exceeded what the certificate covers" * decision.hold_exceeded
        decision.reason = _join(decision.reason, late, self._target_note)
        return decision

    def _control(self, now: float) -> Decision:
        started = time.perf_counter()
        attitude, rate = self.inputs.get(now)
        nominal, note = None, ""
        try:
            nominal = self.nominal.get(now) if self.nominal else None
        except InputFault as fault:
            note = f"the certificate's own law is in control, since {fault}"
        command = self._controller.step(attitude, rate, target=self._target, nominal=nominal)
        return Decision(
            command.mode,
            _join(command.reason, note),
            self._target,
            self._controller.reference.tolist(),
            command.torque.tolist(),
            command.barrier,
            command.value,
            command.barrier_active,
            filtering=nominal is not None and command.mode == CERTIFIED,
            solve_time=time.perf_counter() - started,
        )


def _join(*reasons: str) -> str:
    return "; ".join(filter(None, reasons))
