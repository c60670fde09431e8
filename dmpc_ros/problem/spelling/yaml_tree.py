"""YAML as dicts, lists and strings, in bounded time and memory."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from dmpc_ros.errors import InputError

MAX_VALUES = 2_000_000  # 16 MiB of a certificate's numbers are under half of this
_MAX_COLLECTIONS = 10_000
_MAX_DEPTH = 10
_MAX_ALIASES = 8
_MAX_TEXT = 1 << 18

# What word processors, web pages and East Asian keyboards put in place of ASCII.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | {"\u2264": "<=", "\u2265": ">=", "\u200b": ""}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}
)


def plain_text(text: str) -> str:
    return text.translate(_TYPOGRAPHY)


def parse_yaml(text: str) -> Any:
    """Return the one document that is not empty, refusing duplicate keys.

    Scalars stay text, since YAML's own rules read 1e-3 as a string and 010 as eight.
    """
    mixed = "\n\t" in text and "\n " in text
    text = plain_text(text).replace("\t", "    ")
    if re.search("%TAG +!", text):  # the parser takes quadratic time over these
        raise InputError("has a %TAG directive, which has no meaning here; remove it")
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    builder, tree = _Builder(events), None
    try:
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                builder.count_collection()
            elif isinstance(event, yaml.NodeEvent) and (document := builder.node(event, 0)):
                if tree:
                    raise InputError(
                        f"line {_line(event)}: a second document begins; remove the --- above it"
                    )
                tree = document
    except yaml.MarkedYAMLError as error:
        # An open bracket or quote is noticed lines later; a block's own start is no help.
        mark = error.problem_mark if "block" in (error.context or "block") else error.context_mark
        line = mark.line if mark else 0
        shown = "".join(text.split("\n", line + 1)[line : line + 1]).strip()[:60]
        hint = "; some lines are indented with tabs and some with spaces, so use spaces" if mixed else ""
        if re.match(r"[^#]*\] +[A-Za-z][^\]]*$", shown):
            hint = "; a unit or remark goes after #"
        raise InputError(f"line {line + 1} ({shown!r}): not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    return tree


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds from the parser's events and stops at a limit. PyYAML's own composer keeps 300 bytes a value."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._values = self._collections = self._aliases = 0
        self._anchors: dict[str, tuple[Any, int] | None] = {}  # with the number of values; None while open

    def count_collection(self) -> None:
        self._collections += 1
        if self._collections > _MAX_COLLECTIONS:
            raise InputError(f"holds more than the limit of {_MAX_COLLECTIONS:,} lists and mappings")

    def node(self, event: Any, depth: int) -> Any:
        before = self._values
        self._values += 1
        if before >= MAX_VALUES:
            raise InputError(f"holds more than the limit of {MAX_VALUES:,} values; is it the right file?")
        if type(event) is yaml.ScalarEvent:
            value = event.value
            if len(value) > _MAX_TEXT:
                raise InputError(f"line {_line(event)}: a value is longer than the limit of 256 KiB")
        elif type(event) is yaml.AliasEvent:
            return self._alias(event)
        else:
            value = self._collection(event, depth + 1)
        if event.anchor:
            self.count_collection()
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        self._aliases += 1
        if self._aliases > _MAX_ALIASES:
            raise InputError("has too many aliases; write the values out")
        if event.anchor not in self._anchors:
            raise InputError(f"line {_line(event)}: a * begins an alias, but nothing above has that anchor")
        if not (found := self._anchors[event.anchor]):
            raise InputError("has an alias that refers to itself")
        self._values += found[1]
        return found[0]

    def _collection(self, start: Any, depth: int) -> Any:
        self.count_collection()
        if depth > _MAX_DEPTH:
            raise InputError("is nested too deeply")
        if start.anchor:
            self._anchors[start.anchor] = None
        items: list[Any] = []
        mapping: dict[str, Any] = {}
        is_list = type(start) is yaml.SequenceStartEvent
        end = yaml.SequenceEndEvent if is_list else yaml.MappingEndEvent
        for event in self._events:
            if type(event) is end:
                break
            item = self.node(event, depth)
            if is_list:
                items.append(item)
                continue
            if not isinstance(item, str):
                raise InputError(f"line {_line(event)}: a key must be a name, not a list or a mapping")
            if item.strip() in mapping:
                raise InputError(f"line {_line(event)}: duplicate key {item.strip()[:60]}; keep one")
            mapping[item.strip()] = self.node(next(self._events), depth)
        return items if is_list else mapping
