"""The reference that moves, and the law that keeps the body on it. docs/pointing.md gives the argument.

    SPRINTING   to each new target, as fast as the vehicle can. No tube is proved for this, so each sample
                is checked against the accuracy. If the sprint is overdue, or the check keeps failing:
    STOPPING    it brakes and coasts, until no torque of the past is still on its way. Then
    PACED       the reference restarts at the measured state and keeps the pace for which the tube is proved.

With cones there is no sprint, and whatever is not PACED and within the tube is a recovery.
"""

import math

import casadi
import numpy as np
from casadi import SX, fabs, fmax, fmin, if_else, logic_and, logic_not, logic_or, sumsqr

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.cones.gate import Gate
from dmpc_ros.control.engine import Values, when
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.guidance import Guidance, Situation
from dmpc_ros.control.pointing.reasons import CODES, FIRST_CONE_CODE
from dmpc_ros.control.pointing.reference import Pace, Reference, approach
from dmpc_ros.control.pointing.sprint import BRAKING_SHARE, Sprint
from dmpc_ros.control.step import terms
from dmpc_ros.control.step.qp import clip, every, product

SPRINTING, STOPPING, PACED = range(3)
SETTLING = 6  # time constants of the tracking law that the body gets after a sprint
KNOCKS = 20  # times for each target that a settled body may leave the tube, and get that long again
OVERDUE = 10  # half turns, the time of which a sprint may take
ON_TARGET = math.radians(0.25)  # a reference this near has arrived, at a rate that it can shed in that angle


class Tracker(Guidance):
    """What the two ways of tracking share."""

    moves = True

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        assert certificate.tracking is not None
        self._tube, period = certificate.tracking.tube, self.problem.period
        self._gain, self._slope = certificate.tracking.gain, certificate.tracking.slope
        self.memory |= {
            "reference_rate": np.zeros(3),
            "reference_acceleration": np.zeros(3),
            "phase": 0,
            "timer": 0,
        }
        self._coasting = math.ceil(certificate.max_age / period) if self.problem.uncertainty.latency else 1
        if self._tube:
            self._pace = Pace.proved(certificate)
            spent = np.max(self.problem.state_limits[:3] / self._pace.acceleration)
            self._braking = math.ceil((spent + 2 * SETTLING / self._gain) / period)

    def origin(self, memory: Values, attitude: SX, rate: SX, fresh: SX) -> tuple[SX, SX]:
        reference = _kept(memory, attitude, rate, fresh)
        return reference.attitude, reference.rate

    def _in_tube(self, now: Situation, reference: Reference) -> SX:
        assert self._tube is not None
        near = sumsqr(_angle(now, reference)) <= self._tube.seen_angle**2
        return logic_and(near, every(fabs(now.rate - reference.rate) <= np.asarray(self._tube.seen_rate)))

    def _stopped(self, timer: SX, rate: SX) -> tuple[SX, SX, SX]:
        """Count a step of STOPPING. Return the timer, the acceleration, and whether the coast is over."""
        timer = fmax(timer, self._braking * (self._pace.usage(rate) <= 0.5))
        return (
            timer + 1,
            -self._gain * (timer < self._braking) * rate,
            timer >= self._braking + self._coasting,
        )

    def _following(self, now: Situation, reference: Reference) -> SX:
        """Return the acceleration for which the tube is proved."""
        k, mu = self._gain, self._slope
        return (
            reference.acceleration - (k + mu) * (now.rate - reference.rate) - k * mu * _angle(now, reference)
        )

    def _result(self, now: Situation, reference: Reference, acceleration: SX, cancels: SX) -> Values:
        error = quaternions.relative(now.attitude, reference.attitude)
        centre = terms.gyroscopic(self.problem, now.rate, now.momentum) - cancels * now.estimate
        return {
            "state": casadi.vertcat(now.rate, quaternions.mrp(error * casadi.copysign(1, error[3]))),
            "centre": centre + product(np.asarray(self.problem.inertia), acceleration),
            "reference": reference.attitude,
            "reference_rate": reference.rate,
            "rate_error": now.rate - reference.rate,
        }

    def _on_target(self, turn: SX, closing: SX, pace: Pace) -> SX:
        slow = fabs(closing) <= np.minimum(np.sqrt(ON_TARGET * pace.acceleration) / 4, 0.02 * pace.rate)
        return logic_and(sumsqr(turn) <= ON_TARGET**2, every(slow))


