"""The topics of a bag as signals on one time axis, in the body frame. No certificate is needed for that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dmpc_ros.bags.streams import read_bag
from dmpc_ros.bags.timeline import SKEW, Signal, interpolate_attitude, make_timeline
from dmpc_ros.bags.topics import find_topics, possible_targets
from dmpc_ros.certificate import Certificate
from dmpc_ros.control.pointing.arguments import IDENTITY, UNIT_TOLERANCE
from dmpc_ros.control.supervision.inputs import Frames
from dmpc_ros.errors import InputError


class Recorded:
    """The arguments are those of `load_run`. Times count from the first rate message."""

    def __init__(
        self,
        path: str | Path,
        *,
        topics: Mapping[str, str] | None = None,
        namespace: str = "",
        rate_frame: str = "body",
        mounting: Sequence[float] = IDENTITY,
    ) -> None:
        self._frames = Frames(mounting=tuple(mounting), rate_frame=rate_frame)
        bag = read_bag(path)
        found = find_topics(bag, topics or {}, namespace)
        self.path, self.losses, self.notes = bag.path, list(bag.damage), list(bag.notes)
        self.losses += [
            f"{s.unreadable} messages of {s.topic} cannot be decoded" for s in found.values() if s.unreadable
        ]
        streams = self._streams = {role: stream for role, stream in found.items() if len(stream.received)}
        if "rate" not in streams:
            raise InputError(f"{path} has no readable body rate: {'; '.join(self.losses)}")
        self.topics = {role: stream.topic for role, stream in streams.items()}
        carried = streams.pop("certificate", None)
        self.certificate_texts = set(carried.fields["text"]) if carried else set()
        self.possible_targets = possible_targets(bag, streams, namespace)

        timeline = make_timeline(streams)
        self.start, self._times = timeline.start, timeline.times
        self.notes += timeline.notes
        if timeline.steps_back:
            self.losses.append("the bag's clock steps back, so the order of its messages is lost")
        self.torque = self.signal("torque", "vector")
        fields = streams["status"].fields if "status" in streams else ()
        self.status = {name: signal for name in fields if (signal := self.signal("status", name))}

    def signal(self, role: str, field: str) -> Signal | None:
        if role not in self._streams:
            return None
        time = self._times[role]
        return Signal(time, self._streams[role].fields[field]).select(np.argsort(time, kind="stable"))

    def certificate(self) -> Certificate | None:
        """The one that the bag carries; None if it has none, or several."""
        if len(self.certificate_texts) != 1:
            return None
        return Certificate.from_text(next(iter(self.certificate_texts)), f"the certificate in {self.path}")

    def state(self, period: float) -> tuple[Signal, np.ndarray, Signal | None]:
        """Return the body's rate, its attitude at those times (NaN where unknown), and as it was measured."""
        frames = self._frames
        measured = valid(self.signal("attitude", "orientation"), "attitude", self.notes)
        if measured:
            measured = Signal(measured.time, frames.attitude(measured.values))
        sensed = valid(self.signal("rate", "vector"), "rate", self.notes)
        if sensed and frames.rate_frame == "world":
            if not measured:
                raise InputError(
                    f"{self.path} has no attitude, which is needed to turn world-frame rates into body rates"
                )
            sensed = sensed.select(measured.covers(sensed.time, period))
        if not sensed or not len(sensed.time):
            raise InputError(
                f"{self.path}: {self.topics['rate']} has no usable rate; name another topic with --rate-topic"
            )
        attitude = np.full((len(sensed.time), 4), np.nan)
        if measured:
            known = measured.covers(sensed.time, period)
            attitude[known] = interpolate_attitude(measured, sensed.time[known])
        return Signal(sensed.time, frames.rate(sensed.values, attitude)), attitude, measured

    def wheel_momentum(self, count: int) -> Signal | None:
        """Each wheel's, from the status: `joint_states` has only speeds."""
        found = finite(self.status.get("wheel_momentum"), count)
        if found is None:
            return None
        taken = found.time - np.nan_to_num(self.status["state_age"].held(found.time))
        return Signal(np.maximum.accumulate(taken), found.values)

    def ages(self) -> np.ndarray:
        """How old the state was at each torque's stamp: as the status says, else by the order of receipt."""
        if self.status:
            ages = while_steering(self.status, "state_age").values
            if np.isfinite(ages).any():
                return ages[np.isfinite(ages)]
        received = self._streams["rate"].received
        order = np.argsort(received, kind="stable")
        newest = Signal(received[order], self._times["rate"][order]).held(self._streams["torque"].received)
        ages = self._times["torque"] - newest
        return np.maximum(ages[ages <= np.median(ages) + SKEW], 0)


def while_steering(status: Mapping[str, Signal], name: str) -> Signal:
    """A field of the status, in the periods in which the controller computed a torque."""
    mode = status["mode"].values
    return status[name].select((mode == "certified") | (mode == "recovery"))


def commanded(torque: Signal, status: Mapping[str, Signal], period: float) -> Signal:
    """The running impulse, and in a fourth column the running time for which no other torque was at work."""
    lengths = np.diff(torque.time)
    known = (lengths <= torque.patience(period)) & (np.abs(torque.values[:-1]) < 1e30).all(axis=1)
    if status:
        known &= status["mode"].held(torque.time[:-1]) != "disabled"
    steps = lengths[:, None] * np.c_[np.where(known[:, None], torque.values[:-1], 0), known]
    return Signal(torque.time, np.vstack([np.zeros(4), np.cumsum(steps, axis=0)]))


def valid(signal: Signal | None, role: str, notes: list[str]) -> Signal | None:
    """Leave out the samples that the controller would refuse, and normalise quaternions."""
    if signal is None:
        return None
    length = np.linalg.norm(signal.values, axis=1)
    good = np.isfinite(signal.values).all(axis=1) if role == "rate" else np.abs(length - 1) <= UNIT_TOLERANCE
    if not good.all():
        flaw = "not finite" if role == "rate" else "not unit quaternions"
        notes.append(f"{np.sum(~good)} of {len(good)} {role} messages are {flaw}, and were left out.")
    if not good.any():
        return None
    time, values = signal.time[good], signal.values[good]
    return Signal(time, values if role == "rate" else values / length[good, None])


def finite(signal: Signal | None, *shape: int) -> Signal | None:
    """The samples that are finite, if they have this shape and there are any."""
    if signal is None or signal.values.shape[1:] != shape:
        return None
    good = np.isfinite(signal.values).reshape(len(signal.time), -1).all(axis=1)
    return signal.select(good) if good.any() else None
