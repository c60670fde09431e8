"""The simulated system: a held, saturated input plus a disturbance, integrated at a fixed step."""

import math
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.packed import Packed

RUNGE_KUTTA_STEPS = 4  # in each call of `advance`, where nothing is known of the system's time scales
TUMBLE = 20  # times the rate limits: the fastest that a rigid body's integration is sized for
TURN = 0.025  # rad in one Runge-Kutta step of such a tumble
MOST_STEPS = 32  # which keeps the integrator quick to build


class Plant:
    """Any problem's own dynamics, in its own state.

    A command is held until the next one, or until it is `command_timeout` seconds old, when the input
    falls to zero. Each `advance` takes one control period divided by `substeps`, by applying `flow` to
    `memory`, which is all that moves, and `given`, which is all that is held meanwhile.
    """

    def __init__(self, problem: Problem, *, substeps: int = 1, command_timeout: float = math.inf) -> None:
        if substeps < 1:
            raise InputError(f"substeps must be 1 or more, not {substeps}")
        if not command_timeout > 0:
            raise InputError(f"command_timeout must be above 0 s, not {command_timeout}")
        self.problem = problem
        self.step = problem.period / substeps
        self._timeout_steps = command_timeout / self.step - 1e-9

        self.memory, self.given = Packed(**self._memory_sizes()), Packed(**self._given_sizes())
        self.coordinates = self.memory.views["coordinates"]
        self.watched = self.coordinates  # the front of `memory`, which a run records
        self._command, self._disturbance = self.given.views["command"], self.given.views["disturbance"]
        self._saturation = self.bind(self._applied())
        self.flow = dense_function("flow", [self.memory.symbol, self.given.symbol], [self._next()])
        self._flow = InPlace(self.flow, [self.memory.array, self.given.array])
        self._prepare()
        self.reset(np.zeros(problem.n_states))

    def _memory_sizes(self) -> dict[str, int]:
        return {"coordinates": self.problem.n_states}

    def _given_sizes(self) -> dict[str, int]:
        return {"command": self.problem.n_inputs, "disturbance": self.problem.n_disturbances}

    def _prepare(self) -> None:
        """Fill the parts of `given` that outlast a reset."""

    def _applied(self) -> casadi.SX:
        return _saturate(self.problem, self.given.symbols["command"])

    def _next(self) -> casadi.SX:
        held = self._applied(), self.given.symbols["disturbance"]
        return runge_kutta(
            self.problem.dynamics, self.memory.symbol, *held, duration=self.step, steps=RUNGE_KUTTA_STEPS
        )

    def _place(self, state: np.ndarray) -> None:
        self.coordinates[:] = state

    def _start_shapes(self) -> set[tuple[int]]:
        return {(self.problem.n_states,)}

    def bind(self, expression: casadi.SX) -> InPlace:
        """Return what evaluates an expression in the symbols of `memory` and `given` at their values."""
        function = dense_function("bound", [self.memory.symbol, self.given.symbol], [expression])
        return InPlace(function, [self.memory.array, self.given.array])

    def state_at(self, coordinates: casadi.SX) -> casadi.SX:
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
        self._saturation.run()
        return self._saturation.outputs[0].copy()

    def command(self, torque: ArrayLike) -> None:
        """Hold this input from now on. One that is not finite counts as zero."""
        self._command[:] = torque
        self._commanded_at = self._steps

    def advance(self, disturbance: ArrayLike) -> None:
        """Move one step on, with `disturbance` held throughout."""
        self._disturbance[:] = disturbance
        self._flow.run()
        self.memory.array[:] = self._flow.outputs[0]
        self._steps += 1
        if self._steps - self._commanded_at >= self._timeout_steps:
            self._command[:] = 0.0


