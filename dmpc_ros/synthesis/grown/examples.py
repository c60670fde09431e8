"""What the optimal controller does in the set: pairs of state and input for V to be shaped by."""

import numpy as np

from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.synthesis.grown.rays import Rays
from dmpc_ros.synthesis.model import Model
from dmpc_ros.synthesis.optimal import OptimalControl, regulator
from dmpc_ros.synthesis.value import ACTIVE, Examples

_STEPS = 40


def _horizon(model: Model, inside: Array) -> float:
    """Return the time to cross the set at a typical speed, and then to settle."""
    speeds = np.abs(
        [
            [f(inside) for f in model.field(list(vertex), [0.0] * len(model.d))]
            for vertex in model.vertices[:8]
        ]
    )
    crossing = np.max(np.abs(inside).max(axis=0)[: model.n] / np.quantile(speeds, 0.75, axis=(0, 2)))
    return float(crossing * model.time_scale - 3 / regulator(model.problem)[1].real.max())


def optimal_examples(model: Model, rays: Rays, h: Polynomial, count: int) -> Examples:
    """Fly `count` optimal trajectories that stay in the set h <= 0."""
    problem, rng = model.problem, np.random.default_rng(0)
    ends = rays.ends[:count].copy()
    if not model.B.any(axis=1).all():  # most manoeuvres start at rest
        ends[count // 4 :, np.flatnonzero(model.B.any(axis=1))] = 0
    starts = rays.outline(h, ends / np.abs(ends).max(axis=1, keepdims=True)).points
    starts *= rng.permutation(np.linspace(0.25, 0.95, count))[:, None]
    barrier = model.in_states(h).scaled(1 / problem.state_limits)
    horizon = _horizon(model, 0.8 * rays.outline(h, rays.ends[:256]).points)
    control = OptimalControl(problem, horizon, _STEPS, barrier=barrier, tolerance=1e-5)
    states, torques = control.samples(starts[:, : model.n] * problem.state_limits)
    points, inputs = model.points(states / problem.state_limits), torques / problem.input_limits
    normal = np.stack([slope(points) for slope in model.along_inputs(h)], axis=1)
    normal *= (h(points) > -5 * ACTIVE)[:, None] / (np.linalg.norm(normal, axis=1, keepdims=True) + 1e-12)
    faces = model.faces * (inputs @ model.faces.T > 1 - ACTIVE)[..., None]
    return Examples(points, inputs, np.concatenate([normal[:, None], faces], axis=1))
