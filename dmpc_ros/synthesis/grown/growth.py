"""One step of sequential SOS: enlarge the set h <= 0, with every product of unknowns linearised."""

from dataclasses import replace

import numpy as np

from dmpc_ros.sos import Expression, Program
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.grown.feedback import Iterate, safety, unknown_feedback
from dmpc_ros.synthesis.grown.hold import estimate
from dmpc_ros.synthesis.grown.plan import Plan
from dmpc_ros.synthesis.grown.rays import Outline
from dmpc_ros.synthesis.model import Model

MARGIN = 1e-4  # kept on each Gram matrix, so that a step's small errors leave room for a proof

# The cost of a step, in units of log(volume). Until the whole disturbance is withstood, that comes first.
_LEVEL_REWARD = 10.0
_SHORTFALL_COST = 80.0
_SHORTFALL_COST_BELOW_LEVEL = 3000.0


def _keep_short(
    model: Model,
    program: Program,
    old: Iterate,
    h: Expression,
    kappa: list[Expression],
    outline: Outline,
    caution: float,
) -> None:
    """Penalise the changes in h and kappa, so that the linearisation stays true."""
    points, roots, change = outline.points, np.sqrt(outline.shares), h - old.h
    program.penalize(caution * model.n, change.norm_rows(points, roots / outline.slopes))
    program.penalize(0.3 * caution / np.sum(old.h.coefficients**2), change.matrix)
    slopes = zip(model.along_inputs(old.h), model.along_inputs(change), old.kappa, kappa, strict=True)
    for slope, moved, known, law in slopes:
        program.penalize(0.1 * caution / (0.01 + np.sum(known.coefficients**2)), (law - known).matrix)
        # What the linearisation drops is moved * (law - known). For any t, this square bounds it above.
        sizes = [np.linalg.norm(roots * factor(points)) + 1e-3 for factor in (known, slope)]
        t = np.sqrt(sizes[0] / sizes[1])
        program.penalize(3 * caution, (moved * t + (law - known) * (1 / t)).norm_rows(points, roots))


def step(
    model: Model,
    plan: Plan,
    old: Iterate,
    outline: Outline,
    caution: float,
    allowance: float,
) -> Iterate | None:
    """Take one step, the shorter the greater `caution` is. `allowance` is for the hold's `estimate`."""
    program = model.program()
    h = program.polynomial(plan.barrier_basis) - 1
    kappa = unknown_feedback(model, program, plan.feedback_degree)
    level, nu, shortfall = (program.scalar() for _ in range(3))
    change = h - old.h
    for bounded in (nu, shortfall, min(1, 3 * old.level) - level, level - 0.999 * old.level):
        program.require_at_least(bounded)

    for boundary in model.boundaries.values():
        conditions.state_limit(model, h, boundary).impose(program, MARGIN)
    undisturbed = conditions.barrier_rate(model, old.h, old.kappa, 0.0)
    disturbed = conditions.barrier_rate(model, old.h, old.kappa, 1 + plan.theta)
    hdot = (
        conditions.barrier_rate(model, change, old.kappa, (1 + plan.theta) * old.level)
        + conditions.barrier_rate(model, old.h, kappa, 0.0)
        + level * (disturbed - undisturbed)
    )
    multipliers = {}
    for name, condition in safety(model, old.h, kappa, hdot, nu, plan.theta * level).items():
        gain = model.gain if name == "barrier" else 0.0
        linearised = replace(condition, target=condition.target + (old.multipliers[name] - gain) * change)
        multipliers[name] = linearised.impose(program, MARGIN - shortfall).multipliers[0].polynomial
        program.penalize(0.1 * caution, (multipliers[name] - old.multipliers[name]).matrix)
    if model.between_samples:  # the condition itself is too costly for every step
        points, bound, known = estimate(model, program, h, old.h, outline, allowance)
        program.require_rows_nonnegative(
            (nu * (2 / model.hold / old.level) - bound).rows_at(points),
            (old.level - level).rows_at(points, known / old.level),
        )

    _keep_short(model, program, old, h, kappa, outline, caution)
    shrinkage = change.weighted_sum(outline.points, model.n * outline.shares / outline.slopes)
    price = _SHORTFALL_COST if old.level == 1 else _SHORTFALL_COST_BELOW_LEVEL
    cost = shrinkage + (shortfall * price - level * _LEVEL_REWARD) * ((1 + caution) / old.level)
    solution = model.solve(program, cost, 1e-5)
    if solution is None:
        return None
    reached = solution.number(level)  # an interior-point solver stops just short of a bound
    return Iterate(
        h=solution.polynomial(h),
        kappa=[solution.polynomial(law) for law in kappa],
        multipliers={name: solution.polynomial(s) for name, s in multipliers.items()},
        level=1.0 if reached > 0.998 else reached,
        nu=solution.number(nu) if model.between_samples else 0.0,
        margin=MARGIN - solution.number(shortfall),
    )
