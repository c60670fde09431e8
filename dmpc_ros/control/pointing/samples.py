"""The inputs of the pointing law: checked, made safe to compute with, and turned into a goal."""

import math
from typing import Any, NamedTuple

import casadi
import numpy as np
from casadi import SX, dot, fabs, if_else, logic_and, logic_not, logic_or, sumsqr

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.engine import Values, when
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.arguments import IDENTITY, LARGEST_TILT, UNIT_TOLERANCE
from dmpc_ros.control.pointing.reasons import CODES
from dmpc_ros.control.pointing.sprint import Authority
from dmpc_ros.control.step.qp import clip, every, some
from dmpc_ros.control.step.recovery import LARGEST_STATE
from dmpc_ros.control.step.terms import finite

FIXED, AIMING, HOLDING = range(3)  # where the goal comes from
JUMP = math.radians(2)  # an attitude that moves this much more than the body can is unrelated to the last
SAME_AIM = math.radians(2)  # an Aim that moves less in a step keeps the roll that it has
HOLD_BRAKING = 0.7  # share of the acceleration on which a hold expects to stop


class Sample(NamedTuple):
    """Finite, whatever was given. They mean something only if `usable`."""

    usable: SX
    attitude: SX
    rate: SX
    wheel_momenta: SX
    target: SX
    target_rate: SX


