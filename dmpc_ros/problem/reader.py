"""Read a problem file."""

from typing import Any

import yaml

from dmpc_ros.errors import InputError
from dmpc_ros.files import PathLike, read_text
from dmpc_ros.problem.problem import Problem
from dmpc_ros.problem.system import about

MAX_BYTES = 64 * 1024
_MAX_DEPTH = 8
_MAX_ALIASES = 8

# What word processors and web pages put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | {"\u2264": "<=", "\u2265": ">=", "\u200b": "", "\t": "    "}
)


def parse_yaml(text: str) -> Any:
    """Return YAML as dicts, lists and strings, refusing duplicate keys.

    Scalars stay text, since YAML's own rules read 1e-3 as a string and 010 as eight.
    """
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    text = text.translate(_TYPOGRAPHY)
    try:
        depth = aliases = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            if depth > _MAX_DEPTH or aliases > _MAX_ALIASES:
                raise InputError("is nested too deeply, or has too many aliases; write the values out")
        return _plain(yaml.compose(text, loader), 0)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        line = mark.line if mark else 0
        shown = "".join(text.split("\n")[line : line + 1]).strip()[:60]
        raise InputError(f"line {line + 1} ({shown!r}): not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _plain(node: Any, depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError("has an alias that refers to itself")
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, depth + 1) for item in node.value]
    if not isinstance(node, yaml.MappingNode):
        return None if node is None else node.value
    result = {}
    for key, value in node.value:
        name = str(_plain(key, depth + 1)).strip()
        if name in result:
            raise InputError(f"line {key.start_mark.line + 1}: duplicate key {name}; keep one")
        result[name] = _plain(value, depth + 1)
    return result


def load_problem(path: PathLike) -> Problem:
    """Read and check a problem file. An InputError names the file, the key and the cure."""
    text = read_text(path, MAX_BYTES)
    with about(f"{path}:"):
        return Problem(parse_yaml(text))
