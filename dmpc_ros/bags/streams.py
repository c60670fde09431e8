"""Read a bag into arrays: one stream for each topic whose type can carry something we analyse."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rosbags.typesys import TypesysError
from rosbags.typesys.store import Typestore

from dmpc_ros.bags import cdr, messages
from dmpc_ros.bags.messages import Topic
from dmpc_ros.bags.storage import ZSTD_MAGIC, Storage, zstd
from dmpc_ros.errors import InputError

_STATUS_FIELDS = (
    "mode",
    "reason",
    "barrier",
    "barrier_active",
    "solve_time",
    "state_age",
    "hold_exceeded",
    "target",
    "reference",
)
# A bag of an earlier release lacks these.
_LATER_STATUS_FIELDS = (
    *("target_rate", "reference_rate", "has_target", "arrived", "age_exceeded", "latched", "disturbance"),
    *(
        "wheel_torque",
        "wheel_momentum",
        "momentum_used",
        "saturation_time",
        "cones",
        "clearance",
        "directions",
    ),
)
# For each type: our name for a field, and its path in the message.
FIELDS: dict[str, dict[str, str]] = {
    messages.QUATERNION: {"orientation": "quaternion"},
    messages.POSE: {"orientation": "pose.orientation"},
    messages.VECTOR: {"vector": "vector"},
    messages.TWIST: {"vector": "twist.angular"},
    messages.WRENCH: {"vector": "wrench.torque"},
    messages.IMU: {
        "orientation": "orientation",
        "orientation_mark": "orientation_covariance",
        "vector": "angular_velocity",
        "vector_mark": "angular_velocity_covariance",
    },
    messages.ODOMETRY: {"orientation": "pose.pose.orientation", "vector": "twist.twist.angular"},
    messages.STATUS: {name: name for name in (*_STATUS_FIELDS, *_LATER_STATUS_FIELDS)},
    messages.JOINTS: {"names": "name", "velocity": "velocity"},
    messages.NUMBERS: {"numbers": "data"},
    messages.STRING: {"text": "data"},
}
_STAMP = "header.stamp"
_BATCH = 20_000  # messages held as bytes before they are decoded


@dataclass
class Stream:
    """The messages of one topic in the order of recording. Times are in ns."""

    topic: str
    type: str
    received: np.ndarray
    stamps: np.ndarray
    fields: dict[str, np.ndarray]
    unreadable: int  # messages left out because they did not decode


@dataclass
class Bag:
    path: Path
    streams: list[Stream]
    topics: dict[str, str]  # the type of every topic that has a message
    damage: list[str]
    notes: list[str]


def read_bag(path: str | Path) -> Bag:
    """Read every topic of a type in `FIELDS`, in one pass."""
    storage = Storage(Path(path).expanduser(), FIELDS)
    readers: dict[tuple[str, str], _Reader] = {}
    topics = {}
    for topic, time, data in storage.messages():
        reader = readers.get(topic[:2])
        if reader is None:
            topics[topic.name] = topic.type
            if topic.type not in FIELDS:
                continue
            reader = readers[topic[:2]] = _Reader(topic)
        reader.times.append(time)
        reader.payloads.append(data)
        if len(reader.times) == _BATCH:
            reader.decode()
    streams = [reader.finish() for reader in readers.values()]
    return Bag(storage.path, streams, topics, storage.damage, storage.notes)


class _Reader:
    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.times: list[int] = []
        self.payloads: list[bytes] = []
        self.batches: dict[str, list[np.ndarray]] = defaultdict(list)
        self.layouts: list[Typestore] = []
        self.unreadable = 0

    def decode(self) -> None:
        paths = FIELDS[self.topic.type]
        payloads = [_unpacked(data) if data[:4] == ZSTD_MAGIC else data for data in self.payloads]
        try:
            decoded, whole = self._decode(payloads, [_STAMP, *paths.values()])
            columns = {
                name: decoded[path]
                for name, path in paths.items()
                if path in decoded or name not in _LATER_STATUS_FIELDS
            }
        except (TypesysError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"the bag defines {self.topic.type} in a way that this version of dmpc_ros cannot read"
            ) from None
        columns["received"] = np.array(self.times, dtype=np.int64)
        columns["stamps"] = decoded[_STAMP] @ [10**9, 1] if _STAMP in decoded else columns["received"]
        for name, column in columns.items():
            self.batches[name].append(column[whole])
        self.unreadable += int(np.sum(~whole))
        self.times, self.payloads = [], []

    def _decode(self, payloads: list[bytes], wanted: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Of the layouts that the type may have, keep to the newest that fits any message."""
        if not self.layouts:
            is_status = self.topic.type == messages.STATUS
            self.layouts = (
                messages.status_versions(self.topic.definition) if is_status else [messages.known_types()]
            )
        for types in self.layouts:
            decoded, whole = cdr.decode(types, self.topic.type, payloads, wanted)
            if whole.any():
                break
        self.layouts = [types]
        return decoded, whole

    def finish(self) -> Stream:
        if self.times:
            self.decode()
        fields = {name: _joined(self.batches.pop(name)) for name in list(self.batches)}
        for name in ("orientation", "vector"):
            if (mark := fields.pop(f"{name}_mark", None)) is not None:
                fields[name][mark == -1] = np.nan  # REP 145: the IMU does not measure this
                if np.all(mark == -1):
                    del fields[name]
        received, stamps = fields.pop("received"), fields.pop("stamps")
        return Stream(self.topic.name, self.topic.type, received, stamps, fields, self.unreadable)


def _joined(batches: list[np.ndarray]) -> np.ndarray:
    if len({batch.shape[1:] for batch in batches}) > 1:  # a sequence whose length changes
        width = max(batch.shape[1] for batch in batches)
        batches = [cdr.padded(batch, width) for batch in batches]
    return np.concatenate(batches)


def _unpacked(data: bytes) -> bytes:
    """One message of a bag that compresses each on its own; nothing if it is damaged."""
    with suppress(zstd.ZstdError):
        return zstd.decompress(data)
    return b""