class Sprinter(Tracker):
    """Without cones."""

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        self._sprint = Sprint(certificate)
        self._settling = math.ceil(SETTLING * (1 / self._gain + 1 / self._slope) / self.problem.period)
        pace = self._sprint.pace
        closing = np.maximum(pace.rate - self.problem.target_rate_limit, 0.01 * pace.rate)
        half_turn = np.max(math.pi / closing + pace.rate / pace.acceleration)
        self._dawdling = KNOCKS * pace.period / (OVERDUE * half_turn)  # in knocks, of a period off target
        self.memory |= {"restarted": 0, "knocks": 0}  # for this target
        if latency := self.problem.uncertainty.latency:
            noise = 3 * self.problem.uncertainty.rate.max() / latency
            self._doubt = noise**2 + (0.2 * self._sprint.pace.acceleration.min()) ** 2
            self.memory |= {"latency": latency / 2, "evidence": self._doubt}

    def steer(self, memory: Values, given: Values, now: Situation) -> tuple[Values, Values]:
        anew = logic_or(now.fresh, logic_or(now.new_goal, now.too_fast))
        kept = logic_not(anew)
        memory = {
            **memory,
            **{name: kept * memory[name] for name in ("phase", "timer", "restarted", "knocks")},
        }
        reference = _kept(memory, now.attitude, now.rate, now.fresh)
        turn, carried = self._bearing(now, reference)
        on_target = self._on_target(turn, reference.rate - carried, self._sprint.pace)
        timer = on_target * fmin(memory["timer"] + 1, self._settling + 1)
        sprints = memory["phase"] == SPRINTING
        inside = self._accurate(now, reference, sprints) if self._tube else 1
        patient = logic_and(memory["knocks"] < KNOCKS, logic_not(logic_or(memory["restarted"], inside)))
        knocked = logic_and(timer > self._settling, patient)
        timer *= logic_not(knocked)
        settled, error = timer >= self._settling, quaternions.relative(now.attitude, reference.attitude)
        arrived = logic_and(on_target, self.near(error, now.rate - reference.rate))

        rate = reference.rate
        held = terms.gyroscopic(self.problem, now.rate, now.momentum)
        slip, angle, learnt = self._behind(memory, now, reference, carried)
        # This is the proved law, but that a large error closes no faster than the body can brake.
        k, mu = self._gain, self._slope
        ahead = clip(k * mu / (k + mu) * angle, casadi.sqrt(self._sprint.pace.acceleration * fabs(angle)))
        own = self._sprint.acceleration(turn, rate, carried, held, ahead)
        own = self._calmed(own, turn, rate - carried, now)
        step = {
            "reference": Reference(reference.attitude, rate, own),
            "proposal": own,
            "acceleration": own - (k + mu) * (slip + ahead),
            "phase": SPRINTING,
            "timer": timer,
            "restarted": memory["restarted"],
        }
        lost = SX(0)
        if self._tube:
            astray = if_else(on_target, logic_and(settled, logic_not(inside)), memory["knocks"] >= KNOCKS)
            restarts = logic_or(logic_not(sprints), logic_and(astray, logic_not(memory["restarted"])))
            step = when(restarts, self._restart, (memory, now, reference, step), step)
            calm = if_else(sprints, logic_or(settled, arrived), memory["phase"] == PACED)
            arrived = every(on_target, inside, calm)
            lost = every(sprints, settled, logic_not(inside), memory["restarted"])

        reference = step["reference"]
        after = self._sprint.pace.advance(reference, reference.acceleration)._replace(
            acceleration=step["proposal"]
        )
        counters = {name: step[name] for name in ("phase", "timer", "restarted")}
        counters["knocks"] = memory["knocks"] + if_else(on_target, knocked, self._dawdling)
        result = self._result(now, reference, step["acceleration"], step["phase"] != STOPPING)
        said = {"arrived": arrived, "reason": CODES["beyond_accuracy"] * lost, "covered": logic_not(lost)}
        return _stored(after) | counters | learnt, result | said

    def _accurate(self, now: Situation, reference: Reference, sprints: SX) -> SX:
        """Return whether the sample is in the tube. After a sprint, it must show that the true one is."""
        assert self._tube is not None
        unseen = self._tube.seen_angle - self._tube.turn[3]
        shown = sumsqr(_angle(now, reference)) <= (2 * math.sin(max(self._tube.angle - unseen, 0) / 2)) ** 2
        return logic_and(self._in_tube(now, reference), logic_or(shown, logic_not(sprints)))

    def _bearing(self, now: Situation, reference: Reference) -> tuple[SX, SX]:
        """Return the turn to the goal, the short way from where braking would end, and the goal's rate."""
        pace, error = self._sprint.pace, quaternions.relative(now.goal, reference.attitude)
        run = reference.rate * fabs(reference.rate) * (0.5 / pace.acceleration)
        error *= quaternions.side(error, clip(casadi.dot(error[:3], run) / 2, 0.5))
        carried = clip(quaternions.to_body(reference.attitude, now.goal_rate), pace.rate)
        return quaternions.rotation_vector(error), carried

    def _calmed(self, acceleration: SX, turn: SX, slip: SX, now: Situation) -> SX:
        """Follow a moving target softly once it is reached, or its jitter would swing the whole torque."""
        soft = self._gain * self._slope * turn - (self._gain + self._slope) * slip
        gentle = every(fabs(soft) <= self._sprint.pace.acceleration / 2)
        reached = logic_and(sumsqr(turn) <= ON_TARGET**2, sumsqr(now.goal_rate) > 0)
        return if_else(logic_and(reached, gentle), soft, acceleration)

    def _behind(
        self, memory: Values, now: Situation, reference: Reference, carried: SX
    ) -> tuple[SX, SX, Values]:
        """Return the errors of rate and attitude from the reference of the measurement's own time.

        How late that is, up to the stated latency, is fitted to the rate's lag while the reference
        accelerates. On a reference that has reached its target this changes nothing.
        """
        slip, angle, alpha = now.rate - reference.rate, _angle(now, reference), reference.acceleration
        if not (longest := self.problem.uncertainty.latency):
            return slip, angle, {}
        rising = alpha * (alpha * reference.rate > 0)  # while it brakes, the fit would feed on itself
        evidence = fmin(memory["evidence"], 100 * self._doubt) + sumsqr(rising)
        latency = memory["latency"] - casadi.dot(slip + memory["latency"] * alpha, rising) / evidence
        latency = fmin(fmax(latency, 0), longest)
        angle += latency * (reference.rate - carried - latency / 2 * alpha)
        return slip + latency * alpha, angle, {"latency": latency, "evidence": evidence}

    def _restart(self, memory: Values, now: Situation, reference: Reference, sprinting: Values) -> Values:
        """Take a step of STOPPING or PACED. Where that fails, an assumption has, and the sprint goes on."""
        pace, phase = self._pace, memory["phase"]
        timer, braking, over = self._stopped((phase == STOPPING) * memory["timer"], now.rate)
        starts = logic_and(phase == STOPPING, over)
        paced = logic_or(phase == PACED, starts)
        measured = Reference(now.attitude, now.rate, SX.zeros(3))
        reference = Reference(*(if_else(starts, *pair) for pair in zip(measured, reference)))

        turn, carried = self._bearing(now, reference)
        closing = pace.leader_rate(reference) - carried
        distance = turn - pace.lead(reference) + pace.smoothing * carried - pace.period / 2 * closing
        heading = quaternions.unit(distance)
        most = BRAKING_SHARE / (casadi.norm_inf(heading / pace.acceleration) + quaternions.TINY)
        proposal = pace.toward(
            reference, carried + heading * approach(casadi.norm_2(distance), fmin(most, 1e100), pace.period)
        )

        fails = logic_and(
            paced, logic_or(logic_not(self._in_tube(now, reference)), starts * (pace.usage(now.rate) > 1))
        )
        takes = logic_and(paced, logic_not(fails))
        own = sprinting["reference"]
        return {
            "reference": Reference(*(if_else(takes, *pair) for pair in zip(reference, own))),
            "proposal": if_else(takes, pace.advance(reference, proposal).acceleration, own.acceleration),
            "acceleration": if_else(
                takes, self._following(now, reference), if_else(fails, sprinting["acceleration"], braking)
            ),
            "phase": if_else(takes, PACED, if_else(fails, SPRINTING, STOPPING)),
            "timer": logic_not(paced) * timer,
            "restarted": 1,
        }


