"""The keys of a problem: check them, and bring every way of typing them to one form."""

import difflib
import keyword
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from dmpc_ros.errors import InputError
from dmpc_ros.problem import values
from dmpc_ros.problem.rational import MAX_DEGREE
from dmpc_ros.problem.system import about

Reader = Callable[[Any], Any]

MAX_NAMES = {"states": 12, "inputs": 6, "disturbances": 6}
MAX_CONSTRAINTS = 32
SOLVERS = ("auto", "clarabel", "mosek", "scs")

_REQUIRED, _OPTIONAL = object(), object()
_NORMS = {"1": 1.0, "2": 2.0, "inf": math.inf, ".inf": math.inf, "infinity": math.inf}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _words(*words: str) -> Reader:
    return partial(values.choice, options={word: word for word in words})


def _degree(lowest: int, step: int) -> Reader:
    options = {"auto": None} | {str(d): d for d in range(lowest, MAX_DEGREE + 1, step)}
    listed = f"{', '.join(options)} (the degree limit is {MAX_DEGREE})"
    return partial(values.choice, options=options, listed=listed)


def _positive_or_auto(value: Any) -> float | None:
    return None if str(value).strip().lower() == "auto" else values.positive(value)


def _names(value: Any, most: int) -> list[str]:
    names = values.texts(value)
    if not 1 <= len(names) <= most:
        raise InputError(f"must list 1 to {most} names, not {len(names)}")
    for name in names:
        if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
            raise InputError(f"has {values.show(name)}; a name is letters, digits and _")
    return names


def _constraints(value: Any) -> list[str] | None:
    constraints = values.texts(value)
    if len(constraints) > MAX_CONSTRAINTS:
        raise InputError(f"lists {len(constraints)} constraints, above the limit of {MAX_CONSTRAINTS}")
    return constraints or None


def _read(raw: Any, keys: Mapping[str, tuple[Reader, Any]]) -> dict[str, Any]:
    """Read a mapping by a table of key: (reader, default). A reader's None leaves the key out."""
    if not isinstance(raw, Mapping):
        raise InputError(f"must be lines of `key: value`, not {values.show(raw)}")
    for key in raw:
        if key not in keys:
            near = difflib.get_close_matches(str(key).lower(), keys, n=1)
            cure = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(keys)}"
            raise InputError(f"unknown key {values.show(key)}; {cure}")
    result = {}
    for key, (reader, default) in keys.items():
        if key in raw:
            with about(f"{key}:"):
                result[key] = reader(raw[key])
        elif default is _REQUIRED:
            raise InputError(f"missing key {key}; add it")
        elif default is not _OPTIONAL:
            result[key] = reader(default)
    return {key: value for key, value in result.items() if value is not None}


def _synthesis(raw: Any) -> dict[str, Any]:
    return _read(
        raw or {},
        {
            "barrier_degree": (_degree(2, 2), "auto"),
            "value_degree": (_degree(2, 2), "auto"),
            "feedback_degree": (_degree(1, 1), "auto"),
            "solver": (_words(*SOLVERS), "auto"),
            "between_samples": (partial(values.choice, options=_BOOLEANS, listed="true, false"), True),
            "max_hold": (_positive_or_auto, "auto"),
            "barrier_gain": (_positive_or_auto, "auto"),
        },
    )


def _model_keys(raw: Mapping[str, Any], model: str) -> tuple[dict[str, tuple[Reader, Any]], int, int]:
    """Return the keys that belong to one model, and its numbers of states and inputs."""
    keys: dict[str, tuple[Reader, Any]]
    if model != "custom":
        keys = {
            "inertia": (partial(values.definite_matrix, n=3), _REQUIRED),
            "rate_limit_deg_s": (partial(values.limits, n=3), _REQUIRED),
        }
        if model == "attitude":
            keys["mrp_limit"] = (values.positive, 1)
        elif "mrp_limit" in raw:
            raise InputError("mrp_limit: the rate model has no attitude; remove it, or use model: attitude")
        return keys, 6 if model == "attitude" else 3, 3
    keys = {key: (partial(_names, most=most), _REQUIRED) for key, most in MAX_NAMES.items()}
    names = _read({key: raw[key] for key in keys if key in raw}, keys)
    n = len(names["states"])
    keys["dynamics"] = (values.texts, _REQUIRED)
    keys["state_limits"] = (partial(values.limits, n=n), _REQUIRED)
    return keys, n, len(names["inputs"])


def normalize(raw: Any) -> dict[str, Any]:
    """Return the problem's keys, checked, with defaults filled in and every matrix whole."""
    if not isinstance(raw, Mapping) or not raw:
        raise InputError("holds no problem; expected lines such as `model: attitude`")
    if "/**" in raw:
        raise InputError("is a certificate or a parameter file, not a problem file")
    models = _words("attitude", "rate", "custom")
    if "model" not in raw:
        near = difflib.get_close_matches("model", [str(key) for key in raw], n=1)
        found = f" (found {near[0]!r})" if near else ""
        raise InputError(f"missing key model{found}; add `model: attitude` or `model: rate`")
    with about("model:"):
        model = models(raw["model"])
    own_keys, n, m = _model_keys(raw, model)
    word = "input" if model == "custom" else "torque"
    spec = _read(
        raw,
        {
            "model": (models, _REQUIRED),
            **own_keys,
            f"{word}_limit": (partial(values.limits, n=m), _OPTIONAL),
            f"{word}_polytope": (partial(values.rows, width=m), _OPTIONAL),
            "state_constraints": (_constraints, _OPTIONAL),
            "disturbance_bound": (partial(values.positive, or_zero=True), _REQUIRED),
            "disturbance_norm": (partial(values.choice, options=_NORMS, listed="1, 2, inf"), 2),
            "state_weights": (partial(values.definite_matrix, n=n), _REQUIRED),
            "input_weights": (partial(values.definite_matrix, n=m), _REQUIRED),
            "control_rate_hz": (values.positive, _REQUIRED),
            "synthesis": (_synthesis, {}),
        },
    )
    _check_together(spec, word)
    return spec


def _check_together(spec: Mapping[str, Any], word: str) -> None:
    """Check the rules that tie one key to another."""
    given = [key for key in (f"{word}_limit", f"{word}_polytope") if key in spec]
    if not given:
        raise InputError(f"missing key {word}_limit; add it, or {word}_polytope")
    if len(given) > 1:
        raise InputError(f"has both {word}_limit and {word}_polytope; keep one")
    period = 1 / spec["control_rate_hz"]
    if spec["synthesis"].get("max_hold", period) < period:
        raise InputError(f"synthesis: max_hold: must be at least the control period, {period:g} s")
    if spec["model"] == "custom":
        names = [name for key in MAX_NAMES for name in spec[key]]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"the name {name} is used twice among states, inputs and disturbances")
        if len(spec["dynamics"]) != len(spec["states"]):
            raise InputError(f"dynamics: needs one derivative for each of {len(spec['states'])} states")
