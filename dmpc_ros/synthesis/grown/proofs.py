"""Solve conditions accurately, with every Gram matrix strictly definite, and keep them as proofs."""

from collections.abc import Mapping
from typing import Any

from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.sos import Program, Solution
from dmpc_ros.synthesis.grown.conditions import Condition
from dmpc_ros.synthesis.grown.model import Model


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
