"""Measures of safety and performance, on arrays with one row for each instant."""

import math
from dataclasses import dataclass

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.trajectory import Trajectory

SETTLED_ANGLE = math.radians(1)
SETTLED_SHARE = 0.02  # of each state limit, where there is no angle


def integral_cost(problem: Problem, time: np.ndarray, state: np.ndarray, torque: np.ndarray) -> float:
    """Integrate x'Qx + u'Ru: the state by the trapezoid rule, the held input exactly."""
    held = torque[:-1]
    return float(
        np.diff(time) @ (problem.stage_cost(state[:-1], held) + problem.stage_cost(state[1:], held)) / 2
    )


def control_effort(time: np.ndarray, torque: np.ndarray) -> float:
    """Integrate the length of the held torque, in N m s."""
    return float(np.diff(time) @ np.linalg.norm(torque[:-1], axis=-1))


def torque_change(torque: np.ndarray) -> float:
    """Return the mean length of the torque's change from one control step to the next, in N m."""
    return float(np.linalg.norm(np.diff(torque, axis=0), axis=-1).mean()) if len(torque) > 1 else 0.0


def rms(values: np.ndarray) -> np.ndarray:
    """Return the root mean square over the components, at each instant."""
    return np.sqrt(np.mean(np.square(values), axis=-1))


def error_size(problem: Problem, state: np.ndarray) -> np.ndarray:
    """Return the distance from the goal: the error angle in rad for attitude, else the state's length."""
    if problem.has_attitude:
        return rotation.angle_from_mrp(state[..., 3:])
    return np.linalg.norm(state, axis=-1)


def settling_time(time: np.ndarray, error: np.ndarray, tolerance: float) -> float | None:
    """Return the time from the first row until `error` stays within `tolerance`; None if it ends outside."""
    outside = np.flatnonzero(~(error <= tolerance))
    first = outside[-1] + 1 if len(outside) else 0
    return float(time[first] - time[0]) if first < len(time) else None


def state_usage(problem: Problem, state: np.ndarray) -> np.ndarray:
    """Return the largest share of its limit that any state takes; MRPs have a constraint of their own."""
    count = problem.n_states if not problem.is_spacecraft else 3
    return np.max(np.abs(state[..., :count]) / problem.state_limits[:count], axis=-1)


def torque_usage(problem: Problem, torque: np.ndarray) -> np.ndarray:
    """Return the share of the input set that the torque takes: 1 on its boundary."""
    if problem.input_is_box:  # against the limits as typed, since H holds their rounded reciprocals
        return np.max(np.abs(torque) / problem.input_limits, axis=-1)
    return np.max(torque @ problem.input_matrix.T, axis=-1)


def state_violations(problem: Problem, state: np.ndarray) -> np.ndarray:
    """Mark the rows that break a state limit or constraint, or are not finite."""
    held = state_usage(problem, state) <= 1
    for constraint in problem.constraints.values():
        held &= constraint(state) <= 0
    return ~held


def torque_violations(problem: Problem, torque: np.ndarray) -> np.ndarray:
    """Mark the rows whose torque is outside the input set, or not finite."""
    return ~(torque_usage(problem, torque) <= 1)


@dataclass(frozen=True)
class Summary:
    """One run in a few numbers, in SI units."""

    limits_held: bool
    state_violations: int  # rows
    torque_violations: int  # control steps
    uncertified_steps: int  # control steps in any other mode
    peak_state_usage: float
    peak_torque_usage: float
    peak_barrier: float
    cost: float
    effort: float
    torque_change: float
    settling_time: float | None  # to within SETTLED_ANGLE, or SETTLED_SHARE of the state limits
    final_error: float  # see error_size


@np.errstate(over="ignore", invalid="ignore")  # a run that diverges is counted as violations
def summarize(problem: Problem, run: Trajectory) -> Summary:
    """Measure one run."""
    commands = run.torque[:: run.substeps]
    error, usage = error_size(problem, run.state), state_usage(problem, run.state)
    unsettled = error / SETTLED_ANGLE if problem.has_attitude else usage / SETTLED_SHARE
    bad_states = int(state_violations(problem, run.governed_state).sum())
    bad_torques = int(torque_violations(problem, commands).sum())
    return Summary(
        limits_held=not (bad_states or bad_torques),
        state_violations=bad_states,
        torque_violations=bad_torques,
        uncertified_steps=int(np.sum(run.mode[:: run.substeps] != "certified")),
        peak_state_usage=float(usage.max()),
        peak_torque_usage=float(torque_usage(problem, commands).max()),
        peak_barrier=float(run.barrier.max()),
        cost=integral_cost(problem, run.time, run.state, run.torque),
        effort=control_effort(run.time, run.torque),
        torque_change=torque_change(commands),
        settling_time=settling_time(run.time, unsettled, 1.0),
        final_error=float(error[-1]),
    )
