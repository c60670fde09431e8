"""The record of one closed-loop run."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Arrays with one row for each instant, in SI units. Inputs are held from their row to the next."""

    time: np.ndarray  # (N,)
    state: np.ndarray  # (N, n): the true state; a spacecraft's attitude is measured from its target
    governed_state: np.ndarray  # (N, n): the same, measured from the reference that the controller steers to
    torque: np.ndarray  # (N, m): as commanded, before the plant saturates it
    disturbance: np.ndarray  # (N, n_w)
    barrier: np.ndarray  # (N,): h of the governed state
    value: np.ndarray  # (N,): V of the governed state
    mode: np.ndarray  # (N,): "certified", "recovery" or "fault"; "external" under a law of the caller's
    barrier_active: np.ndarray  # (N,): whether the QP's barrier condition was binding
    attitude: np.ndarray | None = None  # (N, 4): a spacecraft's quaternion x, y, z, w; body to world
    substeps: int = 1  # rows in each control period
