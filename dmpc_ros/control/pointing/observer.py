"""An estimate of the disturbance, from the momentum that the commanded torque does not explain.

It is kept within the disturbance's own bound. The proof allows for any such estimate, so nothing but the
size of the error rests on how good it is.
"""

from typing import Any

import casadi
import numpy as np
from casadi import SX, fmax, if_else

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values
from dmpc_ros.control.pointing.sprint import Authority
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.qp import clip, product

AGE_SHARE = 0.1  # the bandwidth times the oldest data's age, at most
NOISE_SHARE = 0.25  # of the disturbance's bound, that the gyro's error may put into the estimate


class Observer:
    """A second-order observer of J w, with both poles at `bandwidth`, in 1/s."""

    def __init__(self, certificate: Certificate) -> None:
        problem = self._problem = certificate.problem
        agility = np.max(Authority.of(certificate).acceleration / problem.state_limits[:3])
        self.bandwidth = min(AGE_SHARE / max(certificate.max_age, problem.period), 2 * agility)
        if noise := np.max(np.abs(np.asarray(problem.inertia)) @ problem.uncertainty.rate):
            self.bandwidth = min(self.bandwidth, NOISE_SHARE * problem.disturbance_bound / noise)
        self.memory: dict[str, Any] = {name: np.zeros(3) for name in ("estimate", "expected", "felt")}

    def update(self, memory: Values, rate: SX, momentum: SX, torque: SX, learns: SX) -> Values:
        """Take in a sample and the torque commanded for it. Unless it `learns`, the estimate is kept."""
        problem, period = self._problem, self._problem.period
        measured = product(np.asarray(problem.inertia), rate)
        surprise = if_else(learns, measured - memory["expected"], 0)
        # The torque shows in the measurements a latency later, which this lag has as its mean delay.
        felt = memory["felt"] + period / (period + problem.uncertainty.latency) * (torque - memory["felt"])
        pushed = felt - terms.gyroscopic(problem, rate, momentum) + memory["estimate"]
        return {
            "estimate": self._limited(memory["estimate"] + self.bandwidth**2 * period * surprise),
            "expected": measured - (1 - 2 * self.bandwidth * period) * surprise + period * pushed,
            "felt": felt,
        }

    def _limited(self, estimate: SX) -> SX:
        bound, norm = (1 - 1e-12) * self._problem.disturbance_bound, self._problem.disturbance_norm
        if np.isinf(norm) or not bound:
            return clip(estimate, bound)
        return estimate * (bound / fmax((casadi.norm_1 if norm == 1 else casadi.norm_2)(estimate), bound))
