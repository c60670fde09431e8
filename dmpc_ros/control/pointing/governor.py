"""The reference for a polynomial barrier, whose set may not reach as far as the target.

Relative to any constant reference the error obeys the certificate's dynamics. The reference changes only at
a sample, and only to one that puts the state in the set, so every hold starts in the set and the proof
covers it. Keeping the last reference is always such a choice: the last hold ended in the set.

Here a reference is known by the error from it, as a quaternion. The body itself is then the identity.
"""

import casadi
import numpy as np
from casadi import SX, dot, fmax, fmin, if_else, logic_not, logic_or

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values, repeat, when
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.pointing.guidance import Guidance, Situation, way_round
from dmpc_ros.control.step import terms

LEAD = 0.5  # an intermediate reference leads by this share of the MRP radius that is certified at rest
CREEP = 0.25  # share of the least rate limit at which it draws ahead of a body that does not keep up
CLEARANCE = -0.02  # moving it may raise h to this, which leaves room for sensor noise; h(0) = -1
TRIALS = 7  # each goes half as far as the last
LOYALTY = 0.02  # a slew turns round only when its way is longer than 182.3 deg, so noise cannot dither it


class Governor(Guidance):
    """The reference is the target where the certified set allows it, and else an attitude on the way."""

    moves = True

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        self.memory |= {"way": np.zeros(4), "error": np.zeros(4)}
        self._lead = 2 * np.arctan(LEAD * _rest_radius(certificate))  # half angles, as in a quaternion
        self._creep = CREEP * self.problem.state_limits[:3].min() * self.problem.period / 2

    def steer(self, memory: Values, given: Values, now: Situation) -> tuple[Values, Values]:
        way = way_round(now, memory["way"], LOYALTY)
        beyond = logic_not(terms.inside(self.certificate, _state(now.rate, way)))
        error, reference = when(beyond, self._approach, (memory, now, way), (way, now.goal))
        state = _state(now.rate, error)
        return {"reference": reference, "way": way, "error": error}, {
            "state": state,
            "centre": terms.centre(self.certificate, state),
            "reference": reference,
            "rate_error": now.rate,
            "arrived": self.near(way, now.rate),
        }

    def _approach(self, memory: Values, now: Situation, way: SX) -> tuple[SX, SX]:
        """Move the reference as far as the set allows toward where it is wanted."""
        held = quaternions.relative(now.attitude, memory["reference"])
        held = if_else(now.fresh, SX(IDENTITY), held * casadi.copysign(1, dot(held, memory["error"])))
        level = self._level(now.rate, held)
        # Only an error that the proof does not cover takes the state out of the set. The reference then
        # gives way by as little as will do.
        lost = level > 0
        wanted = if_else(logic_or(lost, now.filtering), SX(IDENTITY), self._ahead(held, way))
        search = {"share": if_else(lost, 0.5 ** (TRIALS - 1), 1), "error": held}
        ceiling = if_else(lost, 0, fmax(level, CLEARANCE))
        error = repeat(TRIALS, self._try, search, (now.rate, held, wanted, ceiling, if_else(lost, 2, 0.5)))[
            "error"
        ]
        return error, quaternions.product(now.attitude, casadi.vertcat(-error[:3], error[3]))

    def _ahead(self, held: SX, way: SX) -> SX:
        """Return a reference further along its own arc to the goal, which leads the body.

        A reference as far ahead as the set allows would hold the state at the set's tip, where the rate
        must be small. A shorter lead leaves room to turn at nearly the rate limit.
        """
        left = dot(held, way)
        onward = quaternions.unit(way - left * held)
        body = quaternions.unit(casadi.vertcat(held[3], onward[3]))
        cos, sin = np.cos(self._lead), np.sin(self._lead)
        cos, sin = cos * body[0] - sin * body[1], sin * body[0] + cos * body[1]
        cos, sin = (
            if_else(sin > self._creep, x, y)
            for x, y in ((cos, np.sqrt(1 - self._creep**2)), (sin, self._creep))
        )
        return if_else(cos > left, cos * held + sin * onward, way)

    def _try(
        self, search: Values, rate: SX, held: SX, wanted: SX, ceiling: SX, factor: SX
    ) -> tuple[Values, SX]:
        trial = quaternions.unit(held + search["share"] * (wanted - held))
        taken = self._level(rate, trial) <= fmin(ceiling, 0)
        return {"share": factor * search["share"], "error": if_else(taken, trial, held)}, logic_not(taken)

    def _level(self, rate: SX, error: SX) -> SX:
        """Return h, or 1 outside the set."""
        state = _state(rate, error)
        return if_else(terms.inside(self.certificate, state), terms.barrier(self.certificate, state), 1)


def _state(rate: SX, error: SX) -> SX:
    return casadi.vertcat(rate, quaternions.mrp(error))


def _rest_radius(certificate: Certificate) -> float:
    """Estimate the MRP norm up to which every attitude at rest is certified. Only speed depends on it."""
    axes = np.random.default_rng(0).normal(size=(64, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    radius = 1.0
    while radius > 1e-6 and certificate.barrier(np.hstack([0 * axes, radius * axes])).max() > 0:
        radius *= 0.9
    return radius
