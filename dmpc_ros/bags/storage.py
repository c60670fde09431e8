"""Read the raw messages of a bag in any of its forms, keeping what is whole in a damaged one.

`rosbags` refuses a folder without metadata.yaml and a file without its ending, which is how a crash leaves
a bag. On the recorder's own bags it also takes 2.7 times as long as this module, and the `mcap` library
4 times. So rosbag2's files are read here, from front to back, with no use of an index.
`rosbags` reads those of ROS 1.
"""

from __future__ import annotations

import re
import shutil
import sqlite3
import struct
import sys
import tempfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import yaml
from rosbags import rosbag1
from rosbags.serde import SerdeError

from dmpc_ros.bags.messages import known_types
from dmpc_ros.errors import InputError
from dmpc_ros.files import read_text

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".bag")
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 1, 2, 3, 4, 5, 6, 15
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
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xq8x")


class Topic(NamedTuple):
    name: str
    type: str
    definition: str = ""  # in .msg form, where the bag has it


Message = tuple[Topic, int, bytes]  # with the time of receipt in ns, and the CDR bytes


class Storage:
    """The files of the bag at `path`. Once `messages` has run out, `damage` says what could not be read.

    A ROS 1 bag's messages are converted to CDR if their type is among `wanted`, and are otherwise empty.
    """

    def __init__(self, path: str | Path, wanted: Collection[str] = ()) -> None:
        self.path, self.wanted = Path(path), wanted
        self.damage: list[str] = []
        self.notes: list[str] = []
        try:
            self.files = self._find_files()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None

    def messages(self) -> Iterator[Message]:
        """Yield every message, in the order of recording."""
        for file in self.files:
            try:
                yield from self._read(file, file.name.removesuffix(".zstd"))
            except OSError as error:
                raise InputError(f"cannot read {file}: {error.strerror}") from None

    def _find_files(self) -> list[Path]:
        folder = self.path.parent if self.path.name == "metadata.yaml" else self.path
        if not folder.exists():
            raise InputError(
                f"{self.path} does not exist: give a bag's folder, or its .mcap, .db3 or .bag file"
            )
        if not folder.is_dir():
            if len(listed := _listed_files(folder.parent)) > 1 and folder.name in listed:
                self.notes.append(
                    f"This is one of {len(listed)} files of a bag; give the folder to judge all."
                )
            return [folder]
        names = {file.name for file in folder.iterdir() if file.name.lower().endswith(_SUFFIXES)}
        # Leave out macOS's side files, and a compressed copy that may not have been finished.
        names = {n for n in names if not (n.startswith("._") or n.endswith(".zstd") and n[:-5] in names)}
        if not names:
            inner = sorted({file.parent.name for end in _SUFFIXES for file in folder.glob(f"*/*{end}")})
            hint = f"; choose one of the bags inside it: {', '.join(inner[:10])}" if inner else ""
            raise InputError(f"{folder} is not a bag, as it holds no .mcap, .db3 or .bag file{hint}")
        parts = {_split_name(name): name for name in names}
        if len({stem for stem, _ in parts}) > 1 or len(parts) < len(names):
            listed = _listed_files(folder)
            if not listed or not listed <= names:
                raise InputError(f"{folder} holds several bags; choose one: {', '.join(sorted(names)[:10])}")
            parts = {_split_name(name): name for name in listed}
        numbers = [number for _, number in parts]
        expected = max(len(_listed_files(folder)), max(numbers) - min(numbers) + 1)
        if len(parts) < expected:
            self.damage.append(f"only {len(parts)} of the bag's {expected} files are in its folder")
        return [folder / parts[key] for key in sorted(parts)]

    def _read(self, path: Path, name: str) -> Iterator[Message]:
        with path.open("rb") as file:
            start = file.read(len(SQLITE_MAGIC))
            if start.startswith(MCAP_MAGIC):
                yield from self._read_mcap(file, name)
            elif start.startswith(SQLITE_MAGIC):
                yield from self._read_sqlite(path, name)
            elif start.startswith(ZSTD_MAGIC):
                with tempfile.TemporaryDirectory() as folder:
                    self._unpack(path, Path(folder, "unpacked"))
                    yield from self._read(Path(folder, "unpacked"), name)
            elif start.startswith(b"#ROSBAG"):
                yield from self._read_ros1(path, name)
            elif len(self.files) > 1 or not start:
                self.damage.append(f"{name} is {'unreadable' if start else 'empty'}")
            else:
                raise InputError(f"{self.path} is not a bag: {name} is not MCAP, SQLite or ROS 1")

    def _unpack(self, source: Path, target: Path) -> None:
        with zstd.open(source) as packed, target.open("wb") as plain:
            try:
                while block := packed.read1(2**20):
                    plain.write(block)
            except (EOFError, zstd.ZstdError):
                self.damage.append(f"{source.name} is cut short or damaged")

    def _read_mcap(self, file: BinaryIO, name: str) -> Iterator[Message]:
        schemas: dict[int, tuple[str, str]] = {}
        topics: dict[int, Topic] = {}
        library, ended, lost = "", False, 0
        for kind, body in _mcap_records(file):
            try:
                if kind == _MESSAGE:
                    channel, time = _MESSAGE_HEAD.unpack_from(body)
                    yield topics[channel], time, body[_MESSAGE_HEAD.size :]
                elif kind == _SCHEMA:
                    type_name, encoding, text = _strings(body, 2, 3)
                    schemas[int.from_bytes(body[:2], "little")] = type_name, text * (encoding == "ros2msg")
                elif kind == _CHANNEL:
                    channel, schema = struct.unpack_from("<HH", body)
                    topic, encoding = _strings(body, 4, 2)
                    type_name, text = schemas.get(schema, ("unknown", ""))
                    topics[channel] = Topic(topic, type_name if encoding == "cdr" else encoding, text)
                elif kind == _HEADER:
                    library = _strings(body, 0, 2)[1]
                elif kind == _DATA_END:
                    ended = True
                elif kind == _FOOTER and library.startswith("rosbags") and not any(body[:8]):
                    ended = False  # BagWriter's provisional ending: a closed file would have an index
                elif kind == _CHUNK:
                    lost += 1
            except (KeyError, struct.error):
                lost += 1
        if not ended:
            self.damage.append(f"{name} is cut short: its recorder never closed it, or its end was lost")
        elif lost:
            self.damage.append(f"{name} is damaged: {lost} of its records could not be read")

    def _read_ros1(self, path: Path, name: str) -> Iterator[Message]:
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
                    if kind in self.wanted:
                        with suppress(SerdeError):
                            converted = bytes(known_types().ros1_to_cdr(data, kind))
                    yield Topic(connection.topic, kind), time, converted
            except _ROS1_ERRORS as error:
                self.damage.append(f"{name} is damaged ({error})")

    def _read_sqlite(self, path: Path, name: str) -> Iterator[Message]:
        logs = [
            end
            for end in ("-wal", "-journal")
            if (log := Path(f"{path}{end}")).exists() and log.stat().st_size
        ]
        try:
            with tempfile.TemporaryDirectory() as folder:
                address = f"{path.absolute().as_uri()}?immutable=1"
                if logs:  # SQLite writes as it replays a dead recorder's log, so it gets a copy
                    self.damage.append(f"{name} is cut short: its recorder never closed it")
                    for end in ("", *logs):
                        shutil.copyfile(f"{path}{end}", Path(folder, f"copy{end}"))
                    address = Path(folder, "copy").as_uri()
                with closing(sqlite3.connect(address, uri=True)) as database:
                    yield from _sqlite_messages(database)
            if not logs and _is_shorter_than_declared(path):
                self.damage.append(f"{name} is cut short")
        except (sqlite3.Error, KeyError) as error:
            self.damage.append(f"{name} is cut short or damaged (SQLite: {error})")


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


