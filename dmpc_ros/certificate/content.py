"""What a certificate holds.

Polynomials are in scaled variables: z = x / state_limits, v = u / input_limits, d = w / disturbance_bound,
time in units of `time_scale` and the stage cost in units of `cost_scale`. With faces, V and kappa are scaled
by the limits of `faces.regulator`. All else is in SI units. The method's page in the manual gives each
condition.
"""

from dataclasses import dataclass

from dmpc_ros.certificate.largest import Largest
from dmpc_ros.polynomial import Array, Exponents, Polynomial
from dmpc_ros.problem import Problem

Block = tuple[Exponents, Array]  # monomials m and a symmetric Gram matrix G, which stand for m' G m
Proof = list[list[Block]]  # the blocks of the remaining square, then of each multiplier

FORMAT_VERSION = 2
COMPARISON_FUNCTIONS = ("alpha_1", "alpha_2", "alpha", "sigma")


@dataclass(frozen=True, eq=False)
class Faces:
    """The QP's rows for barriers on the rates alone. The arrays have one entry for each barrier.

    With the commanded acceleration a, a row is  grad h . a <= clip(offset - barrier_gain h, floor, cap).
    """

    offsets: Array
    floors: Array
    caps: Array
    edges: Array  # the true state keeps h <= edge, which is within the limit
    slack: Array  # so the measured state keeps h <= slack
    entry: Array  # and a first measurement of a state in the certified set has h <= entry
    model_error: Array  # rad/s^2 on each axis: |true - commanded acceleration|
    momentum_bound: float  # N m s, on the measured total momentum; 0 without wheels
    stiffness: float  # the most by which the QP lowers its input weights near the target
    regulator: Problem  # the error's dynamics, once the gyroscopic torque is cancelled, and V's domain

    @property
    def mrp_reach(self) -> float:
        """The length of the MRPs up to which V is valid, and at which they switch to the shadow set."""
        return self.regulator.mrp_limit or 0.0


@dataclass(frozen=True, eq=False)
class Tube:
    """How near the body stays to a reference that keeps a pace.

    Arrays of four bound a vector's three components and then its length.
    """

    angle: float  # rad, between the true attitude and the reference
    seen_angle: float  # the most that can be measured of theta
    seen_rate: Array  # and of the rate error, on each axis
    level: float  # the pace: the reference's rate keeps every h after the box's at or below this,
    rate: Array  # is within this on each axis,
    acceleration: Array  # and changes by at most this,
    smoothing: float  # which passes through a lag of this many seconds
    sliding: Array  # four: on s = e + slope * theta
    turn: Array  # four: on theta
    model_error: Array  # four: as for the faces, but at this pace


@dataclass(frozen=True, eq=False)
class Tracking:
    """The law that follows a moving reference:  a = its acceleration - gain s - slope e.

    e is the rate less the reference's, theta is twice the vector part of the error's quaternion, and
    s = e + slope * theta.
    """

    gain: float  # 1/s
    slope: float  # 1/s
    tube: Tube | None


@dataclass(frozen=True, eq=False)
class Content:
    time_scale: float  # s
    cost_scale: float
    h: Polynomial | Largest  # the one barrier, or the list of them
    V: Polynomial
    kappa: tuple[Polynomial, ...]
    comparison: dict[str, tuple[float, ...]]  # class K-infinity functions: coefficients of r^2, r^4, ...
    barrier_gain: float  # a, 1/s
    hold_margin: float  # nu, 1/s; faces hold theirs in their rows
    max_hold: float  # s; 0 if the proof is for continuous time only
    input_fraction: float  # rho: the QP keeps H u <= rho
    input_weight_factor: float  # the QP's R over the problem's
    cancellation: float  # theta: the dissipation condition is proved for the input kappa(x) - theta w
    decay_time: float  # Vdot <= (final_value |d|^2 - V) / decay_time
    final_value: float
    error_gains: dict[str, float]  # V >= gain * |error|^2, for each of the problem's errors
    sampled_lyapunov: Array  # z' P z falls along the linearised sampled loop
    proofs: dict[str, Proof]
    faces: Faces | None = None
    tracking: Tracking | None = None
    format_version: int = FORMAT_VERSION  # a file is written back as it was read, and so keeps its digest

    @property
    def barriers(self) -> tuple[Polynomial, ...]:
        return self.h.parts if isinstance(self.h, Largest) else (self.h,)

    def regulated(self, problem: Problem) -> Problem:
        """Return the problem that V and kappa belong to."""
        return self.faces.regulator if self.faces else problem
