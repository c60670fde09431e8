"""zoRO-RTI, the robust MPC that the paper compares with, written with CasADi and PIQP. It is not acados.

Each sample takes one real-time iteration of zero-order robust optimisation:

1. linearise the multiple-shooting problem along the stored trajectory (Gauss-Newton);
2. propagate P+ = (A - BK) P (A - BK)' + G W G' from P = 0;
3. tighten each state, input and terminal constraint by its standard deviation under P;
4. solve the one QP, and take the full step.

A Riccati sweep solves that QP without its inequalities first. Where the result meets them it is the
QP's optimum, and PIQP is not called. States and inputs are scaled by their limits throughout.
"""

from dataclasses import dataclass

import casadi
import numpy as np
import scipy.linalg

from dmpc_ros.control.in_place import InPlace
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.plant import runge_kutta
from dmpc_ros.study.terminal_set import TerminalSet

PAPER_HORIZON = 200
SLACK_PRICE = 1e3  # of leaving the terminal set, relative to the terminal cost: an exact penalty
FAR = 1e4  # stands for no bound, in scaled units
PIQP_SETTINGS = {"preconditioner_iter": 0}  # the QP is scaled already


@dataclass(frozen=True)
class _Model:
    """The sampled problem in scaled units; the cost is divided by the terminal level."""

    step: casadi.Function  # (x, u) -> next x, A, B
    Q: np.ndarray
    R: np.ndarray
    S: np.ndarray  # the terminal cost; the terminal set is x'Sx <= 1
    K: np.ndarray  # the discrete LQR gain, which the uncertainty is propagated under
    noise: np.ndarray  # G W G'


def _model(problem: Problem, terminal: TerminalSet) -> _Model:
    xs, us, dt = problem.state_limits, problem.input_limits, problem.period
    x, u, w = problem.dynamics.sx_in()
    moved = runge_kutta(problem.dynamics, xs * x, us * u, casadi.SX.zeros(w.shape), duration=dt, steps=1) / xs
    outputs = [moved, casadi.jacobian(moved, x), casadi.jacobian(moved, u)]
    step = casadi.Function("step", [x, u], outputs, {"cse": True})
    A, B = (np.array(matrix) for matrix in step(0, 0)[1:])
    Q = dt * problem.state_weights * np.outer(xs, xs) / terminal.level
    R = dt * problem.input_weights * np.outer(us, us) / terminal.level
    P = scipy.linalg.solve_discrete_are(A, B, Q, R)
    G = dt * np.array(problem.affine_terms(0)[2]) / xs[:, None]
    return _Model(
        step=step,
        Q=Q,
        R=R,
        S=terminal.cost * np.outer(xs, xs) / terminal.level,
        K=np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A),
        noise=problem.disturbance_bound**2 * G @ G.T,
    )


_Stage = tuple[casadi.SX, casadi.SX, casadi.SX]  # A, B, c of x+ = A x + B u + c


def _symmetric(matrix: casadi.SX) -> casadi.SX:
    """Mirror the lower triangle, so that the upper one is never computed."""
    return casadi.tril2symm(casadi.tril(matrix))


def _backoffs(model: _Model, stages: list[_Stage]) -> tuple[casadi.SX, casadi.SX]:
    """Return the standard deviations of x0, u0, x1, ..., xN, and the last P."""
    K, P = casadi.DM(model.K), casadi.SX(*model.Q.shape)
    deviations = []
    for A, B, _ in stages:
        deviations += [casadi.sqrt(casadi.diag(P)), casadi.sqrt(casadi.diag(K @ P @ K.T))]
        closed = A - B @ K
        P = _symmetric(closed @ P @ closed.T + model.noise)
    return casadi.vertcat(*deviations, casadi.sqrt(casadi.diag(P))), P


def _riccati(model: _Model, stages: list[_Stage], x: casadi.SX) -> casadi.SX:
    """Return x0, u0, x1, ..., xN of least cost under the linearised dynamics alone."""
    P, p = casadi.SX(model.S), casadi.SX.zeros(x.shape)  # the cost to go is x'Px + 2p'x
    laws = []
    for A, B, c in reversed(stages):
        BP, pull = B.T @ P, P @ c + p
        coupling = BP @ A
        law = -casadi.solve(_symmetric(model.R + BP @ B), casadi.horzcat(coupling, B.T @ pull))
        gain, offset = law[:, :-1], law[:, -1]
        P, p = _symmetric(model.Q + A.T @ P @ A + coupling.T @ gain), A.T @ pull + coupling.T @ offset
        laws.append((gain, offset))
    plan = []
    for (A, B, c), (gain, offset) in zip(stages, reversed(laws), strict=True):
        u = gain @ x + offset
        plan += [x, u]
        x = A @ x + B @ u + c
    return casadi.vertcat(*plan, x)