class Escort(Tracker):
    """With cones, whose gate makes every proposal."""

    relatches = True

    def __init__(self, certificate: Certificate) -> None:
        super().__init__(certificate)
        self.gate = Gate(certificate)
        self.memory |= self.gate.memory
        self.inputs = self.gate.inputs
        self._silence = {"clear": 0, "cone_reason": 0, "cone": 0, "waypoint_distance": 0}
        self.defaults |= self._silence

    def steer(self, memory: Values, given: Values, now: Situation) -> tuple[Values, Values]:
        pace, reference = self._pace, _kept(memory, now.attitude, now.rate, 0)
        continues = logic_and(memory["phase"] == PACED, now.idle == 0)
        continues = logic_and(continues, self._in_tube(now, reference))
        stopping = logic_and(memory["phase"] == STOPPING, now.idle == 0)
        timer, braking, over = self._stopped(stopping * memory["timer"], now.rate)
        starts = logic_and(logic_or(over, now.idle >= self._coasting), pace.usage(now.rate) <= 1)
        paced = logic_or(continues, starts)

        reference = _kept(memory, now.attitude, now.rate, logic_not(continues))
        sky = {name: memory[name] for name in self.gate.memory}
        proposal, said = self.gate.steer(sky, given, reference, now.goal, now.goal_rate, given["hold"] != 0)
        said = {name: paced * said[name] for name in self._silence}
        error = quaternions.relative(now.goal, reference.attitude)
        closing = reference.rate - quaternions.to_body(reference.attitude, now.goal_rate)
        arrived = logic_and(said["clear"], self._on_target(2 * error[:3], closing, pace))

        cone_reason = (said["cone_reason"] > 0) * (FIRST_CONE_CODE - 1 + said["cone_reason"])
        result = self._result(now, reference, if_else(paced, self._following(now, reference), braking), paced)
        changed = {
            "phase": if_else(paced, PACED, STOPPING),
            "timer": logic_not(logic_or(paced, over)) * timer,
        }
        return _stored(pace.advance(reference, proposal)) | changed, result | said | {
            "arrived": arrived,
            "reason": if_else(paced, cone_reason, CODES["outside_tube"]),
            "covered": said["clear"],
        }


def _kept(memory: Values, attitude: SX, rate: SX, restarts: SX | int) -> Reference:
    """Return the reference in memory, or one at the measured state."""
    return Reference(
        if_else(restarts, attitude, memory["reference"]),
        if_else(restarts, rate, memory["reference_rate"]),
        logic_not(SX(restarts)) * memory["reference_acceleration"],
    )


def _stored(reference: Reference) -> Values:
    return dict(zip(("reference", "reference_rate", "reference_acceleration"), reference))


def _angle(now: Situation, reference: Reference) -> SX:
    """Return twice the vector part of the error, the short way."""
    error = quaternions.relative(now.attitude, reference.attitude)
    return casadi.copysign(2, error[3]) * error[:3]
