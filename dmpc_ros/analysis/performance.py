"""How well the run flew, and how punctually."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.analysis.recorded import while_steering
from dmpc_ros.analysis.run import Run
from dmpc_ros.bags.timeline import Signal
from dmpc_ros.simulation import metrics

NEW_TARGET = metrics.SETTLED_ANGLE / 10  # a target that has moved less than this is still the same one


@dataclass(frozen=True)
class Slew:
    """The time spent on one target. Errors are angles in rad, or for rate damping the rate in rad/s."""

    start: float
    end: float
    target: tuple[float, ...] | None
    initial_error: float
    final_error: float
    settling_time: float | None  # from `start`; None if it did not settle


@dataclass(frozen=True)
class Performance:
    slews: list[Slew]
    final_error: float | None
    final_rate: float  # rad/s
    cost: float | None  # the integral of x'Qx + u'Ru
    effort: float | None  # N m s
    torque_change: float | None  # N m, the mean from one message to the next


@dataclass(frozen=True)
class Spread:
    median: float
    p99: float
    max: float


@dataclass(frozen=True)
class Traffic:
    """The valid messages of one topic."""

    messages: int
    interval: float
    gaps: int
    longest_interval: float


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    solve_time: Spread | None
    state_age: Spread | None
    jitter: Spread | None  # the size of the difference between the time from torque to torque and the period
    traffic: dict[str, Traffic]


@dataclass(frozen=True)
class Event:
    """The periods in which the status gave one mode with one reason."""

    mode: str
    reason: str
    first_time: float
    episodes: int
    duration: float


def measure_performance(run: Run, trusted: bool = True) -> Performance:
    """Errors are not given where the sensors are not `trusted`."""
    problem = run.certificate.problem
    known = np.isfinite(run.state).all(axis=1) & trusted
    time, state, target = run.time[known], run.state[known], run.target[known]
    error = metrics.error_size(problem, state)
    pointing = problem.has_attitude
    unsettled = (
        error / metrics.SETTLED_ANGLE
        if pointing
        else metrics.state_usage(problem, state) / metrics.SETTLED_SHARE
    )
    starts = _target_starts(target) if pointing else [0]
    slews = [
        Slew(
            start=float(time[first]),
            end=float(time[after - 1]),
            target=tuple(target[first].tolist()) if pointing else None,
            initial_error=float(error[first]),
            final_error=float(error[after - 1]),
            settling_time=metrics.settling_time(time[first:after], unsettled[first:after], 1.0),
        )
        for first, after in zip(starts, [*starts[1:], len(time)], strict=True)
        if after > first
    ]
    cost = effort = change = None
    if run.torque:
        commands = np.nan_to_num(run.torque.values, posinf=0, neginf=0)
        held_from = np.clip(np.r_[run.torque.time, np.inf], run.time[0], run.time[-1])
        held = np.vstack([commands, commands[-1]])
        effort, change = metrics.control_effort(held_from, held), metrics.torque_change(commands)
        if slews:  # each half of the cost is integrated on the times of its own topic
            cost = metrics.integral_cost(problem, time, state, np.zeros((len(time), 3)))
            cost += metrics.integral_cost(problem, held_from, np.zeros((len(held), problem.n_states)), held)
    final_error = slews[-1].final_error if slews else None
    return Performance(slews, final_error, float(np.linalg.norm(run.rate[-1])), cost, effort, change)


def measure_timing(run: Run) -> Timing:
    period = run.certificate.problem.period
    intervals = command_intervals(run)
    traffic = {}
    for role, signal in run.signals.items():
        lengths = np.diff(signal.time)
        # The time between a sensor's stamps may vary by the stated latency.
        leeway = 0 if role in ("torque", "status") else run.certificate.problem.uncertainty.latency
        gaps = signal.gaps(period) & (lengths > max(signal.interval, period) + leeway + 1e-6)
        traffic[role] = Traffic(
            len(signal.time), signal.interval, int(gaps.sum()), float(lengths.max(initial=0))
        )
    return Timing(
        solve_time=_spread(while_steering(run.status, "solve_time").values) if run.status else None,
        state_age=_spread(run.status["state_age"].values) if run.status else None,
        jitter=_spread(np.abs(intervals.values - period)) if intervals else None,
        traffic=traffic,
    )


def command_intervals(run: Run) -> Signal | None:
    """The time from each torque to the next, without the zero that a controller sends as it stops."""
    if run.torque is None:
        return None
    time = run.torque.time if run.torque.values[-1].any() else run.torque.time[:-1]
    return Signal(time[1:], np.diff(time).round(9)) if len(time) > 1 else None


def time_in_modes(run: Run) -> tuple[dict[str, float], list[Event]]:
    """Return the seconds spent in each mode, and all that the status reported other than plain certified."""
    if not run.mode:
        return {}, []
    mode, reason = run.mode, run.status["reason"].values
    lengths = np.diff(mode.time, append=mode.time[-1])
    spoken = np.minimum(lengths, mode.patience(run.certificate.problem.period))
    starts = np.flatnonzero(np.r_[True, (mode.values[1:] != mode.values[:-1]) | (reason[1:] != reason[:-1])])
    if len(starts) > 1 and starts[-1] == len(lengths) - 1 and mode.values[-1] == "disabled":
        starts = starts[:-1]  # a controller's last word as it shuts down is no event of the run
    episodes: dict[tuple[str, str], list[tuple[float, float]]] = {}
    modes: dict[str, float] = {}
    for first, length in zip(starts, np.add.reduceat(spoken, starts).tolist(), strict=True):
        modes[mode.values[first]] = modes.get(mode.values[first], 0.0) + length
        episodes.setdefault((mode.values[first], reason[first]), []).append((float(mode.time[first]), length))
    if silent := float(np.sum(lengths - spoken)):
        modes["no status"] = silent
    episodes.pop(("certified", ""), None)
    events = [
        Event(*key, found[0][0], len(found), sum(d for _, d in found)) for key, found in episodes.items()
    ]
    return modes, events


def _target_starts(target: np.ndarray) -> list[int]:
    """The rows at which the target jumps. One that moves steadily is a single target."""
    moves = rotation.error_mrp(target[1:], target[:-1])
    jumps = rotation.angle_from_mrp(moves) > NEW_TARGET
    # A target that turns fast makes a like move in the row before or after.
    steady = np.linalg.norm(np.diff(moves, axis=0), axis=1) < np.linalg.norm(moves[1:], axis=1) / 2
    jumps[1:] &= ~steady
    jumps[:-1] &= ~steady
    return [0, *(np.flatnonzero(jumps) + 1).tolist()]


def _spread(values: np.ndarray) -> Spread | None:
    values = values[np.isfinite(values)]
    return Spread(*np.percentile(values, [50, 99, 100]).tolist()) if len(values) else None
