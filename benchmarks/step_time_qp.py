"""Our QP through the general solvers that CasADi ships, for step_time.py."""

from collections.abc import Callable, Iterator
from typing import Any

import casadi
import numpy as np

from dmpc_ros import Certificate
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.qp import QP
from dmpc_ros.rotation import Array

BASELINE, SOLVER_ONLY = "`casadi.qpsol` with OSQP, whole call", "`casadi.qpsol` with OSQP, its own statistic"


def general_solvers(certificate: Certificate, states: Array, timed: Callable) -> dict[str, Iterator]:
    """Return the entrants: OSQP in the paper's way, and DAQP both in that way and at its fastest."""
    entrants, each = {}, [(x,) for x in states]
    for name, options in (("OSQP", {"osqp": {"verbose": False}}), ("DAQP", {})):
        whole, statistic = _as_in_the_paper(certificate, name.lower(), options | {"error_on_fail": False})
        entrants[BASELINE.replace("OSQP", name)] = timed(whole, each, lambda result: result["x"].nonzeros())
        entrants[SOLVER_ONLY.replace("OSQP", name)] = map(statistic, states)
    return entrants | {
        "DAQP, scaled and called in place": timed(_daqp_in_place(certificate), each, np.asarray)
    }


def _as_in_the_paper(
    certificate: Certificate, solver: str, options: dict[str, Any]
) -> tuple[Callable, Callable]:
    """The QP in SI units with the state as its parameter, and the solver's default settings."""
    limits = certificate.problem.input_limits * certificate.input_fraction
    x, u = casadi.SX.sym("x", certificate.problem.n_states), casadi.SX.sym("u", len(limits))
    cost = casadi.bilin(certificate.input_weights, u - 2 * terms.centre(certificate, x), u)
    excesses = []
    for row in terms.rows(certificate, x):
        value = casadi.dot(row.normal, u)
        excesses += [value - row.upper] + ([] if row.lower is None else [row.lower - value])
    cost, excesses = casadi.cse([cost, casadi.vertcat(*excesses)])
    qp, bounds = {"x": u, "p": x, "f": cost, "g": excesses}, {"lbx": -limits, "ubx": limits, "ubg": 0}
    plain = casadi.qpsol("plain", solver, qp, options)
    recorded = casadi.qpsol("recorded", solver, qp, options | {"record_time": True})

    def statistic(state: Array) -> tuple[float, list[float]]:
        torque = recorded(p=state, **bounds)["x"].nonzeros()
        return 1e6 * recorded.stats()["t_wall_total"], torque

    return lambda state: plain(p=state, **bounds), statistic


def _daqp_in_place(certificate: Certificate) -> Callable[[Array], Array]:
    """DAQP with our scaling and our way of calling, but with no check of the state or of the answer."""
    qp, x = QP.of(certificate), casadi.SX.sym("x", certificate.problem.n_states)
    rows = [qp.scaled(row) for row in terms.rows(certificate, x)]
    h, a = qp.scaled_weights(casadi.SX(0)), casadi.sparsify(casadi.horzcat(*(row.normal for row in rows)).T)
    options = {"error_on_fail": False, "inputs_check": False, "never_inline": True}
    found = casadi.conic("qp", "daqp", {"h": h.sparsity(), "a": a.sparsity()}, options)(
        h=h,
        g=-h @ (terms.centre(certificate, x) / qp.limits),
        a=a,
        lba=casadi.vertcat(*(-np.inf if row.lower is None else row.lower for row in rows)),
        uba=casadi.vertcat(*(row.upper for row in rows)),
        lbx=-qp.fraction,
        ubx=qp.fraction,
    )
    function = InPlace(casadi.Function("step", [x], [found["x"] * qp.limits], {"cse": True}))
    (given,), (torque,), run = function.inputs, function.outputs, function.run

    def step(state: Array) -> Array:
        given[...] = state
        run()
        return torque.copy()

    return step