def _split_name(name: str) -> tuple[str, int]:
    """("run", 10) from run_10.mcap, the eleventh file of a split bag."""
    stem = name.removesuffix(".zstd").rpartition(".")[0]
    numbered = re.fullmatch(r"(.*)_(\d+)", stem)
    return (numbered[1], int(numbered[2])) if numbered else (stem, 0)


def _listed_files(folder: Path) -> set[str]:
    """The files that metadata.yaml names; none if it is absent or unreadable."""
    try:
        information = yaml.safe_load(read_text(folder / "metadata.yaml"))["rosbag2_bagfile_information"]
        return {Path(name).name for name in information["relative_file_paths"]}
    except (ValueError, yaml.YAMLError, KeyError, TypeError):
        return set()


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield each whole record, with chunks opened. A chunk itself is yielded only if it is damaged."""
    size = file.seek(0, 2)
    position = file.seek(len(MCAP_MAGIC))
    while position + _RECORD.size <= size:
        kind, length = _RECORD.unpack(file.read(_RECORD.size))
        if kind == 0:  # a power loss can leave zeros where data should be
            return
        position += _RECORD.size + length
        body = file.read(min(length, size))
        if kind == _CHUNK:
            yield from _chunk_records(body, whole=position <= size)
        elif position <= size:
            yield kind, body


def _chunk_records(chunk: bytes, whole: bool) -> Iterator[tuple[int, bytes]]:
    try:
        size, checksum = struct.unpack_from("<QI", chunk, 16)
        (compression,) = _strings(chunk, 28, 1)
        data = chunk[40 + len(compression) :]
        if compression:
            unpacker = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor}[compression]
            data = unpacker().decompress(data)  # gives what it can of a chunk that is cut short
        if whole and (len(data) != size or checksum not in (0, zlib.crc32(data))):
            raise ValueError("wrong size or checksum")
    except (struct.error, KeyError, ValueError, RuntimeError, zstd.ZstdError):
        yield _CHUNK, b""
        return
    position = 0
    while position + _RECORD.size <= len(data):
        kind, length = _RECORD.unpack_from(data, position)
        start, position = position + _RECORD.size, position + _RECORD.size + length
        if position > len(data) or kind == 0:
            yield _CHUNK, b""
            return
        yield kind, data[start:position]


def _strings(body: bytes, position: int, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, position)
        position += 4 + length
        texts.append(body[position - length : position].decode(errors="replace"))
    return texts
