"""The charts of one recorded run."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from contourpy import contour_generator

from dmpc_ros.analysis.performance import command_intervals
from dmpc_ros.analysis.result import Analysis
from dmpc_ros.analysis.run import Run, while_steering
from dmpc_ros.report import plots, sphere
from dmpc_ros.report.charts import Chart, Line, Panel, Style
from dmpc_ros.rotation import conjugate, mrp_from_quaternion, rotate
from dmpc_ros.simulation import metrics

_GRID = 121


@np.errstate(over="ignore", invalid="ignore")  # a broken sensor can give any number
def run_charts(analysis: Analysis) -> dict[str, Chart]:
    """Every chart that the bag has data for, by the name of its file."""
    run = analysis.run
    problem = run.certificate.problem
    # A row of NaN after each long silence leaves a hole in the lines, where they would bridge it.
    silences = np.flatnonzero(np.diff(run.time) > run.signals["rate"].patience(problem.period)) + 1
    time = np.insert(run.time, silences, run.time[silences])

    def holed(values: np.ndarray) -> np.ndarray:
        return np.insert(values, silences, np.nan, axis=0)

    charts = {}
    if run.measured_attitude:
        charts["attitude"] = plots.euler_chart(problem, time, holed(mrp_from_quaternion(run.attitude)))
    if run.measured_attitude and problem.has_attitude:
        target = plots.euler_chart(problem, run.time, mrp_from_quaternion(run.target))
        for panel, (line,) in zip(charts["attitude"].panels, (p.lines for p in target.panels), strict=True):
            panel.lines.append(Line(line.x, line.y, "target", "dashed", color=1))
        error = Line(time, holed(np.degrees(metrics.error_size(problem, run.state))))
        settled = Line(time[[0, -1]], np.full(2, np.degrees(metrics.SETTLED_ANGLE)), "settled", "dashed", 2)
        errors = [error, settled]
        if run.certificate.tracking and run.status:
            lag = holed(np.degrees(metrics.error_size(problem, run.governed_state)))
            errors.insert(0, Line(time, lag, "from the reference", color=3))
        charts["attitude"].panels.append(Panel("error (deg)", errors, log=True))
        charts["attitude"].title += " and error angle"
    charts["rates"] = plots.rate_chart(problem, time, holed(run.rate))
    if "target_rate" in run.status and np.nan_to_num(run.status["target_rate"].values).any():
        wanted = np.degrees(rotate(conjugate(run.attitude), run.status["target_rate"].held(run.time)))
        for panel, axis in zip(charts["rates"].panels, problem.free_axes, strict=True):
            panel.lines.append(Line(time, holed(wanted[:, axis]), "target", "dashed", color=1))
    if run.torque:
        charts["torques"] = plots.torque_chart(problem, run.torque.time, run.torque.values)
    if panels := _wheel_panels(run):
        charts["wheels"] = Chart("Wheels", panels)
    if problem.cones and run.measured_attitude:
        charts["clearance"] = plots.clearance_chart(problem, time, holed(run.clearance))
        track = sphere.Track(holed(run.attitude), holed(run.directions), holed(run.clearance))
        charts["sphere"] = sphere.sphere_chart(problem, [track.thinned()])
    if analysis.estimated_disturbance:
        charts["disturbance"] = _disturbance_chart(analysis)
    if analysis.certified_set:
        slack = float(faces.slack.max()) if (faces := run.certificate.faces) else 0.0  # h is as measured
        charts["barrier"] = plots.barrier_chart(time, holed(run.barrier), slack)
        charts["value"] = plots.value_chart(time, holed(run.value))
        if (slices := _slice_chart(run)).panels:
            charts["set"] = slices
    if panels := _timing_panels(run):
        charts["timing"] = Chart("Timing", panels)
    return charts


def _wheel_panels(run: Run) -> list[Panel]:
    problem, panels = run.certificate.problem, []
    if problem.wheels and (torque := run.wheel_torque):
        panels.append(
            plots.wheel_panel("torque", "N m", problem.wheels.torque_limits, torque.time, torque.values)
        )
    if problem.wheels and (momentum := run.wheel_momentum):
        limits = problem.wheels.momentum_limits
        panels.append(plots.wheel_panel("momentum", "N m s", limits, momentum.time, momentum.values))
        panels.append(plots.stored_panel(problem, run.time, run.rate, momentum.interpolated(run.time)))
    return panels


def _disturbance_chart(analysis: Analysis) -> Chart:
    estimate, summary = analysis.estimated_disturbance, analysis.disturbance
    assert estimate and summary
    problem = analysis.run.certificate.problem
    norm, observed = problem.disturbance_norm, analysis.run.status.get("disturbance")
    sizes = [Line(estimate.time, np.linalg.norm(estimate.values, norm, axis=1), "estimated")]
    if true := analysis.run.disturbance:
        sizes.insert(0, Line(true.time, np.linalg.norm(true.values, norm, axis=1), "from the plant", color=1))
    panels = [Panel(f"{norm:g}-norm (N m)", sizes, (summary.bound,), "bound")]
    for axis in problem.free_axes:
        lines = [Line(estimate.time, estimate.values[:, axis])]
        if problem.observer and observed:
            lines.append(Line(observed.time, observed.values[:, axis], "observer", color=2))
        panels.append(Panel(f"{'xyz'[axis]} (N m)", lines))
    return Chart(f"Disturbance, mean over {summary.window:.3g} s", panels)


def _timing_panels(run: Run) -> list[Panel]:
    panels = []
    if intervals := command_intervals(run):
        longest = (1e3 * run.certificate.max_hold,) if run.certificate.max_hold else ()
        line = Line(intervals.time, np.round(1e3 * intervals.values, 5))
        panels.append(Panel("period (ms)", [line], longest, "longest proved hold"))
    if run.status:
        solve, age = while_steering(run.status, "solve_time"), run.status["state_age"]
        panels.append(Panel("solve time (ms)", [Line(solve.time, 1e3 * solve.values)]))
        panels.append(Panel("state age (ms)", [Line(age.time, 1e3 * age.values)]))
    return panels


def _slice_chart(run: Run) -> Chart:
    """The set cut by planes of two states, the others zero, with the shadow of the trajectory on each."""
    problem = run.certificate.problem
    state = np.hstack([run.rate, run.governed_state[:, 3:]])
    state = state[np.isfinite(state).all(axis=1)]
    labels = [f"rate {axis} (deg/s)" for axis in "xyz"] + [f"MRP {axis}" for axis in "xyz"]
    units = np.repeat([np.degrees(1), 1.0], 3)
    axes = problem.free_axes
    planes = list(combinations(axes, 2))
    if problem.has_attitude and not (run.certificate.faces and planes):  # faces bound the rates alone
        planes = [(3 + axis, axis) for axis in axes]
    panels = []
    for plane in map(list, planes):
        reach, scale = problem.state_limits[plane], units[plane]
        grid = np.zeros((_GRID, _GRID, problem.n_states))
        x, y = np.meshgrid(*np.linspace(-1.05 * reach, 1.05 * reach, _GRID).T)
        grid[..., plane] = np.stack([x, y], axis=-1)
        edges = contour_generator(x, y, run.certificate.barrier(grid)).lines(0.0)
        box = reach * [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]
        lines = [
            _path(box * scale, "limit", "limit"),
            *(_path(np.asarray(edge) * scale, "h = 0, other states zero", color=2) for edge in edges),
            _path(state[:, plane] * scale, "trajectory"),
            _path(state[:1, plane] * scale, "start", "points", color=1),
        ]
        panels.append(Panel(labels[plane[1]], lines, x_label=labels[plane[0]]))
    return Chart("Trajectory on slices of the certified set", panels, side_by_side=True)


def _path(points: np.ndarray, label: str, style: Style = "solid", color: int = 0) -> Line:
    return Line(points[:, 0], points[:, 1], label, style, color)
