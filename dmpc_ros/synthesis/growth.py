"""One step of sequential SOS: enlarge the set h <= 0, with every product of unknowns linearised."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmpc_ros.polynomial import Array, Polynomial, group, monomial_values
from dmpc_ros.sos import Expression, Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.conditions import Condition
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.plan import Plan
from dmpc_ros.synthesis.rays import Outline, Rays

MARGIN = 1e-4  # kept on each Gram matrix, so that a step's small errors leave room for a proof

# The cost of a step, per unit of log(volume).
_SHORTFALL_COST = 3000.0
_LEVEL_REWARD = 10.0
_LO=0.999
_CS=0.1
_CK=0.1
_CR=1e-6
_CD=3
_TH=1e3
_MO=0.8
_SC=100


@dataclass(frozen=True)
class Iterate:
    h: Polynomial
    kappa: list[Polynomial]
    multipliers: dict[str, Polynomial]  # of h, in each condition
    level: float  # the share of the disturbance and of the hold that it withstands; 1 is all
    nu: float
    margin: float  # of the Gram matrices; negative if a condition fails

    def toward(self, other: "Iterate", share: float) -> "Iterate":
        """Return the point this share of the way to `other`, or beyond it."""

        def mean(a: Any, b: Any) -> Any:
            return a + (b - a) * share

        return replace(
            other,
            h=mean(self.h, other.h),
            kappa=list(map(mean, self.kappa, other.kappa)),
            multipliers={name: mean(s, other.multipliers[name]) for name, s in self.multipliers.items()},
            nu=mean(self.nu, other.nu),
        )


def unknown_feedback(model: Model, program: Program, degree: int) -> list[Expression]:
    return [program.polynomial(model.symmetric_basis(degree, 1, like=v)) for v in model.v]


def safety(model: Model, h: Polynomial, kappa: Any, hdot: Any, nu: Any, theta: Any) -> dict[str, Condition]:
    inputs = {
        f"input_{face + 1}": conditions.input_limit(model, h, kappa, face, theta)
        for face in model.distinct_faces
    }
    return inputs | {"barrier": conditions.barrier(model, h, hdot, nu)}


def refit(model: Model, plan: Plan, old: Iterate) -> Iterate | None:
    """With h fixed the program is convex: find the kappa and multipliers with the most margin."""
    program = model.program()
    margin, kappa = program.scalar(), unknown_feedback(model, program, plan.feedback_degree)
    program.require_at_least(10 * MARGIN - margin)
    hdot = conditions.barrier_rate(model, old.h, kappa, (1 + plan.theta) * old.level)
    multipliers = {
        name: condition.impose(program, margin).multipliers[0].polynomial
        for name, condition in safety(model, old.h, kappa, hdot, old.nu, plan.theta * old.level).items()
    }
    for name, multiplier in multipliers.items():
        program.penalize(_CR, (multiplier - model.gain * (name == "barrier")).matrix)
    solution = model.solve(program, -margin, tolerance=1e-7)
    return solution and replace(
        old,
        kappa=[solution.polynomial(law) for law in kappa],
        multipliers={name: solution.polynomial(s) for name, s in multipliers.items()},
        margin=solution.number(margin),
    )


def worst_holds(model: Model, curvature: Polynomial, outline: Outline) -> Array:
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


def leftover(model, program, curvature, degree, like=None):
    like = like or curvature
    states = like.exponents[:, : model.n].sum(axis=1)
    order = like.exponents[:, model.n :].sum(axis=1)
    high = states + np.minimum(order, 2) * 2 > degree + 2
    weights = dict(zip(map(tuple, like.exponents.tolist()), high * np.tanh(like.coefficients*_TH) * program.peaks(like.exponents)))
    w = np.array([weights.get(tuple(e), 0.0) for e in curvature.exponents.tolist()])
    if isinstance(curvature, Polynomial):
        return Polynomial.constant(model.size, float(w @ curvature.coefficients))
    return curvature._times(w[curvature.rows], 0 * curvature.exponents)


def step(model: Model, plan: Plan, rays: Rays, old: Iterate, caution: float, allowance: float) -> Iterate | None:
    """Take one step, the shorter the greater `caution` is.

    The condition between samples is costly, so here nu covers `allowance` times its sampled worst case.
    """
    program, outline = model.program(), rays.outline(old.h)
    h, kappa = program.polynomial(plan.barrier_basis) - 1, unknown_feedback(model, program, plan.feedback_degree)
    level, nu, shortfall = (program.scalar() for _ in range(3))
    change = h - old.h
    for bounded in (nu, shortfall, min(1, 3 * old.level) - level, level - _LO*old.level):
        program.require_at_least(bounded)

    for boundary in model.boundaries.values():
        conditions.state_limit(model, h, boundary).impose(program, MARGIN)
    size = (1 + plan.theta) * old.level
    undisturbed = conditions.barrier_rate(model, old.h, old.kappa, 0.0)
    disturbed = conditions.barrier_rate(model, old.h, old.kappa, 1 + plan.theta)
    hdot = (
        conditions.barrier_rate(model, change, old.kappa, size)
        + conditions.barrier_rate(model, old.h, kappa, 0.0)
        + level * (disturbed - undisturbed)
    )
    multipliers = {}
    for name, condition in safety(model, old.h, kappa, hdot, nu, plan.theta * level).items():
        gain = model.gain if name == "barrier" else 0.0
        linearised = replace(condition, target=condition.target + (old.multipliers[name] - gain) * change)
        multipliers[name] = linearised.impose(program, MARGIN - shortfall).multipliers[0].polynomial
        program.penalize(caution * (_CS if gain else 0.1), (multipliers[name] - old.multipliers[name]).matrix)
    if model.between_samples:
        curvature = conditions.curvature(model, old.h)
        points = worst_holds(model, curvature, outline)
        values = curvature(points) * allowance + leftover(model, program, curvature, old.h.degree)(model.origin)
        moved = conditions.curvature(model, h)
        program.require_rows_nonnegative(
            (nu * (2 / model.hold / old.level) - moved * allowance - leftover(model, program, moved, old.h.degree, curvature)).rows_at(points),
            (old.level - level).rows_at(points, values / old.level),
        )

    program.penalize(caution * model.n, change.norm_rows(outline.points, np.sqrt(outline.shares) / outline.slopes))
    for new, known in zip([h, *kappa], [old.h, *old.kappa], strict=True):
        program.penalize((0.3 if new is h else _CK) * caution / (0.01 + np.sum(known.coefficients**2)), (new - known).matrix)
    # The linearisation drops the product of the changes in a = grad(h) g and in kappa. Keep it negative.
    roots = np.sqrt(outline.shares)
    for a, moved, known, law in zip(model.along_inputs(old.h), model.along_inputs(change), old.kappa, kappa, strict=True):
        t = np.sqrt((np.linalg.norm(roots * known(outline.points)) + 1e-3) / (np.linalg.norm(roots * a(outline.points)) + 1e-3))
        program.penalize(_CD * caution, (moved * t + (law - known) * (1 / t)).norm_rows(outline.points, roots))
    shrinkage = change.weighted_sum(outline.points, model.n * outline.shares / outline.slopes)  # of log(volume)
    reward = level * (_LEVEL_REWARD * (1 + caution) / old.level)
    solution = model.solve(program, shrinkage - reward + (_SHORTFALL_COST if old.level < 1 else _SC) * (1 + caution) / old.level * shortfall, 1e-5)
    return solution and Iterate(
        h=solution.polynomial(h),
        kappa=[solution.polynomial(law) for law in kappa],
        multipliers={name: solution.polynomial(s) for name, s in multipliers.items()},
        level=_at_most_one(solution.number(level)),
        nu=solution.number(nu) if model.between_samples else 0.0,
        margin=MARGIN - solution.number(shortfall),
    )


def _at_most_one(value: float) -> float:
    """Undo an interior-point solver's habit of stopping just short of a bound."""
    return 1.0 if value > 0.999 else value
