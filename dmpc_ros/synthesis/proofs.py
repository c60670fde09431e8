"""Solve conditions accurately, with every Gram matrix strictly definite, and keep them as proofs."""

from collections.abc import Callable, Mapping
from typing import Any

from dmpc_ros.certificate import Certificate, verify
from dmpc_ros.certificate.content import Content, Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.sos import Program, Solution
from dmpc_ros.synthesis.conditions import Condition
from dmpc_ros.synthesis.model import Model

Progress = Callable[[str], None]


def checked(problem: Problem, content: Content) -> Certificate:
    """Return the certificate if the exact checker accepts it."""
    certificate = Certificate(problem, content)
    if failures := verify(certificate).failures:
        raise SynthesisError(f"the exact checker refused {failures[0].name}: {failures[0].failure}")
    return certificate


def optimise(
    model: Model, program: Program, claims: Mapping[str, Condition], cost: Any, margin: float
) -> tuple[Solution, dict[str, Proof]]:
    """Minimise `cost` under the claims, with `margin` on each Gram matrix for the checker to spend."""
    imposed = {name: claim.impose(program, margin, margin / 100) for name, claim in claims.items()}
    solution = model.solve(program, cost)
    if solution is None:
        raise SynthesisError(f"the solver could not meet the condition {next(iter(claims))}")
    return solution, {
        name: [solution.grams(square) for square in (found.square, *found.multipliers)]
        for name, found in imposed.items()
    }
