"""Seeded disturbances within the problem's bound, in its norm (1, 2 or infinity)."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from dmpc_ros.certificate import Certificate
from dmpc_ros.errors import InputError
from dmpc_ros.problem import Problem
from dmpc_ros.simulation.plant import Gauge, Plant
from dmpc_ros.simulation.plant.adversary import worst_disturbance
from dmpc_ros.simulation.seeds import Stream, generator

Series = Callable[[np.ndarray], np.ndarray]
"""Gives a row for each of some times, which are in order."""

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
    return points @ np.eye(problem.n_disturbances)[problem.free_axes]


def _on_boundary(certificate: Certificate, rng: np.random.Generator, bound: float) -> np.ndarray:
    direction = _placed(certificate.problem, rng.normal(size=len(certificate.problem.free_axes)))
    return bound * direction / np.linalg.norm(direction, certificate.problem.disturbance_norm)


def _none(certificate: Certificate, seed: int, bound: float) -> Series:
    return lambda times: np.zeros((len(times), certificate.problem.n_disturbances))


def _uniform(certificate: Certificate, seed: int, bound: float) -> Series:
    """A new point of the ball each control period: a function of time, however often it is asked."""
    problem = certificate.problem

    @lru_cache(maxsize=2)
    def drawn(block: int) -> np.ndarray:
        rng = generator(seed, Stream.DISTURBANCE, block)
        points = uniform_in_ball(rng, BLOCK, len(problem.free_axes), problem.disturbance_norm)
        return bound * _placed(problem, points)

    def series(times: np.ndarray) -> np.ndarray:
        periods = (times / problem.period + 1e-6).astype(int)
        blocks = range(periods[0] // BLOCK, periods[-1] // BLOCK + 1)
        return np.vstack([drawn(block) for block in blocks]).take(periods - blocks[0] * BLOCK, axis=0)

    return series


def _constant(certificate: Certificate, seed: int, bound: float) -> Series:
    bias = _on_boundary(certificate, generator(seed, Stream.DISTURBANCE), bound)
    return lambda times: np.tile(bias, (len(times), 1))


def _sinusoidal(certificate: Certificate, seed: int, bound: float) -> Series:
    rng = generator(seed, Stream.DISTURBANCE)
    peak = _on_boundary(certificate, rng, bound)
    frequency = math.tau / (certificate.problem.period * rng.uniform(*SINE_PERIODS))
    phase = rng.uniform(0, math.tau)
    return lambda times: np.outer(np.sin(frequency * times + phase), peak)


def _worst_case(certificate: Certificate, seed: int, bound: float) -> Series:
    """Only its size is a function of time: `worst_direction` gives the rest."""
    return lambda times: np.full((len(times), certificate.problem.n_disturbances), bound)


@lru_cache(maxsize=4)
def worst_direction(certificate: Certificate, plant: Plant, compiled: bool = False) -> Gauge:
    """Return what finds the point of the unit ball that does most harm to a barrier or a cone."""
    return Gauge(plant, partial(worst_disturbance, certificate, plant), compiled)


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


class Disturbance:
    """One of KINDS, with `scale` times the problem's bound, that vanishes at `until` seconds."""

    def __init__(
        self,
        kind: str,
        certificate: Certificate,
        seed: int = 0,
        *,
        scale: float = 1.0,
        until: float = math.inf,
    ) -> None:
        if not 0 <= scale < math.inf:
            raise InputError(f"disturbance_scale must be finite and 0 or more, not {scale}")
        if not until >= 0:
            raise InputError(f"disturbance_until must be 0 s or more, not {until}")
        kind, self._certificate, self._until = disturbance_kind(kind), certificate, until
        self._series = _BUILDERS[kind](certificate, seed, scale * certificate.problem.disturbance_bound)
        self.is_worst = kind == "worst_case"

    def over(self, times: np.ndarray) -> np.ndarray:
        """Return a row for each time. If `is_worst`, each is yet to be multiplied by `worst_direction`."""
        rows = self._series(times)
        rows[np.searchsorted(times, self._until) :] = 0.0
        return rows

    def __call__(self, plant: Plant) -> np.ndarray:
        """Return the disturbance to hold over the plant's next step."""
        row = self.over(np.array([plant.time]))[0]
        return row * worst_direction(self._certificate, plant)() if self.is_worst else row


make_disturbance = Disturbance
