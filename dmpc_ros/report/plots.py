"""The charts that `dmpc simulate`, `dmpc compare` and the report share. Arguments are in SI units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.problem import Problem
from dmpc_ros.report import sphere
from dmpc_ros.report.charts import Chart, Line, Panel, Style
from dmpc_ros.simulation import metrics
from dmpc_ros.simulation.trajectory import Trajectory

TORQUE_EXCERPT = 30.0  # s; the paper shows this much of each run's torque


def euler_chart(problem: Problem, time: np.ndarray, mrp: np.ndarray) -> Chart:
    """Roll, pitch and yaw of an attitude given as MRPs; for a planar vehicle, the turn about its axis."""
    if problem.planar_axis is None:
        title, names = "Euler angles", ["roll", "pitch", "yaw"]
        angles = np.degrees(rotation.euler_from_mrp(mrp))
    else:
        title, names = "Heading", [f"angle about {'xyz'[problem.planar_axis]}"]
        q = rotation.quaternion_from_mrp(mrp)
        angles = np.degrees(2 * np.arctan2(q[:, [problem.planar_axis]], q[:, 3:]))
    # Breaking the line where an angle wraps avoids a stroke across the panel.
    wraps = np.flatnonzero(np.any(np.abs(np.diff(angles, axis=0)) > 180, axis=1)) + 1
    time, angles = np.insert(time, wraps, time[wraps]), np.insert(angles, wraps, np.nan, axis=0)
    panels = [Panel(f"{name} (deg)", [Line(time, y)]) for name, y in zip(names, angles.T, strict=True)]
    return Chart(title, panels)


def rate_chart(problem: Problem, time: np.ndarray, state: np.ndarray) -> Chart:
    """Body rates within their limits; for a custom system, every state."""
    if not problem.is_spacecraft:
        return _bounded("States", problem.state_names, time, state, problem.state_limits, "solid")
    axes = problem.free_axes
    labels = [f"rate {'xyz'[axis]} (deg/s)" for axis in axes]
    rate, limits = np.degrees(state[:, axes]), np.degrees(problem.state_limits[axes])
    return _bounded("Body rates", labels, time, rate, limits, "solid")


def torque_chart(problem: Problem, time: np.ndarray, torque: np.ndarray) -> Chart:
    """Held torques within their limits. A polytope gets a further panel, with the largest row of H u."""
    if not problem.is_spacecraft:
        axes = list(range(problem.n_inputs))
        title, labels = "Inputs", [f"input {axis + 1}" for axis in axes]
    else:
        axes = problem.free_axes
        title, labels = "Torques", [f"torque {'xyz'[axis]} (N m)" for axis in axes]
    chart = _bounded(title, labels, time, torque[:, axes], problem.input_limits[axes], "held")
    if not problem.input_is_box:
        usage = np.max(torque @ problem.input_matrix.T, axis=1)
        chart.panels.append(Panel("share of limit", [Line(time, usage, style="held")], (1.0,)))
    return chart


def wheel_panel(quantity: str, unit: str, limits: np.ndarray, time: np.ndarray, values: np.ndarray) -> Panel:
    """The "torque" or "momentum" of every wheel; as shares of their limits, if those differ."""
    if np.ptp(limits):
        unit, values, limits = "% of limit", 100 * values / limits, np.array([100.0])
    style: Style = "held" if quantity == "torque" else "solid"
    lines = [Line(time, y, f"wheel {i + 1}", style, i) for i, y in enumerate(values.T)]
    return Panel(f"{quantity} ({unit})", lines, (-limits[0], limits[0]))


def stored_panel(problem: Problem, time: np.ndarray, rate: np.ndarray, momentum: np.ndarray) -> Panel:
    """The length of the total angular momentum, from the body rates and each wheel's momentum."""
    assert problem.wheels
    total = np.linalg.norm(rate @ problem.inertia + momentum @ problem.wheels.axes, axis=1)
    return Panel("total (N m s)", [Line(time, total, color=5)], (problem.wheels.stored_momentum,))


def clearance_chart(problem: Problem, time: np.ndarray, clearance: np.ndarray) -> Chart:
    """How far each axis is from the edge of its cone; negative on the wrong side."""
    lines = [
        Line(time, np.degrees(clearance[:, i]), cone.name, color=i) for i, cone in enumerate(problem.cones)
    ]
    return Chart("Clearance of the cones", [Panel("clearance (deg)", lines, (0.0,), "edge of a cone")])


def barrier_chart(time: np.ndarray, barrier: np.ndarray, bound: float) -> Chart:
    """The barrier h, which is at most 0 in the certified set. Stated errors may take it up to `bound`."""
    label = "the most that the proof allows" if bound else "edge of the certified set"
    return Chart("Barrier function", [Panel("h", [Line(time, barrier)], (bound,), label)])


def value_chart(time: np.ndarray, value: np.ndarray) -> Chart:
    """The ISS-Lyapunov function V, on a logarithmic axis."""
    return Chart("Lyapunov function", [Panel("V", [Line(time, value)], log=True)])


