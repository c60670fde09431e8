"""That the sampled loop stays in a tube around any reference that keeps the pace."""

import math
from collections.abc import Iterator

import numpy as np

from dmpc_ros.certificate.content import Tracking, Tube
from dmpc_ros.certificate.gram import NotProvedError
from dmpc_ros.certificate.rigid.body import Rule, exact, length, norm, with_length
from dmpc_ros.certificate.rigid.faces import Conditions, Rows
from dmpc_ros.problem.rational import rational


class Errors:
    """Bounds on the errors from the reference, each on three components and a length."""

    def __init__(self, rows: Rows, tracking: Tracking, tube: Tube) -> None:
        sizes = np.concatenate([tube.rate, tube.acceleration, tube.sliding, tube.turn, tube.model_error])
        if min(tracking.gain, tracking.slope, tube.smoothing, 1 + tube.level) <= 0 or sizes.min() < 0:
            raise NotProvedError("a gain or a bound of the tube is not positive")
        self.rows, self.tube, self.body = rows, tube, rows.body
        self.k, self.mu = k, mu = rational(tracking.gain), rational(tracking.slope)
        errors, self.period = self.body.errors, rational(rows.problem.period)
        self.smoothing, self.level = rational(tube.smoothing), rational(tube.level)
        self.pace, self.spurt = with_length(exact(tube.rate)), with_length(exact(tube.acceleration))
        self.s, self.theta, self.model_error = map(exact, (tube.sliding, tube.turn, tube.model_error))

        # A sample is taken, and its torque starts to act, within this of the step's place on a steady clock.
        self.timing = self.body.age - self.period
        # Each change of the feedforward is that late. What it misses is a steady push, and a ripple on e.
        missed = self.spurt * (2 * self.period / self.smoothing) * self.timing
        self.late, self.ripple = missed / self.period, missed * int(math.ceil(self.timing / self.period))
        self.e = self.s + mu * self.theta + self.ripple
        self.rate_noise = with_length(errors.rate) + self.spurt * self.timing + self.ripple
        self.angle_noise = errors.attitude + self.pace[3] * self.timing
        self.s_noise = self.rate_noise + mu * self.angle_noise
        self.seen = self.e + self.rate_noise
        self.estimate = self.body.disturbed * int(rows.problem.observer)
        self.feedback = k * (self.s + self.s_noise) + mu * self.seen
        self.command = (self.spurt + self.feedback + self.estimate)[:3]

    def conditions(self) -> Conditions:
        return {
            "tube": ("it follows a reference", self._invariant),
            "tube_inputs": ("no limit binds in the tube", self._unconstrained),
            "tube_pace": ("the pace is of use", self._useful),
        }

    def _invariant(self) -> Iterator[Rule]:
        body, k, mu, theta, e = self.body, self.k, self.mu, self.theta, self.e
        rates = (self.pace + e)[:3]
        found = body.model_error(self.command, rates, self.model_error)
        yield "the disturbance and the uncertainty exceed what it allows for", found, self.model_error
        forcing = self.model_error + self.estimate + self.late
        # theta' = e + slip + a part across theta, which does not change its length
        slip = e[3] * theta[3] ** 2 / 4 + self.ripple[3] + self.pace[3] * self.spurt[3] * self.period**2 / 2
        across = theta[3] * (self.pace[3] + e[3] / 2)
        yield "it is wider than 60 deg", theta[3], 1
        yield "the reference turns too far in one period", self.pace[3] * self.period, 1
        yield "theta may leave it", self.s[3] + slip, mu * theta[3]
        yield "theta may leave it", np.minimum((self.s + slip + across) / mu, theta[3]), theta

        coasting = body.drift(rates)
        changed = body.age * (np.maximum(self.feedback, coasting) + forcing)  # of e, since its sample
        pushed = forcing + k * self.s_noise + mu * (self.rate_noise + changed + slip + across)
        yield "the gain is too high for the hold and the latency", k, body.highest_gain
        yield "s may leave it", pushed, k * self.s

        latency = body.errors.latency
        first = self.rate_noise + latency * (coasting + forcing)
        waited = (latency + body.age) * (coasting + forcing + mu * (first + slip + across)) if latency else 0
        yield "a start at the measured state may be outside it", self.s_noise + waited, self.s
        yield "a start at the measured attitude may be outside it", self.angle_noise, theta
        angle = theta[3] / (1 - theta[3] ** 2 / 4) + self.spurt[3] * self.period**2 / 8
        yield "its angle is understated", angle, rational(self.tube.angle)
        yield (
            "what can be measured is understated",
            theta[3] + self.angle_noise,
            rational(self.tube.seen_angle),
        )
        yield "what can be measured is understated", self.seen[:3], exact(self.tube.seen_rate)

    def _unconstrained(self) -> Iterator[Rule]:
        rows = self.rows
        yield self.body.torque_rule(
            self.spurt[:3], (self.pace + self.seen)[:3], self.feedback + self.estimate
        )
        yield "the reference may near a limit too fast", max(self.period, 1 / rows.gain), self.smoothing
        # A rate error tightens a row, and the law's answer to it makes up for that.
        net = (
            abs(rows.gain - self.k - self.mu) * self.seen
            + self.k * self.mu * (self.theta + self.angle_noise)
            + self.estimate
        )
        for i, (form, slack, offset, cap) in enumerate(zip(rows.forms, rows.slack, rows.offsets, rows.caps)):
            level = abs(form.b) @ self.pace[:3] + form.bend(self.pace, self.pace) / 2 - 1
            level = level if i < 6 else min(self.level, level)  # the box is kept by the pace's rates alone
            yield (
                "a row may bind",
                rows.gain * level + form.bend(self.seen, self.spurt) + form.swing(net, slack),
                offset,
            )
            yield "a row's cap may bind", form.swing(self.command, slack), cap

    def _useful(self) -> Iterator[Rule]:
        target = rational(self.rows.problem.target_rate_limit)
        coast = self.period * (int(math.ceil(self.body.age / self.period)) if self.body.errors.latency else 1)
        braked = self.model_error[:3] * (1 / self.k + coast) + 2 * self.body.errors.rate
        yield "a target may be faster", target, self.pace[:3]
        yield "a body that has braked may be faster", braked, self.pace[:3]
        for form in self.rows.forms:
            yield "a target may be faster", length(form.b) * target + norm(form.E) * target**2, 1 + self.level
            highest = abs(form.b) @ braked + form.bend(braked, braked) / 2
            yield "a body that has braked may be faster", highest, 1 + self.level
