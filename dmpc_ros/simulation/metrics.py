"""Measures of safety and performance, on arrays with one row for each instant."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmpc_ros import rotation
from dmpc_ros.certificate import Certificate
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


def barrier_bound(certificate: Certificate) -> float:
    """Return the most that h of the true state may reach: above 0 where errors have room to act."""
    return float(certificate.faces.edges.max()) if certificate.faces else 0.0


def judged_state(problem: Problem, state: np.ndarray, governed_state: np.ndarray) -> np.ndarray:
    """Return what the limits and barriers are on: the true rates, and the attitude from the reference."""
    judged = governed_state.copy(order="K")
    judged[:, problem.rate_states] = state[:, problem.rate_states]
    return judged


def cone_clearance(
    problem: Problem, attitude: np.ndarray, directions: np.ndarray | None = None
) -> np.ndarray:
    """Return the angle (N, c) by which each attitude keeps each cone: negative where it breaks it.

    `directions` (N, c, 3) replaces those of the problem.
    """
    columns = []
    for number, cone in enumerate(problem.cones):
        axis = rotation.rotate(attitude, cone.axis)
        direction = np.asarray(cone.direction) if directions is None else directions[..., number, :]
        angle = np.arctan2(np.linalg.norm(np.cross(axis, direction), axis=-1), np.sum(axis * direction, -1))
        columns.append(angle - cone.angle if cone.keep_out else cone.angle - angle)
    return np.stack(columns, axis=-1)


def wheel_violations(problem: Problem, torque: np.ndarray, momentum: np.ndarray) -> np.ndarray:
    """Mark the commands that pass a wheel's torque limit, or that drive it past its momentum limit."""
    assert problem.wheels
    after = momentum + problem.period * torque
    slow_enough = (np.abs(after) <= problem.wheels.momentum_limits * (1 + 1e-12)) | (after * torque <= 0)
    return ~((np.abs(torque) <= problem.wheels.torque_limits * (1 + 1e-12)) & slow_enough).all(axis=-1)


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
    arrival_time: float | None = None  # from which the controller says that it has arrived
    peak_tracking_error: float | None = None  # the angle between the attitude and the reference
    wheel_violations: int = 0  # control steps
    peak_wheel_usage: float | None = None  # the largest share of a wheel's momentum limit
    peak_stored_usage: float | None = None  # the total momentum over stored_momentum
    cone_violations: int = 0  # rows
    least_clearance: float | None = None


@np.errstate(over="ignore", invalid="ignore")  # a run that diverges is counted as violations
def summarize(problem: Problem, run: Trajectory) -> Summary:
    """Measure one run."""
    commands = run.torque[:: run.substeps]
    error, usage = error_size(problem, run.state), state_usage(problem, run.state)
    unsettled = error / SETTLED_ANGLE if problem.has_attitude else usage / SETTLED_SHARE
    judged = judged_state(problem, run.state, run.governed_state)
    broken = state_violations(problem, judged)
    if run.switch_rate is not None:  # a rate peaks where the torque changes, which may be between rows
        judged[:, :3] = run.switch_rate
        broken, usage = (
            broken | state_violations(problem, judged),
            np.maximum(usage, state_usage(problem, judged)),
        )
    bad_states, more = int(broken.sum()), _pointing(problem, run) | _wheels(problem, run)
    bad_torques = int(torque_violations(problem, commands).sum())
    return Summary(
        limits_held=not (
            bad_states or bad_torques or more.get("wheel_violations") or more.get("cone_violations")
        ),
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
        **more,
    )


def _pointing(problem: Problem, run: Trajectory) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if run.arrived is not None:
        found["arrival_time"] = settling_time(run.time, ~run.arrived, 0)
    if run.reference is not None:
        found["peak_tracking_error"] = float(error_size(problem, run.governed_state[:: run.substeps]).max())
    if run.clearance is not None:
        found["cone_violations"] = int(np.sum(~(run.clearance >= 0).all(axis=1)))
        found["least_clearance"] = float(run.clearance.min())
    return found


def _wheels(problem: Problem, run: Trajectory) -> dict[str, Any]:
    wheels, torque, momentum = problem.wheels, run.wheel_torque, run.wheel_momentum
    if not wheels or torque is None or momentum is None:
        return {}
    total = run.state[:, :3] @ run.inertia + momentum @ wheels.axes
    return {
        "wheel_violations": int(wheel_violations(problem, torque, momentum)[:: run.substeps].sum()),
        "peak_wheel_usage": float(np.max(np.abs(momentum) / wheels.momentum_limits)),
        "peak_stored_usage": float(
            np.linalg.norm(total, axis=1).max() / (wheels.stored_momentum or math.nan)
        ),
    }
