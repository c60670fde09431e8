"""Shape V, inside the dissipation condition, until the QP's answer is close to the optimal input."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, solve_continuous_lyapunov

from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import Array, Polynomial, dot
from dmpc_ros.sos import Expression, Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.examples import Examples
from dmpc_ros.synthesis.growth import Iterate, safety, unknown_feedback
from dmpc_ros.synthesis.model import Model, quadratic_form
from dmpc_ros.synthesis.plan import Plan
from dmpc_ros.synthesis.proofs import optimise

_BANDWIDTH = 0.6  # the fastest pole of the QP's loop, times the hold; 2 would be unstable
_MARGIN = 1e-5  # relative to the size of V's derivative
_ACTIVE = 0.02  # a limit counts as active in an example that comes this close
OPT = dict(W=1.0, SIG=1e-5, FL=0.0, KF=0.3, X=0.1)


@dataclass(frozen=True)
class Value:
    V: Polynomial
    weight: float  # of the input, over the problem's
    alpha: float
    sigma: float
    misfit: float
    proofs: dict[str, Proof]


def _estimate(model: Model, kappa: list[Polynomial]) -> tuple[float, float]:
    """Return the size of V and the input weight to expect, from the cost of kappa near the origin."""
    K = np.array([law.gradient(model.origin)[: model.n] for law in kappa])
    closed = model.A + model.B @ K
    if np.linalg.eigvals(closed).real.max() >= 0:
        raise SynthesisError("the dissipation condition fails: kappa keeps the set, but does not converge")
    of_state, of_input = (solve_continuous_lyapunov(closed.T, -W) for W in (model.Q, K.T @ model.R @ K))
    pole = eigh(model.B.T @ of_state @ model.B, model.R, eigvals_only=True)[-1]
    weight = max(1.0, pole * model.hold / _BANDWIDTH)
    return float(np.linalg.norm(model.B.T @ (of_state + weight * of_input), 2)), weight


def _misfit(model: Model, program: Program, safe: Iterate, V: Any, weight: Any, examples: Examples) -> list[Any]:
    """Return the rows of the QP's stationarity condition at each example, which is 0 for a perfect V.

    That is 2 R u + g' grad V + (multipliers >= 0) * (normals of the active limits).
    """
    points, inputs = examples.points, examples.inputs
    count = len(points)
    scale = (np.linalg.norm(points, axis=1) + OPT["FL"]) ** -OPT["W"] / np.sqrt(count)
    normal = np.stack([slope(points) for slope in model.along_inputs(safe.h)], axis=1)
    normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-12
    faces = np.broadcast_to(model.faces, (count, *model.faces.shape))
    normals = np.concatenate([normal[:, None], faces], axis=1)
    active = np.column_stack([safe.h(points) > -5 * _ACTIVE, inputs @ model.faces.T > 1 - _ACTIVE])
    example, limit = np.nonzero(active)
    multipliers = program.nonnegative_rows(len(example) + 1)
    place = (example, np.arange(len(example)))
    return [
        (
            slope.rows_at(points, scale),
            weight.rows_at(points, scale * 2 * (inputs @ model.R[j])),
            sparse.csr_array((normals[example, limit, j], place), shape=(count, len(example) + 1)) @ multipliers,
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


def imitate(model: Model, plan: Plan, safe: Iterate, examples: Examples) -> Iterate:
    """Return the set with the safe kappa nearest to the optimal input."""
    program = model.program()
    kappa = unknown_feedback(model, program, plan.feedback_degree)
    hdot = conditions.barrier_rate(model, safe.h, kappa, 1 + plan.theta)
    margin = safe.margin / 4
    for condition in safety(model, safe.h, kappa, hdot, safe.nu, plan.theta).values():
        condition.impose(program, margin)
    points = examples.points
    scale = (np.linalg.norm(points, axis=1) + OPT["KF"]) ** -1 / np.sqrt(len(points))
    for law, best in zip(kappa, examples.inputs.T, strict=True):
        program.penalize(1.0, law.rows_at(points, scale), Expression.of(-1.0, model.size).rows_at(points, scale * best))
    solution = model.solve(program, tolerance=1e-7)
    return replace(safe, kappa=list(map(solution.polynomial, kappa)), margin=margin) if solution else safe


def shape_value(model: Model, plan: Plan, safe: Iterate, examples: Examples) -> Value:
    size, expected_weight = _estimate(model, safe.kappa)
    program = model.program()
    V = program.polynomial(model.symmetric_basis(plan.value_degree, 2)) * size
    extra, sigma = program.scalar(), program.scalar() * size
    program.require_at_least(extra)
    program.require_at_least(sigma, _MARGIN * size)
    weight = 1 + extra * expected_weight
    alpha = _MARGIN * float(np.linalg.eigvalsh(model.Q)[0])

    rows = _misfit(model, program, safe, V, weight, examples)
    for terms in rows:
        program.penalize(size**-2, *terms)
    _limit_gain(model, program, V, weight, examples.points[::4])
    cost = conditions.objective(model, V, safe.kappa, plan.theta, weight)
    claim = {"dissipation": conditions.dissipation(model, safe.h, cost, [alpha], [sigma])}
    solution, proofs = optimise(model, program, claim, extra * OPT["X"] + sigma * (OPT["SIG"] / size), _MARGIN * size)
    found = solution.number(weight)
    return Value(
        solution.polynomial(V), found if found > 1 + _MARGIN / 10 else 1.0, alpha, solution.number(sigma), size, proofs
    )
