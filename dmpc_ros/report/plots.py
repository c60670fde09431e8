"""The charts that `dmpc simulate`, `dmpc compare` and the report share. Arguments are in SI units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.problem import Problem
from dmpc_ros.report.charts import Chart, Line, Panel, Style
from dmpc_ros.simulation.trajectory import Trajectory

TORQUE_EXCERPT = 30.0  # s; the paper shows this much of each run's torque


def euler_chart(time: np.ndarray, mrp: np.ndarray) -> Chart:
    """Roll, pitch and yaw of an attitude given as MRPs."""
    angles = np.degrees(rotation.euler_from_mrp(mrp))
    # Breaking the line where an angle wraps avoids a stroke across the panel.
    wraps = np.flatnonzero(np.any(np.abs(np.diff(angles, axis=0)) > 180, axis=1)) + 1
    time, angles = np.insert(time, wraps, time[wraps]), np.insert(angles, wraps, np.nan, axis=0)
    names = ("roll", "pitch", "yaw")
    panels = [Panel(f"{name} (deg)", [Line(time, y)]) for name, y in zip(names, angles.T, strict=True)]
    return Chart("Euler angles", panels)


def rate_chart(problem: Problem, time: np.ndarray, state: np.ndarray) -> Chart:
    """Body rates within their limits; for a custom system, every state."""
    if not problem.is_spacecraft:
        return _bounded("States", problem.state_names, time, state, problem.state_limits, "solid")
    labels = [f"rate {axis} (deg/s)" for axis in "xyz"]
    rate, limits = np.degrees(state[:, :3]), np.degrees(problem.state_limits[:3])
    return _bounded("Body rates", labels, time, rate, limits, "solid")


def torque_chart(problem: Problem, time: np.ndarray, torque: np.ndarray) -> Chart:
    """Held torques within their limits. A polytope gets a further panel, with the largest row of H u."""
    if not problem.is_spacecraft:
        title, labels = "Inputs", [f"input {i + 1}" for i in range(problem.n_inputs)]
    else:
        title, labels = "Torques", [f"torque {axis} (N m)" for axis in "xyz"]
    chart = _bounded(title, labels, time, torque, problem.input_limits, "held")
    if not problem.input_is_box:
        usage = np.max(torque @ problem.input_matrix.T, axis=1)
        chart.panels.append(Panel("share of the polytope", [Line(time, usage, style="held")], (1.0,)))
    return chart


def barrier_chart(time: np.ndarray, barrier: np.ndarray) -> Chart:
    """The barrier h, which is at most 0 in the certified set."""
    return Chart("Barrier function", [Panel("h", [Line(time, barrier)], (0.0,), "edge of the certified set")])


def value_chart(time: np.ndarray, value: np.ndarray) -> Chart:
    """The ISS-Lyapunov function V, on a logarithmic axis."""
    return Chart("Lyapunov function", [Panel("V", [Line(time, value)], log=True)])


def study_charts(problem: Problem, runs: Iterable[Trajectory]) -> dict[str, Chart]:
    """The paper's figures, with one line for each run. Runs are thinned as they come, and not kept."""
    charts: dict[str, Chart] = {}
    for index, run in enumerate(runs):
        early = run.time <= run.time[0] + TORQUE_EXCERPT
        single = {"euler": euler_chart(run.time, run.state[:, 3:])} if problem.has_attitude else {}
        single |= {
            "rates": rate_chart(problem, run.time, run.state),
            "torques": torque_chart(problem, run.time[early], run.torque[early]),
            "barrier": barrier_chart(run.time, run.barrier),
            "value": value_chart(run.time, run.value),
        }
        for name, chart in single.items():
            if charts.setdefault(name, chart) is not chart:
                for panel, added in zip(charts[name].panels, chart.panels, strict=True):
                    added.lines[0].color = index
                    panel.lines += added.lines
    if charts:
        charts["barrier"].panels.append(_boundary_zoom(charts["barrier"].panels[0]))
        charts["barrier"].side_by_side = True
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
    """The same lines, seen from so near h = 0 that the closest approach shows, until they have all left."""
    highest = max(float(np.nanmax(line.y)) for line in panel.lines)
    reach = max(abs(highest), 1e-6)
    y_range = (max(-4 * reach, -1.05), max(highest, 0) + min(reach / 2, 0.1))
    start = min(line.x[0] for line in panel.lines)
    last = max(line.x[line.y >= y_range[0]].max(initial=start) for line in panel.lines)
    lines = []
    for line in panel.lines:
        rows = np.searchsorted(line.x, start + 1.1 * (last - start)) + 1
        lines.append(replace(line, x=line.x[:rows], y=line.y[:rows]))
    return Panel("h, near the edge", lines, panel.limits, panel.limit_label, y_range=y_range)
