"""zoRO's terminal ingredients: the LQR's cost, and its largest safe level set, by SOS bisection."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import Polynomial, dot, monomials
from dmpc_ros.problem import Problem
from dmpc_ros.problem.rational import rounded
from dmpc_ros.sos import Program

BISECTIONS = 10
DECREASE = 0.5  # the share of the LQR's decrease that the nonlinear loop must keep


@dataclass(frozen=True, eq=False)
class TerminalSet:
    """The terminal cost F(x) = x' cost x, the set F(x) <= level, and the law u = -gain x that keeps it."""

    cost: np.ndarray
    gain: np.ndarray
    level: float


def terminal_set(problem: Problem) -> TerminalSet:
    """Find the largest level in which the LQR meets the box limits and F falls. g(x) must be constant."""
    n, Q, R = problem.n_states, problem.state_weights, problem.input_weights
    origin, x = np.zeros(n), Polynomial.variables(n)
    drift = [rounded(entry, n) for entry in problem.system.f0]
    A, B = np.array([entry.gradient(origin) for entry in drift]), np.array(problem.affine_terms(origin)[1])
    S = scipy.linalg.solve_continuous_are(A, B, Q, R)
    K = np.linalg.solve(R, B.T @ S)

    def quadratic(matrix: np.ndarray) -> Polynomial:
        return dot(x, [dot(row, x) for row in matrix])

    F, stage_cost = quadratic(S), quadratic(Q + K.T @ R @ K)
    flow = [entry - dot(row, x) for entry, row in zip(drift, B @ K, strict=True)]
    decrease = -dot([F.derivative(i) for i in range(n)], flow) - DECREASE * stage_cost
    shares = np.vstack([np.eye(n) / problem.state_limits[:, None], K / problem.input_limits[:, None]])
    limits = [1 - quadratic(np.outer(row, row)) for row in shares]

    def holds(level: float) -> bool:
        scale = np.sqrt(level / S.diagonal())  # brings the set near to the unit ball
        inside, falls = 1 - F.scaled(scale) * (1 / level), decrease.scaled(scale)
        program = Program(n)
        margin = program.scalar()
        for limit in limits:
            program.require_nonnegative(limit.scaled(scale), [(inside, monomials(n, 0))], margin)
        falls = falls * (1 / np.abs(falls.coefficients).max())
        program.require_nonnegative(falls, [(inside, monomials(n, (falls.degree + 1) // 2, 1))], margin)
        solution = program.solve(-margin)
        return solution is not None and solution.number(margin) > 0

    low, high = (
        0.0,
        1 / np.max(np.sum(shares * np.linalg.solve(S, shares.T).T, axis=1)),
    )  # where a limit is met
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    if not low:
        raise SynthesisError(
            "zoRO has no terminal set: no level set of the LQR's cost was shown to be stable"
        )
    return TerminalSet(S, K, float(low))
