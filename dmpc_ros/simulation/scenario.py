"""Everything about a run but its seed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.seeds import Stream, generator
from dmpc_ros.simulation.sensors import SensorErrors

MAX_ROWS = 10_000_000  # a run is kept in memory, at a few hundred bytes a row


@dataclass(frozen=True, eq=False)
class Scenario:
    """The conditions of a run. The last three need a spacecraft."""

    initial_state: ArrayLike | None = None  # SI; None draws it from the seed
    duration: float | None = None  # s; None is the paper's 36,000 periods for attitude, else its 2,500
    disturbance: str = "uniform"  # one of disturbances.KINDS
    disturbance_scale: float = 1.0  # times the problem's bound
    disturbance_until: float = math.inf  # s
    solver: str = "osqp"
    substeps: int = 1  # rows in each control period: more than 1 watches the state between samples
    targets: Sequence[tuple[float, ArrayLike]] = ()  # (time in s, quaternion); the identity until the first
    sensors: SensorErrors = field(default_factory=SensorErrors)
    inertia_error: ArrayLike = 0.0  # see RigidBody

    def periods(self, problem: Problem) -> int:
        """Return the number of control periods that the run lasts."""
        if self.substeps < 1:
            raise InputError(f"substeps must be 1 or more, not {self.substeps}")
        if self.duration is None:
            count = 36_000 if problem.has_attitude else 2_500
        elif problem.period <= self.duration < math.inf:
            count = round(min(self.duration / problem.period, 2 * MAX_ROWS))
        else:
            raise InputError(
                f"duration must be finite and at least one period ({problem.period:g} s), not {self.duration}"
            )
        if count * self.substeps > MAX_ROWS:
            raise InputError(f"a run can have at most {MAX_ROWS:,} steps: lower the duration or the substeps")
        return count


def initial_state(
    certificate: Certificate,
    seed: int = 0,
    mrp: Sequence[float] | None = None,
    rate_deg_s: Sequence[float] | None = None,
) -> np.ndarray:
    """Return body rates and MRPs as given, zero where one is left out.

    With neither, draw the state from the seed as the paper does: uniformly from the certified set, at
    rest for the attitude model.
    """
    if mrp is None and rate_deg_s is None:
        rng = generator(seed, Stream.INITIAL_STATE)
        return certificate.sample_states(1, rng, at_rest=certificate.problem.has_attitude)[0]
    if not certificate.problem.is_spacecraft:
        raise InputError("initial_mrp and initial_rate_deg_s need a spacecraft; this is a custom problem")
    return np.concatenate(
        [np.radians(_vector("initial_rate_deg_s", rate_deg_s)), _vector("initial_mrp", mrp)]
    )


def _vector(name: str, values: Sequence[float] | None) -> np.ndarray:
    vector = np.zeros(3) if values is None else np.asarray(values, dtype=float)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be three finite numbers, not {values}")
    return vector
