"""Hold every recorded sample against the problem's limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros import rotation
from dmpc_ros.analysis.run import Run
from dmpc_ros.simulation import metrics

MOST_SPANS = 100
ROUNDING = 1e-12  # of a wheel's limit, since its torque may be recomputed from the body's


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
    allowance: float = 0.0  # by which the stated sensor errors let the peak pass the limit


def check(
    name: str, unit: str, time: np.ndarray, values: np.ndarray, limit: float, allowance: ArrayLike = 0.0
) -> Limit:
    """Compare with no tolerance but `allowance`. A value that is not a number breaks the limit."""
    values = np.where(np.isnan(values), np.inf, values)
    allowance = np.nan_to_num(np.broadcast_to(allowance, values.shape), posinf=0)
    broken = values > limit + allowance
    worst = int(np.argmax(np.where(broken, values, -np.inf) if broken.any() else values))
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
        allowance=float(allowance[worst]),
    )


def check_limits(run: Run) -> list[Limit]:
    """The limits that the bag has data for, each on every message of its own topic."""
    problem = run.certificate.problem
    bounds, errors = problem.state_limits, problem.uncertainty.rate
    rates = [
        check(f"rate {'xyz'[i]}", "rad/s", run.time, np.abs(run.rate[:, i]), bounds[i], errors[i])
        for i in problem.free_axes
    ]
    return rates + (_wheels(run) if problem.wheels else _torques(run)) + _constraints(run) + _cones(run)


def check_certified_set(run: Run) -> Limit | None:
    """Every barrier is at most 0, or its slack for the sensor's error, wherever the whole state is known."""
    known, certificate = np.isfinite(run.governed_state).all(axis=1), run.certificate
    if not known.any():
        return None
    largest, allowance = run.barrier[known], 0.0
    if certificate.faces:
        levels = np.column_stack([h(run.governed_state[known]) for h in certificate.barriers])
        allowance = largest - (levels - certificate.faces.slack).max(axis=1)
    return check("h", "", run.time[known], largest, 0, allowance)


def check_stored_momentum(run: Run) -> Limit | None:
    """The total angular momentum, which the proof assumes the wheels can hold."""
    problem, faces, momentum = run.certificate.problem, run.certificate.faces, run.wheel_momentum
    if not (problem.wheels and faces and momentum):
        return None
    total = run.rate @ problem.inertia + momentum.interpolated(run.time) @ problem.wheels.axes
    bound = problem.wheels.stored_momentum
    return check(
        "momentum", "N m s", run.time, np.linalg.norm(total, axis=1), bound, faces.momentum_bound - bound
    )


def _torques(run: Run) -> list[Limit]:
    problem, torque = run.certificate.problem, run.torque
    if torque is None:
        return []
    if not problem.input_is_box:
        return [check("torque polytope", "", torque.time, metrics.torque_usage(problem, torque.values), 1)]
    return [
        check(f"torque {'xyz'[i]}", "N m", torque.time, np.abs(torque.values[:, i]), problem.input_limits[i])
        for i in problem.free_axes
    ]


def _wheels(run: Run) -> list[Limit]:
    wheels = run.certificate.problem.wheels
    assert wheels
    return [
        check(
            f"wheel {i + 1} {name}", unit, signal.time, np.abs(signal.values[:, i]), limit, ROUNDING * limit
        )
        for name, unit, signal, limits in (
            ("torque", "N m", run.wheel_torque, wheels.torque_limits),
            ("momentum", "N m s", run.wheel_momentum, wheels.momentum_limits),
        )
        if signal
        for i, limit in enumerate(limits)
    ]


def _constraints(run: Run) -> list[Limit]:
    problem, limits = run.certificate.problem, []
    known = np.isfinite(run.governed_state).all(axis=1)
    time, state, stated = run.time[known], run.governed_state[known], problem.uncertainty
    for name, constraint in problem.constraints.items() if known.any() else ():
        if name != "mrp_limit":
            allowance = np.abs(constraint.gradient(state)[:, :3]) @ stated.rate
            limits.append(check(f"constraint {name}", "", time, constraint(state), 0, allowance))
        elif problem.mrp_limit and problem.mrp_limit < 1:  # the short way round is never longer than 1
            angle, limit = rotation.angle_from_mrp(state[:, 3:]), 4 * np.arctan(problem.mrp_limit)
            limits.append(check("error angle", "rad", time, angle, limit, stated.attitude))
    return limits


def _cones(run: Run) -> list[Limit]:
    """The quantity is the depth on the wrong side of each cone's edge: the clearance, negated."""
    problem, known = run.certificate.problem, np.isfinite(run.attitude[:, 0])
    return [
        check(
            f"cone {cone.name}",
            "rad",
            run.time[known],
            -run.clearance[known, i],
            0,
            problem.uncertainty.attitude,
        )
        for i, cone in enumerate(problem.cones)
        if known.any()
    ]
