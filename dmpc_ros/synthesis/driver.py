"""From a problem to a proved certificate."""

from collections.abc import Callable

from dmpc_ros.certificate import Certificate, verify
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.bounds import complete
from dmpc_ros.synthesis.examples import optimal_examples
from dmpc_ros.synthesis.growth import Iterate
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.plan import Plan, stages
from dmpc_ros.synthesis.safe_set import Grower
from dmpc_ros.synthesis.seed import require_authority, seed
from dmpc_ros.synthesis.value import shape_value

Progress = Callable[[str], None]


def synthesize(problem: Problem, progress: Progress | None = None) -> Certificate:
    """Return a certificate that the exact checker has accepted, or raise SynthesisError.

    `progress`, such as `print`, is given a line of text at each step.
    """
    report = progress or (lambda line: None)
    model = Model(problem)
    require_authority(model)
    plans = stages(model)
    grower = Grower(model, report)
    current = seed(model, plans[0], grower.rays)
    grown = []
    for plan in plans:
        current = grower.grow(plan, current, *((0.004,) if plan is plans[-1] else (0.03, 3)))
        grown.append((plan, current))
    failures = []
    for plan, current in reversed(grown):
        try:
            return _finish(grower, plan, current, report)
        except SynthesisError as error:
            report(f"degree {plan.barrier_degree}: {error}")
            failures.append(error)
    raise SynthesisError(f"no certificate found: {failures[0]}")


def _finish(grower: Grower, plan: Plan, current: Iterate, report: Progress) -> Certificate:
    model = grower.model
    safe, proofs = grower.settle(plan, current)
    report("shaping V by optimal trajectories")
    examples = optimal_examples(model, grower.rays, safe.h, 6 * plan.value_degree)
    report("DBG examples")
    value = shape_value(model, plan, safe, examples)
    report("proving")
    certificate = Certificate(model.problem, complete(model, plan, safe, value, proofs))
    report("DBG verify")
    if failures := verify(certificate).failures:
        raise SynthesisError(f"the exact checker refused the condition {failures[0].name}: {failures[0].failure}")
    report(f"proved; the certified set covers {certificate.coverage:.1%} of the state set")
    return certificate