def _preparation(model: _Model, horizon: int) -> casadi.Function:
    """Build (stored plan, state) -> the QP's data, and its optimum without inequalities.

    A plan is x0, u0, x1, ..., xN and then the slack of the terminal constraint.
    """
    n, m = len(model.Q), len(model.R)
    plan, state = casadi.SX.sym("plan", horizon * (n + m) + n + 1), casadi.SX.sym("state", n)
    rows = casadi.SX(horizon * n + 1, plan.numel())
    stages = []
    for k in range(horizon):
        at = k * (n + m)
        x, u = plan[at : at + n], plan[at + n : at + n + m]
        moved, A, B = model.step(x, u)
        stages.append((A, B, moved - A @ x - B @ u))
        rows[k * n : (k + 1) * n, at : at + 2 * n + m] = casadi.horzcat(A, B, -casadi.SX.eye(n))
    gaps = -casadi.vertcat(*(c for _, _, c in stages))

    deviations, P = _backoffs(model, stages)
    room = casadi.densify(1 - deviations[n:])
    end = plan[-n - 1 : -1]
    normal = 2 * casadi.DM(model.S) @ end
    reach = 1 + casadi.dot(normal, end) / 2 - casadi.sqrt(casadi.bilin(P, normal, normal))
    rows[-1, -n - 1 :] = casadi.horzcat(normal.T, -1)

    free = _riccati(model, stages, state)
    excess = casadi.fmax(casadi.mmax(casadi.fabs(free[n:]) - room), casadi.dot(normal, free[-n:]) - reach)
    outputs = {
        "a": rows,
        "lba": casadi.vertcat(gaps, -FAR),
        "uba": casadi.vertcat(gaps, reach),
        "lbx": casadi.vertcat(state, -room, 0),
        "ubx": casadi.vertcat(state, room, FAR),
        "free": casadi.vertcat(free, 0),
        "excess": excess,
    }
    return casadi.Function("prepare", [plan, state], list(outputs.values()), ["plan", "state"], list(outputs))


class Zoro:
    """The controller, for a problem with box limits: call it with the state, and `reset` it between runs.

    The terminal constraint is soft, because the horizon does not reach the terminal set from every state
    of the certified set. `fallbacks` counts the unsolved QPs, for which the stored plan stands in.
    """

    def __init__(self, problem: Problem, terminal: TerminalSet, horizon: int = PAPER_HORIZON) -> None:
        self._problem, self._horizon = problem, horizon
        self._model = model = _model(problem, terminal)
        n, m = problem.n_states, problem.n_inputs
        prepare = _preparation(model, horizon)
        self._prepare = InPlace(prepare)
        self.plan, self._state = self._prepare.inputs[0], self._prepare.inputs[1]
        self._first_input = self.plan[n : n + m]

        blocks = [casadi.sparsify(casadi.DM(2 * block)) for block in (model.Q, model.R, model.S)]
        hessian = casadi.diagcat(*blocks[:2] * horizon, blocks[2], 1)
        price = casadi.vertcat(casadi.DM.zeros(len(self.plan) - 1), SLACK_PRICE)
        sparsity = {"h": hessian.sparsity(), "a": prepare.sparsity_out("a")}
        solver = casadi.conic("qp", "piqp", sparsity, {"piqp": PIQP_SETTINGS, "error_on_fail": False})
        self._qp = InPlace(solver)
        data = dict(zip(solver.name_in(), self._qp.inputs, strict=True))
        data["h"][:], data["g"][:] = hessian.nonzeros(), price.nonzeros()
        prepared = dict(zip(prepare.name_out(), self._prepare.outputs, strict=True))
        self._free, self._excess = prepared.pop("free"), prepared.pop("excess")
        self._copies = [(data[name], values) for name, values in prepared.items()]
        self.reset()

    def reset(self) -> None:
        """Forget the stored plan."""
        self._started = False
        self.fallbacks = 0

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Take one real-time iteration from `state` and return the first input, both in SI units."""
        np.divide(state, self._problem.state_limits, out=self._state)
        if not self._started:
            self._guess()
        self._prepare.run()
        if self._excess[0] <= 0:
            self.plan[:] = self._free
        else:
            self.solve_qp()
        return self._problem.input_limits * self._first_input.clip(-1, 1)

    def solve_qp(self) -> None:
        """Solve the QP that was last prepared with PIQP, inequalities included, and store its plan."""
        for destination, values in self._copies:
            destination[:] = values
        self._qp.run()
        if self._qp.stats()["success"]:
            self.plan[:] = self._qp.outputs[0]
        else:
            self.fallbacks += 1

    def _guess(self) -> None:
        """Store the saturated LQR's trajectory, in the model linearised at the origin, as the first plan."""
        A, B = (np.array(matrix) for matrix in self._model.step(0, 0)[1:])
        x, parts = self._state, []
        for _ in range(self._horizon):
            u = (-self._model.K @ x).clip(-1, 1)
            parts += [x, u]
            x = A @ x + B @ u
        self.plan[:] = np.concatenate([*parts, x, [0.0]])
        self._started = True
