"""Choose the degrees: the set grows in stages, from an ellipsoid up to the highest degree that is quick."""

from dataclasses import dataclass
from math import comb, inf, sqrt

import numpy as np

from dmpc_ros.polynomial import Exponents
from dmpc_ros.synthesis.model import Model

_QUICK_BLOCK = 36  # rows of the largest Gram block; the time of an SDP grows with about its fourth power
_MOST_MARGIN = 0.03  # on a unit ball; the growth of a set is erratic where a hold takes more
_STRIDE = 0.15  # the share of a state limit that the input may cross in one hold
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


def _input_fraction(model: Model, degree: int) -> float:
    """Return a rho that a barrier of this degree can hold.

    The margin for a hold grows as rho^2, and the states that the input does not move must outrun it.
    """
    speeds = np.abs(model.vertices @ model.B.T).max(axis=0)
    if not model.between_samples or not speeds.any():
        return 1.0
    drift = np.linalg.norm(model.A[speeds == 0], axis=1).min(initial=inf)
    affordable = inf if speeds.all() else min(drift * (0.3 if degree == 2 else 1), _MOST_MARGIN)
    outrun = sqrt(affordable / (model.hold * speeds @ speeds))
    return float(min(1, outrun or 1, _STRIDE / (model.hold * speeds.max())))


def attempts(model: Model) -> list[tuple[int, Model]]:
    """Return the degrees of h to try in turn, each with the model to try it on."""
    highest = model.problem.synthesis.get("barrier_degree", quick_degree(model))
    tries = [(degree, _input_fraction(model, degree), degree) for degree in range(highest, 0, -2)]
    if model.between_samples:  # an ellipsoid again: with a tighter proof for the hold, then with less input
        tries += [(2, tries[-1][1], 4), (2, 0.6 * tries[-1][1], 4)]
    least = min(1, 3 * model.authority_share * model.matched)
    distinct = dict.fromkeys((degree, max(rho, least), sized) for degree, rho, sized in tries)
    return [(degree, model.holding(rho, sized)) for degree, rho, sized in distinct]


def stages(model: Model, highest: int) -> list[Plan]:
    settings, quick = model.problem.synthesis, quick_degree(model)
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


def describe_choice(model: Model, degree: int) -> str:
    """Say which solver and degrees are used, and why if the default is lower than usual."""
    line = f"{model.solver}: h of degree {degree}, V of degree {stages(model, degree)[-1].value_degree}"
    if degree == 2 and "barrier_degree" not in model.problem.synthesis:
        line += (
            ". Degree 4 would be slow, with so little symmetry for so many states; for a larger set, "
            "ask for it with `synthesis: {barrier_degree: 4}`"
        )
    return line
