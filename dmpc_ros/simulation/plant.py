"""The simulated system: a held, saturated input plus a disturbance, integrated at a fixed step."""

import math

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.control.pointing.governor import IDENTITY, mrp, negated, relative
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.problem.spacecraft import rate_dynamics

RUNGE_KUTTA_STEPS = 4  # in each call of `advance`, where nothing is known of the system's time scales
TUMBLE = 20  # times the rate limits: the fastest that a rigid body's integration is sized for
TURN = 0.025  # rad in one Runge-Kutta step of such a tumble
MOST_STEPS = 32  # which keeps the integrator quick to build


class Plant:
    """Any problem's own dynamics, in its own state.

    A command is held until the next one, or until it is `command_timeout` seconds old, when the input
    falls to zero. Each `advance` takes one control period divided by `substeps`.
    """

    def __init__(self, problem: Problem, *, substeps: int = 1, command_timeout: float = math.inf) -> None:
        if substeps < 1:
            raise InputError(f"substeps must be 1 or more, not {substeps}")
        if not command_timeout > 0:
            raise InputError(f"command_timeout must be above 0 s, not {command_timeout}")
        self.problem = problem
        self.step = problem.period / substeps
        self._timeout_steps = command_timeout / self.step - 1e-9

        x, u, w = self._symbols()
        applied = _saturate(problem, u)
        self.coordinates, self._command, self._disturbance = (np.zeros(v.numel()) for v in (x, u, w))
        self._saturation = InPlace(casadi.Function("saturate", [u], [applied]), [self._command])
        advance = casadi.Function("advance", [x, u, w], [self._next(x, applied, w)])
        self._flow = InPlace(advance, [self.coordinates, self._command, self._disturbance])
        self.reset(np.zeros(problem.n_states))

    def _symbols(self) -> tuple[casadi.SX, casadi.SX, casadi.SX]:
        x, u, w = self.problem.dynamics.sx_in()
        return x, u, w

    def _next(self, x: casadi.SX, u: casadi.SX, w: casadi.SX) -> casadi.SX:
        return runge_kutta(self.problem.dynamics, x, u, w, duration=self.step, steps=RUNGE_KUTTA_STEPS)

    def _place(self, state: np.ndarray) -> None:
        self.coordinates[:] = state

    def reset(self, state: ArrayLike) -> None:
        """Start again at time zero from `state`, in the problem's coordinates, with no command."""
        state = np.asarray(state, dtype=float)
        if state.shape not in self._start_shapes() or not np.isfinite(state).all():
            names = ", ".join(self.problem.state_names)
            raise InputError(f"the initial state must be one finite number for each of {names}; got {state}")
        self._place(state)
        self._command[:] = 0.0
        self._steps = self._commanded_at = 0

    def _start_shapes(self) -> set[tuple[int]]:
        return {(self.problem.n_states,)}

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
        """The input that the actuators apply now: the command after saturation and timeout."""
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
        self.coordinates[:] = self._flow.outputs[0]
        self._steps += 1
        if self._steps - self._commanded_at >= self._timeout_steps:
            self._command[:] = 0.0


class RigidBody(Plant):
    """A spacecraft, integrated in body rate and quaternion so that no attitude is singular.

    The true inertia is the problem's with its principal moments, smallest first, times 1 + `inertia_error`
    (one value or three). `state` measures the attitude from `target`. `reset` takes body rates, then
    optionally MRPs, for either spacecraft model.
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
        self.inertia = _true_inertia(problem.inertia, inertia_error)
        super().__init__(problem, substeps=substeps, command_timeout=command_timeout)

    def _symbols(self) -> tuple[casadi.SX, casadi.SX, casadi.SX]:
        return casadi.SX.sym("x", 7), casadi.SX.sym("u", 3), casadi.SX.sym("w", 3)

    def _next(self, x: casadi.SX, u: casadi.SX, w: casadi.SX) -> casadi.SX:
        rate, vector, scalar, torque = x[:3], x[3:6], x[6], casadi.SX.sym("torque", 3)
        derivative = casadi.vertcat(
            rate_dynamics(self.inertia, rate, torque),
            (scalar * rate + casadi.cross(vector, rate)) / 2,
            -casadi.dot(vector, rate) / 2,
        )
        field = casadi.Function("rigid_body", [x, torque], [derivative])
        turn = TUMBLE * np.linalg.norm(self.problem.state_limits[:3]) * self.step
        end = runge_kutta(field, x, u + w, duration=self.step, steps=min(math.ceil(turn / TURN), MOST_STEPS))
        return casadi.vertcat(end[:3], end[3:] / casadi.norm_2(end[3:]))

    def _start_shapes(self) -> set[tuple[int]]:
        return {(3,), (6,)}

    def _place(self, state: np.ndarray) -> None:
        self.coordinates[:3] = state[:3]
        self.coordinates[3:] = rotation.quaternion_from_mrp(state[3:]) if len(state) == 6 else IDENTITY
        self.target = np.array(IDENTITY)

    @property
    def rate(self) -> np.ndarray:
        """Body frame, rad/s."""
        return self.coordinates[:3].copy()

    @property
    def attitude(self) -> np.ndarray:
        """Quaternion x, y, z, w; body to world."""
        return self.coordinates[3:].copy()

    @property
    def state(self) -> np.ndarray:
        """Body rates and, for the attitude model, the MRPs of the error from `target`."""
        if not self.problem.has_attitude:
            return self.rate
        # In plain floats: the worst-case disturbance asks at every step, and NumPy would outlast the QP.
        *rate, x, y, z, w = self.coordinates.tolist()
        error = relative((x, y, z, w), tuple(self.target.tolist()))
        return np.array([*rate, *mrp(negated(error) if (error[3], *error[:3]) < (0, 0, 0, 0) else error)])


def body_state(problem: Problem, attitude: np.ndarray, rate: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return a spacecraft problem's state, batched, with the attitude measured from `target`."""
    if not problem.has_attitude:
        return rate
    return np.concatenate([rate, rotation.error_mrp(attitude, target)], axis=-1)


def runge_kutta(
    field: casadi.Function, x: casadi.SX, *held: casadi.SX, duration: float, steps: int
) -> casadi.SX:
    """Integrate xdot = field(x, *held) over `duration` in equal steps of the classical fourth-order rule."""
    dt = duration / steps
    for _ in range(steps):
        k1 = field(x, *held)
        k2 = field(x + dt / 2 * k1, *held)
        k3 = field(x + dt / 2 * k2, *held)
        k4 = field(x + dt * k3, *held)
        x = x + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return x


def _saturate(problem: Problem, u: casadi.SX) -> casadi.SX:
    """Clip each axis to a box; shrink toward zero into any other polytope."""
    u = casadi.if_else(casadi.norm_1(u) < math.inf, u, casadi.SX.zeros(u.shape))
    if problem.input_is_box:
        return casadi.fmin(casadi.fmax(u, -problem.input_limits), problem.input_limits)
    return u / casadi.fmax(1, casadi.mmax(casadi.DM(problem.input_matrix) @ u))


def _true_inertia(inertia: np.ndarray, error: ArrayLike) -> np.ndarray:
    error = np.asarray(error, dtype=float)
    if error.shape not in {(), (1,), (3,)} or not np.all(np.isfinite(error) & (error > -1)):
        raise InputError(f"inertia_error must be one or three fractions above -1, not {error}")
    moments, axes = np.linalg.eigh(inertia)
    return inertia + (axes * (moments * error)) @ axes.T
