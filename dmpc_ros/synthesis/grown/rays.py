"""Measure a set h <= 0 along fixed rays from the origin."""

from dataclasses import dataclass

import numpy as np

from dmpc_ros.polynomial import Array, Polynomial, monomial_values
from dmpc_ros.synthesis.model import Model

_COUNT = 4096


@dataclass(frozen=True)
class Outline:
    """Where each ray leaves the set."""

    points: Array
    slopes: Array  # dh / dlog(radius) there
    shares: Array  # each ray's part of the volume; they sum to 1
    coverage: float


class Rays:
    """Rays that end on the state set's boundary, each with an equal share of its volume."""

    def __init__(self, model: Model) -> None:
        self._n = model.n
        cube = np.random.default_rng(0).uniform(-1, 1, (4 * _COUNT, model.n))
        ends = model.points(cube / np.abs(cube).max(axis=1, keepdims=True))
        reach = np.min([first_root(b, ends)[0] for b in model.boundaries.values()], axis=0)
        chosen = np.argsort(np.abs(cube).max(axis=1) / reach)[:_COUNT]  # uniform in a scaled state set
        self.ends: Array = (ends * reach[:, None])[chosen]

    def outline(self, h: Polynomial, ends: Array | None = None) -> Outline:
        ends = self.ends if ends is None else ends
        radii, slopes = first_root(h, ends)
        volumes = radii**self._n
        return Outline(
            ends * radii[:, None], np.maximum(slopes, 0.5), volumes / volumes.sum(), volumes.mean()
        )


def first_root(polynomial: Polynomial, ends: Array) -> tuple[Array, Array]:
    """Return the least r <= 1 at which polynomial(r * end) turns positive, and its slope in log(r)."""
    powers = np.arange(polynomial.degree + 1)
    by_degree = polynomial.coefficients[:, None] * (polynomial.exponents.sum(axis=1)[:, None] == powers)
    radial = (monomial_values(polynomial.exponents, ends) @ by_degree).T
    grid = np.linspace(0, 1, 17)
    outside = np.vander(grid, len(powers), increasing=True) @ radial > 0
    high = np.where(outside.any(axis=0), grid[outside.argmax(axis=0)], 1.0)
    low = high - grid[1]
    for _ in range(20):
        middle = (low + high) / 2
        outside = np.polynomial.polynomial.polyval(middle, radial, tensor=False) > 0
        low, high = np.where(outside, low, middle), np.where(outside, middle, high)
    return high, np.polynomial.polynomial.polyval(high, radial * powers[:, None], tensor=False)
