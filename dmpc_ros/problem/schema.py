"""The keys of a problem: check them, and bring every way of typing them to one form."""

import difflib
import math
import re
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from dmpc_ros.errors import InputError
from dmpc_ros.problem import values
from dmpc_ros.problem.models import MODELS, Model
from dmpc_ros.problem.rational import MAX_DEGREE
from dmpc_ros.problem.spelling import layout, notation
from dmpc_ros.problem.values import OPTIONAL, REQUIRED, Reader, Table, about
from dmpc_ros.problem.vehicle import uncertainty, wheels

MAX_CONSTRAINTS = 32
SOLVERS = ("auto", "clarabel", "mosek", "scs")

_NORMS = {"1": 1.0, "2": 2.0, "inf": math.inf, ".inf": math.inf, "infinity": math.inf}
_OPERATORS = str.maketrans({"\u00b2": "^2", "\u00b3": "^3", "\u00d7": "*", "\u00b7": "*"})
_BARRIERS = {"auto": None, "faces": "faces", "polynomial": "polynomial"}


def _degree(lowest: int, step: int) -> Reader:
    options = {"auto": None} | {str(d): d for d in range(lowest, MAX_DEGREE + 1, step)}
    listed = f"{', '.join(options)} (the degree limit is {MAX_DEGREE})"
    return partial(values.choice, options=options, listed=listed)


_SYNTHESIS: Table = {
    "barrier": (partial(values.choice, options=_BARRIERS), "auto"),
    "barrier_degree": (_degree(2, 2), "auto"),
    "value_degree": (_degree(2, 2), "auto"),
    "feedback_degree": (_degree(1, 1), "auto"),
    "solver": (values.word(*SOLVERS), "auto"),
    "between_samples": (values.boolean, True),
    "max_hold": (values.positive_or_auto, "auto"),
    "barrier_gain": (values.positive_or_auto, "auto"),
}


_SECTIONS = {"synthesis": _SYNTHESIS, "uncertainty": uncertainty.KEYS, "wheels": wheels.KEYS}


def _inequalities(text: str) -> list[str]:
    """Split `a < b <= c` and `abs(a) <= c` into inequalities that each hold one <= or >=."""
    text = re.sub(r"(\b[A-Za-z]\w*|\))\.(?=[*/^])", r"\1", text).translate(_OPERATORS)
    parts = [part.strip() for part in re.split("(=?[<>]=?)", text, maxsplit=3)]
    signs = ["<=" if "<" in sign else ">=" for sign in parts[1::2]]
    if len(signs) == 2 and signs[0] == signs[1]:
        return [f"{parts[0]} {signs[0]} {parts[2]}", f"{parts[2]} {signs[0]} {parts[4]}"]
    if len(signs) != 1:
        return [text]
    small, large = parts[::2] if signs == ["<="] else parts[::-2]
    bars = re.fullmatch(r"abs ?\((.*)\)|\|([^|]*)\|", small)
    if bars and (inside := bars[1] or bars[2]) and min(notation.depths(inside)) >= 0:
        return [f"-({large}) <= {inside}", f"{inside} <= {large}"]
    return [text if parts[1] == signs[0] else f"{parts[0]} {signs[0]} {parts[2]}"]


def _disturbance_bound(value: Any) -> float:
    entries = notation.entries(value) or [None]
    if len(entries) == 1:
        return values.positive(entries[0], or_zero=True)
    sizes = [abs(values.number(entry)) for entry in entries]
    raise InputError(
        f"is one bound on the whole vector, not one for each axis; to cover these, write "
        f"{math.hypot(*sizes):.6g} (their length), or {max(sizes):g} with `disturbance_norm: inf`"
    )


def _constraints(value: Any) -> list[str] | None:
    texts = values.texts(value)
    for before, text in pairwise(texts):
        if before[-1:].isdigit() and re.fullmatch(r"\d[^<>]*", text):  # YAML has split it
            raise InputError(f"has a decimal comma in {values.show(f'{before},{text}')}; write 0.5")
    constraints = [inequality for text in texts for inequality in _inequalities(text)]
    if len(constraints) > MAX_CONSTRAINTS:
        raise InputError(f"lists {len(constraints)} constraints, above the limit of {MAX_CONSTRAINTS}")
    return constraints or None


def _keys(model: Model, raw: Mapping[str, Any]) -> Table:
    n, m = model.sizes(raw)
    box, polytope = model.input_keys[:2]
    return {
        "model": (values.word(*MODELS), REQUIRED),
        **model.keys(raw),
        box: (partial(values.limits, n=m), OPTIONAL),
        polytope: (partial(values.rows, width=m), OPTIONAL),
        "state_constraints": (_constraints, OPTIONAL),
        "disturbance_bound": (_disturbance_bound, REQUIRED),
        "disturbance_norm": (partial(values.choice, options=_NORMS, listed="1, 2, inf"), 2),
        "state_weights": (partial(values.definite_matrix, n=n), OPTIONAL),
        "input_weights": (partial(values.definite_matrix, n=m), OPTIONAL),
        "control_rate_hz": (values.positive, REQUIRED),
        **model.extras,
        "synthesis": (lambda settings: values.table(settings or {}, _SYNTHESIS), {}),
    }


KEYS = frozenset(_keys(MODELS["attitude"], {}))
ALL_KEYS = KEYS.union(*_SECTIONS.values())


def normalize(raw: Any) -> dict[str, Any]:
    """Return the problem's keys, checked, with defaults filled in and every matrix whole."""
    if not isinstance(raw, Mapping) or not raw:
        raise InputError("holds no problem; expected lines such as `model: attitude`")
    if "/**" in raw:
        raise InputError("is a certificate or a parameter file, not a problem file")
    if "model" not in raw:
        near = difflib.get_close_matches("model", [str(key)[:80] for key in list(raw)[:100]], n=1)
        found = f" (found {near[0]!r})" if near else ""
        raise InputError(f"missing key model{found}; add `model: attitude` or `model: rate`")
    with about("model:"):
        model = values.choice(raw["model"], MODELS)
    keys = _keys(model, raw)
    for key in ("mrp_limit", *MODELS["attitude"].extras):
        if key in raw and key not in keys:
            raise InputError(f"{key}: {model.lacks(key)}")
    layout.check_places(raw, keys, _SECTIONS)
    spec = values.table(raw, keys)
    values.one_of(spec, *model.input_keys)
    model.check(spec)
    _check_synthesis(spec["synthesis"], 1 / spec["control_rate_hz"])
    return spec


def _check_synthesis(settings: Mapping[str, Any], period: float) -> None:
    if settings.get("max_hold", period) < period:
        raise InputError(f"synthesis: max_hold: must be at least the control period, {period:g} s")
    if settings.get("barrier") == "faces" and "barrier_degree" in settings:
        raise InputError("synthesis: barrier_degree belongs to `barrier: polynomial`, not to faces; keep one")
