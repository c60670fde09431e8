"""The record of one closed-loop run."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays with one row for each instant, in SI units. Inputs are held from their row to the next."""

    time: np.ndarray  # (N,)
    state: np.ndarray  # (N, n): the true state; a spacecraft's attitude is measured from its target
    governed_state: np.ndarray  # (N, n): the same, measured from the reference and its rate
    torque: np.ndarray  # (N, m): as commanded, before the plant saturates it
    disturbance: np.ndarray  # (N, n_w)
    barrier: np.ndarray  # (N,): the largest h, of the true rates and the governed attitude
    value: np.ndarray  # (N,): V of the governed state
    mode: np.ndarray  # (N,): "certified", "recovery" or "fault"; "external" under a law of the caller's
    barrier_active: np.ndarray  # (N,): whether the QP's barrier condition was binding
    attitude: np.ndarray | None = None  # (N, 4): a spacecraft's quaternion x, y, z, w; body to world
    substeps: int = 1  # rows in each control period
    # A spacecraft has the rest, each where it applies.
    target: np.ndarray | None = None  # (N, 4): for an Aim, the nearest attitude that meets it
    reference: np.ndarray | None = None  # (N, 4): the attitude that the controller steers to
    arrived: np.ndarray | None = None  # (N,): whether the controller says so
    estimate: np.ndarray | None = None  # (N, 3): the observer's, of the disturbance
    wheel_torque: np.ndarray | None = None  # (N, k): as commanded
    wheel_momentum: np.ndarray | None = None  # (N, k)
    directions: np.ndarray | None = None  # (N, c, 3): of each cone, in the world frame
    clearance: np.ndarray | None = None  # (N, c): rad by which the true attitude keeps each cone
    measured: np.ndarray | None = None  # (N, 7 + k): the rate, attitude and wheel momentum at the last sample
    age: np.ndarray | None = None  # (N,): s from when that was taken until the controller had it
    switch_rate: np.ndarray | None = None  # (N, 3): the rate when a late torque began, before this row
    inertia: np.ndarray | None = None  # (3, 3): the true one
