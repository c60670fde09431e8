"""The messages of a ROS 1 bag: in CDR if their type is wanted, and otherwise empty."""

from __future__ import annotations

import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from rosbags import rosbag1
from rosbags.serde import SerdeError

from dmpc_ros.bags.messages import Message, Topic, known_types
from dmpc_ros.errors import InputError

# What rosbags and its decompressors raise on a damaged file.
_ROS1_ERRORS = (
    rosbag1.ReaderError,
    AssertionError,
    LookupError,
    OSError,
    RuntimeError,
    ValueError,
    struct.error,
)


def read(path: Path, name: str, damage: list[str], wanted: Collection[str]) -> Iterator[Message]:
    reader = rosbag1.Reader(path)
    try:
        reader.open()
    except _ROS1_ERRORS as error:
        cure = "If its recorder was killed or its end was lost, run: rosbag reindex"
        raise InputError(f"{name} is a ROS 1 bag that cannot be opened ({error}). {cure}") from None
    with closing(reader):
        try:
            for connection, time, data in reader.messages():
                kind, converted = connection.msgtype, b""
                if kind in wanted:
                    with suppress(SerdeError):
                        converted = bytes(known_types().ros1_to_cdr(data, kind))
                yield Topic(connection.topic, kind), time, converted
        except _ROS1_ERRORS as error:
            damage.append(f"{name} is damaged ({error})")
