"""Everything about a run but its seed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.loop.starts import initial_state
from dmpc_ros.simulation.plant.uncertain import error_kind
from dmpc_ros.simulation.sensors import SensorErrors

__all__ = ["Scenario", "initial_state"]

MAX_ROWS = 10_000_000  # a run is kept in memory, at a few hundred bytes a row


@dataclass(frozen=True, eq=False)
class Scenario:
    """The conditions of a run. A rate below is a vector in the world frame, in rad/s, and is optional."""

    initial_state: ArrayLike | None = None  # SI; None draws it from the seed
    duration: float | None = None  # s; None is the paper's 36,000 periods for attitude, else its 2,500
    disturbance: str = ""  # one of disturbances.KINDS; by default uniform, or worst_case with hostile errors
    disturbance_scale: float = 1.0  # times the problem's bound
    disturbance_until: float = math.inf  # s
    solver: str = "osqp"
    substeps: int = 1  # rows in each control period: more than 1 watches the state between samples
    targets: Sequence[tuple[Any, ...]] = ()  # (time, quaternion or Aim, rate); the identity until the first
    sensors: SensorErrors = field(default_factory=SensorErrors)  # on top of `errors`, and of any size
    inertia_error: ArrayLike = 0.0  # likewise; see RigidBody
    errors: str = "none"  # those that the problem states: none, random or hostile
    start: str = "inside"  # where a drawn state lies: one of starts.STARTS
    wheel_momentum: ArrayLike | None = None  # N m s of each wheel at the start
    momentum_share: float | None = None  # or the total momentum over stored_momentum, in a drawn direction
    directions: Sequence[tuple[Any, ...]] = ()  # (time, a cone's name, its direction, rate)
    until_arrival: bool = False  # end once the controller has arrived at the last target,
    tolerance: float | None = None  # and the true error is within this, in rad

    def __post_init__(self) -> None:
        object.__setattr__(self, "errors", error_kind(self.errors))
        if not self.disturbance:
            object.__setattr__(self, "disturbance", "worst_case" if self.errors == "hostile" else "uniform")
        if self.wheel_momentum is not None and self.momentum_share is not None:
            raise InputError("give wheel_momentum or momentum_share, but not both")
        if self.tolerance is not None and not self.tolerance > 0:
            raise InputError(f"tolerance must be above 0, not {self.tolerance}")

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
