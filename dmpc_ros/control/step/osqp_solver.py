"""The QP through OSQP: scaled, warm-started, driven in place, and checked."""

import ctypes
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import casadi
import numpy as np

from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.step.exact import Solver, judge
from dmpc_ros.control.step.qp import QP, clip

TOLERANCE = 1e-9  # OSQP's residuals, in input limits
BACKOFF = 4 * TOLERANCE  # OSQP gets a barrier row this much tighter, so that its answer meets the true one
ACCURACY = 1e-7  # the largest residual of the optimality conditions that the check accepts
SETTINGS = {
    "eps_abs": TOLERANCE,
    "eps_rel": 0.0,
    "scaling": 0,  # the data is scaled already, and OSQP would redo it at every step
    "rho": 1.0,
    "adaptive_rho": False,
    "max_iter": 4000,
    "verbose": False,
}
_ANSWER = ("x", "lam_x", "lam_a")  # CasADi's names for v and the multipliers of the box and of the rows


@dataclass(frozen=True, eq=False)
class _Scaled:
    """min v'Pv / 2 + q'v  s.t.  |v| <= box,  rows v <= bounds,  in v = u / limits. Row 0 is the barrier's."""

    P: casadi.SX
    q: casadi.SX
    rows: casadi.SX
    bounds: casadi.SX
    box: float

    @classmethod
    def of(cls, qp: QP, centre: casadi.SX, row: casadi.SX, bound: casadi.SX) -> "_Scaled":
        weights = qp.weights * np.outer(qp.limits, qp.limits)
        weights /= np.exp(np.log(np.diag(weights)).mean())
        # The multipliers grow with the centre's distance. OSQP does best when they and P share it equally.
        centre = centre / qp.limits
        P = casadi.sparsify(casadi.DM(weights)) / casadi.sqrt(casadi.fmax(casadi.norm_inf(centre), 1))
        reach = qp.reach(row)
        rows, bounds = (row * qp.limits / reach).T, casadi.fmin(bound / reach, 2) - BACKOFF
        if not qp.is_box:
            rows = casadi.vertcat(rows, qp.matrix * qp.limits)
            bounds = casadi.vertcat(bounds, np.full(len(qp.matrix), qp.fraction))
        return cls(P, -P @ centre, rows, bounds, qp.fraction if qp.is_box else np.inf)

    def arguments(self) -> dict[str, casadi.SX]:
        """Return the parts that change, under CasADi's names."""
        return {"h": self.P, "g": self.q, "a": self.rows, "uba": self.bounds}


class Osqp(Solver):
    """OSQP, as CasADi ships it. Its status is not trusted: its answer is held against the QP's data."""

    def __init__(self, qp: QP, data: np.ndarray) -> None:
        super().__init__(qp)
        symbol, centre, row, bound = qp.symbols()
        scaled = _Scaled.of(qp, centre, row, bound)
        shapes = {"h": scaled.P.sparsity(), "a": scaled.rows.sparsity()}
        settings = SETTINGS | {"check_termination": 1 if qp.separable else 5}
        options = {"osqp": settings, "error_on_fail": False, "inputs_check": False}
        solver = casadi.conic("qp", "osqp", shapes, options)
        self._osqp = InPlace(solver)
        given = dict(zip(solver.name_in(), self._osqp.inputs))
        self._answer = [self._osqp.outputs[solver.index_out(name)] for name in _ANSWER]
        given["lba"][:], given["lbx"][:], given["ubx"][:] = -np.inf, -scaled.box, scaled.box

        last = [casadi.SX.sym(name, len(array)) for name, array in zip(_ANSWER, self._answer)]
        start = _predict(scaled, last[0]) if qp.separable else last
        loaded = scaled.arguments() | {f"{name}0": guess for name, guess in zip(_ANSWER, start)}
        load = dense_function("load", [symbol, *last], [part.nz[:] for part in loaded.values()])
        self._load = InPlace(load, [data, *self._answer], [given[name] for name in loaded])
        arrays = [data, *(given[name] for name in scaled.arguments()), *self._answer]
        self._check = InPlace(_check(qp, scaled), arrays, [self.torque, self._outcome])
        self._interrupted = self._interrupt_flag()
        self.solve = self._solve

    def reset(self) -> None:
        for array in self._answer:
            array[:] = 0.0

    def _solve(self) -> None:
        self._load.run()
        try:
            self._osqp.run()
        except RuntimeError:  # how CasADi reports that OSQP refused the data or was interrupted
            self._answer[0][:] = np.nan
        self._check.run()
        if not self.outcome[0]:
            self.reset()
        if self._interrupted():
            signal.raise_signal(signal.SIGINT)

    def _interrupt_flag(self) -> Callable[[], object]:
        """Return a test of whether Ctrl-C came during the last solve. OSQP catches it, and keeps it.

        Its status misses a signal that comes after its last iteration, so its own flag is read if possible.
        """
        for path in Path(casadi.__file__).parent.glob("libosqp.*"):
            with suppress(OSError, AttributeError):
                return ctypes.PyDLL(str(path)).osqp_is_interrupted
        return lambda: not self.outcome[0] and self._osqp.stats()["return_status"] == "interrupted"


def _predict(qp: _Scaled, last: casadi.SX) -> list[casadi.SX]:
    """Guess the answer and its multipliers, for a diagonal P, from the bounds that the last answer was on.

    While those stay the same OSQP has only to confirm the guess, in one iteration.
    """
    weights, row = casadi.diag(qp.P), qp.rows.T
    centre, direction = -qp.q / weights, row / weights

    def price_with(free: casadi.SX) -> casadi.SX:
        excess = casadi.dot(row, casadi.if_else(free, centre, last)) - qp.bounds
        return casadi.fmax(excess, 0) / casadi.fmax(casadi.dot(row * direction, free), ACCURACY)

    def excess_at(price: casadi.SX | float) -> casadi.SX:
        return casadi.dot(row, clip(centre - price * direction, qp.box)) - qp.bounds

    same, unbounded = price_with(casadi.fabs(last) < qp.box - ACCURACY), price_with(casadi.SX.ones(row.shape))
    price = (excess_at(0) > 0) * casadi.if_else(casadi.fabs(excess_at(same)) < ACCURACY, same, unbounded)
    unclipped = centre - price * direction
    v = clip(unclipped, qp.box)
    return [v, weights * (unclipped - v), price]


def _check(qp: QP, scaled: _Scaled) -> casadi.Function:
    """Build (data, scaled data, OSQP's answer) -> torque, outcome. NaN anywhere fails it."""
    data, _, row, bound = qp.symbols()
    P, q, rows, bounds = (casadi.SX.sym(name, part.sparsity()) for name, part in scaled.arguments().items())
    v, on_box = casadi.SX.sym("v", qp.size), casadi.SX.sym("on_box", qp.size)
    on_rows = casadi.SX.sym("on_rows", rows.size1())
    slack = bounds - rows @ v
    stationarity = P @ v + q + on_box + rows.T @ on_rows
    complementarity = casadi.vertcat(casadi.fmin(on_rows, slack), v - clip(v + on_box, scaled.box))
    optimal = casadi.norm_1(casadi.vertcat(stationarity, complementarity)) <= ACCURACY
    u = qp.saturate(v * qp.limits)
    outcome = optimal * judge(qp, row, bound, u, on_rows[0] > slack[0])
    return dense_function("check", [data, P, q, rows, bounds, v, on_box, on_rows], [u, outcome])
