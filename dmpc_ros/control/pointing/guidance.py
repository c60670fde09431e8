"""What chooses the reference, and the two simple ways to do so: not at all, and the target itself."""

from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import SX

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.arguments import IDENTITY
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.qp import clip, every, product

ARRIVED_ANGLE = np.radians(1)  # beyond the attitude's error
ARRIVED_RATE = 0.02  # of each limit, beyond twice the gyro's error


class Situation(NamedTuple):
    """One step's usable data."""

    attitude: SX
    rate: SX
    momentum: SX  # the wheels', in the body frame
    estimate: SX  # the disturbance to cancel
    goal: SX
    goal_rate: SX  # world frame
    new_goal: SX  # whether the goal is not where the last one was going
    too_fast: SX  # whether the goal outruns `target_rate_limit`
    fresh: SX  # whether the past says nothing of this state
    idle: SX  # the periods just passed without torque; -1 after one of recovery
    filtering: SX


class Guidance:
    """For a certificate whose state is the rate alone, or the rate and the attitude in a fixed frame.

    `steer` returns the memory that changes and some of the entries of `defaults`.
    """

    moves = False  # whether the reference is anything but the identity
    relatches = False  # whether an Aim's or a hold's goal is chosen anew at every step

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.problem = certificate, certificate.problem
        self.memory: dict[str, Any] = {"reference": IDENTITY}
        self.inputs: dict[str, int] = {}
        self.defaults: dict[str, Any] = {
            "state": SX.zeros(self.problem.n_states),  # the measured rate, and the MRPs of the error
            "centre": SX.zeros(3),
            "reference": SX(IDENTITY),
            "reference_rate": SX.zeros(3),
            "rate_error": SX.zeros(3),
            "arrived": 0,
            "reason": 0,
            "covered": 1,  # whether all that the certificate promises holds
        }

    def origin(self, memory: Values, attitude: SX, rate: SX, fresh: SX) -> tuple[SX, SX]:
        """Return the attitude and the rate from which an Aim or a hold chooses its goal."""
        return attitude, rate

    def at_rest(self, attitude: SX, rate: SX) -> SX:
        """Return the state that recovery works on."""
        if not self.problem.has_attitude:
            return rate
        error = SX.zeros(3) if self.moves else quaternions.mrp(attitude * quaternions.side(attitude))
        return casadi.vertcat(rate, error)

    def steer(self, memory: Values, given: Values, now: Situation) -> tuple[Values, Values]:
        state = self.at_rest(now.attitude, now.rate)
        centre = terms.centre(self.certificate, state, now.momentum) - now.estimate
        error = now.attitude if self.problem.has_attitude else SX(IDENTITY)
        return {}, {
            "state": state,
            "centre": centre,
            "rate_error": now.rate,
            "arrived": self.near(error, now.rate),
        }

    def near(self, error: SX, rate_error: SX) -> SX:
        """Return whether an error, as a quaternion and a rate, counts as arrival."""
        unknown = self.problem.uncertainty
        slow = casadi.fabs(rate_error) <= ARRIVED_RATE * self.problem.state_limits[:3] + 2 * unknown.rate
        close = casadi.fabs(error[3]) >= np.cos((ARRIVED_ANGLE + unknown.attitude) / 2)
        return every(close, slow)


class Direct(Guidance):
    """The reference is the target, and V steers: for faces and weights."""

    moves = True

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        self.memory["way"] = np.zeros(4)

    def steer(self, memory: Values, given: Values, now: Situation) -> tuple[Values, Values]:
        certificate, problem = self.certificate, self.problem
        assert certificate.faces is not None
        square = certificate.faces.mrp_reach**2
        error = way_round(now, memory["way"], (square - 1) / (square + 1))
        mrp = quaternions.mrp(error)
        carried = clip(quaternions.to_body(now.attitude, now.goal_rate), problem.state_limits[:3])
        rate_error = now.rate - carried
        wanted = terms.acceleration(certificate, casadi.vertcat(rate_error, mrp))
        wanted -= casadi.cross(rate_error, carried)
        held = terms.gyroscopic(problem, now.rate, now.momentum)
        return {"reference": now.goal, "way": error}, {
            "state": casadi.vertcat(now.rate, mrp),
            "centre": held + product(np.asarray(problem.inertia), wanted) - now.estimate,
            "reference": now.goal,
            "reference_rate": quaternions.to_body(now.goal, now.goal_rate),
            "rate_error": rate_error,
            "arrived": self.near(error, rate_error),
        }


def way_round(now: Situation, last: SX, loyalty: float) -> SX:
    """Return the error from the goal, whose sign says which way round to turn.

    That is the short way, but a turn under way goes on until the scalar part is below -loyalty.
    """
    error = quaternions.relative(now.attitude, now.goal)
    agreement = casadi.dot(error, last)
    continues = casadi.logic_and(casadi.fabs(agreement) > 0.98, casadi.logic_not(now.fresh))
    return error * quaternions.side(error, continues * casadi.copysign(loyalty, agreement))
