"""The margin nu that covers a hold: estimated while the set grows, and proved once it has settled."""

from dataclasses import dataclass

import numpy as np

from dmpc_ros.certificate.content import Proof
from dmpc_ros.polynomial import Array, Polynomial, group, monomial_values
from dmpc_ros.sos import Expression
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.proofs import optimise
from dmpc_ros.synthesis.rays import Outline

_SLACK = 1.04  # on nu, for what the next step changes


@dataclass(frozen=True)
class Estimate:
    """What a proof will give as the bound on the curvature, for sets near a known one.

    That is an allowance times the largest sampled value, plus the terms of too high a degree for the
    proof's squares, which it pays for by their sizes. Both parts are linear in the curvature.
    """

    curvature: Polynomial
    points: Array
    prices: Polynomial  # of each such term, with its sign

    @classmethod
    def near(cls, model: Model, h: Polynomial, outline: Outline) -> "Estimate":
        curvature = conditions.curvature(model, h)
        terms = curvature.exponents
        high = terms[:, : model.n].sum(axis=1) + 2 * terms[:, model.n :].sum(axis=1) > h.degree + 2
        prices = high * np.tanh(1e3 * curvature.coefficients) * model.program().peaks(terms)
        return cls(curvature, _worst_points(model, curvature, outline), Polynomial(terms, prices))

    @property
    def paid(self) -> float:
        return float(
            Expression.of(self.curvature, self.curvature.n_variables).inner(self.prices).values.sum()
        )

    def bound(self, curvature: Expression, allowance: float) -> Expression:
        """Return an expression whose largest value at `points` is the estimate."""
        return curvature * allowance + curvature.inner(self.prices)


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
    estimate, program = Estimate.near(model, h, outline), model.program()
    sampled = float(estimate.curvature(estimate.points).max())
    bound = program.scalar()
    nu = bound * (model.hold / 2)
    claim = {"between_samples": conditions.between_samples(model, h, nu)}
    solution, proofs = optimise(model, program, claim, bound * (1 / sampled), 1e-5 * sampled)
    return solution.number(nu), proofs, max(1, (_SLACK * solution.number(bound) - estimate.paid) / sampled)
