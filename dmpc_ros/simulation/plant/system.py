"""The simulated system: a held, saturated input plus a disturbance, integrated at a fixed step."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

from dmpc_ros.control.engine import Law, Machine, Values
from dmpc_ros.control.engine.compiled import Compiled
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem

RUNGE_KUTTA_STEPS = 4  # in each call of `advance`, where nothing is known of the system's time scales


class Plant:
    """Any problem's own dynamics, in its own state.

    A command is held until the next one, or until it is `command_timeout` seconds old, when the input
    falls to zero. Each `advance` takes one control period divided by `substeps`, by a run of `machine`.
    `compiled` builds that with the host's C compiler.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        substeps: int = 1,
        command_timeout: float = math.inf,
        compiled: bool = False,
    ) -> None:
        if substeps < 1:
            raise InputError(f"substeps must be 1 or more, not {substeps}")
        if not command_timeout > 0:
            raise InputError(f"command_timeout must be above 0 s, not {command_timeout}")
        self.problem = problem
        self.step = problem.period / substeps
        self._timeout_steps = command_timeout / self.step - 1e-9

        memory = {name: np.zeros(size) for name, size in self._memory_sizes().items()}
        law = Law(memory, self._given_sizes(), lambda memory, given: (self._next(memory, given), {}))
        self.machine = Compiled(law) if compiled else Machine(law)
        self.coordinates = self.machine.memory["coordinates"]
        self.watched = self.coordinates  # the front of the machine's memory, which a run records
        self._command, self._disturbance = self.machine.input["command"], self.machine.input["disturbance"]
        self._prepare()
        self.reset(np.zeros(problem.n_states))

    def _memory_sizes(self) -> dict[str, int]:
        return {"coordinates": self.problem.n_states}

    def _given_sizes(self) -> dict[str, int]:
        return {"command": self.problem.n_inputs, "disturbance": self.problem.n_disturbances}

    def _prepare(self) -> None:
        """Fill those of the machine's inputs that outlast a reset."""

    def _applied(self, coordinates: SX, given: Values) -> SX:
        return saturate(self.problem, given["command"])

    def _next(self, memory: Values, given: Values) -> Values:
        x = memory["coordinates"]
        held = self._applied(x, given), given["disturbance"]
        end = runge_kutta(self.problem.dynamics, x, *held, duration=self.step, steps=RUNGE_KUTTA_STEPS)
        return {"coordinates": end}

    def _place(self, state: np.ndarray) -> None:
        self.coordinates[:] = state

    def _start_shapes(self) -> set[tuple[int]]:
        return {(self.problem.n_states,)}

    def state_at(self, coordinates: SX, given: Values) -> SX:
        """Return `state` as an expression."""
        return coordinates

    def reset(self, state: ArrayLike) -> None:
        """Start again at time zero from `state`, in the problem's coordinates, with no command."""
        state = np.asarray(state, dtype=float)
        if state.shape not in self._start_shapes() or not np.isfinite(state).all():
            names = ", ".join(self.problem.state_names)
            raise InputError(f"the initial state must be one finite number for each of {names}; got {state}")
        self._place(state)
        self._command[:] = 0.0
        self._steps = self._commanded_at = 0

    @property
    def time(self) -> float:
        """Seconds since the last reset."""
        return self._steps * self.step

    @property
    def state(self) -> np.ndarray:
        """The state in the problem's coordinates."""
        return self.coordinates.copy()

    @property
    def torque(self) -> np.ndarray:
        """The input that the actuators are told to apply now: the command after saturation and timeout."""
        return self._saturation().copy()

    @cached_property
    def _saturation(self) -> "Gauge":
        return Gauge(self, self._applied)

    def command(self, torque: ArrayLike) -> None:
        """Hold this input from now on. One that is not finite counts as zero."""
        self._command[:] = torque
        self._commanded_at = self._steps

    def advance(self, disturbance: ArrayLike) -> None:
        """Move one step on, with `disturbance` held throughout."""
        self._disturbance[:] = disturbance
        self.machine.run()
        self._steps += 1
        if self._steps - self._commanded_at >= self._timeout_steps:
            self._command[:] = 0.0


class Gauge:
    """Evaluates an expression in a plant's coordinates and inputs, at their present values."""

    def __init__(self, plant: Plant, expression: Callable[[SX, Values], SX], compiled: bool = False) -> None:
        inputs = {"coordinates": len(plant.coordinates), **plant.machine.law.inputs}
        law = Law({}, inputs, lambda _, given: ({}, {"value": expression(given["coordinates"], given)}))
        self.machine = Compiled(law) if compiled else Machine(law)
        places = np.split(self.machine.inputs, [len(plant.coordinates)])
        self.wires = list(zip((plant.coordinates, plant.machine.inputs), places, strict=True))

    def __call__(self) -> np.ndarray:
        for source, place in self.wires:
            place[:] = source
        self.machine.run()
        return self.machine.outputs


def runge_kutta(field: Any, x: SX, *held: Any, duration: Any, steps: int) -> SX:
    """Integrate xdot = field(x, *held) over `duration` in equal steps of the classical fourth-order rule."""
    dt = duration / steps
    for _ in range(steps):
        k1 = field(x, *held)
        k2 = field(x + dt / 2 * k1, *held)
        k3 = field(x + dt / 2 * k2, *held)
        k4 = field(x + dt * k3, *held)
        x = x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x


def finite(u: SX) -> SX:
    """Return the input, or zero if any of it is not finite."""
    return casadi.if_else(casadi.norm_1(u) < math.inf, u, SX.zeros(u.shape))


def clip(u: SX, limits: np.ndarray) -> SX:
    return casadi.fmin(casadi.fmax(u, -limits), limits)


def saturate(problem: Problem, u: SX) -> SX:
    """Clip each axis to a box; shrink toward zero into any other polytope."""
    u = finite(u)
    if problem.input_is_box:
        return clip(u, problem.input_limits)
    return u / casadi.fmax(1, casadi.mmax(casadi.DM(problem.input_matrix) @ u))
