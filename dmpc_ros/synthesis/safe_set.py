"""Grow the set step by step, and settle on one whose conditions hold with room for a proof."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmpc_ros.certificate.content import Proof
from dmpc_ros.errors import SynthesisError
from dmpc_ros.synthesis import conditions, growth
from dmpc_ros.synthesis.growth import Iterate, refit, step, worst_holds
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.plan import Plan
from dmpc_ros.synthesis.proofs import optimise
from dmpc_ros.synthesis.rays import Rays

_MOST_STEPS = 30
_SLACK = 1.05  # on nu, for what the last steps change


class Grower:
    """Sequential SOS. `allowance` is how far a proof's nu exceeds the sampled one, as last measured."""

    def __init__(self, model: Model, progress: Callable[[str], None]) -> None:
        self.model, self.rays, self._progress = model, Rays(model), progress
        self._allowance: dict[int, float] = {}

    def _step(self, plan: Plan, old: Iterate, caution: float) -> Iterate | None:
        guess = 1.2
        return step(self.model, plan, self.rays, old, caution, self._allowance.get(plan.barrier_degree, guess))

    def grow(self, plan: Plan, current: Iterate, tolerance: float, steps: int = _MOST_STEPS) -> Iterate:
        """Step until a step adds less than `tolerance` of the volume, or the solver stalls."""
        caution, moved, quiet = 1.0, 0.0, 0
        outline, ahead = self.rays.outline(current.h), current
        for number in range(1, steps + 1):
            new = self._step(plan, ahead, caution)
            if new is None:
                ahead = current
                caution *= 4
                if caution > 20:
                    self._progress(f"degree {plan.barrier_degree}: the solver stalled")
                    break
                continue
            move = (new.h - current.h)(outline.points) * np.sqrt(outline.shares) / outline.slopes
            straight = np.sum(move * moved) / (np.linalg.norm(move) * np.linalg.norm(moved) + 1e-30)
            if straight < -0.3:
                new = current.toward(new, 0.5)  # it overshot, and would swing back again
            ahead = current.toward(new, 1 + growth._MO) if straight > 0.7 else new
            before, outline, moved = outline, self.rays.outline(new.h), move
            gain = abs(outline.coverage / before.coverage - 1) + abs(new.level / current.level - 1)
            current, quiet = new, quiet + 1 if gain < tolerance and new.margin > -1e-4 else 0
            share = "" if new.level == 1 else f", at {new.level:.0%} of the disturbance"
            self._progress(f"degree {plan.barrier_degree}, step {number}: covers {outline.coverage:.1%}{share} DBG {new.nu:.3g} {new.margin:.1e} {straight:.2f}")
            if quiet >= (1 if new.level == 1 else 3):
                break
        return current

    def settle(self, plan: Plan, current: Iterate) -> tuple[Iterate, dict[str, Proof]]:
        """Take ever shorter steps, until the conditions hold with h fixed. Give the proof for a hold too."""
        if current.level < 1:
            raise SynthesisError(
                f"the robust barrier condition fails: the best set withstands {current.level:.0%} of the "
                "disturbance and of the time between samples; lower disturbance_bound, or raise the "
                "input limit or control_rate_hz"
            )
        for caution in (8, 8, 32, 128, 512):
            current = self._step(plan, current, caution) or current
            if current.level < 1:
                continue
            nu, proofs = self._hold_margin(plan, current)
            fitted = refit(self.model, plan, replace(current, nu=nu))
            self._progress(f"DBG settle {caution} nu {current.nu:.4g} {nu:.4g} {self._allowance} {fitted and fitted.margin} {self.rays.outline(current.h).coverage}")
            if fitted and fitted.margin > 1e-6:
                return fitted, proofs
        raise SynthesisError("the robust barrier condition fails: the solver found no set with room for a proof")

    def _hold_margin(self, plan: Plan, current: Iterate) -> tuple[float, dict[str, Proof]]:
        """Return the least nu that can be proved to cover a hold."""
        model = self.model
        if not model.between_samples:
            return 0.0, {}
        curvature = conditions.curvature(model, current.h)
        sampled = curvature(worst_holds(model, curvature, self.rays.outline(current.h))).max()
        program = model.program()
        bound = program.scalar()
        nu = bound * (model.hold / 2)
        claim = {"between_samples": conditions.between_samples(model, current.h, nu)}
        solution, proofs = optimise(model, program, claim, bound * (1 / sampled), 1e-5 * sampled)
        self._allowance[plan.barrier_degree] = (_SLACK * solution.number(bound) - (left:=growth.leftover(model, program, curvature, current.h.degree)(model.origin))) / sampled
        self._progress(f"DBG sampled {sampled} left {left} proved {solution.number(bound)}")
        return solution.number(nu), proofs
