"""The true optimum: a long-horizon optimal control problem without disturbance, solved by IPOPT."""

from contextlib import suppress
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_are

from dmpc_ros.certificate.largest import Largest
from dmpc_ros.errors import InputError, SynthesisError
from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.problem import Problem

_NEAREST = 0.01  # in state limits; nearer the origin than this, a state teaches nothing new


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best trajectory, in SI units. torque[k] is held from time[k] to time[k + 1]."""

    time: Array
    state: Array
    torque: Array
    cost: float


def regulator(problem: Problem) -> tuple[Array, Array]:
    """Return the LQR of the linearised system: its cost matrix, and its poles in 1/s."""
    x = ca.SX.sym("x", problem.n_states)
    f0, g, _ = problem.affine_terms(x)
    A, B = (np.array(m) for m in ca.Function("linear", [x], [ca.jacobian(f0, x), g])(0))
    X, U = problem.state_limits, problem.input_limits  # scaled by these, for accuracy
    A, B = A * X / X[:, None], B * U / X[:, None]
    Q, R = problem.state_weights * np.outer(X, X), problem.input_weights * np.outer(U, U)
    P = solve_continuous_are(A, B, Q, R)
    return P / np.outer(X, X), np.linalg.eigvals(A - B @ np.linalg.solve(R, B.T @ P))


class OptimalControl:
    """Minimise the integral of x'Qx + u'Ru within the limits, with the LQR's cost for what remains.

    The input is constant on each of `steps` equal intervals, which the implicit midpoint rule integrates.
    `barrier`, a certificate's h, replaces the state limits by barrier <= 0.
    """

    def __init__(
        self,
        problem: Problem,
        horizon: float,
        steps: int,
        *,
        barrier: Polynomial | Largest | None = None,
        tolerance: float = 1e-8,
    ) -> None:
        if not (0 < horizon < np.inf and steps >= 1):
            raise InputError(f"the horizon and the steps must be positive, not {horizon} and {steps}")
        self._problem, self._time = problem, np.linspace(0, horizon, steps + 1)
        n, m, dt = problem.n_states, problem.n_inputs, horizon / steps
        X, U = problem.state_limits, problem.input_limits
        Q, R = problem.state_weights, problem.input_weights

        before, v, after = ca.SX.sym("before", n), ca.SX.sym("v", m), ca.SX.sym("after", n)
        x, u, change = X * (before + after) / 2, U * v, X * (after - before)
        defect = (change - dt * problem.dynamics(x, u, 0)) / X
        limits = getattr(barrier, "parts", [barrier]) if barrier else problem.constraints.values()
        bounded = [limit.expression(X * after) / -limit(0 * X) for limit in limits]
        if not problem.input_is_box:
            bounded.append(problem.input_matrix @ u - 1)
        cost = dt * (ca.bilin(Q, x) + ca.bilin(Q, change) / 12 + ca.bilin(R, u))
        interval = ca.Function("interval", [before, v, after], [ca.vertcat(defect, *bounded), cost])

        start, unknowns = ca.MX.sym("start", n), ca.MX.sym("unknowns", m + n, steps)
        ends = unknowns[m:, :]
        rows, costs = interval.map(steps)(ca.horzcat(start, ends[:, :-1]), unknowns[:m, :], ends)
        self._unit = dt * float(X @ np.abs(Q) @ X + U @ np.abs(R) @ U)
        total = (ca.sum2(costs) + ca.bilin(regulator(problem)[0], X * ends[:, -1])) / self._unit
        options = {
            "print_level": 0,
            "sb": "yes",
            "tol": tolerance,
            "max_iter": 300,
            "mu_strategy": "adaptive",
        }
        self._solver = ca.nlpsol(
            "optimum",
            "ipopt",
            {"x": ca.vec(unknowns), "p": start, "f": total, "g": ca.vec(rows)},
            {"ipopt": options, "print_time": False, "expand": True},
        )
        self._lower = np.tile(np.where(np.arange(rows.size1()) < n, 0, -np.inf), steps)

    def solve(self, initial_state: ArrayLike) -> Optimum:
        """Return the optimum from one state. IPOPT finds a local optimum; it proves no global one."""
        X, U = self._problem.state_limits, self._problem.input_limits
        start, steps = np.asarray(initial_state, dtype=float) / X, len(self._time) - 1
        guess = np.outer(np.linspace(1, 0, steps), np.concatenate([0 * U, start]))
        found = self._solver(x0=guess.ravel(), p=start, lbx=-1, ubx=1, lbg=self._lower, ubg=0)
        if not self._solver.stats()["success"]:
            raise SynthesisError(f"IPOPT found no optimum: {self._solver.stats()['return_status']}")
        v, z = np.split(np.array(found["x"]).reshape(steps, -1), [len(U)], axis=1)
        return Optimum(self._time, np.vstack([start, z]) * X, v * U, float(found["f"]) * self._unit)

    def samples(self, starts: Array) -> tuple[Array, Array]:
        """Return pairs of state and input along the optima from these states."""
        states, inputs = [starts[:0]], [np.empty((0, self._problem.n_inputs))]
        for start in starts:
            with suppress(SynthesisError):  # one example fewer; no proof rests on them
                best = self.solve(start)
                states.append((best.state[1:] + best.state[:-1]) / 2)
                inputs.append(best.torque)
        x, u = np.vstack(states), np.vstack(inputs)
        kept = np.linalg.norm(x / self._problem.state_limits, axis=1) > _NEAREST
        return x[kept], u[kept]
