"""From sensor messages to a body-frame state that can be trusted, or to the reason why there is none.

Times are seconds on the controller's clock. The reasons are fixed phrases, so that logs can group them.
"""

import math
from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.control.pointing.arguments import IDENTITY, quaternion_defect, unit_quaternion
from dmpc_ros.errors import InputError

TIMEOUT = 0.25  # s
ROUNDING = 1e-9  # s, of a stamp: simulated times often lie exactly on a limit
RECENT = 200  # messages kept, from which to tell a second publisher


def default_timeout(period: float, latency: float = 0.0) -> float:
    """The greatest age of a sample that comes once a period.

    One may be lost beyond a stated latency. Where none is stated, two in a row may.
    """
    return latency + 1.5 * period if latency else max(TIMEOUT, 2.5 * period)


def exceeds(seconds: Any, limit: Any) -> Any:
    """Whether an age or a hold is over its limit. It takes numbers or CasADi expressions."""
    return seconds > limit + ROUNDING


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
        self._recent: deque[tuple[Any, Hashable]] = deque(maxlen=RECENT)

    def put(self, value: Sequence[float] | None, stamp: float, now: float, source: Hashable = None) -> None:
        """Take a sample. None is one that its sender marks absent; a zero stamp means `now`.

        `source` names the sender, where that is known.
        """
        if value is not None:
            self._recent.append((tuple(value), source))
        stamp = stamp if stamp and self.use_stamps else now
        # Only a usable sample outranks a later arrival: one wild stamp must not block all that follow.
        if stamp < self._stamp and abs(now - self._stamp) <= self.timeout:
            return
        self._value, self._stamp, self._arrival = value, stamp, now

    def recent(self) -> np.ndarray:
        """The latest values as they arrived, also those that no step used."""
        return np.array([value for value, _ in self._recent])

    def is_shared(self) -> bool:
        """Whether the latest messages came from senders that take turns."""
        return sum(first[1] != second[1] for first, second in pairwise(self._recent)) > 2

    def age(self, now: float) -> float:
        """Seconds since the sample was taken; NaN if there is none."""
        return now - self._stamp if self._stamp > -math.inf else math.nan

    def get(self, now: float) -> Sequence[float]:
        """Return the sample, or raise InputFault."""
        if self._arrival == -math.inf:
            raise InputFault(f"{self.name} is silent: no message yet")
        if exceeds(now - self._arrival, self.timeout):
            raise InputFault(f"{self.name} is silent: its messages have stopped")
        if exceeds(self.age(now), self.timeout):
            raise InputFault(f"{self.name} is old: it arrives late, or its stamps are from another clock")
        if exceeds(-self.age(now), self.timeout):
            raise InputFault(f"{self.name} is stamped in the future: its stamps are from another clock")
        if self._value is None:
            raise InputFault(f"{self.name} is absent: the IMU marks it so, with covariance[0] = -1")
        if not all(map(math.isfinite, self._value)):
            raise InputFault(f"{self.name} is not finite: it holds NaN or infinity")
        return self._value


class StateInputs:
    """Attitude, rate and the wheels' momenta, which may come from different sensors at different rates."""

    def __init__(
        self,
        frames: Frames,
        timeout: float,
        use_stamps: bool = True,
        needs_attitude: bool = True,
        has_wheels: bool = False,
    ) -> None:
        self.attitude = Channel("attitude", timeout, use_stamps)
        self.rate = Channel("rate", timeout, use_stamps)
        self.wheel_momentum = Channel("wheel momentum", timeout, use_stamps)
        self.world_frame = self.body_frame = ""  # their names, where the messages give them
        self._frames, self._has_wheels = frames, has_wheels
        self._needs_attitude = needs_attitude or frames.rate_frame == "world"
        self.channels = [
            self.rate,
            *[self.attitude] * self._needs_attitude,
            *[self.wheel_momentum] * has_wheels,
        ]

    def age(self, now: float) -> float:
        """The age of the oldest input in use; NaN if one is missing."""
        ages = [channel.age(now) for channel in self.channels]
        return math.nan if math.isnan(sum(ages)) else max(ages)

    def get(self, now: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the body's attitude and rate, or raise InputFault."""
        measured = self.attitude.get(now) if self._needs_attitude else IDENTITY
        if unit_quaternion(measured) is None:
            raise InputFault(quaternion_defect("attitude", measured))
        attitude = self._frames.attitude(measured)
        return attitude, self._frames.rate(self.rate.get(now), attitude)

    def wheels(self, now: float) -> Sequence[float]:
        """Return the momentum of each wheel, or raise InputFault."""
        return self.wheel_momentum.get(now) if self._has_wheels else ()
