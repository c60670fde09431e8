"""Choose and run an SDP solver."""

import warnings
from functools import cache
from typing import Any

import cvxpy as cp

from dmpc_ros.errors import InputError


@cache
def _mosek_obstacle() -> str:
    """Return why MOSEK cannot be used, or nothing if it can."""
    try:
        import mosek
    except ImportError:
        return "MOSEK is not installed (the extra `mosek` has it), and it needs a licence"
    try:
        with mosek.Env() as environment:
            for feature in (mosek.feature.pts, mosek.feature.pton):  # the base system, and conic problems
                environment.checkoutlicense(feature)
    except mosek.Error as error:
        return f"MOSEK is installed but has no valid licence for semidefinite programs ({error.errno})"
    return ""


def choose_solver(name: str) -> str:
    """Resolve `auto` to MOSEK where it is licensed and to Clarabel elsewhere."""
    if name == "auto":
        return "clarabel" if _mosek_obstacle() else "mosek"
    if name == "mosek" and _mosek_obstacle():
        raise InputError(f"synthesis: solver: {_mosek_obstacle()}; use auto or clarabel")
    return name


def _options(solver: str, tolerance: float) -> dict[str, Any]:
    if solver == "clarabel":
        return {
            "tol_gap_abs": tolerance,
            "tol_gap_rel": tolerance,
            "tol_feas": min(tolerance, 1e-6),
            "max_iter": 100,
            "direct_solve_method": "faer",
            "max_threads": 1,  # repeatable results
            "chordal_decomposition_enable": False,  # Gram blocks are dense
        }
    if solver == "scs":
        return {"eps": tolerance / 10, "max_iters": 20_000}
    return {}


def run(problem: cp.Problem, solver: str, tolerance: float) -> bool:
    """Solve, and return whether there is an answer. An inaccurate one counts: callers check it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            problem.solve(solver=solver.upper(), **_options(solver, tolerance))
        except cp.SolverError:
            return False
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # how Clarabel reports a numerical breakdown
                raise
            return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
