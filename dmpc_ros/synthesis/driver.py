"""From a problem to a proved certificate."""

from collections.abc import Callable

from dmpc_ros.certificate import Certificate, verify
from dmpc_ros.errors import SynthesisError
from dmpc_ros.problem import Problem
from dmpc_ros.synthesis.bounds import complete
from dmpc_ros.synthesis.examples import optimal_examples
from dmpc_ros.synthesis.feedback import Iterate, imitate
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.plan import Plan, describe_choice, stages
from dmpc_ros.synthesis.safe_set import Grower
from dmpc_ros.synthesis.seed import require_authority, seed
from dmpc_ros.synthesis.value import shape_value

Progress = Callable[[str], None]

_STEPS_TO_START = 3  # at each lower degree, which only gives the next its start
_MOST_STEPS = 30


def synthesize(problem: Problem, progress: Progress | None = None) -> Certificate:
    """Return a certificate that the exact checker has accepted, or raise SynthesisError.

    If the highest degree of h gives none, each lower one is tried. `progress`, such as `print`, is given
    a line of text at each step.
    """
    report = progress or (lambda line: None)
    model = Model(problem)
    require_authority(model)
    plans = stages(model)
    report(describe_choice(model, plans[-1]))
    grower = Grower(model, report)
    starts = [seed(model, plans[0], grower.rays)]
    for plan in plans[:-1]:
        starts.append(grower.grow(plan, starts[-1], _STEPS_TO_START))
    failures = []
    for plan, start in zip(plans[::-1], starts[::-1], strict=True):
        if failures:
            report(f"{failures[-1]}; falling back to degree {plan.barrier_degree}")
        try:
            return _finish(grower, plan, grower.grow(plan, start, _MOST_STEPS), report)
        except SynthesisError as error:
            failures.append(error)
    raise SynthesisError(f"no certificate found: {failures[0]}")


def _finish(grower: Grower, plan: Plan, grown: Iterate, report: Progress) -> Certificate:
    model = grower.model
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
