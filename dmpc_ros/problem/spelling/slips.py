"""Numbers that are valid, but probably not what was meant."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.problem.values import DUST

if TYPE_CHECKING:
    from dmpc_ros.problem.problem import Problem

_MATRICES = ("inertia", "state_weights", "input_weights")
_SLOWEST = 2e4  # s, for full torque to reach a rate limit; a space station takes under an hour
_HEAVIEST = 1e9  # kg m^2, several times a space station's


def without_dust(spec: Mapping[str, Any], keys: Collection[str]) -> dict[str, Any]:
    """Zero what rounding left in the matrices of `keys`. It would hide symmetries that synthesis needs."""
    clean = dict(spec)
    for key in keys:
        if key in _MATRICES and key in spec:
            scale = np.sqrt(np.diagonal(spec[key]))
            clean[key] = _swept(spec[key], np.outer(scale, scale))
        elif key == "torque_polytope" and key in spec:
            clean[key] = _swept(spec[key], np.abs(spec[key]).max(axis=1, keepdims=True))
        elif key == "wheels" and key in spec:
            axes = spec[key]["axes"]
            clean[key] = spec[key] | {"axes": _swept(axes, np.abs(axes).max(axis=1, keepdims=True))}
    return clean


def _swept(matrix: list[list[float]], sizes: Any) -> list[list[float]]:
    return np.where(np.abs(matrix) <= DUST * sizes, 0.0, matrix).tolist()


def _highest(polynomial: Polynomial, limits: Array) -> float:
    """Bound a polynomial on a box about the origin."""
    with np.errstate(all="ignore"):
        terms = polynomial.coefficients * np.prod(limits**polynomial.exponents, axis=1)
        return float(np.where(polynomial.exponents.any(axis=1), np.abs(terms), terms).sum())


def likely_slips(problem: Problem) -> Iterator[tuple[str, str]]:
    """Yield a key and what is odd about it."""
    if problem.inertia is None:
        return
    small, middle, large = np.linalg.eigvalsh(problem.inertia)
    limits = problem.state_limits[problem.rate_states]
    times = problem.inertia.diagonal() * limits / problem.input_limits
    if large > _HEAVIEST or times.max() > _SLOWEST:
        yield (
            "inertia",
            f"with {large:.3g} kg m^2, full torque needs {times.max():.2g} s to reach a rate limit. "
            "If it is in g mm^2, divide it by 1e9; if in kg mm^2, by 1e6",
        )
    if large > 1.02 * (small + middle):
        yield (
            "inertia",
            f"no rigid body has the principal moments {small:.4g}, {middle:.4g} and {large:.4g}, since one "
            "exceeds the sum of the others. Is a digit or a decimal point misplaced?",
        )
    if (radius := problem.mrp_limit or 0) > 1:
        angle, unit = (radius, "rad") if radius < 3.2 else (math.radians(radius), "deg")
        cure = f". If you mean {radius:g} {unit}, write {math.tan(angle / 4):.3g}" if angle < 3.2 else ""
        yield "mrp_limit", f"is tan(angle / 4), not an angle, and 1 already covers every attitude{cure}"
    if (fastest := math.degrees(limits.max())) < 0.02:
        yield "rate_limit_deg_s", f"{fastest:g} deg/s is very slow. If it is in rad/s, multiply it by 57.3"
    in_degrees = problem.state_limits.copy()
    in_degrees[problem.rate_states] = np.degrees(limits)
    for name, constraint in problem.constraints.items():
        if _highest(constraint, problem.state_limits) < 0 < _highest(constraint, in_degrees):
            yield (
                "state_constraints",
                f"{name.replace('_', ' ')} always holds within the rate limits. Its rates are in rad/s; "
                "for 0.1 deg/s, write 0.1*deg",
            )
    if problem.period >= 5:
        yield (
            "control_rate_hz",
            f"gives one torque every {problem.period:g} s. If it is the period, write {problem.period:g}",
        )
    elif times.max() < problem.period / 2:
        yield (
            "torque_limit",
            f"full torque passes every rate limit within {times.max():.2g} s, less than a control period. "
            "If it is in mN m, divide it by 1000",
        )
    if (latency := problem.uncertainty.latency) >= 5:
        yield "uncertainty", f"latency: {latency:g} s is very late. If it is in ms, write {latency / 1000:g}"
