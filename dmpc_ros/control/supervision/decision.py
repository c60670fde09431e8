"""What the supervisor decides in one period."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dmpc_ros.control.command import CERTIFIED

UNPROVED = "unproved"  # shown in place of "certified" for a step that was late, or on old data
_UNKNOWN = (math.nan,) * 3
_ZERO = (0.0,) * 3


@dataclass
class Decision:
    """A torque (body frame, N m) and the fields of the status message that explains it.

    A number is NaN where it is not known or does not apply.
    """

    mode: str
    reason: str
    target: Sequence[float]
    reference: Sequence[float]
    torque: Sequence[float] = _ZERO
    barrier: float = math.nan
    value: float = math.nan
    barrier_active: bool = False
    filtering: bool = False
    solve_time: float = 0.0
    state_age: float = math.nan
    hold: float = 0.0
    hold_exceeded: bool = False
    age_exceeded: bool = False  # the state is older than the proof covers
    latched: bool = False  # the monitor's fault, which lasts until the output is enabled again
    warning: str = ""  # the monitor's, which is part of the reason too

    attitude: Sequence[float] = (math.nan,) * 4  # the state as it was used
    rate: Sequence[float] = _UNKNOWN
    has_target: bool = False
    refusal: str = ""  # why the last target is not being flown to
    target_rate: Sequence[float] = _ZERO  # world frame
    reference_rate: Sequence[float] = _ZERO
    error: float = math.nan  # rad, to the target
    arrived: bool = False

    disturbance: Sequence[float] = _UNKNOWN  # these are as in `Command`
    wheel_torque: Sequence[float] = ()
    wheel_momentum: Sequence[float] = ()
    momentum_used: float = math.nan
    saturation_time: float = math.nan
    unloading_torque: Sequence[float] = _UNKNOWN
    clearance: Sequence[float] = ()
    directions: Sequence[Sequence[float]] = ()  # of each cone, world frame


def shown_mode(status: Any) -> str:
    """Return the mode of a decision, or of its status message, for people to read."""
    late = status.hold_exceeded or status.age_exceeded
    return UNPROVED if late and status.mode == CERTIFIED else str(status.mode)
