"""With the set h <= 0 fixed, finding a kappa that keeps it is convex."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmpc_ros.polynomial import Polynomial
from dmpc_ros.sos import Expression, Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Condition
from dmpc_ros.synthesis.grown.plan import Plan
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.value import Examples

_ENOUGH_MARGIN = 1e-3
_EXTRA_DAMPING = 0.5  # of the input limit, at the limit of a state that the input moves


@dataclass(frozen=True)
class Iterate:
    """A candidate for the safe set."""

    h: Polynomial
    kappa: list[Polynomial]
    multipliers: dict[str, Polynomial]  # of h, in each condition
    level: float  # the share of the disturbance and of the hold that it withstands; 1 is all
    nu: float
    margin: float  # of the Gram matrices; negative if a condition fails

    def toward(self, other: "Iterate", share: float) -> "Iterate":
        """Return the point this share of the way to `other`, or beyond it."""

        def mix(a: Any, b: Any) -> Any:
            return a + (b - a) * share

        return replace(
            other,
            h=mix(self.h, other.h),
            kappa=list(map(mix, self.kappa, other.kappa)),
            multipliers={name: mix(s, other.multipliers[name]) for name, s in self.multipliers.items()},
            nu=mix(self.nu, other.nu),
        )


def unknown_feedback(model: Model, program: Program, degree: int) -> list[Expression]:
    return [program.polynomial(model.symmetric_basis(degree, 1, like=v)) for v in model.v]


def safety(model: Model, h: Polynomial, kappa: Any, hdot: Any, nu: Any, theta: Any) -> dict[str, Condition]:
    """Return the conditions on kappa, less those that a symmetry implies."""
    inputs = {
        f"input_{face + 1}": conditions.input_limit(model, h, kappa, face, theta)
        for face in model.distinct_faces
    }
    return inputs | {"barrier": conditions.barrier(model, h, hdot, nu)}


def _safe_feedback(
    model: Model, plan: Plan, program: Program, old: Iterate, margin: Any
) -> tuple[list[Expression], dict[str, Expression]]:
    """Return an unknown kappa that keeps the set, and the multipliers of h."""
    kappa = unknown_feedback(model, program, plan.feedback_degree)
    hdot = conditions.barrier_rate(model, old.h, kappa, (1 + plan.theta) * old.level)
    claims = safety(model, old.h, kappa, hdot, old.nu, plan.theta * old.level)
    return kappa, {name: c.impose(program, margin).multipliers[0].polynomial for name, c in claims.items()}


def refit(model: Model, plan: Plan, old: Iterate) -> Iterate | None:
    """Return the set with the kappa and multipliers that leave the most margin."""
    program = model.program()
    margin = program.scalar()
    program.require_at_least(_ENOUGH_MARGIN - margin)
    kappa, multipliers = _safe_feedback(model, plan, program, old, margin)
    for name, multiplier in multipliers.items():  # the smaller these are, the longer the next step can be
        program.penalize(1e-6, (multiplier - model.gain * (name == "barrier")).matrix)
    solution = model.solve(program, -margin, tolerance=1e-7)
    if solution is None:
        return None
    return replace(
        old,
        kappa=[solution.polynomial(law) for law in kappa],
        multipliers={name: solution.polynomial(s) for name, s in multipliers.items()},
        margin=solution.number(margin),
    )


def imitate(model: Model, plan: Plan, old: Iterate, examples: Examples) -> Iterate:
    """Return the set with the safe kappa nearest to the optimal input. V must bound that law's cost."""
    program, margin, points = model.program(), old.margin / 4, examples.points
    kappa, _ = _safe_feedback(model, plan, program, old, margin)
    scale = 1 / (np.linalg.norm(points, axis=1) + 0.1) / np.sqrt(len(points))
    one, wanted = Expression.of(1.0, model.size), examples.inputs
    if model.is_eager:  # V can brake no later than kappa's damping allows, so ask for more
        directions = model.B / (np.linalg.norm(model.B, axis=0) + 1e-30)
        wanted = wanted - _EXTRA_DAMPING * points[:, : model.n] @ directions
    for law, best in zip(kappa, wanted.T, strict=True):
        program.penalize(1.0, law.rows_at(points, scale), one.rows_at(points, -scale * best))
    solution = model.solve(program, tolerance=1e-7)
    return replace(old, kappa=list(map(solution.polynomial, kappa)), margin=margin) if solution else old
