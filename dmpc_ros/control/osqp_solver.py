"""The QP through OSQP: scaled, warm-started, driven in place, and checked."""

import casadi
import numpy as np

from dmpc_ros.control.exact import Solver, judge
from dmpc_ros.control.in_place import InPlace, dense_function
from dmpc_ros.control.qp import QP

TOLERANCE = 1e-8  # OSQP's residuals, in input limits
BACKOFF = 4 * TOLERANCE  # OSQP gets a barrier row this much tighter, so that its answer meets the true one
ACCURACY = 1e-6  # the largest residual of the optimality conditions that the check accepts
SETTINGS = {
    "eps_abs": TOLERANCE,
    "eps_rel": 0.0,
    "scaling": 0,
    "rho": 1.0,
    "adaptive_rho": False,
    "check_termination": 5,
    "max_iter": 400,
    "verbose": False,
}


class Osqp(Solver):
    """OSQP, as CasADi ships it, on inputs divided by their limits and a barrier row of unit range."""

    def __init__(self, qp: QP, data: np.ndarray) -> None:
        super().__init__(qp)
        symbol, centre, row, bound = qp.symbols()
        hessian = qp.weights * np.outer(qp.limits, qp.limits)
        hessian = casadi.sparsify(casadi.DM(hessian / np.diag(hessian).max()))
        gradient = -hessian @ (centre / qp.limits)
        reach = qp.reach(row)
        rows, bounds = (row * qp.limits / reach).T, casadi.fmin(bound / reach, 2) - BACKOFF
        if not qp.is_box:
            rows = casadi.vertcat(rows, qp.matrix * qp.limits)
            bounds = casadi.vertcat(bounds, np.full(len(qp.matrix), qp.fraction))
        box = qp.fraction if qp.is_box else 2.0

        shapes = {"h": hessian.sparsity(), "a": casadi.Sparsity.dense(*rows.shape)}
        solver = casadi.conic("qp", "osqp", shapes, {"osqp": SETTINGS, "error_on_fail": False})
        self._osqp = InPlace(solver)
        given = dict(zip(solver.name_in(), self._osqp.inputs))
        found = dict(zip(solver.name_out(), self._osqp.outputs))
        given["h"][:], given["lba"][:] = hessian.nonzeros(), -np.inf
        given["lbx"][:], given["ubx"][:] = -box, box

        load = dense_function("load", [symbol], [gradient, rows, bounds])
        self._load = InPlace(load, [data], [given["g"], given["a"], given["uba"]])

        v, on_box = casadi.SX.sym("v", qp.size), casadi.SX.sym("on_box", qp.size)
        on_rows = casadi.SX.sym("on_rows", rows.size1())
        slack = bounds - rows @ v
        residuals = casadi.vertcat(
            hessian @ v + gradient + on_box + rows.T @ on_rows,
            casadi.fmin(on_rows, slack),
            v - casadi.fmin(casadi.fmax(v + on_box, -box), box),
        )
        accurate = casadi.norm_1(residuals) <= ACCURACY
        u = qp.saturate(v * qp.limits)
        outcome = accurate * judge(qp, row, bound, u, on_rows[0] > slack[0])
        check = dense_function("check", [symbol, v, on_box, on_rows], [u, outcome])
        self._check = InPlace(
            check, [data, found["x"], found["lam_x"], found["lam_a"]], [self.torque, self._outcome]
        )
        self.solve = self._solve

    def _solve(self) -> None:
        self._load.run()
        self._osqp.run()
        self._check.run()
