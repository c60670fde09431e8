"""Seeded disturbances within the problem's bound, in its norm (1, 2 or infinity)."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.control.in_place import InPlace
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.adversary import worst_disturbance
from dmpc_ros.simulation.plant import Plant, free_axes
from dmpc_ros.simulation.seeds import Stream, generator

Disturbance = Callable[[Plant], np.ndarray]
"""Gives the disturbance to hold over the plant's next step."""

BLOCK = 1024  # uniform samples drawn at once
SINE_PERIODS = (100, 1000)  # range of the sinusoid's period, in control periods


def uniform_in_ball(rng: np.random.Generator, count: int, size: int, norm: float) -> np.ndarray:
    """Draw `count` points uniformly from the unit ball of the norm in `size` dimensions."""
    if norm == math.inf:
        return rng.uniform(-1, 1, (count, size))
    # Dropping `norm` coordinates of a point uniform on a larger sphere leaves one uniform in the ball.
    draw = rng.laplace if norm == 1 else rng.normal
    points = draw(size=(count, size + int(norm)))
    return points[:, :size] / np.linalg.norm(points, norm, axis=1, keepdims=True)


def _placed(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Spread points with one component for each free axis over all the disturbance's components."""
    return points @ np.eye(problem.n_disturbances)[free_axes(problem)]


def _on_boundary(certificate: Certificate, rng: np.random.Generator, bound: float) -> np.ndarray:
    direction = _placed(certificate.problem, rng.normal(size=len(free_axes(certificate.problem))))
    return bound * direction / np.linalg.norm(direction, certificate.problem.disturbance_norm)


def _none(certificate: Certificate, seed: int, bound: float) -> Disturbance:
    zero = np.zeros(certificate.problem.n_disturbances)
    return lambda plant: zero


def _uniform(certificate: Certificate, seed: int, bound: float) -> Disturbance:
    """A new point of the ball each control period: a function of time, however often it is asked."""
    problem, period = certificate.problem, certificate.problem.period
    drawn, samples = -1, np.empty(0)

    def disturbance(plant: Plant) -> np.ndarray:
        nonlocal drawn, samples
        block, index = divmod(int(plant.time / period + 1e-6), BLOCK)
        if block != drawn:
            rng = generator(seed, Stream.DISTURBANCE, block)
            points = uniform_in_ball(rng, BLOCK, len(free_axes(problem)), problem.disturbance_norm)
            samples = bound * _placed(problem, points)
            drawn = block
        return samples[index]

    return disturbance


def _constant(certificate: Certificate, seed: int, bound: float) -> Disturbance:
    bias = _on_boundary(certificate, generator(seed, Stream.DISTURBANCE), bound)
    return lambda plant: bias


def _sinusoidal(certificate: Certificate, seed: int, bound: float) -> Disturbance:
    rng = generator(seed, Stream.DISTURBANCE)
    peak = _on_boundary(certificate, rng, bound)
    frequency = math.tau / (certificate.problem.period * rng.uniform(*SINE_PERIODS))
    phase = rng.uniform(0, math.tau)
    return lambda plant: peak * math.sin(frequency * plant.time + phase)


def _worst_case(certificate: Certificate, seed: int, bound: float) -> Disturbance:
    """The point of the ball that raises the largest barrier fastest, or that pushes into a cone nearby."""

    def disturbance(plant: Plant) -> np.ndarray:
        worst = _bound_to(certificate, plant)
        worst.run()
        return bound * worst.outputs[0]

    return disturbance


@lru_cache(maxsize=4)
def _bound_to(certificate: Certificate, plant: Plant) -> InPlace:
    return plant.bind(worst_disturbance(certificate, plant))


_BUILDERS = {
    "none": _none,
    "uniform": _uniform,
    "constant": _constant,
    "sinusoidal": _sinusoidal,
    "worst_case": _worst_case,
}
KINDS = tuple(_BUILDERS)


def disturbance_kind(name: str) -> str:
    """Return the entry of KINDS that `name` spells, in any letter case and with - or _."""
    kind = name.strip().lower().replace("-", "_").replace(" ", "_")
    if kind not in KINDS:
        raise InputError(f"disturbance must be one of {', '.join(KINDS)}, not {name!r}")
    return kind


def make_disturbance(
    kind: str, certificate: Certificate, seed: int = 0, *, scale: float = 1.0, until: float = math.inf
) -> Disturbance:
    """Build one of KINDS, with `scale` times the problem's bound, that vanishes at `until` seconds."""
    if not 0 <= scale < math.inf:
        raise InputError(f"disturbance_scale must be finite and 0 or more, not {scale}")
    if not until >= 0:
        raise InputError(f"disturbance_until must be 0 s or more, not {until}")
    active = _BUILDERS[disturbance_kind(kind)](
        certificate, seed, scale * certificate.problem.disturbance_bound
    )
    if until == math.inf:
        return active
    vanished = _none(certificate, seed, 0.0)
    return lambda plant: active(plant) if plant.time < until else vanished(plant)