class RigidBody(Plant):
    """A spacecraft, integrated in body rate, quaternion and each wheel's momentum, so nothing is singular.

        J rate' = torque + disturbance - rate x (J rate + axes' wheel_momentum)

    With wheels, torque = -axes' wheel_torque, and a wheel at its momentum limit speeds up no further. A
    planar vehicle's bearing takes every torque but that about its axis.

    The true inertia is the problem's with its principal moments, smallest first, times 1 + `inertia_error`
    (one value or three). `state` measures the attitude from `target`. `reset` takes body rates, then
    optionally MRPs, for either spacecraft model. `directions` holds each cone's true direction.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        substeps: int = 1,
        command_timeout: float = math.inf,
        inertia_error: ArrayLike = 0.0,
    ) -> None:
        if problem.inertia is None:
            raise InputError("a rigid body needs a problem whose model is attitude or rate")
        self._inertia = _true_inertia(problem.inertia, inertia_error)
        self._wheels = problem.wheels
        self.n_wheels = len(problem.wheels.axes) if problem.wheels else 0
        super().__init__(problem, substeps=substeps, command_timeout=command_timeout)

    def _memory_sizes(self) -> dict[str, int]:
        return {"coordinates": 7 + self.n_wheels}

    def _given_sizes(self) -> dict[str, int]:
        scene = {"target": 4, "directions": 3 * len(self.problem.cones)}
        return {"command": self.n_wheels or 3, "disturbance": 3, **scene, "inertia": 9, "mobility": 9}

    def _prepare(self) -> None:
        self.directions = self.given.views["directions"].reshape(-1, 3)
        self.inertia = self._inertia

    def _drive(self) -> casadi.SX:
        """Return the command within the actuators' limits: the wheels' torques, if there are wheels."""
        command = self.given.symbols["command"]
        if not self._wheels:
            return _saturate(self.problem, command)
        return _clip(_finite(command), self._wheels.torque_limits)

    def _on_body(self, drive: casadi.SX) -> casadi.SX:
        return -casadi.DM(self._wheels.axes.T) @ drive if self._wheels else drive

    def _within_speed(self, drive: casadi.SX, coordinates: casadi.SX) -> casadi.SX:
        if not self._wheels:
            return drive
        limits, momentum = self._wheels.momentum_limits, coordinates[7:]
        return casadi.fmin(
            casadi.fmax(drive, (-limits - momentum) / self.step), (limits - momentum) / self.step
        )

    def _applied(self) -> casadi.SX:
        return self._on_body(self._within_speed(self._drive(), self.memory.symbols["coordinates"]))

    def _next(self) -> casadi.SX:
        return self._moved(self.memory.symbol, self._drive(), self.step)

    def _moved(self, coordinates: casadi.SX, drive: casadi.SX, duration: Any) -> casadi.SX:
        """Return the coordinates after `duration`, which is at most one step."""
        drive = self._within_speed(drive, coordinates)
        torque = self._on_body(drive) + self.given.symbols["disturbance"]
        mobility = self.given.symbols["mobility"].reshape((3, 3))

        def field(x: casadi.SX) -> casadi.SX:
            half, vector, scalar = x[:3] / 2, x[3:6], x[6]
            return casadi.vertcat(
                mobility @ (torque - casadi.cross(x[:3], self.momentum_at(x))),
                scalar * half + casadi.cross(vector, half),
                -casadi.dot(vector, half),
                *([drive] if self._wheels else []),
            )

        turn = TUMBLE * np.linalg.norm(self.problem.state_limits[:3]) * self.step
        end = runge_kutta(
            field, coordinates, duration=duration, steps=min(math.ceil(turn / TURN), MOST_STEPS)
        )
        end[3:7] /= casadi.norm_2(end[3:7])
        return end

    def momentum_at(self, coordinates: casadi.SX) -> casadi.SX:
        """Return the total angular momentum in the body frame, as an expression."""
        own = self.given.symbols["inertia"].reshape((3, 3)) @ coordinates[:3]
        return own - self._on_body(coordinates[7:]) if self._wheels else own

    def state_at(self, coordinates: casadi.SX) -> casadi.SX:
        if not self.problem.has_attitude:
            return coordinates[:3]
        target = self.given.symbols["target"]
        error = product(casadi.vertcat(-target[:3], target[3]), coordinates[3:7])
        sign = casadi.if_else(error[3] < 0, -1, 1)
        return casadi.vertcat(coordinates[:3], sign * error[:3] / (1 + sign * error[3]))

    def _start_shapes(self) -> set[tuple[int]]:
        return {(3,), (6,)}

    def _place(self, state: np.ndarray) -> None:
        axis = self.problem.planar_axis
        if axis is not None and np.delete(state[:3], axis).any():
            raise InputError(f"this vehicle turns about {'xyz'[axis]} only: its other rates must start at 0")
        self.coordinates[:3] = state[:3]
        self.coordinates[3:7] = rotation.quaternion_from_mrp(state[3:]) if len(state) == 6 else IDENTITY
        self.coordinates[7:] = 0.0
        self.target = np.array(IDENTITY)
        self.given.views["directions"][:] = np.ravel([cone.direction for cone in self.problem.cones])

    def draw(self, seed: int) -> None:
        """Take the errors of this seed, if this body has any. Call `reset` next."""

    def reset(self, state: ArrayLike, wheel_momentum: ArrayLike | None = None) -> None:
        """Start again at time zero, with the wheels at rest or at `wheel_momentum` (N m s each)."""
        super().reset(state)
        if wheel_momentum is None:
            return
        if not self._wheels:
            raise InputError("wheel_momentum needs a problem with wheels")
        momentum = np.asarray(wheel_momentum, dtype=float)
        if momentum.shape != (self.n_wheels,) or not np.all(np.abs(momentum) <= self._wheels.momentum_limits):
            raise InputError(
                f"wheel_momentum must be {self.n_wheels} numbers within the wheels' limits, not {momentum}"
            )
        self.coordinates[7:] = momentum

    def command(self, torque: ArrayLike) -> None:
        """Hold this torque on the body from now on; wheels share it by the problem's allocation."""
        self._command[:] = -self._wheels.allocation @ torque if self._wheels else torque
        self._commanded_at = self._steps

    def command_wheels(self, wheel_torque: ArrayLike) -> None:
        """Hold these torques on the wheels, each about its axis, from now on."""
        if not self._wheels:
            raise InputError("wheel torques need a problem with wheels")
        Plant.command(self, wheel_torque)

    def measure(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the attitude, rate and wheel momentum as the sensors give them, until the next step."""
        return self.coordinates[3:7], self.coordinates[:3], self.coordinates[7:]

    @property
    def age(self) -> float:
        """How old what `measure` gives is, in s."""
        return 0.0

    @property
    def inertia(self) -> np.ndarray:
        """The true one, in kg m^2."""
        return self.given.views["inertia"].reshape(3, 3).copy()

    @inertia.setter
    def inertia(self, inertia: np.ndarray) -> None:
        free = np.eye(3)[free_axes(self.problem)]
        self.given.views["inertia"][:] = inertia.ravel()
        self.given.views["mobility"][:] = (free.T @ np.linalg.inv(free @ inertia @ free.T) @ free).ravel()

    @property
    def target(self) -> np.ndarray:
        """Quaternion x, y, z, w."""
        return self.given.views["target"].copy()

    @target.setter
    def target(self, target: ArrayLike) -> None:
        self.given.views["target"][:] = target

    @property
    def rate(self) -> np.ndarray:
        """Body frame, rad/s."""
        return self.coordinates[:3].copy()

    @property
    def attitude(self) -> np.ndarray:
        """Quaternion x, y, z, w; body to world."""
        return self.coordinates[3:7].copy()

    @property
    def wheel_momentum(self) -> np.ndarray:
        """Of each wheel about its axis, N m s; empty with no wheels."""
        return self.coordinates[7:].copy()

    @property
    def state(self) -> np.ndarray:
        """Body rates and, for the attitude model, the MRPs of the error from `target`."""
        return body_state(self.problem, self.attitude, self.rate, self.target)


def free_axes(problem: Problem) -> list[int]:
    """Return the components in which a disturbance can act: one for a planar vehicle, else all."""
    return list(range(problem.n_disturbances)) if problem.planar_axis is None else [problem.planar_axis]


def body_state(problem: Problem, attitude: np.ndarray, rate: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return a spacecraft problem's state, batched, with the attitude measured from `target`."""
    if not problem.has_attitude:
        return rate
    return np.concatenate([rate, rotation.error_mrp(attitude, target)], axis=-1)


def product(p: casadi.SX, q: casadi.SX) -> casadi.SX:
    """Return the Hamilton product of two quaternions, as an expression."""
    vector = p[3] * q[:3] + q[3] * p[:3] + casadi.cross(p[:3], q[:3])
    return casadi.vertcat(vector, p[3] * q[3] - casadi.dot(p[:3], q[:3]))


def runge_kutta(field: Any, x: casadi.SX, *held: casadi.SX, duration: Any, steps: int) -> casadi.SX:
    """Integrate xdot = field(x, *held) over `duration` in equal steps of the classical fourth-order rule."""
    dt = duration / steps
    for _ in range(steps):
        k1 = field(x, *held)
        k2 = field(x + dt / 2 * k1, *held)
        k3 = field(x + dt / 2 * k2, *held)
        k4 = field(x + dt * k3, *held)
        x = x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x


def _finite(u: casadi.SX) -> casadi.SX:
    return casadi.if_else(casadi.norm_1(u) < math.inf, u, casadi.SX.zeros(u.shape))


def _clip(u: casadi.SX, limits: np.ndarray) -> casadi.SX:
    return casadi.fmin(casadi.fmax(u, -limits), limits)


def _saturate(problem: Problem, u: casadi.SX) -> casadi.SX:
    """Clip each axis to a box; shrink toward zero into any other polytope."""
    u = _finite(u)
    if problem.input_is_box:
        return _clip(u, problem.input_limits)
    return u / casadi.fmax(1, casadi.mmax(casadi.DM(problem.input_matrix) @ u))


def _true_inertia(inertia: np.ndarray, error: ArrayLike) -> np.ndarray:
    error = np.asarray(error, dtype=float)
    if error.shape not in {(), (1,), (3,)} or not np.all(np.isfinite(error) & (error > -1)):
        raise InputError(f"inertia_error must be one or three fractions above -1, not {error}")
    moments, axes = np.linalg.eigh(inertia)
    return inertia + (axes * (moments * error)) @ axes.T
