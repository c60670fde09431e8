"""Decode many CDR messages of one type at once, into an array for each field.

One pass over the type's fields moves a read position for every message together. That is many times
faster than making a Python object of each message, and a long run has millions.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

_ALIASES = {"bool": "uint8", "byte": "uint8", "char": "uint8", "octet": "uint8"}
_PREFIX = 4  # bytes that name the encoding; alignment counts from their end


def decode(
    types: Typestore, message_type: str, messages: Sequence[bytes], wanted: Collection[str]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the `wanted` fields that the type has, and a mask of the messages that were whole.

    Fields have dotted names, such as "header.stamp.sec". A wanted nested message gives its fields side by
    side in one array, an array field gives its first element, and text gives an array of objects.
    """
    cursor = _Cursor(types, messages, wanted)
    cursor.walk("", (Nodetype.NAME, message_type))
    fields = {k: v[0] if len(v) == 1 else np.column_stack(v) for k, v in cursor.columns.items()}
    return fields, cursor.whole


class _Cursor:
    def __init__(self, types: Typestore, messages: Sequence[bytes], wanted: Collection[str]) -> None:
        self.types, self.wanted = types, wanted
        self.columns: dict[str, list[np.ndarray]] = {}
        self.raw = b"".join(messages) + bytes(16)  # so that a read past the last message stays in range
        self.bytes = np.frombuffer(self.raw, np.uint8)
        lengths = np.fromiter(map(len, messages), np.int64, len(messages))
        self.end = np.cumsum(lengths)
        start = self.end - lengths
        self.origin = self.position = start + _PREFIX
        encoding = self.bytes[start + 1]  # 0, 1: classic CDR; 6, 7: XCDR2; odd: little-endian
        self.big_endian = encoding % 2 == 0
        self.widest_alignment = np.where(encoding < 2, 8, 4)
        self.whole = (lengths >= _PREFIX) & (self.bytes[start] == 0) & np.isin(encoding, (0, 1, 6, 7))

    def walk(self, path: str, field: tuple[Nodetype, Any]) -> None:
        kind, detail = field
        key = next((name for name in self.wanted if f"{path}.".startswith(f"{name}.")), None)
        if kind == Nodetype.NAME:
            for name, inner in self.types.fielddefs[detail][1]:
                self.walk(f"{path}.{name}".lstrip("."), inner)
        elif kind == Nodetype.BASE and detail[0] == "string":
            lengths = self._numbers(self._advance(4), "uint32").astype(np.int64)
            starts = self._advance(1, lengths)
            if key:
                spans = zip(
                    starts.tolist(), (starts + np.maximum(lengths - 1, 0) * self.whole).tolist(), strict=True
                )
                raw = [self.raw[start:stop] for start, stop in spans]
                texts = {text: text.decode(errors="replace") for text in set(raw)}
                self.columns.setdefault(key, []).append(np.array([texts[x] for x in raw], dtype=object))
        elif kind != Nodetype.SEQUENCE:
            (_, element), count = detail if kind == Nodetype.ARRAY else (field, 1)
            dtype = _ALIASES.get(element[0], element[0])
            starts = self._advance(np.dtype(dtype).itemsize, count)
            if key:
                self.columns.setdefault(key, []).append(self._numbers(starts, dtype))
        else:
            raise TypeError(f"the field {path} has no fixed length")

    def _advance(self, size: int, count: int | np.ndarray = 1) -> np.ndarray:
        """Align, step over `count` items of `size` bytes, and return where they start."""
        start = self.position + (self.origin - self.position) % np.minimum(size, self.widest_alignment)
        self.position = start + size * count
        self.whole &= self.position <= self.end
        return np.minimum(start, self.end)

    def _numbers(self, starts: np.ndarray, dtype: str) -> np.ndarray:
        little = np.dtype(dtype).newbyteorder("<")
        raw = np.lib.stride_tricks.sliding_window_view(self.bytes, little.itemsize)[starts]
        raw[self.big_endian] = raw[self.big_endian, ::-1]
        return raw.view(little)[:, 0]
