"""A target that points one body axis and leaves the roll about it free."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from dmpc_ros.control.pointing.arguments import Vector, floats
from dmpc_ros.errors import InputError


@dataclass(frozen=True, init=False)
class Aim:
    """Point `axis`, in the body frame, along `direction`, in the world frame. Both are normalised."""

    axis: Vector
    direction: Vector

    def __init__(self, axis: ArrayLike, direction: ArrayLike) -> None:
        object.__setattr__(self, "axis", _unit(axis, "an Aim's axis"))
        object.__setattr__(self, "direction", _unit(direction, "an Aim's direction"))


def _unit(vector: ArrayLike, name: str) -> Vector:
    x, y, z = floats(vector, 3, name)
    length = math.hypot(x, y, z)
    if not 0 < length < math.inf:
        raise InputError(f"{name} must be finite and not zero, not {[x, y, z]}")
    return x / length, y / length, z / length
