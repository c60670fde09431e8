"""What one control step returns."""

import math
from typing import NamedTuple

import numpy as np

CERTIFIED = "certified"
RECOVERY = "recovery"
FAULT = "fault"


class Command(NamedTuple):
    """The input to hold until the next sample, and what can be promised of it.

    In mode "certified" the state is in the certified set and the torque meets the barrier condition.
    In "recovery" only the torque limit holds. In "fault" the data was unusable and the torque is zero.
    """

    torque: np.ndarray  # SI, within the input limits in every mode
    mode: str
    reason: str  # empty when there is nothing to report
    barrier: float  # h(x); NaN in a fault
    value: float  # V(x); NaN in a fault
    barrier_active: bool  # whether the barrier condition shaped the torque


def fault(n_inputs: int, reason: str) -> Command:
    """Return zero torque with the cause."""
    return Command(np.zeros(n_inputs), FAULT, reason, math.nan, math.nan, False)
