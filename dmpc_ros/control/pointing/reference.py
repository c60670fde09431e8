"""The moving reference, and the pace at which the certificate's tube holds around it.

A proposal c reaches the reference's acceleration through a lag of `smoothing` seconds. The *leader*, which
runs that far ahead of the reference, is a plain double integrator in c, and it is what gets steered.
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.pointing import quaternions
from dmpc_ros.control.pointing.quaternions import TINY
from dmpc_ros.polynomial import Polynomial


class Reference(NamedTuple):
    attitude: SX
    rate: SX  # rad/s, in its own frame
    acceleration: SX


@dataclass(frozen=True, eq=False)
class Pace:
    """Bounds on a proposal and on the leader's rate."""

    period: float
    smoothing: float
    rate: np.ndarray  # on each axis
    acceleration: np.ndarray
    curved: tuple[tuple[Polynomial, float], ...]  # the barriers after the box, each with its highest level

    @classmethod
    def proved(cls, certificate: Certificate) -> "Pace":
        """Return the pace of a certificate that has a tube."""
        assert certificate.tracking and certificate.tracking.tube
        tube = certificate.tracking.tube
        rate = np.asarray(tube.rate)
        curved = tuple((h, tube.level) for h in certificate.barriers[6:])
        return cls(certificate.problem.period, tube.smoothing, rate, np.asarray(tube.acceleration), curved)

    def leader(self, reference: Reference) -> tuple[SX, SX]:
        """Return the leader's attitude and rate."""
        return quaternions.turned(reference.attitude, self.lead(reference)), self.leader_rate(reference)

    def lead(self, reference: Reference) -> SX:
        """Return the turn from the reference to the leader."""
        return self.smoothing * (reference.rate + self.period / 2 * reference.acceleration)

    def leader_rate(self, reference: Reference) -> SX:
        return reference.rate + self.smoothing * reference.acceleration

    def advance(self, reference: Reference, proposal: SX) -> Reference:
        """Return the reference one period on."""
        attitude, rate, acceleration = reference
        return Reference(
            quaternions.turned(attitude, self.period * (rate + self.period / 2 * acceleration)),
            rate + self.period * acceleration,
            acceleration + self.period / self.smoothing * (proposal - acceleration),
        )

    def usage(self, rate: SX) -> SX:
        """Return a rate as a share of the fastest that the pace allows in its direction."""
        shares = [casadi.norm_inf(rate / self.rate)]
        for h, level in self.curved:
            share = casadi.fmax(h.expression(casadi.vertcat(rate, SX.zeros(3))) + 1, 0) / (1 + level)
            shares.append(casadi.sqrt(share) if h.degree == 2 else share)
        return casadi.mmax(casadi.vertcat(*shares))

    def toward(self, reference: Reference, rate: SX) -> SX:
        """Return the proposal that takes the leader's rate straight to `rate`, both kept within the pace."""
        change = (rate / casadi.fmax(self.usage(rate), 1) - self.leader_rate(reference)) / self.period
        return change / casadi.fmax(casadi.norm_inf(change / self.acceleration), 1)

    def limit(self, reference: Reference, proposal: SX) -> SX:
        """Return a proposal within the pace, which is `proposal` if that is."""
        return self.toward(reference, self.leader_rate(reference) + self.period * proposal)

    def brake(self, reference: Reference) -> SX:
        """Return the proposal that stops the leader soonest along its present arc."""
        return self.toward(reference, SX.zeros(3))


def approach(distance: SX, braking: SX | np.ndarray, period: float) -> SX:
    """Return the rate from which `braking` stops within `distance`, in whole periods and with no dither."""
    step = braking * period
    return 2 * braking * distance / (casadi.sqrt(step**2 + 2 * braking * casadi.fabs(distance)) + step + TINY)
