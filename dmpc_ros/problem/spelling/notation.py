"""Vectors and matrices as YAML, URDF, MATLAB, NumPy or a person writes them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from itertools import accumulate
from typing import Any

from dmpc_ros.errors import InputError

_MAX_SIZE = 30_000  # entries and characters
_MAX_STATES = 12
NUMBER = r"[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?"
_CALL = re.compile(r"(?:\w+\.){0,2}([A-Za-z_]+) ?[(\[{](.*)[)\]}]")
_NAMED = re.compile(r"""["']?\b([A-Za-z]\w{0,9})["']? ?[=:] ?["']?([^\s"',;/})]+)["']?""")
_SHAPE = re.compile(r" ?([1-9]\d?)(?: ?, ?([1-9]\d?))? ?")
_PAIR = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_COMPONENTS = {"x": "x", "y": "y", "z": "z", "roll": "x", "pitch": "y", "yaw": "z"}


def has_decimal_commas(text: str) -> bool:
    """Whether the spacing is that of `1,5, 2,5` or `1,5 2`: no commas inside the groups but single ones."""
    groups = [group for group in re.split(r"[,;]\s+|[;\s\[\]()]", text) if "," in group or group.strip()]
    joined = [group for group in groups if "," in group.strip(",")]
    return bool(joined) and all(_PAIR.fullmatch(group.strip(",")) for group in joined)


def depths(text: str) -> list[int]:
    """Return how many brackets are open after each character."""
    return list(accumulate((letter in "([{") - (letter in ")]}") for letter in text))


def entries(value: Any) -> list[Any]:
    """Return a vector as a list and a matrix as a list of rows. The entries are not yet checked."""
    size, waiting = 0, [value]
    while waiting:
        item = waiting.pop()
        size += len(item) if isinstance(item, str | list | tuple | Mapping) else 0
        if size > _MAX_SIZE:
            raise InputError("is too long for a vector or a matrix of a problem")
        if isinstance(item, list | tuple | Mapping):
            waiting += [*item, *item.values()] if isinstance(item, Mapping) else item
    found = _read(value, 0)
    if found and all(isinstance(row, list) and len(row) == 1 for row in found):  # a column
        return [row[0] for row in found]
    return found[0] if len(found) == 1 and isinstance(found[0], list) else found


def _read(value: Any, depth: int) -> list[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return _from_names(value)
    if isinstance(value, str):
        return _from_text(value, depth)
    if not isinstance(value, list | tuple):
        return [value]
    if value and all(isinstance(item, Mapping) and len(item) == 1 for item in value):  # - ixx: 31
        return _from_names([pair for item in value for pair in item.items()])
    # YAML splits at every comma, also inside MATLAB's rows and a call's arguments.
    if any(isinstance(item, str) and (";" in item or item.count("(") > item.count(")")) for item in value):
        return _from_text(", ".join(map(str, value)), depth)
    parts = [_read(item, depth + 1) for item in value]
    if any(isinstance(item, list | tuple | Mapping) or getattr(item, "ndim", 0) for item in value):
        return parts
    if len(parts) > 1 and all(len(part) == len(parts[0]) > 1 for part in parts):
        return parts  # one text a row
    return [entry for part in parts for entry in part]


def _from_text(typed: str, depth: int) -> list[Any]:
    if depth > 8:
        raise InputError("is too deeply nested for a vector or a matrix")
    text = re.sub(r"(?<=\d)[ \t]*\n", ";", re.sub("#.*", "", typed).strip())
    text = " ".join(text.replace("...", " ").split()).rstrip("; ")
    text = re.sub(r"^\w+ ?= ?(?=[^=\])]*[\])][^=]*$)|, ?dtype ?= ?[\w.]+", "", text)  # J = [...]
    if pairs := _NAMED.findall(text):
        if not re.fullmatch(r"(< ?inertia|dict\()?[\s,;{}/>)]*(</inertia>)?", _NAMED.sub("", text)):
            return [typed]
        return _from_names(pairs)
    # The second form is how MATLAB prints a matrix: a factor, and then bare rows.
    if scaled := re.fullmatch(rf"({NUMBER}) ?\* ?(.*[\])]|(?=.*\d [-.\d])[^*]*)", text):
        return _scaled(scaled[2], "*", scaled[1], depth) or [typed]
    if scaled := re.fullmatch(rf"(.*[\])]) ?\.?([*/]) ?({NUMBER})", text):
        return _scaled(scaled[1], scaled[2], scaled[3], depth) or [typed]
    if turned := re.fullmatch(r"(.*[\])])(\.?'|\.T)", text):
        rows = _from_text(turned[1], depth + 1)
        is_matrix = all(isinstance(row, list) and len(row) == len(rows[0]) for row in rows)
        return [list(column) for column in zip(*rows)] if is_matrix else rows
    if call := _CALL.fullmatch(text):
        return _call(call[1].lower(), call[2], depth + 1) or [typed]
    return _from_brackets(text) or [typed]


def _from_brackets(text: str) -> list[Any] | None:
    text = text.translate(str.maketrans("({})", "[[]]"))
    nested = re.findall(r"\[([^\[\]]*)\]", text)
    if nested and re.sub(r"\[[^\[\]]*\]|[\s,;]", "", text) not in ("", "[]"):
        return None
    lines = [row for part in nested or [text] for row in part.split(";")]
    rows = [row for line in lines if (row := line.replace(",", " ").split())]
    if not rows or not all(re.fullmatch(NUMBER, entry) for row in rows for entry in row):
        return None
    if re.search(r", ?,|^\[? ?,", text):
        raise InputError("has a comma with no number before it")
    # Thousands, as in 1,000,000, are no list either.
    if (len(nested) < 2 and has_decimal_commas(text)) or re.search(r"\d,0\d", text):
        raise InputError(f"has a decimal comma in {text[:60]!r}; write 0.5, and a list as [1, 2, 3]")
    return rows if len(rows) > 1 else rows[0]


def _scaled(text: str, operation: str, number: str, depth: int) -> list[Any] | None:
    if text.startswith("[") and operation == "*" and number.isdigit():
        raise InputError(f"a list times {number} is repeated in Python but scaled in MATLAB; write it out")
    if operation == "/" and not Decimal(number):
        return None
    factor = Decimal(number) if operation == "*" else 1 / Decimal(number)

    def times(entry: Any) -> Any:
        if isinstance(entry, list):
            return [times(item) for item in entry]
        if not re.fullmatch(NUMBER, entry):
            raise InputError(f"cannot scale {entry[:60]!r}; write the numbers out")
        return str(factor * Decimal(entry))

    return times(_from_text(text, depth + 1))


def _block_diagonal(arguments: str, depth: int) -> list[Any] | None:
    ends = [i for i, level in enumerate(depths(arguments)) if not level and arguments[i] == ","]
    if len(ends) >= _MAX_STATES:
        return None
    matrix: list[list[Any]] = []
    for start, end in zip([-1, *ends], [*ends, None]):
        block = _from_text(arguments[start + 1 : end], depth)
        block = block if len(block) > 1 else [block]
        if not all(isinstance(row, list) and len(row) == len(block) for row in block):
            return None
        matrix = [row + ["0"] * len(block) for row in matrix] + [["0"] * len(matrix) + row for row in block]
    return matrix if len(matrix) <= _MAX_STATES else None


def _call(name: str, arguments: str, depth: int) -> list[Any] | None:
    if name in ("array", "asarray", "matrix"):
        return _from_text(arguments, depth)
    if name in ("blkdiag", "block_diag"):
        return _block_diagonal(arguments, depth)
    if name == "diag":
        diagonal = entries(_from_text(arguments, depth))
    elif name in ("eye", "identity", "ones") and (shape := _SHAPE.fullmatch(arguments)):
        first, second = int(shape[1]), int(shape[2] or shape[1])
        if name == "ones":
            return ["1"] * max(first, second) if not shape[2] or 1 in (first, second) else None
        diagonal = ["1"] * first if first == second else []
    else:
        return None
    if len(diagonal) > _MAX_STATES or any(isinstance(entry, list) for entry in diagonal):
        return None
    return [[entry if i == j else "0" for j in range(len(diagonal))] for i, entry in enumerate(diagonal)]


def _from_names(named: Mapping[Any, Any] | list[tuple[str, str]]) -> list[Any]:
    """Read {x, y, z}, or the entries of a tensor, {ixx, ixy, ...}, whose products default to zero."""
    given: dict[str, Any] = {}
    for key, value in named.items() if isinstance(named, Mapping) else named:
        if value == "" and (pair := _NAMED.fullmatch(key)):  # {x:1} with no space is one key to YAML
            key, value = pair.groups()
        name = re.sub(r"^[ij]_?", "", str(key).lower()).translate(str.maketrans("123", "xyz"))
        name = _COMPONENTS.get(name, name)
        if not re.fullmatch("[xyz]{1,2}", name):
            raise InputError(f"has the entry {str(key)[:40]!r}; the names are x, y, z, or ixx, ixy, ... izz")
        if name in given:
            raise InputError(f"gives {key} twice; keep one")
        given[name] = value
    is_tensor = any(len(name) == 2 for name in given)
    if is_tensor and any(len(name) == 1 for name in given):
        raise InputError("mixes x, y, z with ixx, ixy, ... izz; use one kind")
    if missing := [f"i{a}{a}" if is_tensor else a for a in "xyz" if a * (1 + is_tensor) not in given]:
        raise InputError(f"lacks {' and '.join(missing)}")
    if is_tensor:
        return [[given.get(a + b, given.get(b + a, "0")) for b in "xyz"] for a in "xyz"]
    return [given[axis] for axis in "xyz"]
