"""How far data may stray from the model before the monitor objects."""

import math
from dataclasses import dataclass

import numpy as np

from dmpc_ros.polynomial import Array
from dmpc_ros.problem import Problem

# Each stands in for a bound that the problem leaves at zero, since no real vehicle is exact.
RATE_SHARE = 0.05  # of each rate limit
ATTITUDE = math.radians(0.5)
LATENCY_PERIODS = 2  # beyond the age that the stamps show
INERTIA = 0.1
TORQUE = 0.1
DISTURBANCE_SHARE = 0.05  # of the weakest torque limit

SLACK = 1.05  # on every bound, for the error of integrating from samples
BRIEF = 1.0  # s, at least; or
BRIEF_SHARE = 0.2  # of the time from rest to the rate limit at full torque, on the slowest axis


@dataclass(frozen=True, eq=False)
class Tolerances:
    """The problem's bounds or their defaults, in SI units, with the meanings of `Uncertainty`."""

    rate: Array
    attitude: float
    inertia: float
    torque: float
    disturbance: Array  # rad/s^2: the most that it accelerates each axis
    unstamped_latency: float  # 0 if the problem states a latency
    brief: float  # s: disagreements this close to the first are one event
    axes: Array  # 1 for each axis that the vehicle turns about, else 0

    @classmethod
    def of(cls, problem: Problem) -> "Tolerances":
        assert problem.inertia is not None
        stated, limits = problem.uncertainty, problem.state_limits[problem.rate_states]
        inverse = np.linalg.inv(problem.inertia)
        inertia = stated.inertia or INERTIA
        bound = problem.disturbance_bound or DISTURBANCE_SHARE * problem.input_limits.min()
        is_box = math.isinf(problem.disturbance_norm)
        nominal = bound * np.linalg.norm(inverse, ord=1 if is_box else 2, axis=1)
        length = bound * math.sqrt(3 if is_box else 1)
        misjudged = inertia / (1 - inertia) * np.sqrt(inverse.diagonal() * np.linalg.norm(inverse, 2))
        fastest = np.abs(problem.input_vertices @ inverse).max(axis=0)
        return cls(
            rate=SLACK * np.where(stated.rate > 0, stated.rate, RATE_SHARE * limits),
            attitude=SLACK * (stated.attitude or ATTITUDE),
            inertia=inertia,
            torque=stated.torque or TORQUE,
            disturbance=nominal + misjudged * length,
            unstamped_latency=0.0 if stated.latency else LATENCY_PERIODS * problem.period,
            brief=max(BRIEF, 5 * problem.period, BRIEF_SHARE * float((limits / fastest).max())),
            axes=problem.free_mask,
        )
