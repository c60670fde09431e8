"""The messages of an MCAP file, read from front to back with no use of its index.

`rosbags` refuses a file that is cut short. On the recorder's own bags it also takes 2.7 times as long as this
module, and the `mcap` library 4 times.
"""

from __future__ import annotations

import struct
import sys
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import lz4.frame

from dmpc_ros.bags.messages import Message, Topic

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAGIC = b"\x89MCAP0\r\n"
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 1, 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xq8x")


def read(file: BinaryIO, name: str, damage: list[str]) -> Iterator[Message]:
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
        damage.append(f"{name} is cut short: its recorder never closed it, or its end was lost")
    elif lost:
        damage.append(f"{name} is damaged: {lost} of its records could not be read")


def _mcap_records(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield each whole record, with chunks opened. A chunk itself is yielded only if it is damaged."""
    size = file.seek(0, 2)
    position = file.seek(len(MAGIC))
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
