"""Pointing a spacecraft: any target from any attitude, with recovery from a tumble."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.command import CERTIFIED, FAULT, RECOVERY, Command
from dmpc_ros.control.cones.navigator import Navigator
from dmpc_ros.control.pointing.aim import Aim
from dmpc_ros.control.pointing.arguments import IDENTITY, LARGEST_TILT, quaternion_defect, unit_quaternion
from dmpc_ros.control.pointing.law import pointing_law
from dmpc_ros.control.pointing.reasons import FIRST_CONE_CODE, REASONS
from dmpc_ros.control.pointing.tracking import PACED
from dmpc_ros.control.step.controller import write
from dmpc_ros.control.step.solver import Solver
from dmpc_ros.errors import InputError

_MODES = dict(enumerate((CERTIFIED, RECOVERY, FAULT)))
_TEXTS = dict(enumerate(REASONS.values()))
_VECTORS = ("wheel_torque", "disturbance", "clearance", "unloading_torque")
_NUMBERS = ("momentum_used", "saturation_time")
_QUATERNION = "a quaternion x, y, z, w"
_exact_law = lru_cache(maxsize=8)(pointing_law)
_new = tuple.__new__  # builds a Command in half the time of its constructor


class AttitudeController:
    """Steers a rigid body to a target attitude with one certificate, applied to the error from a reference.

    Quaternions are x, y, z, w and turn the body frame into the world frame; rates are in the body frame, in
    rad/s. With a rate certificate it only damps the rate, and ignores the attitude and the target.

    Call `step` once a period, or `pause` in a period whose torque is not applied. `machine` runs the law.
    """

    def __init__(self, certificate: Certificate, solver: str = "osqp") -> None:
        self.certificate, problem = certificate, certificate.problem
        chosen = Solver(certificate, solver)
        # Tracing a law takes as long as 10,000 steps. Only OSQP keeps anything of its own in one.
        law = pointing_law(certificate, chosen) if chosen.name == "osqp" else _exact_law(certificate)
        machine = self.machine = chosen.machine(law)
        self._navigator = Navigator(certificate, machine) if problem.cones else None
        self._points, self._fixed_frame = problem.has_attitude, problem.has_fixed_frame_constraints
        self._plain = self._points and not (self._fixed_frame or problem.wheels or problem.cones)

        self._input, self._output, self._run = machine.input, machine.output, machine.run
        self._attitude, self._rate, self._target = (
            machine.input[name] for name in ("attitude", "rate", "target")
        )
        self._target_entries = self._target.data
        self._options = [
            machine.input[name] for name in ("target_rate", "aim_axis", "aim_direction", "hold", "filter")
        ]
        self._summary, self._torque = machine.outputs[:5].data.tolist, machine.output["torque"]
        self._vectors = [(name, machine.output[name]) for name in _VECTORS if name in machine.output]
        self._numbers = [(name, machine.output[name].data) for name in _NUMBERS if name in machine.output]
        self.reset()

    @property
    def reference(self) -> np.ndarray:
        """The attitude that the last step steered to, and from which its h and V are measured."""
        return self._output["reference"].copy()

    @property
    def reference_rate(self) -> np.ndarray:
        """The reference's rate at the last step, in its own frame, in rad/s."""
        return self._output["reference_rate"].copy()

    @property
    def target(self) -> np.ndarray:
        """The attitude that the last step was bound for: an Aim's or a hold's, as a quaternion."""
        routed = self._navigator.goal if self._navigator else None
        return self._output["goal"].copy() if routed is None else routed

    @property
    def arrived(self) -> bool:
        """Whether the last step found the spacecraft settled on its target."""
        return bool(self._output["arrived"][0]) and not self.refusal

    @property
    def refusal(self) -> str:
        """Why the cones rule out the present target; otherwise empty."""
        return self._navigator.refusal if self._navigator else ""

    @property
    def directions(self) -> np.ndarray:
        """Each cone's latest direction in the world frame, in rows."""
        return self._navigator.directions if self._navigator else np.empty((0, 3))

    def set_direction(self, name: str, vector: ArrayLike) -> None:
        """Give the present direction of a cone, in the world frame."""
        if not self._navigator:
            raise InputError(f"there is no cone called {name!r}; this certificate has no cones")
        self._navigator.set_direction(name, vector)

    def plan(self) -> None:
        """Do this period's share of the search for a way round the cones, so that `step` need not."""
        if self._navigator:
            self._navigator.plan()

    def hold(self) -> None:
        """Brake, and stay where that ends. The hold lasts until a step is given a target."""
        if self._fixed_frame:
            raise InputError(REASONS["target_not_identity"])
        self._holding = True

    def pause(self) -> None:
        """Say that no torque is applied in this period. The next step starts afresh from its own state."""
        self._input["paused"][0] = 1
        if self._navigator:
            self._navigator.guide(None, None)
        self._run()
        if self._navigator:
            self._navigator.report()
        self._input["paused"][0] = 0

    def reset(self) -> None:
        """Forget the past, so that the next steps repeat a new controller's bit for bit."""
        self.machine.reset()
        self.machine.inputs[:] = self.machine.outputs[:] = 0
        self._output["reference"][:] = self._output["goal"][:] = IDENTITY
        self._holding = self._has_options = False
        if self._navigator:
            self._navigator.reset()

    def check_target(self, target: ArrayLike | Aim) -> None:
        """Raise InputError unless this controller can steer to `target`. Cones are judged in flight."""
        planar = self.certificate.problem.planar_axis
        across = [] if planar is None or not self._points else [i for i in range(3) if i != planar]
        if isinstance(target, Aim):
            unit = None
            if (
                across
                and min(math.hypot(*(v[i] for i in across)) for v in (target.axis, target.direction)) <= 1e-6
            ):
                raise InputError(REASONS["aim_unusable"])
        elif (unit := unit_quaternion(target)) is None:
            raise InputError(quaternion_defect("target", target))
        elif math.hypot(*(unit[i] for i in across)) > math.sin(LARGEST_TILT / 2):
            raise InputError(REASONS["target_tilted"])
        if self._fixed_frame and (unit is None or math.hypot(*unit[:3]) > 1e-9):
            raise InputError(
                f"{REASONS['target_not_identity']}; for another target, synthesise one with the constraints "
                "written relative to it"
            )

    def step(
        self,
        attitude: ArrayLike,
        rate: ArrayLike,
        target: ArrayLike | Aim | None = None,
        nominal: ArrayLike | None = None,
        target_rate: ArrayLike | None = None,
        wheel_momentum: ArrayLike | None = None,
    ) -> Command:
        """Return the command that steers to `target` (default: the identity), or that filters `nominal`.

        `target` is where the target is now, and `target_rate` how it turns, in rad/s in the world frame.
        `wheel_momentum` is that of each wheel about its axis, in N m s.
        """
        write(self._rate, rate, "the rate")
        if self._has_options:
            self._has_options = False
            for option in self._options:
                option.fill(0.0)
        if self._points:
            write(self._attitude, attitude, _QUATERNION)
            if not self._give(target):
                self.pause()
                return self._command("the target quaternion is zero")
            if target_rate is not None:
                self._has_options = True
                write(self._options[0], target_rate, "the target's rate")
        if nominal is not None:
            if self._navigator:
                raise InputError(
                    f"{REASONS['filter_with_cones']}: give no nominal torque, or use a certificate without"
                )
            self._has_options = True
            write(self._input["nominal"], nominal, "the nominal input")
            self._input["filter"][0] = 1
        if wheel_momentum is not None or not self._plain:
            return self._step_with(target, wheel_momentum)
        self._run()
        return self._command()

    def _give(self, target: Any) -> bool:
        """Write the target. Say whether the law can tell it from none, which it takes a zero to mean."""
        if target is None or type(target) is Aim:
            self._target.fill(0.0)
            if target is not None:
                self._holding, self._has_options = False, True
                self._input["aim_axis"][:], self._input["aim_direction"][:] = target.axis, target.direction
            elif self._holding:
                self._has_options = True
                self._input["hold"][0] = 1
            return True
        write(self._target, target, _QUATERNION)
        self._holding = False
        return bool(self._target_entries[3]) or any(self._target_entries)

    def _step_with(self, target: Any, wheel_momentum: Any) -> Command:
        """Finish a step that has wheels, cones or a fixed frame to see to."""
        if "wheel_momentum" in self._input:
            write(self._input["wheel_momentum"], wheel_momentum, "`wheel_momentum`, one for each wheel,")
        elif wheel_momentum is not None and np.size(wheel_momentum):
            raise InputError("`wheel_momentum` was given, but this certificate has no wheels")
        if (self._fixed_frame or self._navigator) and not (isinstance(target, Aim) or self._holding):
            target = IDENTITY if target is None else unit_quaternion(self._target)
        if self._fixed_frame and target is not None:
            self.check_target(target)
        if not self._navigator:
            self._run()
            return self._command()

        memory = self.machine.memory
        runs = memory["phase"][0] == PACED and memory["idle"][0] == 0
        parts = [memory[name] for name in ("reference", "reference_rate", "reference_acceleration")]
        self._navigator.guide(np.concatenate(parts) if runs else None, target)
        self._run()
        said, code = self._navigator.report(), self._output["reason"][0]
        if not code or code >= FIRST_CONE_CODE:
            return self._command(said)
        return self._command("; ".join(filter(None, (_TEXTS[code], said))))

    def _command(self, reason: str | None = None) -> Command:
        mode, code, barrier, value, active = self._summary()
        text = _TEXTS[code] if reason is None else reason
        command = _new(Command, (self._torque.copy(), _MODES[mode], text, barrier, value, active > 0.0))
        for name, vector in self._vectors:
            setattr(command, name, vector.copy())
        for name, number in self._numbers:
            setattr(command, name, number[0])
        return command
