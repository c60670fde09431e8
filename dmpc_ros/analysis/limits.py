"""Hold every recorded sample against the problem's limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.run import Run
from dmpc_ros.simulation import metrics

MOST_SPANS = 100


@dataclass(frozen=True)
class Limit:
    """A quantity that must stay at or below `limit`, and its closest approach or worst excess."""

    name: str
    unit: str
    limit: float
    peak: float  # infinite if a sample was not a number
    peak_time: float
    held: bool
    violating_samples: int
    violations: list[tuple[float, float]]  # first and last time of each, up to MOST_SPANS of them


def check(name: str, unit: str, time: np.ndarray, values: np.ndarray, limit: float) -> Limit:
    """Compare with no tolerance. A value that is not a number breaks the limit."""
    values = np.where(np.isnan(values), np.inf, values)
    broken = values > limit
    worst = int(np.argmax(values))
    edges = np.flatnonzero(np.diff(broken, prepend=False, append=False)).reshape(-1, 2)[:MOST_SPANS]
    return Limit(
        name=name,
        unit=unit,
        limit=float(limit),
        peak=float(values[worst]),
        peak_time=float(time[worst]),
        held=not broken.any(),
        violating_samples=int(broken.sum()),
        violations=[(float(time[first]), float(time[after - 1])) for first, after in edges],
    )


def check_limits(run: Run) -> list[Limit]:
    """The limits that the bag has data for, each on every message of its own topic."""
    problem = run.certificate.problem
    limits = _per_axis("rate", "rad/s", run.time, run.rate, problem.state_limits[:3])
    if run.torque and problem.input_is_box:
        limits += _per_axis("torque", "N m", run.torque.time, run.torque.values, problem.input_limits)
    elif run.torque:
        limits.append(
            check("torque polytope", "", run.torque.time, metrics.torque_usage(problem, run.torque.values), 1)
        )
    known = np.isfinite(run.governed_state).all(axis=1)
    time, state = run.time[known], run.governed_state[known]
    for name, constraint in problem.constraints.items() if known.any() else ():
        if name != "mrp_limit":
            limits.append(check(f"constraint {name}", "", time, constraint(state), 0))
        elif problem.mrp_limit and problem.mrp_limit < 1:  # the short way round is never longer than 1
            angle = rotation.angle_from_mrp(state[:, 3:])
            limits.append(check("error angle", "rad", time, angle, 4 * np.arctan(problem.mrp_limit)))
    return limits


def check_certified_set(run: Run) -> Limit | None:
    """h <= 0, wherever the whole state is known."""
    known = np.isfinite(run.governed_state).all(axis=1)
    return check("h", "", run.time[known], run.barrier[known], 0) if known.any() else None


def _per_axis(name: str, unit: str, time: np.ndarray, values: np.ndarray, limits: np.ndarray) -> list[Limit]:
    return [
        check(f"{name} {axis}", unit, time, np.abs(values[:, i]), limits[i]) for i, axis in enumerate("xyz")
    ]
