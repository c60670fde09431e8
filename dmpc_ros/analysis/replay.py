"""Run the controller's own monitor over a recorded run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dmpc_ros.analysis.recorded import commanded
from dmpc_ros.analysis.run import Run
from dmpc_ros.bags.timeline import Signal
from dmpc_ros.control.supervision import diagnosis
from dmpc_ros.control.supervision.inputs import RECENT
from dmpc_ros.control.supervision.monitor import Monitor

MOST_WARNINGS = 100


@dataclass(frozen=True)
class Finding:
    """What the monitor says of the record, from `time` on."""

    time: float
    text: str
    cause: str  # a key of diagnosis.CAUSES for a lasting disagreement; "" for a passing one
    sensors: bool  # whether the measurements are in doubt, so that they cannot vouch for the limits


def attitude_is_constant(run: Run) -> bool:
    """Whether the sensor gives one attitude throughout, though the rate says that something happens."""
    attitude = run.measured_attitude
    if attitude is None or len(attitude.time) < diagnosis.STILL:
        return False
    return not np.ptp(attitude.values, axis=0).any() and bool(np.ptp(run.rate, axis=0).any())


def replay(run: Run) -> list[Finding]:
    """Return the monitor's warnings and faults, up to the first that puts the sensors in doubt."""
    problem = run.certificate.problem
    # As in flight, each period sees its newest sample.
    periods = np.floor((run.time - run.time[0]) / problem.period + 0.25)
    rows = np.flatnonzero(np.diff(periods, append=np.inf))
    measured = run.measured_attitude if problem.has_attitude or not attitude_is_constant(run) else None
    if measured:
        rows = rows[(run.time[rows] >= measured.time[0]) & np.isfinite(run.attitude[rows, 0])]
    time = run.time[rows]
    if len(time) < 2:
        return []
    attitude, age = np.zeros((len(time), 4)), np.zeros(len(time))
    if measured:
        attitude, age = measured.held(time), time - Signal(measured.time, measured.time).held(time)
    torque, driven = _torques(run, time)
    wheels = np.zeros((len(time), len(problem.wheels.axes) if problem.wheels else 0))
    if run.wheel_momentum:
        wheels = run.wheel_momentum.interpolated(time)
    columns = rows, attitude, run.rate[rows], torque, driven, wheels, np.diff(time, prepend=time[0]), age

    monitor, warning, model_holds = Monitor(problem, with_attitude=measured is not None), "", True
    findings: list[Finding] = []
    for start in range(0, len(time), 10_000):  # Python's lists are quicker, but large
        for row, q, w, u, known, h, step, old in zip(*(c[start : start + 10_000].tolist() for c in columns)):
            monitor.observe(q, w, u if known and model_holds else None, h, step, old)
            if monitor.warning != warning and (warning := monitor.warning) and len(findings) < MOST_WARNINGS:
                findings.append(Finding(float(run.time[row]), warning, "", False))
            if found := monitor.finding:
                if diagnosis.has_two_sources(problem, run.rate[max(row - RECENT, 0) : row + 1]):
                    found = found._replace(cause=diagnosis.cause("second publisher"))
                findings.append(
                    Finding(float(run.time[row]), str(found), found.cause.name, found.cause.sensors)
                )
                if found.cause.sensors:
                    return findings
                model_holds = False
                monitor.clear()
    return findings


def _torques(run: Run, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean torque up to each time from the one before, and whether it was all that drove the body."""
    problem, torque = run.certificate.problem, run.torque
    if torque is None or (problem.wheels and not run.wheel_momentum):
        return np.zeros((len(time), 3)), np.zeros(len(time), dtype=bool)
    sums = commanded(torque, run.status, problem.period).interpolated(time)
    means = np.vstack([np.zeros(4), np.diff(sums, axis=0) / np.diff(time)[:, None]])
    return means[:, :3], means[:, 3] > 1 - 1e-6
