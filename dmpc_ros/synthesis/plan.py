"""Choose the degrees: the set grows in stages, from an ellipsoid up to the highest degree that is quick."""

from dataclasses import dataclass
from math import comb

from dmpc_ros.polynomial import Exponents
from dmpc_ros.synthesis.model import Model

_QUICK_BLOCK = 36  # rows of the largest Gram block; the time of an SDP grows with about its fourth power
_CHEAP_DISTURBANCE = 0.125  # the share of the input limit that may go to cancelling the disturbance


@dataclass(frozen=True)
class Plan:
    """What one stage of the synthesis looks for."""

    barrier_basis: Exponents
    feedback_degree: int
    value_degree: int
    theta: float  # how much of a matched disturbance the feedback leaves room to cancel

    @property
    def barrier_degree(self) -> int:
        return int(self.barrier_basis.sum(axis=1).max())


def _block_size(model: Model, degree: int) -> float:
    """Estimate the size of the barrier condition's Gram blocks."""
    half = (degree + max(2, *(f.degree for f in model.f0))) // 2
    return (comb(model.n + half, half) + len(model.d) * (model.n + 1)) / 2 ** len(model.symmetries)


def quick_degree(model: Model) -> int:
    return max(degree for degree in (2, 4, 6) if degree == 2 or _block_size(model, degree) <= _QUICK_BLOCK)


def stages(model: Model) -> list[Plan]:
    settings, quick = model.problem.synthesis, quick_degree(model)
    highest = settings.get("barrier_degree", quick)
    cancel = model.matched and model.authority_share <= _CHEAP_DISTURBANCE * model.rho
    return [
        Plan(
            barrier_basis=model.symmetric_basis(degree, 1),
            feedback_degree=settings.get("feedback_degree", 1 if degree == 2 else 3),
            value_degree=settings.get("value_degree", min(degree, quick, 4)),
            theta=float(cancel and degree > 2),
        )
        for degree in range(2, highest + 1, 2)
    ]


def describe_choice(model: Model, plan: Plan) -> str:
    """Say which solver and degrees are used, and why if the default is lower than usual."""
    line = f"{model.solver}: h of degree {plan.barrier_degree}, V of degree {plan.value_degree}"
    if plan.barrier_degree == 2 and "barrier_degree" not in model.problem.synthesis:
        line += (
            ". Degree 4 would be slow, with so little symmetry for so many states; for a larger set, "
            "ask for it with `synthesis: {barrier_degree: 4}`"
        )
    return line
