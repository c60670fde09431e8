"""How much to raise a problem's disturbance bound so that its proof covers an error in the inertia."""

import math

import numpy as np

from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem


def disturbance_budget(problem: Problem, inertia_error: float) -> float:
    """Return a disturbance bound, in N m and the problem's norm, that covers its own and this inertia error.

    The true inertia is J + D, where the spectral norms of D J^-1 and D / |J| are at most `inertia_error`:
    principal moments that are each off by at most that fraction, say. The body then moves as the model
    does under the disturbance w - D rate' - rate x D rate.
    """
    if problem.inertia is None:
        raise InputError("an inertia error needs a problem whose model is attitude or rate")
    if not 0 <= inertia_error < 1:
        raise InputError(f"inertia_error must be a fraction from 0 to below 1, not {inertia_error}")
    norm, own = problem.disturbance_norm, problem.disturbance_bound
    gyroscopic = np.linalg.norm(problem.inertia, 2) * np.sum(problem.state_limits[:3] ** 2)
    torque = np.linalg.norm(problem.input_vertices, axis=1).max() + own * (math.sqrt(3) if norm > 2 else 1)
    momentum_rate = torque + (1 + inertia_error) * gyroscopic  # bounds |(J + D) rate'|
    added = inertia_error / (1 - inertia_error) * momentum_rate + inertia_error * gyroscopic
    return float(own + added * (math.sqrt(3) if norm < 2 else 1))
