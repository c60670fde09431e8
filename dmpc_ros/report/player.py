"""What player.js needs to replay a run's attitude in three dimensions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.run import Run
from dmpc_ros.report import sphere
from dmpc_ros.report.charts import COLORS, peak_rows
from dmpc_ros.simulation import metrics

FRAMES = 1200  # of each kind: along the turn, and at the peaks of the gauges
_AXIS_COLORS = (COLORS[0], COLORS[1], COLORS[7], COLORS[3], COLORS[4], COLORS[6])  # none is that of a cone


class _Gauge(NamedTuple):
    label: str
    unit: str
    values: np.ndarray
    limit: float | None = None


@np.errstate(over="ignore", invalid="ignore")  # a broken sensor can give any number
def scene(run: Run) -> dict[str, Any] | None:
    """Plain data with one entry for each frame that is kept; None if the run has no attitude."""
    if not np.isfinite(run.attitude).any():
        return None
    problem, gauges = run.certificate.problem, _gauges(run)
    peaks = peak_rows(np.column_stack([gauge.values for gauge in gauges]), FRAMES * 2)
    silences = np.flatnonzero(np.diff(run.time) > run.signals["rate"].patience(problem.period))[:FRAMES]
    modes = run.mode.held(run.time) if run.mode else np.full(len(run.time), "")
    switches = np.flatnonzero(modes[1:] != modes[:-1])[:FRAMES] + 1
    rows = np.unique(np.r_[sphere.path_rows(run.attitude, FRAMES), peaks, silences, silences + 1, switches])

    traced = [axis for axis, _ in sphere.bound_axes(problem)] or list(np.eye(3))
    shown = [rotation.rotate(run.attitude[sphere.path_rows(run.attitude, 20)], axis) for axis in traced]
    cones, first_centres = [], []
    for index, cone in enumerate(problem.cones):
        sign, angle, color = sphere.as_cap(cone)
        centres = sign * run.directions[rows, index]
        look = {"name": cone.name, "rule": sphere.RULES[color], "angle": angle, "color": color}
        cones.append(look | {"centre": _plain(centres)})
        first_centres.append(centres[0])
    return {
        "direct": _blocked_turn(run),
        "time": run.time[rows].tolist(),
        "silent": np.flatnonzero(np.isin(rows, silences)).tolist(),
        "attitude": _plain(run.attitude[rows]),
        "target": _plain(run.target[rows]) if problem.has_attitude else None,
        "mode": modes[rows].tolist(),
        "box": _plain(_box(np.diagonal(np.asarray(problem.inertia)))),
        "axes": [
            {
                "name": sphere.axis_name(axis),
                "vector": _plain(axis),
                "color": _AXIS_COLORS[index % len(_AXIS_COLORS)],
            }
            for index, axis in enumerate(traced)
        ],
        "cones": cones,
        "eye": _plain(sphere.viewpoint(np.vstack(shown), np.reshape(first_centres, (-1, 3)))[2]),
        "gauges": [gauge._replace(values=_plain(gauge.values[rows]))._asdict() for gauge in gauges],
    }


def _blocked_turn(run: Run) -> Any:
    """The attitudes of the direct turn from the start to the run's one target, if it would enter a cone."""
    problem, start, target = run.certificate.problem, run.attitude[0], run.target[-1]
    if not problem.cones or not np.all(np.abs(run.target @ target) > 1 - 1e-9):
        return None
    turn = np.linspace(start, np.copysign(1, start @ target) * target, 90)
    turn /= np.linalg.norm(turn, axis=1, keepdims=True)
    return _plain(turn) if metrics.cone_clearance(problem, turn, run.directions[0]).min() < 0 else None


def _gauges(run: Run) -> list[_Gauge]:
    problem, gauges = run.certificate.problem, []
    if problem.has_attitude:
        gauges.append(
            _Gauge("Error from the target", " deg", np.degrees(metrics.error_size(problem, run.state)))
        )
    if problem.cones:
        name = f"the {problem.cones[0].name}" if len(problem.cones) == 1 else "the nearest"
        gauges.append(_Gauge(f"Clearance of {name} cone", " deg", np.degrees(run.clearance.min(axis=1)), 0))
    axes = problem.free_axes
    shares = {"Body rate": np.abs(run.rate[:, axes] / problem.state_limits[axes]).max(axis=1)}
    if run.torque:
        shares["Torque"] = metrics.torque_usage(problem, run.torque.held(run.time))
    if problem.wheels and run.wheel_momentum:
        shares["Wheel momentum"] = np.abs(
            run.wheel_momentum.held(run.time) / problem.wheels.momentum_limits
        ).max(axis=1)
    return gauges + [_Gauge(label, "% of its limit", 100 * share, 100) for label, share in shares.items()]


def _box(moments: np.ndarray) -> np.ndarray:
    """The half-edges of a uniform box with these moments of inertia, the longest being 1."""
    edges = np.sqrt(np.maximum(moments.sum() - 2 * moments, 0))
    return np.maximum(edges / edges.max(), 0.2)


def _plain(values: np.ndarray) -> Any:
    return np.round(np.where(np.isfinite(values), values, np.nan), 6).tolist()
