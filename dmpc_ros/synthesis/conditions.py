"""The conditions of the SOS program, a line each: `target` >= 0 wherever all of `region` is >= 0.

Any one argument of a function here may be unknown. The exact checker states the same conditions again,
on its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmpc_ros.polynomial import Exponents, Polynomial, dot, group
from dmpc_ros.sos import Positivity, Program
from dmpc_ros.synthesis.model import Model, quadratic_form

Region = list[tuple[Polynomial, Exponents]]  # each boundary, with the monomials of its multiplier


@dataclass(frozen=True)
class Condition:
    target: Any
    region: Region
    in_unit_box: bool = True

    def impose(self, program: Program, margin: Any, multiplier_margin: float = 0.0) -> Positivity:
        return program.require_nonnegative(
            self.target, self.region, margin, multiplier_margin, self.in_unit_box
        )


@dataclass(frozen=True)
class Witness:
    """The input kappa - theta w, which is feasible for the QP wherever all of `inside` is <= 0."""

    inside: Sequence[Polynomial]
    kappa: Sequence[Polynomial]
    theta: float


def _half(degree: int) -> int:
    return max(degree + 1, 0) // 2


def _on_set(model: Model, h: Polynomial, degree: int, lowest: int = 0) -> Region:
    """Return the set h <= 0, for a target of this degree; lowest = 1 if the target vanishes at 0."""
    return [(-h, model.basis(max(_half(degree - h.degree), lowest), lowest))]


def _for_all(model: Model, boundaries: Sequence[Polynomial], degree: int, lowest: int = 0) -> Region:
    return [(boundary, model.basis(degree, lowest)) for boundary in boundaries]


def _state_degree(model: Model, target: Any) -> int:
    return int(target.exponents[:, : model.n].sum(axis=1).max(initial=0))


def state_limit(model: Model, h: Any, boundary: Polynomial) -> Condition:
    """h > 0 outside a limit. This form of `the set lies inside` is linear in h."""
    basis = model.basis(max(h.degree - boundary.degree, 0) // 2)
    # A multiplier's term helps only if h has the terms to outweigh it.
    terms = {tuple(row) for row in h.exponents}
    even = boundary.exponents[~(boundary.exponents % 2).any(axis=1)]
    basis = basis[[not m.any() or all(tuple(2 * m + e) in terms for e in even) for m in basis]]
    return Condition(h - 1e-9, [(boundary, basis)], in_unit_box=False)


def input_limit(model: Model, h: Polynomial, kappa: Sequence[Any], face: int, theta: Any) -> Condition:
    """H (kappa - theta w) <= rho on the set."""
    target = model.rho - theta * model.reserves[face] - dot(model.faces[face], kappa)
    return Condition(target, _on_set(model, h, target.degree))


def barrier_rate(model: Model, h: Any, kappa: Sequence[Any], size: float) -> Any:
    """Return hdot under `size` times the disturbance.

    The input kappa - theta w meets the QP's barrier row if kappa does at the size 1 + theta.
    """
    return model.rate(h, kappa, [size * d for d in model.d])


def barrier(model: Model, h: Polynomial, hdot: Any, nu: Any) -> Condition:
    """hdot <= -a h - nu on the set, for every disturbance."""
    on_set = _on_set(model, h, max(_state_degree(model, hdot), h.degree + 2))
    return Condition(
        -model.gain * h - nu - hdot, on_set + _for_all(model, model.ball(model.d), int(h.degree > 2))
    )


def curvature(model: Model, h: Any) -> Any:
    """Return how fast hdot changes, for a held input rho v, while the disturbance goes from e to d."""
    held = [model.rho * v for v in model.v]
    return model.rate(model.rate(h, held, model.d), held, model.e)


def between_samples(model: Model, h: Polynomial, nu: Any) -> Condition:
    """curvature <= 2 nu / T on the set, for every input and disturbance."""
    inputs = [1 - v * v for v in model.v]
    if not model.problem.input_is_box:
        inputs.append(1 - dot(model.v, model.v) * (1 / np.sum(model.vertices**2, axis=1).max()))
    target = nu * (2 / model.hold) - curvature(model, h)
    # Multipliers just large enough for the terms quadratic in (d, v, e). Higher terms are paid for in full.
    factors = target.exponents[target.exponents[:, model.n :].sum(axis=1) == 2, : model.n]
    roots = model.points(factors[~(factors % 2).any(axis=1)] // 2)
    degree = max(h.degree, model.hold_degree)
    for_disturbances, for_inputs = (
        group(np.vstack([model.basis(int(d > 2)), roots]))[0] for d in (h.degree, degree)
    )
    region = [(ball, for_disturbances) for ball in (*model.ball(model.d), *model.ball(model.e))]
    return Condition(target, _on_set(model, h, degree + 2) + region + [(b, for_inputs) for b in inputs])


def comparison(coefficients: Sequence[Any], vector: Sequence[Polynomial]) -> Any:
    """Return the even polynomial c_1 r^2 + c_2 r^4 + ... at r = |vector|."""
    total: Any = 0.0
    for coefficient in reversed(coefficients):
        total = (total + coefficient) * dot(vector, vector)
    return total


def _vanishing(model: Model, witness: Witness, degree: int) -> Region:
    return [part for h in witness.inside for part in _on_set(model, h, degree, lowest=1)]


def at_least(model: Model, witness: Witness, larger: Any, smaller: Any) -> Condition:
    """larger >= smaller on the set, where both vanish at the origin."""
    return Condition(larger - smaller, _vanishing(model, witness, (larger - smaller).degree))


def objective(model: Model, V: Any, witness: Witness, weight: Any) -> Any:
    """Return Vdot + u'Ru at u = kappa - theta w. That input is feasible, so the QP does no worse."""
    kappa, theta = witness.kappa, witness.theta
    if theta and model.d:
        shares = theta * model.problem.disturbance_bound / model.problem.input_limits
        kappa = [law - share * d for law, share, d in zip(kappa, shares, model.d, strict=True)]
    return model.rate(V, kappa, model.d) + weight * quadratic_form(model.R, kappa)


