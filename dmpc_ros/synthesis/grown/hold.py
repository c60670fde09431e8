"""The margin nu that covers a hold: estimated while the set grows, and proved once it has settled."""

from typing import Any

import numpy as np

from dmpc_ros.certificate.content import Proof
from dmpc_ros.polynomial import Array, Polynomial, group, monomial_values
from dmpc_ros.sos import Expression, Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.grown.rays import Outline
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.proofs import optimise

_SLACK = 1.04  # on nu, for what the next step changes


def _paid(model: Model, program: Program, curvature: Any, degree: int) -> Expression:
    """Return what a proof pays for the terms of too high a degree for its squares."""
    terms = Expression.of(curvature, model.size)
    states, others = (part.sum(axis=1) for part in np.split(terms.exponents, [model.n], axis=1))
    high = states + 2 * others > max(degree, model.hold_degree) + 2
    if not model.matched:
        return program.size_bound(terms.part(high))
    # A matched disturbance repeats the input's terms at its own size, so those need no unknowns.
    in_input = terms.exponents[:, model.n + len(model.d) :][:, : model.m].any(axis=1)
    free, driven = (program.size_bound(terms.part(high & keep)) for keep in (others == 0, in_input))
    return free + driven * (1 + model.authority_share / model.rho)


def estimate(
    model: Model, program: Program, h: Expression, known: Polynomial, outline: Outline, allowance: float
) -> tuple[Array, Expression, Array]:
    """Foresee a proof's bound on the curvature, for an h near a `known` one.

    That is the largest value at some points of: `allowance` times the curvature, plus what is paid.
    Return the points, that expression, and its values for the known h.
    """
    before, after = conditions.curvature(model, known), conditions.curvature(model, h)
    points = _worst_points(model, before, outline)
    values = before(points) * allowance + _paid(model, program, before, known.degree).values.sum()
    paid = program.scalar()  # a name for the sum keeps the rows at the points sparse
    program.require_at_least(paid - _paid(model, program, after, h.degree))
    return points, after * allowance + paid, values


def _worst_points(model: Model, curvature: Polynomial, outline: Outline) -> Array:
    """Return the sampled states, inputs and disturbances at which `curvature` is largest."""
    rng = np.random.default_rng(0)
    v = np.tile(model.vertices, (3, 1))
    d = rng.normal(size=(len(v), len(model.d)))
    if model.matched:
        d[: len(model.vertices)] = model.vertices * model.problem.input_limits
    d = np.sign(d) if len(model.ball(model.d)) > 1 else d / np.linalg.norm(d, axis=1, keepdims=True)
    others = np.hstack([d, v, d])
    states = np.vstack([outline.points, outline.points[:256] / 2])[:, : model.n]
    state_part, rows = group(curvature.exponents[:, : model.n])
    other_part, columns = group(curvature.exponents[:, model.n :])
    table = np.zeros((len(state_part), len(other_part)))
    table[rows, columns] = curvature.coefficients
    values = monomial_values(state_part, states) @ (table @ monomial_values(other_part, others).T)
    worst = np.argsort(-values.max(axis=1))[:400:4]
    return np.hstack([states[worst], others[values[worst].argmax(axis=1)]])


def prove_hold(model: Model, h: Polynomial, outline: Outline) -> tuple[float, dict[str, Proof], float]:
    """Return the least nu that can be proved, its proof, and the allowance that would have foreseen it."""
    curvature, program = conditions.curvature(model, h), model.program()
    sampled = float(curvature(_worst_points(model, curvature, outline)).max())
    paid = _paid(model, program, curvature, h.degree).values.sum()
    bound = program.scalar()
    nu = bound * (model.hold / 2)
    claim = {"between_samples": conditions.between_samples(model, h, nu)}
    solution, proofs = optimise(model, program, claim, bound * (1 / sampled), 1e-5 * sampled)
    return solution.number(nu), proofs, max(1, (_SLACK * solution.number(bound) - paid) / sampled)
