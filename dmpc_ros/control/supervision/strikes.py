"""What the monitor makes of samples that strike, or that repeat: a warning or a fault.

Strikes within `brief` of the first are one event, and give a warning. The third event in a row is a fault.
A fault comes sooner if the gyro is stuck, if it swings to and fro beyond a limit, or if it is in doubt and
the torque alone says a limit is near.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from dmpc_ros.control.engine import Values
from dmpc_ros.control.step.qp import every, some
from dmpc_ros.control.supervision.tolerances import Tolerances
from dmpc_ros.problem import Problem

REASONS = {
    "": "",
    "rate_disagreed": "the rate did not follow the torque for a moment: a knock, or too large a disturbance",
    "attitude_disagreed": "the attitude did not follow the rate for a moment: its estimator may have jumped",
    "frozen": "the measurements have stopped changing",
    "rate_disagrees": "the rate does not follow the torque",
    "attitude_disagrees": "the attitude does not follow the rate",
}
_, RATE_DISAGREED, ATTITUDE_DISAGREED, FROZEN, RATE_DISAGREES, ATTITUDE_DISAGREES = range(len(REASONS))

EVENTS = 3  # in a row, for a fault
AFTER_JUMP, AFTER_DRIFT = 2, 10  # times `brief`: how soon the next strike must come to be in the same row
KNOCK = 3  # a change of rate this many times what the torque can give comes from outside
UNDONE = 0.25  # a glitch is over if the next sample leaves no more than this share of it
NEAR = 0.75  # of a rate limit
FAR_APART = 0.4  # of a rate limit, between the gyro and the torque's own account of the rate
# The peak acceleration fades with a time constant of 2 lags, so over the last lag it added at most this.
FADED = 2 * (np.exp(0.5) - 1)

SUSPICIONS: dict[str, Any] = {  # this module's part of the memory, as it is while all is well
    "unchanged": [0, 0],  # s for which the rate, and the attitude too, have repeated bit for bit
    "owed": [0, 0, 0],  # what the torque should have added to the rate meanwhile
    "overdue": 0,  # whether the rate has repeated for so long that a limit could have broken unseen
    "knocked": 0,
    "wild": [0, 0, 0],  # the last change of rate, if nothing explained it and it ended beyond a limit
    "rate_events": [0, 0, 0, 0],  # count; s left of the event, of the warning, and of the row
    "attitude_events": [0, 0, 0, 0],
}


class Seen(NamedTuple):
    """How one sample compares with the model."""

    step: ca.SX  # s since the last
    age: ca.SX
    lag: ca.SX  # s by which it may be late
    driven: ca.SX  # whether the commanded torque alone has acted since the last
    acceleration: ca.SX  # the model's,
    doubt: ca.SX  # and the most by which the true one may differ
    reckoned: ca.SX  # the rate by the torque alone, not drawn to the gyro's
    before: ca.SX  # the last rate,
    repeats: ca.SX  # and whether this one is the same, bit for bit
    turned: ca.SX  # the change of the quaternion
    slip: ca.SX  # the turn that the rate gives, less the attitude's
    rate_gap: ca.SX  # above 0, each is a strike
    turn_gap: ca.SX


class Judge:
    def __init__(self, problem: Problem, allowed: Tolerances, with_attitude: bool) -> None:
        self.problem, self.allowed, self.with_attitude = problem, allowed, with_attitude
        self.limits = problem.state_limits[problem.rate_states]

    def weigh(self, old: Values, new: Values, seen: Seen) -> Values:
        """Count the strikes and the repeated samples, and decide whether they make a fault."""
        allowed, stated, period = self.allowed, self.problem.uncertainty, self.problem.period
        new, rate, peak = dict(new), new["rate"], ca.fmax(new["up"], new["down"])
        step, acceleration, doubt = seen.step, seen.acceleration, seen.doubt

        surprise, strike = rate - seen.before - step * acceleration, seen.rate_gap > 0
        knock = ca.norm_2(surprise) > KNOCK * step * ca.norm_2(peak) + 2 * np.linalg.norm(stated.rate)
        new["rate_events"] = self._count(old["rate_events"], step, strike, knock)
        new["knocked"] = some(every(old["knocked"], old["rate_events"][2] > 0), every(knock, strike))
        # A knock pushes one way, and a glitch comes back to where it left.
        wild = new["wild"] = ca.if_else(every(strike, self.share(rate) > 1), surprise, ca.SX.zeros(3))
        undone = ca.norm_2(wild + old["wild"]) <= UNDONE * ca.norm_2(old["wild"])
        swings = every(ca.dot(wild, old["wild"]) < 0, ca.logic_not(undone))

        both_repeat = 0
        if self.with_attitude:
            jump = ca.norm_inf(seen.slip) > allowed.attitude
            new["attitude_events"] = self._count(old["attitude_events"], step, seen.turn_gap > 0, jump)
            both_repeat = every(seen.repeats, ca.norm_1(seen.turned) == 0)
        unchanged = new["unchanged"] = (old["unchanged"] + step) * ca.vertcat(seen.repeats, both_repeat)
        stuck, frozen = ca.vertsplit(unchanged > ca.fmax(stated.latency, seen.age) + period / 2)
        disputed = new["rate_events"][2] > 0
        reckoned = new["reckoned"] = ca.if_else(every(seen.driven, disputed), seen.reckoned, new["reckoned"])

        # A gyro in doubt is given no time where a limit may be near.
        ahead = self.share(reckoned + period * acceleration)
        blind = some(new["attitude_events"][2] > 0, stuck, ca.norm_1(rate) == 0)
        apart = every(ca.logic_not(new["knocked"]), self.share(rate - reckoned) > FAR_APART)
        urgent = every(
            disputed, some(every(blind, ahead > NEAR), every(apart, ca.fmax(ahead, self.share(rate)) > NEAR))
        )
        # Close to a limit, a frozen sample would break it before any interval is empty.
        owed = new["owed"] = ca.if_else(seen.repeats, old["owed"] + step * acceleration, ca.SX.zeros(3))
        unseen, vague = period + stated.latency, unchanged[0] * doubt + stated.rate
        worst = self.share(ca.fabs(rate + owed + unseen * acceleration) + unseen * doubt + vague)
        must_move = ca.mmax(ca.fabs(owed) - FADED * seen.lag * peak - vague - stated.rate) > 0
        turning = every(frozen, self.share(rate) > NEAR)
        belied = some(strike, every(frozen, seen.turn_gap > 0))
        # While holding, nothing belies a frozen sample. Only a warning where a coarse sensor may be right.
        overdue = new["overdue"] = every(frozen if self.with_attitude else stuck, new["abrupt"], worst > 1)
        dead = every(overdue, frozen, ca.norm_1(rate) > 0)
        stopped = every(stuck, some(belied, dead, every(worst > 1, some(turning, must_move))))

        fault = some(urgent, swings, new["rate_events"][0] >= EVENTS) * RATE_DISAGREES
        fault = ca.if_else(new["attitude_events"][0] >= EVENTS, ATTITUDE_DISAGREES, fault)
        new["fault"] = ca.if_else(stopped, FROZEN, fault)
        return new

    def _count(self, events: Any, step: Any, strike: Any, sudden: Any) -> Any:
        """A strike joins the event under way or starts another, and keeps the warning and the row alive."""
        brief = self.allowed.brief
        event, warning, row = ca.vertsplit(ca.fmax(events[1:] - step, 0))
        starts = every(strike, event == 0)
        return ca.vertcat(
            events[0] * (row > 0) + starts,
            ca.if_else(starts, brief, event),
            ca.if_else(strike, AFTER_JUMP * brief, warning),
            ca.if_else(strike, ca.if_else(sudden, AFTER_JUMP * brief, AFTER_DRIFT * brief), row),
        )

    def share(self, rate: Any) -> Any:
        """The largest of a rate's entries over its limit."""
        return ca.norm_inf(rate * (1 / self.limits))