class Reader:
    """A planar vehicle sees only what is about its axis."""

    def __init__(self, certificate: Certificate) -> None:
        problem = self._problem = certificate.problem
        self._limits, self._hold = problem.state_limits[:3], max(certificate.max_hold, problem.period)
        self._acceleration = Authority.of(certificate).acceleration
        self._age = max(certificate.max_age, problem.period)
        self.axes = SX(problem.free_mask)
        self.inputs = {
            "attitude": 4,
            "rate": 3,
            "target": 4,
            "target_rate": 3,
            "aim_axis": 3,
            "aim_direction": 3,
            "hold": 1,
        }
        if problem.wheels:
            self.inputs["wheel_momentum"] = len(problem.wheels.axes)
        self.memory: dict[str, Any] = {
            "last_attitude": IDENTITY,
            "last_rate": np.zeros(3),
            "goal": IDENTITY,
            "goal_source": FIXED,
        }

    def _checks(self, given: Values) -> list[tuple[str, SX]]:
        """Return what must hold, under the reason for when it does not."""
        problem, checks = self._problem, [("rate_not_finite", finite(given["rate"]))]
        if problem.has_attitude:
            target = _target(given)
            checks += [("attitude_length", _is_unit(given["attitude"])), ("target_length", _is_unit(target))]
            checks += [("target_rate_not_finite", finite(given["target_rate"]))]
            sizes = [sumsqr(self._across(given[name])) for name in ("aim_axis", "aim_direction")]
            sized = every(*(logic_and(size > 1e-12, size < 1e100) for size in sizes))
            checks += [("aim_unusable", logic_or(logic_not(_aims(given)), sized))]
            if problem.planar_axis is not None:
                for name, q in (("attitude_tilted", given["attitude"]), ("target_tilted", target)):
                    checks += [(name, sumsqr(self._across(q[:3])) <= math.sin(LARGEST_TILT / 2) ** 2)]
            if problem.has_fixed_frame_constraints:
                moved = logic_or(sumsqr(target[:3]) > 1e-18, logic_or(_aims(given), given["hold"] != 0))
                checks += [("target_not_identity", logic_not(moved))]
        if problem.wheels:
            checks += [("wheels_not_finite", finite(given["wheel_momentum"]))]
        if problem.cones:
            checks += [("filter_with_cones", given["filter"] == 0)]
        return [*checks, ("paused", given["paused"] == 0)]

    def read(self, given: Values) -> Sample:
        problem = self._problem
        usable = every(*(holds for _, holds in self._checks(given)))

        def bounded(name: str, limits: np.ndarray) -> SX:
            return clip(if_else(usable, given[name], 0), LARGEST_STATE * limits)

        def attitude(q: SX) -> SX:
            return quaternions.unit(if_else(usable, q, 0) * casadi.vertcat(self.axes, 1))

        rate = self.axes * bounded("rate", self._limits)
        momenta = bounded("wheel_momentum", problem.wheels.momentum_limits) if problem.wheels else SX(0, 1)
        if not problem.has_attitude:
            return Sample(usable, SX(IDENTITY), rate, momenta, SX(IDENTITY), SX.zeros(3))
        target_rate = self.axes * bounded("target_rate", self._limits) * (given["hold"] == 0)
        return Sample(
            usable, attitude(given["attitude"]), rate, momenta, attitude(_target(given)), target_rate
        )

    def defect(self, given: Values) -> SX:
        """Return the reason why a sample is not usable."""
        code = SX(0)
        for name, holds in reversed(self._checks(given)):
            code = if_else(holds, code, CODES[name])
        for name in ("attitude", "target"):
            length = code == CODES[f"{name}_length"]
            code = if_else(
                logic_and(length, logic_not(finite(given[name]))), CODES[f"{name}_not_finite"], code
            )
        zero = logic_and(code == CODES["attitude_length"], every(given["attitude"] == 0))
        return if_else(given["paused"] == 0, if_else(zero, CODES["attitude_zero"], code), CODES["paused"])

    def jumped(self, memory: Values, sample: Sample) -> SX:
        """Return whether no motion that the proof covers leads from the last sample to this one."""
        errors = self._problem.uncertainty
        angle = JUMP + 2 * errors.attitude + 2 * self._age * np.linalg.norm(self._limits)
        change = 0.2 * self._limits + 2 * errors.rate + 4 * self._age * self._acceleration
        turned = fabs(dot(sample.attitude, memory["last_attitude"])) < math.cos(min(angle, math.pi) / 2)
        return logic_or(turned, some(fabs(sample.rate - memory["last_rate"]) > change))

    def goal(self, memory: Values, given: Values, sample: Sample, origin: tuple[SX, SX], anew: SX) -> Values:
        """Return the attitude to end at, and its source. An Aim's or a hold's is kept, unless `anew`."""
        source = if_else(given["hold"] != 0, HOLDING, AIMING * _aims(given))
        kept = logic_and(source == memory["goal_source"], logic_not(anew))
        motion = (given["aim_axis"], given["aim_direction"], sample.target_rate)
        arguments = (memory["goal"], kept, source, origin, motion)
        return {"goal": when(source != FIXED, self._chosen, arguments, sample.target), "goal_source": source}

    def is_new(self, goal: SX, last: SX, goal_rate: SX) -> SX:
        """Return whether a goal is further from the last one than its rate explains."""
        return 4 * (1 - dot(goal, last) ** 2) > 1e-12 + (2 * self._age) ** 2 * sumsqr(goal_rate)

    def _chosen(self, last: SX, kept: SX, source: SX, origin: tuple[SX, SX], motion: tuple[SX, ...]) -> SX:
        (attitude, rate), (axis, direction, goal_rate) = origin, motion
        run = rate * (fabs(rate) / (2 * HOLD_BRAKING * self._acceleration) + self._hold)
        stop = quaternions.turned(attitude, run / casadi.fmax(casadi.norm_2(run) / 3, 1))

        pair = (quaternions.to_world(last, self._across(axis)), self._across(direction))
        same = logic_and(kept, dot(*map(quaternions.unit, pair)) > math.cos(SAME_AIM))
        # The roll follows the target's rate too, or the goal would not move as the feedforward says.
        step = casadi.vertcat(self._problem.period / 2 * goal_rate, 1)
        start = if_else(same, quaternions.unit(quaternions.product(step, last)), attitude)
        aimed = quaternions.aimed(start, axis, direction, self._problem.planar_axis)
        return if_else(source == HOLDING, if_else(kept, last, stop), aimed)

    def _across(self, vector: SX) -> SX:
        return vector if self._problem.planar_axis is None else vector * (1 - self.axes)


def _is_unit(q: SX) -> SX:
    return logic_and(sumsqr(q) >= (1 - UNIT_TOLERANCE) ** 2, sumsqr(q) <= (1 + UNIT_TOLERANCE) ** 2)


def _target(given: Values) -> SX:
    """Return the target, for which zero stands for the identity."""
    q = given["target"]
    return casadi.vertcat(q[:3], q[3] + every(q == 0))


def _aims(given: Values) -> SX:
    return some(casadi.vertcat(given["aim_axis"], given["aim_direction"]) != 0)
