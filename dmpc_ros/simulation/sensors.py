"""What the controller sees of a rigid body: its state late, biased, noisy, or not at all."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.errors import InputError
from dmpc_ros.simulation.seeds import Stream, generator


@dataclass(frozen=True)
class SensorErrors:
    """The sizes of the errors; the defaults are perfect sensors."""

    rate_noise: float = 0.0  # rad/s, standard deviation of each sample on each axis
    attitude_noise: float = 0.0  # rad, the same, about each body axis
    gyro_bias: Sequence[float] = (0.0, 0.0, 0.0)  # rad/s, added to the body rates
    latency: float = 0.0  # s, the age of a measurement when it arrives
    drop_probability: float = 0.0  # of losing each measurement
    timeout: float | None = None  # s; older data gives zero torque. None is the controller node's default

    def __post_init__(self) -> None:
        for name in ("rate_noise", "attitude_noise", "latency"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be finite and 0 or more")
        if np.shape(self.gyro_bias) != (3,) or not np.isfinite(self.gyro_bias).all():
            raise InputError("gyro_bias must be three finite numbers")
        if not 0 <= self.drop_probability <= 1:
            raise InputError(f"drop_probability must be from 0 to 1, not {self.drop_probability}")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"the state's timeout must be above 0 s, not {self.timeout}")
        object.__setattr__(self, "gyro_bias", tuple(map(float, self.gyro_bias)))


class Sensors:
    """One run's seeded sensors. Call `measure` once for each sample, in order of time."""

    def __init__(self, errors: SensorErrors, seed: int = 0) -> None:
        self.errors = errors
        self._rng = generator(seed, Stream.SENSORS)
        self._history: deque[tuple[float, np.ndarray, np.ndarray]] = deque()

    def measure(
        self, time: float, attitude: np.ndarray, rate: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the attitude and rate that arrive at `time`, given the true ones; None if they are lost."""
        errors = self.errors
        if errors.latency:
            attitude, rate = self._delayed(time, attitude, rate)
        lost, noise = self._rng.random() < errors.drop_probability, self._rng.normal(size=6)
        if lost:
            return None
        if errors.attitude_noise:
            # The MRPs of a small rotation are a quarter of its rotation vector.
            turn = rotation.quaternion_from_mrp(errors.attitude_noise * noise[3:] / 4)
            attitude = rotation.multiply(attitude, turn)
        return attitude, rate + errors.gyro_bias + errors.rate_noise * noise[:3]

    def _delayed(self, time: float, attitude: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Interpolate the true state at `latency` ago; before the first sample it is that sample."""
        history, then = self._history, time - self.errors.latency
        history.append((time, np.array(attitude), np.array(rate)))
        while len(history) > 1 and history[1][0] <= then:
            history.popleft()
        start, attitude, rate = history[0]
        if then <= start:
            return attitude, rate
        end, next_attitude, next_rate = history[1]
        share = (then - start) / (end - start)
        attitude = attitude + share * (next_attitude - attitude)
        return attitude / math.hypot(*attitude), rate + share * (next_rate - rate)