def study_charts(
    problem: Problem, runs: Iterable[Trajectory], barrier_bound: float = 0.0
) -> dict[str, Chart]:
    """The paper's figures, with one line for each run. Runs are thinned as they come, and not kept."""
    charts: dict[str, Chart] = {}
    tracks = []
    for index, run in enumerate(runs):
        if run.attitude is not None and run.directions is not None and run.clearance is not None:
            tracks.append(sphere.Track(run.attitude, run.directions, run.clearance).thinned())
        for name, chart in _trajectory_charts(problem, run, barrier_bound).items():
            if charts.setdefault(name, chart) is not chart:
                for panel, added in zip(charts[name].panels, chart.panels, strict=True):
                    if not added.lines[0].label:  # a line with a name keeps the colour of that name
                        added.lines[0].color = index
                    panel.lines += added.lines
    if charts:
        charts["barrier"].panels.append(_boundary_zoom(charts["barrier"].panels[0]))
        charts["barrier"].side_by_side = True
    if problem.cones and tracks:
        charts["sphere"] = sphere.sphere_chart(problem, tracks)
    return charts


def _trajectory_charts(problem: Problem, run: Trajectory, barrier_bound: float) -> dict[str, Chart]:
    time = run.time
    early = time <= time[0] + TORQUE_EXCERPT
    charts = {"euler": euler_chart(problem, time, run.state[:, 3:])} if problem.has_attitude else {}
    charts |= {
        "rates": rate_chart(problem, time, run.state),
        "torques": torque_chart(problem, time[early], run.torque[early]),
        "barrier": barrier_chart(time, run.barrier, barrier_bound),
        "value": value_chart(time, run.value),
    }
    if problem.has_attitude:
        states = {"from the target (deg)": run.state, "from the reference (deg)": run.governed_state}
        errors = {label: np.degrees(metrics.error_size(problem, state)) for label, state in states.items()}
        charts["error"] = Chart(
            "Pointing error", [Panel(k, [Line(time, y)], log=True) for k, y in errors.items()]
        )
    if (wheels := problem.wheels) and run.wheel_torque is not None and run.wheel_momentum is not None:
        panels = [
            wheel_panel("torque", "N m", wheels.torque_limits, time, run.wheel_torque),
            wheel_panel("momentum", "N m s", wheels.momentum_limits, time, run.wheel_momentum),
            stored_panel(problem, time, run.state[:, :3], run.wheel_momentum),
        ]
        charts["wheels"] = Chart("Wheels", panels)
    if problem.observer and run.estimate is not None:
        panels = [
            Panel(
                f"{'xyz'[axis]} (N m)",
                [
                    Line(time, run.disturbance[:, axis], "true", "faint", 1),
                    Line(time, run.estimate[:, axis], "observer", color=2),
                ],
            )
            for axis in problem.free_axes
        ]
        charts["observer"] = Chart("Disturbance and the observer's estimate", panels)
    if problem.cones and run.clearance is not None:
        charts["clearance"] = clearance_chart(problem, time, run.clearance)
    return charts


def rms_chart(time: np.ndarray, rms: Mapping[str, np.ndarray]) -> Chart:
    """The RMS of the body rates, in rad/s, under each named controller."""
    lines = [Line(time, np.degrees(y), name, color=i) for i, (name, y) in enumerate(rms.items())]
    return Chart("RMS of the body rates", [Panel("RMS rate (deg/s)", lines, log=True)])


def error_bound_chart(
    disturbance: np.ndarray,
    errors: Mapping[str, Mapping[str, np.ndarray]],
    bounds: Mapping[str, np.ndarray],
    x_label: str = "disturbance (N m)",
) -> Chart:
    """Final errors against the size of the disturbance, under the certified bound.

    There is one panel for each key of `bounds`, which is the label of its y axis; values are drawn as given.
    `errors` has the same keys, and under each a curve for every kind of disturbance.
    """
    panels = []
    for quantity, bound in bounds.items():
        curves = enumerate(errors[quantity].items())
        lines = [Line(disturbance, y, name, "marked", i) for i, (name, y) in curves]
        lines.append(Line(disturbance, bound, "certified bound", "limit"))
        panels.append(Panel(quantity, lines, log=True, x_label=x_label))
    return Chart("Final error against disturbance", panels, side_by_side=True)


def _bounded(
    title: str, labels: Iterable[str], time: np.ndarray, values: np.ndarray, limits: np.ndarray, style: Style
) -> Chart:
    panels = [
        Panel(label, [Line(time, y, style=style)], (-limit, limit) if np.isfinite(limit) else ())
        for label, y, limit in zip(labels, values.T, limits, strict=True)
    ]
    return Chart(title, panels)


def _boundary_zoom(panel: Panel) -> Panel:
    """The same lines, from so near the bound that the closest approach shows, until they have all left."""
    highest = max(float(np.nanmax(line.y)) for line in panel.lines)
    (bound,) = panel.limits
    reach = max(abs(highest - bound), 1e-6)
    y_range = (max(bound - 4 * reach, -1.05), max(highest, bound) + min(reach / 2, 0.1))
    start = min(line.x[0] for line in panel.lines)
    last = max(line.x[line.y >= y_range[0]].max(initial=start) for line in panel.lines)
    lines = []
    for line in panel.lines:
        rows = np.searchsorted(line.x, start + 1.1 * (last - start)) + 1
        lines.append(replace(line, x=line.x[:rows], y=line.y[:rows]))
    return Panel("h, near the edge", lines, panel.limits, panel.limit_label, y_range=y_range)
