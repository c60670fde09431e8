"""Write a problem as a commented file, for a person to edit."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dmpc_ros.problem.problem import Problem

_COMMENT_COLUMN = 40
_COMMENTS = {
    "inertia": "kg m^2, about the centre of mass: principal values, or a 3x3 matrix",
    "torque_limit": "N m: one value, or one for each axis",
    "torque_polytope": "the rows of H in H u <= 1",
    "rate_limit_deg_s": "one value, or one for each axis",
    "mrp_limit": "the largest error, as tan(angle / 4); 1 is 180 deg",
    "disturbance_bound": "N m: covers every torque that the model lacks",
    "disturbance_norm": "the norm of that bound: 1, 2 or inf",
    "control_rate_hz": "how often a torque is computed",
    "observer": "estimate the disturbance and cancel it",
    "target_rate_limit_deg_s": "the fastest that a target turns",
    "planar": "the vehicle turns about this axis only",
    "uncertainty": "bounds, which the proof covers; each is 0 if absent",
    "uncertainty.rate_deg_s": "the gyro's error on each axis, bias and noise together",
    "uncertainty.attitude_deg": "the angle between the measured and the true attitude",
    "uncertainty.latency": "s, from a sample to its torque acting",
    "uncertainty.inertia": "a share: 0.05 is 5%",
    "uncertainty.torque": "a share: the actuators' scale and alignment",
    "wheels": "in place of torque_limit",
    "wheels.axes": "body frame, one wheel a row",
    "wheels.torque_limit": "N m: one value, or one for each wheel",
    "wheels.momentum_limit": "N m s, likewise",
    "wheels.stored_momentum": "N m s: the bound on the total angular momentum",
    "cones": "axis: body frame; direction: world frame",
}
# Shown as comments where the problem lacks them.
_SPACECRAFT_EXAMPLES: dict[str, Any] = {
    "uncertainty": {
        "rate_deg_s": 0.01,
        "attitude_deg": 0.05,
        "latency": 0.1,
        "inertia": 0.05,
        "torque": 0.05,
    },
    "observer": True,
    "planar": "z",
    "wheels": {"axes": np.eye(3).tolist(), "torque_limit": 0.2, "momentum_limit": 50},
}
_ATTITUDE_EXAMPLES: dict[str, Any] = {
    "target_rate_limit_deg_s": 0.07,
    "cones": [{"name": "sun", "axis": [1, 0, 0], "direction": [0, 1, 0], "keep_out_deg": 30}],
}
_DEFAULTS = {"mrp_limit": 1, "synthesis.solver": "auto", "synthesis.between_samples": True}
_SQUARE = ("inertia", "state_weights", "input_weights")


def problem_text(problem: Problem, header: str = "", notes: Mapping[str, str] | None = None) -> str:
    """Return a file that reads back as `problem`.

    `header` is a comment for its top. `notes` replace the comments of keys such as "uncertainty.latency".
    """
    keys, comments = problem.to_dict(), _COMMENTS | dict(notes or {})
    if not problem.is_spacecraft:
        comments = dict(notes or {})
    examples = _SPACECRAFT_EXAMPLES if problem.is_spacecraft else {}
    examples = examples | (_ATTITUDE_EXAMPLES if problem.has_attitude else {})
    lines = [f"# {_printable(line)}".rstrip() for line in header.splitlines()]
    for key, value in keys.items():
        lines += _lines(key, value, comments)
        if key == "uncertainty":
            absent = {name: example for name, example in examples[key].items() if name not in value}
            for name, example in absent.items():
                lines += _lines(f"{key}.{name}", example, _COMMENTS, "  # ")
    if unused := [key for key in examples if key not in keys]:
        lines += ["", "# Optional, with examples for figures. docs/files.md lists every key."]
    for key in unused:
        lines += _lines(key, examples[key], _COMMENTS, "# ")
    return "\n".join(lines) + "\n"


def _lines(path: str, value: Any, comments: Mapping[str, str], indent: str = "") -> Iterator[str]:
    if _DEFAULTS.get(path) == value:
        return
    value = _shortest(path, value)
    below: list[str] = []
    if isinstance(value, dict):
        for key, entry in value.items():
            below += _lines(f"{path}.{key}", entry, comments, f"{indent}  ")
        if not below:
            return
    elif isinstance(value, list) and isinstance(value[0], list | dict | str):
        below = [f"{indent}  - {_inline(item)}" for item in value]
    line = f"{indent}{path.rpartition('.')[2]}:" + ("" if below else f" {_inline(value)}")
    yield f"{line:{_COMMENT_COLUMN}} # {_printable(comments[path])}" if comments.get(path) else line
    yield from below


def _shortest(path: str, value: Any) -> Any:
    """Give a diagonal matrix as its diagonal, and equal values as one."""
    if path in _SQUARE and np.array_equal(value, np.diag(np.diagonal(value))):
        return np.diagonal(value).tolist()
    is_vector = isinstance(value, list) and isinstance(value[0], float)
    return value[0] if is_vector and len(set(value)) == 1 else value


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_inline(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) and value.isidentifier() else json.dumps(value)


def _printable(text: str) -> str:
    """Keep a comment on its line, whatever it quotes."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
