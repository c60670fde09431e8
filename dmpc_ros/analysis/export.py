"""A run as one CSV table."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.result import Analysis
from dmpc_ros.analysis.summary import printable
from dmpc_ros.bags.timeline import Signal
from dmpc_ros.files import atomic_path
from dmpc_ros.simulation import metrics

_ROWS_AT_ONCE = 10_000


def columns(analysis: Analysis) -> dict[str, np.ndarray]:
    """Named columns with one row for each rate message, in SI units. Other topics give their latest value."""
    run = analysis.run
    period = run.certificate.problem.period
    table = {"time_s": run.time}

    def add(pattern: str, values: np.ndarray, names: str | tuple[str, ...] = "xyz") -> None:
        table.update({pattern.format(name): column for name, column in zip(names, values.T, strict=True)})

    def latest(signal: Signal) -> np.ndarray:
        values = signal.held(run.time)
        values = values if values.dtype == object else values.astype(float)
        values[(run.time < signal.time[0]) | ~signal.covers(run.time, period)] = (
            "" if values.dtype == object else np.nan
        )
        return values

    add("rate_{}_rad_s", run.rate)
    if run.measured_attitude:
        add("attitude_{}", run.attitude, "xyzw")
        add(
            "{}_rad",
            rotation.euler_from_mrp(rotation.mrp_from_quaternion(run.attitude)),
            ("roll", "pitch", "yaw"),
        )
    if run.certificate.problem.has_attitude:
        add("target_{}", run.target, "xyzw")
        add("error_mrp_{}", run.state[:, 3:])
        table["error_rad"] = metrics.error_size(run.certificate.problem, run.state)
    table |= {"barrier": run.barrier, "value": run.value}
    if run.torque:
        add("torque_{}_Nm", latest(run.torque))
    for pattern, wheels in (
        ("wheel_{}_torque_Nm", run.wheel_torque),
        ("wheel_{}_momentum_Nms", run.wheel_momentum),
    ):
        if wheels:
            add(pattern, latest(wheels), tuple(str(i + 1) for i in range(wheels.values.shape[1])))
    for i, cone in enumerate(run.certificate.problem.cones):
        table[f"cone_{cone.name}_clearance_rad"] = run.clearance[:, i]
        add(f"cone_{cone.name}_direction_{{}}", run.directions[:, i])
    if estimate := analysis.estimated_disturbance:
        within = (estimate.time[0] <= run.time) & (run.time <= estimate.time[-1])
        add("estimated_disturbance_{}_Nm", np.where(within[:, None], estimate.interpolated(run.time), np.nan))
    if run.disturbance:
        add("plant_disturbance_{}_Nm", latest(run.disturbance))
    if run.mode:
        table |= {f"{name}_s": latest(run.status[name]) for name in ("solve_time", "state_age")}
        told = run.status | {"mode": run.mode}
        table |= {name: latest(told[name]) for name in ("barrier_active", "mode", "reason")}
    return table


def write_csv(analysis: Analysis, path: str | Path) -> None:
    """Write `columns` with every digit, and an empty cell for what is unknown."""
    table = columns(analysis)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table)
        for start in range(0, len(analysis.run.time), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            writer.writerows(zip(*(_cells(column[part]) for column in table.values()), strict=True))


def _cells(column: np.ndarray) -> list[object]:
    if column.dtype != object:
        return np.where(np.isnan(column), np.array(None), column).tolist()
    cells = {text: _as_text(text) for text in set(column)}
    return [cells[text] for text in column]


def _as_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
