"""The reference's leader on straight turns: where it is, how it brakes, and how it heads for a waypoint."""

from __future__ import annotations

import casadi
from casadi import SX, fmax, if_else, norm_2, norm_inf

from dmpc_ros.control.pointing.quaternions import product, relative
from dmpc_ros.control.pointing.reference import Pace, Reference

BRAKING = 0.95  # the share of the acceleration on which a proposal plans to brake; the rest steers
AT_REST = 1e-12  # rad/s


class Leader:
    """Under the backup, `pace.brake`, it keeps its `heading` and comes to rest `run` further on."""

    def __init__(self, pace: Pace, reference: Reference) -> None:
        self._pace, self.reference = pace, reference
        self.lead = lag(pace) * reference.rate
        self.attitude, self.rate = swung(reference.attitude, self.lead), pace.leader_rate(reference)
        self.speed = norm_2(self.rate)
        self.heading = split(if_else(self.speed > AT_REST, self.rate, reference.rate))[0]
        self.steps = norm_inf(self.rate / pace.acceleration) / pace.period  # of braking, the last in part
        whole = casadi.floor(self.steps)
        self.run = pace.period * self.speed * (whole + 1) * (1 - whole / (2 * fmax(self.steps, 1)))
        self.stop = swung(self.attitude, self.run * self.heading)

    def toward(self, turn: SX, rate: SX, beyond: SX) -> SX:
        """Propose to head for the attitude `turn` away, which moves at `rate`, and to stop `beyond` it."""
        pace, period = self._pace, self._pace.period
        heading, distance = split(turn + lag(pace) * rate - period * (self.rate - rate))
        notch = BRAKING * period / norm_inf(heading / pace.acceleration)  # the speed lost in a period
        way = (distance + beyond) / period
        whole = casadi.floor((casadi.sqrt(1 + 8 * way / notch) - 1) / 2)  # this inverts `run`
        return pace.toward(self.reference, rate + heading * (way / (whole + 1) + notch * whole / 2))


def lag(pace: Pace) -> float:
    """Return the seconds' worth of its rate that the reference still turns behind a leader at rest."""
    return pace.smoothing - pace.period / 2


def split(vector: SX) -> tuple[SX, SX]:
    """Return a vector's direction, which is of unit length for zero too, and its length."""
    length = norm_2(vector)
    return if_else(length > 1e-100, vector / length, SX([1, 0, 0])), length


def swung(attitude: SX, turn: SX) -> SX:
    """Return an attitude after a rotation vector of any length, in the body frame."""
    axis, angle = split(turn)
    return product(attitude, casadi.vertcat(axis * casadi.sin(angle / 2), casadi.cos(angle / 2)))


def turn_to(start: SX, end: SX) -> SX:
    """Return the rotation vector of the shortest turn, in the body frame."""
    between = relative(end, start)
    axis, sine = split(between[:3])
    return axis * casadi.copysign(2 * casadi.atan2(sine, casadi.fabs(between[3])), between[3])
