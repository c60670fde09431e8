"""zoRO-RTI in acados, on the problem that `dmpc_ros.study.zoro` solves, as a peer in step_time.py."""

from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO

import casadi
import numpy as np
import scipy.linalg
from acados_template import AcadosOcp, AcadosOcpSolver, ZoroDescription

from dmpc_ros import Problem
from dmpc_ros.rotation import Array
from dmpc_ros.study.terminal_set import TerminalSet
from dmpc_ros.study.zoro import FAR, PAPER_HORIZON, SLACK_PRICE, _Model, _model

CONDENSED = (200, 100, 50, 20)  # the stages that HPIPM gets; the first is no condensing


def acados_zoros(problem: Problem, terminal: TerminalSet, folder: str) -> dict[str, Callable[[Array], Array]]:
    """Return a controller for each setting, built in `folder`."""
    return {
        f"zoRO-RTI in acados, {stages} stages": _Zoro(problem, _model(problem, terminal), stages, folder)
        for stages in CONDENSED
    }


class _Zoro:
    def __init__(self, problem: Problem, model: _Model, stages: int, folder: str) -> None:
        self._problem, self._model = problem, model
        ocp = _ocp(model)
        ocp.model.name, ocp.solver_options.qp_solver_cond_N = f"zoro_{stages}", stages
        ocp.code_gen_options.code_export_directory = f"{folder}/{ocp.model.name}"
        with redirect_stdout(StringIO()):
            self._solver = AcadosOcpSolver(ocp, json_file=f"{folder}/{ocp.model.name}.json", verbose=False)
        self.reset()

    def reset(self) -> None:
        self._started = False

    def __call__(self, state: Array) -> Array:
        """Prepare, tighten and solve: one whole real-time iteration."""
        solver, x = self._solver, state / self._problem.state_limits
        if not self._started:
            self._guess(x)
        solver.options_set("rti_phase", 1)
        solver.solve()
        solver.custom_update([])
        solver.options_set("rti_phase", 2)
        return self._problem.input_limits * solver.solve_for_x0(x, False, False)

    def _guess(self, x: Array) -> None:
        A, B = (np.array(matrix) for matrix in self._model.step(0, 0)[1:])
        for stage in range(PAPER_HORIZON):
            u = np.clip(-self._model.K @ x, -1, 1)
            self._solver.set(stage, "x", x)
            self._solver.set(stage, "u", u)
            x = A @ x + B @ u
        self._solver.set(PAPER_HORIZON, "x", x)
        self._started = True


def _ocp(model: _Model) -> AcadosOcp:
    """States and inputs are in units of their limits, and a stage lasts one unit of time."""
    n, m, ocp = len(model.Q), len(model.R), AcadosOcp()
    x, u = ocp.model.x, ocp.model.u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    ocp.model.disc_dyn_expr, ocp.model.con_h_expr_e = model.step(x, u)[0], casadi.bilin(model.S, x, x)

    cost = ocp.cost
    cost.cost_type = cost.cost_type_e = "LINEAR_LS"
    cost.W, cost.W_e = 2 * scipy.linalg.block_diag(model.Q, model.R), 2 * model.S
    cost.Vx, cost.Vu, cost.Vx_e = np.eye(n + m, n), np.eye(n + m, m, -n), np.eye(n)
    cost.yref, cost.yref_e = np.zeros(n + m), np.zeros(n)
    cost.zl_e = cost.zu_e = np.array([SLACK_PRICE])
    cost.Zl_e = cost.Zu_e = np.ones(1)

    limits, robust = ocp.constraints, ZoroDescription()
    limits.x0, limits.lh_e, limits.uh_e, limits.idxsh_e = (
        np.zeros(n),
        np.array([-FAR]),
        np.ones(1),
        np.arange(1),
    )
    for name, size in (("bx", n), ("bx_e", n), ("bu", m)):
        setattr(limits, f"idx{name}", np.arange(size))
        for side, sign in (("l", -1.0), ("u", 1.0)):
            setattr(limits, side + name, np.full(size, sign))
            setattr(robust, f"idx_{side}{name}_t", list(range(size)))
    robust.idx_uh_e_t, robust.input_P0 = [0], False
    robust.fdbk_K_mat, robust.W_mat, robust.P0_mat = model.K, model.noise, np.zeros((n, n))
    ocp.zoro_description = robust

    options = ocp.solver_options
    options.N_horizon, options.tf, options.integrator_type = PAPER_HORIZON, PAPER_HORIZON, "DISCRETE"
    options.nlp_solver_type, options.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode, options.qp_solver_warm_start, options.custom_update_copy = "SPEED", 1, False
    names = "custom_update_function.c", "custom_update_function.h"
    options.custom_update_filename, options.custom_update_header_filename = names
    options.custom_templates = [
        (f"custom_update_function_zoro_template.in{name[-2:]}", name) for name in names
    ]
    return ocp
