"""What the optimal controller does in the set: pairs of state and input for V to be shaped by."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dmpc_ros.errors import SynthesisError
from dmpc_ros.polynomial import Array, Polynomial
from dmpc_ros.synthesis.grown.model import Model
from dmpc_ros.synthesis.grown.rays import Rays
from dmpc_ros.synthesis.optimal import OptimalControl, regulator

_STEPS = 40
_NEAREST = 0.01  # nearer the origin than this, a state teaches nothing new


@dataclass(frozen=True)
class Examples:
    points: Array  # (z, 0, v, 0)
    inputs: Array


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
    states, inputs = [np.empty((0, model.n))], [np.empty((0, model.m))]
    for start in starts:
        with suppress(SynthesisError):  # one example fewer; the proof does not rest on them
            best = control.solve(start[: model.n] * problem.state_limits)
            states.append((best.state[1:] + best.state[:-1]) / 2 / problem.state_limits)
            inputs.append(best.torque / problem.input_limits)
    z, v = np.vstack(states), np.vstack(inputs)
    kept = np.linalg.norm(z, axis=1) > _NEAREST
    return Examples(model.points(z[kept]), v[kept])