def _for_all_on_set(model: Model, witness: Witness, target: Any) -> Condition:
    on_set = _vanishing(model, witness, _state_degree(model, target))
    return Condition(target, on_set + _for_all(model, model.ball(model.d), 1, lowest=1))


def dissipation(
    model: Model, witness: Witness, cost: Any, alpha: Sequence[Any], sigma: Sequence[Any]
) -> Condition:
    """Vdot + L <= -alpha(|x|) + sigma(|w|) on the set, where `cost` is the `objective`."""
    tau = cost + quadratic_form(model.Q, model.z) + comparison(alpha, model.z) - comparison(sigma, model.d)
    return _for_all_on_set(model, witness, -tau)


def decay(
    model: Model, witness: Witness, V: Polynomial, cost: Polynomial, time: Any, level: Any
) -> Condition:
    """Vdot <= (level |d|^2 - V) / time on the set."""
    return _for_all_on_set(model, witness, comparison([level], model.d) - V - time * cost)


def shadow(model: Model, witness: Witness, V: Any) -> Condition:
    """V falls where MRPs that are on their way out of its domain switch to the shadow set."""
    limits, mrps = model.problem.state_limits, model.z[3:]
    orders = V.exponents[:, 3:6].sum(axis=1)
    fall = sum(V.part(orders == k) * (1 - (-(limits[3] ** -2.0)) ** k) for k in range(1, V.degree + 1))
    outward = dot([z * (limit / limits[:3].max()) for z, limit in zip(model.z[:3], limits)], mrps)
    region = [*(-h for h in witness.inside), dot(mrps, mrps) - 63 / 64, outward]
    return Condition(fall, _for_all(model, region, V.degree // 2 - 1))
