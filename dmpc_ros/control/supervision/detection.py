"""Whether the attitude follows the rate, and the rate the torque. The same law runs in Python and in C.

Each check keeps an interval that must hold the true value: it moves as the model says, widens by all that the
tolerances allow, and is cut down to what each sample admits. If nothing is left, no errors within the
tolerances explain the data. That is a *strike*, and the interval starts again from the sample.
`strikes` judges those.
"""

from typing import Any

import casadi as ca
import numpy as np

from dmpc_ros.control.engine import Law, Values, when
from dmpc_ros.control.pointing.arguments import UNIT_TOLERANCE
from dmpc_ros.control.step.qp import clip, every, some
from dmpc_ros.control.supervision.strikes import (
    ATTITUDE_DISAGREED,
    FADED,
    FROZEN,
    RATE_DISAGREED,
    SUSPICIONS,
    Judge,
    Seen,
)
from dmpc_ros.control.supervision.tolerances import SLACK, Tolerances
from dmpc_ros.problem import Problem

FINE, WARNING, LATCHED = range(3)  # the output `level`
ROUNDING = 1e-9  # of a rate limit: an exact simulation settles by smaller steps than any sensor has
CONING = 0.02  # of a turn, since rotations add up like vectors only while they are small
HUGE = 1e30  # no sample is this large, and nothing overflows below it

_MEMORY: dict[str, Any] = {
    "fault": 0,  # its reason's code
    "started": 0,
    "elapsed": 0,  # s since the last usable sample
    "impulse": [0, 0, 0],  # commanded since then
    "foreign": 0,  # whether other torques have acted since then
    "attitude": [0, 0, 0, 1],
    "rate": [0, 0, 0],
    "abrupt": 0,  # whether the rate's last change was more than rounding
    "rate_low": [0, 0, 0],  # the true rate now
    "rate_high": [0, 0, 0],
    "turn_low": [0, 0, 0],  # the turn from the measured attitude to the true one now
    "turn_high": [0, 0, 0],
    "up": [0, 0, 0],  # the fading peaks of the acceleration, each way
    "down": [0, 0, 0],
    "pushed": 0,  # and of the torque
    "reckoned": [0, 0, 0],  # the rate by the torque alone, drawn to the gyro's while the two agree
    **SUSPICIONS,
}


def monitor_law(problem: Problem, with_attitude: bool | None = None) -> Law:
    """Return the monitor, to be run before each step of the controller. Its outputs are `level` and `reason`.

    Inputs, for all of which zero means "none":
      attitude, rate, wheel_momentum   the sample, as the controller gets it; an unusable one is passed over
      torque    what was commanded at the last step
      elapsed   s since the last step; 0 is one period
      age       s, of the sample, where it is known
      missing   there is no sample this time
      foreign   other torques may have acted since the last step, so the rate need not follow this one
      clear     forget a fault and all that led to it

    A rate-damping problem's attitude is checked only `with_attitude`.
    """
    checks = _Checks(problem, problem.has_attitude if with_attitude is None else with_attitude)
    inputs = {"attitude": 4, "rate": 3, "torque": 3, "elapsed": 1, "age": 1}
    inputs |= {"missing": 1, "foreign": 1, "clear": 1}
    if problem.wheels:
        inputs["wheel_momentum"] = len(problem.wheels.axes)
    return Law(memory=_MEMORY, inputs=inputs, update=checks.update)


