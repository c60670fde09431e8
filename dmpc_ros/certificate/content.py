"""What a certificate holds.

Everything is in scaled variables: z = x / state_limits, v = u / input_limits, d = w / disturbance_bound,
time in units of `time_scale` and the stage cost in units of `cost_scale`. The method's page in the
manual gives each condition.
"""

from dataclasses import dataclass

from dmpc_ros.polynomial import Array, Exponents, Polynomial

Block = tuple[Exponents, Array]  # monomials m and a symmetric Gram matrix G, which stand for m' G m
Proof = list[list[Block]]  # the blocks of the remaining square, then of each multiplier

COMPARISON_FUNCTIONS = ("alpha_1", "alpha_2", "alpha", "sigma")


@dataclass(frozen=True, eq=False)
class Content:
    time_scale: float  # s
    cost_scale: float
    h: Polynomial
    V: Polynomial
    kappa: tuple[Polynomial, ...]
    comparison: dict[str, tuple[float, ...]]  # class K-infinity functions: coefficients of r^2, r^4, ...
    barrier_gain: float  # a, 1/s
    hold_margin: float  # nu, 1/s
    max_hold: float  # s; 0 if the proof is for continuous time only
    input_fraction: float  # rho: the QP keeps H u <= rho
    input_weight_factor: float  # the QP's R over the problem's
    cancellation: float  # theta: the dissipation condition is proved for the input kappa(x) - theta w
    decay_time: float  # Vdot <= (final_value |d|^2 - V) / decay_time
    final_value: float
    error_gains: dict[str, float]  # V >= gain * |error|^2, for each of the problem's errors
    sampled_lyapunov: Array  # z' P z falls along the linearised sampled loop
    proofs: dict[str, Proof]
