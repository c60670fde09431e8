"""Decode many CDR messages of one type at once, into an array for each field.

One pass over the type's fields moves a read position for every message together. `rosbags` makes a Python
object of each message, which takes 9 times as long on the recorder's bags, and a long run has millions.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

_ALIASES = {"bool": "uint8", "byte": "uint8", "char": "uint8", "octet": "uint8"}
MAX_SEQUENCE = 256  # elements; a message with more counts as damaged
_PREFIX = 4  # bytes that name the encoding; alignment counts from their end


def decode(
    types: Typestore, message_type: str, messages: Sequence[bytes], wanted: Collection[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the `wanted` fields that the type has, and a mask of the messages that were whole.

    Fields have dotted names, such as "header.stamp.sec". A wanted nested message gives its fields side by
    side in one array, an array field gives its first element, and text gives an array of objects. A sequence
    adds an axis, on which the shorter ones are filled up with NaN or "".
    """
    cursor = _Cursor(types, messages, wanted)
    return cursor.read("", (Nodetype.NAME, message_type), True), cursor.whole


def padded(column: np.ndarray, width: int) -> np.ndarray:
    """The values of a sequence, filled up to `width` as `decode` does it."""
    blank = "" if column.dtype == object else np.nan
    result = np.full((len(column), width, *column.shape[2:]), blank, column.dtype)
    result[:, : column.shape[1]] = column
    return result


class _Cursor:
    def __init__(self, types: Typestore, messages: Sequence[bytes], wanted: Collection[str]) -> None:
        self.types, self.wanted = types, wanted
        self.raw = b"".join(messages) + bytes(16)  # so that a read past the last message stays in range
        self.bytes = np.frombuffer(self.raw, np.uint8)
        lengths = np.fromiter(map(len, messages), np.int64, len(messages))
        self.end = np.cumsum(lengths)
        start = self.end - lengths
        self.origin = self.position = start + _PREFIX
        encoding = self.bytes[start + 1]  # 0, 1: classic CDR; 6, 7: XCDR2; odd: little-endian
        self.big_endian, self.xcdr2 = encoding % 2 == 0, encoding >= 2
        self.widest_alignment = np.where(self.xcdr2, 4, 8)
        self.whole = (lengths >= _PREFIX) & (self.bytes[start] == 0) & np.isin(encoding, (0, 1, 6, 7))

    def read(self, path: str, field: tuple[Nodetype, Any], present: Any) -> dict[str, np.ndarray]:
        """Step over one field in the messages that `present` marks, and return what is wanted of it."""
        kind, detail = field
        key = next((name for name in self.wanted if f"{path}.".startswith(f"{name}.")), None)
        if kind == Nodetype.NAME:
            members = self.types.fielddefs[detail][1]
            parts = [self.read(f"{path}.{name}".lstrip("."), inner, present) for name, inner in members]
            if key:
                return {key: np.column_stack([part[key] for part in parts])}
            return {name: column for part in parts for name, column in part.items()}
        if kind == Nodetype.SEQUENCE:
            return self._sequence(path, detail[0], present)
        if kind == Nodetype.BASE and detail[0] == "string":
            lengths = self._count(present)
            starts = self._advance(1, lengths)
            return {key: self._texts(starts, np.maximum(lengths - 1, 0) * self.whole)} if key else {}
        (_, element), count = detail if kind == Nodetype.ARRAY else (field, 1)
        dtype = _ALIASES.get(element[0], element[0])
        starts = self._advance(np.dtype(dtype).itemsize, count * present)
        return {key: self._numbers(starts, dtype)} if key else {}

    def _sequence(self, path: str, element: tuple[Nodetype, Any], present: Any) -> dict[str, np.ndarray]:
        if element[0] == Nodetype.NAME or element[1][0] == "string":
            self._advance(4, self.xcdr2 & present)  # its length in bytes
        counts = self._count(present)
        self.whole &= counts <= MAX_SEQUENCE
        counts *= self.whole
        width = int(counts.max(initial=0))
        elements = [self.read(path, element, index < counts) for index in range(max(width, 1))]
        columns = {}
        for name, first in elements[0].items():
            column = np.stack([found[name] for found in elements], axis=1)[:, :width]
            columns[name] = column = column if first.dtype == object else column.astype(float)
            column[np.arange(width) >= counts[:, None]] = "" if first.dtype == object else np.nan
        return columns

    def _count(self, present: Any) -> np.ndarray:
        return self._numbers(self._advance(4, present), "uint32").astype(np.int64) * present

    def _advance(self, size: int, count: Any) -> np.ndarray:
        """Step over `count` items of `size` bytes, aligned if there are any, and return where they start."""
        padding = (self.origin - self.position) % np.minimum(size, self.widest_alignment)
        start = self.position + padding * (count > 0)
        self.position = start + size * count
        self.whole &= self.position <= self.end
        return np.minimum(start, self.end)

    def _texts(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        raw = [self.raw[a:b] for a, b in zip(starts.tolist(), (starts + lengths).tolist(), strict=True)]
        texts = {text: text.decode(errors="replace") for text in set(raw)}
        return np.array([texts[text] for text in raw], dtype=object)

    def _numbers(self, starts: np.ndarray, dtype: str) -> np.ndarray:
        little = np.dtype(dtype).newbyteorder("<")
        raw = np.lib.stride_tricks.sliding_window_view(self.bytes, little.itemsize)[starts]
        raw[self.big_endian] = raw[self.big_endian, ::-1]
        return raw.view(little)[:, 0]
