"""The QP through OSQP: scaled, warm-started, and checked. It is one call inside a law's expression."""

import ctypes
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import casadi
import numpy as np

from dmpc_ros.control.engine import Machine, Values, when
from dmpc_ros.control.step.qp import QP, Answer, Row, clip, some

TOLERANCE = 1e-9  # OSQP's residuals, in input limits
BACKOFF = 4 * TOLERANCE  # OSQP gets barrier rows this much tighter, so that its answer meets the true ones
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
_IDLE, _RAN, _SKIP = 0.0, 1.0, -1.0


class _Scaled(NamedTuple):
    """min v'hv / 2 + g'v  s.t.  lbx <= v <= ubx,  lba <= a v <= uba,  in v = u / limits. CasADi's names."""

    h: casadi.SX
    g: casadi.SX
    lbx: casadi.SX
    ubx: casadi.SX
    a: casadi.SX
    lba: casadi.SX
    uba: casadi.SX


class Osqp:
    """OSQP, as CasADi ships it. Its status is not trusted: its answer is held against the QP's data."""

    def __init__(self, qp: QP, rows: list[Row]) -> None:
        """`rows` are those at any state: only their form matters."""
        self._qp = qp
        form = self._scaled(casadi.SX.sym("centre", qp.size), rows, casadi.SX.sym("filtering"))
        self._predicts = qp.separable and form.a.size1() <= 1
        settings = SETTINGS | {"check_termination": 1 if self._predicts else 5}
        options = {"osqp": settings, "error_on_fail": False, "inputs_check": False, "never_inline": True}
        shapes = {"h": casadi.Sparsity.diag(qp.size) if qp.separable else casadi.Sparsity.dense(form.h.shape)}
        self._osqp = casadi.conic("qp", "osqp", shapes | {"a": casadi.Sparsity.dense(form.a.shape)}, options)
        kept = 2 * qp.size + form.a.size1() if form.a.size1() else 0
        self.memory = {"osqp_status": _IDLE, "osqp_answer": np.zeros(kept)}

    def solve(
        self, memory: Values, centre: casadi.SX, rows: list[Row], filtering: casadi.SX, wanted: Any = 1
    ) -> tuple[Answer, Values]:
        """Return the answer, which is `solved` only if it passed the check, and the new memory."""
        own = {name: memory[name] for name in self.memory}
        skipped = Answer(casadi.SX.zeros(self._qp.size), 0, 0), own | {"osqp_answer": 0 * own["osqp_answer"]}
        runs = casadi.logic_and(wanted, own["osqp_status"] != _SKIP)
        return when(runs, self._solve, (own, centre, rows, filtering), skipped)

    def _solve(
        self, memory: Values, centre: casadi.SX, rows: list[Row], filtering: casadi.SX
    ) -> tuple[Answer, Values]:
        qp, scaled, last = self._qp, self._scaled(centre, rows, filtering), memory["osqp_answer"]
        if self._predicts:
            start = _predict(scaled, last)
        else:
            start = casadi.vertsplit(last, [0, qp.size, 2 * qp.size, last.numel()])
        found = self._osqp(**scaled._asdict(), **{f"{name}0": guess for name, guess in zip(_ANSWER, start)})
        v, on_box, on_rows = (found[name] for name in _ANSWER)

        values = scaled.a @ v
        held = casadi.fmin(casadi.fmax(values + on_rows, scaled.lba), scaled.uba)
        residuals = [
            scaled.h @ v + scaled.g + on_box + scaled.a.T @ on_rows,
            v - _within(scaled, v + on_box),
            values - held,
        ]
        u = qp.saturate(_within(scaled, v) * qp.limits)
        if qp.decoupled(rows):
            feasible = qp.has_room(*qp.interval(rows))
            active = casadi.fabs(u - qp.saturate(centre)) > ACCURACY * qp.limits
        else:
            feasible, active = qp.meets(rows, u), (held != values + on_rows)[: len(rows)]
        solved = casadi.logic_and(casadi.norm_1(casadi.vertcat(*residuals)) <= ACCURACY, feasible)
        kept = casadi.if_else(solved, casadi.vertcat(v, on_box, on_rows), 0) if last.numel() else last
        return Answer(u, solved, some(active)), {"osqp_status": _RAN, "osqp_answer": kept}

    def _scaled(self, centre: casadi.SX, rows: list[Row], filtering: casadi.SX) -> _Scaled:
        qp = self._qp
        # The multipliers grow with the centre's distance. OSQP does best when they and h share it equally.
        centre = centre / qp.limits
        h = qp.scaled_weights(filtering) / casadi.sqrt(casadi.fmax(casadi.norm_inf(centre), 1))
        if qp.decoupled(rows):
            low, high = (side / qp.limits for side in qp.interval(rows))
            none = casadi.SX(0, 1)
            return _Scaled(h, -h @ centre, casadi.fmin(low, high), high, casadi.SX(0, qp.size), none, none)
        rows = [_tightened(qp.scaled(row)) for row in rows] + ([] if qp.is_box else qp.scaled_faces())
        box = casadi.SX(np.full(qp.size, qp.fraction if qp.is_box else np.inf))
        lower = casadi.vertcat(*(casadi.SX(-np.inf) if row.lower is None else row.lower for row in rows))
        normals = casadi.horzcat(*(row.normal for row in rows)).T
        return _Scaled(
            h, -h @ centre, -box, box, normals, lower, casadi.vertcat(*(row.upper for row in rows))
        )

    def guard(self, machine: Machine) -> None:
        """Make a machine that calls `solve` survive OSQP's errors, and pass on the Ctrl-C that it catches."""
        run, interrupted = machine.run, self._interrupt_flag()
        status: Any = machine.memory["osqp_status"].data

        def guarded() -> None:
            status[0] = _IDLE
            try:
                run()
            except RuntimeError:  # how CasADi reports that OSQP refused the data or was interrupted
                status[0] = _SKIP
                run()
            if status[0] and interrupted():
                signal.raise_signal(signal.SIGINT)

        machine.run = guarded

    def _interrupt_flag(self) -> Callable[[], object]:
        """Return a test of whether Ctrl-C came during the last solve. OSQP catches it, and keeps it.

        Its status misses a signal that comes after its last iteration, so its own flag is read if possible.
        """
        for path in Path(casadi.__file__).parent.glob("libosqp.*"):
            with suppress(OSError, AttributeError):
                return ctypes.PyDLL(str(path)).osqp_is_interrupted
        return lambda: self._osqp.stats()["return_status"] == "interrupted"


