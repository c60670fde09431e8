"""Write serialised ROS messages to a rosbag2 (MCAP) that survives a kill or a full disk."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from rosbags import interfaces as ros
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer, WriterError
from rosbags.rosbag2.storage_mcap import McapWriter

from dmpc_ros.bags.mcap_file import MAGIC
from dmpc_ros.bags.messages import known_types
from dmpc_ros.errors import InputError

# The records DataEnd and Footer (with no index), and the magic: what makes an MCAP file whole.
_ENDING = struct.pack("<BQI", 0x0F, 4, 0) + struct.pack("<BQQQI", 0x02, 20, 0, 0, 0) + MAGIC
_NEVER = ros.QosTime(0, 0)
_LATCHED = ros.Qos(
    history=ros.QosHistory.KEEP_LAST,
    depth=1,
    reliability=ros.QosReliability.RELIABLE,
    durability=ros.QosDurability.TRANSIENT_LOCAL,
    deadline=_NEVER,
    lifespan=_NEVER,
    liveliness=ros.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NEVER,
    avoid_ros_namespace_conventions=False,
)


class BagWriteError(OSError):
    """The disk refused a write. The bag holds everything up to the last flush."""


class BagWriter:
    """A new bag folder at `path`, which must not exist.

    After every `flush` the file on disk is a whole MCAP file, so a killed process loses only what it
    wrote since. `close` adds the index and metadata.yaml.
    """

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._types = known_types()
        self._connections: dict[str, ros.Connection] = {}
        self._flushed_size = 0
        try:
            self._bag = Writer(self.path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._bag.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            self._bag.open()
            self._storage = cast(McapWriter, self._bag.storage)
            # `ros2 bag reindex` finds only files that are numbered as its own recorder numbers them.
            self._storage.path = self._storage.path.rename(self.path / f"{self.path.name}_0.mcap")
        except WriterError:
            raise InputError(f"{path} exists, and a bag is never overwritten: choose a new name") from None
        except OSError as error:
            raise InputError(f"cannot create the bag {path}: {error.strerror}") from None
        self.flush()

    def add_topic(self, topic: str, message_type: str, latched: bool = False) -> None:
        """Declare a topic. `latched` makes `ros2 bag play` offer it to late subscribers."""
        self._connections[topic] = self._bag.add_connection(
            topic, message_type, typestore=self._types, offered_qos_profiles=[_LATCHED] if latched else []
        )

    def write(self, topic: str, time_ns: int, data: bytes) -> None:
        """Add one CDR-serialised message, received at `time_ns`."""
        with self._guarded():
            self._bag.write(self._connections[topic], time_ns, data)

    def flush(self) -> None:
        """Put everything written so far on the disk."""
        file = self._storage.bio
        with self._guarded():
            if self._storage.chunk.msgs:
                self._storage.close_chunk()
            size = file.tell()
            if size > self._flushed_size:
                file.write(_ENDING)
                file.seek(size)  # the next chunk, which is longer, replaces the ending
                file.flush()
                os.fsync(file.fileno())
                self._flushed_size = size

    def close(self) -> None:
        """Finish the bag. Does nothing if it is closed already, or after a `BagWriteError`."""
        if self._bag.storage is not None:
            self.flush()
            with self._guarded():
                self._bag.close()

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turn a failed write into a `BagWriteError`, and cut the file back to the last flush."""
        if self._bag.storage is None:
            raise BagWriteError(f"the bag {self.path} is closed")
        try:
            yield
        except OSError as error:
            with suppress(OSError):
                self._bag.abort()
            with suppress(OSError), self._storage.path.open("r+b") as file:
                file.seek(self._flushed_size)
                file.write(_ENDING)
                file.truncate()
            raise BagWriteError(
                f"cannot write the bag {self.path}: {error.strerror or error}. "
                "Recording stopped; what was written before is readable"
            ) from None
