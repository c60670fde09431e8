"""Turn one typed value into a number, a list, a matrix or a choice, or say what is wrong with it."""

import difflib
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from dmpc_ros.errors import InputError, InputWarning
from dmpc_ros.polynomial import Array
from dmpc_ros.problem.spelling import notation

T = TypeVar("T")
Matrix = list[list[float]]

Reader = Callable[[Any], Any]
Table = dict[str, tuple[Reader, Any]]  # key: (reader, default)

REQUIRED, OPTIONAL = object(), object()
DUST = 1e-7  # of a matrix's scale: what arithmetic in single precision leaves where a zero belongs
_RANGE = 1e30
_MAX_TEXTS = 1 << 17  # characters under one key
_SUBJECT = ContextVar("subject", default="")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` in front of the message of any InputError or `warn`."""
    outer = _SUBJECT.set(f"{_SUBJECT.get()}{subject} ")
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject} {error}") from None
    finally:
        _SUBJECT.reset(outer)


def warn(message: str) -> None:
    warnings.warn(_SUBJECT.get() + message, InputWarning, stacklevel=2)


def show(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _spelled_out(text: str) -> str:
    """Return 1/2, 2*10^-3 and YAML's .inf as `float` reads them, or say why the text is no number."""
    if re.search(r"[\[({<]|\d[ ;]+\S*\d[ ;]+\S*\d", text[:200]):
        raise InputError(
            f"cannot be read: {show(text)}; write a number, [1, 2, 3] or [[1, 0, 0], [0, 2, 0], ...]"
        )
    if re.search(r"\d,\d", text):
        raise InputError(f"has a decimal comma in {show(text)}; write 0.5, and a list as [1, 2, 3]")
    text = re.sub(r" ?[*x\u00d7] ?10(?:\^|\*\*)(?=[-+]?\d+$)", "e", text)
    if (ratio := re.fullmatch(f"({notation.NUMBER}) ?/ ?({notation.NUMBER})", text)) and float(ratio[2]):
        return repr(float(ratio[1]) / float(ratio[2]))
    return re.sub(r"^([+-]?)\.(nan|inf)$", r"\1\2", text, flags=re.IGNORECASE)


def number(value: Any, tiny_is_zero: bool = False) -> float:
    if isinstance(value, list | tuple | Mapping):
        raise InputError(f"must be one number, not {show(value)}")
    if value is None or (isinstance(value, str) and not value.strip()):
        raise InputError("has no value; give a number")
    if isinstance(value, str):
        value = _spelled_out(value.strip().rstrip(";"))
    try:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError
        result = float(value)
    except (ValueError, OverflowError):
        raise InputError(f"must be a plain number, without a unit, not {show(value)}") from None
    if not math.isfinite(result):
        raise InputError(f"must be finite, not {'NaN' if math.isnan(result) else result}")
    if tiny_is_zero and abs(result) < 1 / _RANGE:
        return 0.0
    if abs(result) > _RANGE or 0 < abs(result) < 1 / _RANGE:
        raise InputError(f"must be between {1 / _RANGE:g} and {_RANGE:g} in size, not {result:g}")
    return result + 0.0  # -0.0 becomes 0.0


def positive(value: Any, or_zero: bool = False) -> float:
    result = number(value)
    if result < 0 or (result == 0 and not or_zero):
        raise InputError(f"must be {'zero or ' if or_zero else ''}positive, not {result:g}")
    return result


def positive_or_auto(value: Any) -> float | None:
    return None if str(value).strip().lower() == "auto" else positive(value)


def bound(value: Any) -> float | None:
    """Read a bound that is 0 by default, so that 0 is the same as leaving it out."""
    return positive(value, or_zero=True) or None


def as_list(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple) else [value]


def _wrong_length(entries: list[Any], wanted: str) -> InputError:
    if _is_nested(entries):
        return InputError(f"has {len(entries)} rows, but needs {wanted}")
    whole = [bool(re.fullmatch(r"-?\d+(e-?\d+)?", str(entry))) for entry in entries]
    hint = "; a decimal comma splits a number in two, so write 0.5" if sum(whole) >= 2 else ""
    return InputError(f"has {len(entries)} values, but needs {wanted}{hint}")


def _is_nested(entries: list[Any]) -> bool:
    return any(isinstance(entry, list) for entry in entries)


def limits(value: Any, n: int, or_zero: bool = False) -> list[float]:
    """Read n positive values, or one for all."""
    entries = notation.entries(value)
    if len(entries) not in (1, n) or _is_nested(entries):
        raise _wrong_length(entries, f"one value or {n}")
    sizes = [re.sub(r"^(\u00b1|\+/?-)", "", entry) if isinstance(entry, str) else entry for entry in entries]
    return [positive(size, or_zero) for size in sizes] * (n // len(entries))


def rows(value: Any, width: int) -> Matrix:
    """Read a matrix, nested or flat."""
    entries = notation.entries(value)
    if not _is_nested(entries):
        if not entries or len(entries) % width:
            raise _wrong_length(entries, f"rows of {width}")
        entries = [entries[i : i + width] for i in range(0, len(entries), width)]
    for index, row in enumerate(entries, 1):
        if len(as_list(row)) != width:
            raise InputError(f"row {index} {_wrong_length(as_list(row), str(width))}")
    return [[number(entry, tiny_is_zero=True) for entry in as_list(row)] for row in entries]


def vector(value: Any, n: int) -> list[float]:
    entries = notation.entries(value)
    if len(entries) != n:
        raise _wrong_length(entries, str(n))
    return [number(entry, tiny_is_zero=True) for entry in entries]


def direction(value: Any) -> list[float]:
    """Read three numbers of any length but zero, or a name such as -z. `unit` scales them."""
    if isinstance(value, str) and (named := re.fullmatch(r"([-+]?)([xyz])", value.strip().lower())):
        return [float(f"{named[1]}1") if axis == named[2] else 0.0 for axis in "xyz"]
    if not any(typed := vector(value, 3)):
        raise InputError("is zero, which gives no direction")
    return typed


def unit(vector: list[float]) -> list[float]:
    """Return the vector at length 1, with the same rounding on every machine."""
    length = math.sqrt(math.fsum(entry * entry for entry in vector))
    return vector if abs(length - 1) < 1e-15 else [entry / length for entry in vector]


def frozen(numbers: Any) -> Array:
    """Return floats or exact rationals as an array that cannot be changed."""
    array = np.array(numbers, dtype=object).astype(float)
    array.flags.writeable = False
    return array


def definite_matrix(value: Any, n: int) -> Matrix:
    """Read a symmetric positive definite matrix: whole, its diagonal, or one value for the diagonal."""
    entries = notation.entries(value)
    nested, lengths = _is_nested(entries), [len(as_list(row)) for row in entries]
    if nested and lengths == [*range(n, 0, -1)]:  # the upper triangle
        entries = [[as_list(entries[min(i, j)])[abs(i - j)] for j in range(n)] for i in range(n)]
    elif nested and lengths == [*range(1, n + 1)]:
        entries = [[as_list(entries[max(i, j)])[min(i, j)] for j in range(n)] for i in range(n)]
    if not nested and len(entries) in (1, n):
        matrix = np.eye(n) * [number(entry) for entry in entries]
    elif len(entries) == (n if nested else n * n):
        matrix = np.array(rows(entries, n))
    else:
        raise _wrong_length(entries, f"{n} for the diagonal, or a {n}x{n} matrix")
    size = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    gap = np.abs(matrix - matrix.T)
    rounding = np.clip(0.1 * np.abs(matrix), 1e-5 * size, 1e-3 * size)  # a last printed digit
    if (gap > rounding).any():
        raise InputError(f"is not symmetric: {_mirrored(matrix, gap > rounding)}")
    if (gap > DUST * size).any():
        warn(f"{_mirrored(matrix, gap > DUST * size)}; taken as rounding, and averaged")
    if matrix.diagonal().min() <= 0 or np.linalg.eigvalsh(matrix / size).min() <= 1e-12:
        smallest = np.linalg.eigvalsh(matrix).min()
        raise InputError(f"is not positive definite: its smallest eigenvalue is {smallest:.3g}")
    return ((matrix + matrix.T) / 2 + 0.0).tolist()


def _mirrored(matrix: Array, marked: Any) -> str:
    i, j = np.argwhere(marked | marked.T)[0]
    return f"entry ({i + 1}, {j + 1}) is {matrix[i, j]}, but ({j + 1}, {i + 1}) is {matrix[j, i]}"


def choice(value: Any, options: Mapping[str, T], listed: str = "") -> T:
    """Look a word up in any letter case; 2.0 counts as 2."""
    word = re.sub(r"^(\d+)\.0*$", r"\1", str(value).strip().lower())
    if word not in options:
        raise InputError(f"must be one of {listed or ', '.join(options)}, not {show(value)}")
    return options[word]


def word(*words: str) -> Reader:
    return lambda value: choice(value, {word: word for word in words})


def boolean(value: Any) -> bool:
    return choice(value, _BOOLEANS, "true, false")


def texts(value: Any) -> list[str]:
    entries = [] if value is None or value == "" else as_list(value)
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f"must be a list of texts, not {show(value)}")
    if sum(map(len, entries)) > _MAX_TEXTS:
        raise InputError(f"is longer than the limit of {_MAX_TEXTS // 1024} KiB")
    return [entry.strip() for entry in entries]


def _is_null(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in ("null", "none", "~"))


def table(raw: Any, keys: Table) -> dict[str, Any]:
    """Read a mapping by a table of its keys. A reader's None leaves the key out."""
    if not isinstance(raw, Mapping):
        raise InputError(f"must be lines of `key: value`, not {show(raw)}")
    for key in raw:
        if key not in keys:
            near = difflib.get_close_matches(str(key)[:80].lower(), keys, n=1)
            cure = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(keys)}"
            raise InputError(f"unknown key {show(key)}; {cure}")
    result = {}
    for key, (reader, default) in keys.items():
        if key in raw and (default is REQUIRED or not _is_null(raw[key])):
            with about(f"{key}:"):
                result[key] = reader(raw[key])
        elif default is REQUIRED:
            raise InputError(f"missing key {key}; add it")
        elif default is not OPTIONAL:
            result[key] = reader(default)
    return {key: value for key, value in result.items() if value is not None}


def one_of(spec: Mapping[str, Any], first: str, *others: str) -> None:
    """Require exactly one of some keys."""
    given = [key for key in (first, *others) if key in spec]
    if not given:
        raise InputError(f"missing key {first}; add it, or {' or '.join(others)}")
    if len(given) > 1:
        raise InputError(f"has both {given[0]} and {given[1]}; keep one")