def _tightened(row: Row) -> Row:
    upper = row.upper - BACKOFF
    return Row(row.normal, upper, None if row.lower is None else casadi.fmin(row.lower + BACKOFF, upper))


def _within(qp: _Scaled, v: casadi.SX) -> casadi.SX:
    return casadi.fmin(casadi.fmax(v, qp.lbx), qp.ubx)


def _predict(qp: _Scaled, last: casadi.SX) -> list[casadi.SX]:
    """Guess the answer and its multipliers, for diagonal weights and at most one row.

    The guess takes the bounds that the last answer was on. While those stay the same OSQP has only to
    confirm it, in one iteration.
    """
    weights, row = casadi.diag(qp.h), qp.a.T
    unclipped, price = -qp.g / weights, casadi.SX(0, 1)
    if row.numel():
        centre, direction, last = unclipped, row / weights, last[: row.numel()]

        def price_with(free: casadi.SX) -> casadi.SX:
            excess = casadi.dot(row, casadi.if_else(free, centre, last)) - qp.uba
            return casadi.fmax(excess, 0) / casadi.fmax(casadi.dot(row * direction, free), ACCURACY)

        def excess_at(price: casadi.SX | float) -> casadi.SX:
            return casadi.dot(row, clip(centre - price * direction, qp.ubx)) - qp.uba

        same, free = price_with(casadi.fabs(last) < qp.ubx - ACCURACY), price_with(casadi.SX.ones(row.shape))
        price = (excess_at(0) > 0) * casadi.if_else(casadi.fabs(excess_at(same)) < ACCURACY, same, free)
        unclipped = centre - price * direction
    v = _within(qp, unclipped)
    return [v, weights * (unclipped - v), price]
