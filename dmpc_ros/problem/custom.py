"""Define a problem from CasADi expressions."""

from collections.abc import Sequence
from typing import Any

import casadi as ca

from dmpc_ros.errors import InputError
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.rational import from_casadi, ring, to_text
from dmpc_ros.problem.values import about


def custom_problem(
    x: Any, u: Any, w: Any, xdot: Any, *, state_constraints: Sequence[Any] = (), **keys: Any
) -> Problem:
    """Return the problem of any polynomial system xdot = f0(x) + g(x) u + p(x) w with f0(0) = 0.

    x, u and w are column vectors of CasADi symbols (SX or MX), and xdot is an expression in them.
    Each of `state_constraints` is an expression in x that must stay <= 0. `keys` are those of a
    problem file: state_limits, input_limit or input_polytope, disturbance_bound, control_rate_hz,
    and optionally state_weights, input_weights, disturbance_norm and synthesis.
    """
    names = {
        "states": _names(x, "x"),
        "inputs": _names(u, "u"),
        "disturbances": _names(w, "w"),
    }
    symbols = ca.vertcat(x, u, w)
    flat = [name for group in names.values() for name in group]

    def as_text(expression: Any, subject: str) -> list[str]:
        with about(subject):
            try:
                function = ca.Function("f", [symbols], [expression]).expand()
            except (RuntimeError, NotImplementedError):
                raise InputError("must be a CasADi expression in x, u and w alone") from None
            if function.size2_out(0) != 1:
                raise InputError("must be a column vector")
            return [to_text(f, flat) for f in from_casadi(function, ring(len(flat)).gens())]

    constraints = [f"{text} <= 0" for c in state_constraints for text in as_text(c, "a state constraint")]
    dynamics = as_text(xdot, "xdot")
    return Problem(
        {"model": "custom", **names, "dynamics": dynamics, "state_constraints": constraints} | keys
    )


def _names(symbols: Any, letter: str) -> list[str]:
    """Return the symbols' own names where they can serve, and x_1, x_2, ... otherwise."""
    if not isinstance(symbols, ca.SX | ca.MX) or not symbols.is_valid_input() or not symbols.is_column():
        raise InputError(f"{letter} must be a column vector of CasADi symbols")
    own = [str(symbols[i]) for i in range(symbols.numel())]
    if all(name.isascii() and name.isidentifier() for name in own) and len(set(own)) == len(own):
        return own
    return [f"{letter}_{i + 1}" for i in range(len(own))]
