"""From a problem to a proved certificate."""

from collections.abc import Callable

from dmpc_ros.certificate import Certificate, verify
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.grown.bounds import complete
from dmpc_ros.synthesis.grown.examples import optimal_examples
from dmpc_ros.synthesis.grown.feedback import imitate
from dmpc_ros.synthesis.grown.model import Model
from dmpc_ros.synthesis.grown.plan import attempts, describe_choice, stages
from dmpc_ros.synthesis.grown.safe_set import Grower, lift
from dmpc_ros.synthesis.grown.seed import require_authority, seed
from dmpc_ros.synthesis.grown.value import shape_value

Progress = Callable[[str], None]

_STEPS_TO_START = 9  # at each lower degree, which only gives the next its start
_MOST_STEPS = 30


def synthesize(problem: Problem, progress: Progress | None = None) -> Certificate:
    """Return a certificate that the exact checker has accepted, or raise SynthesisError.

    If the highest degree of h gives none, each lower one is tried. `progress`, such as `print`, is given
    a line of text at each step.
    """
    report = progress or (lambda line: None)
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
    value = shape_value(model, plan, safe, examples)
    report("bounding the error, and checking every condition exactly")
    certificate = Certificate(model.problem, complete(model, plan, safe, value, proofs))
    if failures := verify(certificate).failures:
        raise SynthesisError(f"the exact checker refused {failures[0].name}: {failures[0].failure}")
    report(f"proved; the certified set covers {certificate.coverage:.1%} of the state set")
    return certificate
