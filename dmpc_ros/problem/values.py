"""Turn one typed value into a number, a list, a matrix or a choice, or say what is wrong with it."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from dmpc_ros.errors import InputError

T = TypeVar("T")
Matrix = list[list[float]]

_RANGE = 1e30


def show(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: Any) -> float:
    if value is None or (isinstance(value, str) and not value.strip()):
        raise InputError("has no value; give a number")
    if isinstance(value, str):
        if re.search(r"\d,\d", value):
            raise InputError(f"has a decimal comma in {show(value)}; write 0.5, and a list as [1, 2, 3]")
        value = re.sub(r"^([+-]?)\.(nan|inf)$", r"\1\2", value.strip(), flags=re.IGNORECASE)
    try:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError
        result = float(value)
    except (ValueError, OverflowError):
        raise InputError(f"must be a plain number, without a unit, not {show(value)}") from None
    if not math.isfinite(result):
        raise InputError(f"must be finite, not {'NaN' if math.isnan(result) else result}")
    if abs(result) > _RANGE or 0 < abs(result) < 1 / _RANGE:
        raise InputError(f"must be between {1 / _RANGE:g} and {_RANGE:g} in size, not {result:g}")
    return result + 0.0  # -0.0 becomes 0.0


def positive(value: Any, or_zero: bool = False) -> float:
    result = number(value)
    if result < 0 or (result == 0 and not or_zero):
        raise InputError(f"must be {'zero or ' if or_zero else ''}positive, not {result:g}")
    return result


def as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]


def _wrong_length(entries: list[Any], wanted: str) -> InputError:
    whole = [bool(re.fullmatch(r"-?\d+(e-?\d+)?", str(entry))) for entry in entries]
    hint = "; a decimal comma splits a number in two, so write 0.5" if sum(whole) >= 2 else ""
    return InputError(f"has {len(entries)} values, but needs {wanted}{hint}")


def limits(value: Any, n: int) -> list[float]:
    """Read n positive values, or one for all."""
    entries = as_list(value)
    if len(entries) not in (1, n):
        raise _wrong_length(entries, f"one or {n}")
    return [positive(entry) for entry in entries] * (n // len(entries))


def rows(value: Any, width: int) -> Matrix:
    """Read a matrix, nested or flat."""
    entries = as_list(value)
    if not any(isinstance(entry, list | tuple | np.ndarray) for entry in entries):
        if not entries or len(entries) % width:
            raise _wrong_length(entries, f"rows of {width}")
        entries = [entries[i : i + width] for i in range(0, len(entries), width)]
    for index, row in enumerate(entries, 1):
        if len(as_list(row)) != width:
            raise InputError(f"row {index} {_wrong_length(as_list(row), str(width))}")
    return [[number(entry) for entry in as_list(row)] for row in entries]


def definite_matrix(value: Any, n: int) -> Matrix:
    """Read a symmetric positive definite matrix: whole, its diagonal, or one value for the diagonal."""
    entries = as_list(value)
    nested = any(isinstance(entry, list | tuple | np.ndarray) for entry in entries)
    if not nested and len(entries) in (1, n):
        matrix = np.eye(n) * [number(entry) for entry in entries]
    elif len(entries) == (n if nested else n * n):
        matrix = np.array(rows(entries, n))
    else:
        raise _wrong_length(entries, f"{n} for the diagonal, or a {n}x{n} matrix")
    size = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1e-12 * size):
        raise InputError(
            f"is not symmetric: entry ({i + 1}, {j + 1}) is {matrix[i, j]}, "
            f"but ({j + 1}, {i + 1}) is {matrix[j, i]}"
        )
    if matrix.diagonal().min() <= 0 or np.linalg.eigvalsh(matrix / size).min() <= 1e-12:
        smallest = np.linalg.eigvalsh(matrix).min()
        raise InputError(f"is not positive definite: its smallest eigenvalue is {smallest:.3g}")
    return ((matrix + matrix.T) / 2 + 0.0).tolist()


def choice(value: Any, options: Mapping[str, T], listed: str = "") -> T:
    """Look a word up in any letter case; 2.0 counts as 2."""
    word = re.sub(r"^(\d+)\.0*$", r"\1", str(value).strip().lower())
    if word not in options:
        raise InputError(f"must be one of {listed or ', '.join(options)}, not {show(value)}")
    return options[word]


def texts(value: Any) -> list[str]:
    entries = [] if value is None or value == "" else as_list(value)
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"must be a list of texts, not {show(value)}")
    return [entry.strip() for entry in entries]
