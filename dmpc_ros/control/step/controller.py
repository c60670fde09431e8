"""One control step for any certified system: from a state to an input that is safe to hold."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.command import CERTIFIED, FAULT, RECOVERY, Command
from dmpc_ros.control.engine import Machine
from dmpc_ros.control.step.law import REASONS, step_law
from dmpc_ros.control.step.solver import SOLVERS, Solver
from dmpc_ros.errors import InputError

__all__ = ["OUTSIDE", "SOLVERS", "Controller"]

OUTSIDE = REASONS["outside"]
_MODES: dict[float, str] = dict(enumerate((CERTIFIED, RECOVERY, FAULT)))
_TEXTS: dict[float, str] = dict(enumerate(REASONS.values()))
_new = tuple.__new__  # builds a Command in half the time of its constructor


class Controller:
    """Solves the robust QP at each state, with a row for each barrier h:

        min u'Ru + grad V g u   s.t.   H u <= rho,   grad h (f0 + g u) + delta + nu <= -a h

    `solver` is "osqp", whose answer is checked and replaced by the exact one if it is wrong, "exact", or
    "compiled", which is the exact one built by the host's C compiler. The certificate is taken as it is:
    `dmpc_ros.certificate.require_proof` proves it. One controller serves one thread.
    """

    def __init__(self, certificate: Certificate, solver: str = "osqp") -> None:
        if certificate.problem.cones:
            raise InputError("Controller sees no attitude in the world, so cones need AttitudeController")
        self._solver = Solver(certificate, solver)
        self.certificate, self.solver = certificate, self._solver.name
        self._wheels = certificate.problem.wheels
        plain = self._plain = self._solver.machine(step_law(self._solver, extras=False))
        self._state, self._run, self._torque = plain.input["state"], plain.run, plain.output["torque"]
        self._summary = plain.outputs[: -len(self._torque)].data.tolist

    @cached_property
    def _full(self) -> Machine:
        return self._solver.machine(step_law(self._solver))

    def reset(self) -> None:
        """Forget the past, so that the next steps repeat a new controller's bit for bit."""
        self._plain.reset()
        if "_full" in vars(self):
            self._full.reset()

    def step(
        self, x: ArrayLike, nominal: ArrayLike | None = None, momentum: ArrayLike | None = None
    ) -> Command:
        """Return the command for the state `x`, in SI units.

        With `nominal`, another controller's input, act as a safety filter: return the input nearest to it,
        in the Euclidean norm, that meets the QP's constraints. A spacecraft with wheels needs `momentum`,
        the sum of theirs in the body frame.
        """
        if nominal is not None:
            write(self._full.input["nominal"], nominal, "the nominal input")
            self._full.input["filter"][0], self._full.input["recover"][0] = 1, 0
            return self._command(self._full, x, momentum)
        if momentum is not None or self._wheels:
            return self._command(self._plain, x, momentum)
        write(self._state, x, "the state")
        self._run()
        mode, reason, barrier, value, active = self._summary()
        return _new(
            Command, (self._torque.copy(), _MODES[mode], _TEXTS[reason], barrier, value, active > 0.0)
        )

    def recover(self, x: ArrayLike, reason: str, momentum: ArrayLike | None = None) -> Command:
        """Return the recovery law's command, whether or not `x` is in the certified set."""
        self._full.input["filter"][0], self._full.input["recover"][0] = 0, 1
        return self._command(self._full, x, momentum, reason)

    def _command(self, machine: Machine, x: Any, momentum: Any, cause: str | None = None) -> Command:
        write(machine.input["state"], x, "the state")
        if self._wheels:
            write(machine.input["momentum"], momentum, "`momentum`, the wheels' in the body frame,")
        elif momentum is not None:
            raise InputError("`momentum` was given, but this certificate has no wheels")
        machine.run()
        mode, code, barrier, value, active, *torque = machine.outputs.tolist()
        reason = _TEXTS[code] if cause is None or _MODES[mode] == FAULT else cause
        command = _new(Command, (np.array(torque), _MODES[mode], reason, barrier, value, active > 0.0))
        if self._wheels:
            command.wheel_torque = -self._wheels.allocation @ command.torque
        return command


def write(array: np.ndarray, values: Any, name: str) -> None:
    """Copy a user's vector into `array`, refusing one of another length."""
    try:
        if len(values) == len(array) and type(values) is not str:
            array[...] = values
            return
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a flat sequence of {len(array)} numbers, not {values!r}")