class _Checks:
    def __init__(self, problem: Problem, with_attitude: bool) -> None:
        assert problem.inertia is not None
        self.problem, self.with_attitude = problem, with_attitude
        self.allowed = Tolerances.of(problem)
        self.judge = Judge(problem, self.allowed, with_attitude)
        self.inertia, self.inverse = problem.inertia, np.linalg.inv(problem.inertia)
        self.limits = problem.state_limits[problem.rate_states]
        self.axes = ca.sparsify(ca.DM(np.diag(self.allowed.axes)))

    def update(self, memory: Values, given: Values) -> tuple[Values, Values]:
        memory, keep = dict(memory), given["clear"] == 0
        for name in ("fault", "started", "overdue", "rate_events", "attitude_events"):
            memory[name] = memory[name] * keep
        elapsed, known = given["elapsed"], _bounded(given["torque"])
        elapsed = ca.if_else(ca.logic_and(elapsed > 0, elapsed < 1e9), elapsed, self.problem.period)
        memory["elapsed"] += elapsed
        memory["impulse"] += elapsed * ca.if_else(known, given["torque"], 0)
        memory["foreign"] = some(memory["foreign"], given["foreign"] != 0, ca.logic_not(known))

        wheels, age = self.problem.wheels, given["age"]
        momentum = ca.DM(wheels.axes.T) @ given["wheel_momentum"] if wheels else ca.SX.zeros(3)
        usable = every(memory["fault"] == 0, given["missing"] == 0, _bounded(given["rate"], momentum, age))
        attitude = ca.SX([0, 0, 0, 1])
        if self.with_attitude:
            length = ca.norm_2(given["attitude"])
            usable = every(usable, ca.fabs(length - 1) <= UNIT_TOLERANCE)
            attitude = given["attitude"] / length
        sample = {"attitude": attitude, "rate": self.axes @ given["rate"], "momentum": momentum, "age": age}
        memory = when(usable, self._compare, (memory, sample), memory)

        warning = ca.if_else(memory["rate_events"][2] > 0, RATE_DISAGREED, memory["overdue"] * FROZEN)
        warning = ca.if_else(memory["attitude_events"][2] > 0, ATTITUDE_DISAGREED, warning)
        fault = memory["fault"]
        level = ca.if_else(fault, LATCHED, (warning > 0) * WARNING)
        return memory, {"level": level, "reason": ca.if_else(fault, fault, warning)}

    def _compare(self, old: Values, sample: Values) -> Values:
        """Move both intervals on, and cut them down to the sample."""
        allowed, stated = self.allowed, self.problem.uncertainty
        rate, step, age = sample["rate"], old["elapsed"], ca.fmax(sample["age"], 0)
        lag = ca.fmax(stated.latency, age + allowed.unstamped_latency)
        # After a long silence, or at the start, there is nothing to compare the sample with.
        follows = every(old["started"], step <= allowed.brief)
        driven = every(follows, ca.logic_not(old["foreign"]))
        step = ca.fmin(step, allowed.brief)
        before = ca.if_else(follows, old["rate"], rate)
        new: dict[str, Any] = dict(old)
        new |= {"started": 1, "elapsed": 0, "impulse": ca.SX.zeros(3), "foreign": 0}
        new |= {"attitude": sample["attitude"], "rate": rate}

        # The rate must follow the torque.
        mean, torque = (before + rate) / 2, old["impulse"] / old["elapsed"] * driven
        fading = follows * lag / (lag + step / 2)
        # The peaks widen the doubt, which feeds them. Without this cap, one wild sample would last for ever.
        highest = (2 * self.limits + ca.norm_2(mean)) * (1 / FADED / lag)
        up, down = (ca.fmin(old[way] * fading, highest) for way in ("up", "down"))
        acceleration, doubt = self._acceleration(mean, torque, sample["momentum"], lag, ca.norm_2(up + down))
        up = new["up"] = ca.fmin(ca.fmax(up, acceleration + doubt), HUGE)
        down = new["down"] = ca.fmin(ca.fmax(down, doubt - acceleration), HUGE)
        below, above = allowed.rate + FADED * lag * down, allowed.rate + FADED * lag * up
        new["rate_low"], new["rate_high"], rate_gap = _narrow(
            old["rate_low"] + step * (acceleration - doubt),
            old["rate_high"] + step * (acceleration + doubt),
            rate - below,
            rate + above,
            driven,
        )
        pushed = new["pushed"] = ca.fmax(old["pushed"] * fading, ca.norm_2(torque))
        rate_gap = ca.fmax(rate_gap, driven * self._leap(before, rate, pushed, step + FADED * lag))

        # The attitude must follow the rate.
        turn_gap = slip = turned = 0
        if self.with_attitude:
            turn = self.axes @ _turn(old["attitude"], sample["attitude"])
            speed = ca.norm_2(mean)
            blur = step * speed * (CONING + allowed.attitude + (step * speed) ** 2) + rate_gap * (lag + step)
            blur += step * step * (up + down) / 4
            slip, turned = step * mean - turn, sample["attitude"] - old["attitude"]
            new["turn_low"], new["turn_high"], turn_gap = _narrow(
                old["turn_low"] + slip - step * below - blur,
                old["turn_high"] + slip + step * above + blur,
                lag * ca.fmin(rate - below - above, 0) - allowed.attitude,
                lag * ca.fmax(rate + below + above, 0) + allowed.attitude,
                follows,
            )

        change = self.judge.share(rate - old["rate"])
        new["abrupt"] = ca.if_else(change > 0, change > ROUNDING, old["abrupt"])
        reckoned = clip(old["reckoned"] + step * acceleration, HUGE)
        drawn = ca.if_else(driven, step * (1 / allowed.brief), 1)
        new["reckoned"] = (1 - drawn) * reckoned + drawn * rate
        new |= {name: ca.SX.zeros(np.size(calm)) for name, calm in SUSPICIONS.items()}

        # Nearly every sample is new, fits both intervals and follows no strike. That ends all suspicion.
        repeats = every(driven, ca.norm_1(rate - before) == 0)
        recent = old["rate_events"][3] + old["attitude_events"][3]
        timing, model = (step, age, lag, driven), (acceleration, doubt, reckoned)
        seen = Seen(*timing, *model, before, repeats, turned, slip, rate_gap, turn_gap)
        return when(some(repeats, rate_gap + turn_gap + recent > 0), self.judge.weigh, (old, new, seen), new)

    def _acceleration(self, rate: Any, torque: Any, momentum: Any, lag: Any, peak: Any) -> tuple[Any, Any]:
        """The model's acceleration, and the most by which the true one may differ on each axis."""
        allowed, inverse = self.allowed, self.inverse
        least, _, most = np.linalg.eigvalsh(self.inertia)
        net = torque - ca.cross(rate, ca.sparsify(ca.DM(self.inertia)) @ rate + momentum)
        acceleration = ca.sparsify(ca.DM(inverse)) @ net
        speed, size = ca.norm_2(rate), ca.norm_2(torque)
        # Torques that the model misses: the actuators' error, and that of the gyroscopic torque.
        rate_error = np.linalg.norm(allowed.rate) + FADED * lag * peak
        missed = allowed.torque * size + allowed.inertia * most * (speed + rate_error) ** 2
        missed += rate_error * ((most - least) * (speed + rate_error) + ca.norm_2(momentum))
        if self.problem.wheels:
            missed += speed * (lag + self.problem.period) * np.linalg.norm(self.problem.input_limits)
        if self.problem.planar_axis is not None:
            missed = allowed.torque * size
        # With J' = J^1/2 (1 + E) J^1/2 and |E| <= e, row i of J'^-1 - J^-1 is within this, in J^-1's norm.
        misjudged = allowed.inertia / (1 - allowed.inertia) * np.sqrt(inverse.diagonal())
        reach = np.linalg.norm(inverse, axis=1) + misjudged / np.sqrt(least)
        doubt = allowed.disturbance + reach * missed + misjudged * ca.sqrt(ca.fabs(ca.dot(net, acceleration)))
        return self.axes @ acceleration, SLACK * doubt

    def _leap(self, before: Any, rate: Any, torque: Any, duration: Any) -> Any:
        """How much more the speed has changed than the torque's work allows.

        At absurd rates the gyroscopic torque's error could explain any change, but it does no work.
        """
        allowed, (least, _, most) = self.allowed, np.linalg.eigvalsh(self.inertia)
        weights = ca.sparsify(ca.DM(self.inertia / most))
        first, second = (ca.sqrt(ca.bilin(weights, each, each)) for each in (before, rate))
        push = (1 + allowed.torque) * torque + most * np.linalg.norm(allowed.disturbance)
        agility = 1 / ((1 - allowed.inertia) * np.sqrt(least * most))
        gain = duration * push * agility + 2 * np.linalg.norm(allowed.rate)
        spread = SLACK * np.sqrt((1 + allowed.inertia) / (1 - allowed.inertia))
        return ca.fmax(first, second) - spread * (ca.fmin(first, second) + gain)


def _narrow(low: Any, high: Any, least: Any, most: Any, compare: Any) -> tuple[Any, Any, Any]:
    """Cut [low, high] down to [least, most]. Return it, and the gap between the two if they do not meet."""
    low, high = ca.fmax(low, least), ca.fmin(high, most)
    gap = ca.fmax(ca.mmax(low - high), 0) * compare
    meet = every(compare, gap == 0)
    return ca.if_else(meet, low, least), ca.if_else(meet, high, most), gap


def _turn(first: Any, second: Any) -> Any:
    """The rotation vector from one attitude to the next, in the body frame, to third order."""
    half = first[3] * second[:3] - second[3] * first[:3] - ca.cross(first[:3], second[:3])
    return half * ca.copysign(2 + ca.sumsqr(half) * (1 / 3), ca.dot(first, second))


def _bounded(*values: Any) -> Any:
    """False for NaN too."""
    return ca.sum1(ca.fabs(ca.vertcat(*values))) < HUGE
