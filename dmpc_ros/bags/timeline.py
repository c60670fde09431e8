"""Put the topics of a bag on one time axis, and sample them on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmpc_ros.bags.streams import Stream
from dmpc_ros.bags.topics import CONES

SKEW = 1.0  # s; a stamp further than this from where it belongs is taken to come from another clock
_ON_ARRIVAL = ("target", "target_motion", "wheel_commands")  # they take effect then, whatever their stamps


@dataclass(frozen=True, eq=False)
class Signal:
    """Samples in order of time. A time may repeat."""

    time: np.ndarray  # (N,), s
    values: np.ndarray  # (N, ...)

    def held(self, time: np.ndarray) -> np.ndarray:
        """The latest sample at each time; before the first, the first."""
        return self.values[np.maximum(np.searchsorted(self.time, time, side="right") - 1, 0)]

    def interpolated(self, time: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(time, self.time, column) for column in self.values.T])

    def select(self, rows: np.ndarray) -> Signal:
        return Signal(self.time[rows], self.values[rows])

    @cached_property
    def interval(self) -> float:
        """The usual time between samples; 0 if there is only one."""
        steps = np.diff(self.time)
        return float(np.median(steps[steps > 0])) if np.any(steps > 0) else 0.0

    def gaps(self, period: float) -> np.ndarray:
        """Mark the steps between samples in which a message, or a control period, was missed."""
        return np.diff(self.time) > 1.5 * max(self.interval, period)

    def patience(self, period: float) -> float:
        """The longest silence after which the samples still vouch for what happened in between."""
        return float(np.clip(3 * self.interval, 10 * period, 50 * period))

    def covers(self, time: np.ndarray, period: float) -> np.ndarray:
        """Mark the times that lie within `patience` of a sample."""
        patience = self.patience(period)
        return np.searchsorted(self.time, time - patience) < np.searchsorted(
            self.time, time + patience, "right"
        )


def interpolate_attitude(attitude: Signal, time: np.ndarray) -> np.ndarray:
    """Interpolate unit quaternions, whichever of q and -q each sample is."""
    q = attitude.values
    signs = np.cumprod(np.where(np.sum(q[1:] * q[:-1], axis=1) < 0, -1, 1))
    between = Signal(attitude.time, q * np.r_[1, signs][:, None]).interpolated(time)
    return between / np.linalg.norm(between, axis=1, keepdims=True)


@dataclass
class Timeline:
    """The time of every message, in seconds from `start`, which is that of the first rate."""

    start: float  # s, on the bag's clock
    times: dict[str, np.ndarray]
    notes: list[str]
    steps_back: bool  # the bag has no clock that only runs forward


def make_timeline(streams: Mapping[str, Stream]) -> Timeline:
    """Use header stamps where they agree with the rate's, and otherwise the time of receipt."""
    rate = streams["rate"]
    stamped = _stamped(rate)
    if not _runs_forward(rate.stamps[stamped]):
        start = int(rate.received.min())
        times = {role: (stream.received - start) / 1e9 for role, stream in streams.items()}
        note = f"The stamps of {rate.topic} are missing or step back, so all times are those of receipt."
        return Timeline(start / 1e9, times, [note], bool(np.any(np.diff(times["rate"]) < -SKEW)))

    start, first_receipt = int(rate.stamps[stamped].min()), int(rate.received.min())
    receipts = (rate.received[stamped] - first_receipt) / 1e9
    lead = (rate.stamps[stamped] - start) / 1e9 - receipts
    order = np.argsort(receipts, kind="stable")
    # A simulation may run faster than the recorder's clock, and then a small delay is a long time.
    pace = max(1.0, np.ptp(receipts + lead) / max(np.ptp(receipts), 1e-9))
    times, notes = {}, []
    for role, stream in streams.items():
        received = (stream.received - first_receipt) / 1e9
        expected = received + np.interp(received, receipts[order], lead[order])
        own, usable = (stream.stamps - start) / 1e9, _stamped(stream)
        if role in _ON_ARRIVAL or role.startswith(CONES):
            usable[:] = False
        elif (
            not _runs_forward(stream.stamps[usable]) or abs(np.median((own - expected)[usable])) > SKEW * pace
        ):
            usable[:] = False
            notes.append(
                f"{stream.topic} is not stamped by the rate's clock, so its times are those of receipt."
            )
        times[role] = np.where(usable, own, expected)
    return Timeline(start / 1e9, times, notes, False)


def _stamped(stream: Stream) -> np.ndarray:
    """Mark the messages that have a stamp. Zero is one only at the start of a simulated clock."""
    stamped = stream.stamps != 0
    first = int(np.argmax(stamped))
    if (stamped[first] and stream.stamps[first] <= 10 * SKEW * 1e9) or not stream.received.any():
        stamped[: first or 1] = True
    return stamped


def _runs_forward(stamps: np.ndarray) -> bool:
    moves = len(stamps) == 1 or (len(stamps) > 1 and stamps[-1] > stamps[0])
    return bool(moves and not np.any(np.diff(stamps) < -SKEW * 1e9))
