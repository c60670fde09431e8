"""From sensor messages to a body-frame state that can be trusted, or to the reason why there is none.

Times are seconds on the controller's clock. The reasons are fixed phrases, so that logs can group them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.pointing.attitude import quaternion_defect, unit_quaternion
from dmpc_ros.control.pointing.governor import IDENTITY
from dmpc_ros.errors import InputError

TIMEOUT = 0.25  # s
ROUNDING = 1e-9  # s, of a stamp: simulated times often lie exactly on a limit


def default_timeout(period: float) -> float:
    """The greatest age of a sample that comes once a period: two in a row may be lost."""
    return max(TIMEOUT, 2.5 * period)


class InputFault(Exception):
    """An input cannot be used now. The message names the input and the cause."""


@dataclass(frozen=True)
class Frames:
    """How a sensor's frames relate to the body's. Both methods take batches."""

    mounting: Sequence[float] = IDENTITY  # quaternion x, y, z, w that turns sensor vectors into body vectors
    rate_frame: str = "body"  # "body": rates are along the sensor's own axes; "world": along the world's

    def __post_init__(self) -> None:
        unit = unit_quaternion(self.mounting)
        if unit is None:
            raise InputError(f"{quaternion_defect('mounting', self.mounting)}; give a unit x, y, z, w")
        if self.rate_frame not in ("body", "world"):
            raise InputError(f"rate_frame must be body or world, not {self.rate_frame!r}")
        object.__setattr__(self, "mounting", unit)

    def attitude(self, measured: ArrayLike) -> np.ndarray:
        """The body's attitude, from the sensor's (sensor to world). The length stays as it is."""
        if self.mounting == IDENTITY:
            return np.asarray(measured, dtype=float)
        return rotation.multiply(measured, rotation.conjugate(self.mounting))

    def rate(self, measured: ArrayLike, attitude: ArrayLike) -> np.ndarray:
        """The rate in the body frame. `attitude` is the body's."""
        if self.rate_frame == "world":
            unit = attitude / np.linalg.norm(np.asarray(attitude), axis=-1, keepdims=True)
            return rotation.rotate(rotation.conjugate(unit), measured)
        if self.mounting == IDENTITY:
            return np.asarray(measured, dtype=float)
        return rotation.rotate(self.mounting, measured)


class Channel:
    """The newest sample of one input, which is good for `timeout` seconds after its stamp."""

    def __init__(self, name: str, timeout: float, use_stamps: bool = True) -> None:
        self.name, self.timeout, self.use_stamps = name, timeout, use_stamps
        self.clear()

    def clear(self) -> None:
        self._value: Sequence[float] | None = None
        self._stamp = self._arrival = -math.inf

    def put(self, value: Sequence[float] | None, stamp: float, now: float) -> None:
        """Take a sample. None is one that its sender marks absent; a zero stamp means `now`."""
        stamp = stamp if stamp and self.use_stamps else now
        # Only a usable sample outranks a later arrival: one wild stamp must not block all that follow.
        if stamp < self._stamp and abs(now - self._stamp) <= self.timeout:
            return
        self._value, self._stamp, self._arrival = value, stamp, now

    def age(self, now: float) -> float:
        """Seconds since the sample was taken; NaN if there is none."""
        return now - self._stamp if self._stamp > -math.inf else math.nan

    def get(self, now: float) -> Sequence[float]:
        """Return the sample, or raise InputFault."""
        if self._arrival == -math.inf:
            raise InputFault(f"{self.name} is silent: no message yet")
        if now - self._arrival > self.timeout + ROUNDING:
            raise InputFault(f"{self.name} is silent: its messages have stopped")
        if self.age(now) > self.timeout + ROUNDING:
            raise InputFault(f"{self.name} is old: it arrives late, or its stamps are from another clock")
        if self.age(now) < -self.timeout:
            raise InputFault(f"{self.name} is stamped in the future: its stamps are from another clock")
        if self._value is None:
            raise InputFault(f"{self.name} is absent: the IMU marks it so, with covariance[0] = -1")
        if not all(map(math.isfinite, self._value)):
            raise InputFault(f"{self.name} is not finite: it holds NaN or infinity")
        return self._value


class StateInputs:
    """Attitude and rate, which may come from different sensors at different rates."""

    def __init__(
        self, frames: Frames, timeout: float, use_stamps: bool = True, needs_attitude: bool = True
    ) -> None:
        self.attitude = Channel("attitude", timeout, use_stamps)
        self.rate = Channel("rate", timeout, use_stamps)
        self._frames = frames
        self._needs_attitude = needs_attitude or frames.rate_frame == "world"

    def age(self, now: float) -> float:
        """The age of the oldest input in use; NaN if one is missing."""
        rate = self.rate.age(now)
        return float(np.maximum(rate, self.attitude.age(now))) if self._needs_attitude else rate

    def get(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the body's attitude and rate, or raise InputFault."""
        measured = self.attitude.get(now) if self._needs_attitude else IDENTITY
        if unit_quaternion(measured) is None:
            raise InputFault(quaternion_defect("attitude", measured))
        attitude = self._frames.attitude(measured)
        return attitude, self._frames.rate(self.rate.get(now), attitude)
