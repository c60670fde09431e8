"""Grow the set step by step, and settle on one whose conditions hold with room for a proof."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import Polynomial
from dmpc_ros.synthesis.grown.feedback import Iterate, refit
from dmpc_ros.synthesis.grown.growth import MARGIN, step
from dmpc_ros.synthesis.grown.hold import prove_hold
from dmpc_ros.synthesis.grown.plan import Plan
from dmpc_ros.synthesis.grown.rays import Rays
from dmpc_ros.synthesis.model import Model

_TOLERANCE = 0.002  # growth ends at two steps that each add less than this share of the volume
_MOMENTUM = 0.8  # where two steps point the same way, the next starts this much further on
_LONGEST_PUSH = 0.04  # but by no more than this share of the radius


def lift(plan: Plan, current: Iterate) -> Iterate:
    """Return the start of the next stage. A trace of each new even term gives h its new degree."""
    even = plan.barrier_basis[~(plan.barrier_basis % 2).any(axis=1)]
    new = even[even.sum(axis=1) > current.h.degree]
    return replace(current, h=current.h + Polynomial(new, np.full(len(new), 1e-3)), level=1.0)


class Grower:
    """Sequential SOS."""

    def __init__(self, model: Model, progress: Callable[[str], None]) -> None:
        self.model, self.rays, self._progress = model, Rays(model), progress
        self._allowances: dict[int, float] = {}  # for each degree, as the last proof of a hold found it

    def _step(self, plan: Plan, old: Iterate, caution: float) -> Iterate | None:
        allowance = self._allowances.get(plan.barrier_degree, 1.2 if plan.barrier_degree == 2 else 1.35)
        return step(self.model, plan, old, self.rays.outline(old.h), caution, allowance)

    def grow(self, plan: Plan, current: Iterate, steps: int) -> Iterate:
        """Step until the set stops growing, the solver stalls or the steps are used up."""
        caution, moved, quiet = 1.0, 0.0, 0
        outline, ahead = self.rays.outline(current.h), current
        for number in range(1, steps + 1):
            new = self._step(plan, ahead, caution)
            if new is None:
                ahead, caution = current, 4 * caution
                if caution > 20:
                    self._progress(f"degree {plan.barrier_degree}: the solver stalled")
                    break
                continue
            move = (new.h - current.h)(outline.points) * np.sqrt(outline.shares) / outline.slopes
            straight = np.sum(move * moved) / (np.linalg.norm(move) * np.linalg.norm(moved) + 1e-30)
            if straight < -0.3:
                new = current.toward(new, 0.5)  # it overshot, and would swing back again
            push = min(_MOMENTUM, _LONGEST_PUSH / (np.linalg.norm(move) + 1e-30))
            ahead = current.toward(new, 1 + push) if straight > 0.7 else new
            before, outline, moved = outline, self.rays.outline(new.h), move
            gain = abs(outline.coverage / before.coverage - 1) + abs(new.level / current.level - 1)
            current, quiet = new, quiet + 1 if gain < _TOLERANCE else 0
            share = "" if new.level == 1 else f", at {new.level:.0%} of the disturbance"
            self._progress(
                f"degree {plan.barrier_degree}, step {number}: covers {outline.coverage:.1%}{share}"
            )
            if quiet >= (2 if new.level == 1 and new.margin > -MARGIN else 4):
                break
        return current

    def settle(self, plan: Plan, current: Iterate) -> tuple[Iterate, dict[str, Proof]]:
        """Take ever shorter steps, until the conditions hold with h fixed. Give the proof for a hold too."""
        if current.level < 1:
            raise SynthesisError(
                f"the robust barrier condition fails: the best set withstands {current.level:.0%} of the "
                "disturbance and of the time between samples"
            )
        self._progress(f"degree {plan.barrier_degree}: proving that the set can be kept")
        for caution in (8, 8, 32, 128, 512):
            current = self._step(plan, current, caution) or current
            nu, proofs = 0.0, dict[str, Proof]()
            if self.model.between_samples:
                outline = self.rays.outline(current.h)
                nu, proofs, self._allowances[plan.barrier_degree] = prove_hold(self.model, current.h, outline)
            fitted = refit(self.model, plan, replace(current, nu=nu))
            if fitted and fitted.margin > MARGIN / 20:
                return fitted, proofs
        raise SynthesisError(
            "the robust barrier condition fails: the solver found no set with room for a proof"
        )
