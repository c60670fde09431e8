"""Shape V, inside the dissipation condition, until the QP's answer is close to the optimal input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, solve_continuous_lyapunov

from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import Array, Polynomial, dot
from dmpc_ros.sos import Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Witness
from dmpc_ros.synthesis.model import Model, quadratic_form
from dmpc_ros.synthesis.proofs import optimise

_BANDWIDTH = 0.6  # the fastest pole of the QP's loop, times the hold; 2 would be unstable
_MARGIN = 1e-5  # relative to the size of V's derivative
_WEIGHT_COST = 100.0  # high, so that R is raised only where the control rate demands it
ACTIVE = 0.02  # a limit counts as active in an example that comes this close

Demands = Callable[[Any], Mapping[str, conditions.Condition]]  # from the unknown V to further claims on it


@dataclass(frozen=True)
class Examples:
    """What a good controller does, in scaled variables."""

    points: Array  # (z, 0, v, 0)
    inputs: Array
    normals: Array  # (examples, limits, inputs): of each limit on the input that is active, and else zero


@dataclass(frozen=True)
class Value:
    V: Polynomial
    weight: float  # of the input, over the problem's
    alpha: float
    sigma: float
    proofs: dict[str, Proof]


def _estimate(model: Model, kappa: Sequence[Polynomial]) -> tuple[float, float]:
    """Return the size of V and the input weight to expect, from the cost of kappa near the origin."""
    K = np.array([law.gradient(model.origin)[: model.n] for law in kappa])
    closed = model.A + model.B @ K
    if np.linalg.eigvals(closed).real.max() >= 0:
        raise SynthesisError("the dissipation condition fails: kappa keeps the set, but does not converge")
    of_state, of_input = (solve_continuous_lyapunov(closed.T, -W) for W in (model.Q, K.T @ model.R @ K))
    pole = eigh(model.B.T @ of_state @ model.B, model.R, eigvals_only=True)[-1]
    weight = max(1.0, pole * model.hold / _BANDWIDTH)
    return float(np.linalg.norm(model.B.T @ (of_state + weight * of_input), 2)), weight


def _misfit(model: Model, program: Program, V: Any, weight: Any, examples: Examples) -> list[Any]:
    """Return the rows of the QP's stationarity condition at each example, which is 0 for a perfect V.

    That is 2 R u + g' grad V + (multipliers >= 0) * (normals of the active limits).
    """
    points, inputs, normals = examples.points, examples.inputs, examples.normals
    count = len(points)
    # Dividing by the root of the cost to go makes the last degree of a slew count as much as the first.
    to_go, z = model.cost_to_go, points[:, : model.n]
    scale = np.sqrt(np.linalg.norm(to_go, 2) / np.sum(z @ to_go * z, axis=1) / count)
    example, limit = np.nonzero(normals.any(axis=2))
    multipliers = program.nonnegative_rows(len(example) + 1)
    place = (example, np.arange(len(example)))
    return [
        (
            slope.rows_at(points, scale),
            weight.rows_at(points, scale * 2 * (inputs @ model.R[j])),
            sparse.csr_array((normals[example, limit, j], place), shape=(count, len(example) + 1))
            @ multipliers,
        )
        for j, slope in enumerate(model.along_inputs(V))
    ]


def _limit_gain(model: Model, program: Program, V: Any, weight: Any, points: Array) -> None:
    """Keep the loop's fastest pole within what the control rate allows, so that the input cannot chatter."""
    slopes = [model.along_inputs(slope) for slope in model.along_inputs(V)]
    allowed = weight * (2 * _BANDWIDTH / model.hold)
    at_origin = [[s.part(~s.exponents.any(axis=1)) for s in row] for row in slopes]
    stiffness = dot(model.v, [dot(row, model.v) for row in at_origin])
    program.require_nonnegative(allowed * quadratic_form(model.R, model.v) - stiffness)
    for j, row in enumerate(slopes):
        program.require_rows_nonnegative((allowed * (2 * model.R[j, j]) - row[j]).rows_at(points))


def shape_value(
    model: Model, degree: int, witness: Witness, examples: Examples, demands: Demands | None = None
) -> Value:
    size, expected_weight = _estimate(model, witness.kappa)
    program = model.program()
    V = program.polynomial(model.symmetric_basis(degree, 2)) * size
    extra, sigma = program.scalar(), program.scalar() * size
    program.require_at_least(extra)
    program.require_at_least(sigma, _MARGIN * size)
    weight = 1 + extra * expected_weight
    alpha = _MARGIN * float(np.linalg.eigvalsh(model.Q)[0])

    rows = _misfit(model, program, V, weight, examples)
    for terms in rows:
        program.penalize(size**-2, *terms)
    _limit_gain(model, program, V, weight, examples.points[::4])
    cost = conditions.objective(model, V, witness, weight)
    claim = {"dissipation": conditions.dissipation(model, witness, cost, [alpha], [sigma])}
    claim |= demands(V) if demands else {}
    solution, proofs = optimise(
        model, program, claim, extra * _WEIGHT_COST + sigma * (1e-3 / size), _MARGIN * size
    )
    found = solution.number(weight)
    return Value(
        solution.polynomial(V),
        found if found > 1 + _MARGIN / 10 else 1.0,
        alpha,
        solution.number(sigma),
        proofs,
    )
