"""The messages of a rosbag2 in SQLite, also of one that is cut short or was never closed."""

from __future__ import annotations

import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from dmpc_ros.bags.messages import Message, Topic


def read(path: Path, name: str, damage: list[str]) -> Iterator[Message]:
    logs = [
        end for end in ("-wal", "-journal") if (log := Path(f"{path}{end}")).exists() and log.stat().st_size
    ]
    try:
        with tempfile.TemporaryDirectory() as folder:
            address = f"{path.absolute().as_uri()}?immutable=1"
            if logs:  # SQLite writes as it replays a dead recorder's log, so it gets a copy
                damage.append(f"{name} is cut short: its recorder never closed it")
                for end in ("", *logs):
                    shutil.copyfile(f"{path}{end}", Path(folder, f"copy{end}"))
                address = Path(folder, "copy").as_uri()
            with closing(sqlite3.connect(address, uri=True)) as database:
                yield from _sqlite_messages(database)
        if not logs and _is_shorter_than_declared(path):
            damage.append(f"{name} is cut short")
    except (sqlite3.Error, KeyError) as error:
        damage.append(f"{name} is cut short or damaged (SQLite: {error})")


def _is_shorter_than_declared(path: Path) -> bool:
    """SQLite reads zeros past the end of a file, so it does not always notice."""
    with path.open("rb") as file:
        page_size, pages = struct.unpack(">16xH10xI", file.read(32))
    return path.stat().st_size < pages * (65536 if page_size == 1 else page_size)


def _sqlite_messages(database: sqlite3.Connection) -> Iterator[Message]:
    database.text_factory = lambda raw: raw.decode(errors="replace")
    database.execute("PRAGMA writable_schema = ON")  # or SQLite refuses a short file outright
    definitions = {}
    with suppress(sqlite3.OperationalError):  # the table came with ROS 2 Iron
        rows = database.execute(
            "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        )
        definitions = {kind: text for kind, encoding, text in rows if encoding == "ros2msg"}
    topics = {
        key: Topic(str(name), str(kind), definitions.get(kind, ""))
        for key, name, kind in database.execute("SELECT id, name, type FROM topics")
    }
    for key, time, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
        if not (isinstance(time, int) and isinstance(data, bytes)):
            raise sqlite3.DataError("a row is not a message")
        yield topics[key], time, data
