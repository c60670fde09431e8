"""What one control step returns."""

import math
from typing import NamedTuple

import numpy as np

CERTIFIED = "certified"
RECOVERY = "recovery"
FAULT = "fault"


class _Fields(NamedTuple):
    torque: np.ndarray  # SI, within the input limits in every mode
    mode: str
    reason: str  # empty when there is nothing to report
    barrier: float  # h(x); NaN in a fault
    value: float  # V(x); NaN in a fault
    barrier_active: bool  # whether the barrier condition shaped the torque


class Command(_Fields):
    """The input to hold until the next sample, and what can be promised of it.

    In mode "certified" the state is in the certified set and the torque meets the barrier condition.
    In "recovery" only the torque limit holds. In "fault" the data was unusable and the torque is zero.

    It unpacks as its six fields. `AttitudeController` adds the attributes below, where they apply.
    """

    wheel_torque: np.ndarray | None = None  # N m on each wheel about its axis: torque = -axes' wheel_torque
    disturbance: np.ndarray | None = None  # N m, body frame: the observer's estimate
    clearance: np.ndarray | None = None  # rad from the edge of each cone; negative on its wrong side
    momentum_used: float | None = None  # the total angular momentum, as a share of `stored_momentum`
    saturation_time: float | None = None  # s until that share is 1 at the present disturbance; may be inf
    unloading_torque: np.ndarray | None = None  # N m, body frame: the outside torque that would unload it


def fault(n_inputs: int, reason: str) -> Command:
    """Return zero torque with the cause."""
    return Command(np.zeros(n_inputs), FAULT, reason, math.nan, math.nan, False)
