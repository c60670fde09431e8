"""A list of barriers as one function."""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.polynomial import Array, Polynomial


class Largest:
    """The largest of several polynomials, which is evaluated as one of them is."""

    def __init__(self, parts: Iterable[Polynomial]) -> None:
        self.parts = tuple(parts)
        self.degree = max(part.degree for part in self.parts)
        self.n_variables = self.parts[0].n_variables

    def __call__(self, x: ArrayLike) -> Array:
        return reduce(np.maximum, (part(x) for part in self.parts))

    def gradient(self, x: ArrayLike) -> Array:
        """Return the gradient of whichever is largest."""
        largest = np.stack([part(x) for part in self.parts]).argmax(axis=0)
        gradients = np.stack([part.gradient(x) for part in self.parts])
        return np.take_along_axis(gradients, largest[None, ..., None], axis=0)[0]

    def scaled(self, factors: ArrayLike) -> Largest:
        return Largest(part.scaled(factors) for part in self.parts)

    def expression(self, x: Any) -> Any:
        return reduce(casadi.fmax, (part.expression(x) for part in self.parts))
