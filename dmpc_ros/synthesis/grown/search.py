"""Grow one polynomial barrier, at the highest degree that gives a proof."""

from dataclasses import replace

from dmpc_ros.certificate import Certificate
from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis import conditions
from dmpc_ros.synthesis.bounds import complete
from dmpc_ros.synthesis.grown.examples import optimal_examples
from dmpc_ros.synthesis.grown.feedback import Iterate, imitate
from dmpc_ros.synthesis.grown.plan import Plan, attempts, describe_choice, stages
from dmpc_ros.synthesis.grown.safe_set import Grower, lift
from dmpc_ros.synthesis.grown.seed import require_authority, seed
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.proofs import Progress, checked, optimise
from dmpc_ros.synthesis.value import shape_value

_STEPS_TO_START = 9  # at each lower degree, which only gives the next its start
_MOST_STEPS = 30
_MARGIN = 1e-6


def search(problem: Problem, report: Progress) -> Certificate:
    model = Model(problem)
    require_authority(model)
    failures: list[SynthesisError] = []
    for degree, variant in attempts(model):
        report(
            f"{failures[-1]}. Trying again at degree {degree}" if failures else describe_choice(model, degree)
        )
        try:
            return _attempt(variant, degree, report)
        except SynthesisError as error:
            failures.append(error)
    lower = "disturbance_bound or mrp_limit" if problem.has_attitude else "disturbance_bound"
    raise SynthesisError(
        f"no certificate found: {failures[0]}. Try a lower {lower}, or a higher input limit, "
        "control_rate_hz or barrier_degree"
    )


def _attempt(model: Model, degree: int, report: Progress) -> Certificate:
    grower, plans = Grower(model, report), stages(model, degree)
    grown = seed(model, plans[0], grower.rays)
    for plan in plans:
        grown = grown if plan is plans[0] else lift(plan, grown)
        grown = grower.grow(plan, grown, _MOST_STEPS if plan is plans[-1] else _STEPS_TO_START)
    safe, proofs = grower.settle(plan, grown)
    report("shaping kappa and V by optimal trajectories")
    examples = optimal_examples(model, grower.rays, safe.h, 6 * plan.value_degree)
    safe = imitate(model, plan, safe, examples)
    witness = conditions.Witness([safe.h], safe.kappa, plan.theta)
    value = shape_value(model, plan.value_degree, witness, examples)
    report("bounding the error, and checking every condition exactly")
    content = complete(
        model,
        witness,
        replace(value, proofs=proofs | value.proofs | _prove_safety(model, plan, safe)),
        h=model.in_states(safe.h),
        barrier_gain=model.gain / model.time_scale,
        hold_margin=safe.nu / model.time_scale,
        max_hold=model.max_hold if model.between_samples else 0.0,
        input_fraction=model.rho,
    )
    return checked(model.problem, content)


def _prove_safety(model: Model, plan: Plan, safe: Iterate) -> dict[str, Proof]:
    h, kappa = safe.h, safe.kappa
    claims = {
        "barrier": conditions.barrier(
            model, h, conditions.barrier_rate(model, h, kappa, 1 + plan.theta), safe.nu
        )
    }
    for name, boundary in model.boundaries.items():
        claims[f"state_{name}"] = conditions.state_limit(model, h, boundary)
    for face in range(len(model.faces)):
        claims[f"input_{face + 1}"] = conditions.input_limit(model, h, kappa, face, plan.theta)
    return optimise(model, model.program(), claims, 0.0, min(safe.margin / 2, 10 * _MARGIN))[1]
