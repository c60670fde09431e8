"""A user's vectors and quaternions, as tuples: NumPy takes longer over one of them than the QP does."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dmpc_ros.errors import InputError

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
UNIT_TOLERANCE = 0.05  # a quaternion whose length is this close to 1 is normalised; any other is a fault
LARGEST_TILT = math.radians(30)  # of a planar vehicle; beyond it, the frames are surely wrong
_DOUBLE = np.dtype(float)


def unit_quaternion(quaternion: ArrayLike) -> Quaternion | None:
    """Return the quaternion normalised, or None if it is not finite or is far from unit length."""
    x, y, z, w = floats(quaternion, 4, "a quaternion x, y, z, w")
    length = math.hypot(x, y, z, w)
    return (x / length, y / length, z / length, w / length) if abs(length - 1) <= UNIT_TOLERANCE else None


def quaternion_defect(name: str, quaternion: Any) -> str:
    """Say why `unit_quaternion` refused the quaternion called `name`."""
    if not all(map(math.isfinite, quaternion)):
        return f"the {name} quaternion is not finite"
    return f"the {name} quaternion is {'far from unit length' if any(quaternion) else 'zero'}"


def floats(values: Any, count: int, name: str) -> Any:
    """Return a user's vector as a tuple of floats, refusing one of another length."""
    try:
        if type(values) is np.ndarray and values.shape == (count,) and values.dtype is _DOUBLE:
            return tuple(values.tolist())  # the usual case, at a third of the cost
        floats = tuple(map(float, values))
        if len(floats) == count and type(values) is not str:
            return floats
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a flat sequence of {count} numbers, not {values!r}")
