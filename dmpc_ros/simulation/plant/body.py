"""A spacecraft as a rigid body, with its wheels or its bearing."""

from typing import Any

import casadi
import numpy as np
from casadi import SX
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.engine import Values, repeat
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.plant.system import Plant, clip, finite, runge_kutta, saturate

TURN = 0.025  # rad: the most that a rigid body turns in one Runge-Kutta step
MOST_STEPS = 32  # in each call of `advance`
TUMBLE = 20  # times the rate limits; where even that fits in one step, the steps are not counted


class RigidBody(Plant):
    """A spacecraft, integrated in body rate, quaternion and each wheel's momentum, so nothing is singular.

        J rate' = torque + disturbance - rate x (J rate + axes' wheel_momentum)

    With wheels, torque = -axes' wheel_torque, and a wheel at its momentum limit speeds up no further. A
    planar vehicle's bearing takes every torque but that about its axis.

    The true inertia is the problem's with its principal moments, smallest first, times 1 + `inertia_error`
    (one value or three). `state` measures the attitude from `target`. `reset` takes body rates, then
    optionally MRPs, for either spacecraft model. `directions` holds each cone's true direction.
    """

    def __init__(self, problem: Problem, *, inertia_error: ArrayLike = 0.0, **options: Any) -> None:
        if problem.inertia is None:
            raise InputError("a rigid body needs a problem whose model is attitude or rate")
        self._inertia = _true_inertia(problem.inertia, inertia_error)
        self._wheels = problem.wheels
        self.n_wheels = len(problem.wheels.axes) if problem.wheels else 0
        super().__init__(problem, **options)

    def _memory_sizes(self) -> dict[str, int]:
        return {"coordinates": 7 + self.n_wheels}

    def _given_sizes(self) -> dict[str, int]:
        scene = {"target": 4, "directions": 3 * len(self.problem.cones)}
        return {"command": self.n_wheels or 3, "disturbance": 3, **scene, "inertia": 9, "mobility": 9}

    def _prepare(self) -> None:
        self.directions = self.machine.input["directions"].reshape(-1, 3)
        self.inertia = self._inertia

    def _drive(self, given: Values) -> SX:
        """Return the command within the actuators' limits: the wheels' torques, if there are wheels."""
        if not self._wheels:
            return saturate(self.problem, given["command"])
        return clip(finite(given["command"]), self._wheels.torque_limits)

    def _on_body(self, drive: SX) -> SX:
        return -casadi.DM(self._wheels.axes.T) @ drive if self._wheels else drive

    def _within_speed(self, drive: SX, coordinates: SX) -> SX:
        if not self._wheels:
            return drive
        limits, momentum = self._wheels.momentum_limits, coordinates[7:]
        return casadi.fmin(
            casadi.fmax(drive, (-limits - momentum) / self.step), (limits - momentum) / self.step
        )

    def _applied(self, coordinates: SX, given: Values) -> SX:
        return self._on_body(self._within_speed(self._drive(given), coordinates))

    def _next(self, memory: Values, given: Values) -> Values:
        return {"coordinates": self._moved(memory["coordinates"], given, self._drive(given), self.step)}

    def _moved(self, coordinates: SX, given: Values, drive: SX, duration: Any) -> SX:
        """Return the coordinates after `duration`, which is at most one step."""
        drive = self._within_speed(drive, coordinates)
        held = {name: given[name] for name in ("inertia", "mobility")}
        held |= {"torque": self._on_body(drive) + given["disturbance"], "drive": drive}

        def take_one(state: tuple[SX, SX], held: Values, each: SX) -> tuple[tuple[SX, SX], SX]:
            x, left = state
            return (runge_kutta(self._field, x, held, duration=each, steps=1), left - 1), left > 1

        if not self._wheels and TUMBLE * np.linalg.norm(self.problem.state_limits[:3]) * self.step <= TURN:
            end = runge_kutta(self._field, coordinates, held, duration=duration, steps=1)
        else:
            mobility = given["mobility"].reshape((3, 3))
            speed = casadi.norm_2(coordinates[:3]) + duration * casadi.norm_2(mobility @ held["torque"])
            if self._wheels:  # their momentum makes the rate itself turn
                speed += casadi.norm_fro(mobility) * casadi.norm_2(self.momentum_at(coordinates, given))
            count = casadi.fmin(casadi.floor(speed * duration / TURN) + 1, MOST_STEPS)
            end, _ = repeat(MOST_STEPS, take_one, (coordinates, count), (held, duration / count))
        end[3:7] /= casadi.norm_2(end[3:7])
        return end

    def _field(self, x: SX, held: Values) -> SX:
        half, vector, scalar = x[:3] / 2, x[3:6], x[6]
        return casadi.vertcat(
            held["mobility"].reshape((3, 3))
            @ (held["torque"] - casadi.cross(x[:3], self.momentum_at(x, held))),
            scalar * half + casadi.cross(vector, half),
            -casadi.dot(vector, half),
            *([held["drive"]] if self._wheels else []),
        )

    def momentum_at(self, coordinates: SX, given: Values) -> SX:
        """Return the total angular momentum in the body frame, as an expression."""
        own = given["inertia"].reshape((3, 3)) @ coordinates[:3]
        return own - self._on_body(coordinates[7:]) if self._wheels else own

    def state_at(self, coordinates: SX, given: Values) -> SX:
        if not self.problem.has_attitude:
            return coordinates[:3]
        error = quaternions.relative(coordinates[3:7], given["target"])
        return casadi.vertcat(coordinates[:3], quaternions.mrp(quaternions.side(error) * error))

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
        self.machine.input["directions"][:] = np.ravel([cone.direction for cone in self.problem.cones])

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
        self._command[:] = -self._wheels.allocation @ np.asarray(torque) if self._wheels else torque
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
        return self.machine.input["inertia"].reshape(3, 3).copy()

    @inertia.setter
    def inertia(self, inertia: np.ndarray) -> None:
        free = np.eye(3)[self.problem.free_axes]
        self.machine.input["inertia"][:] = inertia.ravel()
        self.machine.input["mobility"][:] = (free.T @ np.linalg.inv(free @ inertia @ free.T) @ free).ravel()

    @property
    def target(self) -> np.ndarray:
        """Quaternion x, y, z, w."""
        return self.machine.input["target"].copy()

    @target.setter
    def target(self, target: ArrayLike) -> None:
        self.machine.input["target"][:] = target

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


def body_state(problem: Problem, attitude: np.ndarray, rate: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return a spacecraft problem's state, batched, with the attitude measured from `target`."""
    if not problem.has_attitude:
        return rate
    return np.concatenate([rate, attitude_error(problem, attitude, target)], axis=-1)


def attitude_error(problem: Problem, attitude: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the MRPs of the body from `target`, batched. For a planar vehicle a tilt is no error."""
    if problem.planar_axis is None:
        return rotation.error_mrp(attitude, target)
    kept = np.eye(4)[problem.planar_axis] + IDENTITY
    turn = rotation.multiply(rotation.conjugate(target), attitude) * kept
    return rotation.mrp_from_quaternion(turn / np.linalg.norm(turn, axis=-1, keepdims=True))


def _true_inertia(inertia: np.ndarray, error: ArrayLike) -> np.ndarray:
    error = np.asarray(error, dtype=float)
    if error.shape not in {(), (1,), (3,)} or not np.all(np.isfinite(error) & (error > -1)):
        raise InputError(f"inertia_error must be one or three fractions above -1, not {error}")
    moments, axes = np.linalg.eigh(inertia)
    return inertia + (axes * (moments * error)) @ axes.T
